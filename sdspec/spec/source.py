"""YAML as nested text that remembers where it was written."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from sdspec import limits
from sdspec.errors import Span, SpecError
from sdspec.spec.language.parsing import Locator

KeyPath = tuple[str | int, ...]

_GUARDED_DEPTH = 6
_NAME_OR_STRING = re.compile(r""""[^"\n]*"|'[^'\n]*'|`[^`\n]+`|[^\W\d][\w.\u0300-\u036f\u0900-\u0dff]*""")
_SPACES = str.maketrans("\u00a0\u2007\u2009\u202f", "    ")
_CURLY_VALUE = re.compile(r"""(?<=[:,\-\[])( *)(?:[“„]([^“”"\\\n]*)[”“]|‘([^‘’'\n]*)’)(?= *(?:$|[,}\]#]))""", re.M)
_DASH_BULLET = re.compile(r"^( *)[–—−•](?= )", re.M)
# YAML reserves a leading bar or backtick, and inside { } or [ ] it splits at commas and brackets. Where these belong to
# a formula, as in `|delta| < 1` or `[mu ~ Normal(0, 1)]`, stand-ins carry them through.
_RESERVED_START = re.compile(r"(: +|^ *- +|[\[,] *)(`|\|(?=[^|\n#]+\|))", re.M)
_INNERMOST = re.compile(r"""\([^()\n"'{}:]*\)|(?<=\w)\[[^\[\]\n"'{}:]*\]""")
_STAND_INS = {sign: chr(0xE000 + i) for i, sign in enumerate("`|,[]()")}
_HIDDEN = str.maketrans(_STAND_INS)
_RESTORED = str.maketrans({stand_in: sign for sign, stand_in in _STAND_INS.items()})


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    keys: dict[KeyPath, tuple[int, int]] = field(default_factory=dict)
    values: dict[KeyPath, tuple[int, int]] = field(default_factory=dict)
    generated: dict[KeyPath, Mapping[str, Span]] = field(default_factory=dict)
    """The values that nobody typed. Each has the places where the user wrote the names that it may hold."""

    def copy(self) -> Source:
        return Source(self.name, self.text, dict(self.keys), dict(self.values), dict(self.generated))

    def stand_for(self, path: KeyPath, origin: Span, names: Mapping[str, Span] | None = None) -> None:
        """Let a generated value's mistakes show at what it was made from."""
        self.keys[path] = self.values[path] = (origin.start, origin.start + origin.length)
        self.generated[path] = names or {}

    def span(self, *path: str | int, key: bool = False) -> Span:
        """The place of a value or its key, or of the nearest thing around it that was written."""
        while path and path not in self.values:
            path = path[:-1]
        start, end = (self.keys if key and path in self.keys else self.values).get(path, (0, 1))
        return Span(self.name, self.text, start, end - start)

    def locator(self, path: KeyPath, value: str) -> Locator:
        """Maps offsets in a scalar to the file, past its quotes, indentation and folded lines."""
        whole = self.span(*path)
        if (places := self.generated.get(path)) is not None:
            return lambda start, length: _first_place(value[start : start + length], places) or whole
        position = whole.start
        end = whole.start + whole.length
        if re.match(r"[|>][-+0-9]* *(#.*)?\n", self.text[position:end]):
            position = self.text.index("\n", position) + 1
        offsets = []
        for letter in value[: limits.EXPRESSION_CHARACTERS]:
            place = -1 if letter.isspace() else self.text.find(letter, position, end)
            offsets.append(position if place < 0 else place)
            position = position if place < 0 else place + 1
        return lambda start, length: Span(self.name, self.text, offsets[start], length) if offsets[start:] else whole


def _first_place(text: str, places: Mapping[str, Span]) -> Span | None:
    return next((places[name] for name in names_in(text) if name in places), None)


def names_in(text: str) -> list[str]:
    """The words of a formula that could be names, without parsing it."""
    return [match[0].strip("`") for match in _NAME_OR_STRING.finditer(text) if match[0][0] not in "\"'"]


def read_yaml(text: str, name: str) -> tuple[Any, Source]:
    """Every scalar stays text, so that `null`, `yes` and `1e-3` mean what was typed."""
    source = Source(name, _undo_pasting(text))
    try:
        return _Composer(source, as_strict_yaml(source.text)).document(), source
    except yaml.reader.ReaderError as error:
        span = Span(name, source.text, min(error.position, len(source.text)))
        raise SpecError("this character cannot stand in a spec", span, "Save the spec as plain text.") from None
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "end" in str(error.problem)[-14:] and error.context_mark else error.problem_mark
        span = Span(name, source.text, min(mark.index if mark else 0, len(source.text)))
        mend = "Check the indentation, and put quotes around a value that holds `: `, or commas inside { } or [ ]."
        if "\\t" in str(error.problem):
            mend = "Use spaces in place of tabs."
        raise SpecError(f"this is not valid YAML: {error.problem}", span, mend) from None


def as_strict_yaml(text: str) -> str:
    """Of the same length, with stand-ins for the signs of formulas that a YAML parser would take for its own."""
    guarded = _RESERVED_START.sub(lambda match: match[1] + _STAND_INS[match[2]], text)
    for _ in range(_GUARDED_DEPTH):
        guarded = _INNERMOST.sub(lambda match: match[0].translate(_HIDDEN), guarded)
    return guarded


def without_stand_ins(text: str) -> str:
    return text.translate(_RESTORED)


def _undo_pasting(text: str) -> str:
    text = unicodedata.normalize("NFC", text).translate(_SPACES).replace("\u200b", "").replace("\ufeff", "")
    lines = re.sub(r"(?<=\S)\t+", " ", text).split("\n")
    text = _DASH_BULLET.sub(r"\1-", "\n".join(line.rstrip(" \t") for line in lines))
    return _CURLY_VALUE.sub(lambda m: f'{m[1]}"{m[2]}"' if m[3] is None else f"{m[1]}'{m[3]}'", text)


class _Composer:
    """Builds from the event stream, so that limits apply before anything is expanded."""

    def __init__(self, source: Source, text: str) -> None:
        self.source = source
        self.events = yaml.parse(text, Loader=yaml.BaseLoader)
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.nodes = self.aliases = 0

    def document(self) -> Any:
        next(self.events)
        if isinstance(next(self.events), yaml.StreamEndEvent):
            raise SpecError("the spec is empty", self.source.span(), "`sdspec new` writes one to start from.")
        value = self.value(next(self.events), ())
        next(self.events)
        if not isinstance(after := next(self.events), yaml.StreamEndEvent):
            raise self.refusal("a file holds one spec, but a second one starts here", after)
        return value

    def refusal(self, cause: str, event: Any, mend: str = "") -> SpecError:
        start = event.start_mark.index
        return SpecError(cause, Span(self.source.name, self.source.text, start, event.end_mark.index - start), mend)

    def value(self, event: Any, path: KeyPath) -> Any:
        self.source.values[path] = (event.start_mark.index, event.end_mark.index)
        before = self.nodes
        value, size = self.alias(event) if isinstance(event, yaml.AliasEvent) else (None, 1)
        self.nodes += size + len(getattr(event, "value", "")) // 10
        if self.nodes > limits.YAML_NODES or len(path) > limits.YAML_DEPTH:
            limit = f"{limits.YAML_NODES:,} values (aliases expanded), nested {limits.YAML_DEPTH} deep"
            raise self.refusal(f"the spec is over the limit of {limit}", event)
        if isinstance(event, yaml.AliasEvent):
            return value
        if event.tag:
            raise self.refusal("YAML tags have no meaning in a spec", event, "Put the text in quotes.")
        if isinstance(event, yaml.ScalarEvent):
            value = self.text(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, (*path, len(value))))
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.nodes - before)
        return value

    def text(self, event: Any) -> str:
        return without_stand_ins(event.value).encode(errors="replace").decode()

    def alias(self, event: Any) -> tuple[Any, int]:
        self.aliases += 1
        if self.aliases > limits.YAML_ALIASES:
            raise self.refusal(f"the spec is over the limit of {limits.YAML_ALIASES} YAML aliases", event)
        if event.anchor not in self.anchors:
            raise self.refusal(f"the alias `*{event.anchor}` refers to nothing before it", event)
        return self.anchors[event.anchor]

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refusal("a key must be plain text", event)
            key = self.text(event)
            if key in mapping:
                raise self.refusal(f"the key `{key}` is repeated", event, "Keep one, or merge the two.")
            written: Any = event
            self.source.keys[(*path, key)] = (written.start_mark.index, written.end_mark.index)
            mapping[key] = self.value(next(self.events), (*path, key))
        return mapping
