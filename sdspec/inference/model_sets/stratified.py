"""The evidence of many linear models, from one small integral for each filling of each stratum.

    m = sum over nodes of sigma of  weight(sigma) * product over strata of f(sigma),
    f(sigma) = E_q[ prior(g) |V|^-1/2 exp(explained(g) / 2 sigma^2) / q(g) ].

One set of points g gives f at every node. They are a lattice under random shifts, whose spread gives the error, and
more are spent only on the fillings that can move a reported number. For a lone stratum, sigma has a closed form.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.importance_sampling import REPLICATES, student
from sdspec.inference.model_sets.evidence import COUNTING_SHARE, DRAWS
from sdspec.inference.model_sets.linear_form import LinearForm, NotLinear
from sdspec.inference.model_sets.roster import Contrasts, Roster, Side
from sdspec.inference.model_sets.slices import Slices, climb, fit_slices
from sdspec.inference.model_sets.strata import Filling, Stratum
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.lattices import lattice_points

_FIRST_POINTS, _KEPT_POINTS, _POINTS_AT_ONCE = 16, 8192, 128
_CHEAP_WORK = 1000
_FAR_END, _FARTHEST_LOG_G = -9.0, 21.0

_NODE_SDS, _MARGIN_SDS, _TAIL = 1.2, 8.0, 16.0
"""The trapezoid rule in log sigma, at this step in its sds, is off by 2 exp(-2 pi^2 / 1.2^2), or 2e-6."""
_RULE_ERROR = 1e-5
_LARGE_LOG_G, _LEAST_UNEXPLAINED = 16.0, 1e-9
_DEAD_NODE, _LANDMARK_SHARE, _MOST_LANDMARKS = -45.0, 1e-4, 48
_AIM, _MOST_ROUNDS, _MOST_WORK = 0.85, 24, 1e11
_MOST_FITTING_WORK, _MOST_NUMBERS = 1e12, 2e8
"""Work is in about nanoseconds, so this is a quarter of an hour; and 1.6 GB."""
_LARGEST_SHARE = 0.05
"""Of an integral, in one point."""


@dataclass(frozen=True)
class Scale:
    """The nodes of log sigma. None stands for its closed form, (y'y - explained)^(-df / 2)."""

    nodes: Array | None
    total: float
    df: int

    def log_kernel(self, explained: Array) -> Array:
        """(point, node)."""
        if self.nodes is None:
            return -self.df / 2 * np.log(np.maximum(self.total - explained, 1e-300))[:, None]
        return explained[:, None] * (np.exp(-2 * self.nodes) / 2)

    @property
    def log_weights(self) -> Array:
        return np.zeros(1) if self.nodes is None else -self.df * self.nodes - self.total * np.exp(-2 * self.nodes) / 2


@dataclass(eq=False)
class Integral:
    """f for one filling."""

    filling: Filling
    users: Array
    """The models with this filling."""
    rng: np.random.Generator
    start: Array
    logs: Array = field(default_factory=lambda: np.zeros(1))
    """log f at each node."""
    landmarks: Array | None = None
    """For each node, a point that suits it."""
    slices: Slices | None = None
    count: int = 0
    """Of points in each replicate."""

    def fit(self, scale: Scale, relevance: Array) -> None:
        """To the mixture over nodes, in these shares, of the g's posterior given sigma."""
        live = relevance > _LANDMARK_SHARE * relevance.max()
        own = Scale(scale.nodes if scale.nodes is None else scale.nodes[live], scale.total, scale.df)
        cavity = np.log(relevance[live]) - self.logs[live]

        def target(points: Array) -> Array:
            heights, explained = self.filling(points)
            return np.asarray(heights + log_sum(own.log_kernel(explained) + cavity, axis=1))

        size = len(self.start)
        marks = np.empty((0, size)) if self.landmarks is None else self.landmarks[live]
        if size:
            start = self.start if not len(marks) else marks[relevance[live].argmax()]
            self.slices = fit_slices(target, start, marks[:: 1 + len(marks) // _MOST_LANDMARKS])
        self.count, self._shifts, self._kept = 0, self.rng.random((REPLICATES, 1, size)), list[tuple[Array, ...]]()
        self._sums, self._largest = np.full((REPLICATES, len(self.logs)), -np.inf), np.full(len(self.logs), -np.inf)

    def extend(self, scale: Scale, count: int) -> None:
        while self.count < (count if self.slices else 1):
            stop = min(count, self.count + _POINTS_AT_ONCE) if self.slices else 1
            points, log_proposal = np.zeros((REPLICATES, 0)), np.zeros(1)
            if self.slices:
                shifted = (lattice_points(len(self.start), self.count, stop).T + self._shifts) % 1
                points, log_proposal = self.slices.points(shifted.reshape(-1, len(self.start)))
            heights, explained = self.filling(points)
            terms = scale.log_kernel(explained) + (heights - log_proposal)[:, None]
            top = terms.max(axis=0)
            sums = np.exp(terms - top).reshape(REPLICATES, -1, len(top)).sum(axis=1)
            self._sums, self._largest = np.logaddexp(self._sums, np.log(sums) + top), np.maximum(self._largest, top)
            self._kept += [(points, heights - log_proposal, explained)] * (self.count * REPLICATES < _KEPT_POINTS)
            self.count = stop
        whole = log_sum(self._sums, axis=0)
        self.logs, self.largest_shares = whole - math.log(self.count * REPLICATES), np.exp(self._largest - whole)
        # Each replicate's relative deviation, scaled so that their squares sum to the mean's variance.
        deviations = np.exp(self._sums - whole) * REPLICATES - 1
        self.deviations = student() * deviations / math.sqrt(REPLICATES * (REPLICATES - 1))

    def draw(self, scale: Scale, nodes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A point and its explained sum of squares for each of these nodes, by resampling."""
        points, log_weights, explained = (np.concatenate(part) for part in zip(*self._kept, strict=True))
        terms, chosen = scale.log_kernel(explained) + log_weights[:, None], np.zeros(len(nodes), int)
        for node in np.unique(nodes):
            chosen[nodes == node] = _resampled(
                np.exp(terms[:, node] - terms[:, node].max()), (nodes == node).sum(), rng
            )
        return points[chosen], explained[chosen]


def _resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    cumulative = np.cumsum(weights)
    return rng.permutation(np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1]))


def fillings_of(stratum: Stratum, roster: Roster) -> list[tuple[list[str], Array]]:
    """Each set of the stratum's parameters that some models leave out, with those models."""
    names = stratum.parameters
    held = roster.present[:, [roster.parameters.index(name) for name in names]]
    keys = np.packbits(np.column_stack([held, np.ones(len(held), bool)]), axis=1)
    kinds = np.unique(np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel(), return_inverse=True)[1]
    users = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    return [(sorted(n for n, kept in zip(names, held[own[0]], strict=True) if not kept), own) for own in users]


def is_affordable(strata: Sequence[Stratum], roster: Roster) -> bool:
    """A fit in d dimensions takes about 4 d^2 + 60 d points. An average model costs half of the full one."""
    work = numbers = 0.0
    for stratum in strata:
        count, size = len(fillings_of(stratum, roster)), len(stratum.blocks)
        work += count * (4 * size**2 + 60 * size + _FIRST_POINTS * REPLICATES) * Filling(stratum, ()).work / 2
        numbers += count * stratum.sums.size / 2
    return work < _MOST_FITTING_WORK and numbers < _MOST_NUMBERS


class Stratified:
    def __init__(
        self, session: Session, form: LinearForm, strata: list[Stratum], roster: Roster, pairs: Contrasts
    ) -> None:
        self.session, self.form, self.strata, self.pairs = session, form, strata, pairs
        self.sides = [*(side for pair in pairs for side in pair), Side(np.array([roster.full]), np.zeros(1))]
        self.size, self.work = len(roster.present), 0.0
        self.integrals = [integral for stratum in strata for integral in self._integrals(stratum, roster)]
        least = self._least_unexplained(roster.full)
        self.scale = Scale(None, form.gram[-1, -1], form.df)
        if len(strata) > 1:
            self._lay_nodes(least)
        # A second fit follows the nodes to where the first estimates put them.
        for _ in range(1 + (len(strata) > 1)):
            self._combine()
            relevance = np.max([side.shares(self.logs) for side in self.sides], axis=0) + 1e-9
            for i, own in enumerate(self.integrals):
                session.announce(f"Weighing the models: integral {i + 1:,} of {len(self.integrals):,}")
                weights = relevance[own.users] @ self._node_shares[own.users]
                if not own.count or own.largest_shares @ weights > 8 / (own.count * REPLICATES) * weights.sum():
                    own.fit(self.scale, weights)
                    own.extend(self.scale, _FIRST_POINTS * (2 if own.filling.work < _CHEAP_WORK else 1))
        self._refuse_runaways()
        self._refine()

    def _refuse_runaways(self) -> None:
        """Data that a model fits exactly drive sigma to 0 and a g to infinity, and the integral may not exist."""
        self._combine()
        for own in self.integrals:
            if own.slices and (own.slices.far_end > _FAR_END or (own.slices.mode - own.start).max() > _FARTHEST_LOG_G):
                raise NotLinear
        if self.scale.nodes is not None and self._node_shares[:, 0].max() > math.exp(_FAR_END):
            raise NotLinear

    def _integrals(self, stratum: Stratum, roster: Roster) -> list[Integral]:
        found = []
        for absent, users in fillings_of(stratum, roster):
            filling = Filling(stratum, absent)
            rng = self.session.generator("stratum", sorted(block.name for block in stratum.blocks), absent)
            start = np.log([2 * block.scale for block in filling.free])
            found.append(Integral(filling, users, rng, start))
        return found

    def _least_unexplained(self, full: int) -> float:
        total = self.form.gram[-1, -1]
        fullest = [own for own in self.integrals if full in own.users]
        least = total - sum(own.filling(own.start[None] + _LARGE_LOG_G)[1][0] for own in fullest)
        if not least > _LEAST_UNEXPLAINED * total:
            raise NotLinear
        return float(least)

    def _lay_nodes(self, least: float) -> None:
        """From below the fullest model's residual sd to above the null's, and then only where any side has weight.

        For a first f, each filling's mode at a small sigma is slid down: sigma^2 g is about constant along the way.
        """
        total, df = self.scale.total, self.scale.df
        sd = (2 * df) ** -0.5
        margin, low, high = _MARGIN_SDS * sd + _TAIL / df, math.log(least / df) / 2, math.log(total / df) / 2
        nodes = np.arange(low - margin, high + margin, min(_NODE_SDS * sd, 0.2))
        every, lowest = Scale(nodes, total, df), Scale(np.array([low]), total, df)
        for own in self.integrals:
            path = own.start[None]
            if len(own.start):
                top = climb(lambda t, own=own: (f := own.filling(t))[0] + lowest.log_kernel(f[1])[:, 0], own.start)[0]  # type: ignore[misc]
                floor = own.start - [5 if block.local else 0.5 for block in own.filling.free]
                slides = np.arange(2 * margin, -max(np.max(top - floor), 0) - sd, -2 * _NODE_SDS * sd)
                path = np.maximum(top + slides[:, None], floor)
            heights, explained = own.filling(path)
            terms = every.log_kernel(explained) + heights[:, None]
            own.logs, own.landmarks = terms.max(axis=0), path[terms.argmax(axis=0)]
        self.scale = every
        self._combine()
        weights = np.array([side.shares(self.logs) for side in self.sides]) @ self._node_shares
        live = (weights.max(axis=0) > math.exp(_DEAD_NODE)) | (self._node_shares.max(axis=0) > _LANDMARK_SHARE**3)
        self.scale = Scale(nodes[live], total, df)
        for own in self.integrals:
            own.logs, own.landmarks = own.logs[live], None if own.landmarks is None else own.landmarks[live]

    def _combine(self) -> None:
        joint = np.tile(self.scale.log_weights, (self.size, 1))
        for own in self.integrals:
            joint[own.users] += own.logs
        self.logs: Array = log_sum(joint, axis=1)
        self._node_shares: Array = np.exp(joint - self.logs[:, None])

    def _variances(self, slopes: Array) -> Array:
        """(integral, quantity), for quantities with these slopes in the models' logs."""
        moved = [slopes[:, own.users] @ self._node_shares[own.users] @ own.deviations.T for own in self.integrals]
        return np.square(moved).sum(axis=2)

    def _refine(self) -> None:
        sampling = self.session.sampling
        most = sampling.chains * (sampling.draws or sampling.max_draws) / REPLICATES
        for _ in range(_MOST_ROUNDS):
            self._combine()
            slopes = np.array([above.shares(self.logs) - below.shares(self.logs) for above, below in self.pairs])
            variances = self._variances(slopes.reshape(-1, self.size))
            short = (variances.sum(axis=0) > (_AIM * sampling.precision) ** 2) | bool(sampling.draws)
            # Those integrals get twice the points that hold at least an even part of some variance that is too large.
            heavy = (variances >= variances.mean(axis=0) * (not sampling.draws))[:, short].any(axis=1)
            chosen = [
                own for own, more in zip(self.integrals, heavy, strict=True) if more and own.slices and own.count < most
            ]
            if not chosen or self.work > _MOST_WORK * self.session.effort:
                return
            for own in chosen:
                self.session.announce(f"Refining: the largest error is {variances.sum(axis=0).max() ** 0.5:.3f}")
                self.work += own.count * REPLICATES * own.filling.work
                own.extend(self.scale, 2 * own.count)
        self._combine()

    def uncertainty(self, slopes: Array) -> Estimate:
        error, largest = math.sqrt(self._variances(slopes[None]).sum()) + _RULE_ERROR, 0.0
        for own in self.integrals:
            weights = np.abs(slopes[own.users] @ self._node_shares[own.users])
            if own.slices and weights.sum() > COUNTING_SHARE:
                largest = max(largest, float(weights @ own.largest_shares / max(weights.sum(), 1)))
        doubts = ("Importance sampling failed: single points carry much of an integral.",) * (largest > _LARGEST_SHARE)
        draws = float(sum(own.count for own in self.integrals if own.slices) * REPLICATES)
        shortfall = self.session.shortfall(error, self.session.sampling.precision)
        return Estimate(0.0, error, "importance", doubts, shortfall, {"draws": draws})

    def errors_against(self, reference: int) -> Array:
        deviations = np.zeros((self.size, REPLICATES))
        for own in self.integrals:
            deviations[own.users] += self._node_shares[own.users] @ own.deviations.T
        return np.linalg.norm(deviations - deviations[reference], axis=1) + _RULE_ERROR * (
            np.arange(self.size) != reference
        )

    def draw(self, shares: Array, names: Sequence[str], rng: np.random.Generator) -> dict[str, Array]:
        counted = np.flatnonzero(shares > 1e-7)
        joint = shares[counted, None] * self._node_shares[counted]
        models, nodes = np.divmod(_resampled(joint.ravel(), DRAWS, rng), joint.shape[1])
        sigma = np.ones(DRAWS) if self.scale.nodes is None else np.exp(self.scale.nodes[nodes])
        found = {name: np.zeros((len(self.form.maps[name][1]), DRAWS)) for name in names}
        for own in self.integrals:
            wanted = [name for name in names if name in own.filling.stratum.parameters]
            if wanted and (drawn := np.isin(counted[models], own.users)).any():
                points, explained = own.draw(self.scale, nodes[drawn], rng)
                if self.scale.nodes is None:
                    sigma[drawn] = np.sqrt(
                        (self.scale.total - explained) / rng.chisquare(self.scale.df, len(explained))
                    )
                values = own.filling.draw(points, sigma[drawn], rng)
                for name in wanted:
                    found[name][:, drawn] = values[name]
        return found | {self.form.sigma: sigma[None]}
