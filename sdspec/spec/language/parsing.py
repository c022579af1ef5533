"""The lark parsers, and their errors in a researcher's words."""

from __future__ import annotations

import hashlib
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput
from lark.visitors import Transformer_NonRecursive

from sdspec import limits
from sdspec.errors import Span, SpecError
from sdspec.files import cache_folder, private
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.syntax import Definition, Draw, Kind, Node, Statement

Locator = Callable[[int, int], Span | None]

# One character for one, so that positions hold.
PASTED = str.maketrans("“”„‘’‚−–—‐‑×·∼˜\u00a0\u2009\u202f", "\"\"\"'''-----**~~   ")
_STARTS = {"model": ["statements", "expression"], "hypothesis": ["expression"], "formula": ["formula"]}
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "&": "and", "&&": "and"}
_LANDMARKS = re.compile(r""""[^"\n]*"|'[^'\n]*'|`[^`\n]*`|#[^\n]*|[()\[\]\n]""")
_MENDS = {
    "=": "To compare two values write `==`. A prior or likelihood is written with `~`.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "%": "To test for one of several values, write `x in [1, 2]`.",
    ",": "Write decimals with a point, and join conditions with `and`.",
}


def nowhere(start: int, length: int) -> Span | None:
    return None


def parse_statements(text: str, locate: Locator = nowhere) -> tuple[Statement, ...]:
    return _parse("model", "statements", text, locate)


def parse_expression(text: str, locate: Locator = nowhere) -> Node:
    return _parse("model", "expression", text, locate)


def parse_hypothesis(text: str, locate: Locator = nowhere) -> Node:
    return _parse("hypothesis", "expression", text, locate)


@cache
def parser(grammar: str) -> Lark:
    package = Path(__file__).resolve().parents[2]
    # The wheel holds the grammars inside the package; a checkout holds them beside it.
    folder = package / "grammars" if (package / "grammars").is_dir() else package.parent / "grammars"
    options: dict[str, Any] = {"parser": "lalr", "start": _STARTS[grammar], "propagate_positions": True}
    # Building the tables is a tenth of a short command. lark rebuilds a stored copy that is stale or damaged.
    with suppress(OSError):
        stored = private(cache_folder() / "grammars") / f"{grammar}-{hashlib.sha256(bytes(folder)).hexdigest()[:16]}"
        return Lark.open(str(folder / f"{grammar}.lark"), cache=str(stored), **options)
    return Lark.open(str(folder / f"{grammar}.lark"), **options)


def _parse(grammar: str, start: str, text: str, locate: Locator) -> Any:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SpecError(f"this text is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters", locate(0, 1))
    text = _join_lines(text.translate(PASTED), locate, keep_line_ends=start == "statements")
    try:
        tree = parser(grammar).parse(text, start=start)
    except UnexpectedInput as error:
        raise _syntax_error(error, text, locate, start) from None
    return _TreeBuilder(locate).transform(tree)


def _join_lines(text: str, locate: Locator, *, keep_line_ends: bool) -> str:
    """Blank the comments, and the line ends inside a statement."""
    letters = list(text)
    opened: list[int] = []
    for match in _LANDMARKS.finditer(text):
        mark = match.group()
        position = match.start()
        if mark[0] == "#":
            letters[position : match.end()] = " " * len(mark)
        elif mark in "([":
            opened.append(position)
            if len(opened) > limits.BRACKET_DEPTH:
                raise SpecError(f"brackets are nested past the limit of {limits.BRACKET_DEPTH}", locate(position, 1))
        elif mark in ")]":
            if not opened or text[opened.pop()] + mark not in ("()", "[]"):
                raise SpecError(f"this `{mark}` has no bracket to match it", locate(position, 1))
        elif mark == "\n":
            line = "".join(letters[text.rfind("\n", 0, position) + 1 : position]).rstrip()
            if opened or not keep_line_ends or line.endswith(tuple("+-*/^~=,")):
                letters[position] = " "
    if opened:
        closer = ")" if text[opened[-1]] == "(" else "]"
        raise SpecError("this bracket is never closed", locate(opened[-1], 1), f"Add the missing `{closer}`.")
    return "".join(letters)


def _syntax_error(error: UnexpectedInput, text: str, locate: Locator, start: str) -> SpecError:
    token = getattr(error, "token", None)
    shape = (
        "A statement is `name ~ Law(...)` or `name = expression`, one on each line." if start == "statements" else ""
    )
    if token is not None and token.type in ("$END", "_END"):
        end = len(text[: token.start_pos if token.type == "_END" else None].rstrip())
        return SpecError("the text ends before it is complete", locate(max(end - 1, 0), 1), shape)
    unexpected = str(token) if token is not None else text[error.pos_in_stream or 0]
    mend = _MENDS.get(unexpected, shape)
    if unexpected[0].isalnum():
        mend = f"Is an operator such as `*` missing? A name with spaces goes in `backticks`. {shape}"
    return SpecError(f"`{unexpected}` was not expected here", locate(error.pos_in_stream or 0, len(unexpected)), mend)


class _TreeBuilder(Transformer_NonRecursive):
    def __init__(self, locate: Locator) -> None:
        super().__init__(visit_tokens=False)
        self.locate = locate

    def __default__(self, data: Any, children: Any, meta: Any) -> Any:
        rule = str(data)
        if rule in ("statements", "targets"):
            return tuple(children)
        if rule in ("definition", "draw"):
            return Definition(*children) if rule == "definition" else Draw(*children)
        span = self.locate(meta.start_pos, meta.end_pos - meta.start_pos)
        tokens = [str(child) for child in children if isinstance(child, Token)]
        nodes = [child for child in children if not isinstance(child, Token | Tree)]
        if rule == "number":
            if not math.isfinite(float(tokens[0])):
                raise SpecError("this number is too large", span)
            return _node("number", show_number(float(tokens[0])), (), span)
        if rule in ("name", "string", "level"):
            word = tokens[0][1:-1] if tokens[0][0] in "`'\"" else tokens[0].strip()
            return _node("name" if rule == "name" else "string", unicodedata.normalize("NFC", word), (), span)
        if rule == "keyword" and set(tokens) - {"=", "=="}:
            raise SpecError(f"`{tokens[0]}` was not expected here", span, "An argument is written `name = value`.")
        if rule in ("index", "call", "keyword"):
            return _node(rule, nodes[0].text, nodes[1:], nodes[0].span)  # type: ignore[arg-type]
        if rule == "bars":
            return _node("call", "abs", nodes, span)
        return _node(rule, " ".join(_SPELLINGS.get(t, t) for t in tokens), nodes, span)  # type: ignore[arg-type]


def _node(kind: Kind, text: str, children: Sequence[Node], span: Span | None) -> Node:
    depth = 1 + max((child.depth for child in children), default=0)
    if depth > limits.EXPRESSION_DEPTH:
        raise SpecError(f"this expression is nested past the limit of {limits.EXPRESSION_DEPTH} operations", span)
    return Node(kind, text, tuple(children), span, depth)
