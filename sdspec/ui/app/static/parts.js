// Talking to the server, and building elements. Users' text only ever becomes text nodes.

export const TOKEN = "__TOKEN__";
// Both are typed as fields, which most of what the page reads are.
export const $ = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
/** @type {(selector: string, within?: ParentNode) => HTMLInputElement[]} */
export const all = (selector, within = document) =>
  /** @type {HTMLInputElement[]} */ ([...within.querySelectorAll(selector)]);

export async function send(path, body) {
  let reply;
  try {
    reply = await fetch(`${path}${path.includes("?") ? "&" : "?"}token=${TOKEN}`, { method: "POST", body });
  } catch {
    throw { cause: "sdspec does not answer", mend: "Is its window still open? Your text stays in this page." };
  }
  const answer = await reply.json().catch(() => ({ cause: "sdspec was restarted", mend: "Open the address that it printed." }));
  if (!reply.ok) throw { ...answer, status: reply.status };
  return answer;
}

export const ask = (action, given = {}) => send(`/do/${action}`, JSON.stringify(given));

// Gives a function whose steps each wait for the one before.
/** @type {() => <T>(step: () => Promise<T>) => Promise<T>} */
export function takingTurns() {
  /** @type {Promise<unknown>} */
  let last = Promise.resolve();
  return (step) => {
    const turn = last.then(step, step);
    last = turn;
    return turn;
  };
}

export function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "line", "text", "circle"].includes(tag);
  const made = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

const withCode = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? element("code", {}, part) : part));
export const note = (text, kind = "") => element("p", { class: kind }, withCode(text));
export const option = (value, text = value) => element("option", { value }, text);
export const fill = (id, ...children) => $(id).replaceChildren(...children.flat().filter(Boolean));

export function problem({ cause = "something went wrong in this page", mend }) {
  const sentence = cause.startsWith("sdspec") ? cause : cause[0].toUpperCase() + cause.slice(1);
  return element("div", { class: "problem" }, note(sentence.replace(/(?<![.?:])$/, ".")), mend && note(mend));
}

export function table({ header, rows, numeric }) {
  const line = (tag, cells) =>
    element("tr", {}, cells.map((cell, i) => element(tag, numeric.includes(i) ? { class: "number" } : {}, cell)));
  const body = element("tbody", {}, rows.map((row) => line("td", row)));
  return element("div", { class: "scrolls" }, element("table", {}, element("thead", {}, line("th", header)), body));
}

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
  const height = (value) => y[Math.max(0, Math.min(y.length - 1, Math.floor((y.length * (value - low)) / (high - low))))];
  const up = (value) => BASE - (HEIGHT * height(value)) / top;
  const through = (values) => values.map((value) => `${across(value)},${up(value)}`).join(" L");
  const shades = regions.slice(0, COLOURS.length).flatMap(({ name, pieces }, i) => {
    const level = BASE + 22 + BAR * i;
    return pieces.flatMap(([from, to]) => {
      const edge = through([from, ...x.filter((value) => from < value && value < to), to]);
      return [
        element("path", { d: `M${across(from)},${BASE} L${edge} V${BASE} Z`, fill: COLOURS[i], opacity: 0.25 }),
        element("line", { x1: across(from), x2: across(to), y1: level, y2: level, stroke: COLOURS[i], "stroke-width": 3 }),
        element("text", { x: across((from + to) / 2), y: level + 11, "text-anchor": "middle" }, name),
      ];
    });
  });
  const box = `0 0 300 ${BASE + 22 + BAR * Math.min(regions.length, COLOURS.length)}`;
  const plot = element(
    "svg",
    { viewBox: box, role: "img", "aria-label": `The prior of: ${title}` },
    shades,
    element("path", { d: `M${through(x)}`, fill: "none", stroke: "#1c2330", "stroke-width": 1.3 }),
    element("line", { x1: LEFT, x2: LEFT + WIDTH, y1: BASE, y2: BASE, stroke: "#7b8494" }),
    ticks(low, high).map((value) => element("text", { x: across(value), y: BASE + 12, "text-anchor": "middle" }, `${value}`)),
    points.map((value) => element("circle", { cx: across(value), cy: up(value), r: 3, fill: "#fff", stroke: "#1c2330" })),
  );
  return element("figure", {}, element("figcaption", {}, title), plot);
}
