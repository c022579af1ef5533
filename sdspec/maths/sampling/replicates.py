"""The error of a mean of R independent replicates, such as one lattice under R random shifts.

    error = c sd(replicates) / sqrt(R),   c = SKEW_ALLOWANCE t_(R - 1)(0.975) / z(0.975)

The sd is itself an estimate, so c widens it until 1.96 errors cover as a t interval does.
"""

from __future__ import annotations

import math

from sdspec.maths.arrays import Array
from sdspec.maths.sampling.diagnostics import SKEW_ALLOWANCE
from sdspec.maths.special.scipy_special import ndtri, stdtrit

REPLICATES = 32


def _widening(count: int) -> float:
    return SKEW_ALLOWANCE * float(stdtrit(count - 1, 0.975) / ndtri(0.975))


def error_of_mean(replicates: Array) -> float:
    count = len(replicates)
    return float(_widening(count) * replicates.std(ddof=1) / count**0.5)


def error_parts(relative: Array) -> Array:
    """For replicates over their mean, as (replicate, quantity): deviations whose squares sum to the squared error.

    They are linear in the replicates, so the parts of a weighted sum of quantities are the same sum of their parts.
    """
    count = len(relative)
    return _widening(count) * (relative - 1) / math.sqrt(count * (count - 1))
