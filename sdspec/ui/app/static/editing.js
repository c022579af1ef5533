// Step 3: the spec's text, kept on disk, beside its live view.

import { $, ask, curve, element, fill, note, problem, table, takingTurns } from "./parts.js?token=__TOKEN__";

const [PAUSE, POLL, LINE] = [250, 1500, 19];
// `stored` is the text that the file had at `version`.
export const plan = { name: null, stored: "", version: "", view: null, commands: {} };
let folder, onView, timer, faulty, viewing = false, viewAgain = false;

// Each tab has a draft of its own, which a save in another tab leaves alone.
const tab = sessionStorage.getItem("tab") || crypto.randomUUID();
sessionStorage.setItem("tab", tab);
const draftsOfPlan = () => `draft ${JSON.stringify([folder, plan.name])} `;
const draftKey = () => draftsOfPlan() + tab;
const isDirty = () => $("text").value !== plan.stored;

export function begin(site, whenViewed) {
  [folder, onView] = [site.folder, whenViewed];
  $("text").oninput = () => {
    keepDraft();
    $("saved").textContent = "not saved yet";
    numberLines();
    clearTimeout(timer);
    timer = setTimeout(() => Promise.all([save(), refresh()]), PAUSE);
  };
  $("text").onscroll = () => ($("lines").scrollTop = $("text").scrollTop);
  $("keep-both").onclick = async () => {
    const { name } = await ask("copy", { name: plan.name, text: $("text").value });
    $("text").value = plan.stored;
    keepDraft();
    await open(plan.name).catch(() => open(name));
    fill("remarks", note(`Your text is in \`${name}\`.`, "good"));
  };
  setInterval(() => inTurn(notice), POLL);
}

// Saves and looks at the file take turns, so that neither mistakes the other for an edit from outside.
const inTurn = takingTurns();

function keepDraft() {
  if (isDirty()) localStorage.setItem(draftKey(), JSON.stringify({ text: $("text").value, version: plan.version }));
  else localStorage.removeItem(draftKey());
}

function take(file) {
  $("text").value = file.text;
  Object.assign(plan, { stored: $("text").value, version: file.version, commands: file.commands });
}

// This tab's draft, or else one that a closed tab may have left. A tab that is still open stores its own again.
function resumeDraft() {
  const key = [draftKey(), ...Object.keys(localStorage)].find((key) => key.startsWith(draftsOfPlan()) && key in localStorage);
  if (!key) return;
  const draft = JSON.parse(localStorage.getItem(key));
  localStorage.removeItem(key);
  if (draft.text !== plan.stored) [$("text").value, plan.version] = [draft.text, draft.version];
  keepDraft();
}

export async function open(name) {
  await inTurn(async () => {
    const file = await ask("open", { name });
    Object.assign(plan, { name, view: null });
    take(file);
    resumeDraft();
  });
  $("conflict").hidden = true;
  $("check-command").textContent = plan.commands.check;
  fill("remarks");
  fill("view");
  await Promise.all([save(), refresh()]);
}

export function save() {
  return inTurn(async () => {
    const text = $("text").value;
    try {
      if (plan.name && isDirty()) {
        Object.assign(plan, await ask("save", { name: plan.name, text, version: plan.version }), { stored: text });
      }
    } catch (error) {
      $("conflict").hidden = error.status !== 409;
      $("saved").textContent = `not saved: ${error.cause}`;
      return false;
    }
    keepDraft();
    $("saved").textContent = isDirty() ? "not saved yet" : `saved in ${plan.name}`;
    return !isDirty();
  });
}

async function notice() {
  if (plan.name && isDirty()) keepDraft();
  const file = plan.name && (await ask("open", { name: plan.name }).catch(() => null));
  if (!file || file.version === plan.version) return;
  $("conflict").hidden = !isDirty();
  if (isDirty()) return;
  take(file);
  $("saved").textContent = "changed outside this page, and read again";
  refresh();
}

function numberLines() {
  const numbers = $("text").value.split("\n").map((_, i) => (i + 1 === faulty ? element("mark", {}, `${i + 1}\n`) : `${i + 1}\n`));
  fill("lines", numbers);
  $("text").dispatchEvent(new Event("scroll"));
}

function goTo(line) {
  const lines = $("text").value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  $("text").focus();
  $("text").setSelectionRange(start, start + (lines[line - 1] || "").length);
  $("text").scrollTop = (line - 6) * LINE;
}

export async function refresh() {
  viewAgain = viewing;
  if (viewing) return;
  viewing = true;
  try {
    plan.view = await ask("view", { name: plan.name, text: $("text").value });
    faulty = null;
    fill("view-problem");
    const deviations = plan.view.deviations ? [element("h3", {}, "Deviations from the lock"), table(plan.view.deviations)] : [];
    const open = plan.view.open_points.map((point) => note(point, "warning"));
    fill("view", deviations, open, plan.view.tests.flatMap(shown));
  } catch (error) {
    [plan.view, faulty] = [null, error.line];
    const box = problem(error);
    if (faulty) box.append(Object.assign(element("button", {}, `Go to line ${faulty}`), { onclick: () => goTo(faulty) }));
    fill("view-problem", box);
    $("live").scrollTop = 0;
  }
  $("view").className = plan.view ? "" : "stale";
  numberLines();
  onView();
  viewing = false;
  if (viewAgain) await refresh();
}

function shown(test) {
  const part = (title, cells, ...more) => (cells && cells.rows.length ? [element("h3", {}, title), ...more, table(cells)] : []);
  return [
    test.heading && element("h2", {}, test.heading),
    note(test.data),
    ...test.warnings.map((text) => note(text, "warning")),
    ...part("Hypotheses", test.hypotheses),
    ...part("Priors", test.priors, element("div", { class: "curves" }, test.curves.map(curve))),
    ...part("Exclusions", test.removals),
  ];
}
