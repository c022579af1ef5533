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
from sdspec.model.graph.algebra import NotSeparable, expand, linear_terms
from sdspec.model.graph.expressions import ONE, Constant, Expr, Linear, Variable, as_linear
from sdspec.model.graph.factors import Model
from sdspec.model.graph.law import Law
from sdspec.model.laws.single_laws import FLAT, JEFFREYS, LAWS, NORMAL
from sdspec.model.problem import Encompassing

_MOST_DENSE = 400
_MOST_LOCAL = 128
_MOST_CELLS = 6 * 10**7
_ZERO = 1e-13


class NotLinear(Exception):
    """The model has not this form, or is too large for it."""


@dataclass(frozen=True, eq=False)
class PriorBlock:
    name: str
    columns: Array
    """Among the dense ones, or the local ones."""
    shape: float | None
    """Of g's inverse gamma. None where g is fixed at `scale`."""
    scale: float
    local: bool = False

    def log_prior(self, t: Array) -> Array:
        """The density of t = log g:  shape (log scale - t) - scale exp(-t) - lgamma(shape)."""
        assert self.shape
        return self.shape * (math.log(self.scale) - t) - self.scale * np.exp(-t) - math.lgamma(self.shape)


@dataclass(frozen=True, eq=False)
class FlatCoefficients:
    """The way back to a, from the orthonormal columns Q = F R^-1 with their coefficients sigma c:

    a = R^-1 Q'y + sigma R^-1 (c - Q'X z),   where Q'X counts only if it was taken out of X.
    """

    rows: Mapping[str, slice]
    """Of each variable among them."""
    fit: Array
    """R^-1 Q'y."""
    of_dense: Array
    """What each dense coordinate adds, in sigmas: R^-1 for c, and -R^-1 Q'X for z."""


@dataclass(frozen=True, eq=False)
class LinearForm:
    blocks: tuple[PriorBlock, ...]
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
    maps: Mapping[str, tuple[PriorBlock, Array]]
    """Each focal parameter as a matrix on its block's coordinates."""
    sigma: str
    flat_coefficients: FlatCoefficients

    def scales_left(self, absent: Collection[str] = ()) -> int:
        """How many g's a model has without these focal parameters."""
        focal_blocks = {block for block, _ in self.maps.values()}
        in_use = {block for name, (block, _) in self.maps.items() if name not in absent}
        return sum(1 for block in self.blocks if block.shape and block not in focal_blocks - in_use)


Loading = tuple[Array, Array]
"""For each row, the coordinates that it uses and their weights."""


def linear_form(base: Encompassing) -> LinearForm:
    """The sums of squares W'W of the columns W = [F, the dense X, y], and each participant's Z'Z and Z'W."""
    model = mix_priors(base.declared)
    y, sigma, loadings, flat = _read_likelihood(model)
    priors = {variable: _variance_prior(model, variable) for variable in loadings if variable not in flat}
    people, nested = _participants(
        base, {variable: loadings[variable] for variable in priors if variable.role != "focal"}, len(y)
    )
    dense = [variable for variable in (*flat, *sorted(priors, key=str)) if variable not in nested]
    starts = np.cumsum([0, *(variable.size for variable in dense)])
    if starts[-1] > _MOST_DENSE or starts[-1] * len(y) > _MOST_CELLS:
        raise NotLinear
    design = np.column_stack([*(_columns(loadings[variable], variable.size) for variable in dense), y])
    count = sum(variable.size for variable in flat)
    rows = {variable.name: slice(starts[i], starts[i + 1]) for i, variable in enumerate(flat)}
    coefficients = FlatCoefficients(rows, np.zeros(count), np.zeros((count, starts[-1])))
    if count:
        # Removing F's fit first changes no evidence, and keeps the sums of squares small.
        basis, triangle = np.linalg.qr(design[:, :count])
        inverse = np.linalg.pinv(triangle)
        coefficients.fit[:] = inverse @ (basis.T @ y)
        coefficients.of_dense[:, :count] = inverse
        design[:, :count] = basis
        design[:, -1] = y - basis @ (basis.T @ y)
        if not nested:
            overlaps = basis.T @ design[:, count:-1]
            coefficients.of_dense[:, count:] = -inverse @ overlaps
            design[:, count:-1] -= basis @ overlaps
    blocks = {
        variable: PriorBlock(variable.name, starts[i] + np.arange(variable.size), *priors[variable])
        for i, variable in enumerate(dense)
        if variable in priors
    }
    local = np.zeros((len(y), 0))
    for variable in sorted(nested, key=str):
        width = int(nested[variable][0].max()) + 1
        blocks[variable] = PriorBlock(variable.name, local.shape[1] + np.arange(width), *priors[variable], local=True)
        local = np.hstack([local, _columns(nested[variable], width)])
    if len(y) <= count or not (gram := design.T @ design)[-1, -1] > _ZERO**2 * (y @ y):
        raise NotLinear
    grams, crosses = (_by_participant(people, local, other) for other in (local, design))
    maps = {name: _map(quantity.expression, blocks) for name, quantity in model.quantities.items() if quantity.focal}
    return LinearForm(
        tuple(blocks.values()), np.arange(count), gram, grams, crosses, len(y) - count, maps, sigma.name, coefficients
    )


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
    if not _has_prior(model, sigma, JEFFREYS) or (sigma.lower, sigma.upper) != (0, np.inf):
        raise NotLinear
    unit = np.broadcast_to(_number(spread[0].number), factor.rows)
    y = _number(factor.value) / unit
    loadings = dict[Variable, Loading]()
    flat = list[Variable]()
    try:
        terms = linear_terms(factor.arguments[0], [variable for variable in model.variables if variable is not sigma])
    except NotSeparable:
        raise NotLinear from None
    for term in terms:
        number = _number(term.coefficient.number) / unit
        variable = term.variable
        if variable is None:
            if term.coefficient.atoms:
                raise NotLinear
            y = y - number
            continue
        # A flat coefficient enters as it is, and any other in units of sigma.
        is_flat = _has_prior(model, variable, FLAT)
        index, weight, offset = term.by_row(factor.rows)
        if variable.bounded or offset.any() or term.coefficient.atoms != ({} if is_flat else {sigma: 1}):
            raise NotLinear
        loading = (index, weight * number[:, None])
        loadings[variable] = _merged(loadings[variable], loading, variable.size) if variable in loadings else loading
        if is_flat and variable not in flat:
            flat.append(variable)
    return y, sigma, loadings, flat


def _merged(first: Loading, second: Loading, size: int) -> Loading:
    index = np.hstack([first[0], second[0]])
    weight = np.hstack([first[1], second[1]])
    if index.shape[1] <= size:
        return index, weight
    return np.broadcast_to(np.arange(size), (len(index), size)), _columns((index, weight), size)


def _has_prior(model: Model, variable: Variable, law: Law) -> bool:
    priors = [factor for factor in model.factors if factor.owner == variable.name]
    return len(priors) == 1 and priors[0].law is law and priors[0].value is variable


def _variance_prior(model: Model, variable: Variable) -> tuple[float | None, float]:
    """If sd = c sqrt(g) with g ~ InvGamma(a, b), the variance is InvGamma(a, c^2 b)."""
    prior = model.prior(variable)
    if not prior or not _has_prior(model, variable, NORMAL) or _number(prior.arguments[0]).any():
        raise NotLinear
    term, *others = expand(prior.arguments[1])
    if others or _number(term.number).ndim or len(model.touching([variable])) != 2:
        raise NotLinear
    variance = float(_number(term.number)) ** 2
    g = next(iter(term.atoms), None)
    if g is None:
        return None, variance
    if not isinstance(g, Variable) or term.atoms != {g: 0.5} or g.size > 1 or g.role == "focal":
        raise NotLinear
    if not _has_prior(model, g, LAWS["InvGamma"]) or (g.lower, g.upper) != (0, np.inf) or len(model.touching([g])) != 2:
        raise NotLinear
    shape, scale = (float(_number(argument).item()) for argument in (model.prior(g) or prior).arguments)
    if not 0.5 <= shape <= 50:
        raise NotLinear
    return shape, variance * scale


def _columns(loading: Loading, size: int) -> Array:
    """The loading as a dense matrix (row, coordinate)."""
    index, weight = loading
    places = (np.arange(len(index))[:, None] * size + index).ravel()
    return np.bincount(places, weight.ravel(), len(index) * size).reshape(len(index), size)


def _participants(
    base: Encompassing, loadings: Mapping[Variable, Loading], rows: int
) -> tuple[Array, dict[Variable, Loading]]:
    """The factor within whose levels the most coordinates lie; and those variables, numbered within a level."""
    factors = {id(factor): factor.codes for cells in base.scope.cells.values() for factor in cells.factors}
    best: tuple[int, Array, dict[Variable, Loading]] = (0, np.zeros(rows, int), {})
    for codes in (codes for codes in factors.values() if len(codes) == rows):
        nested = {
            v: within for v, loading in loadings.items() if (within := _within(loading, v.size, codes)) is not None
        }
        width = sum(int(index.max()) + 1 for index, _ in nested.values())
        if width <= _MOST_LOCAL and (saved := sum(variable.size for variable in nested) - width) > best[0]:
            best = (saved, codes, nested)
    return best[1:]


def _within(loading: Loading, size: int, codes: Array) -> Loading | None:
    """The loading with each coordinate numbered within its level; None if some coordinate serves two levels."""
    index, weight = loading
    used = weight != 0
    levels = np.broadcast_to(codes[:, None], index.shape)
    owner = np.full(size, -1)
    owner[index[used]] = levels[used]
    if (owner[index[used]] != levels[used]).any():
        return None
    order = np.argsort(owner, kind="stable")
    rank = np.zeros(size, int)
    rank[order] = np.arange(size) - np.searchsorted(owner[order], owner[order])
    return np.where(used, rank[index], 0), weight


def _by_participant(people: Array, local: Array, other: Array) -> Array:
    """local' other, summed within each participant."""
    if (people.max() + 1) * local.shape[1] * other.shape[1] > _MOST_CELLS:
        raise NotLinear
    order = np.argsort(people, kind="stable")
    starts = np.flatnonzero(np.diff(people[order], prepend=-1))
    other = other[order]
    sums = [np.add.reduceat(column[order, None] * other, starts) for column in local.T]
    return np.stack(sums, axis=1) if sums else np.zeros((1, 0, other.shape[1]))


def _map(expression: Expr, blocks: Mapping[Variable, PriorBlock]) -> tuple[PriorBlock, Array]:
    if not isinstance(expression, Variable | Linear) or (mapped := as_linear(expression)).variable not in blocks:
        raise NotLinear
    if mapped.offset.any():
        raise NotLinear
    return blocks[mapped.variable], mapped.table[np.atleast_1d(mapped.pick)]
