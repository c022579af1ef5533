"""A design's truth in means, slopes and standardised effects, as values of the parameters.

Each statement is a linear equation in them. Then each effect that the statements leave free to be 0 is set to 0, from
the highest interaction down, so the truth is the simplest model that has what was stated.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from sdspec.errors import SpecError, listing
from sdspec.spec.language.formulas import Term
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_hypothesis
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.syntax import Node
from sdspec.spec.schema import Design
from sdspec.spec.short.draft import Draft
from sdspec.spec.short.equations import Equations, Row
from sdspec.spec.short.estimands import unit_of, whole_effect
from sdspec.spec.short.kind import effect_named
from sdspec.spec.short.polynomials import Polynomial, exactly
from sdspec.spec.short.population import Population
from sdspec.spec.short.predictor import RATE, LinearPredictor
from sdspec.spec.short.priors import statement_of
from sdspec.spec.short.references import References
from sdspec.spec.source import names_in

_STANDARDISED = ("standardised", "standardized")
_STANDARD_NORMAL = "Normal(0, 1)"


@dataclass
class TruthLowering:
    draft: Draft
    predictor: LinearPredictor
    design: Design
    constants: Mapping[str, float]
    parameters: Collection[str]
    """All that have a prior."""
    covariates: dict[str, Any] = field(default_factory=dict)
    """The laws that are added for the numbers which the design does not describe."""

    def lowered(self) -> tuple[dict[str, Any], Population]:
        """The truth by parameter, and the population in which those that are numbers have their values."""
        by_name = {key: value for key, value in self.design.truth.items() if key in self.parameters}
        forms = {key: self._form(key) for key in self.design.truth if key not in by_name and key != "sd"}
        raw = [key for key in forms if not key.startswith(_STANDARDISED)]
        self._describe_covariates([*raw, *by_name])
        known = {Node("name", name): exactly(value) for name, value in self.constants.items()}
        if unit := self.predictor.unit:
            sd = self._sd(by_name, is_needed=any(unit not in key for key in raw))
            known |= {} if sd is None else {Node("name", unit): sd}
        elif "sd" in self.design.truth:
            raise self._refusal("this model has no residual sd", "sd")
        items = self.design.items.covariates if self.design.items else {}
        population = Population(self.predictor, {**self.covariates, **self.design.covariates, **items}, known)

        equations = self._of_parameters(by_name)
        for key, form in forms.items():
            row = self._row(form - Polynomial.of(self._number(key)), population, key)
            if drawn := [unknown.text for unknown in row if unknown and unknown.text in self._drawn]:
                raise self._refusal(f"`{key}` depends on `{drawn[0]}`, which is not one value here", key)
            if (extended := equations.adding([row])) is None:
                mend = "Leave it out. Or, for means that are not additive, give the formula their interaction."
                raise self._refusal(f"in this model, `{key}` contradicts the rest of the truth", key, mend)
            equations = extended
        values = self._simplest(equations)
        truth = {name: self._as_written(name, values) for name in self._unknowns if name in self.parameters}
        return {**{name: value for name, value in truth.items() if value}, **by_name}, replace(
            population, known=known | values
        )

    def _refusal(self, cause: str, key: str | None = None, mend: str = "") -> SpecError:
        return SpecError(cause, self.draft.source.span("design", "truth", *filter(None, [key]), key=True), mend)

    def _number(self, key: str) -> Fraction:
        try:
            return exactly(read_number(self.design.truth[key]))
        except ValueError as error:
            raise self._refusal(f"`{key}` {error}", key) from None

    def _form(self, key: str) -> Polynomial:
        """What a key states the value of."""
        references = References(self.predictor, self.constants)
        word, _, effect = key.removesuffix(")").partition("(")
        if word.strip() in _STANDARDISED:
            return self._standardised(key, effect.strip())
        node = parse_hypothesis(key, lambda *_: self.draft.source.span("design", "truth", key, key=True))
        if not references.occur_in(node) or node.kind == "comparison":
            mend = f"State means, differences or slopes, as `{references.example('-')}: 2`, with `sd`; or "
            mend += f"`standardised(effect): 0.4`. The parameters are {listing(sorted(self.parameters))}."
            raise self._refusal(f"`{key}` is no mean, slope or parameter of this model", key, mend)
        return references.polynomial(node)

    def _standardised(self, key: str, written: str) -> Polynomial:
        effects = list(self.predictor.effects)
        if not written and len(effects) != 1:
            raise self._refusal("say which effect this is, as in `standardised(dose): 0.4`", key)
        try:
            term = effect_named(self.draft, written, effects, "test") if written else effects[0]
        except SpecError as error:
            raise self._refusal(error.cause, key, error.mend) from None
        effect = whole_effect(self.predictor, term)
        unit = unit_of(self.predictor)
        if effect is None or not (unit or effect.sds.symbols):
            raise self._refusal(f"the effect `{':'.join(term)}` has no one standardised size", key, "State its means.")
        return effect.form * effect.sds / (unit or Polynomial.of(1))

    def _describe_covariates(self, keys_in_raw_units: Collection[str]) -> None:
        """A standard normal will do only where no stated size depends on the number's units."""
        for number in self.predictor.numbers:
            slopes = [name for term, names in self.predictor.effects.items() if number in term for name in names]
            is_stated_raw = any(key in slopes or number in names_in(key) for key in keys_in_raw_units)
            if number not in self.design.column_names and is_stated_raw:
                mend = f"Give its law under `covariates` in `design`, as `{number}: Normal(50, 10)`."
                raise self._refusal(f"the size of an effect of `{number}` depends on how much it varies", mend=mend)
            if number not in self.design.column_names:
                self.covariates[number] = _STANDARD_NORMAL

    def _sd(self, by_name: dict[str, Any], *, is_needed: bool) -> Fraction | None:
        """The residual sd, which is entered under its parameter's name. None where that is not one number."""
        # Under unequal variances the unit is a pooled sd, and the parameter is each group's.
        name = self.predictor.unit if self.predictor.unit in self.parameters else self._last_nuisance()
        assert name
        if "sd" in self.design.truth and name in by_name:
            raise self._refusal(f"`sd` and `{name}` are the same", "sd", "Keep one.")
        if name not in by_name and "sd" not in self.design.truth and is_needed:
            raise self._refusal("means and slopes need the residual `sd` beside them", mend="Such as `sd: 10`.")
        by_name.setdefault(name, self.design.truth.get("sd", "1"))
        with suppress(ValueError):
            if (sd := read_number(by_name[name])) <= 0:
                raise self._refusal("the sd should be greater than 0", "sd")
            return exactly(sd)
        return None

    def _last_nuisance(self) -> str | None:
        return statement_of(self.draft.nuisance[-1]).targets[0].text if self.draft.nuisance else None

    @cached_property
    def _unknowns(self) -> dict[str, list[Node]]:
        """Each fixed parameter's elements, in the order of the plan's levels."""
        predictor = self.predictor
        names = [name for effect in predictor.effects.values() for name in effect]
        names = names or [summand.text for summand in predictor.summands]
        uses = {use.text: use for summand in predictor.summands for use in summand.names()}
        unknowns = {}
        for name in filter(None, [*names, predictor.intercept]):
            indices = [index.text for index in uses[name].children]
            if not all(predictor.factors[index] for index in indices):
                raise self._refusal(f"the design needs the levels of `{name}`", mend="Give `levels` in `data`.")
            cells = predictor.cells(indices)
            unknowns[name] = [predictor.evaluated(uses[name], cell).symbols.pop() for cell in cells]
        return unknowns

    @cached_property
    def _drawn(self) -> set[str]:
        """The fixed parameters that the truth gives a law, or a constant that may be varied."""
        return {name for name in self._unknowns if name in self.design.truth and self._stated(name) is None}

    def _stated(self, name: str) -> list[Fraction] | None:
        written = self.design.truth[name]
        size = len(self._unknowns[name])
        with suppress(ValueError):
            values = [
                exactly(read_number(item)) for item in (written if isinstance(written, list) else [written] * size)
            ]
            return values if len(values) == size else None
        return None

    def _of_parameters(self, by_name: Mapping[str, Any]) -> Equations:
        rows: list[Row] = []
        for name, elements in self._unknowns.items():
            if name in by_name:
                values = self._stated(name) or []
                rows += [{element: Fraction(1), None: -value} for element, value in zip(elements, values, strict=False)]
            elif name in self.predictor.sum_to_zero:
                rows += _sums_over_each_index(elements)
        equations = Equations().adding(rows)
        assert equations is not None
        return equations

    def _row(self, form: Polynomial, population: Population, key: str) -> Row:
        elements = {element for unknown in self._unknowns.values() for element in unknown}
        row: dict[Node | None, Fraction] = {}
        for parameters, coefficient in form.by_parameter(elements.__contains__).items():
            if [power for _, power in parameters] not in ([], [1]):
                raise self._refusal(f"`{key}` is not a weighted sum of means or slopes", key)
            try:
                row[next((element for element, _ in parameters), None)] = population.value(coefficient)
            except SpecError as error:
                raise self._refusal(error.cause, key, error.mend) from None
        return row

    def _simplest(self, equations: Equations) -> dict[Node, Fraction]:
        predictor = self.predictor
        blocks: list[tuple[Term, Collection[str]]] = sorted(predictor.effects.items(), key=lambda item: -len(item[0]))
        # Through a link the overall level changes the power, and 0 is no natural value for it.
        may_be_zero = predictor.link.function not in ("log", "logit") or predictor.unit
        is_stated = any(row.get(Node("name", predictor.intercept or "")) for row in equations.solved.values())
        if predictor.intercept and may_be_zero and not is_stated:
            blocks.append(((), [predictor.intercept]))
        for _, names in blocks if predictor.link is not RATE else ():
            zeros: list[Row] = [
                {element: Fraction(1)} for name in names if name not in self._drawn for element in self._unknowns[name]
            ]
            equations = equations.adding(zeros) or equations
        values = {}
        for name in (name for name in self._unknowns if name not in self._drawn):
            for element in self._unknowns[name]:
                if (value := equations.value(element)) is None:
                    raise self._unsettled(name)
                values[element] = value
        return values

    def _unsettled(self, name: str) -> SpecError:
        term = next((term for term, names in self.predictor.effects.items() if name in names), None)
        if term:
            return self._refusal(
                f"the truth does not settle all of the effect `{':'.join(term)}`", mend="State each mean."
            )
        example = {"log": "log(3)", "logit": "logit(0.8)"}.get(self.predictor.link.function, "0.8")
        mend = f"State a mean on the scale of the link, as `{self.predictor.outcome}: {example}`."
        return self._refusal("the truth does not settle the overall level of the outcome", mend=mend)

    def _as_written(self, name: str, values: Mapping[Node, Fraction]) -> str | list[str]:
        elements = self._unknowns[name]
        numbers = [show_number(float(values[element])) for element in elements if element in values]
        return numbers if elements[0].children or not numbers else numbers[0]


def _sums_over_each_index(cells: list[Node]) -> Iterator[Row]:
    for position in range(len(cells[0].children)):
        sums: dict[tuple[Node, ...], dict[Node | None, Fraction]] = {}
        for cell in cells:
            others = cell.children[:position] + cell.children[position + 1 :]
            sums.setdefault(others, {})[cell] = Fraction(1)
        yield from sums.values()
