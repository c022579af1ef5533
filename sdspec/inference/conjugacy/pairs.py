"""The table of conjugate pairs. Every factor that holds a variable must fit, or the rule fails and says why."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.inference.conjugacy.families import BetaFamily, DirichletFamily, Family, NormalFamily, PowerFamily
from sdspec.maths.arrays import Array
from sdspec.model.graph.algebra import NotSeparable, by_power, is_affine, same_leaf
from sdspec.model.graph.evaluation import Program, Values, sum_rows
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Linear, Variable, as_linear, total
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.laws.single_laws import FLAT, WALL

# Each entry takes a factor's value and arguments. A variable may stand only in what the entry returns as a base.

BETA_PAIRS: dict[str, Callable[..., tuple[Expr, Expr, Expr]]] = {
    # (base, a, b) for base^a (1 - base)^b
    "Beta": lambda x, a, b: (x, a - 1, b - 1),
    "Bernoulli": lambda k, p: (p, k, 1 - k),
    "Binomial": lambda k, n, p: (p, k, n - k),
}
POWER_PAIRS: dict[str, Callable[..., tuple[list[tuple[Expr, Expr]], Expr]]] = {
    # ([(base, a), ...], exponent) for the product of base^a, times exp(exponent)
    "Jeffreys": lambda x: ([(x, -ONE)], ZERO),
    "Gamma": lambda x, shape, rate: ([(x, shape - 1), (rate, shape)], -rate * x),
    "InvGamma": lambda x, shape, scale: ([(x, -shape - 1), (scale, shape)], -scale / x),
    "Exponential": lambda x, rate: ([(rate, ONE)], -rate * x),
    "censored Exponential": lambda x, rate: ([], -rate * x),
    "HalfNormal": lambda x, sd: ([(sd, -ONE)], -0.5 * (x / sd) ** 2),
    "Poisson": lambda k, rate: ([(rate, k)], -rate),
    "Dirichlet": lambda x, a: ([(x, a - 1)], ZERO),
    "Multinomial": lambda k, p: ([(p, k)], ZERO),
}


_LEAST_PRECISION = 1e-11
"""Over a bounded range, in units of its width. It changes a density by less than this."""


class NotConjugate(Exception):
    """Carries the reason."""


@dataclass(frozen=True)
class Contribution:
    """What each row of one factor adds to the statistics of the element that it holds."""

    factor: Factor
    elements: Array
    statistics: tuple[Expr, ...]

    @property
    def rows(self) -> int:
        return self.factor.rows


@dataclass(frozen=True, eq=False)
class Conditional:
    """A variable's full conditional. Its elements are independent given everything else."""

    variable: Variable
    family: Family
    contributions: tuple[Contribution, ...]
    count: int

    @cached_property
    def program(self) -> Program:
        return Program(statistic for part in self.contributions for statistic in part.statistics)

    def statistics(self, values: Values, batch: int) -> Array:
        """As (statistic, element, batch): each is the sum of what the factors' rows contribute to that element."""
        sums = np.zeros((self.count, self.variable.size, batch))
        results = iter(self.program(values))
        for part in self.contributions:
            for target, statistic in zip(sums, part.statistics, strict=True):
                result = next(results)
                if statistic is ZERO:
                    continue
                if self.variable.rows is None:
                    target += sum_rows(result, part.rows)
                elif np.array_equal(part.elements, np.arange(len(target))):
                    target += result
                else:
                    np.add.at(target, part.elements, np.broadcast_to(result, (part.rows, batch)))
        return sums

    @property
    def truncated(self) -> bool:
        return (self.variable.lower, self.variable.upper) != self.family.support


def describe(factor: Factor) -> str:
    if factor.law is WALL:
        return f"the range of {factor.label}"
    return f"the {factor.law.name} {'prior' if factor.owner else 'likelihood'} of `{factor.label}`"


def is_level(factor: Factor) -> bool:
    """Whether the factor is constant within its variable's bounds."""
    fixed = all(isinstance(argument, Constant) and argument.rows is None for argument in factor.arguments)
    return factor.law.flat and fixed and isinstance(factor.value, Variable)


def check_normal(factor: Factor, variables: Sequence[Variable]) -> None:
    if not factor.is_normal or factor.weight is not ONE:
        raise NotConjugate(f"{describe(factor)} is not normal")
    if any(variable in variables for variable in factor.arguments[1].variables):
        raise NotConjugate(f"it enters the sd in {describe(factor)}")
    if not is_affine(factor.residual, variables):
        raise NotConjugate(f"the mean in {describe(factor)} is not linear in it")


def selection(leaf: Variable | Linear | None, factor: Factor) -> tuple[Array, Array, Array]:
    """Each row's element, weight and offset, where a row holds one element."""
    if leaf is None:
        return np.zeros(factor.rows, dtype=np.int64), np.array(1.0), np.array(0.0)
    mapped = as_linear(leaf)
    if mapped.index.shape[1] > 1:
        raise NotConjugate(f"{describe(factor)} mixes its elements")
    pick = mapped.pick if isinstance(leaf, Linear) else np.array(0)
    return np.broadcast_to(mapped.index[mapped.pick, 0], factor.rows), mapped.weight[pick, 0], mapped.offset[pick]


def _number(value: Array, usual: Constant) -> Constant:
    """The literal where the values equal it, so that formulas simplify."""
    return usual if np.all(value == usual.value) else Constant(value)


def _normal(variable: Variable, factors: list[Factor]) -> Conditional:
    """A residual slope * x + rest adds slope^2 to the precision, and -slope * rest to the shift."""
    parts = []
    for factor in factors:
        check_normal(factor, [variable])
        leaf, powers = by_power(factor.residual, variable)
        elements, weight, offset = selection(leaf, factor)
        slope = powers.get(1, ZERO) * _number(weight, ONE)
        rest = powers.get(0, ZERO) + powers.get(1, ZERO) * _number(offset, ZERO)
        parts.append(Contribution(factor, elements, (slope**2, -slope * rest)))
    if np.isfinite(width := variable.upper - variable.lower):
        # Under a uniform prior the rows can leave no precision at all, as when none lies past a threshold.
        least = _LEAST_PRECISION / width**2
        statistics = (
            Constant(least, "least_precision"),
            Constant(least * (variable.lower + width / 2), "least_weighted"),
        )
        level = Factor(FLAT, variable, (), variable.size, variable.name, variable.name)
        parts.append(Contribution(level, np.arange(variable.size), statistics))
    return Conditional(variable, NormalFamily(), tuple(parts), 2)


def _beta(variable: Variable, factors: list[Factor]) -> Conditional:
    """A factor x^a (1 - x)^b adds a and b."""
    parts = []
    for factor in factors:
        if factor.law.name not in BETA_PAIRS:
            raise NotConjugate(f"{describe(factor)} is not beta or binomial")
        base, *counts = BETA_PAIRS[factor.law.name](factor.value, *factor.arguments)
        if not isinstance(base, Variable | Linear) or any(variable in count.variables for count in counts):
            raise NotConjugate(f"it is not itself the probability in {describe(factor)}")
        elements, weight, offset = selection(base, factor)
        if not np.all((weight == 0) | ((weight == 1) & (offset == 0))):
            raise NotConjugate(f"it is not itself the probability in {describe(factor)}")
        parts.append(Contribution(factor, elements, tuple(n * factor.weight * _number(weight, ONE) for n in counts)))
    return Conditional(variable, BetaFamily(), tuple(parts), 2)


def _power_parts(variable: Variable, factor: Factor) -> tuple[Array, Expr, dict[float, Expr]]:
    """The factor as x^a exp(sum of coefficient * x^power): the elements, a, and the coefficients."""
    if factor.is_normal:
        leaf, terms = by_power(factor.residual, variable)
        bases = [(factor.arguments[1], -factor.count)]
        exponent = dict[float, Expr]()
        for first, left in terms.items():
            for second, right in terms.items():
                if first <= second:
                    product = -0.5 * left**2 if first == second else -left * right
                    exponent[first + second] = exponent.get(first + second, ZERO) + product
    elif factor.law.name in POWER_PAIRS:
        bases, whole = POWER_PAIRS[factor.law.name](factor.value, *factor.arguments)
        leaf, exponent = by_power(whole, variable)
    else:
        raise NotConjugate(f"{describe(factor)} is not of the gamma kind")
    logs = []
    for base, count in bases:
        leaf_of_base, powers = by_power(base, variable)
        leaf = leaf or leaf_of_base
        if variable in count.variables or (
            leaf_of_base and leaf and (len(powers) > 1 or not same_leaf(leaf_of_base, leaf))
        ):
            raise NotSeparable
        logs.append(count * next(iter(powers), 0))
    elements, weight, offset = selection(leaf, factor)
    if np.any((weight < 0) | ((weight != 0) & (offset != 0))):
        raise NotSeparable
    scaled = {
        power: coefficient * factor.weight * _number(np.where(weight > 0, weight**power, 0), ONE)
        for power, coefficient in exponent.items()
        if power
    }
    return elements, total(logs) * factor.weight * _number(weight > 0, ONE), scaled


def power_conditional(variable: Variable, factors: list[Factor], power: float | None = None) -> Conditional:
    """The factors as x^a exp(-b x^power + c x^(power / 2)), or on a simplex as x^a."""
    by_factor = [_power_parts(variable, factor) for factor in factors]
    powers = sorted({p for *_, exponent in by_factor for p in exponent}, key=abs)
    if variable.simplex and not powers:
        parts = [
            Contribution(factor, elements, (a,)) for factor, (elements, a, _) in zip(factors, by_factor, strict=True)
        ]
        return Conditional(variable, DirichletFamily(), tuple(parts), 1)
    power = power or (powers[-1] if powers else None)
    if power is None or variable.simplex or not set(powers) <= {power, power / 2}:
        raise NotConjugate("its prior and its children hold different powers of it")
    parts = [
        Contribution(factor, elements, (a, -exponent.get(power, ZERO), exponent.get(power / 2, ZERO)))
        for factor, (elements, a, exponent) in zip(factors, by_factor, strict=True)
    ]
    return Conditional(variable, PowerFamily(power, power / 2 in powers), tuple(parts), 3)


def find_conditional(model: Model, variable: Variable) -> Conditional | str:
    """The conjugate conditional, or why each rule that could apply fails."""
    factors = [factor for factor in model.touching([variable]) if not is_level(factor)]
    rules: dict[str, Callable[[Variable, list[Factor]], Conditional]] = {} if variable.simplex else {"normal": _normal}
    if variable.lower >= 0:
        rules["Dirichlet" if variable.simplex else "gamma"] = power_conditional
        rules |= {"beta": _beta} if variable.upper <= 1 and not variable.simplex else {}
    reasons = []
    for name, rule in rules.items():
        try:
            if not factors and name != "beta":
                raise NotConjugate("nothing but a flat prior holds it")
            with np.errstate(all="ignore"):
                return rule(variable, factors)
        except NotConjugate as reason:
            reasons.append(f"{name} rule: {reason}")
        except NotSeparable:
            reasons.append(f"{name} rule: it does not enter every factor as a plain power")
    return "; ".join(reversed(reasons))


def normal_block(model: Model, candidates: Sequence[Variable]) -> tuple[Variable, ...]:
    """Those of the candidates, taken in order, that are jointly normal given all else."""
    block: list[Variable] = []
    for variable in candidates:
        factors = [factor for factor in model.touching([variable]) if not is_level(factor)]
        try:
            for factor in factors:
                check_normal(factor, [*block, variable])
        except NotConjugate:
            continue
        if bool(factors) and not variable.bounded:
            block.append(variable)
    return tuple(block)
