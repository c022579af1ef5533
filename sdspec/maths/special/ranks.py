"""The probability that normal values with sd 1, and the means +m and -m, fall in a given order.

The values come in blocks of ties. G_j(t) is the probability that the first j blocks are in order and below t. For a
single value with density f, G_j is the running integral of f G_(j-1). The answer is the last G at infinity.

Given the order, each block lies within a few standard errors of a cut of the best-fitting ordinal model, so G is needed
only in a window there. The line is cut into cells of about three values each, with a Gauss-Legendre rule in each cell.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.special.curves import interpolated
from sdspec.maths.special.scipy_special import ndtr, ndtri
from sdspec.maths.special.vectorised import LOG_ROOT_2PI, log_symmetric_mass

_SDS, _GAPS, _FARTHEST = 7.0, 16.0, 8.5
"""A window reaches so many sds and so many more values past its cut, but no farther than this past a mean."""
_NODES, _VALUES_IN_A_CELL, _WIDEST_CELL = 8, 2.5, 0.3
_MOST_TIED, _RUN = 14, 28
"""Up to so many ties are taken value by value, and about so many values share a window."""
_READINGS, _STENCIL = 48, 8
"""After a larger block, log G is computed at so many places, and interpolated by polynomials through so many."""
_NEGLIGIBLE, _LARGEST_MEAN = 45.0, 12.0
"""In logs, below the likelihood at 0; and the mean past which the likelihood no longer changes."""
_SIGNS = np.array([[1.0], [-1.0]])


@cache
def _gauss() -> tuple[Array, Array, Array]:
    """Nodes and weights on (0, 1), and the matrix that turns a row of values into their running integrals."""
    nodes, weights = legendre.leggauss(_NODES)
    running = legendre.legvander(nodes, _NODES) @ legendre.legint(
        np.linalg.inv(legendre.legvander(nodes, _NODES - 1)), lbnd=-1
    )
    return (nodes + 1) / 2, weights / 2, np.ascontiguousarray(running.T / 2)


@dataclass(frozen=True)
class _Cuts:
    """The ordinal model's fit. Cut j lies above block j."""

    places: Array
    height: float
    rates: Array
    """The slope of each block's log probability in its upper cut."""
    sds: Array


class Order:
    def __init__(self, counts: Array, zeros: int | None = None) -> None:
        """`counts` (2, block) are each block's values with the mean +m and with -m.

        With `zeros`, all values are positive sizes, and that many of unknown sign come first.
        """
        self.zeros, self.lowest = zeros or 0, -np.inf if zeros is None else 0.0
        self.counts = np.c_[[self.zeros, 0], counts] if self.zeros else counts
        self.sizes = self.counts.sum(axis=0)
        shares = np.cumsum(self.sizes)[:-1] / self.sizes.sum()
        self._start = np.r_[self.lowest, ndtri(shares if zeros is None else (1 + shares) / 2), np.inf]

    def _log_masses(self, places: Array, mean: float) -> Array:
        ends = places - _SIGNS * mean
        if self.zeros:
            ends[:, 0] = -places[1] - _SIGNS[:, 0] * mean
        return np.asarray(log_symmetric_mass(ends[:, :-1], ends[:, 1:]))

    def _fit(self, mean: float) -> _Cuts:
        """Newton's method on a concave sum of count * log(Phi(upper - mean) - Phi(lower - mean))."""
        from scipy.linalg import cholesky_banded, solveh_banded

        places, counts = self._start, self.counts
        masses = self._log_masses(places, mean)
        for _ in range(200):
            z, height = np.clip(places - _SIGNS * mean, -1e3, 1e3), float((counts * masses).sum())
            upper, lower = (np.exp(-0.5 * own**2 - LOG_ROOT_2PI - masses) for own in (z[:, 1:], z[:, :-1]))
            pull = z[:, 1:] * upper
            if self.zeros:
                pull[:, 0], upper[:, 0] = pull[:, 0].sum(), upper[:, 0].sum()
            rates = (counts * upper).sum(axis=0)
            slopes = rates[:-1] - (counts * lower).sum(axis=0)[1:]
            # A latent value's own sd is 1, which also bounds a cut that lies between separated groups.
            bends = (counts * (pull + upper**2)).sum(axis=0)[:-1] + (counts * lower * (lower - z[:, :-1])).sum(axis=0)[
                1:
            ]
            band = np.array([np.maximum(bends, 0) + 1, -(counts * upper * lower).sum(axis=0)[1:]])
            step = solveh_banded(band, slopes, lower=True) if len(slopes) > 1 else slopes / band[0]
            if step @ slopes < 1e-3:
                break
            for size in 0.5 ** np.arange(60):
                trial = places + size * np.pad(step, 1)
                if (np.diff(trial) > 0).all() and (counts * (masses := self._log_masses(trial, mean))).sum() >= height:
                    break
            places = trial
        backward = np.array([band[0, ::-1], np.roll(band[1, ::-1], -1)])
        ahead, behind = (cholesky_banded(own, lower=True)[0] ** 2 for own in (band, backward))
        return _Cuts(places[1:-1], height, rates[:-1], (ahead + behind[::-1] - band[0]) ** -0.5)

    def log_probability(self, mean: float) -> float:
        if len(self.sizes) == 1:
            return 0.0 if self.zeros else float((self.counts * self._log_masses(self._start, mean)).sum())
        return _Pass(self, mean, self._fit(mean)).log_probability()

    def __call__(self, means: Array) -> Array:
        """Interpolated where it is not negligible, and NaN beyond; a single mean is computed wherever it lies."""
        with np.errstate(all="ignore"):
            clipped = np.clip(means, -_LARGEST_MEAN, _LARGEST_MEAN)
            return np.array(self.log_probability(float(clipped))) if not means.ndim else self._curve(clipped)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        def fit(mean: float) -> float:
            return self._fit(mean).height if len(self.sizes) > 1 else self.log_probability(mean)

        # The log likelihood is concave, so past these ends it only falls further.
        floor, ends = fit(0.0) - _NEGLIGIBLE, []
        for sign in (-1, 1):
            end = 5 / self.sizes.sum() ** 0.5
            while end < _LARGEST_MEAN and fit(sign * end) > floor:
                end *= 1.5
            ends.append(sign * min(end, _LARGEST_MEAN))
        return interpolated(self.log_probability, *ends)


class _Pass:
    """From the lowest block to the highest, at one mean. In the window, G = exp(level + the cell's scale) * values."""

    def __init__(self, order: Order, mean: float, cuts: _Cuts) -> None:
        self.order, self.means, far = order, _SIGNS * mean, abs(mean) + _FARTHEST
        rates, lowest = np.maximum(cuts.rates, 1), max(order.lowest, -far)
        places = np.unique(np.r_[cuts.places, np.linspace(lowest, max(far, cuts.places[-1] + 1), 200)])
        slopes = np.interp((places[1:] + places[:-1]) / 2, cuts.places, cuts.rates)
        cells = np.r_[0, np.cumsum(np.diff(places) * np.maximum(slopes / _VALUES_IN_A_CELL, 1 / _WIDEST_CELL))]
        edges = np.interp(np.linspace(0, cells[-1], int(cells[-1]) + 2), cells, places)
        self.scales = np.interp(edges, places, np.r_[0, np.cumsum(np.diff(places) * slopes)])
        """They count the values up to each edge, and G grows by about e with each."""
        centres, reach = np.interp(cuts.places, edges, self.scales), _SDS * cuts.sds * rates + _GAPS
        self.firsts = np.maximum(
            np.searchsorted(self.scales, np.minimum.accumulate((centres - reach)[::-1])[::-1]) - 1, 0
        )
        self.ends = np.minimum(np.searchsorted(self.scales, np.maximum.accumulate(centres + reach)), len(edges) - 1)
        """The cells of each cut's window."""
        self.edges, self.nodes = edges, edges[:-1, None] + np.diff(edges)[:, None] * _gauss()[0]
        self.densities = np.exp(-0.5 * (self.nodes - self.means[:, None]) ** 2 - LOG_ROOT_2PI) * np.diff(edges)[:, None]
        """Times each cell's width."""
        self.places, self.rates, self.centres = cuts.places, rates, centres

    def log_probability(self) -> float:
        sizes, block = self.order.sizes, 1
        self._fill(0, self._first)
        while block < len(sizes) - 1:
            ahead = sizes[block : min(block + _RUN, len(sizes) - 1)]
            end = block + int(np.append((ahead <= _MOST_TIED) & (np.cumsum(ahead) <= _RUN), False).argmin())
            if end > block:
                self._widen(end - 1)
                self._by_values(block, end)
            else:
                self._fill(block, partial(self._through, block))
            block = max(end, block + 1)
        return float(self._through(block, np.array([np.inf]))[0])

    def _first(self, t: Array) -> Array:
        low = -t if self.order.zeros else np.full(len(t), self.order.lowest)
        return np.asarray(self.order.counts[:, 0] @ log_symmetric_mass(low - self.means, t - self.means))

    def _fill(self, cut: int, log_g: Callable[[Array], Array]) -> None:
        """The cut's window, from a function."""
        first, end = self.firsts[cut], self.ends[cut]
        t = np.append(self.nodes[first:end], self.edges[end])
        logs = log_g(t) if end - first <= _READINGS or not cut else _between(log_g, t)
        logs -= np.append(np.repeat(self.scales[first:end], _NODES), self.scales[end])
        self.level, self.cells = logs.max(), slice(first, end)
        self.values, self.top = np.exp(logs[:-1] - self.level).reshape(-1, _NODES), np.exp(logs[-1] - self.level)
        """`top` is G at the window's end, on the scale of the next cell."""

    def _widen(self, cut: int) -> None:
        """To the end of this cut's window. G is constant past the old end."""
        old, end = self.cells.stop, self.ends[cut]
        beyond = self.top * np.exp(self.scales[old] - self.scales[old : end + 1])
        self.values, self.top = np.vstack([self.values, np.repeat(beyond[:-1, None], _NODES, axis=1)]), beyond[-1]
        self.cells = slice(self.cells.start, end)

    def _by_values(self, first: int, end: int) -> None:
        """A block of ties is the sum over all its orders: of i and j values taken, any may have been the last."""
        from scipy.linalg.blas import dtbsv

        cells, (_, weights, running), counts = self.cells, _gauss(), self.order.counts[:, first:end]
        # A value shrinks G by about its density over the rate, which would soon underflow.
        nearest = np.clip(self.means, self.places[first - 1], self.places[end - 1])
        units = -0.5 * (nearest - self.means)[:, 0] ** 2 - np.log(self.rates[(first + end) // 2])
        densities = list(self.densities[:, cells] * np.exp(-units)[:, None, None])
        falls = np.exp(-np.diff(self.scales[cells.start : cells.stop + 1]))
        band, carried = np.asfortranarray([falls, -np.roll(falls, -1)]), np.zeros((len(falls) + 1, 1))

        def integral(terms: Array) -> Array:
            # What the cells below hold: carried[c + 1] = (carried[c] + the integral over c) * falls[c].
            carried[1:, 0] = dtbsv(1, band, terms.dot(weights) * falls, lower=1, diag=1)
            return np.asarray(terms.dot(running) + carried[:-1])

        values = self.values
        for plus, minus in counts.T.tolist():
            row = [values]
            for j in range(1, minus + 1):
                row.append(integral(densities[1] * (j * row[-1] if j > 1 else row[-1])))
            for i in range(1, plus + 1):
                row[0] = integral(densities[0] * (i * row[0] if i > 1 else row[0]))
                for j in range(1, minus + 1):
                    row[j] = integral(i * densities[0] * row[j] + j * densities[1] * row[j - 1])
            values = row[-1]
        values, self.cells = values[self.firsts[end - 1] - cells.start :], slice(self.firsts[end - 1], cells.stop)
        self.level += counts.sum(axis=1) @ units + np.log(largest := values.max())
        self.values, self.top = values / largest, carried[-1, 0] / largest

    def _through(self, block: int, t: Array) -> Array:
        """log G(t), as the integral over the block's lowest value s of G(s) times the rest lying between s and t."""
        cells, counts, size = self.cells, self.order.counts[:, block], self.order.sizes[block]
        # Past its window G is constant, so one more term at the end holds the rest of the integral.
        s = np.append(self.nodes[cells], self.edges[cells.stop])
        known = np.log(np.maximum(np.append(self.values, self.top), 0)) + self.level
        known += np.repeat(self.scales[cells.start : cells.stop + 1], _NODES)[: len(s)]
        # Only so many values can lie between s and t.
        span = np.append(self.centres, np.inf)[block] - self.centres[block - 1] + 2 * _SDS * size**0.5 + _GAPS
        starts = np.searchsorted(s, np.interp(np.interp(t, self.edges, self.scales) - span, self.scales, self.edges))
        band = max(int((np.searchsorted(s, t) - starts).max()), 1)
        near = np.maximum(np.searchsorted(s, t) - band, 0)[:, None] + np.arange(band)
        logs, hazards = known[near], (s == s[-1])[near] * 1.0
        for count, (mean,), density in zip(counts, self.means, self.densities[:, cells] * _gauss()[1], strict=True):
            if count:
                # Each difference is taken in the tail that t lies in.
                right, tails = (t > mean)[:, None] * 1, ndtr(_SIGNS * (s - mean))
                masses = np.maximum(np.abs(ndtr(-np.abs(t - mean))[:, None] - tails[right, near]), 1e-300)
                logs += count * np.log(masses)
                hazards += count * np.append(density, 0)[near] / masses
        return np.asarray(log_sum(np.where(s[near] < t[:, None], logs + np.log(hazards), -np.inf), axis=1))


def _between(function: Callable[[Array], Array], t: Array) -> Array:
    """A smooth function at rising places, from a few of them, by Lagrange's formula on the nearest."""
    places = t[np.linspace(0, len(t) - 1, _READINGS).astype(int)]
    values = function(places)
    first, stencils = int(np.isfinite(values).argmax()), sliding_window_view(places, _STENCIL)
    starts = np.clip(np.searchsorted(places, t) - _STENCIL // 2, first, _READINGS - _STENCIL)
    weights = (1 / (stencils[:, :, None] - stencils[:, None] + np.eye(_STENCIL)).prod(axis=2))[starts]
    weights /= t[:, None] - stencils[starts] + 1e-100
    found = np.einsum("ts,ts->t", weights, sliding_window_view(values, _STENCIL)[starts]) / weights.sum(axis=1)
    return np.where(t < places[first], -np.inf, found)
