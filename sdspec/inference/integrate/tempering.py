"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), which needs no mode to start from.

Independent runs of particles go from a broad law q to the integrand f, through q^(1 - beta) f^beta. Each run gives

    m = product over the steps of the particles' mean of (f / q)^(step in beta).

Together they also show where all the mass lies, so a mixture fitted to them serves for a much more precise importance
sample, which the runs then check.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdspec.inference.budget import shortfall
from sdspec.inference.integrand.breaks import least_room, rooms
from sdspec.inference.integrand.integrand import Integrand, log_densities_of, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found
from sdspec.inference.integrate.importance_sampling import from_proposal
from sdspec.inference.integrate.peaks import all_modes, main_mode
from sdspec.inference.integrate.pilots import Proposal, piloted
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array, log_mean
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Component, Mixture, fit_to_clusters
from sdspec.maths.sampling.replicates import error_of_mean
from sdspec.maths.sampling.weights import even_shares, first_power_keeping, normalised, resample
from sdspec.model.graph.expressions import Variable

_RUNS = 8
_LEAST_PARTICLES = 64
_MOST_PARTICLES = 1024
_WORK = 1e7
"""For one move of all the particles."""
_KEPT_SHARE = 0.6
"""Each step of beta leaves this share of the particles effective."""
_MOST_STAGES = 300
_MOST_MOVES = 40
_MOVES_ACCEPTED = 1.5
_STEP_FACTORS = np.array([1.0, 0.5, 0.15, 0.03])
"""Of the difference between two other particles. The whole of it can carry a particle from one mode to another."""
_WIDENING = 10.0
"""An improper prior has no draws, so the start is so many sds around a mode."""
_MOST_HELPERS = 4
_PEAK_WIDENING = 2.0
_INSIDE_SHARE = 0.3
_ERRORS = 5.0
_SLACK = 0.05
_USABLE = 0.05
_PILOT_BLOCKS = 64


@dataclass(frozen=True)
class Tempered:
    points: Array
    """Of all runs, as (dimension, particle)."""
    log_densities: Array
    log_integrals: Array
    """Each run's."""

    @property
    def estimate(self) -> Estimate:
        value = float(log_mean(self.log_integrals))
        return Estimate(value, error_of_mean(np.exp(self.log_integrals - value)), "smc")


class _Particles:
    """As (dimension, run, particle). Their target is q times exp(the potential)."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator, effort: float, *, helped: bool) -> None:
        self.integrand = integrand
        self.rng = rng
        self.start = _broad_law(integrand, rng, helped=helped)
        count = int(np.clip(effort**0.5 * _WORK / integrand.work / _RUNS, _LEAST_PARTICLES, _MOST_PARTICLES))
        self.shape = (_RUNS, count)
        self.points = self.start.draw(rng, _RUNS * count)
        self.log_integrals = np.zeros(_RUNS)
        self.runs = np.repeat(np.arange(_RUNS) * count, count)

    def log_ratios(self, points: Array) -> Array:
        """log(f / q)."""
        return log_densities_of(
            self.integrand, points, seed=seed_from(self.integrand, self.rng)
        ) - self.start.log_density(points)

    def reweigh(self, log_weights: Array) -> Array:
        """Systematic resampling within each run. A run that has died out goes on with another's, and counts as 0."""
        logs = log_weights.reshape(self.shape)
        self.log_integrals += log_mean(logs, axis=1)
        alive = np.flatnonzero(logs.max(axis=1) > -np.inf)
        count = self.shape[1]
        shares = even_shares(count, self.rng.random((_RUNS, 1)))
        sources = [run if run in alive else alive[run % len(alive)] for run in range(_RUNS)]
        chosen = np.concatenate(
            [source * count + resample(normalised(logs[source]), shares[run]) for run, source in enumerate(sources)]
        )
        self.points = self.points[:, chosen]
        return chosen

    def move(self, values: Array, function: Callable[[Array], Array], potential: Callable[..., Array]) -> Array:
        """Metropolis steps by differential evolution, which follows whatever scale and shape the particles have."""
        accepted = 0.0
        count = len(values)
        log_q = self.start.log_density(self.points)
        for _ in range(_MOST_MOVES):
            first, second = self.runs + self.rng.integers(self.shape[1], size=(2, count))
            factors = self.rng.choice(_STEP_FACTORS, count) * (1 + 0.02 * self.rng.standard_normal(self.points.shape))
            trial = self.points + factors * (self.points[:, first] - self.points[:, second])
            at_trial = function(trial)
            log_q_at_trial = self.start.log_density(trial)
            taken = log_q_at_trial + potential(at_trial) - log_q - potential(values) > -self.rng.standard_exponential(
                count
            )
            self.points[:, taken] = trial[:, taken]
            values[taken] = at_trial[taken]
            log_q[taken] = log_q_at_trial[taken]
            accepted += float(np.mean(taken * np.minimum(factors[0], 0.5) * 2))
            if accepted > _MOVES_ACCEPTED + len(self.points) / 8:
                break
        return values


def _broad_law(integrand: Integrand, rng: np.random.Generator, *, helped: bool) -> Mixture:
    """Near to the priors. If `helped`, some of it lies at the modes that a search finds, which may be far from them."""
    low, centre, high = np.quantile(integrand.prior_points, [0.1, 0.5, 0.9], axis=1)
    chart = integrand.chart
    scales = np.where(high > low, (high - low) / 2.2, 1.0)

    def has_improper_ancestry(variable: Variable) -> bool:
        return not all(factor.law.proper for factor in chart.model.priors_above([variable.name]))

    unknown = np.flatnonzero(chart.by_coordinate(has_improper_ancestry))
    if len(unknown) and np.isfinite((mode := main_mode(integrand, rng)).height):
        centre[unknown] = mode.point[unknown]
        scales[unknown] = _WIDENING * mode.sds[unknown]
    modes = all_modes(integrand, main_mode(integrand, rng), rng)[:_MOST_HELPERS] if helped else []
    peaks = [Component(mode.point, _PEAK_WIDENING * mode.root) for mode in modes if np.isfinite(mode.height)]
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
        values = particles.move(values, room, lambda rooms_left, level=level: np.log(rooms_left > level))


def _next_step(log_ratios: Array, left: float) -> float:
    """The longest step of beta, up to what is left, that keeps enough of the particles effective."""
    finite = log_ratios[log_ratios > -np.inf]
    return first_power_keeping(finite, left * 0.8 ** np.arange(400), _KEPT_SHARE * len(finite))


def temper(session: Session, integrand: Integrand, purpose: Purpose) -> Tempered | None:
    """None where no particle has any density."""
    # Asked for by name, it is a second opinion, and takes nothing from the search that the others use.
    particles = _Particles(
        integrand, session.generator("tempering", purpose), session.effort, helped=session.may_give_up
    )
    beta = 0.0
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
        ratios = particles.move(ratios, particles.log_ratios, lambda log_ratios, beta=beta: beta * log_ratios)
        if beta == 1:
            break
    return Tempered(particles.points, ratios + particles.start.log_density(particles.points), particles.log_integrals)


def tempered_proposal(session: Session, integrand: Integrand, purpose: Purpose) -> tuple[Tempered, Proposal] | None:
    def find() -> tuple[Tempered, Proposal] | None:
        if (tempered := temper(session, integrand, purpose)) is None:
            return None
        rng = session.generator("clusters", purpose)
        best = int(tempered.log_densities.argmax())
        mixture = fit_to_clusters(tempered.points, tempered.log_densities, rng)
        nearest = max(mixture.cores, key=lambda core: core.log_density(tempered.points[:, [best]])[0])
        mode = Mode(tempered.points[:, best], float(tempered.log_densities[best]), nearest.root, converged=False)
        points = mixture.one_replicate(rng, min(_PILOT_BLOCKS, len(tempered.log_densities) // SHARES))
        return tempered, piloted(integrand, mixture, mode, points, seed_from(integrand, rng))

    return session.once(("tempered", integrand), find)


def by_tempering(session: Session, integrand: Integrand, precision: float, purpose: Purpose) -> Estimate:
    if (fitted := tempered_proposal(session, integrand, purpose)) is None:
        return nothing_found(integrand, integrand.prior_points)
    tempered, proposal = fitted
    rough = tempered.estimate
    is_doubted = not rough.error < _USABLE
    if proposal.efficiency:
        fine = from_proposal(session, integrand, proposal, precision, (*purpose, "tempered"))
        agrees = abs(fine.value - rough.value) < _ERRORS * math.hypot(fine.error, rough.error) + _SLACK
        if agrees and (not fine.doubts or rough.error > _USABLE):
            return fine.by("smc")
        is_doubted = is_doubted or not (agrees or fine.doubts)
    doubts = ("the tempering runs do not agree",) if is_doubted else ()
    return replace(rough, doubts=doubts, warnings=shortfall(session, rough.error, precision))
