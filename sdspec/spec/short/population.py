"""The population that a design simulates: equal cells, and covariates that are independent of them and each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from sdspec.errors import SpecError
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.estimands import Estimand, estimands_of, unit_of
from sdspec.spec.short.polynomials import Polynomial, exactly
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.short.priors import number_of

_MOMENTS: dict[str, Callable[..., tuple[float, float]]] = {
    "Normal": lambda mean, sd: (mean, sd),
    "Uniform": lambda lower, upper: ((lower + upper) / 2, (upper - lower) / math.sqrt(12)),
    "Bernoulli": lambda p: (p, math.sqrt(p * (1 - p))),
    "Poisson": lambda rate: (rate, math.sqrt(rate)),
    "Exponential": lambda rate: (1 / rate, 1 / rate),
    "Gamma": lambda shape, rate: (shape / rate, math.sqrt(shape) / rate),
}
"""The mean and the sd."""
_LARGEST_LOG = 700
_INVERSES: dict[str, Callable[[float], float]] = {
    "identity": float,
    "log": lambda x: math.exp(min(x, _LARGEST_LOG)),
    "logit": lambda x: (1 + math.tanh(x / 2)) / 2,
}


@dataclass(frozen=True)
class Assumed:
    estimand: Estimand
    raw: float
    """On the scale of the link, for one unit of each number."""
    per_sd: float
    """For one sd of each."""
    standardised: float | None
    on_outcome_scale: float | None
    """Of a mean."""

    def record(self) -> dict[str, object]:
        return self.estimand.record() | {"raw": self.raw, "standardised": self.standardised}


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
        """A law with a constant in it will not do: `--set` could change it after the truth has been worked out."""
        try:
            mean, sd = moments_of(self.covariates.get(number), {})
        except ValueError:
            mend = f"Give it under `covariates` in `design` with plain numbers, as `{number}: Normal(50, 10)`."
            raise SpecError(f"the truth needs the mean and the sd of `{number}`", mend=mend) from None
        return exactly(mean), exactly(sd)

    def _if_known(self, form: Polynomial) -> float | None:
        try:
            return float(self.value(form))
        except SpecError:
            return None

    def sd(self, number: str) -> float | None:
        return self._if_known(self.predictor.statistic("sd", number))

    def assumed(self) -> list[Assumed]:
        """The means and effects that have one value. One that rests on a parameter with a law has none."""
        unit = unit_of(self.predictor)
        # A pair has no overall level, and that of one sample rests on a constant.
        is_relative = self.predictor.levels_are_columns or (self.predictor.outcome,) in self.predictor.effects
        has_level = not is_relative and self.predictor.link.function in _INVERSES
        assumed = []
        for estimand in estimands_of(self.predictor):
            raw = self._if_known(estimand.form)
            per_sd = self._if_known(estimand.form * estimand.sds)
            is_effect = estimand.kind != "mean"
            standardised = self._if_known(estimand.form * estimand.sds / unit) if unit and is_effect else None
            if raw is not None and per_sd is not None and (is_effect or has_level):
                mean = None if is_effect else _INVERSES[self.predictor.link.function](raw)
                assumed.append(Assumed(estimand, raw, per_sd, standardised, mean))
        return assumed


def moments_of(law: object, constants: Mapping[str, float]) -> tuple[float, float]:
    """The mean and the sd of a law as it was written. Raises ValueError where the text does not show them."""
    with suppress(KeyError, TypeError, ArithmeticError, SpecError):
        call = parse_expression(str(law))
        mean, sd = _MOMENTS[call.text](*(number_of(argument, constants) for argument in call.children))
        if sd > 0:
            return mean, sd
    raise ValueError(law)
