// Copying files into the app's folder.

import { h } from "./dom.js?token=__TOKEN__";
import { ask, send } from "./server.js?token=__TOKEN__";
import { redraw, state } from "./state.js?token=__TOKEN__";

let progress = "";

export async function listFolder() {
  state.site = await ask("start");
}

// `stem`, numbered if the folder has something under that name.
export function freeFolder(stem) {
  const { data, specs, results } = state.site;
  let place = `${stem}/`;
  for (let n = 2; [...data, ...specs, ...results].some((name) => name.startsWith(place)); n++) place = `${stem}-${n}/`;
  return place;
}

// Each file goes under the name that `nameOf` gives it. Returns the name of the last.
export async function upload(files, nameOf) {
  const names = files.map(nameOf);
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice) throw { cause: `two of these files are named \`${twice}\``, mend: "Rename one. Nothing was copied." };
  const large = files.find((file) => file.size > state.site.upload_limit);
  if (large)
    throw { cause: `\`${large.name}\` is over the limit`, mend: "Copy it into the folder, and reload this page." };
  let last = "";
  try {
    for (const [i, file] of files.entries()) {
      progress = `Copying ${i + 1} of ${files.length}…`;
      redraw();
      last = (await send(`/upload?name=${encodeURIComponent(names[i])}`, file)).name;
    }
  } finally {
    progress = "";
    await listFolder();
  }
  return last;
}

export function filePicker(label, take, props = {}) {
  const onchange = ({ target }) => {
    const files = [...target.files];
    target.value = "";
    if (files.length) take(files);
  };
  return h(
    "label",
    { class: "file" },
    h("input", { type: "file", multiple: true, onchange, ...props }),
    h("span", {}, label),
  );
}

export const dropZone = (words, ...children) =>
  h("div", { class: "drop" }, h("p", { class: "invite" }, words), children, h("p", { role: "status" }, progress));
