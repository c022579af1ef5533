"""The integral over normal random effects that are not conjugate: one quadrature for each level, all at once."""

from __future__ import annotations

import numpy as np

from sdspec.conjugacy.sweeps import Levelwise
from sdspec.maths.arrays import Array, log_sum
from sdspec.model.evaluation import Program, Values

_STEP, _REACH, _STRETCH = 0.5, 6.0, 0.3
_MOST_NEWTON_STEPS = 40


def _rule(step: float, reach: float) -> tuple[Array, Array]:
    """The trapezoid rule in units of a level's sd, stretched to reach a skewed tail. Nodes and log weights."""
    t = np.arange(-reach, reach + step / 2, step)
    return np.sinh(_STRETCH * t) / _STRETCH, np.log(step * np.cosh(_STRETCH * t))


class LevelIntegral:
    def __init__(self, levels: Levelwise) -> None:
        self.variable = levels.variable
        parts = [(factor, elements) for factor, elements in levels.factors if factor.rows]
        self.density = Program(factor.log_density for factor, _ in parts)
        self.prior = Program(next(factor for factor, _ in parts if factor.value is self.variable).arguments)
        self.sums = [_summing(elements, self.variable.size) for _, elements in parts]
        self.work = 45 * self.density.work

    def _heights(self, values: Values, x: Array) -> Array:
        results = zip(self.sums, self.density({**values, self.variable.name: x}), strict=True)
        total = sum(matrix @ np.broadcast_to(result, (matrix.shape[1], x.shape[1])) for matrix, result in results)
        return np.where(total < np.inf, total, -np.inf)

    def _modes(self, values: Values, batch: int) -> tuple[Array, Array]:
        """Newton's method, with a step that loses height taken back by half."""
        x, widest = (np.broadcast_to(part, (self.variable.size, batch)) for part in self.prior(values))
        sd, best, best_height = np.minimum(widest, 0.3), x, np.full(x.shape, -np.inf)
        for _ in range(_MOST_NEWTON_STEPS):
            here, ahead, behind = (self._heights(values, x + side * sd / 2) for side in (0, 1, -1))
            fitted = np.fmin(np.sqrt(sd**2 / 4 / (2 * here - ahead - behind)), widest)
            better = (here >= best_height) & (fitted > 0)
            step = np.where(better, np.nan_to_num((ahead - behind) / sd * fitted**2), (best - x) / 2)
            settled = (np.abs(step) < 0.2 * sd) & (~better | (np.abs(np.log(fitted / sd)) < 0.3))
            best, best_height, sd = np.where(better, x, best), np.fmax(here, best_height), np.where(better, fitted, sd)
            x = x + step
            if (settled | ~np.isfinite(best_height)).all():
                break
        return x, sd

    def __call__(self, values: Values, batch: int, step: float = _STEP, reach: float = _REACH) -> Array:
        centre, sd = self._modes(values, batch)
        masses = [
            self._heights(values, centre + sd * node) + weight for node, weight in zip(*_rule(step, reach), strict=True)
        ]
        return (log_sum(np.array(masses), axis=0) + np.log(sd)).sum(axis=0)

    def error(self, values: Values) -> float:
        """Its distance from a rule that is twice as fine and reaches twice as far."""
        return float(np.abs(self(values, 1, _STEP / 2, _REACH + 2.5) - self(values, 1))[0])

    def draw(self, values: Values, rng: np.random.Generator, batch: int) -> Array:
        """A node by its mass, from a rule shifted at random so that the draws are continuous."""
        centre, sd = self._modes(values, batch)
        places = centre + sd * _rule(_STEP, _REACH)[0][:, None, None]
        places = places[:-1] + rng.random(places.shape[1:]) * (gaps := np.diff(places, axis=0))
        masses = np.array([self._heights(values, x) for x in places]) + np.log(gaps) + rng.gumbel(size=places.shape)
        return np.take_along_axis(places, masses.argmax(axis=0)[None], axis=0)[0]


def _summing(elements: Array, size: int) -> Array:
    """The sparse matrix that adds up each level's rows."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(elements)), (elements, np.arange(len(elements)))), shape=(size, len(elements)))
