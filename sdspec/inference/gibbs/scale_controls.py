"""Control variates for averages that depend on a few scales alone, as the CMDE's terms do in a t test or an ANOVA.

For the posterior density p of the log scales u, any function P and any shift e, P(u + e) p(u + e) / p(u) - P(u) has
mean zero exactly. With polynomials for P these follow a smooth term closely, and remove most of its variance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from sdspec.inference.conjugacy.collapsing import plan_collapse
from sdspec.inference.integrand.integrand import Integrand
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.expressions import Variable
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.systems import EVERYWHERE

_SHIFT = 1e-6
_DEGREES = {1: 3, 2: 2, 3: 1}
"""By the number of scales."""
_BLOCKS_PER_CONTROL = 16


class ScaleControls:
    def __init__(self, integrand: Integrand, scales: Sequence[Variable], centre: Values) -> None:
        self.integrand = integrand
        self.names = [scale.name for scale in scales]
        self.centre = np.log(np.vstack([centre[name] for name in self.names]))
        degrees = range(_DEGREES[len(scales)] + 1)
        self.monomials = [list(axes) for n in degrees for axes in combinations_with_replacement(range(len(scales)), n)]
        self.work = (len(scales) + 1) * integrand.work

    @staticmethod
    def find(model: Model, centre: Values) -> ScaleControls | None:
        """None unless a normal block and up to three scales are all that the model has."""
        plan = plan_collapse(model, EVERYWHERE, [v for v in model.variables if not v.bounded], with_scale=False)
        smooth = all(v.rows is None and (v.lower, v.upper) == (0, math.inf) for v in plan.outer)
        smooth &= not any(factor.law.is_uniform for factor in model.factors)
        return ScaleControls(Integrand(plan), plan.outer, centre) if smooth and len(plan.outer) in _DEGREES else None

    def __call__(self, values: Values) -> Array:
        """P(u + e) p(u + e) / p(u) - P(u), for each monomial P and each axis of e, as (control, draw)."""
        scales = {name: values[name] for name in self.names}
        logs = np.log(np.vstack(list(scales.values()))) - self.centre
        here = self.integrand.given_each(scales)
        controls = []
        plain = [logs[axes].prod(axis=0) for axes in self.monomials]
        for axis, name in enumerate(self.names):
            ratio = np.exp(self.integrand.given_each({**scales, name: scales[name] * math.exp(_SHIFT)}) - here + _SHIFT)
            shifted = logs + _SHIFT * (np.arange(len(logs)) == axis)[:, None]
            for axes, value in zip(self.monomials, plain, strict=True):
                controls.append((shifted[axes].prod(axis=0) if axis in axes else value) * ratio - value)
        return np.array(controls)


def controlled(series: Array, controls: Array) -> Array:
    """Block means (chain, block), less what the controls predict. Each half is fitted on the other: no bias."""
    if series.size < _BLOCKS_PER_CONTROL * len(controls) or not np.isfinite(controls).all():
        return series
    target = series.ravel()
    design = controls.reshape(len(controls), -1).T
    design = design / np.maximum(design.std(axis=0), 1e-300)
    first = np.arange(len(target)) < len(target) // 2
    result = target.copy()
    for half in (first, ~first):
        centred = design[~half] - design[~half].mean(axis=0)
        result[half] -= design[half] @ np.linalg.lstsq(centred, target[~half], rcond=1e-8)[0]
    return result.reshape(series.shape) if result.var() < target.var() / 2 and result.mean() > 0 else series
