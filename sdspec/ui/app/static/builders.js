// Lists from which a condition, a hypothesis or an interaction is put together. Each writes its field's text.

import { h } from "./dom.js?token=__TOKEN__";
import { form, option } from "./parts.js?token=__TOKEN__";
import { pickOne } from "./pickers.js?token=__TOKEN__";
import { change, set } from "./plan.js?token=__TOKEN__";
import { plan, setDraft, state } from "./state.js?token=__TOKEN__";
import { asList, fieldAt, idOf, levelsOf, nameInFormula, valueAt, wordsFor } from "./values.js?token=__TOKEN__";

const TESTS = {
  is: (x, value) => `${x} == ${value}`,
  "is not": (x, value) => `${x} != ${value}`,
  "is below": (x, value) => `${x} < ${value}`,
  "is at most": (x, value) => `${x} <= ${value}`,
  "is above": (x, value) => `${x} > ${value}`,
  "is at least": (x, value) => `${x} >= ${value}`,
  contains: (x, value) => `contains(${x}, ${value})`,
  "does not contain": (x, value) => `not contains(${x}, ${value})`,
  "is missing": (x) => `missing(${x})`,
  "is not missing": (x) => `not missing(${x})`,
  "is further from its mean than, in SDs": (x, value) => `abs(${x} - mean(${x})) > ${value} * sd(${x})`,
};
const SIGNS = { "=": "equals", ">": "is greater than", "<": "is less than" };

const quoted = (text) => (text.includes('"') ? `'${text}'` : `"${text}"`);
const isNumber = (text) => /^-?\d+(\.\d+)?$/.test(text);

// The controls of one builder, which keep their choices among the drafts.
function controls(path) {
  const id = (name) => `${idOf(path)}/build-${name}`;
  const chosen = (name, otherwise = "") => state.drafts[id(name)] ?? otherwise;
  const control = (name, label) => ({ id: id(name), "aria-label": label });
  const keep = (name) => (event) => setDraft(id(name), event.target.value);
  return {
    chosen,
    list: (name, label, options) =>
      h(
        "select",
        { ...control(name, label), value: chosen(name, options[0][0]), onchange: keep(name), required: true },
        options.map(([value, words]) => option(value, words)),
      ),
    name: (name, label, words) =>
      pickOne(
        { ...control(name, label), required: true },
        words,
        chosen(name),
        (value) => setDraft(id(name), value),
        `${label}…`,
      ),
    text: (name, label) =>
      h("input", {
        ...control(name, label),
        placeholder: label,
        value: chosen(name),
        oninput: keep(name),
        required: true,
      }),
    clear: (...names) => names.forEach((name) => delete state.drafts[id(name)]),
  };
}

const builder = (submit, words, ...children) =>
  form({ class: "builder", key: "builder" }, submit, children, h("button", {}, words));
const pairs = (words) => words.map((word) => [word, word]);

function joinedTo(text, joint, part) {
  if (!text || joint === "in its place") return part;
  return `${joint === "and" && / or /.test(text) ? `(${text})` : text} ${joint} ${part}`;
}

function condition(path, text) {
  const { chosen, list, name, text: typed, clear } = controls(path);
  const test = chosen("test", "is");
  const levels = ["is", "is not"].includes(test) ? levelsOf(chosen("column")) : [];
  const submit = () => {
    const value = chosen("value").trim();
    const isText =
      test.includes("contain") || levels.includes(value) || (["is", "is not"].includes(test) && !isNumber(value));
    set(
      path,
      joinedTo(
        text,
        chosen("joint", "and"),
        TESTS[test](nameInFormula(chosen("column")), isText ? quoted(value) : value),
      ),
    );
    clear("column", "test", "value", "joint");
  };
  return builder(
    submit,
    "Apply",
    text && list("joint", "How it joins the rule", pairs(["and", "or", "in its place"])),
    name("column", "Column", wordsFor("column", path)),
    list("test", "Condition", pairs(Object.keys(TESTS))),
    TESTS[test].length > 1 && (levels.length ? name("value", "Value", levels) : typed("value", "Value")),
  );
}

function constraint(path, text) {
  const quantities = Object.entries(plan.forms.vocabulary.quantities);
  if (!quantities.length)
    return h("p", { class: "hint" }, "Once the analysis is complete, its means and slopes can be picked here.");
  const { chosen, list, text: typed, clear } = controls(path);
  const stated = text === "unconstrained" ? "" : text;
  const submit = () => {
    const right = chosen("right") === "a number" ? chosen("number").trim() : chosen("right");
    set(path, joinedTo(stated, chosen("joint", "and"), `${chosen("left")} ${chosen("sign", "=")} ${right}`));
    clear("left", "sign", "right", "number", "joint");
  };
  return builder(
    submit,
    "Apply",
    stated && list("joint", "How it joins the hypothesis", pairs(["and", "or", "in its place"])),
    list("left", "First quantity", [["", "Compare…"], ...quantities]),
    list("sign", "Relation", Object.entries(SIGNS)),
    list("right", "Second quantity", [["", "with…"], ...quantities, ["0", "0"], ["a number", "a number"]]),
    chosen("right") === "a number" && typed("number", "Number"),
  );
}

// The model that the other fields state becomes a formula, which then takes the outcome's place.
function interaction(path, text) {
  const section = path.slice(0, -1);
  const { outcome, group, covariates } = valueAt(section) ?? {};
  const [factors, numbers] = [group, covariates].map((names) => asList(names).map(nameInFormula));
  const stated =
    text || (outcome && `${nameInFormula(outcome)} ~ ${[factors.join(" * "), ...numbers].filter(Boolean).join(" + ")}`);
  if (!stated || (!text && fieldAt([...section, "within"]))) return null;
  const { chosen, name, clear } = controls(path);
  const submit = () => {
    const product = [chosen("first"), chosen("second")].map(nameInFormula).join(" * ");
    const value = stated.trim().endsWith("~") ? stated + product : `${stated} + ${product}`;
    change([
      { op: "set", path, value },
      { op: "remove", path: [...section, "outcome"] },
    ]);
    clear("first", "second");
  };
  const columns = wordsFor("column", path);
  return builder(
    submit,
    "Add the interaction",
    name("first", "Predictor", columns),
    h("span", {}, "×"),
    name("second", "Moderator", columns),
  );
}

export const BUILDERS = { condition, constraint, formula: interaction };
