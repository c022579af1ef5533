"""The functions that we take from `scipy.special`. Importing it costs more than a t test does, so that waits."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import LazyLoader, find_spec, module_from_spec
from statistics import NormalDist
from typing import Any

import numpy as np

_UNUSED_PARTS = ("f2py", "testing")
"""Of numpy. They would be half the time of importing scipy."""
_FEW, _LEAST = 1024, 1e-300
_NORMAL = NormalDist()


def _defer(name: str) -> None:
    """The part of numpy is then loaded at its first use, and not when scipy merely lists it."""
    if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[spec.name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, name, module)


@cache
def load() -> Any:
    for name in _UNUSED_PARTS:
        _defer(name)
    from scipy import special

    return special


def _late(name: str) -> Callable[..., Any]:
    return lambda *values: getattr(load(), name)(*values)


def _few_by_python(name: str, of_one: Callable[[float], float], highest: float) -> Callable[[Any], Any]:
    """A few plain numbers between 0 and `highest` go to the standard library, which is all that many tests need."""

    def function(x: Any) -> Any:
        if isinstance(x, float | int | np.ndarray) and np.size(x) <= _FEW and np.all((x > _LEAST) & (x < highest)):
            return np.reshape([of_one(own) for own in np.ravel(x).tolist()], np.shape(x))[()]
        return getattr(load(), name)(x)

    return function


gammaln = _few_by_python("gammaln", math.lgamma, 1e300)
erfcinv = _few_by_python("erfcinv", lambda x: -_NORMAL.inv_cdf(x / 2) / math.sqrt(2), 2)
betainc, betaincc, betaincinv, betaln = map(_late, ("betainc", "betaincc", "betaincinv", "betaln"))
gammainc, gammaincc, gammaincinv, gammainccinv = map(_late, ("gammainc", "gammaincc", "gammaincinv", "gammainccinv"))
ndtr, log_ndtr, ndtri, ndtri_exp = map(_late, ("ndtr", "log_ndtr", "ndtri", "ndtri_exp"))
erfcx, expit, logit = map(_late, ("erfcx", "expit", "logit"))
stdtr, stdtrit, fdtri = map(_late, ("stdtr", "stdtrit", "fdtri"))
