"""JSON text as flat records: a list of them, JSON Lines, or several lists one after another."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

from pydantic_core import from_json

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.files import Record

JSON_ENDINGS = (".json", ".jsonl", ".ndjson")
_START = re.compile(r"\s*(\[\s*)*(\{\s*[\"'}]|\[\s*\{|\[\s*\]\s*(\[|$))")
_PREAMBLE = re.compile(r"\A(\s*(```|~~~|//|#|/\*).*\n)+")
_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder()
_CONTAINERS = {dict, list}
_LONGEST_EXCERPT = 30


@dataclass(frozen=True)
class JsonRecords:
    records: list[Record]
    """A nested key is joined to those above it, as in `response.Q0`."""
    keys: tuple[str, ...]
    list_sizes: list[int]
    """How many of the records each list has. Records that stand in none count as one list."""


def is_json(text: str, file_name: str) -> bool:
    """By its start. A broken file should be refused as JSON, so under one of its endings a bracket is enough."""
    start = _PREAMBLE.sub("", text[:1000])
    is_named_so = file_name.lower().endswith(JSON_ENDINGS)
    return bool(_START.match(start)) or (is_named_so and start.lstrip().startswith(("[", "{")))


def parse_records(text: str, origin: str) -> JsonRecords:
    if len(text) > limits.JSON_BYTES:
        cause = f"{origin} is over the limit of {limits.JSON_BYTES:,} bytes for one JSON file"
        raise SpecError(cause, mend="Split it into several files, or save it as CSV.")
    try:
        values = [from_json(text)]
    except ValueError:  # It holds several values, or is broken. This parser is slower, but can tell.
        values = list(_values(text, origin, _DECODER))
    lists = _lists(values, origin)
    records = list(chain.from_iterable(lists))
    if set(map(type, records)) - {dict}:
        row, stray = next((row, value) for row, value in enumerate(records, 1) if type(value) is not dict)
        cause = f"row {row} of {origin} is {'a list' if type(stray) is list else 'a single value'}, not a record"
        raise SpecError(cause, mend='Each row should have keys and values, such as `{"id": 1, "rt": 512}`.')
    # Counting marks is far quicker than looking at every value, and most files nest little.
    may_nest = text.count("{") > len(records) or text.count("[") > len(lists)
    has_texts_of_json = may_nest and '"{\\"' in text
    key_count = sum(map(len, records))
    for row, record in enumerate(records if may_nest else (), 1):
        if has_texts_of_json or not _CONTAINERS.isdisjoint(map(type, record.values())):
            key_count += _count_nested_keys(record, row, origin)
            _flatten(record, row, origin)
    if text.count('":') != key_count:
        _refuse_repeated_keys(text, origin)
    keys = tuple(dict.fromkeys(chain.from_iterable(dict.fromkeys(map(tuple, records)))))
    if len(keys) > limits.JSON_KEYS:
        raise SpecError(f"{origin} has {len(keys):,} different keys, over the limit of {limits.JSON_KEYS:,}")
    return JsonRecords(records, keys, list(map(len, lists)))


def _past_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _values(text: str, origin: str, decoder: json.JSONDecoder) -> Iterator[object]:
    position = _past_space(text, 0)
    rows = 0
    while position < len(text):
        try:
            value, end = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise _broken(text, error, rows + _whole_items(text, position, decoder) + 1, origin) from None
        yield value
        rows += len(value) if isinstance(value, list) else 1
        position = _past_space(text, end)


class _RepeatedKey(ValueError):
    pass


def _refuse_repeated_keys(text: str, origin: str) -> None:
    """A parser would keep the last of the values."""

    def checked(pairs: list[tuple[str, object]]) -> None:
        if len(dict(pairs)) < len(pairs):
            raise _RepeatedKey(Counter(key for key, _ in pairs).most_common(1)[0][0])

    for _ in _values(text, origin, json.JSONDecoder(object_pairs_hook=checked)):
        pass


def _whole_items(text: str, start: int, decoder: json.JSONDecoder) -> int:
    """How many items of the broken list that starts here can be read."""
    count = 0
    position = start
    with suppress(ValueError, RecursionError, IndexError):
        while text[position] == ("," if count else "["):
            position = _past_space(text, decoder.raw_decode(text, _past_space(text, position + 1))[1])
            count += 1
    return count


def _broken(text: str, error: Exception, row: int, origin: str) -> SpecError:
    if isinstance(error, RecursionError):
        return _too_deep(row, origin)
    if isinstance(error, _RepeatedKey):
        return SpecError(f"the key `{error}` repeats in row {row} of {origin}", mend="Delete or rename one.")
    if not isinstance(error, json.JSONDecodeError):
        return SpecError(f"row {row} of {origin} holds a number with thousands of digits")
    rest = text[error.pos :].strip()
    ends_in_a_word = rest.isalpha() and any(word.startswith(rest) for word in ("true", "false", "null"))
    if not rest or ends_in_a_word or error.msg.startswith("Unterminated"):
        cause = f"{origin} is broken JSON: it ends in row {row}, before its brackets are closed"
        return SpecError(cause, mend="The file was cut short. Fetch it again, or move it out of the data.")
    excerpt = rest[:_LONGEST_EXCERPT].partition("\n")[0]
    fault = f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')} at `{excerpt}`"
    if rest.startswith("\x00"):
        fault = "a NUL character"
    elif rest.startswith(("```", "~~~")):
        fault = "a code fence"
    cause = f"{origin} is broken JSON in row {row} (line {error.lineno}, character {error.colno}): {fault}"
    return SpecError(cause, mend="Correct it in a text editor, or export it again.")


def _too_deep(row: int, origin: str) -> SpecError:
    return SpecError(f"row {row} of {origin} is nested past the limit of {limits.JSON_DEPTH} levels")


def _lists(values: list[object], origin: str) -> list[list[Record]]:
    """The lists of records, out of any wrapping: `{"trials": [...]}`, or one more list around them."""
    only = values[0] if len(values) == 1 else None
    if isinstance(only, list) and set(map(type, only)) == {list} and set(map(type, chain(*only))) <= {dict}:
        values = only
    if isinstance(only, dict) and len(only) > 1 and set(map(type, only.values())) == {list}:
        mend = 'Save it as a list of records, such as `[{"id": 1, "rt": 512}]`, or as CSV.'
        raise SpecError(f"{origin} holds a list under each key, and no list of records", mend=mend)
    lists: list[list[Any]] = []
    for are_lists, run in groupby(map(_unwrapped, values), key=lambda value: isinstance(value, list)):
        items = list(run)
        lists += items if are_lists else [items]
    return lists


def _unwrapped(value: object) -> Any:
    inner = next(iter(value.values())) if isinstance(value, dict) and len(value) == 1 else None
    return inner if isinstance(inner, list) else value


def _count_nested_keys(record: Record, row: int, origin: str) -> int:
    """It goes down level by level, and refuses a record that has too many."""
    count = 0
    values = list(record.values())
    for _ in range(limits.JSON_DEPTH):
        if _CONTAINERS.isdisjoint(map(type, values)):
            return count
        objects = [value for value in values if type(value) is dict]
        count += sum(map(len, objects))
        values = [*chain(*map(dict.values, objects)), *chain(*(value for value in values if type(value) is list))]
    raise _too_deep(row, origin)


def _flatten(record: Record, row: int, origin: str, depth: int = 1) -> None:
    """Each nested key becomes one of the record's own. A list stays one value."""
    if depth > limits.JSON_DEPTH:
        raise _too_deep(row, origin)
    nested: list[tuple[str, Record]] = []
    for key, value in record.items():
        if type(value) is dict:
            nested.append((key, value))
            record[key] = None
        elif type(value) is str and value.startswith('{"'):
            # Before its version 7, jsPsych wrote a survey's answers as JSON inside a text.
            with suppress(ValueError, RecursionError):
                nested.append((key, json.loads(value)))
    for key, inner in nested:
        _flatten(inner, row, origin, depth + 1)
        for inner_key, value in inner.items():
            if (name := f"{key}.{inner_key}") in record:
                raise SpecError(f"row {row} of {origin} has `{name}` twice: as a key, and nested in `{key}`")
            record[name] = value
