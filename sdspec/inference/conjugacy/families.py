"""The families of conditional posteriors, in terms of the statistics that their conjugate pairs add up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special import scipy_special, vectorised


class Family(Protocol):
    """Statistics come as an array (statistic, element, batch); results are (element, batch).

    The log density is `log_kernel - log_normaliser`, and `log_mass` is the log probability of an interval.
    """

    @property
    def name(self) -> str: ...

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def tilted(self) -> bool:
        """Whether it is a tilted power family, whose areas have no closed form."""

    def log_kernel(self, x: Array, statistics: Array) -> Array: ...
    def log_normaliser(self, statistics: Array) -> Array: ...
    def typical(self, statistics: Array) -> Array: ...
    def log_mass(self, lower: Array, upper: Array, statistics: Array) -> Array: ...
    def draw(self, rng: np.random.Generator, statistics: Array) -> Array: ...


class NormalFamily:
    """exp(-precision x^2 / 2 + shift x)."""

    name = "normal"
    support = (-np.inf, np.inf)
    tilted = False

    def log_kernel(self, x: Array, statistics: Array) -> Array:
        precision, shift = statistics
        return -0.5 * precision * (x - shift / precision) ** 2

    def log_normaliser(self, statistics: Array) -> Array:
        return vectorised.LOG_ROOT_2PI - 0.5 * np.log(statistics[0])

    def typical(self, statistics: Array) -> Array:
        return statistics[1] / statistics[0]

    def log_mass(self, lower: Array, upper: Array, statistics: Array) -> Array:
        mean = self.typical(statistics)
        root = np.sqrt(statistics[0])
        return vectorised.log_symmetric_mass((lower - mean) * root, (upper - mean) * root)

    def draw(self, rng: np.random.Generator, statistics: Array) -> Array:
        return rng.normal(self.typical(statistics), statistics[0] ** -0.5)


class BetaFamily:
    """x^a (1 - x)^b."""

    name = "beta"
    support = (0.0, 1.0)
    tilted = False

    def log_kernel(self, x: Array, statistics: Array) -> Array:
        return statistics[0] * np.log(x) + statistics[1] * np.log1p(-x)

    def log_normaliser(self, statistics: Array) -> Array:
        return np.where((statistics > -1).all(axis=0), scipy_special.betaln(*(statistics + 1)), np.nan)

    def typical(self, statistics: Array) -> Array:
        return (statistics[0] + 1) / (statistics.sum(axis=0) + 2)

    def log_mass(self, lower: Array, upper: Array, statistics: Array) -> Array:
        a, b = statistics + 1
        below = [vectorised.log_beta_cdf(a, b, end, 1 - end) for end in (lower, upper)]
        return vectorised.log_between(*below, *(vectorised.log_beta_cdf(b, a, 1 - end, end) for end in (lower, upper)))

    def draw(self, rng: np.random.Generator, statistics: Array) -> Array:
        return rng.beta(*(statistics + 1))


@dataclass(frozen=True)
class PowerFamily:
    """x^a exp(-b x^power + c x^(power / 2)): gamma for power 1, inverse gamma for -1, and for an sd, -2.

    c arises where an sd also scales the mean, as in `Normal(delta * sigma, sigma)`. In t = sqrt(2b) x^(power / 2), the
    density is t^(2 shape - 1) exp(-(t - tilt)^2 / 2), with shape = (a + 1) / power and tilt = c / sqrt(2b).
    """

    power: float
    tilted: bool
    support = (0.0, np.inf)

    @property
    def name(self) -> str:
        names = {1.0: "gamma", -1.0: "inverse gamma"}
        return "modified half-normal" if self.tilted else names.get(self.power, "generalised gamma")

    def _shape(self, statistics: Array) -> Array:
        shape = (statistics[0] + 1) / self.power
        return np.where(shape > 0, shape, np.nan)

    def log_kernel(self, x: Array, statistics: Array) -> Array:
        a, b, c = statistics
        root = np.sqrt(2 * b)
        t = root * x ** (self.power / 2)
        tilt = c / root
        # Written so that no two large terms cancel, whichever sign the tilt has.
        return a * np.log(x) + np.where(tilt > 0, -0.5 * (t - tilt) ** 2, t * (tilt - 0.5 * t))

    def log_normaliser(self, statistics: Array) -> Array:
        shape = self._shape(statistics)
        twice_b = 2 * statistics[1]
        tilt = statistics[2] / np.sqrt(twice_b)
        # Past this the kernel's peak is narrower than the spacing of doubles.
        moment = vectorised.log_scaled_moment(2 * shape, np.where(tilt < 1e12, tilt, np.nan))
        return moment - shape * np.log(twice_b) - np.log(abs(self.power) / 2)

    def typical(self, statistics: Array) -> Array:
        """The x at which t = (tilt + sqrt(tilt^2 + 8 shape)) / 2, the mode of log t."""
        shape = self._shape(statistics)
        twice_b = 2 * statistics[1]
        tilt = statistics[2] / np.sqrt(twice_b)
        root = np.sqrt(tilt * tilt + 8 * shape) + np.abs(tilt)
        return (np.where(tilt > 0, root / 2, 4 * shape / root) ** 2 / twice_b) ** (1 / self.power)

    def log_mass(self, lower: Array, upper: Array, statistics: Array) -> Array:
        ends = [statistics[1] * end**self.power for end in ((lower, upper) if self.power > 0 else (upper, lower))]
        tails = (vectorised.log_gamma_cdf, vectorised.log_gamma_sf)
        return vectorised.log_between(*(tail(self._shape(statistics), end) for tail in tails for end in ends))

    def draw(self, rng: np.random.Generator, statistics: Array) -> Array:
        root = np.sqrt(2 * statistics[1])
        return (vectorised.draw_power_normal(rng, 2 * self._shape(statistics), statistics[2] / root) / root) ** (
            2 / self.power
        )


class DirichletFamily:
    """The product of x^a on the simplex."""

    name = "Dirichlet"
    support = (0.0, 1.0)
    tilted = False

    def log_kernel(self, x: Array, statistics: Array) -> Array:
        return statistics[0] * np.log(x)

    def log_normaliser(self, statistics: Array) -> Array:
        a = np.where(statistics[0] > -1, statistics[0] + 1, np.nan)
        return scipy_special.gammaln(a) - scipy_special.gammaln(a.sum(axis=0)) / len(a)

    def typical(self, statistics: Array) -> Array:
        return (statistics[0] + 1) / (statistics[0] + 1).sum(axis=0)

    def log_mass(self, lower: Array, upper: Array, statistics: Array) -> Array:
        raise AssertionError("a region of a simplex is never collapsed")

    def draw(self, rng: np.random.Generator, statistics: Array) -> Array:
        weights = rng.standard_gamma(statistics[0] + 1)
        return weights / weights.sum(axis=0)
