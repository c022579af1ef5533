// Completion in the text: the keys that may stand at the cursor, a key's choices, and the columns.

import { $, h, render } from "./dom.js?token=__TOKEN__";
import { LINE, followScroll } from "./editor.js?token=__TOKEN__";
import { plan, state } from "./state.js?token=__TOKEN__";
import { fieldAt, nameInFormula } from "./values.js?token=__TOKEN__";

const MOST = 8;
const KEY = /^( *(?:- )?)"?([^#:"]+)"?:(?: |$)/;
let offer = { words: [], typed: "", chosen: 0 };

// The keys above the cursor, by their indentation, and then those of the brackets that are open on its line.
function keysAround(before) {
  const lines = before.split("\n");
  const line = lines.pop();
  const path = [];
  let depth = /^ *(?:- )?/.exec(line)[0].length;
  for (const above of lines.toReversed()) {
    const [, margin, key] = KEY.exec(above) ?? [];
    if (key && margin.length < depth) {
      path.unshift(key);
      depth = margin.length;
    }
  }
  const open = [{ key: null, bracket: "{" }];
  for (const [sign, key] of line.matchAll(/([\w.]+): |[{}[\](),]/g)) {
    const inner = open.at(-1);
    if (key) inner.key ??= key;
    else if ("{[(".includes(sign)) open.push({ key: null, bracket: sign });
    else if (open.length > 1 && sign === ",") inner.key = null;
    else if (open.length > 1) open.pop();
  }
  const whole = [...path, ...open.map(({ key }) => key).filter(Boolean)];
  const isAtKey = !open.at(-1).key && open.at(-1).bracket === "{";
  return { path: whole[0] === "tests" && whole.length > 1 ? whole.slice(2) : whole, isAtKey };
}

function candidates(before) {
  const { path, isAtKey } = keysAround(before);
  const found = fieldAt(path, { skipLists: true });
  const field = found?.shape === "list" && found.item.shape === "section" ? found.item : found;
  const { words } = plan.forms.vocabulary;
  if (isAtKey && field?.shape === "section") return field.fields.map(({ key }) => `${key}: `);
  if (isAtKey && field?.shape === "map") return (words[field.holds] ?? []).map((word) => `${word}: `);
  if (field?.key === "kind")
    return Object.values(state.site.questions)
      .flat()
      .map(({ name }) => name);
  if (field?.choices) return field.choices;
  if (field?.shape === "number" || path[0] === "title" || path[0] === "label") return [];
  return words[field?.holds] ?? words.column.map(nameInFormula);
}

function suggest({ isAsked }) {
  const before = $("text").value.slice(0, $("text").selectionStart);
  const line = before.slice(before.lastIndexOf("\n") + 1);
  const typed = /[\p{L}\p{N}_.]*(?:(?<=kind: \w+)-\w*)?$/u.exec(line)[0];
  const isWanted = plan.forms && (typed || isAsked) && !/(^|\s)#/.test(line);
  const matches = (word) => word !== typed && word.replace(/^`/, "").toLowerCase().startsWith(typed.toLowerCase());
  const all = isWanted ? candidates(before) : [];
  // A word that is whole already offers no longer ones, so that Enter starts a new line.
  offer = {
    words: all.includes(typed) && !isAsked ? [] : all.filter(matches).slice(0, isAsked ? undefined : MOST),
    typed,
    chosen: 0,
  };
  draw();
  const { scrollLeft, scrollTop } = $("text");
  $("completions").style.left = `calc(2.2rem + ${line.length - typed.length}ch - ${scrollLeft}px)`;
  const below = before.split("\n").length * LINE + 8 - scrollTop;
  const fits = below + $("completions").offsetHeight < $("text").clientHeight;
  $("completions").style.top = `${fits ? below : below - LINE - $("completions").offsetHeight}px`;
}

function draw() {
  const line = (word, i) => {
    const onmousedown = (event) => {
      event.preventDefault();
      accept(word);
    };
    return h(
      "li",
      { id: `completion-${i}`, role: "option", "aria-selected": `${i === offer.chosen}`, onmousedown },
      word,
    );
  };
  render($("completions"), offer.words.map(line));
  $("completions").hidden = !offer.words.length;
  if (offer.words.length) $("text").setAttribute("aria-activedescendant", `completion-${offer.chosen}`);
  else $("text").removeAttribute("aria-activedescendant");
  $(`completion-${offer.chosen}`)?.scrollIntoView({ block: "nearest" });
}

function dismiss() {
  offer = { words: [], typed: "", chosen: 0 };
  draw();
}

function accept(word) {
  const end = $("text").selectionStart;
  $("text").setSelectionRange(end - offer.typed.length, end);
  // Unlike setting the value, this keeps the browser's undo.
  document.execCommand("insertText", false, word);
  dismiss();
}

function onKey(event) {
  const count = offer.words.length;
  if (event.ctrlKey && event.key === " ") suggest({ isAsked: true });
  else if (!count) return;
  else if (event.key === "Enter" || event.key === "Tab") accept(offer.words[offer.chosen]);
  else if (event.key === "ArrowDown" || event.key === "ArrowUp") {
    offer.chosen = (offer.chosen + (event.key === "ArrowDown" ? 1 : count - 1)) % count;
    draw();
  } else {
    if (["Escape", "ArrowLeft", "ArrowRight", "Home", "End"].includes(event.key)) dismiss();
    return;
  }
  event.preventDefault();
}

export function complete() {
  const isOneKey = (event) => event.inputType === "deleteContentBackward" || event.data?.length === 1;
  $("text").addEventListener("input", (event) => (isOneKey(event) ? suggest({ isAsked: false }) : dismiss()));
  $("text").addEventListener("keydown", onKey);
  $("text").addEventListener("scroll", followScroll);
  for (const type of ["blur", "click"]) $("text").addEventListener(type, dismiss);
}
