"""Fitting a proposal to an integrand: find its modes, then refit to weighted draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.estimators.integration import improper
from sdspec.maths.arrays import Array, log_mean, log_sum
from sdspec.maths.mixtures import SHARES, Component, Mixture, fit_mixture
from sdspec.maths.modes import Mode, find_mode
from sdspec.model.identification import may_have_several_modes
from sdspec.parallel import on_threads
from sdspec.planning.integrand import Integrand

COSTLY_WORK = 100_000
"""Above this many operations for each point, pilots and first rounds are kept small."""


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture
    mode: Mode
    points: Array
    weights: Array
    efficiency: float
    log_evidence: float
    """The pilot's rough estimate."""

    def resample(self, rng: np.random.Generator, count: int) -> Array:
        return self.points[:, rng.choice(len(self.weights), count, p=self.weights)]


def heights(integrand: Integrand, points: Array) -> Array:
    """The integrand, on every core where that pays. The parts do not depend on the number of cores."""
    parts = min(points.shape[1], integrand.work * points.shape[1] // 20_000_000, 256)
    return (
        np.concatenate(on_threads(integrand, np.array_split(points, parts, axis=1))) if parts > 1 else integrand(points)
    )


def main_mode(integrand: Integrand, rng: np.random.Generator) -> Mode:
    size = integrand.dimension
    starts = np.column_stack([np.zeros(size), integrand.centre()])
    if not np.isfinite(integrand(starts)).any():
        starts = rng.standard_normal((size, 2000)) * np.geomspace(0.3, 1000, 2000)
    mode = find_mode(lambda points: heights(integrand, points), starts, 1e-4)
    if size and np.isfinite(mode.height) and any(not factor.law.proper for factor in integrand.plan.model.factors):
        # A proper density must fall faster than 1 / distance in every direction.
        directions = np.column_stack([mode.root, -mode.root, mode.point])
        far = integrand(mode.point[:, None] + np.hstack([directions * 30, directions[:, :-1] * 300]))
        reach = np.repeat([30, 300], [2 * size + 1, 2 * size])
        moved = np.abs(np.linalg.solve(mode.root, mode.point)).max() > 0.1 if mode.converged else True
        rising = far + np.log(reach) > mode.height + 2
        rising[2 * size] &= bool(moved) and far[2 * size] > mode.height - 1e-3
        if rising.any():
            raise improper(integrand)
    return mode


def all_modes(integrand: Integrand, mode: Mode, rng: np.random.Generator) -> list[Mode]:
    """A heavy-tailed prior at odds with the data, or a mean that is not linear, makes modes that one search misses."""
    size, modes = integrand.dimension, [mode]
    suspect = may_have_several_modes(integrand.plan.model)
    if not size or size > 30 or (integrand.work > COSTLY_WORK and not suspect):
        return modes
    reach, spread = 4 * 1.4 ** np.arange(36), np.sqrt(np.square(mode.root).sum(axis=1))
    axes = np.column_stack([np.diag(spread), mode.root @ mode.root.T / spread])
    rays = mode.point[:, None, None] + np.hstack([axes, -axes])[:, :, None] * reach
    along = integrand(rays.reshape(size, -1)).reshape(-1, len(reach))
    rises = (along[:, 1:] > along[:, :-1] + 0.01) & ((along[:, 1:] > mode.height - 60) | suspect)
    starts = [*rays[:, :, 1:][:, rises].T[np.argsort(-along[:, 1:][rises])[:3]]]
    starts += [integrand.centre()] if integrand.centre().any() or _has_heavy_prior(integrand) else []
    if suspect:
        signs = rng.choice([-1, 1], (4, size))
        starts += [
            -mode.point,
            *(signs * mode.point),
            *(rng.standard_normal((6, size)) * np.maximum(2, np.abs(mode.point))),
        ]
    for start in starts:
        found = find_mode(integrand, start[:, None], 1e-4, scan=False)
        apart = all(np.linalg.norm(np.linalg.solve(known.root, found.point - known.point)) > 2 for known in modes)
        if found.converged and apart and found.log_mass > max(known.log_mass for known in modes) - 12:
            modes.append(found)
    return sorted(modes, key=lambda found: -found.log_mass)[:8]


def _has_heavy_prior(integrand: Integrand) -> bool:
    return any(
        f.law.name in ("Cauchy", "StudentT") and f.value in integrand.plan.outer for f in integrand.plan.model.factors
    )


def fit_proposal(integrand: Integrand, rng: np.random.Generator) -> Proposal | None:
    """None where no point has any density."""
    mode = main_mode(integrand, rng)
    if not np.isfinite(mode.height):
        return None
    modes, size = all_modes(integrand, mode, rng), integrand.dimension
    # A costly integrand has many rows, so a plain normal is worth trying first.
    costly = integrand.work > COSTLY_WORK
    masses = np.array([found.log_mass for found in modes])
    mixture = Mixture.defended(
        [Component(m.point, m.root * (1 + 0.1 / size)) for m in modes], np.exp(masses - masses.max()), costly
    )
    blocks = 4 if costly else 16
    best: Proposal | None = None
    for attempt in range(10):
        points = mixture.points(mixture.shifts(rng, 1), 0, blocks)[:, 0]
        logs = heights(integrand, points) - mixture.log_density(points)
        if not np.isfinite(logs).any():
            break
        weights = np.exp(logs - log_sum(logs))
        found = Proposal(
            mixture, mode, points, weights, 1 / np.square(weights).sum() / len(weights), float(log_mean(logs))
        )
        gained = best is None or found.efficiency > 1.1 * best.efficiency
        best = found if best is None or found.efficiency > best.efficiency or best.efficiency < 0.05 else best
        if best.efficiency > 0.8 or (not gained and best.efficiency > 0.2 and attempt > 1) or len(modes) > 1:
            break
        mixture = fit_mixture(points, _tempered(logs, 5 * size + 20), mixture.overall, 4)
        blocks = max(
            blocks,
            min((40 * size + 4 * size**2) * (1 + attempt // 2) // SHARES, 10**9 // SHARES // integrand.work, 512),
        )
    return best


def _tempered(logs: Array, wanted: float) -> Array:
    """Weights flattened until enough of them count."""
    for power in 0.7 ** np.arange(40):
        weights = np.exp(power * (logs - logs.max()))
        if weights.sum() ** 2 >= min(wanted, len(logs) / 4) * np.square(weights).sum():
            break
    return weights
