"""The outcomes as they were observed, by cell of the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sdspec.data.table.dataset import Summarised
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.model.build.observing import outcome_levels
from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.terms import columns_behind
from sdspec.reports.text import wording
from sdspec.reports.text.tables import TextTable
from sdspec.spec.language.syntax import Draw, Node

_MOST_LEVELS = 12
_MOST_NUMBERED_LEVELS = 6
_MOST_CELLS = 36
_MOST_OUTCOMES = 8
_LEVELLED = ("OrderedLogistic", "OrderedProbit", "Categorical", "FixedMargins")
Kind = Literal["measure", "rate", "levels", "counts"]
CENSORED = "Censored"
"""The title of the column that counts them."""


@dataclass(frozen=True)
class DesignCells:
    factors: tuple[str, ...]
    names: Sequence[tuple[str, ...]]
    of_row: Array
    within: tuple[str, ...] = ()
    """The factors that vary within participants."""
    repeats: bool = False
    """Whether a participant has several rows in one cell."""

    @property
    def levels(self) -> list[list[str]]:
        return [list(dict.fromkeys(column)) for column in zip(*self.names, strict=True)]

    def __iter__(self) -> Iterator[tuple[tuple[str, ...], Array]]:
        return ((name, self.of_row == i) for i, name in enumerate(self.names))


@dataclass(frozen=True)
class ObservedOutcome:
    name: str
    target: Node
    draw: Draw
    kind: Kind
    values: Array
    """For levels, each row's position among them."""
    weights: Array
    """A row's trials, or how many observations it stands for."""
    cells: DesignCells
    covariates: dict[str, Array]
    levels: tuple[str, ...] = ()
    censored: Array | None = None


def observed_outcomes(glossary: Glossary) -> list[ObservedOutcome]:
    outcomes: list[ObservedOutcome] = []
    for draw in glossary.problem.spec.likelihood:
        # A table's second variable is described within the levels of its first.
        for target in draw.targets[-1:] if draw.value.text in _LEVELLED else draw.targets:
            with suppress(SpecError):
                outcomes += filter(None, [_observed(glossary, draw, target)])
    return outcomes[:_MOST_OUTCOMES]


def _observed(glossary: Glossary, draw: Draw, target: Node) -> ObservedOutcome | None:
    formulas = glossary.scope.formulas
    law = draw.value.text
    arguments, options = match_arguments(draw.value)
    if not columns_behind(glossary.problem, [target]):
        return None
    levelled = law in _LEVELLED or (law == "RankSum" and not formulas.column(target).is_numeric())
    levels = outcome_levels(glossary.scope, target, ordered=law.startswith(("Ordered", "Rank"))) if levelled else None
    values = levels.codes if levels else formulas.numbers(target)
    if not values.ndim or len(values) < 2:
        return None
    trials = arguments["n"] if law == "Binomial" else options.get("count")
    weights = np.broadcast_to(formulas.numbers(trials) if trials else 1.0, values.shape)
    roots = [node for node in (*arguments.values(), *draw.targets[:-1] * levelled) if node is not trials]
    cells, covariates = _layout(glossary, roots, len(values))
    kinds: dict[str, Kind] = {"Bernoulli": "rate", "Binomial": "rate", "Multinomial": "counts"}
    kind: Kind = "levels" if levels else kinds.get(law, "measure")
    censored = np.broadcast_to(formulas.numbers(options["censored"]), values.shape) if "censored" in options else None
    if "up_to" in options:
        censored = (formulas.numbers(options["up_to"]) > values) | (False if censored is None else censored == 1)
    names = tuple(glossary.levels(target.text, levels.names)) if levels else ()
    return ObservedOutcome(
        glossary.counted(target), target, draw, kind, values, weights, cells, covariates, names, censored
    )


def _layout(glossary: Glossary, roots: Sequence[Node], rows: int) -> tuple[DesignCells, dict[str, Array]]:
    """The factors of the design, and its numeric predictors. Participants and items are neither."""
    dataset = glossary.problem.dataset
    factors = {}
    covariates = {}
    size = 1
    sampled = glossary.sampled_columns | {dataset.ledger.id}
    for name in (name for name in glossary.variables.named_in(roots) if name not in sampled):
        if len(column := glossary.variables.column(name)) != rows or column.missing.any():
            continue
        worded = not column.is_numeric() or name in dataset.factors or bool(column.labels)
        count = len(column.levels.names) if worded else len(np.unique(column.numbers))
        if count <= (_MOST_LEVELS if worded else min(_MOST_NUMBERED_LEVELS, rows / 3)) and size * count <= _MOST_CELLS:
            factors[glossary.named(name)] = replace(
                column.levels, names=tuple(glossary.levels(name, column.levels.names))
            )
            size = size * count
        elif not worded:
            covariates[glossary.named(name)] = column.numbers
    person = dataset.columns.get(dataset.ledger.id or "")
    people = person.levels.codes if person and len(person) == rows else np.arange(rows)

    def distinct(codes: Array | int) -> int:
        return len(np.unique(people.astype(np.int64) * _MOST_CELLS + codes))

    if not factors:
        return DesignCells((), [()], np.zeros(rows, int), (), distinct(0) < rows), covariates
    shape = [len(factor.names) for factor in factors.values()]
    keys, of_row = np.unique(
        np.ravel_multi_index([factor.codes for factor in factors.values()], shape), return_inverse=True
    )
    places = zip(*np.unravel_index(keys, shape), strict=True)
    names = [
        tuple(factor_levels.names[i] for factor_levels, i in zip(factors.values(), at, strict=True)) for at in places
    ]
    within = tuple(name for name, factor_levels in factors.items() if distinct(factor_levels.codes) > distinct(0))
    return DesignCells(tuple(factors), names, of_row, within, distinct(of_row) < rows), covariates


def rounded(value: float, whole: Array) -> str:
    """Every cell of a measure gets the same decimals."""
    return wording.within(float(value), 3 * float(whole.std()) or abs(float(whole[0])))


def mean_and_sd(values: Array, whole: Array) -> list[str]:
    return [rounded(values.mean(), whole), rounded(values.std(ddof=1), whole) if len(values) > 1 else "–"]


def _moments(values: Array, whole: Array) -> list[str]:
    return [f"{len(values):,}", *mean_and_sd(values, whole), rounded(float(np.median(values)), whole)]


def descriptives(glossary: Glossary, outcomes: Sequence[ObservedOutcome]) -> list[TextTable]:
    """Measures with the same cells share a table."""
    measures: dict[tuple[tuple[str, ...], bool], list[list[str]]] = {}
    made = []
    described = set()
    for outcome in outcomes:
        if outcome.kind != "measure":
            made.append(_counts(outcome))
        for part in parts_of(glossary, outcome) if outcome.kind == "measure" else ():
            for cell, rows in part.cells:
                flags = [] if part.censored is None else [f"{part.censored[rows].sum():,.0f}"]
                row = [part.name, *cell, *_moments(part.values[rows], part.values), *flags]
                measures.setdefault((outcome.cells.factors, bool(flags)), []).append(row)
        for name in (name for name in outcome.covariates if name not in described):
            described.add(name)
            measures.setdefault(((), False), []).append(
                [name, *_moments(outcome.covariates[name], outcome.covariates[name])]
            )
    for name, value in glossary.problem.dataset.scalars.items():
        if isinstance(value, Summarised):
            shown = [wording.within(figure, value.sd or 1.0) for figure in (value.mean, value.sd)]
            measures.setdefault(((), False), []).append([glossary.named(name), f"{value.n:,}", *shown, "–"])
    for (factors, censored), rows_ in measures.items():
        header = ["Measure", *factors, "n", "Mean", "SD", "Median", *([CENSORED] if censored else [])]
        made.append(TextTable(header, rows_, range(len(factors) + 1, len(header))))
    return made


def parts_of(glossary: Glossary, outcome: ObservedOutcome) -> list[ObservedOutcome]:
    """The outcome, after the two measurements of which it is the difference. Less a constant, the measurement alone."""
    sides = glossary.subtracted(outcome.target) if outcome.kind == "measure" else ()
    parts = [
        replace(outcome, name=glossary.formula(side), values=glossary.scope.formulas.numbers(side)) for side in sides
    ]
    whole = [part.values.shape == outcome.values.shape for part in parts]
    return parts[:1] if whole == [True, False] else [*parts * all(whole), outcome]


def _counts(outcome: ObservedOutcome) -> TextTable:
    rows = []
    for cell, chosen in outcome.cells:
        values = outcome.values[chosen]
        weights = outcome.weights[chosen]
        if outcome.kind == "levels":
            counts = [weights.sum(), *np.bincount(values, weights, len(outcome.levels))]
            rows.append([*cell, *(f"{count:,.0f}" for count in counts)])
        elif outcome.kind == "rate":
            rows.append(
                [
                    outcome.name,
                    *cell,
                    f"{weights.sum():,.0f}",
                    f"{values.sum():,.0f}",
                    f"{values.sum() / (weights.sum() or 1):.3f}",
                ]
            )
        else:
            rows.append([*cell, f"{values.sum():,.0f}"])
    titles = {
        "levels": ["n", *(f"{outcome.name}: {level}" if not i else level for i, level in enumerate(outcome.levels))],
        "rate": ["n", "Count", "Proportion"],
        "counts": [f"Count of {outcome.name}"],
    }[outcome.kind]
    keys = [*(["Outcome"] if outcome.kind == "rate" else []), *outcome.cells.factors]
    return TextTable([*keys, *titles], rows, range(len(keys), len(keys) + len(titles)))
