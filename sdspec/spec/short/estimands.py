"""What a reader asks of a model: its means, their differences, its slopes, and each of those under an interaction."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Literal

from sdspec.spec.language.formulas import Term
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.polynomials import Polynomial
from sdspec.spec.short.predictor import LinearPredictor, Setting

Place = Mapping[str, str | float]
"""Factors at their levels, and numbers at so many sds from their means."""
PROBES = (-1.0, 0.0, 1.0)
_MOST_LEVELS_IN_PAIRS = 6
"""Beyond this, each level is compared with the first alone."""
_MOST_CELLS = 64
_HIGHEST_ORDER = 3


@dataclass(frozen=True)
class Estimand:
    kind: Literal["mean", "difference", "slope", "interaction"]
    term: Term
    """The effect that it tells of."""
    varied: Term
    """The columns over which it is a difference or a slope."""
    levels: Mapping[str, tuple[str, str]]
    """Of the factors among those: it is the first less the second."""
    at: Place
    form: Polynomial
    """On the scale of the link, for one unit of each number."""

    def record(self) -> dict[str, object]:
        """What says which it is, in JSON."""
        return {
            "kind": self.kind,
            "effect": ":".join(self.varied or self.term),
            "levels": {factor: list(levels) for factor, levels in self.levels.items()},
            "at": dict(self.at),
        }

    @property
    def sds(self) -> Polynomial:
        """What turns it from one unit of each number to one sd."""
        numbers = (column for column in self.varied if column not in self.levels)
        return math.prod((LinearPredictor.statistic("sd", number) for number in numbers), start=Polynomial.of(1))


def setting_of(place: Place) -> Setting:
    return {
        column: value if isinstance(value, str) else _sds_from_mean(column, value) for column, value in place.items()
    }


def _sds_from_mean(number: str, count: float) -> Polynomial:
    return LinearPredictor.statistic("mean", number) + LinearPredictor.statistic("sd", number) * Polynomial.of(count)


def contrast(
    predictor: LinearPredictor, term: Term, varied: Term, levels: Mapping[str, tuple[str, str]], at: Place
) -> Estimand:
    """The difference over the first varied column, of the difference over the second, and so on."""

    def over(columns: Term, setting: Setting) -> Polynomial:
        if not columns:
            return predictor.mean(setting)
        high, low = levels.get(columns[0]) or (Polynomial.of(1), Polynomial.of(0))
        return over(columns[1:], {**setting, columns[0]: high}) - over(columns[1:], {**setting, columns[0]: low})

    kind: Literal["difference", "slope"] = "difference" if levels else "slope"
    return Estimand("interaction" if varied[1:] else kind, term, varied, levels, at, over(varied, setting_of(at)))


def whole_effect(predictor: LinearPredictor, term: Term) -> Estimand | None:
    """Where one number says all of it."""
    if term == (predictor.outcome,):
        # Of one sample, the first summand is the test value.
        return Estimand("difference", term, (), {}, {}, predictor.mean({}) - Polynomial.of(predictor.summands[0]))
    levels = {column: predictor.factors[column] for column in term if column in predictor.factors}
    if any(len(names) != 2 for names in levels.values()):
        return None
    return contrast(predictor, term, term, {column: (names[0], names[1]) for column, names in levels.items()}, {})


def estimands_of(predictor: LinearPredictor) -> Iterator[Estimand]:
    if not predictor.factors and not predictor.numbers:
        yield Estimand("mean", (), (), {}, {}, predictor.mean({}))
    for term in predictor.effects:
        if term == (predictor.outcome,):
            yield from filter(None, [whole_effect(predictor, term)])
        elif (
            len(term) <= _HIGHEST_ORDER
            and 0 < math.prod(len(predictor.factors.get(column, PROBES)) for column in term) <= _MOST_CELLS
        ):
            yield from _of_term(predictor, term)


def _of_term(predictor: LinearPredictor, term: Term) -> Iterator[Estimand]:
    if set(term) <= set(predictor.factors):
        yield from (Estimand("mean", term, (), {}, cell, predictor.mean(cell)) for cell in predictor.cells(term))
    if term[1:]:
        yield from filter(None, [whole_effect(predictor, term)])
    # Of three columns or more, the simple effects of each would fill pages.
    for focus in term if len(term) <= 2 else term[:1]:
        others = [column for column in term if column != focus]
        for values in product(*(predictor.factors.get(column, PROBES) for column in others)):
            at: Place = dict(zip(others, values, strict=True))  # type: ignore[arg-type]
            for levels in _pairs(predictor, focus):
                yield contrast(predictor, term, (focus,), levels, at)


def _pairs(predictor: LinearPredictor, column: str) -> list[dict[str, tuple[str, str]]]:
    """A number has no levels, and one contrast."""
    if column not in predictor.factors:
        return [{}]
    levels = predictor.factors[column]
    if len(levels) > _MOST_LEVELS_IN_PAIRS:
        return [{column: (level, levels[0])} for level in levels[1:]]
    return [{column: pair} for pair in combinations(levels, 2)]


def unit_of(predictor: LinearPredictor) -> Polynomial | None:
    """Of a standardised effect. Latent values have an sd of 1."""
    if predictor.link.function == "latent":
        return Polynomial.of(1)
    return Polynomial.of(Node("name", predictor.unit)) if predictor.unit else None
