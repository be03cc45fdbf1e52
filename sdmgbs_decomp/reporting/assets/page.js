// Unpacks the data, draws the fixed figures, and exports any figure.
"use strict";

function draw(name, traces, layout) {
  const axis = (own) => ({ automargin: true, zeroline: false, gridcolor: "#eeeeee", ...own, title: { standoff: 12, ...own?.title } });
  const whole = {
    height: 340,
    margin: { l: 60, r: 20, t: 30, b: 50 },
    font: { family: "system-ui, sans-serif", size: 13, color: "#222222" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  return Plotly.react(name, traces, whole, { displayModeBar: false, responsive: true });
}

async function unpack() {
  const text = document.getElementById("data").textContent;
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

unpack().then((data) => {
  for (const [name, figure] of Object.entries(data.figures)) draw(name, figure.traces, figure.layout);
  if (data.run) showRun(data);
  for (const button of document.querySelectorAll(".export button")) {
    const { figure, format } = button.dataset;
    const size = () => document.getElementById(figure).getBoundingClientRect();
    button.onclick = () =>
      Plotly.downloadImage(figure, {
        format,
        filename: figure,
        width: size().width,
        height: size().height,
        scale: format === "png" ? 3 : 1,
      });
  }
  document.body.dataset.ready = "yes";
});
