"""A YAML tree as `Settings`, or pydantic's errors as one refusal in a researcher's words."""

from __future__ import annotations

from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sdspec.errors import SpecError, suggest
from sdspec.spec.key_types import Section
from sdspec.spec.schema import Settings
from sdspec.spec.source import Source
from sdspec.version import FORMAT

Keys = TypeVar("Keys", bound=Section)
_IF_MISSING = {
    "sdspec": f"Start the spec with `sdspec: {FORMAT}`.",
    "likelihood": "Or name a standard design under `analysis`, such as `{kind: paired, pair: [after, before]}`.",
}
_REASONS = {
    "string_type": "should be text",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "list_type": "should be text or a list",
    "dict_type": "should hold keys and values",
    "model_type": "should hold keys and values",
    "too_short": "should not be empty",
    "too_long": "should have at most {max_length} items, not {given}",
    "greater_than": "should be greater than {gt:,.0f}",
    "greater_than_equal": "should be greater than or equal to {ge:,.0f}",
    "less_than": "should be less than {lt:,.0f}",
    "less_than_equal": "should be less than or equal to {le:,.0f}",
    "value_error": "{error}",
}
"""By pydantic's type of error, filled from its context."""


def validate(tree: object, source: Source) -> Settings:
    if not isinstance(tree, dict):
        raise SpecError("a spec is a list of `key: value` lines", source.span(), f"It starts with `sdspec: {FORMAT}`.")
    if tree.get("sdspec", str(FORMAT)) not in (str(FORMAT), f"{FORMAT}.0"):
        mend = f"This sdspec reads format {FORMAT}. A later format needs a later sdspec."
        raise SpecError(f"the format version `{tree['sdspec']}` is not known", source.span("sdspec"), mend)
    return validated(Settings, tree, source)


def validated(model: type[Keys], tree: object, source: Source, *within: str) -> Keys:
    """`within` is the path of a tree that is only a section."""
    try:
        return model.model_validate(tree)
    except ValidationError as failure:
        error = min(failure.errors(), key=_precedence)
        error["loc"] = (*within, *error["loc"])
        raise _refusal(error, source) from None


def _precedence(error: ErrorDetails) -> int:
    """A misspelled or misplaced key also shows as a missing one, which is then not the cause."""
    return {"unknown_key": 0, "missing": 2}.get(error["type"], 1)


def _refusal(error: ErrorDetails, source: Source) -> SpecError:
    if error["type"] == "unknown_key":
        return _unknown_key(error, source)
    path = error["loc"]
    key = next(part for part in reversed(path) if isinstance(part, str))
    context = error.get("ctx", {})
    if error["type"] == "missing":
        return SpecError(f"the key `{key}` is missing", source.span(*path[:-1], key=True), _IF_MISSING.get(key, ""))
    if error["type"] == "not_a_choice":
        mend = suggest(str(error["input"]), context["options"])
        return SpecError(f"`{error['input']}` is not a choice for `{key}`", source.span(*path), mend)
    if error["type"] == "too_long":
        context = context | {"given": len(error["input"])}
    reason = _REASONS.get(error["type"], "cannot be read").format(**context)
    if path == ("label",):
        reason += ". Words for parameters and columns go under `labels`"
    if path == ("data", "exclude"):
        reason = 'should give each rule a name, such as `exclude: {practice: phase == "practice"}`'
    if path == ("data", "join") or (path[:2] == ("data", "join") and error["type"] == "model_type"):
        key, reason = "join", "should give each table a name, such as `join: {people: {file: people.csv, by: id}}`"
    if path == ("data", "scales") or (path[:2] == ("data", "scales") and error["type"] == "model_type"):
        key, reason = "scales", "should give each scale a name, such as `scales: {calm: {items: [Q1, Q2]}}`"
    return SpecError(f"`{key}` {reason}", source.span(*path))


def _unknown_key(error: ErrorDetails, source: Source) -> SpecError:
    section = error["loc"]
    context = error["ctx"]
    key = context["key"]
    at_top = not section
    if at_top and key in ("prior", "priors"):
        mend = "Priors go under `focal` if the hypotheses are about them, and otherwise under `nuisance`."
    else:
        options = [*context["options"], "analysis", "tests"] if at_top else context["options"]
        mend = suggest(key, options, "keys here")
    if context["value"] == "":
        mend = "Inside { }, put quotes around a value that holds commas. " + mend
    return SpecError(f"unknown key `{key}`", source.span(*section, key, key=True), mend)
