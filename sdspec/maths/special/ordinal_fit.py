"""The ordinal model that best fits blocks of ordered values, which are normal with sd 1 and the means +m and -m.

    log likelihood = sum over blocks j and means mu of  count * log P_j,   P_j = Phi(c_j - mu) - Phi(c_(j-1) - mu).

It is concave in the cutpoints c, and its Hessian is tridiagonal, so Newton's method takes time in proportion to them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.special.scipy_special import ndtri
from sdspec.maths.special.vectorised import LOG_ROOT_2PI, log_symmetric_mass

SIGNS = np.array([[1.0], [-1.0]])
"""Of the two means, as a column."""
_MOST_STEPS = 200
_SETTLED = 1e-3


@dataclass(frozen=True)
class OrdinalFit:
    """Cutpoint j lies above block j."""

    cutpoints: Array
    log_likelihood: float
    rates: Array
    """The slope of each block's log probability in its upper cutpoint."""
    sds: Array
    """Of the cutpoints."""


class OrdinalModel:
    def __init__(self, counts: Array, zeros: int | None = None) -> None:
        """`counts` (2, block) are each block's values with the mean +m and with -m.

        With `zeros`, all values are positive sizes, and that many of unknown sign come first, between -c_0 and c_0.
        """
        self.zeros = zeros or 0
        self.lowest = -np.inf if zeros is None else 0.0
        self.counts = np.c_[[self.zeros, 0], counts] if self.zeros else counts
        self.sizes = self.counts.sum(axis=0)
        shares = np.cumsum(self.sizes)[:-1] / self.sizes.sum()
        self.edges_at_zero = np.r_[self.lowest, ndtri(shares if zeros is None else (1 + shares) / 2), np.inf]
        """The best cutpoints for m = 0, between the two outer ends."""

    def log_masses(self, edges: Array, mean: float) -> Array:
        """log P, as (sign, block)."""
        z = edges - SIGNS * mean
        if self.zeros:
            z[:, 0] = -edges[1] - SIGNS[:, 0] * mean
        return np.asarray(log_symmetric_mass(z[:, :-1], z[:, 1:]))

    def _derivatives(self, edges: Array, mean: float, log_masses: Array) -> tuple[Array, Array, Array]:
        """The blocks' rates, the gradient in the cutpoints, and minus the Hessian as its diagonal and its subdiagonal.

        With u = phi(z_upper) / P and l = phi(z_lower) / P, one value's log P has the slopes u and -l in its two
        cutpoints, and minus its second derivatives are z_upper u + u^2, l (l - z_lower) and, mixed, -u l.
        """
        counts = self.counts
        z = np.clip(edges - SIGNS * mean, -1e3, 1e3)
        z_lower = z[:, :-1]
        z_upper = z[:, 1:]
        upper = np.exp(-0.5 * z_upper**2 - LOG_ROOT_2PI - log_masses)
        lower = np.exp(-0.5 * z_lower**2 - LOG_ROOT_2PI - log_masses)
        z_times_upper = z_upper * upper
        if self.zeros:
            # Both ends of the zeros' block move with its one cutpoint.
            z_times_upper[:, 0] = z_times_upper[:, 0].sum()
            upper[:, 0] = upper[:, 0].sum()
        rates = (counts * upper).sum(axis=0)
        gradient = rates[:-1] - (counts * lower).sum(axis=0)[1:]
        from_block_below = (counts * (z_times_upper + upper**2)).sum(axis=0)[:-1]
        from_block_above = (counts * lower * (lower - z_lower)).sum(axis=0)[1:]
        # A latent value's own sd is 1, which also bounds a cutpoint that lies between separated groups.
        diagonal = np.maximum(from_block_below + from_block_above, 0) + 1
        subdiagonal = -(counts * upper * lower).sum(axis=0)[1:]
        return rates, gradient, np.array([diagonal, subdiagonal])

    def fit(self, mean: float) -> OrdinalFit:
        """Newton's method. A step is halved until it keeps the cutpoints in order and does not lower the likelihood."""
        from scipy.linalg import solveh_banded

        edges = self.edges_at_zero
        log_masses = self.log_masses(edges, mean)
        for _ in range(_MOST_STEPS):
            log_likelihood = float((self.counts * log_masses).sum())
            rates, gradient, band = self._derivatives(edges, mean, log_masses)
            step = solveh_banded(band, gradient, lower=True) if len(gradient) > 1 else gradient / band[0]
            if step @ gradient < _SETTLED:
                break
            for size in 0.5 ** np.arange(60):
                trial = edges + size * np.pad(step, 1)
                if (np.diff(trial) > 0).all():
                    log_masses = self.log_masses(trial, mean)
                    if (self.counts * log_masses).sum() >= log_likelihood:
                        break
            edges = trial
        return OrdinalFit(edges[1:-1], log_likelihood, rates[:-1], _sds(band))


def _sds(band: Array) -> Array:
    """For a tridiagonal precision H: 1 / variance_j = (pivot_j from the top) + (pivot_j from the bottom) - H_jj."""
    from scipy.linalg import cholesky_banded

    reversed_band = np.array([band[0, ::-1], np.roll(band[1, ::-1], -1)])
    from_top = cholesky_banded(band, lower=True)[0] ** 2
    from_bottom = cholesky_banded(reversed_band, lower=True)[0] ** 2
    return (from_top + from_bottom[::-1] - band[0]) ** -0.5
