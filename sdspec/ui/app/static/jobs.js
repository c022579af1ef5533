// Following the work that goes on in another process. Each step of each tab keeps to the job that it has started.

import { h } from "./dom.js?token=__TOKEN__";
import { mistake } from "./messages.js?token=__TOKEN__";
import { button, note, terminal } from "./parts.js?token=__TOKEN__";
import { TOKEN, ask, takingTurns } from "./server.js?token=__TOKEN__";
import { attempt, redraw, state } from "./state.js?token=__TOKEN__";

const POLL = 400;
const STEP_OF_TASK = { rehearse: "rehearse", design: "rehearse", verify: "verify" };
const jobs = {};
const timers = {};
// One request at a time: a late answer on an earlier run would otherwise replace the run that has just started.
const inTurn = takingTurns();

async function take(step, request) {
  clearTimeout(timers[step]);
  const job = await request({ job: sessionStorage.getItem(`job ${step}`) ?? "" });
  jobs[step] = job.id && (STEP_OF_TASK[job.task] ?? "run") === step ? job : null;
  if (jobs[step]) sessionStorage.setItem(`job ${step}`, job.id);
  if (jobs[step]?.state === "running") timers[step] = setTimeout(() => follow(step), POLL);
}

// `request` gets the step's job, and gives the status of that or of a new one.
export const act = (step, request) => attempt(step, () => inTurn(() => take(step, request)));
export const follow = (step) =>
  inTurn(() => take(step, (job) => ask("status", job)))
    .catch((error) => (state.notices[step] = error))
    .then(redraw);

// The step's job, if it is about this file.
export const jobOf = (step, name) => (jobs[step]?.name === name ? jobs[step] : null);
export const isRunning = (step) => jobs[step]?.state === "running";

export function progress(step, name) {
  const job = isRunning(step) ? jobs[step] : jobOf(step, name);
  const cancel = button("Cancel", () => act(step, (shown) => ask("cancel", shown)));
  return h(
    "div",
    { key: "progress" },
    mistake(state.notices[step] ?? null),
    job?.state === "running" &&
      h(
        "div",
        { class: "running" },
        h("progress", { "aria-label": "Running" }),
        h("span", { role: "status" }, job.message || "Starting…"),
        cancel,
      ),
    job?.state === "cancelled" && note("Cancelled. Nothing was saved."),
    job?.state === "failed" && h("pre", { class: "problem", role: "alert" }, job.message),
  );
}

export const report = (job) => [
  job.is_outdated && note("The plan or its data have changed since this report was made.", "warning"),
  h("iframe", { key: job.id, title: "The report", sandbox: "", src: `/report?token=${TOKEN}&job=${job.id}` }),
  terminal(job.command),
];
