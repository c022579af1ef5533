"""Stand-in data of the right shape, so that a plan can be checked before any data exist."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdspec.data.columns import Column, fold
from sdspec.data.dataset import Dataset
from sdspec.data.locating import data_path, is_several
from sdspec.data.preparing import inline_data
from sdspec.data.screening import Sieve, formulas_over
from sdspec.data.slips import odd_conditions
from sdspec.data.usage import (
    data_names,
    mentioned_levels,
    mentioned_names,
    model_nodes,
    model_roots,
    shaped_definitions,
    shaped_names,
)
from sdspec.errors import SpecError, listing
from sdspec.language.syntax import Node
from sdspec.spec.loading import Spec

_MOST_ROWS = 20_000


def invent(spec: Spec) -> Dataset:
    """The table that the model would see. The steps that lead to it are tried on stand-ins of their own."""
    _check_steps(spec)
    return replace(_stand_ins(spec, data_names(spec)), warnings=tuple(odd_conditions(spec)))


def expected_columns(spec: Spec) -> list[str]:
    """What the files must hold. After `spread`, the model's names may be levels and cannot be told from columns."""
    data, shaped = spec.settings.data, [Node("name", name) for names in shaped_names(spec) for name in names]
    names = data_names(spec, [*([] if data.spread else model_roots(spec)), *shaped, *spec.conditions()])
    made = [data.gather.into, *data.gather.by, "row"] if data.gather else []
    made += ["file", "folder"] if (path := data_path(spec)) and is_several(path) else []
    schedule = spec.settings.sequential
    names = [*(data.gather.columns if data.gather else ()), *names, *(schedule.column_names if schedule else ())]
    return [name for name in dict.fromkeys(names) if name not in (*made, *data.values, *data.summary)]


def _check_steps(spec: Spec) -> None:
    data, computed = spec.settings.data, shaped_definitions(spec)
    if names := data_names(spec, [*spec.conditions(), *computed.values()]) or data_names(spec):
        sieve = Sieve(spec, _stand_ins(spec, names, spec.conditions()))
        for rule, condition in [(None, spec.keep), *spec.rules.items()] if sieve.dataset.columns else ():
            _ = condition and sieve.verdicts(condition, rule)
        for node in computed.values():
            formulas_over(spec, sieve.dataset).column(node)
    if data.average and (both := set(data.average.column) & set(data.average.by)):
        raise SpecError(f"{listing(both)} cannot be averaged within itself", spec.source.span("data", "average"))
    if data.spread:
        used = mentioned_names(spec, computed=computed)
        if gone := [name for name in (data.spread.column, data.spread.by) if name in used]:
            mend = f"Use the levels of `{data.spread.by}` as columns."
            raise SpecError(
                f"the model uses `{gone[0]}`, which `spread` replaces", spec.source.span("data", "spread"), mend
            )


def _stand_ins(spec: Spec, names: Sequence[str], conditions: Sequence[Node] = ()) -> Dataset:
    inline, scalars = inline_data(spec)
    names, gather = [name for name in names if name not in inline and name not in scalars], spec.settings.data.gather
    declared = {fold(name): levels for name, levels in spec.settings.data.levels.items()}
    for i, name in enumerate(gather.by if gather else ()):
        declared.setdefault(
            fold(name), list(dict.fromkeys(own[i] for own in (gather.columns if gather else {}).values()))
        )
    outcomes = {target.text for draw in spec.likelihood for target in draw.targets}
    rated: dict[str, list[str]] = {name: [] for name in outcomes if fold(name) in declared}
    factors = {
        name: declared.get(fold(name)) or [*named, *(f"{i}00" for i in range(1, 4 - len(named)))]
        for name, named in (mentioned_levels(spec, conditions) | dict(sorted(rated.items()))).items()
        if name in names
    }
    shape = [len(levels) for levels in factors.values()]
    categories = any(draw.value.text == "Multinomial" for draw in spec.likelihood)
    count = math.prod(shape) * (1 if categories else max(2, math.ceil((40 + 2 * len(names)) / math.prod(shape))))
    count = min(_MOST_ROWS, next(iter(map(len, inline.values())), count))
    rng, rows = np.random.default_rng(0), np.arange(1, count + 1)
    columns = {}
    for name in names:
        if name in factors:
            stride = math.prod(shape[: list(factors).index(name)]) if math.prod(shape) <= count else 1
            cells = rows // stride % len(factors[name])
            columns[name] = Column(name, "the data", cells, rows, tuple(factors[name]), declared=tuple(factors[name]))
        else:
            columns[name] = Column(name, "the data", _numbers(spec, name, rng, count), rows)
    kept = {
        name: replace(c, declared=tuple(declared[fold(name)])) if fold(name) in declared else c
        for name, c in inline.items()
    }
    return Dataset({**kept, **columns}, scalars, invented=True)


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
