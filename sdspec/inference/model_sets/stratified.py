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
from itertools import compress

import numpy as np

from sdspec.inference.budget import Budget, affordable_draws, shortfall, until_precise
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.model_sets.evidence import COUNTING_SHARE, DRAWS
from sdspec.inference.model_sets.linear_form import LinearForm, NotLinear
from sdspec.inference.model_sets.roster import Contrasts, Roster, Side
from sdspec.inference.model_sets.strata import Filling, Stratum
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.lattices import lattice_points
from sdspec.maths.sampling.replicates import REPLICATES, error_parts
from sdspec.maths.sampling.slices import Slices, Target, fit_slices, peak_of
from sdspec.maths.sampling.weights import resample_shuffled

_FIRST_POINTS = 16
_KEPT_POINTS = 8192
_POINTS_AT_ONCE = 128
_CHEAP_WORK = 1000
_FAR_END = -9.0
_FARTHEST_LOG_G = 21.0

_NODE_SDS, _MARGIN_SDS, _TAIL = 1.2, 8.0, 16.0
"""The trapezoid rule in log sigma, at this step in its sds, is off by 2 exp(-2 pi^2 / 1.2^2), or 2e-6."""
_RULE_ERROR = 1e-5
_LARGE_LOG_G = 16.0
_LEAST_UNEXPLAINED = 1e-9
_DEAD_NODE = -45.0
_LANDMARK_SHARE = 1e-4
_MOST_LANDMARKS = 48
_AIM = 0.85
_MOST_ROUNDS = 24
_MOST_WORK = 1e11
_MOST_FITTING_WORK, _MOST_NUMBERS = 1e12, 2e8
"""Work is in about nanoseconds, so this is a quarter of an hour; and 1.6 GB."""
_LARGEST_SHARE = 0.05
"""Of an integral, in one point."""


@dataclass(frozen=True)
class SigmaRule:
    """The nodes of log sigma. None stands for its closed form, (y'y - explained)^(-df / 2)."""

    nodes: Array | None
    total: float
    df: int

    def log_kernel(self, explained: Array) -> Array:
        """log exp(explained / 2 sigma^2), as (point, node)."""
        if self.nodes is None:
            return -self.df / 2 * np.log(np.maximum(self.total - explained, 1e-300))[:, None]
        return explained[:, None] * (np.exp(-2 * self.nodes) / 2)

    @property
    def log_weights(self) -> Array:
        """log(sigma^-df exp(-y'y / 2 sigma^2)) at each node, which is in log sigma."""
        return np.zeros(1) if self.nodes is None else -self.df * self.nodes - self.total * np.exp(-2 * self.nodes) / 2


def _summed_over(rule: SigmaRule, log_node_weights: Array, filling: Filling) -> Target:
    """The log density of a filling's log g's, as a weighted sum over the nodes of sigma."""

    def target(points: Array) -> Array:
        log_weights, explained = filling(points)
        return np.asarray(log_weights + log_sum(rule.log_kernel(explained) + log_node_weights, axis=1))

    return target


@dataclass(eq=False)
class FillingIntegral:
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

    def fit(self, scale: SigmaRule, relevance: Array) -> None:
        """To the mixture over nodes, in these shares, of the g's posterior given sigma."""
        live = relevance > _LANDMARK_SHARE * relevance.max()
        live_rule = SigmaRule(scale.nodes if scale.nodes is None else scale.nodes[live], scale.total, scale.df)
        cavity = np.log(relevance[live]) - self.logs[live]

        target = _summed_over(live_rule, cavity, self.filling)
        size = len(self.start)
        marks = np.empty((0, size)) if self.landmarks is None else self.landmarks[live]
        if size:
            start = self.start if not len(marks) else marks[relevance[live].argmax()]
            self.slices = fit_slices(target, start, marks[:: 1 + len(marks) // _MOST_LANDMARKS])
        self.count, self._shifts, self._kept = 0, self.rng.random((REPLICATES, 1, size)), list[tuple[Array, ...]]()
        self._sums, self._largest = np.full((REPLICATES, len(self.logs)), -np.inf), np.full(len(self.logs), -np.inf)

    def extend(self, scale: SigmaRule, count: int) -> None:
        """Sample on until each replicate has so many points. Without a free g, one point is exact."""
        while self.count < (count if self.slices else 1):
            stop = min(count, self.count + _POINTS_AT_ONCE) if self.slices else 1
            points = np.zeros((REPLICATES, 0))
            log_proposal = np.zeros(1)
            if self.slices:
                shifted = (lattice_points(len(self.start), self.count, stop).T + self._shifts) % 1
                points, log_proposal = self.slices.points(shifted.reshape(-1, len(self.start)))
            log_weights, explained = self.filling(points)
            terms = scale.log_kernel(explained) + (log_weights - log_proposal)[:, None]
            top = terms.max(axis=0)
            sums = np.exp(terms - top).reshape(REPLICATES, -1, len(top)).sum(axis=1)
            self._sums, self._largest = np.logaddexp(self._sums, np.log(sums) + top), np.maximum(self._largest, top)
            if self.count * REPLICATES < _KEPT_POINTS:
                self._kept.append((points, log_weights - log_proposal, explained))
            self.count = stop
        whole = log_sum(self._sums, axis=0)
        self.logs, self.largest_shares = whole - math.log(self.count * REPLICATES), np.exp(self._largest - whole)
        self.deviations = error_parts(np.exp(self._sums - whole) * REPLICATES)

    def draw(self, scale: SigmaRule, nodes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A point and its explained sum of squares for each of these nodes, by resampling."""
        points, log_weights, explained = (np.concatenate(part) for part in zip(*self._kept, strict=True))
        terms = scale.log_kernel(explained) + log_weights[:, None]
        chosen = np.zeros(len(nodes), int)
        for node in np.unique(nodes):
            chosen[nodes == node] = resample_shuffled(
                np.exp(terms[:, node] - terms[:, node].max()), (nodes == node).sum(), rng
            )
        return points[chosen], explained[chosen]


def fillings_of(stratum: Stratum, roster: Roster) -> list[tuple[list[str], Array]]:
    """Each set of the stratum's parameters that some models leave out, with those models."""
    names = stratum.parameters
    held = roster.present[:, [roster.parameters.index(name) for name in names]]
    keys = np.packbits(np.column_stack([held, np.ones(len(held), bool)]), axis=1)
    kinds = np.unique(np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel(), return_inverse=True)[1]
    users = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    return [(sorted(n for n, kept in zip(names, held[models[0]], strict=True) if not kept), models) for models in users]


def is_affordable(strata: Sequence[Stratum], roster: Roster) -> bool:
    """A fit in d dimensions takes about 4 d^2 + 60 d points. An average model costs half of the full one."""
    work = numbers = 0.0
    for stratum in strata:
        count = len(fillings_of(stratum, roster))
        size = len(stratum.blocks)
        work += count * (4 * size**2 + 60 * size + _FIRST_POINTS * REPLICATES) * Filling(stratum, ()).work / 2
        numbers += count * stratum.sums.size / 2
    return work < _MOST_FITTING_WORK and numbers < _MOST_NUMBERS


def _too_rough(variances: Array, precision: float) -> Array:
    """Which integrals hold at least an even part of some variance (integral, quantity) that is too large."""
    too_large = variances.sum(axis=0) > (_AIM * precision) ** 2
    return np.asarray((variances >= variances.mean(axis=0))[:, too_large].any(axis=1))


class Stratified:
    def __init__(
        self, session: Session, form: LinearForm, strata: list[Stratum], roster: Roster, pairs: Contrasts
    ) -> None:
        self.session = session
        self.form = form
        self.strata = strata
        self.pairs = pairs
        self.sides = [*(side for pair in pairs for side in pair), Side(np.array([roster.full]), np.zeros(1))]
        self.size = len(roster.present)
        self.work = 0.0
        self.integrals = [integral for stratum in strata for integral in self._integrals(stratum, roster)]
        least = self._least_unexplained(roster.full)
        self.scale = SigmaRule(None, form.gram[-1, -1], form.df)
        if len(strata) > 1:
            self._lay_nodes(least)
        # A second fit follows the nodes to where the first estimates put them.
        for _ in range(2 if len(strata) > 1 else 1):
            self._combine()
            relevance = np.max([side.shares(self.logs) for side in self.sides], axis=0) + 1e-9
            for i, integral in enumerate(self.integrals):
                session.announce(f"Weighing the models: integral {i + 1:,} of {len(self.integrals):,}")
                weights = relevance[integral.users] @ self._node_shares[integral.users]
                if (
                    not integral.count
                    or integral.largest_shares @ weights > 8 / (integral.count * REPLICATES) * weights.sum()
                ):
                    integral.fit(self.scale, weights)
                    integral.extend(self.scale, _FIRST_POINTS * (2 if integral.filling.work < _CHEAP_WORK else 1))
        self._refuse_runaways()
        self._refine()

    def _refuse_runaways(self) -> None:
        """Data that a model fits exactly drive sigma to 0 and a g to infinity, and the integral may not exist."""
        self._combine()
        for integral in self.integrals:
            if integral.slices and (
                integral.slices.far_end > _FAR_END or (integral.slices.mode - integral.start).max() > _FARTHEST_LOG_G
            ):
                raise NotLinear
        if self.scale.nodes is not None and self._node_shares[:, 0].max() > math.exp(_FAR_END):
            raise NotLinear

    def _integrals(self, stratum: Stratum, roster: Roster) -> list[FillingIntegral]:
        integrals = []
        for absent, users in fillings_of(stratum, roster):
            filling = Filling(stratum, absent)
            rng = self.session.generator("stratum", sorted(block.name for block in stratum.blocks), absent)
            start = np.log([2 * block.scale for block in filling.free])
            integrals.append(FillingIntegral(filling, users, rng, start))
        return integrals

    def _least_unexplained(self, full: int) -> float:
        total = self.form.gram[-1, -1]
        fullest = [integral for integral in self.integrals if full in integral.users]
        least = total - sum(integral.filling(integral.start[None] + _LARGE_LOG_G)[1][0] for integral in fullest)
        if not least > _LEAST_UNEXPLAINED * total:
            raise NotLinear
        return float(least)

    def _lay_nodes(self, least: float) -> None:
        """From below the fullest model's residual sd to above the null's, and then only where any side has weight.

        For a first f, each filling's mode at a small sigma is slid down: sigma^2 g is about constant along the way.
        """
        total = self.scale.total
        df = self.scale.df
        sd = (2 * df) ** -0.5
        margin = _MARGIN_SDS * sd + _TAIL / df
        low = math.log(least / df) / 2
        high = math.log(total / df) / 2
        nodes = np.arange(low - margin, high + margin, min(_NODE_SDS * sd, 0.2))
        every = SigmaRule(nodes, total, df)
        lowest = SigmaRule(np.array([low]), total, df)
        for integral in self.integrals:
            path = integral.start[None]
            if len(integral.start):
                top, _ = peak_of(_summed_over(lowest, np.zeros(1), integral.filling), integral.start)
                floor = integral.start - [5 if block.local else 0.5 for block in integral.filling.free]
                slides = np.arange(2 * margin, -max(np.max(top - floor), 0) - sd, -2 * _NODE_SDS * sd)
                path = np.maximum(top + slides[:, None], floor)
            log_weights, explained = integral.filling(path)
            terms = every.log_kernel(explained) + log_weights[:, None]
            integral.logs = terms.max(axis=0)
            integral.landmarks = path[terms.argmax(axis=0)]
        self.scale = every
        self._combine()
        weights = np.array([side.shares(self.logs) for side in self.sides]) @ self._node_shares
        live = (weights.max(axis=0) > math.exp(_DEAD_NODE)) | (self._node_shares.max(axis=0) > _LANDMARK_SHARE**3)
        self.scale = SigmaRule(nodes[live], total, df)
        for integral in self.integrals:
            integral.logs = integral.logs[live]
            integral.landmarks = None if integral.landmarks is None else integral.landmarks[live]

    def _combine(self) -> None:
        """Each model's log evidence, and each node's share of it."""
        joint = np.tile(self.scale.log_weights, (self.size, 1))
        for integral in self.integrals:
            joint[integral.users] += integral.logs
        self.logs: Array = log_sum(joint, axis=1)
        self._node_shares: Array = np.exp(joint - self.logs[:, None])

    def _variances(self, slopes: Array) -> Array:
        """(integral, quantity), for quantities with these slopes in the models' logs."""
        moved = [
            slopes[:, integral.users] @ self._node_shares[integral.users] @ integral.deviations.T
            for integral in self.integrals
        ]
        return np.square(moved).sum(axis=2)

    def _refine(self) -> None:
        """Round by round, double the points of the integrals that keep some comparison from the precision."""
        sampling = self.session.sampling
        chosen: list[FillingIntegral] = []

        def has_room(integral: FillingIntegral) -> bool:
            most = affordable_draws(self.session, integral.filling.work, _MOST_WORK, chains=sampling.chains)
            return bool(integral.slices) and integral.count * REPLICATES < most

        def sample(round_number: int) -> tuple[None, int]:
            for integral in chosen:
                self.work += integral.count * REPLICATES * integral.filling.work
                integral.extend(self.scale, 2 * integral.count)
            self._combine()
            slopes = np.array([above.shares(self.logs) - below.shares(self.logs) for above, below in self.pairs])
            variances = self._variances(slopes.reshape(-1, self.size))
            needy = (
                self.integrals
                if sampling.draws
                else compress(self.integrals, _too_rough(variances, sampling.precision))
            )
            chosen[:] = filter(has_room, needy)
            if not chosen or self.work > _MOST_WORK * self.session.effort:
                return None, round_number
            self.session.announce(f"Refining: the largest error is {variances.sum(axis=0).max() ** 0.5:.3f}")
            return None, round_number + 1

        until_precise(sample, Budget(0, _MOST_ROUNDS))

    def uncertainty(self, slopes: Array) -> Estimate:
        """By the delta method:  error = sqrt(the sum of the independent integrals' variances) + the rule's error."""
        error = math.sqrt(self._variances(slopes[None]).sum()) + _RULE_ERROR
        largest = 0.0
        for integral in self.integrals:
            weights = np.abs(slopes[integral.users] @ self._node_shares[integral.users])
            if integral.slices and weights.sum() > COUNTING_SHARE:
                largest = max(largest, float(weights @ integral.largest_shares / max(weights.sum(), 1)))
        is_spread = largest <= _LARGEST_SHARE
        doubts = () if is_spread else ("Importance sampling failed: single points carry much of an integral.",)
        draws = float(sum(integral.count for integral in self.integrals if integral.slices) * REPLICATES)
        warnings = shortfall(self.session, error, self.session.sampling.precision)
        return Estimate(0.0, error, "importance", doubts, warnings, {"draws": draws})

    def errors_against(self, reference: int) -> Array:
        deviations = np.zeros((self.size, REPLICATES))
        for integral in self.integrals:
            deviations[integral.users] += self._node_shares[integral.users] @ integral.deviations.T
        errors = np.linalg.norm(deviations - deviations[reference], axis=1) + _RULE_ERROR
        errors[reference] = 0.0
        return errors

    def draw(self, shares: Array, names: Sequence[str], rng: np.random.Generator) -> dict[str, Array]:
        """From the averaged posterior: a model and a node of sigma, then each stratum's g's, then its coefficients."""
        counted = np.flatnonzero(shares > 1e-7)
        joint = shares[counted, None] * self._node_shares[counted]
        models, nodes = np.divmod(resample_shuffled(joint.ravel(), DRAWS, rng), joint.shape[1])
        sigma = np.ones(DRAWS) if self.scale.nodes is None else np.exp(self.scale.nodes[nodes])
        flat = self.form.flat_coefficients
        wants_flat = not flat.rows.keys().isdisjoint(names)
        draws = {name: np.zeros((len(self.form.maps[name][1]), DRAWS)) for name in names if name in self.form.maps}
        shifts = np.zeros((len(flat.fit), DRAWS))
        for integral in self.integrals:
            wanted = [name for name in names if name in integral.filling.stratum.parameters]
            if (wanted or wants_flat) and (drawn := np.isin(counted[models], integral.users)).any():
                points, explained = integral.draw(self.scale, nodes[drawn], rng)
                if self.scale.nodes is None:
                    chi_squares = rng.chisquare(self.scale.df, len(explained))
                    sigma[drawn] = np.sqrt((self.scale.total - explained) / chi_squares)
                values, shift = integral.filling.draw(points, sigma[drawn], rng)
                shifts[:, drawn] += shift
                for name in wanted:
                    draws[name][:, drawn] = values[name]
        if wants_flat and not any(len(stratum.flat) for stratum in self.strata):
            # Orthogonal to all else, their coordinates are standard normal.
            shifts += flat.of_dense[:, self.form.flat] @ rng.standard_normal(shifts.shape)
        draws |= {name: (flat.fit[:, None] + sigma * shifts)[rows] for name, rows in flat.rows.items() if name in names}
        return draws | {self.form.sigma: sigma[None]}
