"""A normal linear model with g-priors, where the graph is one.

    y = F a + sigma * (sum over blocks k of X_k z_k) + sigma * noise,
    a flat,  p(sigma) = 1 / sigma,  z_k ~ N(0, g_k I),  g_k ~ InvGamma or fixed.

Blocks whose coordinates each belong to one participant are kept as a few local columns, however many they are.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.build.augmentation import mix_priors
from sdspec.model.graph.algebra import expand
from sdspec.model.graph.expressions import ONE, Constant, Expr, Linear, Variable, as_linear
from sdspec.model.graph.factors import Model
from sdspec.model.laws.single_laws import LAWS, NORMAL
from sdspec.model.problem import Encompassing

_MOST_DENSE, _MOST_LOCAL, _MOST_CELLS = 400, 128, 6 * 10**7
_ZERO = 1e-13


class NotLinear(Exception):
    """The model has not this form, or is too large for it."""


@dataclass(frozen=True, eq=False)
class Block:
    name: str
    columns: Array
    """Among the dense ones, or the local ones."""
    local: bool
    shape: float | None
    """Of g's inverse gamma. None where g is fixed at `scale`."""
    scale: float

    def log_prior(self, t: Array) -> Array:
        """The density of t = log g."""
        assert self.shape
        return self.shape * (math.log(self.scale) - t) - self.scale * np.exp(-t) - math.lgamma(self.shape)


@dataclass(frozen=True, eq=False)
class LinearForm:
    blocks: tuple[Block, ...]
    flat: Array
    """The positions of F among the dense columns."""
    gram: Array
    """W'W, for W the dense columns and then y less its fit on F."""
    local_grams: Array
    """Z'Z for each participant."""
    local_crosses: Array
    """Z'W for each participant."""
    df: int
    """Rows less the columns of F."""
    maps: Mapping[str, tuple[Block, Array]]
    """Each focal parameter as a matrix on its block's coordinates."""
    sigma: str

    def scales_left(self, absent: Collection[str] = ()) -> int:
        """How many g's a model has without these focal parameters."""
        gone = {block for block, _ in self.maps.values()} - {own[0] for n, own in self.maps.items() if n not in absent}
        return sum(bool(block.shape) and block not in gone for block in self.blocks)


Loading = tuple[Array, Array]
"""For each row, the coordinates that it uses and their weights."""


def linear_form(base: Encompassing) -> LinearForm:
    model = mix_priors(base.declared)
    y, sigma, loadings, flat = _read_likelihood(model)
    priors = {variable: _variance_prior(model, variable) for variable in loadings if variable not in flat}
    people, nested = _participants(base, {v: loadings[v] for v in priors if v.role != "focal"}, len(y))
    dense = [variable for variable in (*flat, *sorted(priors, key=str)) if variable not in nested]
    starts = np.cumsum([0, *(variable.size for variable in dense)])
    if starts[-1] > _MOST_DENSE or starts[-1] * len(y) > _MOST_CELLS:
        raise NotLinear
    design = np.column_stack([*(_columns(loadings[v], v.size) for v in dense), y])
    if count := sum(variable.size for variable in flat):
        # Removing F's fit first changes no evidence, and keeps the sums of squares small.
        basis = np.linalg.qr(design[:, :count])[0]
        design[:, :count], design[:, -1] = basis, y - basis @ (basis.T @ y)
        if not nested:
            design[:, count:-1] -= basis @ (basis.T @ design[:, count:-1])
    blocks = {
        v: Block(v.name, starts[i] + np.arange(v.size), False, *priors[v]) for i, v in enumerate(dense) if v in priors
    }
    local = np.zeros((len(y), 0))
    for variable in sorted(nested, key=str):
        width = int(nested[variable][0].max()) + 1
        blocks[variable] = Block(variable.name, local.shape[1] + np.arange(width), True, *priors[variable])
        local = np.hstack([local, _columns(nested[variable], width)])
    if len(y) <= count or not (gram := design.T @ design)[-1, -1] > _ZERO**2 * (y @ y):
        raise NotLinear
    grams, crosses = (_by_participant(people, local, other) for other in (local, design))
    maps = {name: _map(own.expression, blocks) for name, own in model.quantities.items() if own.focal}
    return LinearForm(tuple(blocks.values()), np.arange(count), gram, grams, crosses, len(y) - count, maps, sigma.name)


def _number(expression: Expr) -> Array:
    if not isinstance(expression, Constant):
        raise NotLinear
    return expression.value


def _read_likelihood(model: Model) -> tuple[Array, Variable, dict[Variable, Loading], list[Variable]]:
    """The outcome, its sd, how each variable enters, and which have flat priors. Rows are divided by known weights."""
    factor, *others = model.likelihood
    if (
        others
        or factor.law is not NORMAL
        or factor.weight is not ONE
        or len(spread := expand(factor.arguments[1])) != 1
    ):
        raise NotLinear
    sigma = next(iter(spread[0].atoms), None)
    if not isinstance(sigma, Variable) or spread[0].atoms != {sigma: 1} or sigma.rows or sigma.role == "focal":
        raise NotLinear
    if not _has_prior(model, sigma, "Jeffreys") or (sigma.lower, sigma.upper) != (0, np.inf):
        raise NotLinear
    unit = np.broadcast_to(_number(spread[0].number), factor.rows)
    y, loadings, flat = _number(factor.value) / unit, dict[Variable, Loading](), list[Variable]()
    for term in expand(factor.arguments[0]):
        number, leaves = _number(term.number) / unit, [atom for atom in term.atoms if atom is not sigma]
        if not term.atoms:
            y = y - number
            continue
        if len(leaves) != 1 or not isinstance(leaf := leaves[0], Variable | Linear) or set(term.atoms.values()) != {1}:
            raise NotLinear
        mapped = as_linear(leaf)
        variable, pick = mapped.variable, np.broadcast_to(mapped.pick, factor.rows)
        if variable.bounded or mapped.offset.any() or _has_prior(model, variable, "Flat") == (sigma in term.atoms):
            raise NotLinear
        own = (mapped.index[pick], mapped.weight[pick] * number[:, None])
        if variable in loadings:
            own = _merged(loadings[variable], own, variable.size)
        loadings[variable] = own
        flat += [variable] * (sigma not in term.atoms and variable not in flat)
    return y, sigma, loadings, flat


def _merged(first: Loading, second: Loading, size: int) -> Loading:
    index, weight = np.hstack([first[0], second[0]]), np.hstack([first[1], second[1]])
    if index.shape[1] <= size:
        return index, weight
    return np.broadcast_to(np.arange(size), (len(index), size)), _columns((index, weight), size)


def _has_prior(model: Model, variable: Variable, law: str) -> bool:
    own = [factor for factor in model.factors if factor.owner == variable.name]
    return len(own) == 1 and own[0].law is LAWS[law] and own[0].value is variable


def _variance_prior(model: Model, variable: Variable) -> tuple[float | None, float]:
    """If sd = c sqrt(g) with g ~ InvGamma(a, b), the variance is InvGamma(a, c^2 b)."""
    prior = model.prior(variable)
    if not prior or not _has_prior(model, variable, "Normal") or _number(prior.arguments[0]).any():
        raise NotLinear
    term, *others = expand(prior.arguments[1])
    if others or _number(term.number).ndim or len(model.touching([variable])) != 2:
        raise NotLinear
    variance, g = float(_number(term.number)) ** 2, next(iter(term.atoms), None)
    if g is None:
        return None, variance
    if not isinstance(g, Variable) or term.atoms != {g: 0.5} or g.size > 1 or g.role == "focal":
        raise NotLinear
    if not _has_prior(model, g, "InvGamma") or (g.lower, g.upper) != (0, np.inf) or len(model.touching([g])) != 2:
        raise NotLinear
    shape, scale = (float(_number(own).item()) for own in (model.prior(g) or prior).arguments)
    if not 0.5 <= shape <= 50:
        raise NotLinear
    return shape, variance * scale


def _columns(loading: Loading, size: int) -> Array:
    index, weight = loading
    places = (np.arange(len(index))[:, None] * size + index).ravel()
    return np.bincount(places, weight.ravel(), len(index) * size).reshape(len(index), size)


def _participants(
    base: Encompassing, loadings: Mapping[Variable, Loading], rows: int
) -> tuple[Array, dict[Variable, Loading]]:
    """The factor within whose levels the most coordinates lie; and those variables, numbered within a level."""
    factors = {id(own): own.codes for cells in base.scope.cells.values() for own in cells.factors}
    best: tuple[int, Array, dict[Variable, Loading]] = (0, np.zeros(rows, int), {})
    for codes in (codes for codes in factors.values() if len(codes) == rows):
        nested = {v: own for v, loading in loadings.items() if (own := _within(loading, v.size, codes)) is not None}
        width = sum(int(index.max()) + 1 for index, _ in nested.values())
        if width <= _MOST_LOCAL and (saved := sum(variable.size for variable in nested) - width) > best[0]:
            best = (saved, codes, nested)
    return best[1:]


def _within(loading: Loading, size: int, codes: Array) -> Loading | None:
    index, weight = loading
    used, levels, owner = weight != 0, np.broadcast_to(codes[:, None], index.shape), np.full(size, -1)
    owner[index[used]] = levels[used]
    if (owner[index[used]] != levels[used]).any():
        return None
    order, rank = np.argsort(owner, kind="stable"), np.zeros(size, int)
    rank[order] = np.arange(size) - np.searchsorted(owner[order], owner[order])
    return np.where(used, rank[index], 0), weight


def _by_participant(people: Array, local: Array, other: Array) -> Array:
    if (people.max() + 1) * local.shape[1] * other.shape[1] > _MOST_CELLS:
        raise NotLinear
    order = np.argsort(people, kind="stable")
    starts, other = np.flatnonzero(np.diff(people[order], prepend=-1)), other[order]
    sums = [np.add.reduceat(column[order, None] * other, starts) for column in local.T]
    return np.stack(sums, axis=1) if sums else np.zeros((1, 0, other.shape[1]))


def _map(expression: Expr, blocks: Mapping[Variable, Block]) -> tuple[Block, Array]:
    if not isinstance(expression, Variable | Linear) or (mapped := as_linear(expression)).variable not in blocks:
        raise NotLinear
    if mapped.offset.any():
        raise NotLinear
    return blocks[mapped.variable], mapped.table[np.atleast_1d(mapped.pick)]
