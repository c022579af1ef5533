"""The population that a design simulates: equal cells, and covariates that are independent of them and each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from sdspec.errors import SpecError
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.polynomials import Polynomial, exactly
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.short.priors import number_of

_MOMENTS = {
    "Normal": lambda mean, sd: (mean, sd),
    "Uniform": lambda lower, upper: ((lower + upper) / 2, (upper - lower) / math.sqrt(12)),
    "Bernoulli": lambda p: (p, math.sqrt(p * (1 - p))),
    "Poisson": lambda rate: (rate, math.sqrt(rate)),
    "Exponential": lambda rate: (1 / rate, 1 / rate),
    "Gamma": lambda shape, rate: (shape / rate, math.sqrt(shape) / rate),
}
"""The mean and the sd."""


@dataclass(frozen=True)
class Population:
    predictor: LinearPredictor
    covariates: Mapping[str, object]
    """Each number's law, as written."""
    known: Mapping[Node, Fraction]
    """Constants and parameters."""

    def value(self, form: Polynomial) -> Fraction:
        return form.value(self._of_symbol)

    def _of_symbol(self, symbol: Node) -> Fraction:
        if symbol in self.known:
            return self.known[symbol]
        if symbol.calls(("mean", "sd")) and len(symbol.children) == 1 and self.predictor.columns_in(symbol):
            mean, sd = self._moments(symbol.children[0])
            return mean if symbol.text == "mean" else sd
        try:
            return exactly(number_of(symbol, {}))
        except ValueError:
            raise SpecError(f"`{show(symbol)}` has no value before the study is simulated") from None

    def _moments(self, code: Node) -> tuple[Fraction, Fraction]:
        """A code is linear in each number, so two points at one sd from its mean give both moments exactly."""
        if code.kind == "name" and code.text in self.predictor.numbers:
            return self._of_covariate(code.text)
        columns = self.predictor.columns_in(code)
        settings = (dict(zip(columns, values, strict=True)) for values in product(*map(self._points, columns)))
        values = [self.value(self.predictor.evaluated(code, setting)) for setting in settings]
        mean = sum(values, Fraction(0)) / len(values)
        return mean, Fraction(math.sqrt(sum((value - mean) ** 2 for value in values) / len(values)))

    def _points(self, column: str) -> list[str | Polynomial]:
        if column in self.predictor.factors:
            return [*self.predictor.factors[column]]
        mean, sd = self._of_covariate(column)
        return [Polynomial.of(mean - sd), Polynomial.of(mean + sd)]

    def _of_covariate(self, number: str) -> tuple[Fraction, Fraction]:
        constants = {symbol.text: float(value) for symbol, value in self.known.items()}
        with suppress(KeyError, ValueError, TypeError, ArithmeticError, SpecError):
            law = parse_expression(str(self.covariates[number]))
            mean, sd = _MOMENTS[law.text](*(number_of(argument, constants) for argument in law.children))  # type: ignore[operator]
            if sd > 0:
                return exactly(mean), exactly(sd)
        mend = f"Give it under `covariates` in `design`, as `{number}: Normal(50, 10)`."
        raise SpecError(f"the truth needs the mean and the sd of `{number}`", mend=mend)
