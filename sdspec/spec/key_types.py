"""What a key of a spec may hold, as pydantic types. YAML gives every value as text, and these read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from sdspec.spec.language.numbers import read_number, read_whole_number

_MOST_STEPS = 100_000


class Section(BaseModel):
    """A set of keys. Its own checks raise ValueError, with a text that follows its name, such as "should have ..."."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, written: object) -> object:
        """Unlike pydantic's own error, this one holds the keys that would have been right."""
        for key, value in written.items() if isinstance(written, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "value": value, "options": list(cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key", context)
        return written

    def changed(self, **keys: object) -> Self:
        return self.model_copy(update=keys)


class Holds(StrEnum):
    """What a key's text names or says, so that a form can offer it. On a mapping, it is about the keys."""

    COLUMN = "column"
    FACTOR_CELLS = "cells"
    """Wide columns, each with its level of every factor."""
    LEVEL = "level"
    FILE = "file"
    EFFECT = "effect"
    CONSTANT = "constant"
    HYPOTHESIS = "hypothesis"
    COMPARISON = "comparison"
    LABELLED = "labelled"
    TRUTH = "truth"
    LAW = "law"
    CONDITION = "condition"
    CONSTRAINT = "constraint"
    MODEL_FORMULA = "formula"
    STATEMENTS = "statements"
    PRIOR_SCALE = "scale"


class AlsoWritten:
    """A value may also be written in other forms, given as JSON Schemas. `expand` turns them into its own."""

    def __init__(self, expand: Callable[[Any], object], *other_forms: JsonSchemaValue) -> None:
        self.expand = expand
        self.other_forms = other_forms

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.expand, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        return {"anyOf": [*self.other_forms, handler(schema)]}


class OneOrSeveral(AlsoWritten):
    """A list of sections may be written as its only one."""

    def __init__(self) -> None:
        super().__init__(lambda value: value if isinstance(value, list) else [value])

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        several = handler(schema)
        return {"anyOf": [several["items"], several]}


@dataclass(frozen=True)
class OneOf:
    """One of `options`, which by default are those of the Literal. The error holds them, for a suggestion."""

    options: tuple[str, ...] = ()

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        options = list(self.options or get_args(source))

        def chosen(value: object) -> object:
            if value not in options:
                raise PydanticCustomError("not_a_choice", "not a choice", {"options": options})
            return value

        return core_schema.no_info_before_validator_function(chosen, core_schema.literal_schema(options))


@dataclass(frozen=True)
class OrWord:
    """A value may be this word instead, which is read as an empty list."""

    word: str

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            lambda value, read: [] if value == self.word else read(value), handler(source)
        )

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        return {"anyOf": [{"const": self.word}, handler(schema)]}


def _text_as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _none_as_empty(value: object) -> object:
    return [] if value == "none" else _text_as_list(value)


def _names_as_their_own_levels(value: object) -> object:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        return value
    if len(set(value)) < len(value):
        raise ValueError("should hold each name once")
    return {name: [name] for name in value}


def _range_as_list(value: object) -> object:
    if not isinstance(value, dict):
        return _text_as_list(value)
    if set(value) != {"from", "to", "steps"}:
        raise ValueError("should be a list, or have exactly the keys `from`, `to` and `steps`")
    start = read_number(value["from"])
    stop = read_number(value["to"])
    steps = read_whole_number(value["steps"])
    if not 2 <= steps <= _MOST_STEPS:
        raise ValueError(f"should have from 2 to {_MOST_STEPS:,} steps")
    return [float(f"{start + (stop - start) * i / (steps - 1):.15g}") for i in range(steps)]


def shorthand_for(key: str) -> AlsoWritten:
    """A section may be written as the text of this one of its keys."""
    return AlsoWritten(lambda value: {key: value} if isinstance(value, str) else value, _TEXT)


_TEXT = {"type": "string"}
_NUMERIC = {"type": ["number", "string"]}
_CELL = {"type": ["string", "number", "boolean", "null"]}

AS_NUMBER = AlsoWritten(read_number, _TEXT)
AS_WHOLE = BeforeValidator(read_whole_number)
AS_RANGE = AlsoWritten(_range_as_list, _NUMERIC, {"type": "object", "additionalProperties": _NUMERIC})
NOT_EMPTY = Field(min_length=1)
MOST = 10**12

Number = Annotated[float, AS_NUMBER]
Positive = Annotated[float, Field(gt=0), AS_NUMBER]
Count = Annotated[int, Field(ge=1, le=MOST), AS_WHOLE]
Texts = Annotated[list[str], AlsoWritten(_text_as_list, _TEXT)]
Names = Annotated[list[str], NOT_EMPTY, AlsoWritten(_text_as_list, _TEXT)]
NamesOrNone = Annotated[list[str], AlsoWritten(_none_as_empty, _TEXT)]
Levels = Annotated[list[Annotated[str, WithJsonSchema(_CELL)]], NOT_EMPTY, AlsoWritten(_text_as_list, _CELL)]
NamedLevels = Annotated[
    dict[str, Levels],
    NOT_EMPTY,
    AlsoWritten(_names_as_their_own_levels, {"type": "array", "items": _TEXT, "minItems": 1}),
]
Written = Annotated[Any, WithJsonSchema({"anyOf": [_CELL, {"type": "array", "items": _CELL}]})]
"""One value or a list of them. What they may be depends on their use, and is checked there."""
Statements = Annotated[Texts, Holds.STATEMENTS]
ColumnName = Annotated[str, Holds.COLUMN]
OptionalColumn = Annotated[str | None, Holds.COLUMN]
ColumnNames = Annotated[Texts, Holds.COLUMN]
SomeColumns = Annotated[Names, Holds.COLUMN]
Factors = Annotated[dict[str, Annotated[Levels, Holds.LEVEL]], Holds.COLUMN]
Covariates = Annotated[dict[str, Annotated[Written, Holds.LAW]], Holds.COLUMN]
