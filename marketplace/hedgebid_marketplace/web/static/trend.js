// One chart over time, drawn by uPlot. Its legend reads out the period under the pointer or the
// arrow keys, and a click or Enter leads to that period's tasks.

import { h, patch } from "./dom.js";
import { period } from "./format.js";

const HEIGHT = 170;
const WHOLE_STEPS = Array.from({ length: 10 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();
const style = (node, name) => getComputedStyle(node).getPropertyValue(name).trim();

export class Trend {
  #plot;
  #data;
  #values = [];
  #at = null;

  // A series is [label, colour, its values in the overview's data].
  constructor(title, format, series, open, { stacked = false, whole = false } = {}) {
    Object.assign(this, { format, series, open, stacked, whole });
    this.legend = h("p.readout");
    this.canvas = h("div.trend", {
      tabindex: 0,
      role: "slider",
      "aria-label": title,
      "aria-valuemin": 0,
      onkeydown: (event) => this.#press(event),
      onfocus: () => this.#at === null && this.#data && this.#point(this.#data.starts.length - 1),
      onblur: () => this.#point(null),
    });
    this.node = h("section.card", h("h2", title), this.canvas, this.legend);
    this.watcher = new ResizeObserver(() => this.#plot?.setSize(this.#size()));
    this.watcher.observe(this.canvas);
  }

  draw(data) {
    this.#data = data;
    this.#values = this.series.map(([, , of]) => of(data));
    let below = data.starts.map(() => 0);
    const heights = this.#values.map((values) =>
      this.stacked ? (below = values.map((value, at) => value + below[at])) : values,
    );
    // The highest of a stack is drawn first, and the lower ones over it.
    const columns = [data.starts.map((start) => start + data.width / 2), ...heights.reverse()];
    this.canvas.setAttribute("aria-valuemax", data.starts.length - 1);
    if (this.#plot) this.#plot.setData(columns);
    else this.#create(columns);
    this.#readOut();
  }

  destroy() {
    this.watcher.disconnect();
    this.#plot?.destroy();
  }

  #size() {
    return { width: this.canvas.clientWidth, height: HEIGHT };
  }

  #create(columns) {
    const colour = (name) => () => style(this.node, name);
    const line = { stroke: colour("--line"), width: 1 };
    const axis = { stroke: colour("--dim"), font: "11px system-ui, sans-serif", ticks: { show: false } };
    const series = this.series.map(([label, number]) => {
      const tone = colour(`--c${number}`);
      if (!this.stacked) return { label, stroke: tone, width: 2, points: { show: true, size: 4, fill: tone, filter: alone } };
      return { label, fill: tone, width: 0, paths: uPlot.paths.bars({ size: [0.8] }), points: { show: false } };
    });
    const half = this.#data.width / 2;
    const options = {
      ...this.#size(),
      padding: [8, 12, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, ...(this.stacked && { points: { show: false } }) },
      scales: {
        x: { range: (_, first, last) => [first - half, last + half] },
        y: { range: (_, __, top) => [0, top > 0 ? 1.08 * top : 1] },
      },
      axes: [
        { ...axis, size: 26, space: 64, grid: { show: false }, values: (_, times) => times.map((at) => this.#tick(at)) },
        { ...axis, size: 54, grid: line, values: (_, all) => all.map((y) => (y ? this.format(y) : "0")), ...(this.whole && { incrs: WHOLE_STEPS }) },
      ],
      series: [{}, ...series.reverse()],
      hooks: { setCursor: [(plot) => this.#readOut(plot.cursor.idx)] },
    };
    this.#plot = new uPlot(options, columns, this.canvas);
    this.#plot.over.onclick = ({ offsetX }) => this.#openAt(this.#plot.posToIdx(offsetX));
  }

  #tick(at) {
    const date = new Date(at * 1000);
    const midnight = !date.getHours() && !date.getMinutes();
    if (midnight) return date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
    return date.toLocaleTimeString("en-GB", { timeStyle: "short" });
  }

  #press(event) {
    if (!this.#data || event.altKey || event.metaKey) return;
    const last = this.#data.starts.length - 1;
    const at = this.#at ?? last;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (event.key === "Enter") this.#openAt(at);
    else if (to === undefined) return;
    else this.#point(Math.max(0, Math.min(last, to)));
    event.preventDefault();
  }

  #point(at) {
    const left = at === null ? -10 : this.#plot?.valToPos(this.#plot.data[0][at], "x");
    this.#plot?.setCursor({ left, top: at === null ? -10 : 10 });
  }

  #openAt(at) {
    const start = this.#data.starts[at];
    this.open(start, start + this.#data.width);
  }

  #readOut(at = this.#at) {
    this.#at = at;
    const { starts, width } = this.#data;
    const entries = this.series
      .map(([label, colour], index) => ({ label, colour, values: this.#values[index] }))
      .filter(({ values }, index) => !this.stacked || !index || values.some(Boolean))
      .map(({ label, colour, values }) => ({
        colour,
        text: at === null ? label : `${label} ${values[at] == null ? "–" : this.format(values[at])}`,
      }));
    const when = at === null ? "" : period(starts[at], starts[at] + width);
    const keys = entries.map(({ colour, text }) => h("span", h(`i.swatch.c${colour}`), text));
    patch(this.legend, [...keys, h("b", when)]);
    this.canvas.setAttribute("aria-valuenow", at ?? starts.length - 1);
    this.canvas.setAttribute("aria-valuetext", [when, ...entries.map(({ text }) => text)].join(", "));
  }
}

// A value with a gap on both sides has no line, so it gets a dot.
function alone(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((at) => values[at] != null && values[at - 1] == null && values[at + 1] == null);
}
