// Choosing names: from a list, by typing one, or by dragging a column.

import { $, h } from "./dom.js?token=__TOKEN__";
import { button, form, iconButton, option } from "./parts.js?token=__TOKEN__";
import { change, remove } from "./plan.js?token=__TOKEN__";
import { setDraft, state } from "./state.js?token=__TOKEN__";
import { idOf, wordsFor } from "./values.js?token=__TOKEN__";

const OTHER = "\u0000";
const COLUMN = "application/x-sdspec-column";
// On a closed list, each arrow key counts as a choice. So with the keyboard, a choice waits for Enter.
let usesKeys = false;
addEventListener("keydown", () => (usesKeys = true), true);
addEventListener("pointerdown", () => (usesKeys = false), true);

export function palette() {
  const chip = (name) =>
    h(
      "li",
      { key: name, class: "chip", draggable: "true", ondragstart: (event) => event.dataTransfer.setData(COLUMN, name) },
      name,
    );
  const columns = wordsFor("column", []);
  return (
    columns.length > 0 &&
    h(
      "div",
      { class: "palette", key: "palette" },
      h("p", { class: "hint" }, "Drag a column onto a field, or pick it from the field’s list."),
      h("ul", { class: "chips", tabindex: 0, "aria-label": "The columns" }, columns.map(chip)),
    )
  );
}

// The attributes of an element on which a column can be dropped.
export function dropTarget(take) {
  const isColumn = (event) => event.dataTransfer.types.includes(COLUMN);
  return {
    ondragover: (event) => {
      if (!isColumn(event)) return;
      event.preventDefault();
      event.currentTarget.dataset.over = "";
    },
    ondragleave: (event) => delete event.currentTarget.dataset.over,
    ondrop: (event) => {
      delete event.currentTarget.dataset.over;
      if (!isColumn(event)) return;
      event.stopPropagation();
      take(event.dataTransfer.getData(COLUMN));
    },
  };
}

function switchToTyping(id) {
  setDraft(`${id} typed`, true);
  $(id).focus();
}

// One name. `control` has the id and the labels, and `take` gets the name, or "" for none.
export function pickOne(control, words, value, take, empty = "—") {
  if (!words.length || state.drafts[`${control.id} typed`]) {
    const onchange = ({ target }) => {
      take(target.value.trim());
      delete state.drafts[`${control.id} typed`];
    };
    return h("input", { ...control, value, onchange, placeholder: "Type a name", autocomplete: "off" });
  }
  const onchange = ({ target }) => (target.value === OTHER ? switchToTyping(control.id) : take(target.value));
  const names = [...new Set([...words, value])].filter(Boolean);
  return h(
    "select",
    { ...control, value, onchange },
    option("", empty),
    names.map((name) => option(name)),
    option(OTHER, "Another name…"),
  );
}

// Adds a name, or several that are pasted one to a line.
export function adder(control, words, add, placeholder = "Type one, and press Enter") {
  const submit = (names) => {
    $(control.id).value = "";
    add(names.map((name) => name.trim()).filter(Boolean));
  };
  const submitted = () => submit([$(control.id).value]);
  const addButton = h("button", { "aria-label": `${control["aria-label"]}: add` }, "Add");
  if (!words.length || state.drafts[`${control.id} typed`]) {
    const onpaste = (event) => {
      const lines = event.clipboardData
        .getData("text")
        .trim()
        .split(/[\t\n]/);
      if (lines.length < 2) return;
      event.preventDefault();
      submit(lines);
    };
    const back = words.length > 0 && button("List", () => setDraft(`${control.id} typed`, false));
    return form(
      { class: "adder" },
      submitted,
      h("input", { ...control, placeholder, onpaste, autocomplete: "off" }),
      addButton,
      back,
    );
  }
  const choose = () => ($(control.id).value === OTHER ? switchToTyping(control.id) : submitted());
  const onkeydown = (event) => {
    if (event.key !== "Enter" || !event.target.value) return;
    event.preventDefault();
    choose();
  };
  const onchange = () => usesKeys || choose();
  const list = h(
    "select",
    { ...control, onchange, onkeydown },
    option("", "Add…"),
    words.map((word) => option(word)),
    option(OTHER, "Another name…"),
  );
  return form({ class: "adder" }, choose, list, addButton);
}

// The field takes the focus, since the button that was pressed may be gone after the change.
const entryButton = (sign, label, act) =>
  iconButton(sign, label, (event) => {
    event.target.closest(".entry, .chips").closest(".field").focus();
    act();
  });

export const removeButton = (path, name) => entryButton("×", `Remove ${name}`, () => remove(path));
export const earlierButton = (path, name, sign) =>
  entryButton(sign, `Move ${name} earlier`, () => change([{ op: "move", path, value: -1 }]));

export function chips(path, names) {
  const chip = (name, i) =>
    h(
      "li",
      { class: "chip", key: `${idOf(path)} ${name}` },
      i > 0 && earlierButton([...path, i], name, "‹"),
      h("span", {}, name),
      removeButton([...path, i], name),
    );
  return (
    names.length > 0 &&
    h(
      "ul",
      { class: "chips" },
      names.map((name, i) => chip(typeof name === "string" ? name : JSON.stringify(name), i)),
    )
  );
}
