// The control for a single value, by the shape of its field.

import { h } from "./dom.js?token=__TOKEN__";
import { BUILDERS } from "./builders.js?token=__TOKEN__";
import { curve } from "./curve.js?token=__TOKEN__";
import { labelled, option } from "./parts.js?token=__TOKEN__";
import { adder, chips, pickOne } from "./pickers.js?token=__TOKEN__";
import { change, remove, set } from "./plan.js?token=__TOKEN__";
import { plan, state } from "./state.js?token=__TOKEN__";
import { asList, isMapping, testView, wordsFor } from "./values.js?token=__TOKEN__";

const PAUSE = 500;
const PICKED = ["column", "file", "comparison", "level"];
const CODE = ["condition", "constraint", "formula", "law", "statements"];

// An entry of a map keeps its name when it is emptied. A key of a section goes.
const store = (field, path, value) => (value === "" && field.key ? remove(path) : set(path, value));

const timers = new WeakMap();

// Takes what is typed after a pause, and at once when the field is left.
function typing(take) {
  const now = ({ target }) => {
    clearTimeout(timers.get(target));
    if (timers.delete(target)) take(target.value.trim());
  };
  const oninput = ({ target }) => {
    clearTimeout(timers.get(target));
    timers.set(
      target,
      setTimeout(() => now({ target }), PAUSE),
    );
  };
  return { oninput, onchange: now, autocomplete: "off", spellcheck: "false" };
}

export function designList(control, value, onchange) {
  const group = ([question, designs]) =>
    h(
      "optgroup",
      { label: question },
      designs.map(({ name, title }) => option(name, title)),
    );
  return h(
    "select",
    { ...control, value, onchange },
    !value && option("", "Choose…"),
    Object.entries(state.site.questions).map(group),
  );
}

function text(field, path, value, control) {
  const take = (typed) => store(field, path, typed);
  if (field.key === "kind") return designList(control, value, ({ target }) => take(target.value));
  if (PICKED.includes(field.holds)) return pickOne(control, wordsFor(field.holds, path), value, take);
  const props = {
    ...control,
    ...typing(take),
    class: CODE.includes(field.holds) && "code",
    placeholder: field.default,
  };
  if (field.holds === "statements") {
    const lines = asList(value).join("\n").trim();
    return h("textarea", { ...props, value: lines, rows: lines.split("\n").length + 1 });
  }
  const laws =
    field.holds === "law" &&
    h(
      "datalist",
      { id: `${control.id}/laws` },
      wordsFor("law", path).map((law) => option(law)),
    );
  return [h("input", { ...props, value, list: laws && laws.props.id }), laws, BUILDERS[field.holds]?.(path, value)];
}

function number(field, path, value, control) {
  const input = (placeholder) =>
    h("input", { ...control, ...typing((typed) => store(field, path, typed)), value, placeholder, class: "short" });
  const { scale } = plan.forms.vocabulary;
  if (field.holds !== "scale" || !scale) return input(field.default);
  // The slider is in logs, and keeps the middle that it was first drawn with.
  const middle = (state.drafts[`${control.id} middle`] ??= Math.round(Math.log10(scale)));
  const oninput = ({ target }) => set(path, `${+(10 ** target.value).toPrecision(2)}`);
  const slider = {
    type: "range",
    min: middle - 1.3,
    max: middle + 0.7,
    step: 0.05,
    value: `${Math.log10(scale)}`,
    oninput,
  };
  const shown = `${+scale.toPrecision(3)}`;
  const curves = (testView()?.curves ?? []).filter((prior) => prior.follows_scale);
  return [
    h(
      "div",
      { class: "row" },
      h("input", { ...slider, "aria-label": "Move the scale", "aria-valuetext": shown }),
      input(shown),
    ),
    h("div", { class: "curves" }, curves.map(curve)),
  ];
}

function flag(field, path, value, control) {
  const byDefault = field.default === "true";
  const onchange = ({ target }) => set(path, `${target.checked}`);
  return h("input", {
    ...control,
    type: "checkbox",
    checked: value ? ["true", "yes", "on", "1"].includes(value.toLowerCase()) : byDefault,
    onchange,
  });
}

function choice(field, path, value, control) {
  const options = [...new Set([...field.choices, value])].filter(Boolean).map((word) => option(word));
  const onchange = ({ target }) => store(field, path, target.value);
  return h(
    "select",
    { ...control, value, onchange },
    option("", field.default ? `not stated (${field.default})` : "—"),
    options,
  );
}

// A list is typed in [ ], as in the text.
function values(field, path, value, control) {
  const take = (typed) => store(field, path, /^\[.*\]$/.test(typed) ? typed.slice(1, -1).split(",") : typed);
  return h("input", {
    ...control,
    ...typing(take),
    class: "code",
    value: Array.isArray(value) ? `[${value.join(", ")}]` : value,
  });
}

function matrix(field, path, value, control) {
  const cells = (line) => line.trim().split(/[\s;]/.test(line.trim()) ? /,?[\s;]+/ : ",");
  const take = (typed) =>
    store(field, path, /^[-+.\d]/.test(typed) && !/\.[a-z]{3}$/i.test(typed) ? typed.split("\n").map(cells) : typed);
  const lines = asList(value).map((row) => asList(row).join("  "));
  return h("textarea", {
    ...control,
    ...typing(take),
    class: "code",
    value: lines.join("\n"),
    rows: Math.max(3, lines.length + 1),
  });
}

function range(field, path, value, control) {
  const [word] = field.choices ?? [];
  const way = isMapping(value) ? "steps" : word && value === word ? word : "list";
  const starts = { list: [], steps: { from: "", to: "", steps: "10" }, [word]: word };
  const onchange = ({ target }) => set(path, starts[target.value]);
  const ways = [
    option("list", "These values"),
    option("steps", "Even steps"),
    word && option(word, "Search for where the verdict changes"),
  ];
  const end = (key, title) => {
    const take = (typed) => set([...path, key], typed);
    return labelled(title, h("input", { ...typing(take), class: "short", value: value[key] ?? "" }));
  };
  const add = (added) => change([{ op: "append", path, value: added }]);
  return [
    h("select", { ...control, value: way, onchange }, ways),
    way === "steps" && h("div", { class: "row" }, end("from", "From"), end("to", "To"), end("steps", "How many")),
    way === "list" &&
      h(
        "div",
        { class: "picked" },
        chips(path, asList(value || [])),
        adder({ id: `${control.id}/add`, "aria-label": `A value for ${field.title ?? path.at(-1)}` }, [], add),
      ),
  ];
}

export const CONTROLS = { text, number, flag, choice, values, matrix, range };
