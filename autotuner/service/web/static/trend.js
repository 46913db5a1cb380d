// One loop's live trend, with the limits of a test: amber while they are in force, and faint before.

import { get } from "./api.js";
import { $ } from "./dom.js";

const MOST_ROWS = 7200;
const COLUMNS = ["time", "pv", "sp", "op", "automatic"];
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
// plotly shows dates as if they were in UTC.
const local = (unix) => 1000 * unix - 60000 * new Date(1000 * unix).getTimezoneOffset();

function range(columns, limits) {
  const values = [...columns.flat(), ...(limits ?? [])].filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return values.length ? [low - 0.08 * (high - low || 1), high + 0.08 * (high - low || 1)] : [0, 1];
}

function manualSpells({ time, automatic, pv }, start) {
  const spells = [];
  for (let row = Math.max(start, 1); row < time.length; row++) {
    if (automatic[row] || pv[row] === null || pv[row - 1] === null) continue;
    if (spells.at(-1)?.x1 === time[row - 1]) spells.at(-1).x1 = time[row];
    else spells.push({ x0: time[row - 1], x1: time[row] });
  }
  const look = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 }, fillcolor: "rgba(93, 102, 111, 0.1)" };
  return spells.slice(-50).map((spell, index) => ({ ...look, ...spell, name: "Not in auto", showlegend: index === 0 }));
}

export class Trend {
  rows = Object.fromEntries(COLUMNS.map((column) => [column, []]));

  constructor(section) {
    [this.name, this.plot, this.span] = [section.dataset.name, $(".trend", section), $("select", section)];
    new ResizeObserver(() => this.plot.data && Plotly.Plots.resize(this.plot)).observe(this.plot);
    this.span.onchange = () => this.draw();
  }

  async refresh() {
    const after = this.latest?.cursor == null ? "" : `?after=${this.latest.cursor}`;
    this.latest = await get(`/trends/${encodeURIComponent(this.name)}${after}`, { seconds: 3 });
    // A break in our own contact is a break in the line, unless the daemon could fill it.
    const fresh = { ...this.latest, time: this.latest.time.map(local) };
    if (fresh.time[0] - this.rows.time.at(-1) > Math.max(5000, 5 * (this.rows.time.at(-1) - this.rows.time.at(-2)))) {
      for (const column of COLUMNS) this.rows[column].push(column === "time" ? fresh.time[0] : null);
    }
    for (const column of COLUMNS) this.rows[column] = this.rows[column].concat(fresh[column]).slice(-MOST_ROWS);
    if (!document.hidden) this.draw();
  }

  draw() {
    const { limits, now } = this.latest;
    const window = [local(now - this.span.value), local(now)];
    const start = Math.max(this.rows.time.findLastIndex((time) => time < window[0]), 0);
    const [x, pv, sp, op] = COLUMNS.map((column) => this.rows[column].slice(start));
    const trace = (name, y, line, more) => ({ name, x, y, mode: "lines", line: { width: 1.5, ...line }, ...more });
    const limit = (yaxis, [low, high]) =>
      trace(limits.in_force ? "Limits" : "Limits of a test", [low, low, null, high, high], { color: colour(limits.in_force ? "amber" : "field"), dash: "dot" },
        { x: [...window, null, ...window], yaxis, hoverinfo: "skip", showlegend: yaxis === "y" });
    const traces = [
      trace("PV", pv, { color: colour("ink") }),
      trace("SP", sp, { color: "#7b838b", dash: "dash", shape: "hv", width: 1.2 }),
      trace("OP", op, { color: colour("blue"), shape: "hv" }, { yaxis: "y2" }),
      ...(limits ? [limit("y", limits.pv), limit("y2", limits.op)] : []),
    ];
    const axis = { gridcolor: "#e8eaec", linecolor: "#c9ced3", zeroline: false, fixedrange: true, hoverformat: ".5~g" };
    const layout = {
      font: { family: getComputedStyle(this.plot).fontFamily, size: 12, color: colour("ink") },
      margin: { l: 56, r: 8, t: 30, b: 26 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
      hovermode: "x",
      shapes: manualSpells(this.rows, start),
      xaxis: { ...axis, type: "date", range: window, anchor: "y2", tickformat: "%H:%M:%S", hoverformat: "%H:%M:%S", tickangle: 0, nticks: 9 },
      yaxis: { ...axis, title: { text: "PV" }, domain: [0.41, 1], range: range([pv, sp], limits?.pv) },
      yaxis2: { ...axis, title: { text: "OP" }, domain: [0, 0.35], range: range([op], limits?.op) },
    };
    Plotly.react(this.plot, traces, layout, { displayModeBar: false });
  }
}
