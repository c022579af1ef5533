"""A plan's linear predictor, with the roles that the plan declares. Means and slopes are read from it.

mean(at) = the predictor with the named columns at their values,
           the other factors averaged with equal weights, the other numbers at their means, random effects at 0
slope(x, at) = mean(at, x = 1) - mean(at, x = 0),   since it is linear in each number
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Literal

from sdspec.spec.language.formulas import Term
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.polynomials import Polynomial, expanded

Setting = Mapping[str, str | Polynomial]
"""Factors at their levels, and numbers at their values."""


@dataclass(frozen=True)
class Link:
    """How the predictor stands to the outcome."""

    function: Literal["identity", "log", "logit", "cumulative logit", "latent"]
    measure: str
    """What the predictor gives, through the function."""
    ratio: str = ""
    """What the exponential of a difference is."""


IDENTITY = Link("identity", "mean")
LOG_MEDIAN = Link("log", "median", "ratio of medians")
LOG_RATE = Link("log", "mean", "rate ratio")
LOGIT = Link("logit", "probability", "odds ratio")
RATE = Link("identity", "probability")
RATINGS = Link("cumulative logit", "latent location", "odds ratio")
RANKS = Link("latent", "latent location")


@dataclass(frozen=True)
class LinearPredictor:
    outcome: str
    link: Link
    summands: tuple[Node, ...]
    """The fixed part, with the intercept."""
    effects: Mapping[Term, tuple[str, ...]]
    """The parameters of each."""
    factors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """With their levels, where those are declared."""
    numbers: tuple[str, ...] = ()
    intercept: str | None = None
    """It is no focal parameter, and in a paired or a latent model no parameter at all."""
    unit: str | None = None
    """The sd that multiplies the standardised effects."""
    definitions: Mapping[str, Node] = field(default_factory=dict)
    """The codes that were made for the predictors."""
    sum_to_zero: frozenset[str] = frozenset()
    """The parameters whose cells do so, over each index."""
    groupings: tuple[str, ...] = ()
    """The columns with random effects."""
    cutpoints: str | None = None
    levels_are_columns: bool = False
    """As those of a pair are. A level's name alone is then its mean."""

    def with_other_priors(self, parameters: Iterable[str]) -> LinearPredictor:
        return replace(self, sum_to_zero=self.sum_to_zero.difference(parameters))

    def mean(self, at: Setting) -> Polynomial:
        """Kept, since a table of differences asks for each many times."""
        if (key := frozenset(zip(at, _hashable(at.values()), strict=True))) not in self._known:
            setting = {**{number: self.statistic("mean", number) for number in self.numbers}, **at}
            parts = (self._averaged(summand, setting) for summand in self.summands)
            self._known[key] = Polynomial.total(term for part in parts for term in part.terms.items())
        return self._known[key]

    def slope(self, number: str, at: Setting) -> Polynomial:
        return self.mean({**at, number: Polynomial.of(1)}) - self.mean({**at, number: Polynomial.of(0)})

    @staticmethod
    def statistic(function: str, column: str) -> Polynomial:
        return Polynomial.of(Node("call", function, (Node("name", column),)))

    def cells(self, factors: Iterable[str]) -> Iterator[dict[str, str]]:
        names = list(factors)
        for levels in product(*(self.factors[name] for name in names)):
            yield dict(zip(names, levels, strict=True))

    def columns_in(self, node: Node) -> list[str]:
        """The predictors that a formula uses, directly or through their codes."""
        names = [part.text for part in node.walk() if part.kind == "name"]
        inner = (
            column for name in names if name in self.definitions for column in self.columns_in(self.definitions[name])
        )
        return list(dict.fromkeys([*(name for name in names if name in self.factors or name in self.numbers), *inner]))

    def _averaged(self, summand: Node, setting: Setting) -> Polynomial:
        """Kept too, by the few values that it depends on."""
        used = {column: setting.get(column) for column in self._columns_of_summands[summand]}
        key = (summand, *_hashable(used.values()))
        if key not in self._known:
            self._known[key] = self._average_over(
                [column for column, at in used.items() if at is None], summand, setting
            )
        return self._known[key]

    @cached_property
    def _known(self) -> dict[Hashable, Polynomial]:
        return {}

    @cached_property
    def _columns_of_summands(self) -> dict[Node, list[str]]:
        return {summand: self.columns_in(summand) for summand in self.summands}

    def _average_over(self, unnamed: list[str], summand: Node, setting: Setting) -> Polynomial:
        if unnamed and any(name.text in self.sum_to_zero for name in summand.names()):
            return Polynomial.of(0)
        values = [self.evaluated(summand, {**setting, **cell}) for cell in self.cells(unnamed)]
        whole = Polynomial.total(term for value in values for term in value.terms.items())
        return whole * Polynomial.of(Fraction(1, len(values)))

    def evaluated(self, node: Node, setting: Setting) -> Polynomial:
        """A summand or a code at one setting of all its columns. A statistic of a whole column stays a symbol."""

        def leaf(part: Node) -> Polynomial:
            if part.kind == "name" and isinstance(value := setting.get(part.text), Polynomial):
                return value
            if part.kind == "name" and part.text in self.definitions:
                return self.evaluated(self.definitions[part.text], setting)
            if part.kind == "index":
                levels = (Node("string", str(setting[index.text])) for index in part.children)
                return Polynomial.of(replace(part, children=tuple(levels)))
            if sides := part.compared():
                return Polynomial.of(int(setting[sides[0].text] in [level.text for level in sides[1:]]))
            return Polynomial.of(part)

        return expanded(node, leaf)


def _hashable(values: Iterable[str | Polynomial | None]) -> list[Hashable]:
    return [frozenset(value.terms.items()) if isinstance(value, Polynomial) else value for value in values]
