// Step 3: the forms, beside what the plan says.

import { $, h } from "./dom.js?token=__TOKEN__";
import { designList } from "./controls.js?token=__TOKEN__";
import { curve } from "./curve.js?token=__TOKEN__";
import { fieldViews } from "./fields.js?token=__TOKEN__";
import { mistake } from "./messages.js?token=__TOKEN__";
import { button, form, labelled, note, option, problem, table } from "./parts.js?token=__TOKEN__";
import { palette } from "./pickers.js?token=__TOKEN__";
import { addTest, change, showTest, undo } from "./plan.js?token=__TOKEN__";
import { attempt, plan, redraw, setDraft, state } from "./state.js?token=__TOKEN__";
import { fieldAt, valueAt } from "./values.js?token=__TOKEN__";

function takesColumns([field, path]) {
  const value = valueAt(path);
  if (field.is_optional_part && value === undefined) return false;
  const parts = field.item
    ? Object.keys(value ?? {}).map((key) => [field.item, [...path, key]])
    : field.fields.map((child) => [child, [...path, child.key]]);
  return field.holds === "column" || field.holds === "cells" || parts.some(takesColumns);
}

function pageButton({ title, paths }) {
  const onclick = () => {
    state.page = title;
    redraw();
    $("form").scrollTop = 0;
  };
  const place = plan.problem?.place;
  const hasFault = place?.page === title && place.test === plan.forms.test;
  const isUsed = paths.some((path) => valueAt(path) !== undefined);
  const mark =
    (hasFault || isUsed) &&
    h(
      "span",
      { class: hasFault ? "mark fault" : "mark", role: "img", "aria-label": hasFault ? "needs attention" : "in use" },
      hasFault && "!",
    );
  return button([title, mark], onclick, { "aria-current": title === state.page && "page", "data-page": title });
}

function testChooser({ tests, test }) {
  const onchange = ({ target }) => attempt("edit", () => showTest(target.value || null));
  const list = h(
    "select",
    { id: "test", value: test ?? "", onchange },
    option("", "All tests"),
    tests.map((name) => option(name)),
  );
  return tests.length > 0 && h("div", { class: "tests", key: "chooser" }, labelled("Settings of", list));
}

function testButtons({ tests, test }) {
  const removeIt = () => change([{ op: "remove", path: ["tests", test] }], null);
  const toggle = () => {
    setDraft("adding", !state.drafts.adding);
    $("test-name")?.focus();
  };
  return h(
    "div",
    { class: "tests" },
    button("Add a test", toggle, { "aria-expanded": `${Boolean(state.drafts.adding)}` }),
    test && tests.length > 1 && button("Remove this test", removeIt, { class: "quiet" }),
  );
}

function newTest() {
  const submit = () => attempt("edit", () => addTest($("test-name").value.trim(), $("test-design").value));
  return form(
    { class: "card", key: "new test" },
    submit,
    note("It reads the same table, under the same exclusions.", "hint"),
    h(
      "div",
      { class: "row" },
      labelled("Name of the new test", h("input", { id: "test-name", required: true })),
      labelled("Its design", designList({ id: "test-design", required: true }, "")),
      h("button", { class: "main" }, "Add it"),
    ),
  );
}

export function pageList() {
  const { forms } = plan;
  return (
    forms && [
      testChooser(forms),
      h("nav", { "aria-label": "Parts of the plan" }, forms.pages.map(pageButton)),
      testButtons(forms),
    ]
  );
}

export function formPage() {
  const page = plan.forms?.pages.find(({ title }) => title === state.page);
  if (!page)
    return [h("h2", { tabindex: -1 }, "The plan"), plan.problem && note("The forms appear once the text can be read.")];
  const { test, tests, isStale } = plan.forms;
  const placed = page.paths.map((path) => [fieldAt(path), path]);
  const scope = tests.length > 0 && h("span", { class: "hint" }, test ? ` of the test ${test}` : " for all tests");
  return [
    h(
      "div",
      { class: "bar" },
      h("h2", { tabindex: -1 }, page.title, scope),
      button("Undo", undo, { disabled: !plan.undone.length, class: "quiet" }),
    ),
    problem(state.notices.edit),
    state.drafts.adding && newTest(),
    isStale && note("The forms wait until the text can be read again.", "warning"),
    h(
      "div",
      { key: `${test} ${page.title}`, inert: Boolean(isStale) },
      placed.some(takesColumns) && palette(),
      fieldViews(placed),
    ),
  ];
}

function testSays(test) {
  const part = (title, cells, ...more) =>
    cells?.rows.length > 0 && [h("h3", {}, title), more, table(cells, `${title} ${test.heading ?? ""}`)];
  return h(
    "div",
    { key: test.name },
    test.heading && h("h3", { class: "test" }, test.heading),
    test.data.map((line) => note(line)),
    test.warnings.map((text) => note(text, "warning")),
    part("Hypotheses", test.hypotheses),
    note(`Compared: ${test.comparisons.join("; ")}.`),
    part("Exclusions", test.removals),
    part("Priors", test.priors, h("div", { class: "curves" }, test.curves.map(curve))),
  );
}

export function liveView() {
  const { view } = plan;
  const isShown = (test) => test.name === plan.forms?.test;
  return [
    h("h2", {}, "What it says"),
    mistake(),
    view &&
      !plan.problem && [
        view.deviations && [h("h3", {}, "Deviations from the lock"), table(view.deviations, "Deviations")],
        view.tests.toSorted((first, second) => Number(isShown(second)) - Number(isShown(first))).map(testSays),
        view.open_points.map((point) => note(point, "warning")),
      ],
  ];
}
