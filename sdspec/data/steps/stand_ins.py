"""Stand-in data of the right shape, so that a plan can be checked before any data exist."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.usage import (
    all_nodes,
    data_names,
    mentioned_levels,
    mentioned_names,
    model_nodes,
    shaped_definitions,
    stated_names,
)
from sdspec.data.read.locating import LABELLED_ENDINGS, data_path
from sdspec.data.steps.assembling import inline_data
from sdspec.data.steps.computing import formula_column
from sdspec.data.steps.expectations import declared_levels, passed_on, spread_columns
from sdspec.data.steps.screening import Sieve, formulas_over
from sdspec.data.steps.slips import odd_conditions
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, listing
from sdspec.spec.data_keys import Spread
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

_MOST_ROWS = 20_000
_LEVELS = 3
"""A factor whose levels are not declared gets at least so many."""
_FIRST_STAND_IN = 100
"""The made-up levels are its multiples: a factor may also serve as a number."""


def invent(spec: Spec) -> Dataset:
    """The table that the model would see. The steps that lead to it are tried on stand-ins of their own."""
    _check_steps(spec)
    warnings = (*odd_conditions(spec), *(_worded_numbers(spec) if _may_have_codes(spec) else ()))
    return replace(_stand_ins(spec, data_names(spec)), warnings=warnings)


def _check_column_steps(spec: Spec) -> None:
    steps = spec.column_steps
    if not steps.formulas and not steps.scales:
        return
    dataset = _stand_ins(spec, data_names(spec, steps.formulas) or ["row"], steps.formulas)
    formulas = Formulas(dataset, {}, spec.settings.constants, absent_levels={})
    for formula in steps.key_formulas:
        formula_column(formula, formulas, dataset.length)
    numbers = set(steps.scales)
    for line in steps.computations:
        formula_column(line.value, formulas, dataset.length)
        numbers.discard(line.name.text)
        if all(part.text in numbers if part.kind == "name" else _gives_numbers(part) for part in passed_on(line.value)):
            numbers.add(line.name.text)
    named = {name: levels for name, levels in spec.settings.data.levels.items() if name in numbers}
    for name, levels in (mentioned_levels(spec, spec.conditions()) | named).items():
        if name in numbers and (words := [level for level in levels if _are_words([level])]):
            span = next(made.name.span for made in reversed(steps.made) if made.name.text == name)
            mend = 'For words, write `if(condition, "a", "b")` under `compute`.'
            raise SpecError(f"`{name}` is made of numbers, so it can have no level `{words[0]}`", span, mend)


def _gives_numbers(formula: Node) -> bool:
    return formula.kind != "string" and not formula.calls(["part"])


def _check_spread(spec: Spec, spread: Spread) -> None:
    span = spec.source.span("data", "spread")
    used = mentioned_names(spec, computed=shaped_definitions(spec))
    if gone := [name for name in (spread.column, *spread.by) if name in used]:
        mend = f"Use the levels of {listing(spread.by)} as columns."
        raise SpecError(f"the model uses `{gone[0]}`, which `spread` replaces", span, mend)
    wide = spread_columns(spec)
    earlier = [*mentioned_names(spec, spec.conditions()), *stated_names(spec), *spec.column_steps.sources_of(())]
    if too_early := [name for name in earlier if name in wide]:
        mend = f"The other steps see the long table: use `{spread.column}` there."
        raise SpecError(f"`{too_early[0]}` is made by `spread`, which is the last step", span, mend)


def _check_steps(spec: Spec) -> None:
    _check_column_steps(spec)
    data = spec.settings.data
    computed = shaped_definitions(spec)
    averaged = data.average.column if data.average else []
    roots = [*spec.conditions(), *computed.values(), *(Node("name", name) for name in averaged)]
    if names := data_names(spec, roots) or data_names(spec):
        sieve = Sieve(spec, _stand_ins(spec, names, spec.conditions()))
        for rule, condition in [(None, spec.keep), *spec.rules.items()] if sieve.dataset.columns else ():
            _ = condition and sieve.verdicts(condition, rule)
        for node in computed.values():
            formulas_over(spec, sieve.dataset).column(node)
        for name in (name for name in averaged if name in sieve.dataset.columns or name in computed):
            formulas_over(spec, sieve.dataset).numbers(Node("name", name, span=spec.source.span("data", "average")))
    if data.average and (both := set(data.average.column) & set(data.average.by)):
        raise SpecError(f"{listing(both)} cannot be averaged within itself", spec.source.span("data", "average"))
    if data.spread:
        _check_spread(spec, data.spread)


def _stand_ins(spec: Spec, names: Sequence[str], conditions: Sequence[Node] = ()) -> Dataset:
    inline, scalars = inline_data(spec)
    names = [name for name in names if name not in inline and name not in scalars]
    declared = declared_levels(spec)
    outcomes = {target.text for draw in spec.likelihood for target in draw.targets}
    rated: dict[str, list[str]] = {name: [] for name in outcomes if fold(name) in declared}
    named = mentioned_levels(spec, conditions) | dict(sorted(rated.items()))
    real = {level for levels in (*named.values(), *declared.values()) for level in levels}
    spare = [level for i in range(len(real) + _LEVELS) if (level := str(_FIRST_STAND_IN * (i + 1))) not in real]
    factors = {
        name: declared.get(fold(name)) or [*levels, *spare[: max(0, _LEVELS - len(levels))]]
        for name, levels in named.items()
        if name in names
    }
    shape = [len(levels) for levels in factors.values()]
    categories = any(draw.value.text == "Multinomial" for draw in spec.likelihood)
    count = math.prod(shape) * (1 if categories else max(2, math.ceil((40 + 2 * len(names)) / math.prod(shape))))
    count = min(_MOST_ROWS, next(iter(map(len, inline.values())), count))
    rng = np.random.default_rng(0)
    rows = np.arange(1, count + 1)
    columns = {}
    for name in names:
        stated = declared.get(fold(name), [])
        levels = tuple(factors.get(name) or (stated if _are_words(stated) and not _may_have_codes(spec) else ()))
        if name in factors:
            stride = math.prod(shape[: list(factors).index(name)]) if math.prod(shape) <= count else 1
            cells = rows // stride % len(levels)
        else:
            cells = rng.permutation(rows % len(levels)) if levels else _numbers(spec, name, rng, count)
        columns[name] = Column(name, "the data", cells, rows, levels or None, declared=levels or None, invented=True)
    kept = {
        name: replace(c, declared=tuple(declared[fold(name)])) if fold(name) in declared else c
        for name, c in inline.items()
    }
    return Dataset({**kept, **columns}, scalars, invented=True, stand_in_levels=frozenset(spare[:_LEVELS]))


def _are_words(levels: Sequence[str]) -> bool:
    column = Column.of_text("", "", levels, np.arange(len(levels)), "unknown")
    return bool(levels) and not any(column.take(np.array([i])).is_numeric() for i in range(len(levels)))


def _may_have_codes(spec: Spec) -> bool:
    """Whether words may be the labels of numbers, in the format that the data will have."""
    return (path := data_path(spec)) is not None and path.suffix.lower() in LABELLED_ENDINGS


def _worded_numbers(spec: Spec) -> list[str]:
    """Warnings of arithmetic on columns of words, which only such codes allow."""
    declared = declared_levels(spec)
    operands = [child for node in all_nodes(spec) if node.kind == "binary" for child in node.children]
    return [
        f"`{name}` is used as a number, but its levels are words. That works only if the file gives them codes."
        for name in dict.fromkeys(operand.text for operand in operands if operand.kind == "name")
        if _are_words(declared.get(fold(name), ()))
    ]


def _numbers(spec: Spec, name: str, rng: np.random.Generator, count: int) -> np.ndarray:
    """Values on both sides of every number that the column is compared with."""
    marks = [
        float(child.text)
        for node in model_nodes(spec)
        if Node("name", name) in node.compared()
        for child in node.compared()
        if child.kind == "number"
    ]
    return (
        rng.choice([mark + step for mark in marks for step in (-1, 0, 1)], count)
        if marks
        else rng.uniform(0.1, 0.9, count)
    )
