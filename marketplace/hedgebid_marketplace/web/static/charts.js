import { h, svg } from "./dom.js";
import { seconds } from "./format.js";

export const COLOURS = 8;

// Round numbers from 0 to `top`, at most `most` steps apart.
export function ticks(top, most) {
  if (!(top > 0)) return [0];
  const power = 10 ** Math.floor(Math.log10(top / most));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => top / size <= most);
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, index) => index * step);
}

// A row is [label, value, tone]. `full` is the value that fills a bar.
export function bars(title, rows, format, full) {
  const top = full ?? Math.max(...rows.map(([, value]) => value ?? 0));
  const width = (value) => `${top > 0 ? Math.max(0, (100 * value) / top).toFixed(1) : 0}%`;
  return h(
    "div.bars",
    h("h3", title),
    rows.map(([label, value, colour]) => [
      h("span.name.dim", label),
      h("div.track", h(`i.${colour}`, { style: { width: width(value) } })),
      h("span.num", format(value)),
    ]),
  );
}

// Step curves of the chance that a hire has no result yet.
export function survival(curves) {
  const [width, height, left, right, top, bottom] = [400, 196, 38, 22, 14, 22];
  // A rare straggler would leave no room for the part that tells providers apart.
  const nearlyDone = ({ times, survival: chances }) =>
    times[chances.findIndex((chance) => chance <= chances.at(-1) + 0.02)] || times.at(-1);
  const span = 1.1 * Math.max(...curves.map(nearlyDone)) || 1;
  const x = (time) => (left + ((width - left - right) * Math.min(time, span)) / span).toFixed(1);
  const y = (chance) => (top + (height - top - bottom) * (1 - chance)).toFixed(1);
  const steps = (curve) =>
    curve.times.map((at, i) => (at > span ? `H${x(at)}` : `H${x(at)}V${y(curve.survival[i])}`));
  return svg(
    "svg",
    { class: "survival", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Survival curves" },
    [0, 0.25, 0.5, 0.75, 1].map((chance) => [
      svg("path", { class: "rule", d: `M${left} ${y(chance)}H${width - right}` }),
      svg("text", { x: left - 6, y: +y(chance) + 4, "text-anchor": "end" }, `${100 * chance}%`),
    ]),
    ticks(span, 5).map((at) =>
      svg("text", { x: x(at), y: height - 5, "text-anchor": "middle" }, at ? seconds(at) : "0"),
    ),
    curves.map((curve) =>
      svg(
        "path",
        { class: `curve c${curve.colour}`, d: `M${x(0)} ${y(1)}${steps(curve).join("")}` },
        svg("title", {}, curve.name),
      ),
    ),
  );
}
