"use strict";

const config = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  // Listed in full, so that no version of Plotly adds a button that needs the network.
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
// A finger on a plot should scroll the page, until the zoom button is pressed.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";

/** The plots of one case, which share their toggles and their time axis. */
class CasePlots {
  constructor(element) {
    this.hidden = new Set();
    this.timeRange = null;
    this.plots = [...element.querySelectorAll(".plot")];
    for (const button of element.querySelectorAll(".toggles button")) {
      button.addEventListener("click", () => this.toggle(button));
    }
  }

  get drawn() {
    return this.plots.filter((plot) => plot.data);
  }

  draw(plot) {
    if (plot.data) return;
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    for (const trace of data) trace.visible = !this.hidden.has(trace.meta);
    Plotly.newPlot(plot, data, { ...layout, dragmode }, config).then(() => {
      if (!plot.closest(".timed")) return;
      plot.on("plotly_relayout", (change) => {
        if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
        this.timeRange = [...plot.layout.xaxis.range];
        this.drawn.forEach((other) => this.followZoom(other));
      });
      this.followZoom(plot);
    });
  }

  followZoom(plot) {
    if (!this.timeRange || !plot.closest(".timed")) return;
    if (plot.layout.xaxis.range.every((end, n) => end === this.timeRange[n])) return;
    Plotly.relayout(plot, { "xaxis.range": [...this.timeRange] });
  }

  toggle(button) {
    const label = button.dataset.controller;
    const visible = this.hidden.delete(label);
    if (!visible) this.hidden.add(label);
    button.setAttribute("aria-pressed", visible);
    for (const plot of this.drawn) {
      const traces = plot.data.flatMap((trace, n) => (trace.meta === label ? [n] : []));
      if (traces.length) Plotly.restyle(plot, { visible }, traces);
    }
  }
}

// The first screen's plots are pictures to glance at, and are drawn before all others.
for (const plot of document.querySelectorAll(".glance .plot")) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, data, { ...layout, dragmode }, { ...config, displayModeBar: false });
}

const cases = [...document.querySelectorAll(".plots")].map((element) => new CasePlots(element));

// Each plot is drawn as the reader comes near it, so that many cases open as fast as one.
for (const plots of cases) {
  const observer = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && plots.draw(entry.target)),
    { rootMargin: "800px" },
  );
  plots.plots.forEach((plot) => observer.observe(plot));
}
// The first case does not wait for that.
cases[0].plots.forEach((plot) => setTimeout(() => cases[0].draw(plot)));

addEventListener("beforeprint", () => {
  for (const plots of cases) plots.plots.forEach((plot) => plots.draw(plot));
});
