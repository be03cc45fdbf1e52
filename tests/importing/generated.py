"""Random circuits, made of the features of real feeders that an import can misread."""

import random

LINE = "r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0"
FIFTY_HZ = [
    ("set defaultbasefrequency=50", "", ""),
    ("", "frequency=50 basefreq=50", "set frequency=50"),
    ("", "frequency=50", "set frequency=50"),
]


class Circuit:
    """A substation and a trunk with a switch. Each feature hangs something on one of its buses."""

    def __init__(self, seed, features=None):
        self.random, self.lines, self.files, self.count = random.Random(seed), [], {}, 0
        self.primary, self.switches, self.loads = ["a", "b", "c", "d"], ["trunk"], []
        # The engine solves an opened load wrongly, so its own script says the same in other words.
        self.reworded, self.ties, self.shaped = {}, [], True
        # What the case must have: kW of PV, and MVA by generator and battery.
        self.pv_kw, self.generators, self.owned_mva = 0, {}, []
        before, on_source, after = self.pick(("", "", ""), *FIFTY_HZ)
        self.hz = 50 if before or on_source else 60
        self.add(before, f"new circuit.x basekv=69 pu=1.02 bus1=hv mvasc3=2000 {on_source}")
        self._substation()
        self.add(
            f"new line.ab bus1=a bus2=b {LINE} length=0.7",
            "new line.trunk bus1=b bus2=c switch=yes",
            f"new line.cd bus1=c bus2=d {LINE} length=0.9",
        )
        self.load("b"), self.load("d")
        for feature in features or self.random.sample(FEATURES, 4):
            self.count += 1
            feature(self, f"n{self.count}", self.pick("b", "c", "d"))
        self.shaped &= self.random.random() < 0.6
        if self.shaped:
            self._shapes()
        self.add(self.pick("", "", "set %growth=3 year=6", "set loadmult=0.7"), after)

    def pick(self, *choices):
        return self.random.choice(choices)

    def add(self, *lines):
        self.lines += filter(None, lines)

    def load(self, bus, kv=12.47, more="", most_kw=250):
        kw, pf = self.random.randint(most_kw // 4, most_kw), self.pick(0.9, 0.95, -0.98)
        size = self.pick(f"kw={kw} pf={pf}", f"kva={kw} pf={pf}", f"kw={kw} kvar={kw / 4}")
        size = self.pick(size, size, f"xfkva={2 * kw} allocationfactor=0.4 pf={pf}")
        self.loads.append(name := f"load.p{len(self.loads)}")
        self.add(f"new {name} bus1={bus} kv={kv} {size} vminpu=0.8 vmaxpu=1.2 {more}")
        return name

    def take_out(self, name):
        opening = (
            f"open {name} 1",
            f"new swtcontrol.{len(self.lines)} switchedobj={name} action=open",
        )
        self.add(self.pick(*opening, f"disable {name}", f"{name}.enabled=no"))
        if name.startswith(("load.", "pvsystem.")):
            self.reworded |= dict.fromkeys(opening, f"disable {name}")

    def _substation(self):
        neutral = self.pick("a", "a.1.2.3.4 rneut=0.5 xneut=2", "a.1.2.3.4")
        self.add(
            f"new transformer.sub {self.pick('xhl=6', 'xscarray=[4]')}",
            "~ wdg=1 bus=hv conn=delta kv=69 kva=10000",
            f"~ wdg=2 kv=12.47 kva=10000 tap={self.pick(1, 1.02)} bus={neutral}",
        )
        if neutral.endswith(".4"):
            earth = self.pick("a.0", "earth.0")
            self.add(f"new reactor.neutral phases=1 bus1=a.4 bus2={earth} r=0.2 x=1.5")

    def _shapes(self):
        """All follow one day, at different heights, so that one curve can hold them."""
        day = [round(self.random.uniform(0.3, 1), 3) for _ in range(48)]
        points, interval = self.pick((day[:24], "interval=1"), (day, "minterval=30"))
        for name in self.loads:
            height, actual = self.pick((1, "no"), (0.5, "no"), (40, "yes"))
            if name.endswith("open"):
                height, actual = 0.8, "no"
            values = [round(height * x, 4) for x in points]
            file = f"{name}.csv"
            self.files[file] = "hour,kw\n" + "".join(f"{k},{x}\n" for k, x in enumerate(values))
            given = self.pick(str(values), f"(file={file} ,col=2, header=yes)")
            self.add(
                f"new loadshape.{name[5:]} npts={len(values)} {interval} mult={given}",
                f"~ useactual={actual}",
                f"{name}.daily={name[5:]}",
            )

    def write(self, folder):
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        lines = [*self.lines, "set voltagebases=[69 12.47 4.16 0.48]", "calcv", "solve"]
        (folder / "engine.dss").write_text("\n".join(self.reworded.get(x, x) for x in lines))
        return "\n".join(lines)


def load_out_of_service(c, _, bus):
    c.take_out(c.load(bus, more=c.pick("", "conn=delta")))


def load_with_an_open_conductor(c, n, bus):
    c.loads.append(name := f"load.{n}open")
    phase, (conn, phases, kw) = c.pick(1, 2, 3), c.pick(("wye", 2, 160), ("delta", 1, 120))
    c.add(f"new {name} bus1={bus} kv=12.47 kw=240 pf=0.9 conn={conn} vmaxpu=1.2")
    c.add(opening := f"open {name} 1 {phase}")
    nodes = ".".join(str(k) for k in (1, 2, 3) if k != phase)
    c.reworded[opening] = f"edit {name} phases={phases} bus1={bus}.{nodes} kw={kw}"


def shunt_out_of_service(c, n, bus):
    kind = c.pick("capacitor", "reactor", "pvsystem")
    size = "pmpp=300 kva=300" if kind == "pvsystem" else "kvar=300"
    c.add(f"new {kind}.{n} bus1={bus} kv=12.47 {size}")
    c.take_out(f"{kind}.{n}")


def capacitor_with_an_open_conductor(c, n, bus):
    c.add(f"new capacitor.{n} bus1={bus} kv=12.47 kvar=300", f"open capacitor.{n} 1 2")


def line_with_an_open_conductor(c, n, bus):
    kind, phase = c.pick(LINE, "switch=yes"), c.pick(1, 2, 3)
    states = " ".join("open" if k == phase else "closed" for k in (1, 2, 3))
    c.add(
        f"new line.{n} bus1={bus} bus2={n} {kind}",
        c.pick(
            f"open line.{n} {c.pick(1, 2)} {phase}",
            f"new fuse.{n} monitoredobj=line.{n} ratedcurrent=500 state=[{states}]",
        ),
    )
    c.load(n), c.load(f"{n}.{phase}", 7.2, "phases=1")
    c.primary.append(n)


def spare_branch(c, n, bus):
    ratings = "kvs=[12.47 4.16] kvas=[900 900] xhl=5"
    kind, text = c.pick(
        ("transformer", f"buses=[{bus} {n}] {ratings}"), ("reactor", f"bus1={bus} bus2={n} x=6")
    )
    c.add(f"new {kind}.{n} {text}", f"new {kind}.{n}spare {text}")
    c.take_out(f"{kind}.{n}spare")
    c.load(n, 4.16 if kind == "transformer" else 12.47)
    c.primary.append(n)


def controls_that_are_off(c, n, bus):
    c.add(
        f"new transformer.{n} buses=[{bus} {n}] kvs=[12.47 12.47] kvas=[3000 3000] xhl=0.1",
        f"new regcontrol.{n} transformer={n} winding=2 vreg=128 ptratio=60",
        f"new capacitor.{n} bus1={n} kv=12.47 kvar=150",
        f"new capcontrol.{n} capacitor={n} element=line.cd type=voltage on=90 off=140 enabled=no",
        c.pick("", "solve") * (not c.reworded),
        c.pick(f"disable regcontrol.{n}", f"regcontrol.{n}.maxtapchange=0"),
    )
    c.load(n)
    c.primary.append(n)


def floating_bank(c, n, bus):
    units = [
        f"new capacitor.{n}{k} phases=1 bus1={bus}.{k} bus2={n}.1 kv=7.2 kvar=90" for k in "123"
    ]
    star = c.pick(f"{n}.1.1.1", f"{bus}.9.9.9", f"{n}.0.0.0")
    c.add(*c.pick(units, [f"new capacitor.{n} bus1={bus} bus2={star} kv=12.47 kvar=270"]))


def double_circuit(c, n, bus):
    nodes = c.pick("1.2.3.4.5.6", "4.5.6.1.2.3", "1.2.3.11.12.13").split(".")
    c.add(f"new line.{n} phases=6 bus1={bus}.1.2.3.1.2.3 bus2={n}.{'.'.join(nodes)} {LINE}")
    for end, own in (("x", nodes[:3]), ("y", nodes[3:])):
        c.add(
            f"new line.{n}{end} bus1={n}.{'.'.join(own)} bus2={n}{end} {c.pick(LINE, 'switch=y')}"
        )
        c.load(n + end)
        c.primary.append(n + end)
    c.load(f"{n}.{nodes[4]}", 7.2, "phases=1", 60)


def three_windings(c, n, bus):
    reactances = c.pick("xhl=5 xht=7 xlt=3", "xscarray=[6 4 3]")
    tertiary = c.pick("delta", "wye")
    c.add(
        f"new transformer.{n} windings=3 buses=[{bus} {n} {n}t] conns=[wye wye {tertiary}]",
        f"~ kvs=[12.47 4.16 4.16] kvas=[3000 3000 1000] {reactances}",
    )
    c.load(n, 4.16)
    c.primary.append(n)
    if c.pick(True, False):
        c.load(f"{n}t", 4.16, "conn=delta")


def swer(c, n, bus):
    phases = c.pick("1.2", "2.3", "3.1")
    c.add(
        f"new transformer.{n} phases=1 buses=[{bus}.{phases} {n}.1.0] kvs=[12.47 7.2] xhl=3",
        "~ kvas=[200 200]",
        f"new line.{n} phases=1 bus1={n}.1 bus2={n}s.1 switch=yes",
        f"new line.{n}w phases=1 bus1={n}s.1 bus2={n}w.1 rmatrix=[9] xmatrix=[3] cmatrix=[0]",
    )
    c.load(f"{n}w.1", 7.2, "phases=1", 60)
    c.switches.append(n)


def open_delta(c, n, bus):
    first, second = c.pick((1, 2), (2, 3), (3, 1))
    unit = "phases=1 kvs=[7.2 4.16] kvas=[300 300] xhl=3"
    c.add(
        f"new transformer.{n}a buses=[{bus}.{first} {n}.1.2] {unit}",
        f"new transformer.{n}b buses=[{bus}.{second} {n}.2.3] {unit}",
        f"new line.{n} bus1={n} bus2={n}s switch=yes",
        f"new line.{n}w bus1={n}s bus2={n}w {LINE} length=1.5",
    )
    c.load(f"{n}w", 4.16, "conn=delta", 120)
    c.load(f"{n}w.{c.pick('1.2', '2.3', '3.1')}", 4.16, "conn=delta phases=1", 40)
    c.switches.append(n)


def service(c, n, bus):
    c.add(
        f"new transformer.{n} buses=[{bus} {n}] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500]"
    )
    c.load(n, 0.48, most_kw=100)
    c.take_out(c.load(n, 0.48))


def dark_link(c, n, bus):
    bare = "phases=1 c1=0 c0=0"
    c.add(
        f"new line.{n} bus1={bus}.3 bus2={n}.3 switch=yes {bare}",
        f"new line.{n}l bus1={n}.3 bus2={n}l.3 r1=0.001 x1=0 r0=0.001 x0=0 length=0.001 {bare}",
        f"new line.{n}s bus1={n}l.3 bus2={n}s.3 switch=yes {bare}",
    )
    c.load(f"{n}s.3", 7.2, "phases=1", 40)
    c.switches += [n, f"{n}s"]


def reactor_switches(c, n, bus):
    control = c.pick(
        "swtcontrol.{0} switchedobj=reactor.{0}", "relay.{0} reactor.{0} phasetrip=999"
    )
    c.add(
        f"new reactor.{n} bus1={bus} bus2={n} r=0.001 x={c.pick(0, 0.001)}",
        f"new {control.format(n)}",
        f"new reactor.{n}tie bus1={n} bus2=a r=0.001 x=0",
        f"new swtcontrol.{n}tie switchedobj=reactor.{n}tie",
        c.pick(f"swtcontrol.{n}tie.normal=open", f"open reactor.{n}tie", f"disable reactor.{n}tie"),
    )
    c.load(n)
    c.primary.append(n)
    c.switches += [n, f"{n}tie"]
    c.ties.append(f"{n}tie")


def switch_without_impedance(c, n, bus):
    line = f"new line.{n} bus1={bus} bus2={n} switch=yes"
    zeros = "rmatrix=[0|0 0|0 0 0] xmatrix=[0|0 0|0 0 0]"
    c.add(written := f"{line} {c.pick('r1=0 x1=0 r0=0 x0=0', 'r1=0 x1=0', 'length=0', zeros)}")
    c.reworded[written] = line
    c.load(n)
    c.primary.append(n)
    c.switches.append(n)


def refused_meter(c, n, _):
    faulty = c.pick(f"monitor.{n} _amps", f"energymeter.{n} line.gone", f"monitor.{n} line.ab 3")
    c.add(written := f"new {faulty}\n~ terminal=1")
    c.reworded[written] = ""


def autotransformer_regulators(c, n, bus):
    """Either winding may face the source, and jumpers may lead to the unit's own bus or not."""
    jumpers, forwards = c.pick(True, False), c.pick(True, False)
    for k in (1, 2, 3):
        can, near, far = (f"{n}can{k}", 2, 1) if jumpers else (bus, k, 10 * c.count + k)
        c.add(
            f"new reactor.{n}in{k} phases=1 bus1={bus}.{k} bus2={can}.{near} x=1e-4" * jumpers,
            f"new transformer.{n}{k} phases=1 xhl=1 kvs=[7.2 0.72] kvas=[100 100]",
            f"~ buses=[{can}.{near if forwards else far}.0 {can}.{far}.{near}]",
            "~ wdg=2 mintap=-1 maxtap=1 numtaps=32 tap=0.25",
            f"new reactor.{n}out{k} phases=1 bus1={can}.{far} bus2={n}.{k} x=1e-4",
        )
    c.load(n)
    c.primary.append(n)


def tapped_autotrans(c, n, bus):
    taps = c.pick("1.05 1", "1 0.97", "0.95 1.02")
    c.add(f"new autotrans.{n} buses=[{bus} {n}] kvs=[12.47 4.16] kvas=[900 900] taps=[{taps}]")
    c.load(n, 4.16)
    c.primary.append(n)


def motor(c, n, bus):
    kw = c.random.randint(20, 80)
    c.add(f"new indmach012.{n} bus1={bus} kv=12.47 kw={kw} kva={1.4 * kw}")
    c.shaped = False  # It draws the same all day.


def generator(c, n, bus):
    """GenMult is 0, so that the source still supplies the loads."""
    kind, text = c.pick(
        ("pv", "daily=sun"),
        ("diesel", "h=2 yearly=evening"),
        ("diesel", "h=2"),
        ("none", "daily=breeze"),
        ("none", "kw=0 kva=900 h=1"),
    )
    c.add(
        f"new loadshape.{n}sun npts=8 interval=3 mult=[0 0.1 0.6 1 0.7 0.1 0 0]",
        f"new loadshape.{n}evening npts=8 interval=3 mult=[0 0 0 0 0 1 1 0]",
        f"new loadshape.{n}breeze npts=4 interval=6 mult=[0.5 0.2 0.9 0.4]",
        f"new generator.{n} bus1={bus} kv=12.47 kw=90 pf=1 {text.replace('ly=', f'ly={n}')}",
        "set genmult=0",
    )
    c.pv_kw += 90 * (kind == "pv")
    c.generators |= {n: 0.09} if kind == "diesel" else {}


def storage(c, n, bus):
    percent, mode = c.pick(100, 40), c.pick("", "controlmode=gfl")
    c.add(
        f"new line.{n} bus1={bus} bus2={n} switch=yes",
        f"new storage.{n} bus1={n} kv=12.47 kwrated=800 kwhrated=2000 %idlingkw=0 {mode}",
        f"~ %kwrated={percent}",
    )
    c.owned_mva += [] if mode else [0.008 * percent]


def spare_core(c, n, bus):
    c.add(
        f"new transformer.{n} phases=1 windings=3 buses=[{bus}.1.2 {n}.1.0 {n}.0.2] xhl=2.5",
        "~ conns=[delta wye wye] kvs=[12.47 0.24 0.24] kvas=[250 250 250]",
        f"new linecode.{n} r1=0.13 x1=0.07 r0=0.34 x0=0.09 b1=0.0001 b0=0.0001 units=km",
        f"new line.{n} bus1={n} bus2={n}p linecode={n} length={c.pick(5, 15, 40)} units=m",
    )
    c.load(f"{n}p.{c.pick(1, 2)}", 0.24, "phases=1", 4)


FEATURES = [
    load_out_of_service,
    load_with_an_open_conductor,
    shunt_out_of_service,
    capacitor_with_an_open_conductor,
    line_with_an_open_conductor,
    spare_branch,
    controls_that_are_off,
    floating_bank,
    double_circuit,
    three_windings,
    swer,
    open_delta,
    service,
    dark_link,
    reactor_switches,
    switch_without_impedance,
    refused_meter,
    autotransformer_regulators,
    tapped_autotrans,
    motor,
    generator,
    storage,
    spare_core,
]
