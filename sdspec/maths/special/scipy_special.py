"""The functions that we take from `scipy.special`. Importing it costs more than a t test does, so that waits."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any


@cache
def load() -> ModuleType:
    from scipy import special

    return special


def _late(name: str) -> Callable[..., Any]:
    return lambda *values: getattr(load(), name)(*values)


gammaln, erfcinv = map(_late, ("gammaln", "erfcinv"))
betainc, betaincc, betaincinv, betaln = map(_late, ("betainc", "betaincc", "betaincinv", "betaln"))
gammainc, gammaincc, gammaincinv, gammainccinv = map(_late, ("gammainc", "gammaincc", "gammaincinv", "gammainccinv"))
ndtr, log_ndtr, ndtri, ndtri_exp = map(_late, ("ndtr", "log_ndtr", "ndtri", "ndtri_exp"))
erfcx, expit, logit = map(_late, ("erfcx", "expit", "logit"))
stdtr, stdtrit, fdtri = map(_late, ("stdtr", "stdtrit", "fdtri"))
