// The controls, and the texts that follow the chosen scenario and step.
"use strict";

const byId = (name) => document.getElementById(name);

// Marks the rows of the order that are carried out at this step.
function markOrder(scenario, step, branch) {
  const returned = branch && step >= scenario.gridStep;
  const table = byId("order").querySelector(returned ? `[data-return="${branch}"]` : ".steps");
  const minutes = scenario.edges[step] - (returned ? scenario.edges[scenario.gridStep] : 0);
  for (const row of byId("order").querySelectorAll("tbody tr")) {
    row.classList.toggle("now", table.contains(row) && Number(row.dataset.minutes) === minutes);
  }
}

function showStep(data, scenario, step) {
  const { run } = data;
  const islands = scenario.islands[step].slice(0, run.blocks.length);
  const live = islands.filter((island) => island !== DARK);
  const count = new Set(live.filter((island) => island !== GRID)).size;
  const onGrid = live.filter((island) => island === GRID).length;
  const mw = scenario.critical[step] + scenario.other[step] + scenario.surge[step];
  const closed = [...scenario.closed.values()].filter((series) => isOn(series, step)).length;
  const broken = waiting(scenario.broken, step).map((name) => run.elements.get(name).title);
  const [from, to] = scenario.edges.slice(step);
  byId("elapsed").textContent = elapsed(from);
  byId("clock").textContent = clock(scenario.start + from);
  byId("state").textContent =
    `For ${elapsed(to - from)}. The grid is ${step < scenario.gridStep ? "away" : "back"}. ` +
    `Live blocks: ${live.length} of ${islands.length}, with ${onGrid} on the grid. Islands: ${count}. ` +
    `Closed switches: ${closed}. Load: ${mw.toFixed(2)} MW.` +
    (scenario.damage && ` Still broken: ${broken.join(", ") || "nothing"}.`);
  drawMap(data, scenario, step);
}

function showRun(data) {
  const { run } = data;
  const [picker, slider, play] = ["scenario", "step", "play"].map(byId);
  const chosen = () => run.scenarios[picker.selectedIndex];
  for (const s of run.scenarios) s.closed = new Map(s.closed);
  for (const key of ["elements", "fuses", "loadNames"]) run[key] = new Map(run[key]);
  picker.append(...run.scenarios.map((s) => new Option(`${s.name} (${s.outageText})`, s.name)));
  picker.selectedIndex = run.hardest;
  let minutes = 0;
  slider.oninput = () => {
    const step = Number(slider.value);
    minutes = chosen().edges[step];
    markOrder(chosen(), step, run.orderOf[picker.selectedIndex][1]);
    showStep(data, chosen(), step);
  };
  picker.onchange = () => {
    const { outage, outageText, start, probability, islands, damage } = chosen();
    byId("about").textContent =
      `${damage && !outage ? "A fault with the grid up" : `An outage of ${outageText}`}, with a probability of ${+(100 * probability).toPrecision(2)}%. ` +
      `Restoration starts at ${clock(start)}.${damage && ` Broken, with the time to repair: ${damage}.`}`;
    // The template has escaped every name.
    byId("order").innerHTML = run.orders[run.orderOf[picker.selectedIndex][0]];
    drawScenario(data, chosen());
    // Scenarios differ in their steps, so it is the time that is kept.
    const step = stepAt(chosen(), minutes);
    slider.max = islands.length - 1;
    slider.value = step < 0 ? slider.max : step;
    slider.oninput();
  };
  picker.onchange();

  let timer = null;
  play.onclick = () => {
    const advance = () => {
      slider.value = (Number(slider.value) + 1) % chosen().islands.length;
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

  if (run.forming.length) {
    const names = ["The farthest from nominal", ...run.forming.map((x) => (x.number < run.batteries.length ? `At bus ${x.site}` : x.title))];
    byId("battery").append(...names.map((name) => new Option(name)));
    byId("battery").onchange = () => drawIndices(data, byId("battery").selectedIndex - 1);
    byId("battery").onchange();
  }
}
