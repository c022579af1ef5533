"""What a law is, and the areas that follow from its tails."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.expressions import ZERO, Expr, apply, log

Formula = Callable[..., Expr]
Derivation = Literal["shifted", "truncated", "censored", "in intervals", "mixture", "selected"]
INF = math.inf


class Domain(NamedTuple):
    words: str
    lower: float = -INF
    upper: float = INF
    closed: bool = False
    whole: bool = False
    per: Literal["", "member", "pair"] = ""
    """In a joint law, an argument may have a value for each member, or for each pair of them."""

    def holds(self, values: Array) -> Array:
        inside = (
            (self.lower <= values) & (values <= self.upper)
            if self.closed
            else (self.lower < values) & (values < self.upper)
        )
        return inside & (np.round(values) == values) if self.whole else inside


REAL = Domain("a number")
POSITIVE = Domain("positive", 0)
NOT_NEGATIVE = Domain("0 or more", 0, closed=True)
PROBABILITY = Domain("from 0 to 1", 0, 1, closed=True)
UNIT = Domain("strictly between 0 and 1", 0, 1)
CORRELATION = Domain("strictly between -1 and 1", -1, 1)
COUNT = Domain("a whole number, 0 or more", 0, closed=True, whole=True)
BINARY = Domain("0 or 1", 0, 1, closed=True, whole=True)


@dataclass(frozen=True, eq=False)
class Law:
    """Each function takes the value (or a uniform number, or a generator) and then the arguments in order.

    The tails, P(X <= x) and P(X > x), need hold only inside the support.
    """

    name: str
    arguments: Mapping[str, Domain]
    support: Domain
    log_density: Formula
    log_below: Formula | None = None
    log_above: Formula | None = None
    quantile: Callable[..., Array] | None = None
    draw: Callable[..., Any] | None = None
    """For laws without a quantile function."""
    proper: bool = True
    shares: int = 0
    """So many of its first arguments must sum to 1."""
    made_of: tuple[Law, ...] = ()
    """The laws that it was derived from."""
    compiles: bool = True
    """Whether a kernel can hold its density."""
    derivation: Derivation | None = None
    """How it was made from those laws."""
    normal: bool = False
    """Whether its log density is -((x - mean) / sd)^2 / 2, but for a term without x or the mean."""
    symmetric: bool = False
    """Whether its last two arguments are a location and a scale, and it is symmetric around that location."""
    heavy_tails: bool = False
    """Whether its density falls as a power."""
    flat: bool = False
    """Whether its density is constant wherever it is not zero."""
    ordinal: bool = False
    """Whether its value is a level of a rating, which rises with its first argument."""
    of_data: tuple[str, ...] = ()
    """The arguments that cannot hold a parameter."""
    largest_count: Formula | None = None
    """Of a law of counts: the largest that its arguments allow."""

    @property
    def is_mixture(self) -> bool:
        return self.derivation == "mixture"

    @property
    def is_uniform(self) -> bool:
        """Whether it is flat between its two arguments."""
        return self.flat and self.proper

    @property
    def is_student(self) -> bool:
        """Whether it is a t law, and so a normal whose variance has an inverse gamma law."""
        return self.symmetric and self.heavy_tails

    @property
    def lineage(self) -> list[Law]:
        """Itself, and all the laws that it was derived from."""
        return [self, *(ancestor for part in self.made_of for ancestor in part.lineage)]

    def below(self, x: Expr, *arguments: Expr) -> Expr:
        """log P(X <= x), for any x."""
        assert self.log_below
        lowest, highest = self._ends
        return apply("times_log", _between(lowest, x, highest), self.log_below(x, *arguments)) + log(
            apply(">", x, lowest)
        )

    def above(self, x: Expr, *arguments: Expr) -> Expr:
        """log P(X > x), for any x."""
        assert self.log_above
        lowest, highest = self._ends
        return apply("times_log", _between(lowest, x, highest), self.log_above(x, *arguments)) + log(
            apply("<", x, highest)
        )

    def anywhere(self, x: Expr, *arguments: Expr) -> Expr:
        """The log density, for any x."""
        if self.support.lower == -INF:
            return self.log_density(x, *arguments)
        sign = "<=" if self.support.closed else "<"
        inside = apply(sign, self.support.lower, x) * apply(sign, x, self.support.upper)
        return apply("times_log", inside, self.log_density(x, *arguments)) + log(inside)

    @property
    def _ends(self) -> tuple[float, float]:
        """Between these, both tails have some mass."""
        return self.support.lower - self.support.whole, self.support.upper


def _between(lowest: float, x: Expr, highest: float) -> Expr:
    return apply("<", lowest, x) * apply("<", x, highest)


def log_mass(law: Law, arguments: Sequence[Expr], lower: Expr | None, upper: Expr | None) -> Expr:
    """The log probability of an interval, ends included. None leaves that end open."""
    if law.log_below is None or (lower is None and upper is None):
        return ZERO
    lower = lower - 1 if lower is not None and law.support.whole else lower
    if lower is None or upper is None:
        return law.above(lower, *arguments) if lower is not None else law.below(upper, *arguments)  # type: ignore[arg-type]
    return apply("log_between", *(tail(end, *arguments) for tail in (law.below, law.above) for end in (lower, upper)))


def log_normaliser(law: Law, arguments: Sequence[Expr], lower: Expr | None, upper: Expr | None) -> Expr:
    """`log_mass`, to be taken from the log density of a truncated law. It is unknown where the two would cancel."""
    mass = log_mass(law, arguments, lower, upper)
    return apply("resolved_log", mass) if mass.variables else mass
