"""What a key of a spec may hold. A shape both reads a value and describes it in JSON Schema.

A library for this would take longer to import than a t test takes to run.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import MISSING, field, fields
from typing import Any, Literal, NamedTuple

from sdspec.spec.language.numbers import read_number

Path = tuple[str | int, ...]
Schema = dict[str, Any]

_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}
_BOUNDS = {
    "minimum": (operator.ge, "greater than or equal to"),
    "exclusiveMinimum": (operator.gt, "greater than"),
    "maximum": (operator.le, "less than or equal to"),
    "exclusiveMaximum": (operator.lt, "less than"),
}


class Misfit(Exception):
    """`options` are the keys or the choices that would have been right."""

    def __init__(
        self, kind: Literal["unknown", "missing", "choice", "value"], path: Path, value: Any = None, reason: str = "",
        options: Sequence[str] = (),
    ) -> None:  # fmt: skip
        self.kind, self.path, self.value, self.reason, self.options = kind, path, value, reason, options


class Shape(NamedTuple):
    convert: Callable[[Any, Path], Any]
    """Raises ValueError, with what the value should be."""
    schema: Schema

    def read(self, value: Any, path: Path = ()) -> Any:
        try:
            return self.convert(value, path)
        except ValueError as error:
            raise Misfit("value", path, value, str(error)) from None

    def after(self, expand: Callable[[Any], Any], *other_forms: Schema) -> Shape:
        """Also takes other forms, which `expand` turns into its own."""
        schema = {"anyOf": [*other_forms, self.schema]}
        return Shape(lambda value, path: self.convert(expand(value), path), schema)

    def within(self, **bounds: float) -> Shape:
        """The bounds have JSON Schema's names."""

        def convert(value: Any, path: Path) -> Any:
            number = self.convert(value, path)
            for name, end in bounds.items():
                _require(_BOUNDS[name][0](number, end), f"should be {_BOUNDS[name][1]} {end:,}")
            return number

        return Shape(convert, self.schema | bounds)


def _require(holds: bool, reason: str) -> None:
    if not holds:
        raise ValueError(reason)


def whole(text: object) -> int:
    if str(text).isdecimal() and len(str(text)) < 40:
        return int(str(text))
    number = read_number(text)
    _require(number.is_integer(), "should be a whole number")
    return int(number)


def _text(value: Any, path: Path) -> str:
    _require(isinstance(value, str), "should be text")
    return value


def _truth(value: Any, path: Path) -> bool:
    _require(str(value).lower() in _TRUTHS, "should be true or false")
    return _TRUTHS[str(value).lower()]


TEXT, TRUTH = Shape(_text, {"type": "string"}), Shape(_truth, {"type": "boolean"})
NUMBER = Shape(lambda value, _: read_number(value), {"type": ["number", "string"]})
WHOLE = Shape(lambda value, _: whole(value), {"type": "integer"})


def choice(*options: str) -> Shape:
    def convert(value: Any, path: Path) -> str:
        if value not in options:
            raise Misfit("choice", path, value, options=options)
        return value

    return Shape(convert, {"enum": list(options)})


def _each(parts: Iterable[tuple[Shape, Any, Path]], misfits: Sequence[Misfit] = ()) -> list[Any]:
    values, found = [], []
    for shape, value, path in parts:
        try:
            values.append(shape.read(value, path))
        except Misfit as misfit:
            found.append(misfit)
    if found or misfits:
        # A misspelled key also shows as a missing one, and the misspelling is the cause.
        raise min([*found, *misfits], key=lambda misfit: misfit.kind != "unknown")
    return values


def list_of(item: Shape, least: int = 0) -> Shape:
    def convert(value: Any, path: Path) -> list[Any]:
        _require(isinstance(value, list | tuple), "should be text or a list")
        _require(len(value) >= least, "should not be empty")
        return _each((item, own, (*path, i)) for i, own in enumerate(value))

    return Shape(convert, {"type": "array", "items": item.schema, "minItems": least})


def named(item: Shape, least: int = 0, most: int | None = None) -> Shape:
    """Values under names of the user's choice."""

    def convert(value: Any, path: Path) -> dict[str, Any]:
        _require(isinstance(value, dict), "should hold keys and values")
        values = _each((item, own, (*path, name)) for name, own in value.items())
        _require(len(value) >= least, "should not be empty")
        _require(most is None or len(value) <= most, f"should have at most {most} items, not {len(value)}")
        return dict(zip(value, values, strict=True))

    sizes = {"minProperties": least} | ({"maxProperties": most} if most else {})
    return Shape(convert, {"type": "object", "additionalProperties": item.schema, **sizes})


def key(shape: Shape, default: Any = MISSING, about: str = "") -> Any:
    """A field of a section. One whose default is None may also be given as that."""
    if default is None:
        given = shape
        shape = Shape(lambda value, path: None if value is None else given.convert(value, path), {})
        shape.schema.update(anyOf=[given.schema, {"type": "null"}])
    notes: Schema = {"description": about} if about else {}
    notes |= {"default": default} if isinstance(default, str | float | int | list | dict | None) else {}
    metadata = {"shape": shape._replace(schema=shape.schema | notes)}
    if default is MISSING:
        return field(kw_only=True, metadata=metadata)
    return field(default_factory=lambda: copy(default), kw_only=True, metadata=metadata)


class Section:
    """A dataclass whose fields are all made by `key`."""

    def check(self) -> None:
        """Raises ValueError if the keys do not fit together."""

    @classmethod
    def keys(cls: Any) -> dict[str, Shape]:
        return {own.name: own.metadata["shape"] for own in fields(cls)}

    @classmethod
    def required(cls: Any) -> list[str]:
        return [own.name for own in fields(cls) if own.default_factory is MISSING]

    @classmethod
    def schema(cls) -> Schema:
        properties = {name: shape.schema for name, shape in cls.keys().items()}
        return {"type": "object", "properties": properties, "required": cls.required(), "additionalProperties": False}

    @classmethod
    def shape(cls) -> Shape:
        def convert(value: Any, path: Path) -> Section:
            _require(isinstance(value, dict), "should hold keys and values")
            keys = cls.keys()
            given = [name for name in keys if name in value]
            misfits = [Misfit("missing", (*path, name)) for name in cls.required() if name not in value]
            misfits += [Misfit("unknown", (*path, n), value[n], options=list(keys)) for n in value if n not in keys]
            values = _each(((keys[name], value[name], (*path, name)) for name in given), misfits)
            (section := cls(**dict(zip(given, values, strict=True)))).check()
            return section

        return Shape(convert, {"$ref": f"#/$defs/{cls.__name__}"})
