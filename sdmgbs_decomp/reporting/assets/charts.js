// The figures of one scenario, and the frequency indices of all. Time runs in hours since the blackout.
"use strict";

const MOST_TIMELINES = 6;
const DAY = 1440;
const twoDigits = (number) => String(number).padStart(2, "0");
const clock = (minutes) =>
  (minutes < DAY ? "" : `day ${Math.floor(minutes / DAY) + 1} `) + `${twoDigits(Math.floor((minutes % DAY) / 60))}:${twoDigits(minutes % 60)}`;
const elapsed = (minutes) =>
  [[Math.floor(minutes / DAY), "d"], [Math.floor((minutes % DAY) / 60), "h"], [minutes % 60, "min"]]
    .filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "0 min";
const hours = (edges) => edges.map((minutes) => minutes / 60);
const stepsOf = (scenario) => [...scenario.islands.keys()];
// The step in which this minute lies; -1 if the scenario has ended.
const stepAt = (scenario, minutes) => scenario.edges.slice(1).findIndex((end) => end > minutes);
const moment = (scenario, edge) => `${elapsed(scenario.edges[edge])} (${clock(scenario.start + scenario.edges[edge])})`;

function timeAxis(scenarios, more) {
  const end = scenarios.reduce((most, s) => Math.max(most, s.shownMinutes), 0);
  return { title: { text: "Hours since the blackout" }, range: [0, end / 60], ...more };
}

function limitLines(data, limits) {
  const line = { color: data.colours.neutral, width: 1.2, dash: "dash" };
  return limits.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line }));
}

function drawScenario(data, scenario) {
  const { run, colours } = data;
  const steps = stepsOf(scenario);
  const edges = hours(scenario.edges);
  const texts = steps.map((step) => moment(scenario, step));
  const hovertemplate = "%{customdata}: %{y:.3f}";
  const width = steps.map((step) => edges[step + 1] - edges[step]);
  const bar = (y, name, marker, more) =>
    ({ type: "bar", x: steps.map((step) => edges[step] + width[step] / 2), y, width, name, marker, customdata: texts, hovertemplate, ...more });
  // A value holds from the beginning of its step to the end.
  const twice = (values) => values.flatMap((value) => [value, value]);
  const stairs = (y, name, line) =>
    ({ x: twice(edges).slice(1, -1), y: twice(y), name, mode: "lines", line, customdata: twice(texts), hovertemplate });
  const titled = (text, more, range) => ({ xaxis: timeAxis([scenario]), yaxis: { title: { text }, range }, showlegend: true, ...more });

  draw("load", [
    bar(scenario.critical, "Critical load", { color: colours.critical }),
    bar(scenario.other, "Other load", { color: colours.other }),
    bar(scenario.surge, "Cold-load surge", { color: "#ffffff", line: { color: colours.neutral, width: 1 }, pattern: { shape: "/", fgcolor: colours.neutral } }),
    stairs(scenario.pv, "PV output", { color: colours.pv, width: 3 }),
  ], titled("Power (MW)", { barmode: "stack" }));

  const rows = run.blocks.map((_, row) => row);
  draw("blocks", [{
    type: "heatmap",
    x: edges,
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
    xaxis: timeAxis([scenario], { showgrid: false }),
    yaxis: { tickvals: rows, ticktext: run.blocks.map(label), autorange: "reversed", showgrid: false, tickfont: { size: rows.length > 40 ? 10 : 13 } },
  });

  // Bars, as a filled band would run on through the time when nothing is live.
  const { lowest, highest } = scenario;
  const volts = [...run.limits.voltage, ...lowest, ...highest].filter((pu) => pu !== null);
  const edge = { color: colours.neutral, width: 1.5 };
  draw("voltage", [
    bar(steps.map((step) => (lowest[step] === null ? null : highest[step] - lowest[step])), "All live buses and phases",
      { color: "rgba(119, 119, 119, 0.25)" }, { base: lowest, hoverinfo: "skip", hovertemplate: undefined }),
    { ...stairs(lowest, "Lowest", edge), showlegend: false },
    { ...stairs(highest, "Highest", edge), showlegend: false },
  ], titled("Voltage (p.u.)", { shapes: limitLines(data, run.limits.voltage) }, [Math.min(...volts) - 0.005, Math.max(...volts) + 0.005]));

  const each = (sources, curve) => sources.map(({ number, title }) =>
    curve(number, label(title), { color: islandColour(data, number), width: 2.5, dash: data.dashes[number % data.dashes.length] }),
  );
  const moments = edges.map((_, at) => moment(scenario, at));
  const stored = (y, name, line) => ({ x: edges, y, name, mode: "lines", line, customdata: moments, hovertemplate });
  if (run.batteries.length) {
    const charge = (number, ...rest) => stored(scenario.soc[number], ...rest);
    draw("charge", each(run.batteries, charge), titled("State of charge (%)", { shapes: limitLines(data, run.limits.soc) }));
  }
  if (run.generators.length) {
    // Without a tank there is no fuel left to draw, so then all show what they have used.
    const tanks = run.generators.map((x) => x.tank).filter((litres) => litres !== null);
    const left = tanks.length === run.generators.length;
    const fuel = (number, ...rest) => {
      const at = number - run.batteries.length;
      return stored(scenario.fuel[at].map((used) => (left ? tanks[at] - used : used)), ...rest);
    };
    const most = Math.max(1, ...tanks, ...scenario.fuel.flat());
    draw("fuel", each(run.generators, fuel), titled("Litres", { shapes: limitLines(data, left ? [0] : tanks) }, [-0.04 * most, 1.04 * most]));
    const output = (number, ...rest) => stairs(scenario.output[number], ...rest);
    draw("output", each([...run.batteries, ...run.generators], output), titled("Power (MW)"));
  }
  if (!run.forming.length) return;
  const frequency = (number, ...rest) => stairs(scenario.frequency[number], ...rest);
  draw("frequency", each(run.forming, frequency), titled("Frequency (Hz)", { shapes: limitLines(data, run.limits.frequency) }));
  drawTimelines(data, scenario);
}

function drawTimelines(data, chosen) {
  const { run } = data;
  const alike = [chosen, ...run.scenarios.filter((s) => s !== chosen && s.outage === chosen.outage && s.damage === chosen.damage)];
  const first = alike.filter((s, at) => alike.findIndex((other) => other.season === s.season) === at);
  const shown = run.scenarios.filter((s) => first.slice(0, MOST_TIMELINES).includes(s));
  const rows = shown.flatMap((scenario, group) =>
    run.forming.map((source) => ({ scenario, source, y: group * (run.forming.length + 1) + source.number })),
  );
  const inText = ({ title }) => title[0].toLowerCase() + title.slice(1);
  const traces = [DARK, ...run.forming.keys(), GRID].map((island) => {
    const cells = rows.flatMap((row) =>
      stepsOf(row.scenario).filter((step) => row.scenario.islands[step][row.source.block] === island).map((step) => ({ ...row, step })),
    );
    return {
      type: "bar",
      orientation: "h",
      base: cells.map(({ scenario, step }) => scenario.edges[step] / 60),
      x: cells.map(({ scenario, step }) => (scenario.edges[step + 1] - scenario.edges[step]) / 60),
      y: cells.map((cell) => cell.y),
      width: 0.8,
      hovertext: cells.map(({ scenario, step }) => label(`${moment(scenario, step)}: ${islandName(run, scenario, step, island)}`)),
      hoverinfo: "text",
      name: island < 0 ? islandName(run, chosen, 0, island) : `Island with ${label(inText(run.forming[island]))}`,
      marker: { color: islandColour(data, island) },
    };
  });
  draw("timelines", traces, {
    height: 140 + 19 * (rows.length + shown.length),
    barmode: "overlay",
    showlegend: true,
    xaxis: timeAxis(shown),
    yaxis: {
      tickvals: rows.map((row) => row.y),
      ticktext: rows.map((row) => label(`${row.scenario.name}, ${inText(row.source)}`)),
      autorange: "reversed",
      showgrid: false,
      ticksuffix: " ",
    },
  });
}

function drawIndices(data, source) {
  const { run } = data;
  // A column begins wherever a step of any scenario does.
  const edges = [...new Set(run.scenarios.flatMap((s) => s.edges))].sort((a, b) => a - b);
  const columns = run.scenarios.map((s) => edges.slice(0, -1).map((minutes) => stepAt(s, minutes)));
  const text = run.scenarios.map((s, row) => {
    const own = stepsOf(s).map((step) => `${label(s.name)}, ${moment(s, step)}`);
    return columns[row].map((step) => own[step] ?? "");
  });
  const y = run.scenarios.map((_, row) => row);
  const tickvals = y.filter((row) => row % Math.ceil(y.length / 20) === 0);
  for (const [key, unit] of [["rocof", "Hz/s"], ["nadir", "Hz"], ["qss", "Hz"]]) {
    const centre = key === "rocof" ? 0 : run.nominalHz;
    const farther = (a, b) => (a === null || (b !== null && Math.abs(b - centre) > Math.abs(a - centre)) ? b : a);
    const z = run.scenarios.map((s, at) =>
      columns[at].map((step) => s[key].filter((_, number) => source < 0 || number === source).map((row) => row[step] ?? null).reduce(farther)),
    );
    const reach = z.flat().reduce((most, value) => Math.max(most, Math.abs((value ?? centre) - centre)), 0.01);
    // Days may pass with no source running.
    const ends = z.map((row, at) => Math.min(edges[row.findLastIndex((value) => value !== null) + 1], run.scenarios[at].shownMinutes));
    draw(key, [{
      type: "heatmap",
      x: hours(edges),
      y,
      z,
      text,
      hovertemplate: `%{text}: %{z:.3f} ${unit}<extra></extra>`,
      hoverongaps: false,
      colorscale: [[0, "#2166AC"], [0.5, "#F7F7F7"], [1, "#E08214"]],
      zmin: centre - reach,
      zmax: centre + reach,
      colorbar: { title: { text: unit }, thickness: 14 },
    }], {
      height: Math.min(170 + 18 * y.length, 520),
      plot_bgcolor: data.colours.dark,
      xaxis: timeAxis(run.scenarios, { showgrid: false, range: [0, ends.reduce((a, b) => Math.max(a, b), edges[1]) / 60] }),
      yaxis: { tickvals, ticktext: tickvals.map((row) => label(run.scenarios[row].name)), autorange: "reversed", showgrid: false },
    });
  }
}
