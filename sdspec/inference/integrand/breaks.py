"""Where an integrand jumps, bends or ends, as the graph shows: at comparisons, absolute values and walls."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, in_chunks
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.quadrature import Features
from sdspec.model.graph.evaluation import Program
from sdspec.model.graph.expressions import Apply, Constant, Expr, Linear, Variable, as_linear, in_order, rebuild, total
from sdspec.model.graph.factors import Model
from sdspec.model.laws.single_laws import REGION, WALL

_JUMPS = ("<", "<=", ">", ">=")
KINKS = ("abs", "smaller", "larger")
_BRACKETS = np.linspace(-70, 70, 57)
"""In asinh of the coordinate."""
_FINE_GRID = np.sinh(np.linspace(-8, 8, 4001))
_MOST_TURNS = 200
_ZOOMS = 6
_HALVINGS = 62
_MOST_WORK = 4e9
"""Of evaluating the integrand once between each pair of breaks."""
_PRIOR_LANDMARKS = 16


def rooms(model: Model) -> list[Expr]:
    """The formulas that must not be negative, in any row, for the density to be above zero."""
    formulas = [factor.value for factor in model.factors if factor.law in (WALL, REGION)]
    for factor in model.factors:
        is_censored = factor.law.derivation == "censored"
        law = factor.law.made_of[0] if is_censored else factor.law
        if law.is_uniform and factor.rows and any(end.variables for end in factor.arguments):
            lower, upper = factor.arguments
            formulas.append(upper - factor.value)
            if not is_censored:
                formulas.append(factor.value - lower)
    return [room for room in formulas if room.variables]


def least_room(integrand: Integrand, forms: list[Expr]) -> Callable[[Array], Array]:
    """The least value of the forms at each point."""
    program = Program(forms)

    def at(points: Array) -> Array:
        def chunk(part: slice) -> Array:
            return reduce(np.minimum, (rows.min(axis=0) for rows in program(integrand.values_at(points[:, part]))))

        return in_chunks(chunk, points.shape[1], program.widest)

    return at


def features_of(integrand: Integrand) -> Features:
    """Where an integrand in one dimension jumps or bends, and where its peaks may be."""
    model = integrand.plan.model
    if not integrand.plan.outer:
        return Features()
    curved = [factor.value for factor in model.factors if factor.law is REGION]
    jumps = [_roots(_by_point(least_room(integrand, [room])), 1) for room in rooms(model) if room not in curved]
    for side in (_by_point(least_room(integrand, [inequality])) for room in curved for inequality in _sides(room)):
        jumps.append(_roots(side, 1, _turns(side)[:, None]))
    bends: list[Array] = []
    # The walls' own comparisons matter only in their tightest row, which is found above.
    parts = [
        part
        for factor in model.factors
        if factor.rows
        for part in (factor.parts if factor.law.is_uniform or factor.law is WALL else [factor.log_density])
    ]
    earlier: dict[int, list[Array]] = {}
    for node in in_order(parts):
        if isinstance(node, Apply) and node.variables and node.operation in (*_JUMPS, *KINKS):
            gap = node.operands[0] - node.operands[1] if node.operands[1:] else node.operands[0]
            # A gap such as abs(t - tau) - 2 turns at the root of its inner part, so that root brackets its own two.
            roots = _roots(_by_row(integrand, gap), gap.rows or 1, *earlier.get(gap.rows or 1, []))
            earlier[gap.rows or 1] = [roots]
            (jumps if node.operation in _JUMPS else bends).append(roots)
    peaks = [
        _roots(_by_row(integrand, gap), gap.rows or 1)
        for factor in model.likelihood
        if factor.rows and factor.law.is_student
        if (gap := factor.value - factor.arguments[-2]).variables
    ]
    landmarks = [integrand.prior_points[:, :_PRIOR_LANDMARKS], *peaks]
    return Features(_distinct(jumps), _distinct(bends), _distinct(landmarks), int(_MOST_WORK / integrand.work))


def _sides(room: Expr) -> list[Expr]:
    """The single inequalities of a region, which may be narrow where each of them is wide."""
    if isinstance(room, Apply) and room.operation in ("least", "greatest"):
        return [side for part in room.operands for side in _sides(part)]
    return [room] if room.variables else []


def _turns(function: Callable[[Array], Array]) -> Array:
    """Its peaks and troughs. Between two of them it has one root at most, however narrow the region is."""
    rises = np.sign(np.diff(function(_FINE_GRID)))
    places = np.flatnonzero(rises[1:] * rises[:-1] < 0)
    places = places[np.argsort(np.abs(_FINE_GRID[places]))[:_MOST_TURNS]]
    centres = _FINE_GRID[places + 1]
    reach = _FINE_GRID[places + 2] - _FINE_GRID[places]
    for _ in range(_ZOOMS if len(places) else 0):
        trials = centres[:, None] + reach[:, None] * np.linspace(-1, 1, 21)
        heights = rises[places, None] * function(trials.ravel()).reshape(trials.shape)
        centres = trials[np.arange(len(places)), np.nan_to_num(heights, nan=-np.inf).argmax(axis=1)]
        reach = reach / 10
    return centres


def _distinct(parts: list[Array]) -> Array:
    values = np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
    return np.unique(values[np.isfinite(values)])


def _by_point(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda nodes: function(nodes[None])


def _by_row(integrand: Integrand, gap: Expr) -> Callable[[Array], Array]:
    """The formula with each row at a point of its own."""
    (variable,) = integrand.plan.outer
    elements = [Variable(str(i), None, "hidden") for i in range(variable.size)]

    def change_leaf(leaf: Expr) -> Expr:
        if not isinstance(leaf, Variable | Linear):
            return leaf
        mapped = as_linear(leaf)
        weights = np.moveaxis(mapped.table[mapped.pick], -1, 0)
        return Constant(mapped.offset[mapped.pick]) + total(map(Expr.__mul__, map(Constant, weights), elements))

    program = Program(rebuild([gap], change_leaf))

    def at(nodes: Array) -> Array:
        rows = integrand.values_at(nodes[None])[variable.name]
        return program({element.name: row[:, None] for element, row in zip(elements, rows, strict=True)})[0][:, 0]

    return at


def _roots(function: Callable[[Array], Array], rows: int, *turns: Array) -> Array:
    """Where each row changes sign, by bisection, as (root, row) with NaN where a row has fewer."""
    grid = np.sort(np.vstack([np.tile(_BRACKETS[:, None], rows), *map(np.arcsinh, turns)]), axis=0)
    positive = np.array([function(np.sinh(nodes)) >= 0 for nodes in grid])
    changes = (positive[1:] != positive[:-1]) & ~np.isnan(grid[1:])
    roots = []
    every = np.arange(rows)
    while changes.any():
        first = changes.argmax(axis=0)
        low = grid[first, every]
        high = grid[first + 1, every]
        side = positive[first, every]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (function(np.sinh(middle)) >= 0) == side
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        roots.append(np.where(changes[first, every], np.sinh(high), np.nan))
        changes[first, every] = False
    return np.reshape(roots, (-1, rows))
