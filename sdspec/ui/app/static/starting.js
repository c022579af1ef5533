// Steps 1 and 2: the data, and the form of each design.

import { $, all, ask, element, fill, note, option, problem, send, table } from "./parts.js?token=__TOKEN__";

const OTHER = "\u0000";
let site, columns = [];

export function begin(given, onWritten) {
  site = given;
  $("limit").textContent = `${site.upload_limit / 1e6}`;
  listData(site.data, "");
  fill("design", site.questions.map(({ question, designs }) =>
    element("optgroup", { label: question }, designs.map(({ name, about }) => option(name, about)))));
  $("design").onchange = () => {
    $("name").value = $("design").value;
    showOptions();
  };
  $("design").dispatchEvent(new Event("change"));
  $("data").onchange = $("sheet").onchange = showTable;
  $("files").onchange = () => upload([...$("files").files]);
  document.ondragover = (event) => {
    event.preventDefault();
    $("drop").classList.add("over");
  };
  const leave = () => $("drop").classList.remove("over");
  document.ondragleave = leave;
  document.ondrop = (event) => {
    event.preventDefault();
    leave();
    if (!$("step-data").hidden) upload([...event.dataTransfer.files]);
  };
  $("new").onsubmit = (event) => {
    event.preventDefault();
    write().then(onWritten, (error) => fill("new-problem", problem(error)));
  };
}

function listData(names, chosen) {
  site.data = names;
  const all = [...new Set([...names, chosen])].filter(Boolean);
  fill("data", option("", "There are none yet"), all.map((name) => option(name, name.replace(/\/$/, "/ (all its files)"))));
  $("data").value = chosen;
}

async function upload(files) {
  // Several files are one data set, and get a folder of their own.
  let place = files.length > 1 ? "raw/" : "";
  try {
    const { data } = await ask("start");
    for (let n = 2; place && data.some((name) => name.startsWith(place)); n++) place = `raw-${n}/`;
    const twice = files.find((file, i) => files.findIndex((other) => other.name === file.name) < i);
    if (twice) throw { cause: `two of these files are named \`${twice.name}\``, mend: "Rename one. Nothing was copied." };
    for (const [i, file] of files.entries()) {
      fill("table", note(`Copying ${i + 1} of ${files.length}…`));
      if (file.size > site.upload_limit) {
        throw { cause: `\`${file.name}\` is over the limit`, mend: "Copy it into the folder, and reload this page." };
      }
      listData((await send(`/upload?name=${encodeURIComponent(place + file.name)}`, file)).data, place || file.name);
    }
    await showTable();
  } catch (error) {
    fill("table", problem(error));
  }
}

async function showTable() {
  const data = $("data").value;
  columns = [];
  try {
    const preview = data && (await ask("table", { data, sheet: $("sheet").value }));
    if (data !== $("data").value) return;
    columns = preview ? preview.columns : [];
    fill("table", preview ? [...preview.notes.map((text) => note(text)), table(preview.table)] : []);
  } catch (error) {
    fill("table", problem(error));
  }
  showOptions();
}

const chosenDesign = () => site.questions.flatMap(({ designs }) => designs).find(({ name }) => name === $("design").value);

function showOptions() {
  const { reads, flags, column_options } = chosenDesign();
  fill("options", Object.entries(reads).map(([key, meaning]) => {
    if (key in column_options) {
      const set = element("fieldset", { "data-key": key }, element("legend", {}, `${meaning} (${key})`));
      set.append(picker(set, meaning, column_options[key]));
      return set;
    }
    const input = element("input", flags.includes(key) ? { type: "checkbox" } : {});
    return element("label", { "data-key": key }, `${meaning} (${key})`, input);
  }));
}

// Each column that is chosen brings a list for the next, since their order matters.
function picker(set, meaning, several) {
  const typed = element("input", { "aria-label": meaning });
  const choices = [option("", "—"), ...columns.map((name) => option(name)), option(OTHER, "Another name…")];
  const first = columns.length ? element("select", { "aria-label": meaning }, choices) : typed;
  const extend = ({ target }) => {
    if (target.value === OTHER) {
      target.replaceWith(typed);
      typed.focus();
    } else if (target.value && target === set.lastChild && several) {
      set.append(picker(set, `Another for: ${set.firstChild.textContent}`, several));
    }
  };
  first.oninput = typed.oninput = extend;
  return first;
}

async function write() {
  const options = {};
  for (const control of all("#options > *")) {
    const fields = all("input, select", control);
    const values = fields.map((field) => field.value.trim()).filter(Boolean);
    const single = fields[0].type === "checkbox" ? fields[0].checked : values[0] || "";
    options[control.dataset.key] = control.tagName === "FIELDSET" ? values : single;
  }
  const source = chosenDesign().has_file ? { data: $("data").value, sheet: $("sheet").value } : {};
  const written = await ask("new", { design: $("design").value, name: $("name").value, scale: $("scale").value, options, ...source });
  fill("new-problem");
  $("new-command").textContent = written.command;
  return written;
}
