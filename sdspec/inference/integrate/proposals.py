"""Fitting a proposal q to an integrand f: find its modes, then refit to weighted draws.

A pilot is a sample of q with the weights w = f / q. Its efficiency is their effective size over their number, and a
refit is a mixture fitted to the weighted points.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, Seed, log_densities_of, seed_from
from sdspec.inference.integrate.peaks import COSTLY_WORK, all_modes, main_mode
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array, log_mean
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.sampling.mixtures import SHARES, Component, Mixture, fit_mixture
from sdspec.maths.sampling.weights import effective_size, first_power_keeping, normalised

_NEGLIGIBLE_LOG_MASS = -12.0
"""Beside the main mode."""
_MOST_REFITS = 10
_GOOD, _FAIR, _POOR = 0.8, 0.2, 0.05
"""Efficiencies."""
_WORTHWHILE_GAIN = 1.1
_PILOT_BLOCKS, _COSTLY_BLOCKS, _THOROUGH_BLOCKS, _MOST_BLOCKS = 16, 4, 256, 512
"""A block is `SHARES` points."""
_PILOT_WORK = 10**9
_MOST_SCOUTED, _ALL_SUBSETS = 8, 4
"""Dimensions."""
_SCOUT_POINTS = 512
_MOST_SCOUTS = 4
_SCOUT_WORK = 2e7
_LEAST_MISSED_SHARE = 2e-4
_PATCHES = 3
_PATCH_WEIGHT = 0.1


@dataclass(frozen=True)
class Proposal:
    integrand: Integrand
    """Whose coordinates the points are in. It may be a warped form of the one that was asked about."""
    mixture: Mixture
    mode: Mode
    points: Array
    weights: Array
    """Of the pilot's points. They sum to 1."""
    efficiency: float
    log_evidence: float
    """The pilot's rough estimate."""
    seed: Seed | None
    has_one_mode: bool = True

    def resample(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws from the pilot's points."""
        return self.points[:, rng.choice(len(self.weights), count, p=self.weights)]


def proposal_for(
    session: Session, integrand: Integrand, purpose: Purpose, *, thorough: bool = False
) -> Proposal | None:
    """None where no point has any density. Once a thorough one has been fitted, it serves everyone."""

    def fit(*stream: object, thorough: bool) -> Proposal | None:
        rng = session.generator("proposal", *stream)
        return _fit_proposal(*weighty_modes(session, integrand, rng), rng, thorough=thorough)

    if thorough or session.has(("thorough proposal", integrand)):
        return session.once(("thorough proposal", integrand), lambda: fit(thorough, purpose, thorough=True))
    return session.once(("proposal", integrand), lambda: fit(purpose, thorough=False))


def as_sampled(session: Session, integrand: Integrand) -> Integrand:
    """The integrand's warped form if it has been given one, and else itself."""
    return session.kept(("warped", integrand)) or integrand


def weighty_modes(
    session: Session, integrand: Integrand, rng: np.random.Generator, near: Mode | None = None
) -> tuple[Integrand, list[Mode]]:
    """The integrand to sample, and its modes that matter. A mixed model with a single one is warped around that."""
    sampled = as_sampled(session, integrand)
    if sampled is integrand:
        main = main_mode(integrand, rng, near)
        modes = all_modes(integrand, main, rng) if np.isfinite(main.height) else []
        modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + _NEGLIGIBLE_LOG_MASS]
        has_one_clear_mode = len(modes) == 1 and modes[0].converged
        if not has_one_clear_mode or not integrand.plan.is_mixed or integrand.noise_rows:
            return integrand, modes
        sampled = session.once(("warped", integrand), lambda: integrand.warped(modes[0]))
    assert sampled.mode
    return sampled, [sampled.mode]


def piloted(integrand: Integrand, mixture: Mixture, mode: Mode, points: Array, seed: Seed | None) -> Proposal:
    """The mixture, judged on these points of its own."""
    log_weights = log_densities_of(integrand, points, seed=seed) - mixture.log_density(points)
    weights = normalised(log_weights)
    efficiency = float(np.nan_to_num(effective_size(weights) / len(weights)))
    return Proposal(integrand, mixture, mode, points, weights, efficiency, float(log_mean(log_weights)), seed)


def _fit_proposal(
    integrand: Integrand, modes: list[Mode], rng: np.random.Generator, *, thorough: bool
) -> Proposal | None:
    """A `thorough` fit has larger pilots and more components."""
    if not modes:
        return None
    dimension = integrand.dimension

    def pilot(mixture: Mixture, blocks: int) -> Proposal:
        return piloted(integrand, mixture, modes[0], mixture.one_replicate(rng, blocks), seed_from(integrand, rng))

    is_costly = integrand.work > COSTLY_WORK
    affordable = min(_PILOT_WORK // SHARES // integrand.work, _MOST_BLOCKS)
    blocks = int(np.clip(affordable, 1, _COSTLY_BLOCKS)) if is_costly else _PILOT_BLOCKS
    if thorough:
        blocks = max(blocks, min(_THOROUGH_BLOCKS, affordable))

    # First a normal at each mode. A costly integrand has many rows, so it is likely to be near to that normal.
    log_masses = np.array([mode.log_mass for mode in modes])
    masses = np.exp(log_masses - log_masses.max())
    peaks = [Component(mode.point, mode.root * (1 + 0.1 / dimension)) for mode in modes]
    latest = pilot(Mixture.defended(peaks, masses, near_normal=is_costly), blocks)
    # A refit may lose a light mode, so each keeps a small part of its own.
    kept = peaks if len(peaks) > 1 else []

    scouts = _scouts(latest, rng)
    if scouts:
        kept = [*peaks, *scouts]
        blocks = max(blocks, min(_THOROUGH_BLOCKS // 2, affordable))
        latest = pilot(Mixture.defended(kept, np.append(masses, np.full(len(scouts), 1 / len(scouts)))), blocks)

    best = latest
    most_components = 8 if thorough or scouts else 4
    for attempt in range(1, _MOST_REFITS):
        if best.efficiency > _GOOD or latest.log_evidence == -np.inf:
            break
        weights = _flattened(np.log(latest.weights), 5 * dimension + 20)
        mixture = fit_mixture(latest.points, weights, latest.mixture.overall, most_components, kept)
        points_wanted = (40 * dimension + 4 * dimension**2) * ((1 + attempt) // 2)
        blocks = max(blocks, min(points_wanted // SHARES, affordable))
        latest = pilot(mixture, blocks)
        gained = latest.efficiency > _WORTHWHILE_GAIN * best.efficiency
        if latest.efficiency > best.efficiency or (best.efficiency < _POOR and latest.efficiency):
            best = latest
        if not gained and best.efficiency > _FAIR and attempt > 1:
            break

    if thorough and best.efficiency > _POOR:
        for _ in range(_PATCHES):
            best = pilot(_patched(best), blocks)
    return replace(best, has_one_mode=len(modes) == 1) if best.efficiency else None


def _patched(pilot: Proposal) -> Mixture:
    """The mixture with one more core where the variance of the weights comes from: it is fitted to their squares."""
    mixture = pilot.mixture
    squared_weights = _flattened(2 * np.log(pilot.weights), 20 * len(pilot.points))
    patch = fit_mixture(pilot.points, squared_weights, mixture.overall, most=1).components[0]
    counts = mixture.counts[: len(mixture.cores)]
    return Mixture.defended([*mixture.cores, patch], np.append(counts / counts.sum(), _PATCH_WEIGHT))


def _scouts(pilot: Proposal, rng: np.random.Generator) -> list[Component]:
    """Components as wide as the priors in some coordinates, where they find mass that the pilot's mixture would miss.

    A shelf on which the data no longer limit a parameter is low, and no mode, but can be wide enough to matter.
    """
    integrand = pilot.integrand
    mode = pilot.mode
    dimension = integrand.dimension
    if dimension > _MOST_SCOUTED:
        return []
    counts = range(1, dimension + 1) if dimension <= _ALL_SUBSETS else (1, dimension)
    subsets = [np.isin(range(dimension), axes) for count in counts for axes in combinations(range(dimension), count)]
    if integrand.work * _SCOUT_POINTS * len(subsets) > _SCOUT_WORK:
        return []
    low, centre, high = np.quantile(integrand.prior_points, [0.1, 0.5, 0.9], axis=1)
    wide_sds = np.maximum((high - low) / 2, mode.sds)
    scouts = [
        Component(np.where(is_wide, centre, mode.point), np.diag(np.where(is_wide, wide_sds, mode.sds)), "logistic")
        for is_wide in subsets
    ]
    shares = [_missed_share(scout, pilot, rng) for scout in scouts]
    return [scouts[i] for i in np.argsort(shares)[::-1][:_MOST_SCOUTS] if shares[i] > _LEAST_MISSED_SHARE]


def _missed_share(scout: Component, pilot: Proposal, rng: np.random.Generator) -> float:
    """The share of the integral that lies where a point of the pilot would carry dozens of times its due."""
    points = scout.from_uniforms(rng.uniform(1e-15, 1, (len(scout.mean) + 1, _SCOUT_POINTS)))
    log_posterior = pilot.integrand(points) - pilot.log_evidence
    missed = log_posterior - pilot.mixture.log_density(points) > np.log(_PILOT_BLOCKS * SHARES) / 2
    return float(np.exp(log_posterior - scout.log_density(points))[missed].sum() / _SCOUT_POINTS)


def _flattened(log_weights: Array, wanted: float) -> Array:
    """w^p, with p lowered from 1 until the wanted number of them count, or a quarter of all."""
    power = first_power_keeping(log_weights, 0.7 ** np.arange(40), min(wanted, len(log_weights) / 4))
    return np.exp(power * (log_weights - log_weights.max()))
