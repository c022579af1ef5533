"""The options of `new`, which follow from the kinds' keys, and the `analysis` that they state."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from sdspec.errors import SpecError, listing
from sdspec.spec.key_types import Holds, Section
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.printing import show_number
from sdspec.spec.short.kind import Kind
from sdspec.spec.short.kinds import (
    categories,
    estimates,
    events,
    linear,
    means,
    meta_analysis,
    mixed,
    relations,
    reported,
)
from sdspec.spec.short.kinds.of_formula import OfFormula
from sdspec.spec.short.study_effects import STUDY_KEYS

_NO_OPTION = ("kind", "scale", "priors", "shares", "factors")
_ROLES_OF_COLUMNS: list[tuple[Any, tuple[str, ...]]] = [
    (relations.PartialCorrelation, ("pair", "covariates")),
    ((means.Paired, relations.Correlation, relations.Kendall, categories.Contingency), ("pair",)),
    (relations.Mediation, ("cause", "mediator")),
    ((events.Proportions, events.AB), ("outcome", "trials")),
    (events.Survival, ("time", "status")),
    (meta_analysis.MetaAnalysis, ("effect", "se")),
    (categories.Multinomial, ("outcome",)),
    (OfFormula, ("covariates",)),
]
"""`--columns` stands for these keys, in their order."""


@dataclass
class Choices:
    """What the user asked for. The data add to it."""

    kind: type[Kind]
    keys: dict[str, Any]
    """Of `analysis`."""
    levels: list[str] = field(default_factory=list)
    wide_columns: list[str] = field(default_factory=list)
    """Those that hold the conditions of repeated measures."""
    points: list[str] = field(default_factory=list)
    """Of ratings."""
    made_up: list[str] = field(default_factory=list)
    """The keys whose numbers are only examples."""


def holds_named_values(key: FieldInfo) -> bool:
    """Such as `t=2.3,n=23`."""
    return get_origin(key.annotation) is dict or (
        isinstance(key.annotation, type) and issubclass(key.annotation, Section)
    )


def flags_of(kind: type[Kind]) -> list[str]:
    """The options that are on or off."""
    return [name for name, key in kind.model_fields.items() if key.annotation is bool]


def holds_a_number(key: FieldInfo) -> bool:
    return not holds_named_values(key) and any(
        {int, float} & {option, *get_args(option)} for option in get_args(key.annotation) if not isinstance(option, str)
    )


def takes_several(key: FieldInfo) -> bool:
    return key.annotation == list[str]


def options_of(kind: type[Kind]) -> dict[str, str]:
    """Each with what it means for this kind. Numbers all go under `values`."""
    keys = {name: key for name, key in kind.model_fields.items() if name not in _NO_OPTION}
    first = [name for name in keys if name != "test" and not holds_a_number(keys[name])]
    options = {name: str(keys[name].description) for name in first}
    if issubclass(kind, linear.RepeatedMeasures):
        options["columns"] = "In a wide table, the columns of the conditions"
    if issubclass(kind, mixed.Ordinal):
        options["points"] = "The points of the scale, lowest first"
        options["levels"] = "The groups to compare, in their order"
    elif issubclass(kind, categories.Multinomial):
        options["levels"] = "All the categories"
        options["values"] = "The shares under the null, as a=0.5,b=0.25,c=0.25"
    elif "group" in keys and (issubclass(kind, linear.Anova) or not issubclass(kind, OfFormula)):
        options["levels"] = "The groups to compare, in their order"
    if issubclass(kind, OfFormula):
        options["test"] = str(keys["test"].description)
    if numbers := {name: key for name, key in keys.items() if holds_a_number(key)}:
        options["values"] = "As name=number. " + " ".join(
            f"{name}: {key.description}." for name, key in numbers.items()
        )
    return options


def column_options(kind: type[Kind]) -> list[str]:
    keys = [name for name, key in kind.model_fields.items() if Holds.COLUMN in key.metadata]
    return [name for name in options_of(kind) if name in (*keys, "columns")]


def read_choices(kind: type[Kind], typed: Mapping[str, Any]) -> Choices:
    given = {option: value for option, value in typed.items() if value}
    levels = _items(given.get("levels", ""))
    columns = _items(given.pop("columns", ""))
    if "count" in kind.model_fields and "outcome" in given and (columns or "outcome" not in kind.model_fields):
        given["count"] = given.pop("outcome")
    if issubclass(kind, linear.Logistic) and levels and "event" not in given:
        if levels[1:]:
            raise SpecError("one level of the outcome counts as the event", mend="Name it alone, with --event.")
        given["event"] = levels.pop()
        del given["levels"]
    roles = next((roles for kinds, roles in _ROLES_OF_COLUMNS if issubclass(kind, kinds)), ())
    options = options_of(kind)
    if ignored := [
        f"--{name}" for name in (*given, *(["columns"] if columns and not roles else [])) if name not in options
    ]:
        mend = f"It takes {listing(f'--{name}' for name in options)}."
        raise SpecError(f"`{kind.name}` has no use for {listing(ignored)}", mend=mend)

    keys = {name: _as_key(kind.model_fields[name], value) for name, value in given.items() if name in kind.model_fields}
    choices = Choices(
        kind, keys | _values(kind, given.get("values", "")), levels, points=_items(given.get("points", ""))
    )
    is_wide = "within" in keys or not keys.keys() & {"outcome", "formula"}
    if issubclass(kind, linear.RepeatedMeasures) and is_wide:
        choices.wide_columns = columns
    elif columns:
        _spread_over(roles, columns, choices)
    _fill_in(choices)
    return choices


def _items(text: str) -> list[str]:
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))] if text else []


def _as_key(key: FieldInfo, typed: str) -> object:
    if key.annotation is bool:
        return "true"
    if holds_named_values(key):
        return _named_values(typed)
    return _items(typed) if takes_several(key) else typed


def _named_values(typed: str) -> dict[str, str | list[str]]:
    """An item without a name joins the one before, as in `pair=after,before`."""
    values: dict[str, list[str]] = {}
    for item in _items(typed):
        name, sign, value = (part.strip() for part in item.rpartition("="))
        if (sign and name in values) or not (name or values):
            raise SpecError(f"`{typed}` should give each name once, with its value", mend="Such as t=2.3,n=23.")
        values.setdefault(name or next(reversed(values)), []).append(value)
    return {name: listed if listed[1:] else listed[0] for name, listed in values.items()}


def _values(kind: type[Kind], typed: str) -> dict[str, Any]:
    try:
        pairs = (item.partition("=") for item in _items(typed))
        values = {name.strip(): show_number(read_number(number)) for name, _, number in pairs}
    except ValueError as error:
        raise SpecError(f"in --values, each value {error}", mend="Write it as --values t=2.3,n=23.") from None
    if "shares" in kind.model_fields:
        return {"shares": values} if values else {}
    known = [name for name, key in kind.model_fields.items() if holds_a_number(key) and name != "scale"]
    if unknown := [name for name in values if name not in known]:
        raise SpecError(f"this design has no value {listing(unknown)}", mend=f"It has {listing(known)}.")
    return values


def _spread_over(roles: tuple[str, ...], columns: list[str], choices: Choices) -> None:
    rivals = [*roles, "formula"] if issubclass(choices.kind, linear.Regression) else roles
    if both := [f"--{role}" for role in rivals if role in choices.keys]:
        raise SpecError(f"beside --columns, this design has no use for {listing(both)}", mend="Leave out one.")
    left = list(columns)
    for role in roles:
        count = {"pair": 2, "covariates": max(len(left), 1)}.get(role, 1)
        if len(left) < count or (role == roles[-1] and len(left) > count):
            raise SpecError(f"here --columns stands for {listing(roles)}", mend="Name each, with commas between them.")
        choices.keys[role] = left[:count] if takes_several(choices.kind.model_fields[role]) else left[0]
        del left[:count]


def _fill_in(choices: Choices) -> None:
    """Stand-ins for what was left out."""
    kind = choices.kind
    keys = choices.keys
    stand_ins = {name: key.examples[0] for name, key in kind.model_fields.items() if key.examples}
    numbers = [name for name in stand_ins if holds_a_number(kind.model_fields[name])]
    if issubclass(kind, means.Paired):
        stand_ins = _of_pairs(choices)
    elif issubclass(kind, events.AB) and not keys.keys() & numbers:
        stand_ins = {"outcome": "y", "group": "group"}
    elif issubclass(kind, reported.ReportedT):
        unused = ["n"] if keys.keys() & {"n1", "n2"} else ["n1", "n2"]
        stand_ins = {name: value for name, value in stand_ins.items() if name not in unused}
    elif issubclass(kind, meta_analysis.MetaAnalysis) and keys.keys() & set(STUDY_KEYS) - stand_ins.keys():
        stand_ins = {}
    elif issubclass(kind, estimates.Estimates) and ("estimates" in keys) != ("covariance" in keys):
        raise SpecError(
            "--estimates and --covariance go together", mend="The second names a text file with the matrix."
        )
    made_of_numbers = [name for name in stand_ins if name in numbers or not kind.has_file]
    choices.made_up = [name for name in made_of_numbers if name not in keys]
    for name, value in stand_ins.items():
        keys.setdefault(name, show_number(value) if name in numbers else value)


def _of_pairs(choices: Choices) -> dict[str, Any]:
    """A pair of columns, a long table, one column, or for equivalence two groups."""
    stated = {*choices.keys, *(["group"] if choices.levels else [])}
    if "pair" in stated:
        return {}
    if (
        issubclass(choices.kind, means.Equivalence)
        and "id" not in stated
        and ("group" in choices.keys or "outcome" not in stated)
    ):
        return {"outcome": "y", "group": "group"}
    if (
        "test_value" in choices.kind.model_fields
        and stated & {"outcome", "test_value"}
        and not stated & {"group", "id"}
    ):
        return {"outcome": "y"}
    if stated & {"outcome", "group", "id"}:
        return {"outcome": "y", "group": "condition", "id": "id"}
    return {"pair": ["first", "second"]}
