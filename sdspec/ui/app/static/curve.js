// A prior as a plot, with the hypotheses on it.

import { h } from "./dom.js?token=__TOKEN__";

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];
const [LEFT, WIDTH, BASE, HEIGHT, BAR] = [14, 272, 84, 76, 16];

function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = [1, 2, 5, 10].find((multiple) => (high - low) / (multiple * power) < 7) * power;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(8));
}

// Regions may overlap, so besides its shade each gets a named bar under the axis.
export function curve({ title, range: [low, high], x, y, points, regions }) {
  const across = (value) => LEFT + (WIDTH * (value - low)) / (high - low);
  const top = Math.max(...y) || 1;
  const height = (value) =>
    y[Math.max(0, Math.min(y.length - 1, Math.floor((y.length * (value - low)) / (high - low))))];
  const up = (value) => BASE - (HEIGHT * height(value)) / top;
  const through = (values) => values.map((value) => `${across(value)},${up(value)}`).join(" L");
  const shades = regions.slice(0, COLOURS.length).flatMap(({ name, pieces }, i) => {
    const level = BASE + 22 + BAR * i;
    return pieces.flatMap(([from, to]) => {
      const edge = through([from, ...x.filter((value) => from < value && value < to), to]);
      return [
        h("path", { d: `M${across(from)},${BASE} L${edge} V${BASE} Z`, fill: COLOURS[i], opacity: 0.25 }),
        h("line", { x1: across(from), x2: across(to), y1: level, y2: level, stroke: COLOURS[i], "stroke-width": 3 }),
        h("text", { x: across((from + to) / 2), y: level + 11, "text-anchor": "middle" }, name),
      ];
    });
  });
  const box = `0 0 300 ${BASE + 22 + BAR * Math.min(regions.length, COLOURS.length)}`;
  const plot = h(
    "svg",
    { viewBox: box, role: "img", "aria-label": `The prior of: ${title}` },
    shades,
    h("path", { d: `M${through(x)}`, fill: "none", stroke: "#1c2330", "stroke-width": 1.3 }),
    h("line", { x1: LEFT, x2: LEFT + WIDTH, y1: BASE, y2: BASE, stroke: "#7b8494" }),
    ticks(low, high).map((value) => h("text", { x: across(value), y: BASE + 12, "text-anchor": "middle" }, `${value}`)),
    points.map((value) => h("circle", { cx: across(value), cy: up(value), r: 3, fill: "#fff", stroke: "#1c2330" })),
  );
  return h("figure", {}, h("figcaption", {}, title), plot);
}
