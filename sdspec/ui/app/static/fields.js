// A field of any shape: its title, its control or its parts, what it comes to in words, and any message about it.

import { $, h } from "./dom.js?token=__TOKEN__";
import { CONTROLS } from "./controls.js?token=__TOKEN__";
import { offerButtons } from "./messages.js?token=__TOKEN__";
import { button, form, problem, withCode } from "./parts.js?token=__TOKEN__";
import { adder, chips, dropTarget, earlierButton, removeButton } from "./pickers.js?token=__TOKEN__";
import { change, remove, set } from "./plan.js?token=__TOKEN__";
import { plan } from "./state.js?token=__TOKEN__";
import { asList, idOf, isMapping, samePath, testView, valueAt, wordsFor } from "./values.js?token=__TOKEN__";

const NAMES_OF_ENTRIES = {
  exclude: "rule",
  hypotheses: "hypothesis",
  scales: "scale",
  join: "table",
  constants: "constant",
  estimates: "estimate",
};
const ORDERED = ["exclude", "hypotheses", "join"];
const emptyOf = (field) => ({ section: {}, map: {}, list: [], range: [] })[field.shape] ?? "";

function fits({ shape, holds }, value) {
  if (value === undefined || shape === "range") return true;
  if (shape === "section" || shape === "map") return isMapping(value);
  if (shape === "list") return Array.isArray(value);
  return (
    typeof value === "string" ||
    (Array.isArray(value) && (shape === "values" || shape === "matrix" || holds === "statements"))
  );
}

const problemPath = () => (plan.problem?.place?.test === plan.forms.test ? plan.problem.place.path : null);
const leadsToProblem = (path) => Boolean(problemPath()) && samePath(path, problemPath().slice(0, path.length));

// A list of words, or a table of cells, has no fields inside it that could show the message.
function isAtFault(path, { hasParts }) {
  return leadsToProblem(path) && (!hasParts || problemPath().length === path.length);
}

function echo(path) {
  const view = testView();
  const ofView = (view?.echoes ?? []).filter(([at]) => samePath(at, path));
  const inTest = view?.name !== plan.forms.test ? `In the test ${view?.name}: ` : "";
  const words = [
    ...plan.forms.echoes.filter(([at]) => samePath(at, path)).map(([, text]) => text),
    ...ofView.map(([, text]) => inTest + text),
  ];
  return words.length > 0 && h("p", { class: "echo", role: "status" }, words.join(" "));
}

const shown = (value) => {
  if (isMapping(value))
    return `{${Object.entries(value)
      .map(([key, item]) => `${key}: ${shown(item)}`)
      .join(", ")}}`;
  return Array.isArray(value) ? `[${value.map(shown).join(", ")}]` : value;
};

function sharedNote(path) {
  const shared = valueAt(path, plan.forms.shared);
  return shared !== undefined && h("p", { class: "hint" }, "Set for all tests: ", h("code", {}, shown(shared)));
}

function declining(path, value) {
  const onchange = ({ target }) => (target.checked ? set(path, "none") : remove(path));
  const box = h("input", { type: "checkbox", checked: value === "none", onchange });
  return (
    plan.forms.declinable.some((at) => samePath(at, path)) &&
    h("label", { class: "inline", key: "declining" }, box, "Do without it")
  );
}

// `name` stands for the title of an entry of a map, which has none.
export function fieldView(field, path, name = "") {
  const value = valueAt(path);
  const id = idOf(path);
  const title = field.title ?? name;
  const isDeclined = value === "none" && Boolean(declining(path, value));
  const isUsable = !isDeclined && fits(field, value);
  const isSingle = isUsable && field.shape in CONTROLS;
  const hasParts =
    isUsable &&
    value !== undefined &&
    field.holds !== "cells" &&
    (field.shape === "section" || field.shape === "map" || field.item?.shape === "section");
  const hasFault = isAtFault(path, { hasParts });
  const control = {
    id: `${id}/control`,
    "aria-label": field.title ? undefined : name,
    "aria-describedby": field.hint && `${id}/hint`,
    "aria-invalid": hasFault && "true",
  };
  const body = isUsable ? bodyOf(field, path, value, control, title) : !isDeclined && misfit(path, value);
  const caption =
    field.title &&
    h(isSingle ? "label" : "div", { class: "title", id: `${id}/title`, for: isSingle && control.id }, title);
  const hint = field.hint && h("p", { class: "hint", id: `${id}/hint` }, withCode(field.hint));
  const grouping = isSingle ? {} : { role: "group", "aria-label": title };
  return h(
    "div",
    { id, class: `field ${field.shape}`, tabindex: -1, ...grouping, ...dropping(field, path) },
    field.shape === "flag" ? h("div", { class: "inline" }, body, caption) : caption,
    hint,
    field.title && sharedNote(path),
    field.shape !== "flag" && body,
    declining(path, value),
    echo(path),
    hasFault && problem(plan.problem, offerButtons(plan.problem.offers)),
  );
}

const misfit = (path, value) =>
  h(
    "p",
    { class: "row" },
    "The text has ",
    h("code", {}, shown(value)),
    button("Remove it", () => remove(path)),
  );

function dropping(field, path) {
  if (field.holds !== "column" && field.holds !== "cells") return {};
  return dropTarget((column) => (field.shape === "text" ? set(path, column) : addNames(field, path, [column])));
}

function addNames(field, path, names) {
  if (!names.length) return;
  if (field.shape === "list") change([{ op: "append", path, value: names }]);
  else change(names.map((name) => ({ op: "add", path: [...path, name], value: emptyOf(field.item) })));
}

function bodyOf(field, path, value, control, title) {
  if (field.shape in CONTROLS) return CONTROLS[field.shape](field, path, value ?? "", control);
  if (field.shape === "section") return section(field, path, value, title);
  if (field.item.shape === "section" && field.shape === "list") return sections(field, path, value ?? [], title);
  const taken = field.shape === "list" ? asList(value) : Object.keys(value ?? {});
  const words = wordsFor(field.holds, path).filter((word) => !taken.includes(word));
  const noun = NAMES_OF_ENTRIES[field.key];
  const label = noun ? `Name of a new ${noun}` : `Add to ${title}`;
  const add = adder(
    { id: control.id, "aria-label": label },
    words,
    (names) => addNames(field, path, names),
    noun && label,
  );
  if (field.shape === "list") return h("div", { class: "picked" }, chips(path, taken), add);
  return [
    field.holds === "cells" ? cells(path, value ?? {}) : taken.map((name, i) => entry(field, path, name, i)),
    add,
  ];
}

// Rare fields are folded away, unless they are set or at fault.
export function fieldViews(placed) {
  const isFolded = ([field, path]) => field.is_rare && valueAt(path) === undefined && !leadsToProblem(path);
  const [rare, usual] = [true, false].map((wanted) => placed.filter(([field]) => Boolean(field.is_rare) === wanted));
  const views = (pairs) => pairs.map(([field, path]) => fieldView(field, path));
  const opened = rare.every(isFolded) ? {} : { open: true };
  return [
    views(usual),
    rare.length > 0 &&
      h("details", { key: idOf(rare[0][1]), ...opened }, h("summary", {}, "More options"), views(rare)),
  ];
}

function section(field, path, value, title) {
  const focusing = (action) => () => {
    $(idOf(path)).focus();
    action();
  };
  if (field.is_optional_part && value === undefined)
    return button(
      "Add",
      focusing(() => set(path, {})),
      { "aria-label": `Add: ${title}` },
    );
  // A table of cells makes sense only after the factors that head it.
  const fields = field.fields.toSorted(
    (first, second) => Number(first.holds === "cells") - Number(second.holds === "cells"),
  );
  const strays = Object.keys(value ?? {}).filter((key) => !fields.some((child) => child.key === key));
  const parts = [
    fieldViews(fields.map((child) => [child, [...path, child.key]])),
    strays.map((key) => misfit([...path, key], { [key]: value[key] })),
    field.is_optional_part &&
      button(
        "Remove",
        focusing(() => remove(path)),
        { class: "quiet", "aria-label": `Remove: ${title}` },
      ),
  ];
  return field.title ? h("div", { class: "parts" }, parts) : parts;
}

function sections(field, path, items, title) {
  const one = (_, i) =>
    h(
      "div",
      { class: "entry large" },
      h("strong", {}, `Number ${i + 1}`),
      fieldView(field.item, [...path, i], `${title} ${i + 1}`),
      removeButton([...path, i], `${title} ${i + 1}`),
    );
  return [
    items.map(one),
    button("Add", () => change([{ op: "append", path, value: [{}] }]), { "aria-label": `Add: ${title}` }),
  ];
}

function entry(field, path, name, position) {
  const at = [...path, name];
  const rename = ({ target }) => change([{ op: "rename", path: at, value: target.value }]);
  const heading = field.holds
    ? h("strong", {}, name)
    : form({}, () => {}, h("input", { class: "name", value: name, onchange: rename, "aria-label": `Name of ${name}` }));
  const tools = h(
    "div",
    { class: "tools" },
    position > 0 && ORDERED.includes(field.key) && earlierButton(at, name, "↑"),
    removeButton(at, name),
  );
  const isLarge = ["section", "map", "list", "range"].includes(field.item.shape) || field.item.holds === "condition";
  return h(
    "div",
    { class: isLarge ? "entry large" : "entry", key: name },
    heading,
    fieldView(field.item, at, name),
    tools,
  );
}

function cells(path, columns) {
  const factors = asList(valueAt([...path.slice(0, -1), "by"]));
  const heads = factors.length ? factors : ["Level"];
  const row = ([column, levels]) => {
    const cell = (factor, i) => {
      const onchange = ({ target }) => set([...path, column, i], target.value);
      return h(
        "td",
        {},
        h("input", { value: asList(levels)[i] ?? "", onchange, "aria-label": `${factor} of ${column}` }),
      );
    };
    return h(
      "tr",
      { key: column, class: "entry" },
      h("th", { scope: "row" }, column),
      heads.map(cell),
      h("td", {}, removeButton([...path, column], column)),
    );
  };
  const head = h(
    "tr",
    {},
    ["Column", ...heads].map((name) => h("th", {}, name)),
    h("td"),
  );
  return (
    Object.keys(columns).length > 0 &&
    h("table", { class: "cells" }, h("thead", {}, head), h("tbody", {}, Object.entries(columns).map(row)))
  );
}
