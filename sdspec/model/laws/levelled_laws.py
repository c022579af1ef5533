"""The table of likelihoods for outcomes whose values count only as levels: ratings, categories, tables and ranks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sdspec.data.table.columns import Levels
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.special import scipy_special
from sdspec.maths.special.curves import Curve
from sdspec.maths.special.ranks import Order
from sdspec.model.graph.algebra import expand
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Linear, Variable, apply, log, take, total
from sdspec.model.graph.law import BINARY, COUNT, NOT_NEGATIVE, PROBABILITY, REAL, Domain, Law
from sdspec.model.laws.derived_laws import draw_category
from sdspec.model.laws.single_laws import CATEGORY, POTENTIAL

VECTOR = Domain("a value for each level")
_FAR = 1e8
"""Stands for the cuts at infinity."""
_DIGITS = 12
"""Values that agree in so many are tied: 0.3 - 0.1 and 0.2 differ only by rounding."""
_MOST_TABLES = 1_000_000


@dataclass(frozen=True)
class Outcomes:
    """The left side of the statement."""

    levels: Sequence[Levels]
    numbers: Sequence[Array]
    """Empty where the levels serve in their place."""
    count: Array
    """How many observations each row stands for."""


FactorParts = tuple[Law, Expr, tuple[Expr, ...], Expr]
"""A factor's law, value, arguments and weight."""


@dataclass(frozen=True)
class Seen:
    parts: list[FactorParts]
    arguments: tuple[Expr, ...]
    draw: Callable[..., list[Array]] | None
    """From those arguments, row by row, to each outcome's values or the positions of its levels."""


@dataclass(frozen=True)
class LevelledLaw:
    arguments: Mapping[str, Domain]
    observe: Callable[..., Seen]
    outcomes: tuple[int, int] = (1, 1)
    """The least and the most names on its left."""
    ordered: bool = False
    """Whether the levels need an order."""
    ranks: bool = False
    """Whether it takes numbers, and makes the levels itself."""


def _logistic_mass(low: Expr, high: Expr, eta: Expr) -> Expr:
    """F(a) - F(b) = F(a) F(-b) (1 - exp(b - a))."""
    return log(-apply("expm1", low - high)) - apply("softplus", eta - high) - apply("softplus", low - eta)


def _ordered(name: str, mass: Callable[..., Expr], noise: Callable[[Array], Array]) -> LevelledLaw:
    """P(level k) = F(cut_k - eta) - F(cut_(k-1) - eta). `mass` gives its log, and `noise` is the inverse of F."""
    law = Law(
        name,
        {"eta": REAL, "lower cut": REAL, "upper cut": REAL},
        COUNT,
        lambda _, eta, low, high: mass(low, high, eta),
        ordinal=True,
    )

    def observe(outcomes: Outcomes, eta: Expr, cuts: Sequence[Expr] | Expr) -> Seen:
        (levels,) = outcomes.levels
        codes = levels.codes
        size = len(levels.names) - 1
        cuts = cuts if isinstance(cuts, Expr) else ZERO
        fixed = isinstance(cuts, Constant) and cuts.rows == size and (np.diff(cuts.value) > 0).all()
        if not fixed and not (isinstance(cuts, Variable) and cuts.size == size and cuts.rows):
            cause = (
                f"for {size + 1} levels, `cuts` should have a `Cutpoints` prior, or be a list of {size} rising numbers"
            )
            raise SpecError(cause, mend="Such as `cuts ~ Cutpoints(0, 2)`.")
        low = take([cuts], np.maximum(codes - 1, 0))[0] - Constant(_FAR * (codes == 0))
        high = take([cuts], np.minimum(codes, size - 1))[0] + Constant(_FAR * (codes == size))

        def draw(rng: np.random.Generator, eta: Array, *cuts: Array) -> list[Array]:
            return [(eta + noise(rng.random(eta.shape)) > np.array(cuts)).sum(axis=0)]

        single_cuts = (take([cuts], i)[0] for i in range(size))
        return Seen([(law, Constant(codes), (eta, low, high), _weight(outcomes))], (eta, *single_cuts), draw)

    return LevelledLaw({"eta": REAL, "cuts": VECTOR}, observe, ordered=True)


def _weight(outcomes: Outcomes) -> Expr:
    return ONE if (outcomes.count == 1).all() else Constant(outcomes.count)


@cache
def _choice(size: int) -> Law:
    def density(k: Expr, *shares: Expr) -> Expr:
        return total(apply("times_log", apply("==", k, i), log(share)) for i, share in enumerate(shares))

    return Law("Categorical", {f"p {i + 1}": PROBABILITY for i in range(size)}, COUNT, density, shares=size)


def _table(outcomes: Outcomes) -> tuple[Array, Array]:
    """Each row's cell, and the table of counts."""
    shape = [len(levels.names) for levels in outcomes.levels]
    cells = np.ravel_multi_index([levels.codes for levels in outcomes.levels], shape)
    return cells, np.bincount(cells, outcomes.count, int(np.prod(shape))).reshape(shape)


def _categorical(outcomes: Outcomes, p: Sequence[Expr] | Expr) -> Seen:
    cells, table = _table(outcomes)
    if (size := p.rows if isinstance(p, Expr) else len(p)) != table.size:
        mend = "Index it by the outcome, as in `p[answer] ~ Dirichlet(1)`, or give a list in the order of the levels."
        raise SpecError(f"`p` has {size or 1} value(s), but the outcome has {table.size} levels", mend=mend)
    shares = tuple(take([p], i)[0] for i in range(table.size)) if isinstance(p, Expr) else tuple(p)

    def draw(rng: np.random.Generator, *shares: Array) -> list[Array]:
        return list(np.unravel_index(draw_category(rng, *shares), table.shape))

    if not isinstance(p, Expr):
        return Seen([(_choice(table.size), Constant(cells), shares, _weight(outcomes))], shares, draw)
    # Shares that are a product of independent ones see only the table's margins, each of which is conjugate.
    terms = expand(p)
    atoms = list(terms[0].atoms) if len(terms) == 1 and terms[0].number is ONE else []
    simplexes = [atom for atom in atoms if isinstance(atom, Linear) and atom.variable.simplex]
    margins: list[tuple[Expr, Array]] = [(p, table.ravel())]
    if len(simplexes) == len(atoms) > 1:
        margins = [(side.variable, np.bincount(side.index[side.pick, 0], table.ravel())) for side in simplexes]
    # The rows come in a stated order, so there is no multinomial coefficient.
    constant = Constant(sum(scipy_special.gammaln(counts + 1).sum() for _, counts in margins))
    return Seen(
        [*((CATEGORY, Constant(n), (margin,), ONE) for margin, n in margins), (POTENTIAL, constant, (), ONE)],
        shares,
        draw,
    )


def _on_curve(
    name: str, argument: Mapping[str, Domain], function: Callable[[Array], Array], value: Expr
) -> FactorParts:
    if value.rows is not None:
        raise SpecError(f"the `{next(iter(argument))}` of `{name}` should be one number for all rows")
    curve = Curve(function)
    return (
        Law(name, argument, REAL, lambda _, x: apply("curve", Constant(curve.number), x), compiles=False),
        ZERO,
        (value,),
        ONE,
    )


def _fixed_margins(outcomes: Outcomes, dependence: Expr) -> Seen:
    """Given its margins, a table's probability goes as the product of Gamma(y + a) / y!, for a = 1 / dependence.

    That is a Dirichlet(a) table's. At a dependence of 0 it is the hypergeometric probability.
    """
    if (table := _table(outcomes)[1]).shape != (2, 2):
        raise SpecError(f"with both margins fixed, the table must be 2 by 2, not {table.shape[0]} by {table.shape[1]}")
    if (moves := np.arange(-table.diagonal().min(), table[::-1].diagonal().min() + 1)).size > _MOST_TABLES:
        raise SpecError(f"these margins allow more than the limit of {_MOST_TABLES:,} tables")
    cells = table.reshape(4, 1) + np.array([[1], [-1], [-1], [1]]) * moves[:-1]

    def log_probability(dependence: float) -> float:
        # From one table to the next, two cells gain one and two lose one.
        gains = cells[[0, 3]]
        losses = cells[[1, 2]] - 1
        steps = np.log((1 + dependence * gains) / (gains + 1) * (losses + 1) / (1 + dependence * losses)).sum(axis=0)
        logs = np.append(0, np.cumsum(steps))
        return float(logs[moves == 0][0] - log_sum(logs))

    return Seen(
        [_on_curve("FixedMargins", {"dependence": NOT_NEGATIVE}, np.vectorize(log_probability), dependence)], (), None
    )


def _blocks(values: Array, second: Array) -> Array:
    """How many of each kind there are at each distinct value, as (kind, value)."""
    order = np.argsort(values, kind="stable")
    steps = np.diff(values[order]) > 10.0**-_DIGITS * np.minimum(np.abs(values[order][1:]), np.abs(values[order][:-1]))
    counts = np.zeros((2, int(steps.sum()) + bool(len(values))), dtype=int)
    np.add.at(counts, (second[order].astype(int), np.append(0, np.cumsum(steps))[: len(values)]), 1)
    return counts


def _rank_sum(outcomes: Outcomes, delta: Expr, first: Expr) -> Seen:
    (values,) = outcomes.numbers
    if not isinstance(first, Constant) or first.rows != len(values):
        raise SpecError(
            "`first` should say for each row whether it is in the first group", mend='Such as `group == "a"`.'
        )
    order = Order(_blocks(values, first.value != 1))
    part = _on_curve("RankSum", {"delta": REAL}, lambda delta: order(delta / 2), delta)
    return Seen([part], (delta, first), lambda rng, delta, first: [rng.normal(delta * (first - 0.5))])


def _signed_rank(outcomes: Outcomes, delta: Expr) -> Seen:
    (values,) = outcomes.numbers
    signed = values[np.abs(values) > 10.0**-_DIGITS * np.median(np.abs(values))]
    order = Order(_blocks(np.abs(signed), signed < 0), zeros=len(values) - len(signed))
    return Seen(
        [_on_curve("SignedRank", {"delta": REAL}, order, delta)], (delta,), lambda rng, delta: [rng.normal(delta)]
    )


LEVELLED_LAWS: dict[str, LevelledLaw] = {
    "OrderedLogistic": _ordered("OrderedLogistic", _logistic_mass, scipy_special.logit),
    "OrderedProbit": _ordered(
        "OrderedProbit", lambda low, high, eta: apply("log_normal_mass", low - eta, high - eta), scipy_special.ndtri
    ),
    "Categorical": LevelledLaw({"p": VECTOR}, _categorical, (1, 2)),
    "FixedMargins": LevelledLaw({"dependence": NOT_NEGATIVE}, _fixed_margins, (2, 2)),
    "RankSum": LevelledLaw({"delta": REAL, "first": BINARY}, _rank_sum, ordered=True, ranks=True),
    "SignedRank": LevelledLaw({"delta": REAL}, _signed_rank, ranks=True),
}
