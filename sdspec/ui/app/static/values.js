// Looking things up in the forms, by a path of keys.

import { plan } from "./state.js?token=__TOKEN__";

export const isMapping = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const entryOf = (value, key) =>
  typeof value === "object" && value !== null && Object.hasOwn(value, key) ? value[key] : undefined;
export const valueAt = (path, values = plan.forms.values) => path.reduce(entryOf, values);
export const idOf = (path) => `field/${path.map(encodeURIComponent).join("/")}`;
export const samePath = (first, second) => idOf(first) === idOf(second);
export const asList = (value) => [value ?? []].flat();

// With `skipLists`, the path has no positions in it, as one that is read off the text.
export function fieldAt(path, { skipLists = false } = {}) {
  let field = plan.forms.fields;
  for (const key of path) {
    if (skipLists && field?.shape === "list") field = field.item;
    field = field && (field.item ?? field.fields.find((child) => child.key === key));
  }
  return field;
}

export const levelsOf = (column) => entryOf(plan.forms.vocabulary.levels, column) ?? [];

// What a list offers. Levels are those of the columns that the field is about: its own name, or its neighbours' values.
export function wordsFor(holds, path) {
  if (holds !== "level") return plan.forms.vocabulary.words[holds === "cells" ? "column" : holds] ?? [];
  const neighbours = valueAt(path.slice(0, -1)) ?? {};
  const isOfOneColumn = fieldAt(path.slice(0, -1)).shape === "map";
  const columns = isOfOneColumn
    ? [path.at(-1)]
    : asList(neighbours.items ?? neighbours.status ?? neighbours.outcome ?? neighbours.formula?.split("~")[0].trim());
  return [...new Set(columns.flatMap(levelsOf))];
}

export const nameInFormula = (name) =>
  /^[\p{L}_][\p{L}\p{N}_.]*$/u.test(name) && !["and", "or", "not"].includes(name) ? name : `\`${name}\``;

// The view of the test that the forms show, or else of the first.
export const testView = () =>
  plan.problem ? null : (plan.view?.tests.find(({ name }) => name === plan.forms.test) ?? plan.view?.tests[0]);
