// Small pieces that every step uses.

import { h } from "./dom.js?token=__TOKEN__";

export const withCode = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? h("code", {}, part) : part));
export const note = (text, kind = "") => h("p", { class: kind }, withCode(text));
export const button = (label, onclick, props = {}) => h("button", { type: "button", onclick, ...props }, label);
export const iconButton = (sign, label, onclick) =>
  button(sign, onclick, { class: "icon", "aria-label": label, title: label });
export const option = (value, text = value) => h("option", { value, key: value }, text);
export const labelled = (text, control) => h("label", { class: "stacked" }, h("span", {}, text), control);
export const terminal = (command) =>
  command && h("p", { class: "command" }, "The same in a terminal: ", h("code", {}, command));
export const heading = (text, lead) => [h("h2", { tabindex: -1 }, text), lead && note(lead, "lead")];
export const card = (title, ...children) => h("section", { class: "card", key: title }, h("h3", {}, title), children);

// A form, so that Enter works in each of its fields.
export function form(props, submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return h("form", { ...props, onsubmit }, children);
}

export function sentence(cause) {
  const started = cause.startsWith("sdspec") ? cause : cause[0].toUpperCase() + cause.slice(1);
  return started.replace(/(?<![.?:])$/, ".");
}

export function problem(error, ...actions) {
  if (!error) return null;
  const cause = typeof error.cause === "string" ? error.cause : "something went wrong in this page";
  const row = actions.flat().some(Boolean) && h("div", { class: "row" }, actions);
  return h("div", { class: "problem", role: "alert" }, note(sentence(cause)), error.mend && note(error.mend), row);
}

export function table({ header, rows, numeric }, label) {
  const line = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell, i) => h(tag, { class: numeric.includes(i) && "number" }, cell)),
    );
  const whole = h(
    "table",
    {},
    h("thead", {}, line("th", header)),
    h(
      "tbody",
      {},
      rows.map((row) => line("td", row)),
    ),
  );
  return h("div", { class: "scrolls", tabindex: 0, role: "group", "aria-label": label }, whole);
}
