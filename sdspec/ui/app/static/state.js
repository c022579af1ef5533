// What the page shows. The plan itself is only its text: all else here is derived from that, or is not yet chosen.

export const state = {
  site: null,
  step: "data",
  page: "Analysis",
  // Choices that are not part of the plan yet, such as a rule that is half built, by the control's id.
  drafts: {},
  // Messages by the place that shows them.
  notices: {},
};

// `stored` is the text that the file had at `version`.
export const plan = {
  name: null,
  stored: "",
  version: "",
  commands: null,
  saving: "",
  conflict: false,
  test: null,
  forms: null,
  view: null,
  problem: null,
  undone: [],
};

export const hooks = { draw: () => {}, show: (_step) => {}, whenChanged: () => {} };
export const redraw = () => hooks.draw();

export function setDraft(id, value) {
  state.drafts[id] = value;
  redraw();
}

let pending = 0;

// Runs a user's action. Its refusal is shown at `place` until the next action there.
export async function attempt(place, action) {
  pending += 1;
  document.body.dataset.busy = "";
  delete state.notices[place];
  try {
    await action();
  } catch (error) {
    if (error instanceof Error) reportError(error);
    state.notices[place] = error;
  }
  pending -= 1;
  redraw();
  if (!pending) delete document.body.dataset.busy;
}
