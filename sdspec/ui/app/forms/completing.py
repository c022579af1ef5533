"""What follows from a form's change by itself, as a factor's levels do once it is picked."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sdspec.errors import SpecError
from sdspec.spec.language.printing import quote_name
from sdspec.spec.rewriting import with_tree
from sdspec.spec.short.catalogue import KINDS
from sdspec.ui.app.forms.changes import Change, apply, as_written, expanded
from sdspec.ui.app.forms.fields import plan_form
from sdspec.ui.app.forms.open_plan import Keys, OpenPlan, columns_in, mapping
from sdspec.workflow.rehearsal.open_points import PLACEHOLDER
from sdspec.workflow.starters.fitting_to_data import levels_in_name
from sdspec.workflow.starters.texts import has_word

_FACTOR_ROLES = ("group", "within")
_FACTOR_ROLES_OF_KIND = {"multinomial": ("outcome",), "contingency": ("pair",)}


def edited(plan: OpenPlan, changes: Sequence[Change]) -> str:
    """The plan's text after these changes, and after what follows from them."""
    values = copy.deepcopy(plan.values)
    form = plan.form
    for change in changes:
        apply(form, values, change)
    if (kind := KINDS.get(str(mapping(values.get("analysis")).get("kind")))) and kind is not plan.kind:
        form = plan_form(kind)
        values["analysis"] = _carried_over(values["analysis"], kind.name)
    for change in (*_cells(plan, values), *_levels(plan, values), *_keys(values)):
        apply(form, values, change)
    text = with_tree(plan.text, plan.with_written(as_written(form, plan.written, values)))
    before = set(plan.text.split("\n"))
    return "\n".join(line if line in before else _unmarked(line) for line in text.split("\n"))


def _unmarked(line: str) -> str:
    """A line is no placeholder once none of the words that its mark lists is left."""
    code, mark, words = line.partition(f"# {PLACEHOLDER}: ")
    return code.rstrip() if mark and not any(has_word(code, word) for word in words.split(", ")) else line


def _carried_over(analysis: Keys, kind: str) -> Keys:
    """Those keys that another design takes too. The prior's scale means something else in each."""
    fields = {field.key: field for field in plan_form(KINDS[kind]).along(["analysis"])[0].fields}
    kept = {}
    for key, value in analysis.items():
        if (field := fields.get(key)) is None or key in ("scale", "family"):
            continue
        if field.shape == "text" and isinstance(value, list):
            value = value[0] if len(value) == 1 else None
        if value:
            kept[key] = expanded(field, value)
    return kept


def _cells(plan: OpenPlan, values: Keys) -> list[Change]:
    """A wide column's levels are guessed from its name, and the measure is the outcome of repeated measures."""
    before, gather = (mapping(mapping(keys.get("data")).get("gather")) for keys in (plan.values, values))
    if gather == before:
        return []
    changes = []
    factors = gather["by"] if isinstance(gather.get("by"), list) else [""]
    former = before["by"] if isinstance(before.get("by"), list) else [""]
    is_reordered = former != factors and sorted(map(str, former)) == sorted(map(str, factors))
    for column, levels in mapping(gather.get("columns")).items():
        path: list[str | int] = ["data", "gather", "columns", column]
        if len(levels) != len(factors):
            guess = [column, *[""] * (len(factors) - 1)]
            with suppress(SpecError):
                guess = levels_in_name(column, factors) if factors[1:] else guess
            changes.append(Change(op="set", path=path, value=guess))
        elif is_reordered and isinstance(levels, list):
            # Levels go by position, so one left in its place would pass to another factor.
            changes.append(Change(op="set", path=path, value=[levels[former.index(factor)] for factor in factors]))
    analysis = mapping(values.get("analysis"))
    is_repeated = plan.kind is not None and "within" in plan.kind.model_fields and "formula" not in analysis
    if is_repeated and gather.get("into") and analysis.get("outcome") in (None, before.get("into")):
        changes.append(Change(op="set", path=["analysis", "outcome"], value=gather["into"]))
    return changes


def _keys(values: Keys) -> list[Change]:
    """A joined table's key is matched with the column of its name, until it is given another."""
    joins = mapping(mapping(values.get("data")).get("join"))
    return [
        Change(op="set", path=["data", "join", table, "by", key], value=quote_name(key))
        for table, join in joins.items()
        for key, formula in mapping(mapping(join).get("by")).items()
        if not formula
    ]


def _factors(values: Keys) -> list[str]:
    analysis = mapping(values.get("analysis"))
    roles = _FACTOR_ROLES_OF_KIND.get(str(analysis.get("kind")), _FACTOR_ROLES)
    stated: list[Any] = [*map(analysis.get, roles), mapping(analysis.get("replication")).get("group")]
    names = [name for value in stated for name in (value if isinstance(value, list) else [value])]
    return [name for name in names if name and isinstance(name, str)]


def _levels(plan: OpenPlan, values: Keys) -> list[Change]:
    """A factor gets the levels that the data have when it is picked, and gives them up when nothing names it."""
    in_files = plan.levels_in_files
    stated = mapping(mapping(values.get("data")).get("levels"))
    was_factor, is_factor = _factors(plan.values), _factors(values)
    picked = [name for name in is_factor if name not in (*was_factor, *plan.data["levels"])]
    described = [name for name, levels in stated.items() if not levels and name not in plan.data["levels"]]
    analysis = plan_form(plan.kind).child("analysis")
    named = set(columns_in(analysis, values.get("analysis")))
    dropped = [name for name in was_factor if name not in named and stated.get(name, ()) == in_files.get(name)]
    return [
        *(declaring(name, in_files[name]) for name in (*picked, *described) if name in in_files),
        # Another test may rest on a shared declaration.
        *(Change(op="remove", path=["data", "levels", name]) for name in dropped if plan.test or not plan.tests),
    ]


def declaring(column: str, levels: Sequence[str]) -> Change:
    return Change(op="set", path=["data", "levels", column], value=list(levels))
