"""A spec's text, brought to hold other keys. Only the lines of what differs are touched.

A round trip of the whole text would respace lines that did not change. So the text is cut into its entries, and only
an entry that differs makes the trip.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ruamel.yaml.error import YAMLError

from sdspec.errors import SpecError
from sdspec.spec.round_trip import changed_lines
from sdspec.spec.source import KeyPath, Source, read_yaml
from sdspec.spec.writing import in_one_line, scalar

Tree = dict[str, Any]


def with_tree(text: str, tree: Tree) -> str:
    """The text that reads as `tree`. It is read back, and refused if it says anything else."""
    written, source = read_yaml(text, "")
    lines = text.removesuffix("\n").split("\n")
    # ValueError: a key that ruamel.yaml reads otherwise than we do.
    with suppress(YAMLError, SpecError, ValueError):
        rewritten = "\n".join(_Rewriter(source, lines).whole(written, tree)) + "\n"
        if _is_same(read_yaml(rewritten, "")[0], tree):
            return rewritten
    mend = "Make it in the text. An alias, or a value with unusual quotes, can be the cause."
    raise SpecError("this change cannot be made without changing something else", mend=mend)


def _is_same(first: Any, second: Any) -> bool:
    """The order of keys counts, as it does for exclusions and hypotheses."""
    return in_one_line(first) == in_one_line(second)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


@dataclass(frozen=True)
class _Entry:
    """A key with its value, by line numbers from 0."""

    lead: range
    """The comments and blank lines above it, which go where it goes."""
    body: range


@dataclass(frozen=True)
class _Rewriter:
    source: Source
    lines: list[str]

    def whole(self, old: Tree, new: Tree) -> list[str]:
        everything = range(len(self.lines))
        if self._is_block((), old):
            return self._mapping((), old, new, everything)
        return changed_lines(self._tidy(everything), old, new)

    def _line_of(self, path: KeyPath) -> int:
        return self.source.text.count("\n", 0, self.source.keys[path][0])

    def _at(self, numbers: range) -> list[str]:
        return self.lines[numbers.start : numbers.stop]

    def _tidy(self, numbers: range) -> list[str]:
        """As they were read, without what pasting has put in."""
        return self.source.text.split("\n")[numbers.start : numbers.stop]

    def _is_block(self, path: KeyPath, value: Any) -> bool:
        """Whether it is a mapping with each key on a line of its own, and no brackets."""
        if not isinstance(value, dict) or not value or (*path, next(iter(value))) not in self.source.keys:
            return False
        start, end = self.source.values[path]
        return "{" not in self.source.text[start:end]

    def _entries(self, path: KeyPath, keys: list[str], within: range) -> dict[str, _Entry]:
        starts = [self._line_of((*path, key)) for key in keys]
        entries = {}
        # What stands above the plan's first key is about the whole plan.
        previous_end = within.start if path else starts[0]
        for key, start, end in zip(keys, starts, [*starts[1:], within.stop], strict=True):
            while self._is_outside(self.lines[end - 1], _indent(self.lines[start])):
                end -= 1
            entries[key] = _Entry(range(previous_end, start), range(start, end))
            previous_end = end
        return entries

    @staticmethod
    def _is_outside(line: str, margin: int) -> bool:
        return not line.strip() or (_is_comment(line) and _indent(line) <= margin)

    def _mapping(self, path: KeyPath, old: Tree, new: Tree, within: range) -> list[str]:
        entries = self._entries(path, list(old), within)
        first = next(iter(entries.values()))
        last = next(reversed(entries.values()))
        margin = " " * _indent(self.lines[first.body.start])
        former = _former_names(old, new)
        remains = self._remains(path, entries, set(former.values()))
        lines = self._at(range(within.start, first.lead.start)) + remains[None]
        for key, value in new.items():
            if (was := former.get(key)) is not None:
                body = self._entry((*path, was), key, old[was], value, entries[was].body)
                lines += [*self._at(entries[was].lead), *body, *remains[was]]
            else:
                added = [margin + line for line in changed_lines([], {}, {key: value})]
                lines += added if path or isinstance(value, str) else ["", *added]
        return lines + self._at(range(last.body.stop, within.stop))

    def _remains(self, path: KeyPath, entries: dict[str, _Entry], staying: set[str]) -> dict[str | None, list[str]]:
        """The lines of comment of the entries that go, by the entry above them that stays."""
        remains: dict[str | None, list[str]] = {None: []}
        above = None
        for key, entry in entries.items():
            if key in staying:
                above = key
                remains[key] = []
                continue
            lead = self._at(entry.lead)
            remains[above] += lead if any(map(_is_comment, lead)) else []
            remains[above] += self._comments_in((*path, key), entry.body)
        return remains

    def _comments_in(self, path: KeyPath, body: range) -> list[str]:
        """Without their indentation, under which they could join a block of formulas above them."""
        margin = " " * _indent(self.lines[self._line_of(path)])
        return [margin + line.lstrip() for line in self._at(body) if _is_comment(line)]

    def _entry(self, path: KeyPath, key: str, old: Any, new: Any, body: range) -> list[str]:
        if key != path[-1]:
            start, end = self.source.keys[path]
            heading = self.source.text[:start].rpartition("\n")[2] + scalar(key)
            return [heading + self.source.text[end:].partition("\n")[0], *self._at(body)[1:]]
        if _is_same(old, new):
            return self._at(body)
        if isinstance(new, dict) and new and self._is_block(path, old):
            return [self.lines[body.start], *self._mapping(path, old, new, body[1:])]
        depth = _indent(self.lines[body.start])
        dedented = [line[min(depth, _indent(line)) :] for line in self._tidy(body)]
        lines = [" " * depth + line if line else "" for line in changed_lines(dedented, {key: old}, {key: new})]
        if isinstance(old, str):
            return lines  # Any comment in a block of formulas is part of its value.
        kept = set(map(str.strip, lines))
        return lines + [line for line in self._comments_in(path, body) if line.strip() not in kept]


def _former_names(old: Tree, new: Tree) -> dict[str, str]:
    """Of the keys that stay. A new key with the place and the value of one that goes is that one, renamed."""
    renamed = {
        key: was
        for was, key in zip(old, new, strict=False)
        if was not in new and key not in old and _is_same(old[was], new[key])
    }
    return {key: key for key in new if key in old} | renamed
