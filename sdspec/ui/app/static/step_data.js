// Step 1: the data. With a plan, how each of its tables fits it.

import { h } from "./dom.js?token=__TOKEN__";
import { mistake, offerButtons } from "./messages.js?token=__TOKEN__";
import { button, card, heading, labelled, note, option, problem, table, terminal } from "./parts.js?token=__TOKEN__";
import { change, current, refresh } from "./plan.js?token=__TOKEN__";
import { ask, latestOnly } from "./server.js?token=__TOKEN__";
import { attempt, hooks, plan, redraw, state } from "./state.js?token=__TOKEN__";
import { dropZone, filePicker, freeFolder, upload } from "./uploads.js?token=__TOKEN__";

// Before there is a plan to hold them: the file, the keys that settle its reading, and its first rows.
export const chosen = { data: "", keys: {}, preview: null };
let tables = [];
let arrived = "";

export const look = latestOnly(async () => {
  if (state.step !== "data") return;
  if (plan.name) tables = (await ask("fit", current()).catch(() => ({ tables: [] }))).tables;
  else
    chosen.preview =
      chosen.data &&
      (await ask("table", { data: chosen.data, keys: chosen.keys }).catch((error) => ({ problem: error })));
  redraw();
});

const fileOf = (joined) => (joined === null ? ["data", "file"] : ["data", "join", joined, "file"]);
const roleOf = (joined) => (joined === null ? "the data" : `the table “${joined}”`);

function use(file, joined) {
  arrived = "";
  return change(
    [file ? { op: "set", path: fileOf(joined), value: file } : { op: "remove", path: fileOf(joined) }],
    null,
  );
}

function choose(data, keys = {}) {
  Object.assign(chosen, { data, keys });
  return attempt("data", look);
}

export function takeData(files) {
  return attempt("data", async () => {
    // They go beside the plan. Several files are one data set, and get a folder of their own.
    const beside = plan.name?.replace(/[^/]*$/, "") ?? "";
    const place = files.length > 1 ? freeFolder(`${beside}raw`) : beside;
    const last = await upload(files, (file) => place + file.name);
    const name = (files.length > 1 ? place.slice(0, -1) : last).slice(beside.length);
    if (!plan.name) return choose(name);
    await look();
    const isNamed = tables.some(({ file }) => file === name);
    const awaited = tables.filter(({ file }) => !file);
    if (!isNamed && awaited.length === 1) return use(name, awaited[0].joined);
    arrived = isNamed ? "" : name;
    // The plan may have named it all along, and its text is then as it was.
    return refresh();
  });
}

const previewOf = ({ problem: fault, head, notes }, offers) => [
  problem(fault, offers),
  !fault &&
    offers.some(Boolean) &&
    h("div", { class: "warning" }, note("The first rows do not look like data."), h("div", { class: "row" }, offers)),
  head && [note(notes.join(" "), "hint"), table(head, "The first rows")],
];

function withoutPlan() {
  const names = [...new Set([...state.site.data.map((name) => name.replace(/\/$/, "")), chosen.data])].filter(Boolean);
  const list = h(
    "select",
    { id: "data", value: chosen.data, onchange: ({ target }) => choose(target.value) },
    option("", "None: I am planning first"),
    names.map((name) => option(name)),
  );
  const offer = ({ label, changes: [{ path, value }] }) =>
    button(label, () => choose(chosen.data, { ...chosen.keys, [path.at(-1)]: `${value}` }), { class: "offer" });
  return [
    h(
      "div",
      { class: "row spread" },
      labelled("Data in the folder", list),
      button(chosen.data ? "Next: the design" : "Plan without data", () => hooks.show("design"), { class: "main" }),
    ),
    chosen.preview && card(chosen.data, previewOf(chosen.preview, (chosen.preview.offers ?? []).map(offer))),
  ];
}

function tableCard(fit) {
  const names = [...new Set([...(plan.forms?.vocabulary.words.file ?? []), fit.file])].filter(Boolean);
  const list = h(
    "select",
    { value: fit.file ?? "", onchange: ({ target }) => use(target.value, fit.joined) },
    option("", "Not here yet"),
    names.map((name) => option(name)),
  );
  // The plan's own message makes the same offers.
  const offers = plan.problem?.offers?.length ? [] : offerButtons(fit.offers);
  return card(
    fit.joined === null ? "The data" : `The joined table “${fit.joined}”`,
    labelled(`File of ${roleOf(fit.joined)}`, list),
    fit.file && !fit.exists && note(`The folder has no \`${fit.file}\`.`, "warning"),
    fit.expected && [h("h4", {}, "What the plan expects"), table(fit.expected, "The expected columns")],
    fit.head && h("h4", {}, "The first rows"),
    previewOf(fit, offers),
  );
}

function withPlan() {
  const fits = !plan.problem && plan.view?.has_data && tables.some(({ exists }) => exists);
  const roles = tables.map(({ joined }) =>
    button(`Use it as ${roleOf(joined)}`, () => use(arrived, joined), { class: "offer" }),
  );
  return [
    arrived &&
      h(
        "div",
        { class: "warning" },
        note(`\`${arrived}\` is in the folder. What is it?`),
        h("div", { class: "row" }, roles),
      ),
    problem(state.notices.edit),
    mistake(),
    fits &&
      h(
        "div",
        { class: "good" },
        note("The data fit the plan."),
        plan.view.tests.map((test) => note(`${test.name ? `${test.name}: ` : ""}${test.data[0]}`)),
      ),
    fits && plan.view.deviations && note("The plan now differs from its lock. Step 5 lists how.", "warning"),
    tables.map(tableCard),
    terminal(plan.commands.data),
  ];
}

export const dataStep = () => [
  heading(
    "Data",
    plan.name ? `The tables of \`${plan.name}\`.` : "Start from your data, or plan the study before you have any.",
  ),
  dropZone(
    "Drop a spreadsheet here, or one file for each participant.",
    filePicker("Choose files", takeData, { id: "files" }),
    note(
      `CSV, Excel, SPSS, JASP, jamovi, R, Stata, SAS and JSON, up to ${state.site.upload_limit / 1e6} MB each. They are copied into the folder.`,
      "hint",
    ),
  ),
  problem(state.notices.data),
  plan.name ? withPlan() : withoutPlan(),
];
