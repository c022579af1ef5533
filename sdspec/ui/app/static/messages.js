// The plan's mistake, with the ways to it and the changes that would settle it.

import { $, h } from "./dom.js?token=__TOKEN__";
import { goToLine } from "./editor.js?token=__TOKEN__";
import { button, note, problem } from "./parts.js?token=__TOKEN__";
import { change, showTest } from "./plan.js?token=__TOKEN__";
import { hooks, plan, state } from "./state.js?token=__TOKEN__";
import { idOf } from "./values.js?token=__TOKEN__";

export function offerButtons(offers = []) {
  const isLocked = offers.length > 0 && plan.forms?.is_locked;
  return [
    offers.map(({ label, changes, test }) => button(label, () => change(changes, test), { class: "offer" })),
    isLocked && note("This changes the locked plan, and so goes on record as a deviation.", "hint"),
  ].flat();
}

export async function goToField({ page, path, test }) {
  await showTest(test);
  state.page = page;
  hooks.show("plan");
  const nearest = path.map((_, i) => $(idOf(path.slice(0, i + 1)))).findLast(Boolean);
  nearest?.scrollIntoView({ block: "center" });
  (nearest?.querySelector("input, select, textarea, button") ?? nearest)?.focus();
}

export function mistake(error = plan.problem) {
  if (!error) return null;
  const toLine = () => {
    hooks.show("plan");
    goToLine(error.line);
  };
  const ways = [
    error.place && button(`Go to “${error.place.title}”`, () => goToField(error.place)),
    error.line && button(`Go to line ${error.line}`, toLine, { class: "quiet" }),
  ];
  return h("div", {}, problem(error, offerButtons(error.offers), ways));
}
