// The way through the steps, and the last two of them: the lock and the run.

import { $, TOKEN, all, ask, element, fill, note, option, problem, table, takingTurns } from "./parts.js?token=__TOKEN__";
import * as starting from "./starting.js?token=__TOKEN__";
import * as editing from "./editing.js?token=__TOKEN__";

const { plan } = editing;
const NEED_A_PLAN = ["plan", "lock", "run"];
const STUDIES = { run: "The Bayes factors", sensitivity: "The robustness check", sequential: "The sequential analysis", design: "The design analysis" };
const POLL = 400;

function show(step) {
  for (const section of all("main > section")) section.hidden = section.id !== `step-${step}`;
  for (const button of all("nav button")) {
    button.disabled = !plan.name && NEED_A_PLAN.includes(button.dataset.step);
    if (button.dataset.step === step) button.setAttribute("aria-current", "step");
    else button.removeAttribute("aria-current");
  }
  history.replaceState(null, "", `#${new URLSearchParams({ step, plan: plan.name || "" })}`);
  $(`step-${step}`).querySelector("h2").focus();
  if (step === "lock") showPreregistration();
  if (step === "run") follow(askOfJob("status"));
}

function listSpecs(names) {
  fill("specs", !plan.name && option("", "None chosen"), [...new Set([...names, plan.name])].filter(Boolean).map((name) => option(name)));
  $("specs").value = plan.name || "";
}

async function open(name, step = "plan") {
  if (plan.name) await editing.save();
  try {
    await editing.open(name);
  } catch (error) {
    fill("table", problem(error));
    return show("data");
  }
  for (const key of ["data", "lock", "prereg", "run"]) $(`${key}-command`).textContent = plan.commands[key];
  fill("locked");
  listSpecs((await ask("start")).specs);
  show(step);
}

function showStanding() {
  const { lock, deviations, studies } = plan.view || { studies: [] };
  const differs = () => [note(`The plan differs from \`${lock}\`.`, "warning"), table(deviations)];
  const mistake = () => note("The plan has a mistake. Mend it in step 3.", "problem");
  const open = () => plan.view.open_points.map((point) => note(point, "warning"));
  fill("standing", !plan.view ? mistake() : deviations ? differs() : lock ? note(`The plan is as locked in \`${lock}\`.`, "good") : open());
  fill("deviations", !plan.view ? mistake() : deviations && differs());
  $("lock").textContent = deviations ? "Lock the changed plan, and keep the old lock" : "Lock";
  $("why").hidden = !deviations;
  $("reason").required = Boolean(deviations);
  const chosen = $("study").value;
  fill("study", ["run", ...studies].map((key) => option(key, STUDIES[key])));
  $("study").value = studies.includes(chosen) ? chosen : "run";
}

// The command line works on the file, so the text must be in it first.
async function onSaved(action, given) {
  if (!(await editing.save())) throw { cause: "the plan is not saved", mend: "See step 3." };
  return ask(action, { name: plan.name, ...given });
}

// In turns, so that the text from before a lock, or of another form, cannot arrive last.
const preregistrationInTurn = takingTurns();
const showPreregistration = () => preregistrationInTurn(fetchPreregistration);

async function fetchPreregistration() {
  $("copied").textContent = "";
  try {
    const { text, command } = await onSaved("prereg", { form: $("form").value });
    [$("prereg").value, $("prereg-command").textContent] = [text, command];
    fill("prereg-problem");
  } catch (error) {
    $("prereg").value = "";
    fill("prereg-problem", plan.view?.deviations ? note("Lock the changed plan, or undo the change, to get its text.") : problem(error));
  }
}

async function lock() {
  try {
    const { done, command } = await onSaved("lock", { replace: Boolean(plan.view?.deviations) });
    fill("locked", note(done, "good"));
    $("lock-command").textContent = command;
    await editing.refresh();
    await showPreregistration();
  } catch (error) {
    fill("locked", problem(error));
  }
}

// Each tab keeps to the run that it shows, whatever another tab has started since.
const askOfJob = (action) => () => ask(action, { job: sessionStorage.getItem("job") || "" });

// One request at a time: a late answer on an earlier run would otherwise replace the run that has just started.
const jobInTurn = takingTurns();
const follow = (request) => jobInTurn(() => showJob(request));

let polling;
async function showJob(request) {
  clearTimeout(polling);
  let job;
  try {
    job = await request();
  } catch (error) {
    return fill("progress", problem(error));
  }
  if (job.id) sessionStorage.setItem("job", job.id);
  const running = job.state === "running";
  const done = job.state === "done" && job.name === plan.name;
  $("go").disabled = running;
  $("cancel").hidden = $("busy").hidden = !running;
  $("keep").hidden = !done || job.saved.length > 0;
  const address = `/report?token=${TOKEN}&job=${job.id}`;
  if (done && $("report").getAttribute("src") !== address) $("report").src = address;
  $("report").hidden = !done;
  if (job.name === plan.name) $("run-command").textContent = job.command;
  const saved = () => `Saved ${job.saved.map((name) => `\`${name}\``).join(", ")}. Anyone with the data can confirm it by \`${job.verify}\`.`;
  fill(
    "progress",
    running && note(job.message || "Starting…"),
    job.state === "cancelled" && note("Cancelled. Nothing was saved."),
    job.state === "failed" && element("pre", { class: "problem" }, job.message),
    done && !job.trusted && note("Part of this result cannot be trusted: see the report.", "problem"),
    done && job.saved.length > 0 && note(saved(), "good"),
  );
  if (running) polling = setTimeout(() => follow(askOfJob("status")), POLL);
}

const site = await ask("start");
const place = new URLSearchParams(location.hash.slice(1));
$("folder").textContent = site.folder;
editing.begin(site, showStanding);
starting.begin(site, async ({ name, remarks, command }) => {
  await open(name);
  fill("remarks", remarks.map((text) => note(text, "warning")), element("p", { class: "command" }, "Written by ", element("code", {}, command)));
});
for (const button of all("[data-step]")) button.onclick = () => show(button.dataset.step);
$("specs").onchange = () => open($("specs").value);
$("lock").onclick = lock;
$("form").onchange = showPreregistration;
$("copy").onclick = () => {
  $("prereg").select();
  const tell = (text) => () => ($("copied").textContent = text);
  navigator.clipboard.writeText($("prereg").value).then(tell("Copied."), tell("It is selected: press Ctrl-C or Cmd-C."));
};
$("start").onsubmit = (event) => {
  event.preventDefault();
  $("report").hidden = true;
  follow(() => onSaved("run", { command: $("study").value, reason: $("reason").value }));
};
$("cancel").onclick = () => follow(askOfJob("cancel")).then(() => $("go").focus());
$("keep").onclick = () => follow(askOfJob("keep"));
listSpecs(site.specs);
const first = place.get("plan") || site.first;
if (first) await open(first, place.get("step") || "plan");
else show("data");
