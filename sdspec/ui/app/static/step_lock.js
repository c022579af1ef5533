// Step 5: the lock, and the text for a registration.

import { $, h } from "./dom.js?token=__TOKEN__";
import { mistake } from "./messages.js?token=__TOKEN__";
import { button, card, heading, labelled, note, option, terminal } from "./parts.js?token=__TOKEN__";
import { askOfSaved, refresh } from "./plan.js?token=__TOKEN__";
import { latestOnly } from "./server.js?token=__TOKEN__";
import { attempt, plan, redraw, setDraft, state } from "./state.js?token=__TOKEN__";
import { deviations } from "./step_run.js?token=__TOKEN__";

const FORMS = { "": "General", osf: "OSF", aspredicted: "AsPredicted" };
let preregistration = { text: "", command: "", error: null };

export const writePreregistration = latestOnly(async () => {
  if (state.step !== "lock") return;
  const written = askOfSaved("prereg", { form: state.drafts.form ?? "" });
  preregistration = await written.catch((error) => ({ text: "", command: "", error }));
  delete state.drafts.copied;
  redraw();
});

const lock = () =>
  attempt("lock", async () => {
    state.drafts.locked = await askOfSaved("lock", { replace: Boolean(plan.view.deviations) });
    await refresh();
  });

function copy() {
  $("prereg").select();
  const tell = (text) => () => setDraft("copied", text);
  navigator.clipboard
    .writeText(preregistration.text)
    .then(tell("Copied."), tell("It is selected: press Ctrl-C or Cmd-C."));
}

function standing({ lock: name, deviations: differs, open_points: openPoints }) {
  if (!name || differs) {
    const words = differs ? "Lock the changed plan, and keep the old lock" : "Lock the plan";
    return [
      deviations(),
      openPoints.map((point) => note(point, "warning")),
      button(words, lock, { id: "lock", class: "main" }),
    ];
  }
  const { done, warnings = [] } = state.drafts.locked ?? {};
  return [
    h(
      "div",
      { class: "good", role: "status" },
      note(`The plan is as locked in \`${name}\`.`),
      done && note(done, "hint"),
    ),
    warnings.map((text) => note(text, "warning")),
  ];
}

export function lockStep() {
  const onchange = ({ target }) => {
    state.drafts.form = target.value;
    writePreregistration();
  };
  const forms = h(
    "select",
    { value: state.drafts.form ?? "", onchange },
    Object.entries(FORMS).map(([key, name]) => option(key, name)),
  );
  return [
    heading(
      "Lock",
      "A lock ties the plan that you register to the number that you report. Any later change is shown as a deviation.",
    ),
    mistake(state.notices.lock ?? plan.problem),
    !plan.problem &&
      plan.view && [
        standing(plan.view),
        terminal(plan.commands.lock),
        card(
          "The preregistration",
          plan.view.deviations
            ? note("Lock the changed plan, or undo the change, to get its text.")
            : mistake(preregistration.error ?? null),
          h(
            "div",
            { class: "row" },
            labelled("Headings", forms),
            button("Copy it", copy),
            h("span", { role: "status" }, state.drafts.copied),
          ),
          h("textarea", {
            id: "prereg",
            class: "code",
            readonly: true,
            "aria-label": "The preregistration",
            value: preregistration.text,
          }),
          terminal(preregistration.command),
        ),
      ],
  ];
}
