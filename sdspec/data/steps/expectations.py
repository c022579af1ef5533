"""What a plan alone says of its files: the columns that they must hold, and the levels of those."""

from __future__ import annotations

from itertools import product

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import named_arguments, operation_of
from sdspec.data.read.locating import data_path, is_several
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

PASSING_ON = ("previous", "next", "first", "last")
"""The functions whose values are those of their first argument."""


def expected_columns(spec: Spec) -> list[str]:
    """What the files must hold, taken together."""
    path = data_path(spec)
    of_files = ["file", "folder"] if path and is_several(path) else []
    keys = [key for keys in spec.column_steps.keys.values() for key in keys]
    return [name for name in dict.fromkeys([*source_columns(spec), *keys]) if name not in of_files]


def source_columns(spec: Spec) -> list[str]:
    """Those that the steps and the model start from."""
    data = spec.settings.data
    schedule = spec.settings.sequential
    later = usage.data_names(
        spec, [*usage.row_roots(spec, schedule.column_names if schedule else ()), *spec.conditions()]
    )
    wide = spread_columns(spec)
    later = [*(data.gather.columns if data.gather else ()), *(name for name in later if name not in wide)]
    steps = usage.steps_in_use(spec)
    in_formulas = {name.text for formula in steps.formulas for name in formula.names()}
    no_columns = {*data.values, *data.summary, *(in_formulas - set(usage.data_names(spec, steps.formulas)))}
    no_columns |= {data.gather.into, *data.gather.by, "row"} if data.gather else set()
    stated = [name for name in usage.stated_names(spec) if name not in usage.shaped_definitions(spec)]
    return [name for name in steps.sources_of([*later, *stated]) if name not in no_columns]


def spread_columns(spec: Spec) -> dict[str, tuple[str, ...]]:
    """The model's names that `spread` makes, each with its level of every factor.

    Where the levels are not declared, this is a guess: the outcomes, or if that gives no pair, all that are not known
    as columns.
    """
    if not (spread := spec.settings.data.spread):
        return {}
    computed = usage.shaped_definitions(spec)
    names = [name for name in usage.mentioned_names(spec, computed=computed) if name not in spec.settings.data.values]
    declared = _stated_levels(spec)
    if all(fold(factor) in declared for factor in spread.by):
        cells = {fold("_".join(cell)): cell for cell in product(*(declared[fold(factor)] for factor in spread.by))}
        return {name: cells[fold(name)] for name in names if fold(name) in cells}
    known = {*usage.factor_names(spec), *usage.mentioned_names(spec, spec.conditions()), *spec.column_steps.names}
    known |= {*computed, *usage.shaped_names(spec)[0], *(set(names) - set(usage.data_names(spec)))}
    targets = [target for draw in spec.likelihood for target in draw.targets]
    outcomes = [name for name in usage.mentioned_names(spec, targets, computed) if name not in known]
    guessed = outcomes if outcomes[1:] else [name for name in names if name not in known]
    split = {name: tuple(name.split("_", len(spread.by) - 1)) for name in guessed}
    return {name: cell for name, cell in split.items() if len(cell) == len(spread.by)}


def declared_levels(spec: Spec) -> dict[str, list[str]]:
    """By folded name, with those that the steps hand on to the columns which they make."""
    declared = _stated_levels(spec)
    spread = spec.settings.data.spread
    if spread and fold(spread.column) in declared:
        for name in spread_columns(spec):
            declared.setdefault(fold(name), declared[fold(spread.column)])
    return declared


def _stated_levels(spec: Spec) -> dict[str, list[str]]:
    gather = spec.settings.data.gather
    declared = {fold(name): levels for name, levels in spec.settings.data.levels.items()}
    for line in spec.column_steps.computations:
        if levels := _possible_levels(line.value, declared):
            declared.setdefault(fold(line.name.text), levels)
    if gather:
        for name, of_columns in zip(gather.by, zip(*gather.columns.values(), strict=True), strict=True):
            declared.setdefault(fold(name), list(dict.fromkeys(of_columns)))
        if gathered := [level for name in gather.columns for level in declared.get(fold(name), ())]:
            declared.setdefault(fold(gather.into), list(dict.fromkeys(gathered)))
    return declared


def passed_on(formula: Node) -> list[Node]:
    """The parts whose values a formula gives as they are. For any other formula, itself."""
    if formula.calls(["if"]):
        parts = operation_of(formula)[1][1:]
    elif formula.calls(PASSING_ON):
        parts = tuple(part for name, part in named_arguments(formula).items() if name != "n")
    else:
        return [formula]
    return [leaf for part in parts for leaf in passed_on(part)]


def _possible_levels(formula: Node, declared: dict[str, list[str]]) -> list[str]:
    """Empty unless the plan shows all of them."""
    parts = [
        [part.text] if part.kind == "string" else declared.get(fold(part.text)) if part.kind == "name" else None
        for part in passed_on(formula)
    ]
    return [] if None in parts else list(dict.fromkeys(level for part in parts for level in part or () if level))
