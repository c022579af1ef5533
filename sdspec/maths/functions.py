"""Every operation of an expression, as numpy computes it and as a kernel spells it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special as scipy_special

from sdspec.maths import special


class Operation(NamedTuple):
    compute: Callable[..., Any]
    template: str


def _test(compare: Callable[..., Any], template: str) -> Operation:
    return Operation(lambda *values: compare(*values) * 1.0, f"1.0 if {template} else 0.0")


def _times_log(count: Any, log: Any) -> Any:
    product = count * log
    return np.where(count == 0, 0.0, product) if np.isnan(np.sum(product)) else product


OPERATIONS: dict[str, Operation] = {
    "+": Operation(np.add, "{} + {}"),
    "-": Operation(np.subtract, "{} - {}"),
    "*": Operation(np.multiply, "{} * {}"),
    "/": Operation(np.true_divide, "{} / {}"),
    "^": Operation(np.power, "{} ** {}"),
    "negative": Operation(np.negative, "-{}"),
    "square": Operation(np.square, "{0} * {0}"),
    "<": _test(np.less, "{} < {}"),
    "<=": _test(np.less_equal, "{} <= {}"),
    ">": _test(np.greater, "{} > {}"),
    ">=": _test(np.greater_equal, "{} >= {}"),
    "==": _test(np.equal, "{} == {}"),
    "!=": _test(np.not_equal, "{} != {}"),
    "and": _test(np.logical_and, "{} != 0.0 and {} != 0.0"),
    "or": _test(np.logical_or, "{} != 0.0 or {} != 0.0"),
    "not": _test(np.logical_not, "{} == 0.0"),
    "exp": Operation(np.exp, "math.exp({})"),
    "log": Operation(np.log, "math.log({})"),
    "sqrt": Operation(np.sqrt, "math.sqrt({})"),
    "abs": Operation(np.abs, "abs({})"),
    "Phi": Operation(scipy_special.ndtr, "0.5 * math.erfc(-{} * 0.7071067811865476)"),
    "logistic": Operation(scipy_special.expit, "1.0 / (1.0 + math.exp(-{}))"),
    "logit": Operation(scipy_special.logit, "math.log({0} / (1.0 - {0}))"),
    "log1p": Operation(np.log1p, "math.log1p({})"),
    "expm1": Operation(np.expm1, "math.expm1({})"),
    "min": Operation(np.minimum, "min({}, {})"),
    "lgamma": Operation(scipy_special.gammaln, "math.lgamma({})"),
    "softplus": Operation(special.softplus, "max({0}, 0.0) + math.log1p(math.exp(-abs({0})))"),
    "times_log": Operation(_times_log, "0.0 if {0} == 0.0 else {0} * {1}"),
    "log_normal_cdf": Operation(special.log_normal_cdf, "helpers.log_normal_cdf({})"),
    "log_t_cdf": Operation(special.log_t_cdf, "helpers.log_t_cdf({}, {})"),
    "log_beta_cdf": Operation(special.log_beta_cdf, "helpers.log_beta_cdf({}, {}, {}, {})"),
    "log_gamma_cdf": Operation(special.log_gamma_cdf, "helpers.log_gamma_tail({}, {}, False)"),
    "log_gamma_sf": Operation(special.log_gamma_sf, "helpers.log_gamma_tail({}, {}, True)"),
    "log_between": Operation(special.log_between, "helpers.log_between({}, {}, {}, {})"),
    "log_power_moment": Operation(special.log_power_moment, "helpers.log_power_moment({}, {})"),
}

FUNCTIONS = ("exp", "log", "sqrt", "abs", "Phi", "logistic", "logit")
