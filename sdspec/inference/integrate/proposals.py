"""Fitting a proposal q to an integrand f: find its modes, then refit to weighted draws.

A refit is a mixture fitted to a pilot's weighted points. With many scales and correlations no mixture comes near, so
there f itself is first given coordinates in which it is near to a standard normal.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, log_densities_of, seed_from
from sdspec.inference.integrate.peaks import COSTLY_WORK, all_modes, are_divided, main_mode, only_mode
from sdspec.inference.integrate.pilots import Proposal, piloted
from sdspec.inference.integrate.rival_scales import arms, is_scale
from sdspec.inference.integrate.straightening import straightened
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.integrate.transport import Shares, Transport
from sdspec.maths.sampling.mixtures import SHARES, Component, Mixture, fit_mixture
from sdspec.maths.sampling.weights import first_power_keeping

_NEGLIGIBLE_LOG_MASS = -12.0
"""Beside the main mode."""
_MOST_REFITS = 10
_GOOD, _ENOUGH, _FAIR, _POOR = 0.8, 0.4, 0.2, 0.05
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
FEW_DIMENSIONS = 8
"""In more, a mixture gains little from being refitted."""
_CANCELLED = 2.5
"""Of a mixed model's error, about this many times less is left in its ratio to another."""
_ROUGH_PRECISION = 0.03
_PATCHES = 3
_PATCH_WEIGHT = 0.1


def proposal_for(
    session: Session, integrand: Integrand, purpose: Purpose, *, thorough: bool = False
) -> Proposal | None:
    """None where no point has any density. Once a thorough one has been fitted, it serves everyone."""

    def fit(*stream: object, thorough: bool) -> Proposal | None:
        rng = session.generator("proposal", *stream)
        return _fit_proposal(session, *weighty_modes(session, integrand, rng), rng, thorough=thorough)

    if thorough or session.has(("thorough proposal", integrand)):
        return session.once(("thorough proposal", integrand), lambda: fit(thorough, purpose, thorough=True))
    return session.once(("proposal", integrand), lambda: fit(purpose, thorough=False))


def weighty_modes(
    session: Session, integrand: Integrand, rng: np.random.Generator, near: Mode | None = None
) -> tuple[Integrand, list[Mode]]:
    """The integrand to sample, and its modes that matter. One that has a transport has one mode."""
    sampled = session.kept(("transported", integrand))
    if sampled is None:
        session.announce("Finding the likeliest values")
        if is_rough_and_small(session, integrand) and (only := only_mode(integrand, rng)):
            return integrand, [only]
        main = main_mode(integrand, rng, near)
        modes = all_modes(integrand, main, rng) if np.isfinite(main.height) else []
        modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + _NEGLIGIBLE_LOG_MASS]
        if not _suits_a_transport(integrand, modes):
            return integrand, modes
        branches = arms(integrand, modes[0]) if len(modes) == 1 else None
        modes, shares = branches or (modes, Shares.between(modes))
        transport = Transport.around(partial(log_densities_of, integrand), modes, _order(integrand), shares)
        session.keep(("transported", integrand), sampled := integrand.through(transport))
    return sampled, [sampled.mode]


def _suits_a_transport(integrand: Integrand, modes: list[Mode]) -> bool:
    is_large = integrand.dimension > FEW_DIMENSIONS
    has_matrix = any(variable.correlations for variable in integrand.plan.outer)
    are_clear = bool(modes) and all(mode.converged for mode in modes)
    # A mixture follows a few overlapping modes better than a branch for each does.
    are_distinct = is_large or all(are_divided(integrand, [*pair]) for pair in combinations(modes, 2))
    return are_clear and are_distinct and (integrand.plan.is_mixed or (is_large and has_matrix))


def needs_few_points(session: Session, integrand: Integrand) -> bool:
    """Under a transport, a few hundred reach a rough precision, such as a design's replicates ask for."""
    return integrand.transport is not None and session.sampling.precision >= _ROUGH_PRECISION


def is_rough_and_small(session: Session, integrand: Integrand) -> bool:
    """As for each of many models, or a design's replicate. Fitting a proposal then costs more than sampling does."""
    is_small = integrand.dimension <= FEW_DIMENSIONS and not integrand.plan.is_mixed
    return is_small and session.sampling.precision >= _ROUGH_PRECISION and not session.sampling.draws


def _order(integrand: Integrand) -> Array:
    """Scales come first, since they decide how well all else is known. The focal parameters come last."""
    chart = integrand.chart
    keys = [~chart.by_coordinate(is_scale), chart.by_coordinate(lambda variable: variable.role == "focal")]
    return np.append(np.lexsort(keys), np.arange(chart.dimension, integrand.dimension))


def _fit_proposal(
    session: Session, integrand: Integrand, modes: list[Mode], rng: np.random.Generator, *, thorough: bool
) -> Proposal | None:
    """A `thorough` fit has larger pilots and more components."""
    if not modes:
        return None
    session.announce("Tuning the sampler")
    dimension = integrand.dimension

    def pilot(mixture: Mixture, blocks: int) -> Proposal:
        return piloted(integrand, mixture, modes[0], mixture.one_replicate(rng, blocks), seed_from(integrand, rng))

    is_costly = integrand.work > COSTLY_WORK or needs_few_points(session, integrand)
    affordable = min(_PILOT_WORK // SHARES // integrand.work, _MOST_BLOCKS)
    blocks = int(np.clip(affordable, 1, _COSTLY_BLOCKS)) if is_costly else _PILOT_BLOCKS
    if thorough:
        blocks = max(blocks, min(_THOROUGH_BLOCKS, affordable))

    # First a normal at each mode. A costly integrand has many rows, so it is likely to be near to that normal.
    log_masses = np.array([mode.log_mass for mode in modes])
    masses = np.exp(log_masses - log_masses.max())
    is_transported = integrand.transport is not None
    peaks = [Component(mode.point, mode.root * (1 + 0.1 / dimension)) for mode in modes]
    if is_transported:
        peaks = [Component(modes[0].point, modes[0].root, "tailed")]
    latest = pilot(Mixture.defended(peaks, masses, near_normal=is_costly or is_transported), blocks)
    # A refit may lose a light mode, so each keeps a small part of its own.
    kept = peaks if len(peaks) > 1 else []

    is_rough = is_rough_and_small(session, integrand) and not thorough
    scouts = _scouts(latest, rng, _SCOUT_POINTS // 4 if is_rough else _SCOUT_POINTS)
    if scouts:
        kept = [*peaks, *scouts]
        blocks = blocks if is_rough else max(blocks, min(_THOROUGH_BLOCKS // 2, affordable))
        latest = pilot(Mixture.defended(kept, np.append(masses, np.full(len(scouts), 1 / len(scouts)))), blocks)
    elif is_transported:
        precision = session.sampling.precision * (_CANCELLED if integrand.plan.is_mixed else 1)
        latest = straightened(latest, precision, rng, session.announce)
        integrand = latest.integrand
        if dimension > FEW_DIMENSIONS:
            return latest if latest.efficiency else None

    best = latest
    most_components = 8 if thorough or scouts else 4
    for attempt in range(1, _MOST_REFITS):
        if best.efficiency > (_ENOUGH if is_rough else _GOOD) or latest.log_evidence == -np.inf:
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
    return best if best.efficiency else None


def _patched(pilot: Proposal) -> Mixture:
    """The mixture with one more core where the variance of the weights comes from: it is fitted to their squares."""
    mixture = pilot.mixture
    squared_weights = _flattened(2 * np.log(pilot.weights), 20 * len(pilot.points))
    patch = fit_mixture(pilot.points, squared_weights, mixture.overall, most=1).components[0]
    counts = mixture.counts[: len(mixture.cores)]
    return Mixture.defended([*mixture.cores, patch], np.append(counts / counts.sum(), _PATCH_WEIGHT))


def _scouts(pilot: Proposal, rng: np.random.Generator, count_each: int) -> list[Component]:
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
    if integrand.work * count_each * len(subsets) > _SCOUT_WORK:
        return []
    low, centre, high = np.quantile(integrand.prior_points, [0.1, 0.5, 0.9], axis=1)
    wide_sds = np.maximum((high - low) / 2, mode.sds)
    scouts = [
        Component(np.where(is_wide, centre, mode.point), np.diag(np.where(is_wide, wide_sds, mode.sds)), "logistic")
        for is_wide in subsets
    ]
    shares = _missed_shares(scouts, pilot, rng, count_each)
    return [scouts[i] for i in np.argsort(shares)[::-1][:_MOST_SCOUTS] if shares[i] > _LEAST_MISSED_SHARE]


def _missed_shares(scouts: list[Component], pilot: Proposal, rng: np.random.Generator, count_each: int) -> Array:
    """By scout, the share of the integral that lies where a pilot's point would carry dozens of times its due."""
    drawn = [scout.from_uniforms(rng.uniform(1e-15, 1, (len(scout.mean) + 1, count_each))) for scout in scouts]
    log_scouts = np.concatenate([scout.log_density(own) for scout, own in zip(scouts, drawn, strict=True)])
    points = np.hstack(drawn)
    log_posterior = pilot.integrand(points) - pilot.log_evidence
    missed = log_posterior - pilot.mixture.log_density(points) > np.log(_PILOT_BLOCKS * SHARES) / 2
    return np.where(missed, np.exp(log_posterior - log_scouts), 0).reshape(len(scouts), -1).mean(axis=1)


def _flattened(log_weights: Array, wanted: float) -> Array:
    """w^p, with p lowered from 1 until the wanted number of them count, or a quarter of all."""
    power = first_power_keeping(log_weights, 0.7 ** np.arange(40), min(wanted, len(log_weights) / 4))
    return np.exp(power * (log_weights - log_weights.max()))
