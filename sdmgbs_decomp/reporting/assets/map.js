// The feeder at one step. An island's number is that of its first running battery, or one of these.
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
const isRunning = (scenario, number, step) => scenario.frequency[number][step] !== null;

function islandName(run, scenario, step, island) {
  if (island === DARK) return "Dark";
  if (island === GRID) return "On the grid";
  const within = (b, number) => scenario.islands[step][b.block] === island && isRunning(scenario, number, step);
  const buses = run.batteries.filter(within).map((b) => b.name);
  return `Island of bus${buses.length > 1 ? "es" : ""} ${buses.join(", ")}`;
}

function drawMap(data, scenario, step) {
  const { run, colours } = data;
  const islands = scenario.islands[step];
  const islandOf = (bus) => islands[run.blockOf[bus]];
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
  const wires = [...run.lines, ...run.switches.filter(closed).map((s) => s.ends)];
  const traces = [...new Set(islands)].sort((a, b) => (a === DARK ? -1 : b === DARK ? 1 : a - b)).map((island) =>
    segments(wires.filter(([bus]) => islandOf(bus) === island), {
      name: label(islandName(run, scenario, step, island)),
      line: { color: island === DARK ? "#c4c4c4" : islandColour(data, island), width: small ? 2 : 3.5 },
    }),
  );
  traces.push(
    segments(run.switches.filter((s) => !closed(s)).map((s) => s.ends), {
      showlegend: false,
      line: { color: colours.neutral, width: 1.2, dash: "dot" },
    }),
    points(run.names.map((_, bus) => bus), run.names.map((name) => `Bus ${name}`), "", { size: 6, opacity: 0 }, { showlegend: false }),
    points(
      run.critical,
      run.critical.map((bus) => `Critical load at bus ${run.names[bus]}`),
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
  const sources = [...run.batteries.map((b) => b.bus), run.gridBus];
  const texts = [...run.batteries.map((b) => `Battery ${b.name}`), "Grid"];
  const paint = [...run.batteries.map((_, number) => islandColour(data, number)), colours.grid];
  traces.push(
    points(sources, texts, "", {
      symbol: [...run.batteries.map((_, number) => (isRunning(scenario, number, step) ? "star" : "star-open")), "triangle-up"],
      size: 20,
      color: paint,
      line: { color: "#ffffff", width: 1.5 },
    }, { showlegend: false }),
  );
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
      font: { size: name.size, weight: name.kind === "block" ? 700 : 400 },
      bgcolor: "rgba(255, 255, 255, 0.8)",
      borderpad: 0,
      ...(name.leader
        ? { ax: name.right, ay: name.down, arrowhead: 0, arrowwidth: 0.7, standoff: 6 }
        : { showarrow: false, xshift: name.right, yshift: -name.down }),
    })),
  });
}
