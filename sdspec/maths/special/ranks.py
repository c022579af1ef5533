"""The probability that normal values with sd 1, and the means +m and -m, fall in a given order.

The values come in blocks of ties. G_j(t) is the probability that the first j blocks are in order and below t. For a
single value with density f,

    G_j(t) = integral up to t of f(s) G_(j-1)(s) ds,    and the answer is the last G at infinity.

Given the order, each block lies within a few standard errors of a cutpoint of the best-fitting ordinal model, so G is
needed only in a window there. The line is cut into cells of about three values, each with a Gauss-Legendre rule.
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
from sdspec.maths.special.ordinal_fit import SIGNS, OrdinalFit, OrdinalModel
from sdspec.maths.special.scipy_special import ndtr
from sdspec.maths.special.vectorised import LOG_ROOT_2PI, log_symmetric_mass

_WINDOW_SDS, _WINDOW_VALUES, _FARTHEST = 7.0, 16.0, 8.5
"""A window reaches so many sds and so many more values past its cutpoint, but no farther than this past a mean."""
_NODES = 8
_VALUES_IN_A_CELL = 2.5
_WIDEST_CELL = 0.3
_MOST_TIED, _VALUES_IN_A_RUN = 14, 28
"""Up to so many ties are taken value by value, and about so many values share a window."""
_READINGS, _STENCIL = 48, 8
"""After a larger block, log G is computed at so many places, and interpolated by polynomials through so many."""
_NEGLIGIBLE = 45.0
"""In logs, below the likelihood at 0."""
_LARGEST_MEAN = 12.0
"""Past this, the likelihood no longer changes."""


@dataclass(frozen=True, eq=False)
class _CellRule:
    """Gauss-Legendre on (0, 1)."""

    nodes: Array
    weights: Array
    running: Array
    """Turns a row of values at the nodes into the integrals up to each node."""


@cache
def _cell_rule() -> _CellRule:
    nodes, weights = legendre.leggauss(_NODES)
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    running = legendre.legvander(nodes, _NODES) @ legendre.legint(to_coefficients, lbnd=-1)
    return _CellRule((nodes + 1) / 2, weights / 2, np.ascontiguousarray(running.T / 2))


class Order(OrdinalModel):
    """The log probability of the order, as a function of m."""

    def log_probability(self, mean: float) -> float:
        if len(self.sizes) > 1:
            return _Pass(self, mean, self.fit(mean)).log_probability()
        return 0.0 if self.zeros else float((self.counts * self.log_masses(self.edges_at_zero, mean)).sum())

    def __call__(self, means: Array) -> Array:
        """Interpolated where it is not negligible, and NaN beyond; a single mean is computed wherever it lies."""
        with np.errstate(all="ignore"):
            clipped = np.clip(means, -_LARGEST_MEAN, _LARGEST_MEAN)
            return self._curve(clipped) if means.ndim else np.array(self.log_probability(float(clipped)))

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        def roughly(mean: float) -> float:
            return self.fit(mean).log_likelihood if len(self.sizes) > 1 else self.log_probability(mean)

        # The log likelihood is concave, so past these ends it only falls further.
        floor = roughly(0.0) - _NEGLIGIBLE
        ends = []
        for sign in (-1, 1):
            end = 5 / self.sizes.sum() ** 0.5
            while end < _LARGEST_MEAN and roughly(sign * end) > floor:
                end *= 1.5
            ends.append(sign * min(end, _LARGEST_MEAN))
        return interpolated(self.log_probability, *ends)


def _lay_cells(fit: OrdinalFit, lowest: float, highest: float) -> tuple[Array, Array]:
    """The cells' edges, and the expected count of values below each: the integral of the fit's rate."""
    grid = np.unique(np.r_[fit.cutpoints, np.linspace(lowest, highest, 200)])
    rates = np.interp((grid[1:] + grid[:-1]) / 2, fit.cutpoints, fit.rates)
    cells_per_unit = np.maximum(rates / _VALUES_IN_A_CELL, 1 / _WIDEST_CELL)
    cells_below = np.r_[0, np.cumsum(np.diff(grid) * cells_per_unit)]
    edges = np.interp(np.linspace(0, cells_below[-1], int(cells_below[-1]) + 2), cells_below, grid)
    values_below = np.r_[0, np.cumsum(np.diff(grid) * rates)]
    return edges, np.interp(edges, grid, values_below)


class _Pass:
    """From the lowest block to the highest, at one mean.

    In the present window of `cells`, G = exp(log_level + the cell's log_scale) * values. `last_value` is G at the
    window's end, on the scale of the next cell.
    """

    def __init__(self, order: Order, mean: float, fit: OrdinalFit) -> None:
        self.order = order
        self.means = SIGNS * mean
        self.cutpoints = fit.cutpoints
        self.rates = np.maximum(fit.rates, 1)
        far = abs(mean) + _FARTHEST
        self.edges, self.log_scales = _lay_cells(fit, max(order.lowest, -far), max(far, fit.cutpoints[-1] + 1))
        """G grows by about e with each value, so the count of values below a cell is the log of its scale."""

        self.centres = np.interp(fit.cutpoints, self.edges, self.log_scales)
        """The cutpoints, as counts of values."""
        reach = _WINDOW_SDS * fit.sds * self.rates + _WINDOW_VALUES
        lowest_needed = np.minimum.accumulate((self.centres - reach)[::-1])[::-1]
        highest_needed = np.maximum.accumulate(self.centres + reach)
        self.first_cells = np.maximum(np.searchsorted(self.log_scales, lowest_needed) - 1, 0)
        self.end_cells = np.minimum(np.searchsorted(self.log_scales, highest_needed), len(self.edges) - 1)

        widths = np.diff(self.edges)[:, None]
        self.nodes = self.edges[:-1, None] + widths * _cell_rule().nodes
        self.densities = np.exp(-0.5 * (self.nodes - self.means[:, None]) ** 2 - LOG_ROOT_2PI) * widths
        """f times the cell's width, as (sign, cell, node)."""

    def log_probability(self) -> float:
        """The last log G at infinity. Runs of small blocks go value by value, and a large block of ties goes whole."""
        last_block = len(self.order.sizes) - 1
        self._fill(0, self._log_g_of_first_block)
        block = 1
        while block < last_block:
            sizes = self.order.sizes[block : min(block + _VALUES_IN_A_RUN, last_block)]
            in_run = (sizes <= _MOST_TIED) & (np.cumsum(sizes) <= _VALUES_IN_A_RUN)
            run_length = int(np.append(in_run, [False]).argmin())
            if run_length:
                self._widen(block + run_length - 1)
                self._add_value_by_value(block, block + run_length)
            else:
                self._fill(block, partial(self._log_g_through, block))
            block += max(run_length, 1)
        return float(self._log_g_through(block, np.array([np.inf]))[0])

    def _log_g_of_first_block(self, t: Array) -> Array:
        """The sum over the two means of count * log(Phi(t - mean) - Phi(lowest - mean))."""
        lowest = -t if self.order.zeros else np.full(len(t), self.order.lowest)
        return np.asarray(self.order.counts[:, 0] @ log_symmetric_mass(lowest - self.means, t - self.means))

    def _fill(self, block: int, log_g: Callable[[Array], Array]) -> None:
        """Move to the window above this block, and take G there from a function."""
        first = self.first_cells[block]
        end = self.end_cells[block]
        t = np.append(self.nodes[first:end], self.edges[end])
        logs = log_g(t) if end - first <= _READINGS or not block else _from_few_readings(log_g, t)
        logs -= np.append(np.repeat(self.log_scales[first:end], _NODES), self.log_scales[end])
        self.cells = slice(first, end)
        self.log_level = logs.max()
        self.values = np.exp(logs[:-1] - self.log_level).reshape(-1, _NODES)
        self.last_value = np.exp(logs[-1] - self.log_level)

    def _widen(self, block: int) -> None:
        """Extend the window to the end of this block's. G is constant past the old end."""
        old_end = self.cells.stop
        end = self.end_cells[block]
        beyond = self.last_value * np.exp(self.log_scales[old_end] - self.log_scales[old_end : end + 1])
        self.values = np.vstack([self.values, np.repeat(beyond[:-1, None], _NODES, axis=1)])
        self.last_value = beyond[-1]
        self.cells = slice(self.cells.start, end)

    def _add_value_by_value(self, first_block: int, end_block: int) -> None:
        """Take G through a run of small blocks. Of i values with the mean +m and j with -m, any may be the highest:

        G_ij(t) = integral up to t of  i f_+ G_(i-1)j + j f_- G_i(j-1).
        """
        from scipy.linalg.blas import dtbsv

        cells = self.cells
        rule = _cell_rule()
        counts = self.order.counts[:, first_block:end_block]
        # A value shrinks G by about its density over the rate, which would soon underflow. So that is taken out.
        nearest = np.clip(self.means, self.cutpoints[first_block - 1], self.cutpoints[end_block - 1])
        log_units = -0.5 * (nearest - self.means)[:, 0] ** 2 - np.log(self.rates[(first_block + end_block) // 2])
        f_plus, f_minus = self.densities[:, cells] * np.exp(-log_units)[:, None, None]
        rescaling = np.exp(-np.diff(self.log_scales[cells.start : cells.stop + 1]))
        band = np.asfortranarray([rescaling, -np.roll(rescaling, -1)])
        below = np.zeros((len(rescaling) + 1, 1))

        def running_integral(terms: Array) -> Array:
            # below[c + 1] = (below[c] + the integral over cell c) * rescaling[c], which is a bidiagonal system.
            below[1:, 0] = dtbsv(1, band, terms.dot(rule.weights) * rescaling, lower=1, diag=1)
            return np.asarray(terms.dot(rule.running) + below[:-1])

        values = self.values
        for plus, minus in counts.T.tolist():
            by_j = [values]
            for j in range(1, minus + 1):
                by_j.append(running_integral(f_minus * (j * by_j[-1] if j > 1 else by_j[-1])))
            for i in range(1, plus + 1):
                by_j[0] = running_integral(f_plus * (i * by_j[0] if i > 1 else by_j[0]))
                for j in range(1, minus + 1):
                    by_j[j] = running_integral(i * f_plus * by_j[j] + j * f_minus * by_j[j - 1])
            values = by_j[-1]

        first_cell = self.first_cells[end_block - 1]
        values = values[first_cell - cells.start :]
        largest = values.max()
        self.cells = slice(first_cell, cells.stop)
        self.log_level += counts.sum(axis=1) @ log_units + np.log(largest)
        self.values = values / largest
        self.last_value = below[-1, 0] / largest

    def _log_g_through(self, block: int, t: Array) -> Array:
        """log G(t) after one whole block, as an integral over the block's lowest value s. With P = P(s < x < t):

        G(t) = integral of  G_before(s) * (product over the means of P^count) * (sum of count f(s) / P)  ds.
        """
        cells = self.cells
        # Past its window G is constant, so one more term at the end holds the rest of the integral.
        s = np.append(self.nodes[cells], self.edges[cells.stop])
        log_g_before = np.log(np.maximum(np.append(self.values, self.last_value), 0)) + self.log_level
        log_g_before += np.repeat(self.log_scales[cells.start : cells.stop + 1], _NODES)[: len(s)]

        near = self._nodes_below(block, s, t)
        log_terms = log_g_before[near]
        hazards = (s == s[-1])[near].astype(float)
        weighted_densities = self.densities[:, cells] * _cell_rule().weights
        for count, (mean,), density in zip(self.order.counts[:, block], self.means, weighted_densities, strict=True):
            if count:
                # Each difference is taken in the tail that t lies in.
                side = (t > mean)[:, None].astype(int)
                tails_at_s = ndtr(SIGNS * (s - mean))[side, near]
                tail_at_t = ndtr(-np.abs(t - mean))[:, None]
                between = np.maximum(np.abs(tail_at_t - tails_at_s), 1e-300)
                log_terms += count * np.log(between)
                hazards += count * np.append(density, 0)[near] / between
        log_terms = np.where(s[near] < t[:, None], log_terms + np.log(hazards), -np.inf)
        return np.asarray(log_sum(log_terms, axis=1))

    def _nodes_below(self, block: int, s: Array, t: Array) -> Array:
        """For each t, the positions of the nodes s that can matter: only so many values can lie between the two."""
        block_width = np.append(self.centres, np.inf)[block] - self.centres[block - 1]
        most_between = block_width + 2 * _WINDOW_SDS * self.order.sizes[block] ** 0.5 + _WINDOW_VALUES
        lowest = np.interp(np.interp(t, self.edges, self.log_scales) - most_between, self.log_scales, self.edges)
        ends = np.searchsorted(s, t)
        width = max(int((ends - np.searchsorted(s, lowest)).max()), 1)
        return np.maximum(ends - width, 0)[:, None] + np.arange(width)


def _from_few_readings(function: Callable[[Array], Array], t: Array) -> Array:
    """A smooth function at rising places, by Lagrange's formula through the nearest of a few readings (x_i, y_i):

    y(t) = sum of w_i y_i / sum of w_i,    w_i = 1 / ((t - x_i) * product over k != i of (x_i - x_k)).
    """
    x = t[np.linspace(0, len(t) - 1, _READINGS).astype(int)]
    y = function(x)
    first_finite = int(np.isfinite(y).argmax())
    stencils = sliding_window_view(x, _STENCIL)
    starts = np.clip(np.searchsorted(x, t) - _STENCIL // 2, first_finite, _READINGS - _STENCIL)
    weights = (1 / (stencils[:, :, None] - stencils[:, None] + np.eye(_STENCIL)).prod(axis=2))[starts]
    weights /= t[:, None] - stencils[starts] + 1e-100
    values = np.einsum("ts,ts->t", weights, sliding_window_view(y, _STENCIL)[starts]) / weights.sum(axis=1)
    return np.where(t < x[first_finite], -np.inf, values)
