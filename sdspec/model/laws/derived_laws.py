"""Laws made from other laws: shifted, truncated, censored and mixed. Each is a `Law`, so it serves every route."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import TypeVar

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Program
from sdspec.model.graph.expressions import Expr, Variable, apply, log
from sdspec.model.graph.law import INF, PROBABILITY, REAL, Domain, Formula, Law, log_mass, log_normaliser
from sdspec.model.laws.single_laws import POINT

BOUND = Domain("a number", closed=True)
"""It may be infinite."""
_HALVINGS = 70
Argument = TypeVar("Argument", Expr, Array)


def draw_from(law: Law, rng: np.random.Generator, shape: tuple[int, ...], arguments: Sequence[Array]) -> Array:
    if law.quantile and not law.draw:
        return law.quantile(rng.random(shape), *arguments)
    assert law.draw
    return np.asarray(law.draw(rng, *(np.broadcast_to(argument, shape) for argument in arguments)), dtype=float)


def numeric(formula: Formula, *values: Array) -> Array:
    """The formula's value at these numbers."""
    names = [Variable(str(i), None, "latent") for i in range(len(values))]
    return Program([formula(*names)])(
        {variable.name: np.asarray(x, dtype=float) for variable, x in zip(names, values, strict=True)}
    )[0]


def quantile_of(law: Law) -> Callable[..., Array]:
    """Its own quantile function, or bisection on its lower tail."""

    def by_bisection(shares: Array, *arguments: Array) -> Array:
        shares, *arguments = np.broadcast_arrays(shares, *arguments)  # type: ignore[assignment]
        flat = [argument.reshape(1, -1) for argument in arguments]
        low, high = np.full((2, 1, shares.size), [[[-250.0]], [[250.0]]])
        value = (lambda x: np.floor(np.sinh(x))) if law.support.whole else np.sinh
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                tail = numeric(law.below, value(middle), *flat)
                short = np.where(np.isnan(tail), middle < 0, tail < np.log(shares.ravel()))
                low = np.where(short, middle, low)
                high = np.where(short, high, middle)
        return np.asarray(value(high).reshape(shares.shape))

    return law.quantile or by_bisection


@cache
def shifted(law: Law) -> Law:
    """f(x - shift)."""
    return Law(
        f"shifted {law.name}",
        {**law.arguments, "shift": REAL},
        REAL,
        lambda x, *a: law.anywhere(x - a[-1], *a[:-1]),
        lambda x, *a: law.below(x - a[-1], *a[:-1]),
        lambda x, *a: law.above(x - a[-1], *a[:-1]),
        lambda u, *a: quantile_of(law)(u, *a[:-1]) + a[-1],
        made_of=(law,),
        derivation="shifted",
    )


@cache
def truncated(law: Law, *, has_lower: bool, has_upper: bool) -> Law:
    """f(x) / P(lower <= X <= upper) between the bounds: values outside were never recorded.

    Its last two arguments are the bounds, infinite where it has none.
    """

    def mass(arguments: Sequence[Expr]) -> Expr:
        *given, lower, upper = arguments
        return log_normaliser(law, given, lower if has_lower else None, upper if has_upper else None)

    def density(x: Expr, *a: Expr) -> Expr:
        return law.log_density(x, *a[:-2]) - mass(a) + log(apply("<=", a[-2], x) * apply("<=", x, a[-1]))

    def quantile(shares: Array, *a: Array) -> Array:
        # Bisection on the truncated law's own tail stays exact where the window lies far out.
        return quantile_of(replace(cut_law, quantile=None))(shares, *a)

    cut_law = Law(
        f"truncated {law.name}",
        {**law.arguments, "lower bound": BOUND, "upper bound": BOUND},
        law.support,
        density,
        lambda x, *a: log_mass(law, a[:-2], a[-2], apply("least", x, a[-1])) - mass(a),
        lambda x, *a: log_mass(law, a[:-2], apply("greatest", x + law.support.whole, a[-2]), a[-1]) - mass(a),
        quantile,
        shares=law.shares,
        made_of=(law,),
        derivation="truncated",
    )
    return cut_law


@cache
def censored(law: Law) -> Law:
    """P(X >= x): the value is only a lower bound."""
    density = (lambda x, *a: log_mass(law, a, x, None)) if law.support.whole else law.log_above
    assert density
    return Law(
        f"censored {law.name}",
        law.arguments,
        law.support,
        density,
        law.log_below,
        law.log_above,
        law.quantile,
        law.draw,
        shares=law.shares,
        made_of=(law,),
        derivation="censored",
    )


@cache
def in_intervals(law: Law) -> Law:
    """P(x <= X <= up_to): the true value lies between the one recorded and the last argument."""
    arguments = {**law.arguments, "up_to": BOUND}
    return Law(
        f"{law.name} in intervals",
        arguments,
        BOUND,
        lambda x, *a: log_mass(law, a[:-1], x, a[-1]),
        shares=law.shares,
        made_of=(law,),
        derivation="in intervals",
    )


def components_of(mixed: Law, arguments: Sequence[Argument]) -> list[tuple[Argument, Law, Sequence[Argument]]]:
    """Each one's weight, law and arguments."""
    ends = mixed.shares + np.cumsum([0, *(len(law.arguments) for law in mixed.made_of)])
    return [(arguments[i], law, arguments[ends[i] : ends[i + 1]]) for i, law in enumerate(mixed.made_of)]


def has_atoms(laws: Sequence[Law]) -> bool:
    """Whether a mixture of these laws has single points with a probability of their own among continuous values."""
    return POINT in laws and not all(law.support.whole for law in laws)


@cache
def mixture(laws: tuple[Law, ...]) -> Law:
    """The sum of weight_i f_i(x). Its arguments are the weights, and then those of each law."""

    def summed(part: Callable[..., Expr], x: Expr, *arguments: Expr) -> Expr:
        terms = (log(weight) + part(law, x, *given) for weight, law, given in components_of(mixed, arguments))
        return reduce(partial(apply, "log_add"), terms)

    def with_atoms(x: Expr, *arguments: Expr) -> Expr:
        """A value at a point has that point's probability; a continuous law gives it none. Others have a density."""
        points = [given[0] for _, law, given in components_of(mixed, arguments) if law is POINT]
        off_points = reduce(operator.mul, (apply("!=", x, point) for point in points))

        def part(law: Law, x: Expr, *given: Expr) -> Expr:
            density = law.anywhere(x, *given)
            return density if law is POINT else apply("times_log", off_points, density) + log(off_points)

        return summed(part, x, *arguments)

    def draw(rng: np.random.Generator, *arguments: Array) -> Array:
        values = [draw_from(law, rng, weight.shape, given) for weight, law, given in components_of(mixed, arguments)]
        return np.take_along_axis(np.array(values), draw_category(rng, *arguments[: len(laws)])[None], 0)[0]

    weights = {f"weight {i}": PROBABILITY for i in range(1, len(laws) + 1)}
    of_laws = {f"{name} {i}": domain for i, law in enumerate(laws, 1) for name, domain in law.arguments.items()}
    if has_atoms(laws):
        # It has no tails: a bound or a censored value at a point could mean either side of it.
        mixed = Law(
            "Mixture",
            weights | of_laws,
            REAL,
            with_atoms,
            draw=draw,
            shares=len(laws),
            made_of=laws,
            derivation="mixture",
        )
        return mixed
    lower = min(law.support.lower for law in laws)
    upper = max(law.support.upper for law in laws)
    support = next((law.support for law in laws if law.support[1:3] == (lower, upper)), REAL)
    closed = any(law.support.closed and law.support.lower == lower > -INF for law in laws) or support.closed
    below, above = [
        partial(summed, tail) if all(law.log_below for law in laws) else None for tail in (Law.below, Law.above)
    ]
    mixed = Law(
        "Mixture",
        weights | of_laws,
        support._replace(closed=closed),
        partial(summed, Law.anywhere),
        below,
        above,
        None,
        draw,
        shares=len(laws),
        made_of=laws,
        derivation="mixture",
    )
    return mixed


def draw_category(rng: np.random.Generator, *shares: Array) -> Array:
    return np.asarray((rng.random(shares[0].shape) > np.cumsum(shares, axis=0)[:-1]).sum(axis=0))
