"""The table of joint laws. Each is written in terms of single-number laws and linear maps."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sdspec import limits
from sdspec.errors import Span, SpecError, listing
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.correlations import CorrelationMatrix
from sdspec.model.graph.expressions import (
    ONE,
    ZERO,
    Constant,
    Expr,
    Linear,
    Role,
    Variable,
    apply,
    linear,
    literal,
    take,
    total,
)
from sdspec.model.graph.factors import Factor
from sdspec.model.graph.law import CORRELATION, POSITIVE, PROBABILITY, REAL, Domain, Law
from sdspec.model.laws.multinormal import Multinormal, draw_normals, least_pivot, log_lkj
from sdspec.model.laws.single_laws import CATEGORY, CORRELATIONS, CUTPOINT, LAWS, LIMIT, NORMAL, POTENTIAL, SHARE

COLUMNS = Domain("a list of columns in [ ]")


@dataclass(frozen=True)
class PriorTargets:
    """The left-hand side of a joint prior."""

    name: str
    role: Role
    span: Span | None
    sizes: tuple[int | None, ...]
    """Of each target; None for a single number."""
    shape: tuple[int, ...]
    """The number of levels of each index, where there is one indexed target."""
    free: int | None = None
    """The position of the index over which contrasts need not sum to zero."""
    members: tuple[str, ...] = ()
    """The targets' names. For a correlation matrix, what it correlates; for cutpoints, the outcome's levels."""

    @property
    def size(self) -> int:
        return sum(size or 1 for size in self.sizes)

    def prior(self, variable: Variable, law: Law, *arguments: Expr) -> Factor:
        return Factor(law, variable, arguments, variable.size, self.name, variable.name, self.span)


@dataclass(frozen=True)
class PredictorColumns:
    names: tuple[str, ...]
    matrix: Array


LikelihoodPart = tuple[Law, Expr, tuple[Expr, ...]]
Joint = tuple[list[Factor], list[Expr]]
"""The factors of a joint prior, and each target's expression."""


@dataclass(frozen=True)
class JointLaw:
    arguments: Mapping[str, Domain]
    as_prior: Callable[..., Joint] | None = None
    as_likelihood: Callable[..., list[LikelihoodPart]] | None = None
    """From the values and the arguments to each factor's law, value and arguments."""
    draw: Callable[..., list[Array]] | None = None
    exchangeable: bool = False
    full_grid: bool = False
    members: tuple[int, float] = (1, 10**9)
    """The least and the most names on its left."""


def _split(left: PriorTargets, vector: Expr) -> list[Expr]:
    if left.sizes == (vector.rows,):
        return [vector]
    starts = np.cumsum([0, *(size or 1 for size in left.sizes)])
    return [
        take([vector], int(at) if size is None else np.arange(at, at + size))[0]
        for at, size in zip(starts, left.sizes, strict=False)
    ]


def _single(left: PriorTargets, argument: Expr) -> Expr:
    if argument.rows is not None:
        raise SpecError(f"the scale of `{left.name}` should be a single number", left.span)
    return argument


def _mapped_normals(left: PriorTargets, basis: Array | None, variance: Expr, mean: Array | None = None) -> Joint:
    """Independent normal coordinates, so that any linear equality leaves a prior of the same kind."""
    coordinates = Variable(left.name, left.size if basis is None else basis.shape[1], left.role, span=left.span)
    vector = coordinates if basis is None else linear(coordinates, basis, mean)
    return [left.prior(coordinates, NORMAL, ZERO, variance**0.5)], _split(left, vector)


def _with_mixing(left: PriorTargets, basis: Array | None, r: Expr) -> Joint:
    """A multivariate Cauchy of scale r: coordinates Normal(0, sqrt(g)), with g ~ InvGamma(1 / 2, r^2 / 2)."""
    g = Variable(f"g({left.name})", None, "hidden", 0, span=left.span)
    factors, targets = _mapped_normals(left, basis, g)
    return [left.prior(g, LAWS["InvGamma"], literal(0.5), _single(left, r) ** 2 / 2), *factors], targets


def _sum_to_zero(levels: int) -> Array:
    """Orthonormal Helmert contrasts."""
    basis = np.triu(np.ones((levels, levels - 1)))
    basis[np.arange(1, levels), np.arange(levels - 1)] = -np.arange(1, levels)
    return basis / np.linalg.norm(basis, axis=0)


def _contrasts(left: PriorTargets, r: Expr) -> Joint:
    if not left.shape and any(left.sizes):
        raise SpecError("`Contrasts` takes one indexed parameter", left.span, "Give each effect a line of its own.")
    shape = [levels for i, levels in enumerate(left.shape or (left.size,)) if i != left.free]
    if min(shape) < 2:
        raise SpecError(f"`{left.name}` needs at least two levels of each factor, but the data have one", left.span)
    basis = reduce(np.kron, map(_sum_to_zero, shape))
    if left.free is None:
        return _with_mixing(left, basis, r)
    # Each level of the free index has coordinates of its own, so the map is sparse.
    places = list(np.unravel_index(np.arange(left.size), left.shape))
    width = basis.shape[1]
    level = places.pop(left.free)
    factors, (coordinates,) = _with_mixing(replace(left, sizes=(left.shape[left.free] * width,)), None, r)
    assert isinstance(coordinates, Variable)
    index = level[:, None] * width + np.arange(width)
    weight = basis[np.ravel_multi_index(places, shape)]
    return factors, [Linear(coordinates, index, weight, np.zeros(left.size), np.arange(left.size))]


def _whitening(left: PriorTargets, predictors: PredictorColumns, *, centre: bool) -> Array:
    """A square root of inverse(X'X)."""
    if len(predictors.names) != left.size or any(left.sizes):
        raise SpecError(
            f"the prior of `{left.name}` needs one name for each of its {len(predictors.names)} columns", left.span
        )
    matrix = predictors.matrix - centre * predictors.matrix.mean(axis=0)
    if (constant := np.abs(matrix).max(axis=0) <= 1e-13 * np.abs(predictors.matrix).max(axis=0)).any():
        raise SpecError(f"the predictor `{predictors.names[constant.argmax()]}` does not vary", left.span)
    if len(matrix) < left.size + centre:
        raise SpecError(f"{len(matrix)} rows are too few for the predictors {listing(predictors.names)}", left.span)
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    if len(tied := collinear_columns(triangle)):
        cause = f"the predictors {listing(predictors.names[i] for i in tied)} are collinear"
        raise SpecError(cause, left.span, "Leave one of them out.")
    return np.triu(np.linalg.inv(triangle))


def collinear_columns(matrix: Array) -> Array:
    """The positions of the columns that take part in a linear dependence."""
    scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    _, values, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    return np.flatnonzero((np.abs(directions[int((values > 1e-9).sum()) :]) > 1e-6).any(axis=0))


def _zellner_siow(left: PriorTargets, r: Expr, predictors: PredictorColumns) -> Joint:
    """Normal(0, g n (X'X)^-1) for centred X, with g ~ InvGamma(1 / 2, r^2 / 2)."""
    return _with_mixing(left, _whitening(left, predictors, centre=True) * math.sqrt(len(predictors.matrix)), r)


def _dirichlet(left: PriorTargets, a: Expr) -> Joint:
    """Gamma(sum of a) * product of x^(a - 1) / Gamma(a)."""
    if left.size < 2:
        raise SpecError(f"`Dirichlet` needs at least two categories for `{left.name}`", left.span)
    shares = Variable(left.name, left.size, left.role, 0, 1, simplex=True, span=left.span)
    whole = a * Constant(left.size) if a.rows is None else total(take([a], i)[0] for i in range(left.size))
    constant = Factor(POTENTIAL, apply("lgamma", whole), (), 1, left.name, left.name, left.span)
    return [left.prior(shares, SHARE, a), constant], _split(left, shares)


def _normals(values: Sequence[Expr], *arguments: Expr) -> list[LikelihoodPart]:
    return [(NORMAL, value, given) for value, given in Multinormal(tuple(values), arguments).chain()]


def _normals_prior(left: PriorTargets, *arguments: Expr) -> Joint:
    numbers = [float(a.value) for a in arguments if isinstance(a, Constant) and a.rows is None]
    if left.role == "focal" and len(numbers) == len(arguments):
        # In a chain of priors, an equality on a later member would leave the earlier ones unconditioned.
        count = len(left.sizes)
        identity = np.eye(left.sizes[0] or 1)
        means, sds, correlations = np.split(numbers, [count, 2 * count])
        matrix = np.eye(count)
        matrix[np.tril_indices(count, -1)] = correlations
        root = np.kron(sds[:, None] * np.linalg.cholesky(matrix), identity)
        return _mapped_normals(left, root, literal(1.0), np.repeat(means, len(identity)))
    members = [Variable(name, left.sizes[0], left.role, span=left.span) for name in left.members]
    joint = Multinormal(tuple(members), arguments)
    links = zip(members, joint.chain(), strict=True)
    return [replace(left.prior(member, NORMAL, *given), joint=joint) for member, (_, given) in links], [*members]


def _lkj(left: PriorTargets, eta: Expr) -> Joint:
    if left.sizes != (None,) or not isinstance(eta, Constant):
        raise SpecError("`LKJ` takes one name without an index, and a number", left.span, "Such as `R ~ LKJ(2)`.")
    if (order := len(left.members)) == 2:
        single = Variable(left.name, None, left.role, -1, 1, span=left.span)
        return [left.prior(single, LAWS["StretchedBeta"], 1 / eta)], [single]
    matrix = CorrelationMatrix.whole(order)
    variable = Variable(left.name, len(matrix.offset), left.role, -1, 1, span=left.span, correlations=matrix)
    elements = [take([variable], i)[0] for i in range(variable.size)]
    parts = ((LIMIT, least_pivot(elements, order)), (POTENTIAL, log_lkj(elements, order, float(eta.value))))
    joint = [Factor(law, value, (), 1, left.name, left.name, left.span) for law, value in parts]
    return [left.prior(variable, CORRELATIONS, eta), *joint], [variable]


def _cutpoints(left: PriorTargets, mean: Expr, sd: Expr) -> Joint:
    """k independent normals, put in order, have k! times their density."""
    if left.sizes != (None,):
        raise SpecError("`Cutpoints` takes one name, without an index", left.span, "Such as `cuts ~ Cutpoints(0, 2)`.")
    cuts = Variable(left.name, len(left.members) - 1, left.role, span=left.span, ordered=True)
    later, earlier = (take([cuts], np.arange(start, start + cuts.size - 1))[0] for start in (1, 0))
    parts = [(POTENTIAL, Constant(math.lgamma(cuts.size + 1)), 1), (LIMIT, later - earlier, cuts.size - 1)]
    joint = [Factor(law, value, (), rows, left.name, left.name, left.span) for law, value, rows in parts if rows]
    return [left.prior(cuts, CUTPOINT, _single(left, mean), _single(left, sd)), *joint], [cuts]


def _independent(left: PriorTargets, *concentrations: Expr) -> Joint:
    """Each cell's share is that of its row times that of its column."""
    if len(left.shape) != 2:
        raise SpecError("`Independent` takes one parameter with two indices", left.span, "Such as `p[row, column]`.")
    factors: list[Factor] = []
    product: Expr = ONE
    for side, size, a, place in zip(
        ("rows", "columns"), left.shape, concentrations, np.indices(left.shape), strict=True
    ):
        of_side, (shares,) = _dirichlet(replace(left, name=f"{side}({left.name})", sizes=(size,)), _single(left, a))
        factors += of_side
        product *= take([shares], place.ravel())[0]
    return factors, [product]


def _multinomial(values: Sequence[Expr], p: Expr) -> list[LikelihoodPart]:
    counts = [value.value for value in values if isinstance(value, Constant)]
    if (len(counts) > 1 and any(count.ndim for count in counts)) or p.rows != len(seen := np.hstack(counts)):
        raise SpecError(
            "`Multinomial` needs one count, and one probability, for each category",
            mend="Such as `seen ~ Multinomial(p[kind])`.",
        )
    return [(CATEGORY, Constant(seen), (p,)), (POTENTIAL, apply("lgamma", Constant(seen.sum() + 1)), ())]


JOINT_LAWS: dict[str, JointLaw] = {
    "MvCauchy": JointLaw({"r": POSITIVE}, lambda left, r: _with_mixing(left, None, r), exchangeable=True),
    "Contrasts": JointLaw({"r": POSITIVE}, _contrasts, exchangeable=True, full_grid=True),
    "GPrior": JointLaw(
        {"g": POSITIVE, "x": COLUMNS},
        lambda left, g, x: _mapped_normals(left, _whitening(left, x, centre=False), _single(left, g)),
    ),
    "ZellnerSiow": JointLaw({"r": POSITIVE, "x": COLUMNS}, _zellner_siow),
    "Dirichlet": JointLaw({"a": POSITIVE}, _dirichlet, exchangeable=True),
    "BivariateNormal": JointLaw(
        {"m1": REAL, "m2": REAL, "s1": POSITIVE, "s2": POSITIVE, "rho": CORRELATION},
        _normals_prior,
        _normals,
        draw_normals,
        members=(2, 2),
    ),
    "MvNormal": JointLaw(
        {
            "mean": REAL._replace(per="member"),
            "sd": POSITIVE._replace(per="member"),
            "R": CORRELATION._replace(per="pair"),
        },
        _normals_prior,
        _normals,
        draw_normals,
        members=(2, limits.JOINT_MEMBERS),
    ),
    "Cutpoints": JointLaw({"mean": REAL, "sd": POSITIVE}, _cutpoints),
    "Independent": JointLaw({"a_rows": POSITIVE, "a_columns": POSITIVE}, _independent),
    "LKJ": JointLaw({"eta": POSITIVE}, _lkj),
    "Multinomial": JointLaw({"p": PROBABILITY}, as_likelihood=_multinomial),
}
