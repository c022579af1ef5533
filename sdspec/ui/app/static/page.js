// The frame of the page, and the way through its steps.

import { $, h, render } from "./dom.js?token=__TOKEN__";
import { complete } from "./completion.js?token=__TOKEN__";
import { drawEditor } from "./editor.js?token=__TOKEN__";
import { follow } from "./jobs.js?token=__TOKEN__";
import { button, note, option, problem } from "./parts.js?token=__TOKEN__";
import { close, keepBoth, open, refresh, watch } from "./plan.js?token=__TOKEN__";
import { attempt, hooks, plan, redraw, state } from "./state.js?token=__TOKEN__";
import { dataStep, look, takeData } from "./step_data.js?token=__TOKEN__";
import { designStep } from "./step_design.js?token=__TOKEN__";
import { lockStep, writePreregistration } from "./step_lock.js?token=__TOKEN__";
import { formPage, liveView, pageList } from "./step_plan.js?token=__TOKEN__";
import { rehearseStep, runStep } from "./step_run.js?token=__TOKEN__";
import { takeStudy, verifyStep } from "./step_verify.js?token=__TOKEN__";
import { listFolder } from "./uploads.js?token=__TOKEN__";

// The plan's own step has its frame in the HTML, since its text area must outlive every redraw.
const STEPS = {
  data: { title: "Data", view: dataStep, enter: () => listFolder().then(refresh) },
  design: { title: "Design", view: designStep },
  plan: { title: "Plan", needsPlan: true },
  rehearse: { title: "Rehearse", view: rehearseStep, needsPlan: true, enter: () => follow("rehearse") },
  lock: { title: "Lock", view: lockStep, needsPlan: true, enter: writePreregistration },
  run: { title: "Run", view: runStep, needsPlan: true, enter: () => follow("run") },
  verify: { title: "Verify", view: verifyStep, enter: () => listFolder().then(() => follow("verify")) },
};

const isOpen = (step) => Object.hasOwn(STEPS, step) && (plan.name || !STEPS[step].needsPlan);

function show(step) {
  state.step = isOpen(step) ? step : "data";
  history.replaceState(null, "", `#${new URLSearchParams({ step: state.step, plan: plan.name ?? "" })}`);
  redraw();
  scrollTo(0, 0);
  $(state.step === "plan" ? "form" : "step")
    .querySelector("h2")
    .focus();
  attempt("page", async () => STEPS[state.step].enter?.());
}

async function openPlan(name, step) {
  let failure;
  await attempt("page", () => (name ? open(name) : close()).catch((error) => (failure = error)));
  show(step);
  if (failure) state.notices.page = failure;
  redraw();
}

function header() {
  const stepButton = ([step, { title }], i) =>
    button([h("span", { class: "count" }, `${i + 1}`), ` ${title}`], () => show(step), {
      "aria-current": step === state.step && "step",
      disabled: !isOpen(step),
    });
  const names = [...new Set([...state.site.specs, plan.name])].filter(Boolean);
  const onchange = ({ target }) => openPlan(target.value, "plan");
  const plans = h(
    "select",
    { id: "specs", value: plan.name ?? "", onchange },
    option("", "A new one"),
    names.map((name) => option(name)),
  );
  return [
    h("h1", {}, "sdspec ", h("span", {}, state.site.folder)),
    h("nav", { "aria-label": "Steps" }, Object.entries(STEPS).map(stepButton)),
    h("label", { class: "inline" }, "Open plan", plans),
  ];
}

function conflict() {
  const keep = button("Save my text as a copy, and show the file", () => attempt("page", keepBoth), {
    id: "keep-both",
  });
  return h(
    "div",
    { id: "conflict", class: "problem", role: "alert" },
    note("The file was changed outside this page, so your latest text is not saved."),
    keep,
  );
}

function draw() {
  const isPlan = state.step === "plan" && Boolean(plan.name);
  document.title = [plan.name, "sdspec"].filter(Boolean).join(" · ");
  render($("header"), header());
  render($("alerts"), plan.conflict && conflict(), problem(state.notices.page));
  render($("step"), isOpen(state.step) && h("div", { key: state.step }, STEPS[state.step].view?.()));
  $("step").hidden = isPlan;
  $("workshop").hidden = !isPlan;
  if (!isPlan) return;
  render($("pages"), pageList());
  render($("form"), formPage());
  render($("live"), liveView());
  $("saved").textContent = plan.saving;
  drawEditor();
}

// A file can be dropped anywhere. It is data, unless a result is being verified.
function acceptFiles() {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  document.ondragover = (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.dataset.over = "";
  };
  document.ondragleave = () => delete document.body.dataset.over;
  document.ondrop = (event) => {
    delete document.body.dataset.over;
    if (!hasFiles(event)) return;
    event.preventDefault();
    const files = [...event.dataTransfer.files];
    const isStudy = state.step === "verify" || files[0].name.toLowerCase().endsWith(".zip");
    show(isStudy ? "verify" : "data");
    (isStudy ? takeStudy : takeData)(files);
  };
}

await listFolder();
Object.assign(hooks, { draw, show, whenChanged: () => Promise.all([look(), writePreregistration()]) });
watch();
complete();
acceptFiles();
const place = new URLSearchParams(location.hash.slice(1));
const first = place.get("plan") ?? state.site.first;
await openPlan(first, place.get("step") ?? (first ? "plan" : "data"));
