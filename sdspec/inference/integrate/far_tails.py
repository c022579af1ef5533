"""Mass that lies so far along the log of a scale that doubles cannot follow it."""

from __future__ import annotations

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, log_densities_of
from sdspec.inference.integrate.peaks import COSTLY_WORK, DEEP, MOST_DIMENSIONS, RAY, rays_from
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.integrate.quadrature import lost_share

_FAR_RAY = 1000
_NEAR_PROBE, _FAR_PROBE, _NOTHING_LEFT = 6.0, 17.0, 12.0
"""A distance in sds, one in logs, and a fall in logs."""


def unreachable_share(integrand: Integrand, mode: Mode) -> float:
    """The share of the mass that lies where the integrand cannot be computed, judged along the log of each scale."""
    if integrand.transport:
        return unreachable_share(integrand.through(None), integrand.transport.modes[0])
    offsets = np.concatenate([-RAY[::-1], np.arange(-3, 4), RAY])
    offsets = offsets[:: 6 if integrand.work > COSTLY_WORK else 1]
    axes = _axes_with_long_tails(integrand, mode)[:MOST_DIMENSIONS]
    if not len(axes):
        return 0.0
    all_nodes = mode.point[axes, None] + offsets * mode.sds[axes, None]
    points = np.hstack([_on_line(mode, axis, nodes) for axis, nodes in zip(axes, all_nodes, strict=True)])
    all_heights = log_densities_of(integrand, points, raw=True).reshape(all_nodes.shape)
    share = 0.0
    for axis, nodes, along in zip(axes, all_nodes, all_heights, strict=True):

        def line(nodes: Array, axis: int = axis) -> Array:
            return log_densities_of(integrand, _on_line(mode, axis, nodes), raw=True)

        if np.isnan(along).any():
            whole = log_sum(np.nan_to_num(along, nan=-np.inf, neginf=-np.inf) + np.log(np.gradient(nodes)))
            share += lost_share(line, nodes, np.where(along == -np.inf, -1e300, along), whole)
    return share


def _on_line(mode: Mode, axis: int, nodes: Array) -> Array:
    """The mode, with one coordinate at each of these."""
    return np.where(np.arange(len(mode.point))[:, None] == axis, nodes, mode.point[:, None])


def _axes_with_long_tails(integrand: Integrand, mode: Mode) -> Array:
    """Those with a bound. In a mixed model, less any along which the density soon falls to nothing on both sides."""
    axes = np.flatnonzero(integrand.chart.coordinates.limited)
    if not integrand.plan.is_mixed:
        return axes
    near = np.diag(np.minimum(_NEAR_PROBE * mode.sds, _FAR_PROBE))[:, axes]
    far = _FAR_PROBE * np.eye(integrand.dimension)[:, axes]
    points = mode.point[:, None] + np.hstack([near, -near, far, -far])
    falls = mode.height - log_densities_of(integrand, points, raw=True).reshape(2, 2, -1)
    return axes[~(falls > _NOTHING_LEFT).any(axis=0).all(axis=0)]


def reaches_extremes(integrand: Integrand, modes: list[Mode]) -> bool:
    """Whether much of the mass lies closer to a bound, or farther out, than doubles can follow."""
    if not integrand.chart.coordinates.limited.any():
        return False
    points = np.hstack([rays_from(mode).reshape(integrand.dimension, -1) for mode in modes])
    reach = np.resize(RAY, points.shape[1])
    extreme = np.flatnonzero(integrand.chart.is_extreme(integrand.values_at(points), len(reach)) & (reach < _FAR_RAY))
    return bool((integrand(points[:, extreme]) + np.log(reach[extreme]) > modes[0].height - 2 * DEEP).any())
