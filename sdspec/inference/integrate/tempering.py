"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), which needs no mode to start from.

Independent runs of particles go from a broad law q to the integrand f, through q^(1 - beta) f^beta. Each gives an
estimate of the integral. Together they also show where all the mass lies, so a mixture fitted to them serves for a
much more precise importance sample, which the runs then check.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdspec.inference.integrand.breaks import least_room, rooms
from sdspec.inference.integrand.integrand import Integrand, heights, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found
from sdspec.inference.integrate.importance_sampling import from_proposal, student
from sdspec.inference.integrate.peaks import all_modes, main_mode
from sdspec.inference.integrate.proposals import Proposal, piloted
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Component, Mixture, fit_to_clusters

_RUNS, _LEAST_PARTICLES, _MOST_PARTICLES = 8, 64, 1024
_WORK = 1e7
"""For one move of all the particles."""
_KEPT_SHARE = 0.6
"""Each step of beta leaves this share of the particles effective."""
_MOST_STAGES, _MOST_MOVES, _MOVES_ACCEPTED = 300, 40, 1.5
_STEP_FACTORS = np.array([1.0, 0.5, 0.15, 0.03])
"""Of the difference between two other particles. The whole of it can carry a particle from one mode to another."""
_WIDENING = 10.0
"""An improper prior has no draws, so the start is so many sds around a mode."""
_MOST_HELPERS, _PEAK_WIDENING = 4, 2.0
_INSIDE_SHARE = 0.3
_ERRORS, _SLACK, _USABLE = 5.0, 0.05, 0.05
_PILOT_BLOCKS = 64


@dataclass(frozen=True)
class Tempered:
    points: Array
    """Of all runs, as (dimension, particle)."""
    heights: Array
    log_integrals: Array
    """Each run's."""

    @property
    def estimate(self) -> Estimate:
        value = float(log_mean(self.log_integrals))
        return Estimate(
            value, student(_RUNS) * float(np.exp(self.log_integrals - value).std(ddof=1)) / _RUNS**0.5, "smc"
        )


class _Particles:
    """As (dimension, run, particle). Their target is q times exp(the potential)."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator, effort: float, helped: bool) -> None:
        self.integrand, self.rng, self.start = integrand, rng, _broad_law(integrand, rng, helped)
        count = int(np.clip(effort**0.5 * _WORK / integrand.work / _RUNS, _LEAST_PARTICLES, _MOST_PARTICLES))
        self.shape = (_RUNS, count)
        self.points = self.start.draw(rng, _RUNS * count)
        self.log_integrals, self.runs = np.zeros(_RUNS), np.repeat(np.arange(_RUNS) * count, count)

    def log_ratios(self, points: Array) -> Array:
        """log(f / q)."""
        return heights(self.integrand, points, seed=seed_from(self.integrand, self.rng)) - self.start.log_density(
            points
        )

    def reweigh(self, log_weights: Array) -> Array:
        """Systematic resampling within each run. A run that has died out goes on with another's, and counts as 0."""
        logs = log_weights.reshape(self.shape)
        self.log_integrals += log_mean(logs, axis=1)
        alive = np.flatnonzero(logs.max(axis=1) > -np.inf)
        places = (np.arange(self.shape[1]) + self.rng.random((_RUNS, 1))) / self.shape[1]
        sources = [run if run in alive else alive[run % len(alive)] for run in range(_RUNS)]
        sums = np.cumsum(np.exp(logs - log_sum(logs, axis=1)[:, None]), axis=1)
        chosen = np.concatenate(
            [
                s * self.shape[1] + np.searchsorted(sums[s], own * sums[s, -1])
                for s, own in zip(sources, places, strict=True)
            ]
        )
        self.points = self.points[:, chosen]
        return chosen

    def move(self, values: Array, function: Callable[[Array], Array], potential: Callable[..., Array]) -> Array:
        """Metropolis steps by differential evolution, which follows whatever scale and shape the particles have."""
        accepted, count, base = 0.0, len(values), self.start.log_density(self.points)
        for _ in range(_MOST_MOVES):
            first, second = self.runs + self.rng.integers(self.shape[1], size=(2, count))
            factors = self.rng.choice(_STEP_FACTORS, count) * (1 + 0.02 * self.rng.standard_normal(self.points.shape))
            trial = self.points + factors * (self.points[:, first] - self.points[:, second])
            found, under = function(trial), self.start.log_density(trial)
            taken = under + potential(found) - base - potential(values) > -self.rng.standard_exponential(count)
            self.points[:, taken], values[taken], base[taken] = trial[:, taken], found[taken], under[taken]
            accepted += float(np.mean(taken * np.minimum(factors[0], 0.5) * 2))
            if accepted > _MOVES_ACCEPTED + len(self.points) / 8:
                break
        return values


def _broad_law(integrand: Integrand, rng: np.random.Generator, helped: bool) -> Mixture:
    """Near to the priors. If `helped`, some of it lies at the modes that a search finds, which may be far from them."""
    low, centre, high = np.quantile(integrand.prior_points, [0.1, 0.5, 0.9], axis=1)
    chart, scales = integrand.chart, np.where(high > low, (high - low) / 2.2, 1.0)
    proper = [all(f.law.proper for f in chart.model.priors_above([v.name])) for v in chart.variables]
    unknown = np.flatnonzero(~np.repeat(np.array(proper, dtype=bool), [v.size - v.simplex for v in chart.variables]))
    if len(unknown) and np.isfinite((mode := main_mode(integrand, rng)).height):
        centre[unknown], scales[unknown] = mode.point[unknown], _WIDENING * np.linalg.norm(mode.root, axis=1)[unknown]
    modes = all_modes(integrand, main_mode(integrand, rng), rng)[:_MOST_HELPERS] if helped else []
    peaks = [Component(own.point, _PEAK_WIDENING * own.root) for own in modes if np.isfinite(own.height)]
    return Mixture.defended(
        [Component(centre, np.diag(scales)), *peaks], np.array([1 + 2 * len(peaks), *[1] * len(peaks)])
    )


def _enter_region(particles: _Particles) -> None:
    """A region that few draws fall in is approached by levels of its formula, each of which keeps a share of them."""
    room = least_room(particles.integrand, rooms(particles.integrand.plan.model))
    values = np.nan_to_num(room(particles.points), nan=-np.inf, neginf=-np.inf)
    for _ in range(_MOST_STAGES):
        level = np.quantile(values.reshape(particles.shape), 1 - _INSIDE_SHARE, axis=1, method="lower").min()
        if level >= 0 or not (values > level).any():
            return
        values = values[particles.reweigh(np.log(values > level))]
        values = particles.move(values, room, lambda found, level=level: np.log(found > level))


def _next_step(ratios: Array, left: float) -> float:
    finite = ratios[ratios > -np.inf]
    for step in left * 0.8 ** np.arange(400):
        weights = np.exp(step * (finite - finite.max()))
        if weights.sum() ** 2 >= _KEPT_SHARE * len(finite) * np.square(weights).sum():
            break
    return float(step)


def temper(session: Session, integrand: Integrand, purpose: tuple[object, ...]) -> Tempered | None:
    """None where no particle has any density."""
    # Asked for by name, it is a second opinion, and takes nothing from the search that the others use.
    particles, beta = (
        _Particles(integrand, session.generator("tempering", purpose), session.effort, session.may_give_up),
        0.0,
    )
    if rooms(integrand.plan.model):
        _enter_region(particles)
    ratios = particles.log_ratios(particles.points)
    if not (ratios > -np.inf).any():
        return None
    for stage in range(_MOST_STAGES):
        session.announce(f"Tempering: step {stage + 1}")
        step = _next_step(ratios, 1 - beta) if stage + 1 < _MOST_STAGES else 1 - beta
        beta = 1.0 if step == 1 - beta else beta + step
        ratios = ratios[particles.reweigh(step * ratios)]
        ratios = particles.move(ratios, particles.log_ratios, lambda found, beta=beta: beta * found)
        if beta == 1:
            break
    return Tempered(particles.points, ratios + particles.start.log_density(particles.points), particles.log_integrals)


def tempered_proposal(
    session: Session, integrand: Integrand, purpose: tuple[object, ...]
) -> tuple[Tempered, Proposal] | None:
    def find() -> tuple[Tempered, Proposal] | None:
        if (found := temper(session, integrand, purpose)) is None:
            return None
        rng, best = session.generator("clusters", purpose), int(found.heights.argmax())
        mixture = fit_to_clusters(found.points, found.heights, rng)
        nearest = max(mixture.components[:-2], key=lambda own: own.log_density(found.points[:, [best]])[0])
        mode = Mode(found.points[:, best], float(found.heights[best]), nearest.root, False)
        points = mixture.points(mixture.shifts(rng, 1), 0, min(_PILOT_BLOCKS, len(found.heights) // SHARES))[:, 0]
        return found, piloted(integrand, mixture, mode, points, seed_from(integrand, rng))

    return session.once(("tempered", integrand), find)


def by_tempering(session: Session, integrand: Integrand, precision: float, purpose: tuple[object, ...]) -> Estimate:
    if (fitted := tempered_proposal(session, integrand, purpose)) is None:
        return nothing_found(integrand, integrand.prior_points)
    rough = fitted[0].estimate
    fine = (
        from_proposal(session, integrand, fitted[1], precision, (*purpose, "tempered"))
        if fitted[1].efficiency
        else None
    )
    agrees = fine and abs(fine.value - rough.value) < _ERRORS * math.hypot(fine.error, rough.error) + _SLACK
    if fine and agrees and (not fine.doubts or rough.error > _USABLE):
        return fine.by("smc")
    doubts = ("the tempering runs do not agree",) * (
        not rough.error < _USABLE or bool(fine and not agrees and not fine.doubts)
    )
    return replace(rough, doubts=doubts, warnings=session.shortfall(rough.error, precision))
