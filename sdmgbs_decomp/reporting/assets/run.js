// The figures and texts that follow the chosen scenario, step and battery.
"use strict";

const MOST_TIMELINES = 6;
const DAY = 1440;
const byId = (name) => document.getElementById(name);
const twoDigits = (number) => String(number).padStart(2, "0");
const elapsed = (minutes) => `${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
const clock = (minutes) => (minutes < DAY ? "" : `day ${Math.floor(minutes / DAY) + 1} `) + elapsed(minutes % DAY);
const stepsOf = (run) => Array.from({ length: run.steps }, (_, step) => step);

// Steps along the x axis, marked with the clock if all of these scenarios start at one time.
function timeAxis(run, scenarios, marks = 7) {
  const alike = scenarios.every((s) => s.start === scenarios[0].start);
  const times = stepsOf(run).map((step) => (alike ? scenarios[0].start : 0) + step * run.stepMinutes);
  const every = Math.ceil(run.steps / marks);
  const tickvals = stepsOf(run).filter((step) => step % every === 0);
  const texts = times.map(alike ? clock : elapsed);
  const title = { text: alike ? "Time of day" : "Time since the blackout (h:min)" };
  const axis = { title, tickvals, ticktext: tickvals.map((step) => texts[step]), range: [-0.5, run.steps - 0.5] };
  return { axis, texts };
}

function limitLines(data, limits) {
  const line = { color: data.colours.neutral, width: 1.2, dash: "dash" };
  return limits.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line }));
}

function drawScenario(data, scenario) {
  const { run, colours } = data;
  const x = stepsOf(run);
  const { axis: xaxis, texts } = timeAxis(run, [scenario]);
  const curve = (y, name, more) => ({ x, y, name, customdata: texts, hovertemplate: "%{customdata}: %{y:.3f}", ...more });
  const bar = (y, name, marker) => curve(y, name, { type: "bar", marker });
  const titled = (text, more) => ({ xaxis, yaxis: { title: { text } }, showlegend: true, ...more });

  draw("load", [
    bar(scenario.critical, "Critical load", { color: colours.critical }),
    bar(scenario.other, "Other load", { color: colours.other }),
    bar(scenario.surge, "Cold-load surge", { color: "#ffffff", line: { color: colours.neutral, width: 1 }, pattern: { shape: "/", fgcolor: colours.neutral } }),
    curve(scenario.pv, "PV output", { mode: "lines+markers", line: { color: colours.pv, width: 3 }, marker: { line: { color: "#ffffff", width: 1 } } }),
  ], titled("Power (MW)", { barmode: "stack" }));

  const rows = run.blocks.map((_, row) => row);
  draw("blocks", [{
    type: "heatmap",
    x,
    y: rows,
    z: scenario.blocks.map((row, block) => row.map((mw, step) => (scenario.islands[step][block] === DARK ? null : mw))),
    text: run.blocks.map((name) => texts.map((time) => `${label(name)}, ${time}`)),
    hovertemplate: "%{text}: %{z:.3f} MW<extra></extra>",
    hoverongaps: false,
    colorscale: "Cividis",
    reversescale: true,
    zmin: 0,
    ygap: 1,
    colorbar: { title: { text: "MW" }, thickness: 14 },
  }], {
    height: Math.min(130 + 22 * rows.length, 1100),
    xaxis: { ...xaxis, showgrid: false },
    yaxis: { tickvals: rows, ticktext: run.blocks.map(label), autorange: "reversed", showgrid: false, tickfont: { size: rows.length > 40 ? 10 : 13 } },
  });

  const band = { mode: "lines", line: { color: colours.neutral } };
  draw("voltage", [
    curve(scenario.lowest, "Lowest", { ...band, showlegend: false }),
    curve(scenario.highest, "All live buses and phases", { ...band, fill: "tonexty", fillcolor: "rgba(119, 119, 119, 0.25)" }),
  ], titled("Voltage (p.u.)", { shapes: limitLines(data, run.limits.voltage) }));

  const perBattery = (key) => run.batteries.map((battery, number) =>
    curve(scenario[key][number], `Battery ${label(battery.name)}`, {
      mode: "lines",
      line: { color: islandColour(data, number), width: 2.5, dash: data.dashes[number % data.dashes.length] },
    }),
  );
  if (run.batteries.length) {
    draw("charge", perBattery("soc"), titled("State of charge (%)", { shapes: limitLines(data, run.limits.soc) }));
    draw("frequency", perBattery("frequency"), titled("Frequency (Hz)", { shapes: limitLines(data, run.limits.frequency) }));
    drawTimelines(data, scenario);
  }
}

function drawTimelines(data, chosen) {
  const { run } = data;
  const alike = [chosen, ...run.scenarios.filter((s) => s !== chosen && s.outage === chosen.outage)];
  const first = alike.filter((s, at) => alike.findIndex((other) => other.season === s.season) === at);
  const shown = run.scenarios.filter((s) => first.slice(0, MOST_TIMELINES).includes(s));
  const { axis: xaxis, texts } = timeAxis(run, shown);
  const rows = shown.flatMap((scenario, group) =>
    run.batteries.map((battery, number) => ({ scenario, battery, y: group * (run.batteries.length + 1) + number })),
  );
  const traces = [DARK, ...run.batteries.keys(), GRID].map((island) => {
    const cells = rows.flatMap((row) =>
      stepsOf(run).filter((step) => row.scenario.islands[step][row.battery.block] === island).map((step) => ({ ...row, step })),
    );
    return {
      type: "bar",
      orientation: "h",
      base: cells.map((cell) => cell.step),
      x: cells.map(() => 1),
      y: cells.map((cell) => cell.y),
      width: 0.8,
      hovertext: cells.map((cell) => label(`${texts[cell.step]}: ${islandName(run, cell.scenario.islands[cell.step], island)}`)),
      hoverinfo: "text",
      name: island < 0 ? islandName(run, [], island) : `Island with battery ${label(run.batteries[island].name)}`,
      marker: { color: islandColour(data, island) },
    };
  });
  draw("timelines", traces, {
    height: 140 + 19 * (rows.length + shown.length),
    barmode: "overlay",
    showlegend: true,
    xaxis: { ...xaxis, range: [0, run.steps] },
    yaxis: {
      tickvals: rows.map((row) => row.y),
      ticktext: rows.map((row) => label(`${row.scenario.name}, battery ${row.battery.name}`)),
      autorange: "reversed",
      showgrid: false,
      ticksuffix: " ",
    },
  });
}

function drawIndices(data, battery) {
  const { run } = data;
  const { axis: xaxis, texts } = timeAxis(run, run.scenarios, 11);
  const y = run.scenarios.map((_, row) => row);
  const tickvals = y.filter((row) => row % Math.ceil(y.length / 20) === 0);
  for (const [key, unit] of [["rocof", "Hz/s"], ["nadir", "Hz"], ["qss", "Hz"]]) {
    const centre = key === "rocof" ? 0 : run.nominalHz;
    const farther = (a, b) => (a === null || (b !== null && Math.abs(b - centre) > Math.abs(a - centre)) ? b : a);
    const z = run.scenarios.map((s) =>
      stepsOf(run).map((step) => s[key].filter((_, number) => battery < 0 || number === battery).map((row) => row[step]).reduce(farther)),
    );
    const reach = z.flat().reduce((most, value) => Math.max(most, Math.abs((value ?? centre) - centre)), 0.01);
    draw(key, [{
      type: "heatmap",
      x: stepsOf(run),
      y,
      z,
      text: run.scenarios.map((s) => texts.map((time) => `${label(s.name)}, ${time}`)),
      hovertemplate: `%{text}: %{z:.3f} ${unit}<extra></extra>`,
      hoverongaps: false,
      colorscale: [[0, "#2166AC"], [0.5, "#F7F7F7"], [1, "#E08214"]],
      zmin: centre - reach,
      zmax: centre + reach,
      colorbar: { title: { text: unit }, thickness: 14 },
    }], {
      height: Math.min(170 + 18 * y.length, 520),
      plot_bgcolor: data.colours.dark,
      xaxis: { ...xaxis, showgrid: false },
      yaxis: { tickvals, ticktext: tickvals.map((row) => label(run.scenarios[row].name)), autorange: "reversed", showgrid: false },
    });
  }
}

function writeOrder(run, scenario) {
  byId("order").caption.textContent = `Scenario ${scenario.name}`;
  byId("order").tBodies[0].replaceChildren();
  for (const [step, text] of scenario.order) {
    const row = byId("order").tBodies[0].insertRow();
    row.dataset.step = step;
    row.insertCell().textContent = clock(scenario.start + step * run.stepMinutes);
    row.insertCell().textContent = text;
  }
}

function showStep(data, scenario, step) {
  const { run } = data;
  const islands = scenario.islands[step].slice(0, run.blocks.length);
  const live = islands.filter((island) => island !== DARK);
  const count = new Set(live.filter((island) => island !== GRID)).size;
  const onGrid = live.filter((island) => island === GRID).length;
  const mw = scenario.critical[step] + scenario.other[step] + scenario.surge[step];
  const closed = Object.values(scenario.closed).filter((at) => at <= step).length;
  byId("clock").textContent = clock(scenario.start + step * run.stepMinutes);
  byId("state").textContent =
    `Live blocks: ${live.length} of ${islands.length}, with ${onGrid} on the grid. Islands: ${count}. ` +
    `Closed switches: ${closed}. Load: ${mw.toFixed(2)} MW.`;
  for (const row of byId("order").tBodies[0].rows) row.classList.toggle("now", Number(row.dataset.step) === step);
  drawMap(data, scenario, step);
}

function showRun(data) {
  const { run } = data;
  const [picker, slider, play] = ["scenario", "step", "play"].map(byId);
  const chosen = () => run.scenarios[picker.selectedIndex];
  // A switch may be named like something that every object has.
  for (const s of run.scenarios) s.closed = Object.assign(Object.create(null), Object.fromEntries(s.closed));
  picker.append(...run.scenarios.map((s) => new Option(s.name)));
  picker.selectedIndex = run.hardest;
  slider.max = run.steps - 1;
  slider.oninput = () => showStep(data, chosen(), Number(slider.value));
  picker.onchange = () => {
    const { outageText, start, probability } = chosen();
    byId("about").textContent = `An outage of ${outageText}, with a probability of ${(100 * probability).toPrecision(2)}%. Restoration starts at ${clock(start)}.`;
    writeOrder(run, chosen());
    drawScenario(data, chosen());
    slider.oninput();
  };
  picker.onchange();

  let timer = null;
  play.onclick = () => {
    const advance = () => {
      slider.value = (Number(slider.value) + 1) % run.steps;
      slider.oninput();
    };
    timer = timer ? clearInterval(timer) : setInterval(advance, 700);
    play.textContent = timer ? "Pause" : "Play";
  };
  byId("print").onclick = () => {
    document.body.classList.add("only-order");
    window.print();
  };
  window.onafterprint = () => document.body.classList.remove("only-order");

  if (run.batteries.length) {
    const names = ["The farthest from nominal", ...run.batteries.map((battery) => `At bus ${battery.name}`)];
    byId("battery").append(...names.map((name) => new Option(name)));
    byId("battery").onchange = () => drawIndices(data, byId("battery").selectedIndex - 1);
    byId("battery").onchange();
  }
}
