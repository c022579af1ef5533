// Step 7: a stored result, computed again and compared.

import { h } from "./dom.js?token=__TOKEN__";
import { act, isRunning, jobOf, progress } from "./jobs.js?token=__TOKEN__";
import { button, card, heading, labelled, note, option, problem, table, terminal } from "./parts.js?token=__TOKEN__";
import { ask } from "./server.js?token=__TOKEN__";
import { attempt, state } from "./state.js?token=__TOKEN__";
import { dropZone, filePicker, freeFolder, listFolder, upload } from "./uploads.js?token=__TOKEN__";

// `data` says where a table is now: by its name if it is joined, and under "" if not.
let result = { name: "", stated: null, data: {} };

export const openResult = (name) =>
  attempt("result", async () => {
    result = { name, stated: null, data: {} };
    await listFolder();
    result.stated = name && (await ask("result", { name }));
  });

export function takeStudy(files) {
  return attempt("result", async () => {
    await listFolder();
    const before = state.site.results;
    const isZip = (file) => file.name.toLowerCase().endsWith(".zip");
    const isWanted = (file) =>
      state.site.endings.some((ending) => file.name.toLowerCase().endsWith(ending)) &&
      !/(^|\/)[.~]/.test(file.webkitRelativePath || file.name);
    const place = freeFolder(files[0].webkitRelativePath.split("/")[0] || "received");
    const inside = (file) => place + (file.webkitRelativePath.replace(/^[^/]*\//, "") || file.name);
    const wanted = files.filter((file) => isWanted(file) || (isZip(file) && !file.webkitRelativePath));
    if (!wanted.length)
      throw {
        cause: "none of this is a plan, a result, a table or a zip",
        mend: "For a folder, use “Choose a folder”.",
      };
    await upload(wanted, (file) => (isZip(file) ? file.name : inside(file)));
    const added = state.site.results.find((name) => !before.includes(name));
    if (added) await openResult(added);
    else if (!result.name) throw { cause: "the files are copied, but none of them is a result" };
  });
}

function placeOf(joined) {
  const onchange = ({ target }) => (result.data[joined] = target.value);
  const list = h(
    "select",
    { key: result.name, onchange },
    option("", "Where the result says"),
    state.site.data.map((name) => option(name)),
  );
  return labelled(joined ? `Where the table “${joined}” is` : "Where the data are", list);
}

export function verifyStep() {
  const { name, stated, data } = result;
  const job = jobOf("verify", name);
  const results = h(
    "select",
    { id: "results", value: name, onchange: ({ target }) => openResult(target.value) },
    option("", "Choose…"),
    state.site.results.map((file) => option(file)),
  );
  const verify = () => act("verify", () => ask("verify", { name, data }));
  return [
    heading("Verify", "Compute a result again from its plan and its data, and compare every number."),
    dropZone(
      "Drop a colleague’s zip here, or a result with its lock and its data.",
      h(
        "div",
        { class: "row" },
        filePicker("Choose files", takeStudy, { id: "study" }),
        filePicker("Choose a folder", takeStudy, { id: "study-folder", webkitdirectory: true }),
      ),
    ),
    h("div", { class: "row" }, labelled("Results in the folder", results)),
    problem(state.notices.result),
    stated &&
      card(
        stated.title,
        note(`These are the file’s own numbers. ${stated.standing}`, "hint"),
        stated.comparisons.rows.length > 0 && table(stated.comparisons, "The stated Bayes factors"),
        h(
          "div",
          { class: "row" },
          ["", ...stated.joined].map(placeOf),
          button("Verify", verify, { class: "main", disabled: isRunning("verify") }),
        ),
        progress("verify", name),
        job?.state === "done" &&
          h(
            "div",
            { class: "good", role: "status" },
            job.output.split("\n").map((line) => note(line)),
          ),
        terminal(job?.command),
      ),
  ];
}
