"""A few lines of YAML, changed through ruamel.yaml, which keeps their comments, their quotes and their brackets."""

from __future__ import annotations

import io
import re
from difflib import SequenceMatcher
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.scalarstring import DoubleQuotedScalarString, LiteralScalarString, SingleQuotedScalarString

from sdspec.spec.source import as_strict_yaml, without_stand_ins
from sdspec.spec.writing import scalar

_NO_FOLDING = 10**6
_COMMENT = re.compile(r"(?<=\S) +(#.*)")


class _AllText(VersionedResolver):
    """As in a spec, `yes` and `1.10` are text."""

    @property
    def versioned_resolver(self) -> dict[str, Any]:
        return {}


def changed_lines(lines: list[str], old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The lines hold the mapping `old`, and come back holding `new`. With no lines, they are written afresh."""
    text = "".join(f"{line}\n" for line in lines)
    yaml = YAML()
    yaml.Resolver = _AllText
    yaml.preserve_quotes = True
    yaml.width = _NO_FOLDING
    dash_indent = 0 if re.search(r"^- ", text, re.M) else 2
    yaml.indent(mapping=2, sequence=dash_indent + 2, offset=dash_indent)
    node = yaml.load(as_strict_yaml(text)) if lines else None
    yaml.dump(_updated(node, old, new, in_brackets=False), written := io.StringIO())
    return _with_gaps_of(lines, without_stand_ins(written.getvalue()).removesuffix("\n").split("\n"))


def _with_gaps_of(before: list[str], lines: list[str]) -> list[str]:
    """ruamel.yaml keeps a comment's column, so the gap before it would only ever grow."""
    gaps = {match[1]: match[0] for line in before if (match := _COMMENT.search(line))}
    return [
        line if line in before else _COMMENT.sub(lambda match: gaps.get(match[1], match[0]), line) for line in lines
    ]


def _updated(node: Any, old: Any, new: Any, *, in_brackets: bool) -> Any:
    """`node` is `old` as ruamel.yaml holds it. All of it that is in `new` too stays as it was written."""
    if repr(old) == repr(new):
        return node
    if not old or not new or type(old) is not type(new) or isinstance(new, str):
        return _fresh(new, in_brackets=in_brackets)
    update = _update_mapping if isinstance(new, dict) else _update_list
    update(node, old, new, in_brackets=in_brackets or bool(node.fa.flow_style()))
    return node


def _update_mapping(node: CommentedMap, old: dict[str, Any], new: dict[str, Any], *, in_brackets: bool) -> None:
    as_written = dict(zip(old, node, strict=True))
    for key in (key for key in old if key not in new):
        del node[as_written[key]]
    for key, value in new.items():
        spelled = as_written.setdefault(key, _text(key, in_brackets=True))
        updated = _updated(node.get(spelled), old.get(key), value, in_brackets=in_brackets)
        if old.get(key) == "":
            node[spelled] = None  # Or else the new text would inherit the quotes that the empty one needed.
        node[spelled] = updated
        node.move_to_end(spelled)


def _update_list(node: CommentedSeq, old: list[Any], new: list[Any], *, in_brackets: bool) -> None:
    matcher = SequenceMatcher(None, list(map(repr, old)), list(map(repr, new)), autojunk=False)
    # From the end, so that the earlier positions hold.
    for _, start, stop, new_start, new_stop in reversed(matcher.get_opcodes()):
        paired = min(stop - start, new_stop - new_start)
        for i in range(paired):
            node[start + i] = _updated(node[start + i], old[start + i], new[new_start + i], in_brackets=in_brackets)
        for i in reversed(range(start + paired, stop)):
            del node[i]
        for i in range(paired, new_stop - new_start):
            node.insert(start + i, _fresh(new[new_start + i], in_brackets=in_brackets))


def _fresh(value: Any, *, in_brackets: bool) -> Any:
    """A list of words goes in brackets, and all else on lines of its own."""
    if isinstance(value, str):
        return _text(value, in_brackets=in_brackets)
    in_brackets = in_brackets or not value or (isinstance(value, list) and all(isinstance(v, str) for v in value))
    node: CommentedMap | CommentedSeq
    if isinstance(value, list):
        node = CommentedSeq(_fresh(item, in_brackets=in_brackets) for item in value)
    else:
        node = CommentedMap(
            (_text(key, in_brackets=True), _fresh(item, in_brackets=in_brackets)) for key, item in value.items()
        )
    if in_brackets:
        node.fa.set_flow_style()
    return node


def _text(text: str, *, in_brackets: bool) -> str:
    if scalar(text, in_brackets=in_brackets) == text:
        return text
    if text.strip() and text.endswith("\n") and not in_brackets and text.replace("\n", "").isprintable():
        return LiteralScalarString(text)
    needs_no_escapes = '"' in text and "'" not in text and text.isprintable()
    return SingleQuotedScalarString(text) if needs_no_escapes else DoubleQuotedScalarString(text)
