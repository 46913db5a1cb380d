// Draws the figure that each .plot holds as JSON.
const plots = document.querySelectorAll(".plot");
for (const plot of plots) {
  const { data, layout } = JSON.parse(plot.querySelector("script").textContent);
  Plotly.newPlot(plot, data, layout, {
    responsive: true,
    displaylogo: false,
    // Naming the buttons leaves out any that would send the data somewhere.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
}
matchMedia("print").addEventListener("change", () => plots.forEach((plot) => Plotly.relayout(plot, { autosize: true })));
