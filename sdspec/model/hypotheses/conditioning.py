"""Equalities condition the focal prior given its parents. Every other prior stays as written.

For the equalities A x = c, solved as x = offset + matrix @ x[free]:

    p(x[free] | A x = c, parents) = p(offset + matrix @ x[free] | parents) / p(A x = c | parents).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array, rows_in_use
from sdspec.maths.linalg.correlations import CorrelationMatrix
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.build.augmentation import mix_priors
from sdspec.model.build.ranges import check_fixed_arguments, with_walls
from sdspec.model.graph.expressions import ZERO, Constant, Expr, Variable, log, take, total
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.hypotheses.degenerate import collapse_zero_scales
from sdspec.model.hypotheses.substitution import Image, Substitution
from sdspec.model.hypotheses.systems import EVERYWHERE, System, cancelled
from sdspec.model.laws.multinormal import with_zero_sds_last
from sdspec.model.laws.single_laws import LIMIT, NORMAL, POTENTIAL

_MOST_TIES = 40
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Conditioned:
    model: Model
    substitution: Substitution
    support: System = EVERYWHERE
    """What the eliminated elements' own ranges demand of the remaining ones."""
    unnormalised: tuple[str, ...] = ()
    """Variables whose priors no longer integrate to 1."""
    dropped: tuple[Factor, ...] = ()
    """The priors of variables that are fixed whole, at their fixed values."""
    vanished: tuple[Variable, ...] = ()
    """Variables whose scale is fixed at zero."""
    tied: tuple[str, ...] = ()
    """Variables that carry an eliminated element's prior as well as their own."""
    outside: tuple[str, ...] = ()
    """Variables set to a value beyond the range of their prior."""


def condition(model: Model, equalities: System) -> Conditioned:
    if equalities.contradicts():
        raise SpecError("contradicts itself: its equalities cannot all hold")
    work = _Conditioner(model)
    for part in _components(equalities.rows(rows_in_use(equalities.matrix))):
        work.impose(part)
    substitution = Substitution(work.images)
    limits = System.of([substitution(form) for form in work.limits])
    fixed = with_zero_sds_last(work.model, substitution).changed(substitution.change_leaf)
    dropped = model.having(work.dropped).changed(substitution.change_leaf).factors
    check_fixed_arguments(fixed.having([*fixed.factors, *(factor for factor in dropped if factor.law is LIMIT)]))
    conditioned, vanished = collapse_zero_scales(with_walls(fixed, fixed) if work.outside else fixed)
    return Conditioned(
        conditioned,
        substitution,
        limits.rows(limits.lowest() < 0) if work.limits else EVERYWHERE,
        tuple(work.unnormalised),
        dropped,
        vanished,
        tuple(work.tied),
        tuple(work.outside),
    )


def _components(system: System) -> list[System]:
    """The equalities in groups that share no variable."""
    group = np.arange(len(system))
    for variable in system.variables:
        linked = np.isin(group, group[system.involves(variable)])
        group[linked] = group[linked].min()
    return [system.rows(group == label) for label in np.unique(group)]


class _Conditioner:
    """Edits the priors in terms of the old variables; the substitution is applied once, at the end."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.images: dict[Variable, Image] = {}
        self.limits: list[Expr] = []
        self.unnormalised: list[str] = []
        self.dropped: list[Factor] = []
        self.tied: list[str] = []
        self.outside: list[str] = []

    def _prior(self, variable: Variable) -> Factor:
        prior = self.model.prior(variable)
        assert prior
        return prior

    def _replace_priors(self, variable: Variable, factors: list[Factor]) -> None:
        old = self.model.factors
        place = next(i for i, factor in enumerate(old) if factor.owner == variable.name)
        self.model = self.model.having([*old[:place], *factors, *(f for f in old[place:] if f.owner != variable.name)])

    def _priors_of(self, variable: Variable) -> list[Factor]:
        return [factor for factor in self.model.factors if factor.owner == variable.name]

    def _fix(self, variable: Variable, values: Array) -> None:
        self.images[variable] = Image(values)
        self.dropped += self._priors_of(variable)
        self._replace_priors(variable, [])

    def impose(self, system: System) -> None:
        if linked := [variable for variable in system.variables if self._prior(variable).joint]:
            mend = "To test whether it varies, set its sd to 0."
            raise SpecError(f"fixes `{linked[0]}`, whose joint normal prior depends on other parameters", mend=mend)
        first = system.variables[0]
        prior = self._prior(first)
        alone = len(system.variables) == 1
        spherical = prior.law is NORMAL and isinstance(prior.arguments[0], Constant) and prior.arguments[1].rows is None
        if alone and spherical and not first.bounded and first.rows is not None:
            self._project(first, prior, system)
        elif not (alone and first.simplex and self._merge_shares(first, system)):
            for variable in system.variables:
                if variable.simplex:
                    system = system.joined(System((variable,), np.ones((1, variable.size)), -np.ones(1)))
            self._eliminate(system)

    def _project(self, variable: Variable, prior: Factor, system: System) -> None:
        """A spherical normal, cut by a plane, is a spherical normal in orthonormal coordinates of that plane."""
        assert isinstance(prior.arguments[0], Constant)
        mean = np.broadcast_to(prior.arguments[0].value, variable.size)
        centre = system.nearest(mean)
        if system.rank == variable.size:
            self._fix(variable, centre)
            return
        basis = np.linalg.svd(system.matrix)[2][system.rank :].T
        reduced = variable.but(rows=basis.shape[1])
        self.images[variable] = Image(centre, {reduced: cancelled(basis, np.ones(1) * 1e-4)})
        self._replace_priors(
            variable, [replace(prior, value=reduced, arguments=(ZERO, prior.arguments[1]), rows=reduced.size)]
        )

    def _solve(self, system: System) -> tuple[Array, Array, Array]:
        """x = offset + matrix @ x[free]: the offset, the matrix, and which elements are free."""
        solution = system.solved()
        if solution is None:
            raise SpecError("contradicts itself: its equalities cannot all hold")
        rows, pivots = solution
        size = system.matrix.shape[1]
        free = ~np.isin(np.arange(size), pivots)
        offset = np.zeros(size)
        matrix = np.eye(size)[:, free]
        offset[pivots] = 0.0 - rows.constant
        matrix[pivots] = -rows.matrix[:, free]
        lower, upper = system.bounds
        moving = matrix.any(axis=1)
        outside = ~moving & ((offset < lower - _ROUNDING) | (offset > upper + _ROUNDING))
        for variable, span in system.columns.items():
            if outside[span].any():
                if variable.simplex:
                    raise SpecError(f"sets `{variable}` to {offset[span][outside[span]][0]:g}, which is no share of 1")
                self.outside.append(variable.name)
        return np.where(moving | outside, offset, np.clip(offset, lower, upper)), matrix, free

    def _refuse_parents(self, variables: list[Variable]) -> None:
        for variable in variables:
            if parents := [v for factor in self._priors_of(variable) for v in factor.variables if v is not variable]:
                mend = "Use normal, Cauchy or t priors for them all, or priors whose arguments are numbers."
                raise SpecError(
                    f"constrains `{variable}`, whose prior cannot be conditioned given {listing(parents[:1])}",
                    mend=mend,
                )

    def _keep_rows(self, variable: Variable, kept: Array, owner: str) -> None:
        factors = [
            f.on_rows(np.flatnonzero(kept)) if f.rows == variable.size and not kept.all() else f
            for f in self._priors_of(variable)
        ]
        self._replace_priors(variable, [replace(factor, owner=owner) for factor in factors])

    def _merge_shares(self, variable: Variable, system: System) -> bool:
        """Shares that are fixed or tied in proportion leave a smaller Dirichlet."""
        self._refuse_parents([variable])
        offset, matrix, _ = self._solve(system)
        moving = rows_in_use(matrix)
        rest = 1 - offset.sum()
        are_in_proportion = (matrix >= 0).all() and ((matrix != 0).sum(axis=1) <= 1).all() and not offset[moving].any()
        if not are_in_proportion or matrix.shape[1] < 2 or rest < 1e-12:
            return False
        reduced = variable.but(rows=matrix.shape[1])
        self.images[variable] = Image(offset, {reduced: matrix * rest / matrix.sum(axis=0)})
        self._keep_rows(variable, moving, variable.name)
        self.unnormalised.append(variable.name)
        return True

    def _eliminate(self, system: System) -> None:
        """Write the tied elements in terms of the free ones, and divide the prior by the density of the ties."""
        offset, matrix, free = self._solve(system)
        moving = rows_in_use(matrix)
        tied = (moving & ~free) | matrix[:, matrix[~free].any(axis=0)].any(axis=1)
        tied_variables = [variable for variable in system.variables if tied[system.columns[variable]].any()]
        for variable in system.variables:
            if not self._prior(variable).law.proper and moving[system.columns[variable]].any():
                raise SpecError(f"constrains `{variable}`, whose prior is improper", mend="Give it a proper prior.")
        self.model = mix_priors(self.model, tied_variables)
        normaliser = self._normaliser(system, tied_variables, offset, matrix, moving & ~free, free)
        survivors = self._survivors(system, offset, matrix, free)
        owner = next((v.name for v, kept in survivors.items() if matrix[~free][:, kept].any()), "")
        for variable, span in system.columns.items():
            parts = {
                survivor: matrix[span][:, kept] for survivor, kept in survivors.items() if matrix[span][:, kept].any()
            }
            if not parts:
                self._fix(variable, offset[span])
            elif variable not in survivors:
                self.images[variable] = Image(offset[span], parts)
                names = [survivor.name for survivor in parts]
                self._keep_rows(variable, moving[span], variable.name if variable.name in names else names[0])
                for row in np.flatnonzero((moving & ~free)[span]):
                    element = take([variable], int(row))[0]
                    ends = (
                        (element - Constant(variable.lower), variable.lower),
                        (Constant(variable.upper) - element, variable.upper),
                    )
                    self.limits += [form for form, end in ends if np.isfinite(end)]
        if normaliser is not None:
            self.model = self.model.having([*self.model.factors, Factor(POTENTIAL, -normaliser, (), 1, owner, owner)])
        self.tied += [survivor.name for survivor in survivors if tied_variables]
        if tied_variables and (normaliser is None or any(variable.bounded for variable in tied_variables)):
            self.unnormalised += [survivor.name for survivor in survivors]

    def _survivors(self, system: System, offset: Array, matrix: Array, free: Array) -> dict[Variable, Array]:
        """What is left of each variable, with its elements' places among the free ones."""
        survivors = {}
        places = np.cumsum(free) - 1
        for variable, span in system.columns.items():
            free_places = places[span][free[span]]
            if not len(free_places):
                continue
            survivor = variable
            if len(free_places) < variable.size or variable.simplex:
                left = _matrix_left(variable, offset[span], matrix[span], free_places)
                survivor = variable.but(rows=len(free_places), simplex=False, correlations=left, ordered=False)
            survivors[survivor] = free_places
            if variable.correlations or variable.ordered:
                self.unnormalised.append(variable.name)
        return survivors

    def _normaliser(
        self, system: System, variables: list[Variable], offset: Array, matrix: Array, pivots: Array, free: Array
    ) -> Expr | None:
        """The log prior density of the ties given the parents, for normal priors; None where it is a mere constant.

        The ties' forms F x are normal, with the mean F mean and the covariance F diag(sd^2) F'.
        """
        priors = [self._prior(variable) for variable in variables]
        linked = any(v in variables for prior in priors for argument in prior.arguments for v in argument.variables)
        cut = any(f.law is POTENTIAL and f.variables for variable in variables for f in self._priors_of(variable))
        if not variables or linked or cut or any(prior.law is not NORMAL for prior in priors):
            self._refuse_parents(variables)
            return None
        if pivots.sum() > _MOST_TIES:
            raise SpecError(f"ties more parameters together than the limit of {_MOST_TIES}")
        forms = np.eye(len(offset))[pivots]
        forms[:, free] -= matrix[pivots]
        gaps: list[Expr] = [Constant(value) for value in offset[pivots]]
        covariance: list[list[Expr]] = [[ZERO] * len(gaps) for _ in gaps]
        for variable, prior in zip(variables, priors, strict=True):
            block = forms[:, system.columns[variable]]
            for weights, mean in _shared(block, prior.arguments[0]):
                sums = cancelled(weights.sum(axis=1), np.abs(weights).sum(axis=1))
                gaps = [gap - Constant(c) * mean if c else gap for gap, c in zip(gaps, sums, strict=True)]
            for weights, sd in _shared(block, prior.arguments[1]):
                for (i, j), product in np.ndenumerate(weights @ weights.T):
                    covariance[i][j] += Constant(product) * sd**2 if product else ZERO
        return _normal_log_density(gaps, covariance)


def _matrix_left(variable: Variable, offset: Array, matrix: Array, kept: Array) -> CorrelationMatrix | None:
    """A correlation matrix in terms of its free elements, unless it is tied to another parameter."""
    if not variable.correlations or np.delete(matrix, kept, axis=1).any():
        return None
    return CorrelationMatrix(variable.correlations.order, offset, matrix[:, kept])


def _shared(block: Array, argument: Expr) -> list[tuple[Array, Expr]]:
    """The columns of `block`, grouped by the value of the argument that they share."""
    if argument.rows is None:
        return [(block, argument)]
    return [(block[:, [i]], take([argument], int(i))[0]) for i in np.flatnonzero(block.any(axis=0))]


def _normal_log_density(gaps: list[Expr], covariance: list[list[Expr]]) -> Expr:
    """The log density of Normal(0, covariance) at the gaps, as a sum over each coordinate given the earlier ones."""
    terms = []
    for i, row in enumerate(covariance):
        terms.append(-0.5 * (log(row[i]) + gaps[i] ** 2 / row[i]) - LOG_ROOT_2PI)
        for j in range(i + 1, len(gaps)):
            slope = row[j] / row[i] if row[j] is not ZERO else ZERO
            gaps[j] -= slope * gaps[i]
            covariance[j] = [entry - slope * above for entry, above in zip(covariance[j], row, strict=True)]
    return total(terms)
