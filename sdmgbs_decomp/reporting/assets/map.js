// The feeder at one step. An island's number is that of its first running source, or one of these.
"use strict";

const DARK = -1;
const GRID = -2;

// Plotly reads tags in its texts, and placeholders in its hover texts.
const label = (name) => name.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function islandColour(data, island) {
  if (island === DARK) return data.colours.dark;
  return island === GRID ? data.colours.grid : data.batteryColours[island % data.batteryColours.length];
}

// A series has the steps at which something comes on and goes off, in turn.
const isOn = (series, step) => (series ?? []).filter((at) => at <= step).length % 2 === 1;
const isRunning = (scenario, number, step) => isOn(scenario.running[number], step);
// The names in `broken` or `blown` that still wait for their repair.
const waiting = (pairs, step) => pairs.filter(([, until]) => step < until).map(([name]) => name);

function islandName(run, scenario, step, island) {
  if (island === DARK) return "Dark";
  if (island === GRID) return "On the grid";
  const within = (b, number) => scenario.islands[step][b.block] === island && isRunning(scenario, number, step);
  const buses = [...new Set(run.forming.filter(within).map((b) => b.site))];
  return `Island of bus${buses.length > 1 ? "es" : ""} ${buses.join(", ")}`;
}

function drawMap(data, scenario, step) {
  const { run, colours } = data;
  const islands = scenario.islands[step];
  const [broken, blown] = [waiting(scenario.broken, step), waiting(scenario.blown, step)];
  const behindFuse = new Set(blown.flatMap((name) => run.fuses.get(name).buses));
  const islandOf = (bus) => (behindFuse.has(bus) ? DARK : islands[run.blockOf[bus]]);
  const busName = (bus) => run.loadNames.get(bus) ?? `Bus ${run.names[bus]}`;
  const closed = (s) => isOn(scenario.closed.get(s.name), step);
  const segments = (pairs, more) => ({
    x: pairs.flatMap(([a, b]) => [run.x[a], run.x[b], null]),
    y: pairs.flatMap(([a, b]) => [run.y[a], run.y[b], null]),
    mode: "lines",
    hoverinfo: "skip",
    ...more,
  });
  const points = (buses, texts, name, marker, more) => ({
    x: buses.map((bus) => run.x[bus]),
    y: buses.map((bus) => run.y[bus]),
    hovertext: texts.map(label),
    mode: "markers",
    hoverinfo: "text",
    name,
    marker,
    ...more,
  });
  const small = run.x.length > 400;
  const onLateral = (ends) => ends.some((bus) => behindFuse.has(bus));
  const wires = [...run.lines.filter((ends) => !onLateral(ends)), ...run.switches.filter(closed).map((s) => s.ends)];
  const traces = [...new Set(islands)].sort((a, b) => (a === DARK ? -1 : b === DARK ? 1 : a - b)).map((island) =>
    segments(wires.filter(([bus]) => islandOf(bus) === island), {
      name: label(islandName(run, scenario, step, island)),
      line: { color: island === DARK ? "#c4c4c4" : islandColour(data, island), width: small ? 2 : 3.5 },
    }),
  );
  if (blown.length) {
    traces.push(segments(run.lines.filter(onLateral), { name: "Dark behind a fuse", line: { color: colours.damage, width: 2, dash: "dot" } }));
  }
  traces.push(
    segments(run.switches.filter((s) => !closed(s)).map((s) => s.ends), {
      showlegend: false,
      line: { color: colours.neutral, width: 1.2, dash: "dot" },
    }),
    points(run.names.map((_, bus) => bus), run.names.map((_, bus) => busName(bus)), "", { size: 6, opacity: 0 }, { showlegend: false }),
    points(
      run.critical,
      run.critical.map((bus) => `${busName(bus)}, critical load`),
      "Critical load",
      {
        color: colours.critical,
        size: small ? 4 : 7,
        symbol: run.critical.map((bus) => (islandOf(bus) === DARK ? "circle-open" : "circle")),
      },
    ),
  );
  const middle = (axis) => ({ ends }) => (axis[ends[0]] + axis[ends[1]]) / 2;
  for (const sync of [false, true]) {
    const chosen = run.switches.filter((s) => s.sync === sync);
    const texts = chosen.map((s) => `Switch ${s.name}, ${closed(s) ? "closed" : "open"}`);
    const marker = {
      symbol: sync ? "diamond" : "square",
      size: sync ? 14 : small ? 6 : 8,
      color: chosen.map((s) => (closed(s) ? colours.neutral : "#ffffff")),
      line: { color: colours.grid, width: 1.2 },
    };
    traces.push(points([], texts, sync ? "Synchronising switch" : "Switch", marker, { x: chosen.map(middle(run.x)), y: chosen.map(middle(run.y)) }));
  }
  const outline = { color: "#ffffff", width: 1.5 };
  const sources = (units, symbol, size) => points(units.map((x) => x.bus), units.map((x) => x.title), "", {
    symbol: units.map((x) => symbol + (isRunning(scenario, x.number, step) ? "" : "-open")),
    size,
    color: units.map((x) => islandColour(data, x.number)),
    line: outline,
  }, { showlegend: false });
  traces.push(
    { ...sources(run.generators, "hexagon", 22), name: "Generator" },
    sources(run.batteries, "star", 20),
    points([run.gridBus], ["Grid"], "", { symbol: "triangle-up", size: 20, color: colours.grid, line: outline }, { showlegend: false }),
  );
  const repair = (pairs, name) => {
    const until = new Map(pairs).get(name);
    return until < scenario.islands.length ? `until ${elapsed(scenario.edges[until])}` : "to the end";
  };
  if (blown.length) {
    // At the trunk's end of its line, which leaves the middle free for a break in that line.
    const near = (axis) => (name) => run.fuses.get(name).ends.reduce((a, b) => 0.8 * axis[a] + 0.2 * axis[b]);
    const texts = blown.map((name) => `Fuse on line ${name}, out ${repair(scenario.blown, name)}`);
    const marker = { symbol: "circle", size: 12, color: "#ffffff", line: { color: colours.damage, width: 3 } };
    traces.push(points([], texts, "Blown fuse", marker, { x: blown.map(near(run.x)), y: blown.map(near(run.y)) }));
  }
  if (broken.length) {
    const elements = broken.map((name) => run.elements.get(name));
    const texts = broken.map((name, at) => `Broken: ${elements[at].title}, ${repair(scenario.broken, name)}`);
    const marker = { symbol: "x", size: 16, color: colours.damage, line: { color: colours.grid, width: 1 } };
    traces.push(points([], texts, "Broken", marker, { x: elements.map(middle(run.x)), y: elements.map(middle(run.y)) }));
  }
  draw("map", traces, {
    height: 760,
    margin: { l: 10, r: 10, t: 60, b: 10 },
    uirevision: "kept",
    hovermode: "closest",
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: run.toScale ? "x" : undefined },
    annotations: run.labels.map((name) => ({
      x: middle(run.x)(name),
      y: middle(run.y)(name),
      text: label(name.text),
      font: { size: name.size, weight: name.kind === "block" ? 700 : 400, color: name.kind === "load" ? colours.critical : undefined },
      // Names lie above all marks, and must not hide the damage.
      bgcolor: `rgba(255, 255, 255, ${broken.length ? 0.3 : 0.8})`,
      borderpad: 0,
      ...(name.leader
        ? { ax: name.right, ay: name.down, arrowhead: 0, arrowwidth: 0.7, standoff: 6 }
        : { showarrow: false, xshift: name.right, yshift: -name.down }),
    })),
  });
}
