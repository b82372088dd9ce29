import { html, svg } from "./dom.js";
import { age } from "./format.js";

const LONGEST_SPAN = 300;
const SHORTEST_SPAN = 10;

/**
 * @typedef {object} Figure
 * @property {string} title
 * @property {import("./format.js").Format} format
 * @property {Object<string, (interval: import("./metrics.js").Interval) => number>} series
 * @property {number} [top] Of the scale, which otherwise fits the values.
 * @property {number} [floor] Lower values are drawn at this. 0 if not given.
 */

/** A card with a line for each series over the last minutes, and the latest values as text. */
export class Chart {
  /** @param {Figure} figure */
  constructor(figure) {
    this.figure = figure;
    this.points = [];
    this.lines = Object.keys(figure.series).map((name, index) => ({
      name,
      path: svg("path", { class: `series-${index}` }),
      latest: html("b", {}, figure.format(NaN)),
    }));
    this.scale = html("span");
    this.span = html("span");
    this.element = html("section", { class: "card" },
      html("h2", {}, figure.title),
      html("ul", { class: "legend" }, ...this.lines.map(({ name, latest }, index) =>
        html("li", { class: `series-${index}` }, `${name} `, latest))),
      html("p", { class: "axis note" }, this.scale, this.span),
      svg("svg", { class: "plot", viewBox: "0 0 1 1", preserveAspectRatio: "none",
                   "aria-hidden": true }, ...this.lines.map(({ path }) => path)));
  }

  /** @param {import("./metrics.js").Interval} interval */
  add(interval) {
    const { series, format, floor = 0 } = this.figure;
    const now = interval.now.time;
    const values = Object.values(series).map((measure) => measure(interval));
    this.points = this.points.filter(({ time }) => now - time <= LONGEST_SPAN);
    this.points.push({ time: now, values: values.map((value) => Math.max(value, floor)) });

    const known = this.points.flatMap((point) => point.values).filter(Number.isFinite);
    const bottom = Math.min(0, ...known);
    const top = this.figure.top ?? (Math.max(0, ...known) || 1);
    const span = Math.max(SHORTEST_SPAN, now - this.points[0].time);
    this.scale.textContent = `${bottom ? format(bottom) : 0} to ${format(top)}`;
    this.span.textContent = `last ${age(Math.round(span))}`;
    this.lines.forEach(({ path, latest }, index) => {
      latest.textContent = format(values[index]);
      path.setAttribute("d", outline(this.points.map((point) =>
        [1 - (now - point.time) / span, (top - point.values[index]) / (top - bottom)])));
    });
  }
}

/**
 * SVG path data that breaks where a value is unknown. A lone value shows as a short dash.
 * @type {(points: [number, number][]) => string}
 */
function outline(points) {
  return points.map(([x, y], index) => {
    if (!Number.isFinite(y)) return "";
    return Number.isFinite(points[index - 1]?.[1]) ? `L${x} ${y}` : `M${x - 0.005} ${y}H${x}`;
  }).join("");
}
