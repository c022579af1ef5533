"""The functions that we take from `scipy.special`. Importing it costs more than a t test does, so that waits."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_LARGEST_FACTORIAL = 1e300
"""A little further on, `math.lgamma` raises where scipy gives infinity."""


@cache
def load() -> Any:
    from scipy import special

    return special


def _late(name: str) -> Callable[..., Any]:
    return lambda *values: getattr(load(), name)(*values)


def gammaln(x: Any) -> Any:
    if isinstance(x, float | int | np.ndarray) and np.size(x) == 1 and 0 < x < _LARGEST_FACTORIAL:
        return np.full(np.shape(x), math.lgamma(np.asarray(x).item()))[()]
    return load().gammaln(x)


betainc, betaincc, betaincinv, betaln = map(_late, ("betainc", "betaincc", "betaincinv", "betaln"))
gammainc, gammaincc, gammaincinv, gammainccinv = map(_late, ("gammainc", "gammaincc", "gammaincinv", "gammainccinv"))
ndtr, log_ndtr, ndtri, ndtri_exp = map(_late, ("ndtr", "log_ndtr", "ndtri", "ndtri_exp"))
erfcinv, erfcx, expit, logit = map(_late, ("erfcinv", "erfcx", "expit", "logit"))
stdtr, stdtrit, fdtri = map(_late, ("stdtr", "stdtrit", "fdtri"))
