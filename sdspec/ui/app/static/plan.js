// The plan's text: kept on disk, changed by typing or by a form, and read back as forms and as a live view.

import { $ } from "./dom.js?token=__TOKEN__";
import { ask, latestOnly, takingTurns } from "./server.js?token=__TOKEN__";
import { attempt, hooks, plan, redraw, state } from "./state.js?token=__TOKEN__";
import { showChange } from "./editor.js?token=__TOKEN__";

const PAUSE = 250;
const POLL = 1500;
let timer;

// Each tab has a draft of its own, which a save in another tab leaves alone.
const tab = sessionStorage.getItem("tab") || crypto.randomUUID();
sessionStorage.setItem("tab", tab);
const draftsOfPlan = () => `draft ${JSON.stringify([state.site.folder, plan.name])} `;
const draftKey = () => draftsOfPlan() + tab;
const isDirty = () => $("text").value !== plan.stored;
export const current = () => ({ name: plan.name, text: $("text").value });

// Saves and looks at the file take turns, so that neither mistakes the other for an edit from outside.
const fileInTurn = takingTurns();
// Each change starts from the text that the one before it left.
const editInTurn = takingTurns();

export function watch() {
  $("text").addEventListener("input", () => {
    keepDraft();
    Object.assign(plan, { saving: "not saved yet", undone: [] });
    redraw();
    clearTimeout(timer);
    timer = setTimeout(() => attempt("edit", () => Promise.all([save(), refresh()])), PAUSE);
  });
  setInterval(() => fileInTurn(noticeOutsideEdit), POLL);
}

function keepDraft() {
  if (isDirty()) localStorage.setItem(draftKey(), JSON.stringify({ text: $("text").value, version: plan.version }));
  else localStorage.removeItem(draftKey());
}

function take(file) {
  $("text").value = file.text;
  Object.assign(plan, { stored: $("text").value, version: file.version, commands: file.commands, undone: [] });
}

// This tab's draft, or else one that a closed tab may have left. A tab that is still open stores its own again.
function resumeDraft() {
  const key = [draftKey(), ...Object.keys(localStorage)].find(
    (key) => key.startsWith(draftsOfPlan()) && key in localStorage,
  );
  if (!key) return;
  const draft = JSON.parse(localStorage.getItem(key));
  localStorage.removeItem(key);
  if (draft.text !== plan.stored) {
    $("text").value = draft.text;
    plan.version = draft.version;
  }
  keepDraft();
}

export async function close() {
  await editInTurn(save);
  Object.assign(plan, { name: null, test: null, forms: null, view: null, problem: null, conflict: false });
  Object.assign(state, { drafts: {}, notices: {}, page: "Analysis" });
}

export async function open(name) {
  await close();
  await fileInTurn(async () => {
    const file = await ask("open", { name });
    plan.name = name;
    take(file);
    resumeDraft();
  });
  await Promise.all([save(), refresh()]);
  if (plan.forms?.tests.length) await showTest(plan.forms.tests[0]);
}

export async function keepBoth() {
  const { name } = await ask("copy", current());
  $("text").value = plan.stored;
  keepDraft();
  await open(plan.name).catch(() => open(name));
  plan.saving = `your text is in ${name}`;
}

export function save() {
  return fileInTurn(async () => {
    if (!plan.name) return true;
    const { name, text } = current();
    try {
      if (isDirty()) Object.assign(plan, await ask("save", { name, text, version: plan.version }), { stored: text });
    } catch (error) {
      Object.assign(plan, { conflict: error.status === 409, saving: `not saved: ${error.cause}` });
      return false;
    }
    keepDraft();
    plan.saving = isDirty() ? "not saved yet" : `saved in ${name}`;
    return !isDirty();
  });
}

// The command line works on the file, so the text must be in it first.
export async function askOfSaved(action, given = {}) {
  if (!(await editInTurn(save))) throw { cause: "the plan is not saved", mend: "See step 3, Plan." };
  return ask(action, { name: plan.name, ...given });
}

async function noticeOutsideEdit() {
  if (plan.name && isDirty()) keepDraft();
  const file = plan.name && (await ask("open", { name: plan.name }).catch(() => null));
  if (!file || file.version === plan.version) return;
  plan.conflict = isDirty();
  if (!plan.conflict) {
    take(file);
    plan.saving = "changed outside this page, and read again";
    refresh();
  }
  redraw();
}

// While the text is no YAML, the forms stay as they were, and cannot be used.
const readForms = latestOnly(async () => {
  const asked = { ...current(), test: plan.test };
  const forms = asked.name && (await ask("forms", asked).catch(() => plan.forms && { ...plan.forms, isStale: true }));
  if (asked.name === plan.name) plan.forms = forms;
  redraw();
});

const readView = latestOnly(async () => {
  const asked = current();
  if (!asked.name) return;
  const answer = await ask("view", asked).then(
    (view) => ({ view, problem: null }),
    (problem) => ({ problem }),
  );
  if (asked.name === plan.name) Object.assign(plan, answer);
  redraw();
});

export const refresh = () => Promise.all([readForms(), readView(), hooks.whenChanged()]);

export function showTest(test) {
  plan.test = test;
  state.drafts = {};
  return readForms();
}

// `rewrite` gives the new text for the present one. It is asked again if a key was typed meanwhile.
async function replaceText(rewrite) {
  await editInTurn(async () => {
    let before, after;
    do {
      before = current();
      after = await rewrite(before);
    } while (before.text !== $("text").value);
    $("text").value = after;
    keepDraft();
    showChange(before.text, after);
  });
  await Promise.all([save(), refresh()]);
}

function request(action, given) {
  return replaceText(async (before) => {
    const { text } = await ask(action, { ...before, ...given });
    if (text !== before.text) plan.undone.push(before.text);
    return text;
  });
}

export const change = (changes, test = plan.forms?.test) => attempt("edit", () => request("edit", { changes, test }));
export const set = (path, value) => change([{ op: "set", path, value }]);
export const remove = (path) => change([{ op: "remove", path }]);
export const undo = () => attempt("edit", () => replaceText(async ({ text }) => plan.undone.pop() ?? text));

export async function addTest(test, design) {
  await request("add_test", { test, design });
  state.page = "Analysis";
  await showTest(test);
}
