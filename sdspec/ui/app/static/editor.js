// The text area's looks: colours behind its letters, line numbers, and the lines that a form has just changed.

import { $, h, render } from "./dom.js?token=__TOKEN__";
import { plan } from "./state.js?token=__TOKEN__";

export const LINE = 19;
const MOST_COLOURED = 100_000;
const TOKENS = new RegExp(
  [
    String.raw`(?<comment>(?<=^|\s)#.*)`,
    String.raw`(?<key>(?<=^ *(?:- )?|[{,] *)(?:"[^"]*"|[^\s#:,{}"'\[\]-][^#:,{}=~]*)(?=:(?: |$)))`,
    String.raw`(?<string>"[^"]*"|'[^']*')`,
    String.raw`(?<number>(?<![\w.])\d+(?:\.\d+)?(?![\w.]))`,
    String.raw`(?<call>\b[A-Za-z]\w*(?=\())`,
  ].join("|"),
  "g",
);
let changed = { text: "", from: 0, to: 0 };
let drawn = "";

function coloured(line) {
  const parts = [];
  let end = 0;
  for (const match of line.length < 2000 ? line.matchAll(TOKENS) : []) {
    const kind = Object.keys(match.groups).find((name) => match.groups[name]);
    parts.push(line.slice(end, match.index), h("span", { class: kind }, match[0]));
    end = match.index + match[0].length;
  }
  return [...parts, line.slice(end)];
}

export function drawEditor() {
  const text = $("text").value;
  const faulty = plan.problem?.line;
  const wanted = `${faulty} ${text}`;
  if (drawn !== wanted) {
    drawn = wanted;
    const isPlain = text.length > MOST_COLOURED;
    const lines = text.split("\n").map((line, i) => {
      const isNew = changed.text === text && changed.from <= i && i < changed.to;
      return h("div", { class: i + 1 === faulty ? "faulty" : isNew && "changed" }, isPlain ? line : coloured(line));
    });
    render($("colours"), lines);
  }
  followScroll();
}

export function followScroll() {
  $("colours").style.translate = `${-$("text").scrollLeft}px ${-$("text").scrollTop}px`;
}

export function showChange(before, after) {
  const [old, lines] = [before.split("\n"), after.split("\n")];
  const from = lines.findIndex((line, i) => line !== old[i]);
  if (from < 0) return;
  let to = lines.length;
  while (to > from && lines[to - 1] === old[to - 1 + old.length - lines.length]) to -= 1;
  changed = { text: after, from, to };
  $("text").scrollTop = from * LINE - $("text").clientHeight / 3;
}

export function goToLine(line) {
  const lines = $("text").value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  $("text").focus();
  $("text").setSelectionRange(start, start + (lines[line - 1] || "").length);
  $("text").scrollTop = (line - 4) * LINE;
}
