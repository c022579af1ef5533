// Steps 4 and 6: rehearsing and running.

import { $, h } from "./dom.js?token=__TOKEN__";
import { act, isRunning, jobOf, progress, report } from "./jobs.js?token=__TOKEN__";
import { goToField, mistake } from "./messages.js?token=__TOKEN__";
import { button, card, form, heading, labelled, note, option, table } from "./parts.js?token=__TOKEN__";
import { askOfSaved } from "./plan.js?token=__TOKEN__";
import { ask } from "./server.js?token=__TOKEN__";
import { attempt, hooks, plan, setDraft, state } from "./state.js?token=__TOKEN__";
import { openResult } from "./step_verify.js?token=__TOKEN__";

const TASKS = { run: "The Bayes factors", sensitivity: "The robustness check", sequential: "The sequential analysis" };
const listed = (names) => names.map((name) => `\`${name}\``).join(", ");
const start = (step, task) => act(step, () => askOfSaved("run", { task, reason: $("reason")?.value ?? "" }));
const isBlocked = (step) => Boolean(plan.problem) || isRunning(step);
const reason = () =>
  plan.view?.deviations &&
  labelled("Why does the plan differ?", h("input", { id: "reason", required: true, size: 45 }));

export const deviations = () =>
  !plan.problem &&
  plan.view?.deviations && [
    note(`The plan differs from \`${plan.view.lock}\`.`, "warning"),
    table(plan.view.deviations, "Deviations"),
  ];

function saving(step, job, words) {
  const keep = () => act(step, (shown) => ask("keep", shown));
  return job.saved.length ? note(`Saved ${listed(job.saved)}.`, "good") : button(words, keep, { class: "main" });
}

export function rehearseStep() {
  const job = jobOf("rehearse", plan.name);
  const template = () => attempt("rehearse", async () => setDraft("template", (await askOfSaved("template")).name));
  const toDesign = () => goToField({ page: "Sample size", path: ["design"], test: plan.forms.test });
  const hasDesign = plan.view?.studies.includes("design");
  const disabled = isBlocked("rehearse");
  return [
    heading("Rehearse", "Try the whole plan before you lock it."),
    mistake(),
    h(
      "div",
      { class: "cards" },
      card(
        "The report, on noise",
        note(
          plan.view?.has_data
            ? "Your rows go through every step, with the outcome hidden."
            : "Rows are invented to fit the plan. Read the report as a reviewer would.",
        ),
        button("Rehearse", () => start("rehearse", "rehearse"), { class: "main", disabled }),
      ),
      card(
        "The sample size",
        note("Studies are simulated under a truth that you assume, to count how many reach a decision."),
        note("Planning a next study, as for a meta-analysis, uses your real data and shows their result."),
        hasDesign &&
          form(
            { class: "row" },
            () => start("rehearse", "design"),
            reason(),
            h("button", { class: "main", disabled }, "Plan the sample size"),
          ),
        button(hasDesign ? "Change the assumptions" : "State the assumptions", toDesign, {
          class: hasDesign && "quiet",
        }),
      ),
      card(
        "The columns",
        note("An empty workbook with the columns and the answers that the plan expects."),
        state.drafts.template
          ? note(`Saved \`${state.drafts.template}\`.`, "good")
          : button("Save the template", template, { disabled }),
      ),
    ),
    progress("rehearse", plan.name),
    job?.state === "done" && [h("div", { class: "row" }, saving("rehearse", job, "Save this report")), report(job)],
  ];
}

function sharing(job) {
  const pack = () => act("run", (shown) => ask("pack", { ...shown, with_data: $("with-data").matches(":checked") }));
  const verify = () => openResult(job.saved[0]).then(() => hooks.show("verify"));
  return h(
    "div",
    { class: "cards" },
    card(
      "Keep it",
      note("The result, and its report for the browser and for Word. Until you save them, they are only in memory."),
      saving("run", job, "Save the report and its result"),
      job.saved.length > 0 && button("Verify it", verify),
    ),
    card(
      "Share it",
      note(
        "One zip for OSF, with the plan, its lock, the result and the report. The report’s plots can show single observations.",
      ),
      h(
        "label",
        { class: "inline" },
        h("input", { type: "checkbox", id: "with-data" }),
        "Include the data files, whole and as they are",
      ),
      button("Save a zip for OSF", pack),
      job.zipped && note(`Saved \`${job.zipped}\`.`, "good"),
    ),
  );
}

export function runStep() {
  const job = jobOf("run", plan.name);
  const tasks = ["run", ...(plan.view?.studies ?? [])].filter((task) => task in TASKS);
  const lacksData = !plan.problem && plan.view && !plan.view.has_data;
  return [
    heading("Run", "Compute the Bayes factors, and write the report."),
    mistake(),
    lacksData &&
      h(
        "div",
        { class: "warning" },
        note("The plan has no data yet."),
        button("Go to the data", () => hooks.show("data")),
      ),
    deviations(),
    form(
      { class: "row" },
      () => start("run", $("task")?.value ?? "run"),
      tasks.length > 1 &&
        labelled(
          "What to run",
          h(
            "select",
            { id: "task" },
            tasks.map((task) => option(task, TASKS[task])),
          ),
        ),
      reason(),
      h("button", { id: "go", class: "main", disabled: isBlocked("run") || Boolean(lacksData) }, "Run"),
    ),
    progress("run", plan.name),
    job?.state === "done" && [
      !job.trusted && note("Part of this result cannot be trusted: see the report.", "problem"),
      sharing(job),
      report(job),
    ],
  ];
}
