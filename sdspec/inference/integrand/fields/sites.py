"""Fitting the sites at one value of the outer variables: Newton's method to the field's mode, then to its mean.

A site with precision W = root' root and target = root mean(eta) + root^-T mean(slope of log f) gives q the same
gradient as the true posterior. The means are at the mode at first, and then over draws, weighted level by level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdspec.inference.integrand.fields.integral import FieldIntegral
from sdspec.inference.integrand.fields.rows import SitedRows
from sdspec.maths.arrays import Array, log_sum, nothing_if_unknown
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Density

_MOST_NEWTON_STEPS = 60
_SETTLED = 0.05
_STEP_SIZES = np.array([0, 1, 2, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-5, 1e-8])
_DIFFERENCE = 0.03
"""The step of a central difference, in units of the sd that an average row gives its predictor."""
_LEAST_PRECISION = 1e-4
"""In those units. A flat row needs some precision to carry its slope."""
_DRAWS = 16
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Sites:
    """Of one factor's rows."""

    root: Array
    """As (site, predictor, row)."""
    target: Array
    """As (site, row, point)."""
    units: Array
    """Of each predictor."""
    eta: Array
    """Where they were fitted, as (predictor, row)."""


def named(integral: FieldIntegral, sites: Sequence[Sites]) -> dict[str, Array]:
    """The sites as values of the rows' variables."""
    by_factor = (rows.named(site.root, site.target) for rows, site in zip(integral.rows, sites, strict=True))
    return {name: value for values in by_factor for name, value in values.items()}


def at_mode(integral: FieldIntegral, values: Values, start: Array, units: Sequence[Array]) -> tuple[list[Sites], Array]:
    """The sites at the field's mode, and that mode (element, 1). Each step aims at the mean of q."""
    density = Density([*integral.field.normal, *integral.field.others])
    x = start
    for _ in range(_MOST_NEWTON_STEPS):
        sites = []
        for rows, unit in zip(integral.rows, units, strict=True):
            eta = rows.predictors(values, x[:, None])[:, :, 0]
            _, gradients, curvatures = rows.derivatives(eta, values, _DIFFERENCE * unit)
            sites.append(_sites(rows, eta[..., 0], gradients[..., 0], curvatures[..., 0], unit))
        aim = integral.solve({**values, **named(integral, sites)}, np.zeros((len(x), 1, 1))).elements[:, 0]
        trials = x + np.nan_to_num(aim - x) * _STEP_SIZES
        log_densities = np.nan_to_num(density({**values, **integral.named(trials)}), nan=-np.inf, neginf=-np.inf)
        settled = np.allclose(np.concatenate(units), np.concatenate([site.units for site in sites]), rtol=0.5, atol=0)
        x = trials[:, [log_densities.argmax()]]
        units = [site.units for site in sites]
        if settled and not log_densities.max() - log_densities[0] > _SETTLED:
            break
    return sites, x


def at_mean(
    integral: FieldIntegral, values: Values, sites: Sequence[Sites], *, same_roots: bool = False
) -> list[Sites]:
    """One step towards the sites under which q has the posterior's mean."""
    half = int(np.clip(_MOST_CELLS // max(rows.count for rows in integral.rows), 4, _DRAWS)) // 2
    normals = np.random.default_rng(0).standard_normal((integral.form.size, half, 1))
    normals /= np.sqrt(np.square(normals).mean(axis=1, keepdims=True))
    drawn = integral.solve({**values, **named(integral, sites)}, np.concatenate([normals, -normals], axis=1)).elements
    ratios = np.zeros((len(integral.field.blocks), 2 * half))
    derivatives = []
    for rows, site in zip(integral.rows, sites, strict=True):
        eta = rows.predictors(values, drawn)[..., 0]
        logs, gradients, curvatures = rows.derivatives(eta, values, _DIFFERENCE * site.units)
        logs += 0.5 * np.square(np.einsum("ijr,jrd->ird", site.root, eta) - site.target).sum(axis=0)
        ratios += np.column_stack([np.bincount(rows.level, column, len(ratios)) for column in logs.T])
        derivatives.append((eta, gradients, curvatures))
    ratios = nothing_if_unknown(ratios)
    weights = np.exp(ratios - log_sum(ratios, axis=1)[:, None])
    better = []
    for rows, site, parts in zip(integral.rows, sites, derivatives, strict=True):
        eta, gradients, curvatures = (np.einsum("...rd,rd->...r", _finite(part), weights[rows.level]) for part in parts)
        new = (
            replace(site, target=_target(site.root, eta, gradients))
            if same_roots
            else _sites(rows, eta, gradients, curvatures, site.units)
        )
        better.append(new if np.isfinite(eta).all() else site)
    return better


def following(rows: SitedRows, site: Sites, fitted_at: Values, values: Values, points: int) -> Sites:
    """At other values of the rows' own parameters: each target moves by root^-T times the change in its gradient.

    Without this, the field would stay behind when a search moves the cutpoints, and so hold them back.
    """
    if not rows.has_parameters:
        return site
    steps = _DIFFERENCE * site.units
    before = rows.gradients(site.eta[:, :, None], fitted_at, steps)
    after = rows.gradients(np.repeat(site.eta[:, :, None], points, axis=2), values, steps)
    return replace(site, target=site.target + _over_root(site.root, _finite(after - before)))


def _finite(values: Array) -> Array:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)


def _sites(rows: SitedRows, eta: Array, gradients: Array, curvatures: Array, units: Array) -> Sites:
    """The sites whose precision root' root is the rows' curvature, raised to a floor where that is not positive."""
    gradients = _finite(gradients)
    curvatures = _finite(curvatures)
    sizes = np.abs(np.einsum("iir->ir", curvatures)).mean(axis=1)
    # Where log f is straight, as far out in a tail, the unit grows until a curvature shows.
    units = np.clip(np.where(sizes > 0, sizes, _LEAST_PRECISION / units**2) ** -0.5, units / 1e3, units * 10)
    precisions = curvatures.T * np.outer(units, units)
    root = _power(precisions, 0.5)
    if np.abs(root @ root - precisions).mean() > 10 * _LEAST_PRECISION:
        # Rows that bend the wrong way were raised to the floor. Scaling the rest restores each level's sum.
        wanted, held = np.zeros((2, rows.level.max() + 1, *precisions.shape[1:]))
        np.add.at(wanted, rows.level, precisions)
        np.add.at(held, rows.level, root @ root)
        root = root @ (_power(held, -0.5) @ _power(0.9 * wanted + 0.1 * held, 0.5))[rows.level]
    root = np.moveaxis(root / units, 0, -1)
    return Sites(np.ascontiguousarray(root), _target(root, eta, gradients), units, eta)


def _power(matrices: Array, power: float) -> Array:
    """A power of symmetric matrices, whose eigenvalues are first raised to the least precision."""
    if matrices.shape[1] == 1:
        return np.maximum(matrices, _LEAST_PRECISION) ** power
    values, axes = np.linalg.eigh(matrices)
    return axes * np.maximum(values, _LEAST_PRECISION)[:, None] ** power @ axes.transpose(0, 2, 1)


def _target(root: Array, eta: Array, gradients: Array) -> Array:
    """root eta + root^-T gradient."""
    return np.einsum("ijr,jr->ir", root, eta)[:, :, None] + _over_root(root, gradients[:, :, None])


def _over_root(root: Array, gradients: Array) -> Array:
    """root^-T gradient, as (site, row, point)."""
    if len(root) == 1:
        return np.asarray(gradients / root[0, :, :, None])
    return np.linalg.solve(root.T, gradients.transpose(1, 0, 2)).transpose(1, 0, 2)
