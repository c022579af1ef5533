"""A form's change, made to a plan's keys. Forms see each value in its full shape, and the text keeps its short ones."""

from __future__ import annotations

import unicodedata
from contextlib import suppress
from typing import Any, Literal

from pydantic import BaseModel, Field

from sdspec.errors import SpecError
from sdspec.spec.documents import DECLINABLE
from sdspec.ui.app.forms.fields import FormField

_EMPTY: dict[str, type] = {"section": dict, "map": dict, "list": list}
_WITH_PARTS = (*_EMPTY, "range")


class Change(BaseModel):
    op: Literal["set", "add", "append", "remove", "rename", "move"]
    """`add` sets a name that must be new. `rename` takes the new name, and `move` a number of places."""
    path: list[str | int] = Field(min_length=1)
    value: Any = None


def expanded(field: FormField | None, value: Any) -> Any:
    """A value of the wrong shape stays as it is."""
    if field is None or (value == "none" and field.key in (*DECLINABLE, "per")):
        return value
    if value == "" and field.shape in _EMPTY:
        return _EMPTY[field.shape]()
    if field.shape == "range" and isinstance(value, str) and value not in ("", *field.choices):
        return [value]
    for expand in field.expansions:
        with suppress(ValueError):
            value = expand(value)
    if isinstance(value, dict):
        return {key: expanded(field.child(key), item) for key, item in value.items()}
    return [expanded(field.item, item) for item in value] if isinstance(value, list) else value


def as_written(field: FormField | None, written: Any, value: Any) -> Any:
    """`value`, spelled like `written` wherever it still means the same, and otherwise in its shortest way."""
    if field is None or repr(expanded(field, written)) == repr(value):
        return value if field is None else written
    if not isinstance(value, dict):
        return value
    before = written if isinstance(written, dict) else {}
    keys = {key: as_written(field.child(key), before.get(key), item) for key, item in value.items()}
    shorter = [] if before or not keys else [*keys.values(), list(keys)]
    return next((short for short in shorter if short and repr(expanded(field, short)) == repr(value)), keys)


def apply(field: FormField, values: Any, change: Change, depth: int = 0) -> None:
    """To expanded values, in place. The way to a new key is made, and what a removal leaves empty goes too."""
    key = change.path[depth]
    child = field.child(key)
    is_there = key in values if isinstance(values, dict) else isinstance(key, int) and 0 <= key < len(values)
    if isinstance(values, list) != isinstance(key, int) or (isinstance(values, list) and not is_there):
        raise SpecError("the plan has changed since this form was drawn", mend="Try again.")
    if not is_there and change.op in ("remove", "rename", "move"):
        return
    if depth + 1 < len(change.path):
        if child is None or child.shape not in _WITH_PARTS:
            raise SpecError(f"`{key}` holds no keys that a form can set")
        container = list if isinstance(change.path[depth + 1], int) else dict
        if not is_there or not isinstance(values[key], container):
            _put(field, values, key, container())
        apply(child, values[key], change, depth + 1)
        if not values[key] and field.shape == "section" and not child.is_optional_part:
            del values[key]
    elif change.op == "remove":
        del values[key]
    elif change.op == "move":
        _move(values, key, int(change.value))
    elif change.op == "rename":
        _rename(values, str(key), _as_text(change.value))
    elif change.op == "append":
        items = values[key] if is_there and isinstance(values[key], list) else []
        added = [item for item in _as_text(change.value) if item not in items or isinstance(item, dict)]
        _put(field, values, key, [*items, *added])
    else:
        if change.op == "add":
            _check_new_name(values, str(key))
        _put(field, values, _as_text(key) if isinstance(key, str) else key, _as_text(change.value))


def _as_text(value: Any) -> Any:
    """As a spec is read: text throughout, with accents composed."""
    if isinstance(value, dict):
        return {_as_text(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_text, value))
    lines = [line.rstrip() for line in unicodedata.normalize("NFC", str(value)).strip().split("\n")]
    return "".join(f"{line}\n" for line in lines) if len(lines) > 1 else lines[0]


def _put(field: FormField, values: Any, key: str | int, value: Any) -> None:
    """A section's new key goes after the last of those that its model has before it."""
    is_new = isinstance(values, dict) and key not in values
    values[key] = value
    order = [child.key for child in field.fields]
    if is_new and key in order:
        earlier = order[: order.index(str(key))]
        place = max((i + 1 for i, other in enumerate(values) if other in earlier), default=0)
        _move(values, key, place - (len(values) - 1))


def _move(values: Any, key: str | int, places: int) -> None:
    items = list(values.items()) if isinstance(values, dict) else values
    start = list(values).index(key) if isinstance(values, dict) else int(key)
    items.insert(max(0, start + places), items.pop(start))
    if isinstance(values, dict):
        values.clear()
        values.update(items)


def _rename(values: dict[str, Any], old: str, new: str) -> None:
    if new != old:
        _check_new_name(values, new)
        items = [(new if key == old else key, value) for key, value in values.items()]
        values.clear()
        values.update(items)


def _check_new_name(values: dict[str, Any], name: str) -> None:
    if not name.strip() or name in values:
        raise SpecError(f"there is a `{name}` already" if name.strip() else "it needs a name", mend="Choose another.")
