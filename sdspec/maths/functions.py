"""The one table of operations, for formulas of data and of parameters alike. A new function is one entry.

An entry says how numpy computes it, how a kernel spells it, and which values it can take.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from sdspec.maths.arrays import Numbers, log_difference
from sdspec.maths.special import scipy_special, vectorised
from sdspec.maths.special.curves import on_curve

Ends = tuple[Numbers, Numbers]
"""The least and the greatest value, row by row."""
REAL_LINE: Ends = (-np.inf, np.inf)


class Operation(NamedTuple):
    compute: Callable[..., Numbers]
    template: str
    image: Callable[..., Ends] = lambda *operands: REAL_LINE
    """From the operands' intervals to one that holds every result."""
    domain: Ends = REAL_LINE
    """Where it is defined, in its first operand."""
    arguments: tuple[str, ...] = ()
    """Only an operation that has these, or takes `by=`, can be called in a spec."""
    aggregate: bool = False
    """Whether it turns a column of data into one number. It does so along the last axis, for many groups at once."""
    on_parameters: bool = True
    optional: tuple[str, ...] = ()
    """Arguments that may be left out, after the others."""
    grouped: bool = False
    """Whether it takes `by=`."""


def _function(operation: Operation, *arguments: str) -> Operation:
    return operation._replace(arguments=arguments or ("x",))


def _aggregate(compute: Callable[..., Numbers], *more: str) -> Operation:
    over_rows = partial(compute, axis=-1)
    return Operation(over_rows, "", arguments=("x", *more), aggregate=True, on_parameters=False, grouped=True)


def _of_data(compute: Callable[..., Numbers], *arguments: str) -> Operation:
    return Operation(compute, "", arguments=arguments, on_parameters=False)


def _of_cells(*arguments: str, optional: tuple[str, ...] = (), grouped: bool = False) -> Operation:
    """Only its signature. It needs a column's words or its rows' order, so `data.formulas` computes it."""
    return Operation(np.asarray, "", arguments=arguments, on_parameters=False, optional=optional, grouped=grouped)


def _round(values: Numbers, digits: Numbers = 0.0) -> Numbers:
    """A half goes to the even digit. Digits that are not whole give no number."""
    unit = 10.0 ** np.abs(digits)
    rounded = np.where(digits < 0, np.round(values / unit) * unit, np.round(values * unit) / unit)
    return np.where(digits % 1 == 0, rounded + 0.0, np.nan)


def _sd(values: Numbers, axis: int) -> Numbers:
    return np.std(values, axis, ddof=1) if values.shape[axis] > 1 else np.full(values.shape[:-1], np.nan)


def _mad(values: Numbers, axis: int) -> Numbers:
    return vectorised.MAD_TO_SD * np.median(np.abs(values - np.median(values, axis, keepdims=True)), axis)


def _kendall(first: Numbers, second: Numbers) -> Numbers:
    """tau-b, over the rows that have both values."""
    from scipy.stats import kendalltau

    first, second = np.broadcast_arrays(np.atleast_1d(first), second)
    both = ~np.isnan(first + second)
    return kendalltau(first[both], second[both], method="asymptotic").statistic if both.sum() > 2 else np.nan


def _row_mean(*columns: Numbers) -> Numbers:
    table = np.array(np.broadcast_arrays(*columns))
    return np.nansum(table, axis=0) / (~np.isnan(table)).sum(axis=0)


def _at_corners(compute: Callable[..., Numbers]) -> Callable[..., Ends]:
    """For a function that is monotone in each operand. A corner such as 0 * inf has its limits at the others."""

    def image(*operands: Ends) -> Ends:
        corners = [compute(*corner) for corner in product(*operands)]
        return reduce(np.fmin, corners), reduce(np.fmax, corners)

    return image


def _monotone(compute: Callable[..., Numbers], template: str, domain: Ends = REAL_LINE) -> Operation:
    def image(first: Ends, *others: Ends) -> Ends:
        return _at_corners(compute)(tuple(np.clip(end, *domain) for end in first), *others)

    return Operation(compute, template, image, domain)


def _sizes(operand: Ends) -> Ends:
    low, high = operand
    return np.maximum(0, np.maximum(low, -high)), np.maximum(-low, high)


def _products(first: Ends, second: Ends) -> Ends:
    return _at_corners(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b))(first, second)


def _quotients(above: Ends, below: Ends) -> Ends:
    low, high = below
    one_sign = (low >= 0) | (high <= 0)
    least = np.where(one_sign & (high != 0), np.divide(1, high), -np.inf)
    return _products(above, (least, np.where(one_sign & (low != 0), np.divide(1, low), np.inf)))


def _powers(base: Ends, exponent: Ends) -> Ends:
    low, high = _at_corners(np.power)(_sizes(base), exponent)
    odd = (base[0] < 0) & (exponent[0] == exponent[1]) & (exponent[0] % 2 == 1)
    return np.where(odd, -high, low), high


def _test(compare: Callable[..., Numbers], template: str) -> Operation:
    return Operation(lambda *values: compare(*values) * 1.0, f"1.0 if {template} else 0.0", lambda *_: (0.0, 1.0))


def _special(compute: Callable[..., Numbers], template: str) -> Operation:
    """These take doubles only."""
    return Operation(lambda *values: compute(*map(np.asarray, values)), template)


def _probit(share: Numbers) -> Numbers:
    return scipy_special.ndtri(np.asarray(share))


def _t_quantile(share: Numbers, df: Numbers) -> Numbers:
    return scipy_special.stdtrit(df, share)


def _times_log(count: Numbers, log: Numbers) -> Numbers:
    result = count * log
    return np.where(count == 0, 0.0, result) if np.isnan(np.sum(result)) else result


OPERATIONS: dict[str, Operation] = {
    "+": _monotone(np.add, "{} + {}"),
    "-": _monotone(np.subtract, "{} - {}"),
    "*": Operation(np.multiply, "{} * {}", _products),
    "/": Operation(np.true_divide, "{} / {}", _quotients),
    "^": Operation(np.power, "{} ** {}", _powers, (0, np.inf)),
    "negative": _monotone(np.negative, "-{}"),
    "positive": _monotone(np.positive, "{}"),
    "square": Operation(np.square, "{} ** 2", lambda x: _powers(x, (2, 2))),
    "<": _test(np.less, "{} < {}"),
    "<=": _test(np.less_equal, "{} <= {}"),
    ">": _test(np.greater, "{} > {}"),
    ">=": _test(np.greater_equal, "{} >= {}"),
    "==": _test(np.equal, "{} == {}"),
    "!=": _test(np.not_equal, "{} != {}"),
    "and": _test(np.logical_and, "{} != 0.0 and {} != 0.0"),
    "or": _test(np.logical_or, "{} != 0.0 or {} != 0.0"),
    "not": _test(np.logical_not, "{} == 0.0"),
    "exp": _function(_monotone(np.exp, "math.exp({})")),
    "log": _function(_monotone(np.log, "math.log({})", (0, np.inf))),
    "sqrt": _function(_monotone(np.sqrt, "math.sqrt({})", (0, np.inf))),
    "abs": _function(Operation(np.abs, "abs({})", _sizes)),
    "Phi": _function(_monotone(scipy_special.ndtr, "0.5 * math.erfc(-{} * 0.7071067811865476)")),
    "logistic": _function(_monotone(scipy_special.expit, "1.0 / (1.0 + math.exp(-{}))")),
    "logit": _function(_monotone(vectorised.logit, "math.log({0} / (1.0 - {0}))", (0, 1))),
    "probit": _function(_monotone(_probit, "helpers.probit({})", (0, 1))),
    "sin": _function(Operation(np.sin, "math.sin({})", lambda _: (-1.0, 1.0))),
    "cos": _function(Operation(np.cos, "math.cos({})", lambda _: (-1.0, 1.0))),
    "asin": _function(_monotone(np.arcsin, "math.asin({})", (-1, 1))),
    "tanh": _function(_monotone(np.tanh, "math.tanh({})")),
    "mean": _aggregate(np.mean),
    "sd": _aggregate(_sd),
    "sum": _aggregate(np.sum),
    "count": _aggregate(lambda values, axis: np.ones_like(values).sum(axis)),
    "min": _aggregate(np.min),
    "max": _aggregate(np.max),
    "median": _aggregate(np.median),
    "mad": _aggregate(_mad),
    "quantile": _aggregate(np.quantile, "p"),  # numpy's default is R's type 7
    "kendall": Operation(_kendall, "", arguments=("x", "y"), on_parameters=False),
    "row_mean": _of_data(_row_mean, "[a, b, ...]"),
    "missing": _of_data(np.isnan, "x"),
    "round": _of_data(_round, "x")._replace(optional=("digits",)),
    "asinh": _of_data(np.arcsinh, "x"),
    "atanh": _of_data(np.arctanh, "x"),
    "t_quantile": _of_data(_t_quantile, "p", "df"),
    "previous": _of_cells("x", optional=("n", "default"), grouped=True),
    "next": _of_cells("x", optional=("n", "default"), grouped=True),
    "first": _of_cells("x", grouped=True),
    "last": _of_cells("x", grouped=True),
    "row_number": _of_cells(grouped=True),
    "contains": _of_cells("x", "text"),
    "part": _of_cells("x", "separator", "n"),
    "number": _of_cells("x"),
    "position": _of_cells("x"),
    "days": _of_cells("x"),
    "if": Operation(np.where, "", arguments=("condition", "a", "b")),
    "whole": _monotone(lambda value: value, "{}"),
    "log1p": _monotone(np.log1p, "math.log1p({})", (-1, np.inf)),
    "expm1": _monotone(np.expm1, "math.expm1({})"),
    "least": _monotone(np.minimum, "min({}, {})"),
    "greatest": _monotone(np.maximum, "max({}, {})"),
    "smaller": _monotone(np.minimum, "min({}, {})"),
    "larger": _monotone(np.maximum, "max({}, {})"),
    "lgamma": Operation(scipy_special.gammaln, "math.lgamma({})"),
    "softplus": _monotone(vectorised.softplus, "max({0}, 0.0) + math.log1p(math.exp(-abs({0})))"),
    "times_log": Operation(_times_log, "0.0 if {0} == 0.0 else {0} * {1}"),
    "log_normal_cdf": _special(vectorised.log_normal_cdf, "helpers.log_normal_cdf({})"),
    # The jumps of these two cancel, so neither counts as a comparison.
    "normal_step": _special(vectorised.normal_step, "1.0 if {0} > 0.0 else 0.0"),
    "smaller_normal_tail": _special(
        vectorised.smaller_normal_tail, "(-0.5 if {0} > 0.0 else 0.5) * math.erfc(abs({0}) * 0.7071067811865476)"
    ),
    "log_add": _special(np.logaddexp, "helpers.log_add({}, {})"),
    "log_difference": _special(log_difference, "helpers.log_difference({}, {})"),
    "log_normal_mass": _special(vectorised.log_symmetric_mass, "helpers.log_normal_mass({}, {})"),
    "log_scaled_normal_cdf": _special(vectorised.log_scaled_normal_cdf, "helpers.log_scaled_normal_cdf({})"),
    "log_noncentral_t_cdf": _special(vectorised.log_noncentral_t_cdf, "helpers.log_noncentral_t_cdf({}, {}, {})"),
    "curve": _special(on_curve, ""),
    "log_t_cdf": _special(vectorised.log_t_cdf, "helpers.log_t_cdf({}, {})"),
    "log_beta_cdf": _special(vectorised.log_beta_cdf, "helpers.log_beta_cdf({}, {}, {}, {})"),
    "log_gamma_cdf": _special(vectorised.log_gamma_cdf, "helpers.log_gamma_cdf({}, {})"),
    "log_gamma_sf": _special(vectorised.log_gamma_sf, "helpers.log_gamma_sf({}, {})"),
    "resolved_log": _special(
        vectorised.resolved_log, f"{{0}} if {{0}} > -{vectorised.LARGEST_RESOLVED_LOG:g} else math.nan"
    ),
    "log_between": _special(vectorised.log_between, "helpers.log_between({}, {}, {}, {})"),
    "log_power_moment": _special(vectorised.log_power_moment, "helpers.log_power_moment({}, {})"),
}
FUNCTIONS = tuple(name for name, operation in OPERATIONS.items() if operation.arguments or operation.grouped)
AGGREGATES = tuple(name for name, operation in OPERATIONS.items() if operation.aggregate)
GROUPED = tuple(name for name, operation in OPERATIONS.items() if operation.grouped)
IN_ROW_ORDER = tuple(name for name in GROUPED if name not in AGGREGATES)
RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
OF_TWO = {"min": "smaller", "max": "larger"}
"""What these mean with several arguments. Unlike the laws' own `least` and `greatest`, these can leave a kink."""
ABSORBING = ("missing", "if", "row_mean", "part", "number", *IN_ROW_ORDER)
"""The functions whose gaps are not simply those of their arguments."""
WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "pi": np.pi}
"""In any letter case, unless the spec or the data use the name."""
