"""Fitting a proposal to an integrand: find its modes, then refit to weighted draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, Seed, heights, seed_from
from sdspec.inference.integrate.peaks import COSTLY_WORK, all_modes, main_mode
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.integrate.warps import fit_warp
from sdspec.maths.sampling.mixtures import SHARES, Component, Mixture, fit_mixture

_NEGLIGIBLE_LOG_MASS = -12.0
"""Beside the main mode."""
_MOST_REFITS = 10
_GOOD, _FAIR, _POOR = 0.8, 0.2, 0.05
"""Efficiencies: the share of a pilot's points that count."""
_WORTHWHILE_GAIN = 1.1
_PILOT_BLOCKS, _COSTLY_BLOCKS, _THOROUGH_BLOCKS, _MOST_BLOCKS = 16, 4, 256, 512
_PILOT_WORK = 10**9
_MOST_SCOUTED, _ALL_SUBSETS = 8, 4
"""Dimensions."""
_SCOUT_POINTS, _MOST_SCOUTS = 512, 4
_SCOUT_WORK = 2e7
_FOUND_SHARE = 2e-4
_PATCHES, _PATCH_WEIGHT = 3, 0.1


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture
    mode: Mode
    points: Array
    weights: Array
    efficiency: float
    log_evidence: float
    """The pilot's rough estimate."""
    seed: Seed | None
    has_one_mode: bool = True

    def resample(self, rng: np.random.Generator, count: int) -> Array:
        return self.points[:, rng.choice(len(self.weights), count, p=self.weights)]


def fit_proposal(integrand: Integrand, rng: np.random.Generator, thorough: bool = False) -> Proposal | None:
    """None where no point has any density. A `thorough` fit has larger pilots and more components."""
    modes, size = weighty_modes(integrand, rng), integrand.dimension
    if not modes:
        return None
    # A costly integrand has many rows, so a plain normal is worth trying first.
    costly = integrand.work > COSTLY_WORK
    masses = np.array([found.log_mass for found in modes])
    peaks = [Component(found.point, found.root * (1 + 0.1 / size)) for found in modes]
    mixture = Mixture.defended(peaks, np.exp(masses - masses.max()), costly)
    affordable = min(_PILOT_WORK // SHARES // integrand.work, _MOST_BLOCKS)
    least = int(np.clip(affordable, 1, _COSTLY_BLOCKS)) if costly else _PILOT_BLOCKS
    blocks = max(least, min(_THOROUGH_BLOCKS, affordable) * thorough)
    # A refit may lose a light mode, so each keeps a small part of its own.
    kept = peaks * (len(peaks) > 1)
    best = latest = _pilot(integrand, mixture, modes[0], rng, blocks)
    if scouts := _scouts(integrand, latest, rng):
        weights = np.append(np.exp(masses - masses.max()), np.full(len(scouts), 1 / len(scouts)))
        kept, blocks = [*peaks, *scouts], max(blocks, min(_THOROUGH_BLOCKS // 2, affordable))
        best = latest = _pilot(integrand, Mixture.defended([*peaks, *scouts], weights), modes[0], rng, blocks)
    for attempt in range(1, _MOST_REFITS):
        if best.efficiency > _GOOD or latest.log_evidence == -np.inf:
            break
        weights = _tempered(np.log(latest.weights), 5 * size + 20)
        mixture = fit_mixture(latest.points, weights, latest.mixture.overall, 8 if thorough or scouts else 4, kept)
        blocks = max(blocks, min((40 * size + 4 * size**2) * ((1 + attempt) // 2) // SHARES, affordable))
        latest = _pilot(integrand, mixture, modes[0], rng, blocks)
        gained = latest.efficiency > _WORTHWHILE_GAIN * best.efficiency
        if latest.efficiency > best.efficiency or (best.efficiency < _POOR and latest.efficiency):
            best = latest
        if not gained and best.efficiency > _FAIR and attempt > 1:
            break
    for _ in range(_PATCHES * (thorough and best.efficiency > _POOR)):
        best = _pilot(integrand, _patched(best), modes[0], rng, blocks)
    return replace(best, has_one_mode=len(modes) == 1) if best.efficiency else None


def weighty_modes(integrand: Integrand, rng: np.random.Generator, near: Mode | None = None) -> list[Mode]:
    """A mixed model with a single one gets its chart warped around it, for good."""
    if integrand.chart.warp and integrand.mode:
        return [integrand.mode]
    mode = main_mode(integrand, rng, near)
    modes = all_modes(integrand, mode, rng) if np.isfinite(mode.height) else []
    modes = [found for found in modes if found.log_mass > modes[0].log_mass + _NEGLIGIBLE_LOG_MASS]
    if len(modes) == 1 and modes[0].converged and integrand.plan.is_mixed and not integrand.noise_rows:
        integrand.chart.warp = fit_warp(integrand, modes[0])
        modes[0] = integrand.mode = replace(modes[0], height=float(integrand(modes[0].point[:, None])[0]))
    return modes


def _patched(pilot: Proposal) -> Mixture:
    """With components where the variance of the weights comes from: they are fitted to the squared weights."""
    mixture, size = pilot.mixture, len(pilot.points)
    patches = fit_mixture(pilot.points, _tempered(2 * np.log(pilot.weights), 20 * size), mixture.overall, 1)
    cores, counts = mixture.components[:-2], mixture.counts[:-2]
    return Mixture.defended([*cores, patches.components[0]], np.append(counts / counts.sum(), _PATCH_WEIGHT))


def _pilot(integrand: Integrand, mixture: Mixture, mode: Mode, rng: np.random.Generator, blocks: int) -> Proposal:
    points = mixture.points(mixture.shifts(rng, 1), 0, blocks)[:, 0]
    return piloted(integrand, mixture, mode, points, seed_from(integrand, rng))


def piloted(integrand: Integrand, mixture: Mixture, mode: Mode, points: Array, seed: Seed | None) -> Proposal:
    logs = heights(integrand, points, seed=seed) - mixture.log_density(points)
    weights = np.exp(logs - log_sum(logs))
    efficiency = float(np.nan_to_num(1 / np.square(weights).sum() / len(weights)))
    return Proposal(mixture, mode, points, weights, efficiency, float(log_mean(logs)), seed)


def _scouts(integrand: Integrand, pilot: Proposal, rng: np.random.Generator) -> list[Component]:
    """Components as wide as the priors in some coordinates, where they find mass that the pilot's mixture would miss.

    A shelf on which the data no longer limit a parameter is low, and no mode, but can be wide enough to matter.
    """
    size, drawn, mode = integrand.dimension, integrand.prior_points, pilot.mode
    if size > _MOST_SCOUTED:
        return []
    counts = range(1, size + 1) if size <= _ALL_SUBSETS else (1, size)
    subsets = [np.isin(np.arange(size), axes) for count in counts for axes in combinations(range(size), count)]
    if integrand.work * _SCOUT_POINTS * len(subsets) > _SCOUT_WORK:
        return []
    low, centre, high = np.quantile(drawn, [0.1, 0.5, 0.9], axis=1)
    narrow = np.linalg.norm(mode.root, axis=1)
    wide = np.maximum((high - low) / 2, narrow)
    scouts = [
        Component(np.where(own, centre, mode.point), np.diag(np.where(own, wide, narrow)), "logistic")
        for own in subsets
    ]
    shares = []
    for scout in scouts:
        points = scout.from_uniforms(rng.uniform(1e-15, 1, (size + 1, _SCOUT_POINTS)))
        logs = integrand(points) - pilot.log_evidence
        # Mass counts as missed where one point of the mixture would carry dozens of times its due.
        missed = logs - pilot.mixture.log_density(points) > np.log(_PILOT_BLOCKS * SHARES) / 2
        shares.append(np.exp(logs - scout.log_density(points))[missed].sum() / _SCOUT_POINTS)
    return [scouts[i] for i in np.argsort(shares)[::-1][:_MOST_SCOUTS] if shares[i] > _FOUND_SHARE]


def _tempered(logs: Array, wanted: float) -> Array:
    """Weights flattened until enough of them count."""
    for power in 0.7 ** np.arange(40):
        weights = np.exp(power * (logs - logs.max()))
        if weights.sum() ** 2 >= min(wanted, len(logs) / 4) * np.square(weights).sum():
            break
    return weights
