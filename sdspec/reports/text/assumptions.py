"""The effects that a design assumes, both raw and standardised, so that a size in the wrong units shows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

from sdspec.errors import SpecError
from sdspec.reports.meaning.declared import RoleWords
from sdspec.reports.meaning.english import joined
from sdspec.reports.meaning.glossary import Glossary, level_label
from sdspec.reports.meaning.terms import ParameterTerm, spreads_of
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Design
from sdspec.spec.short.population import Assumed, Population, moments_of
from sdspec.spec.writing import in_one_line
from sdspec.workflow.studies.design import DesignStudy

_MOST_SENTENCES = 8
_ROUNDING = 1e-12


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def assumptions(study: DesignStudy, labels: Mapping[str, str]) -> list[str]:
    spec = study.spec
    design = spec.settings.design
    assert design
    population = spec.short and spec.short.population
    if population and (said := list(declared_assumptions(population, labels))):
        return [*said, *_besides(spec, design, population)]
    glossary = Glossary(study.problem)
    sizes = (_of_parameter(glossary, design, name) for name in glossary.readings)
    return [f"The truth is {_listed(design.truth)}.", *filter(None, sizes)]


def _besides(spec: Spec, design: Design, population: Population) -> Iterator[str]:
    """What the truth states by a parameter's name, and what it leaves to the prior."""
    assert spec.short
    described = {symbol.text for symbol in population.known}
    named = {name: value for name, value in spec.short.written["design"]["truth"].items() if name in design.truth}
    if others := {name: value for name, value in named.items() if name not in described}:
        yield f"The truth also has {_listed(others)}."
    predictor = population.predictor
    if predictor.groupings and predictor.unit:
        yield "Random effects, and their SDs, are in residual SDs."
    targets = [(target, draw.value) for draw in spec.nuisance for target in draw.targets]
    parameters = {target.text for target, _ in targets}
    # A random effect whose law rests on other parameters follows from those.
    free = [target.text for target, law in targets if parameters.isdisjoint(name.text for name in law.names())]
    if drawn := [f"`{name}`" for name in free if name not in design.truth]:
        yield f"Each study draws {joined(drawn)} from the prior, since the truth has no value there."


def _listed(truth: dict[str, object]) -> str:
    stated = {name: in_one_line(value) if isinstance(value, list) else value for name, value in truth.items()}
    return joined(f"`{name}: {value}`" for name, value in stated.items())


def declared_assumptions(population: Population, labels: Mapping[str, str]) -> Iterator[str]:
    predictor = population.predictor
    words = RoleWords(predictor, lambda name: labels.get(name, name), lambda *level: level_label(labels, *level))
    assumed = population.assumed()
    means = [row for row in assumed if row.estimand.kind == "mean" and row.on_outcome_scale is not None]
    cells = [row for row in means if len(row.estimand.term) == max(len(mean.estimand.term) for mean in means)]
    # Around 0, the overall level was not stated.
    if cells and (abs(sum(row.raw for row in cells)) > _ROUNDING or predictor.link.function != "identity"):
        values = (
            f"{_figure(row.on_outcome_scale or 0)} ({words.place(row.estimand.at)})".removesuffix(" ()")
            for row in cells
        )
        yield f"The assumed {predictor.link.measure} of {words.named(predictor.outcome)} is {joined(values)}."
    effects = [row for row in assumed if row.estimand.kind != "mean" and not row.estimand.at]
    yield from (_of_effect(words, row) for row in effects[:_MOST_SENTENCES])
    if effects[_MOST_SENTENCES:]:
        yield f"{len(effects) - _MOST_SENTENCES} more assumed effects are in the JSON."
    sds = [
        f"that of {words.named(number)} {_figure(sd)}" for number in predictor.numbers if (sd := population.sd(number))
    ]
    if assumed and (sigma := population.known.get(Node("name", predictor.unit or ""))):
        subject = "SD of the differences" if predictor.levels_are_columns else "residual SD"
        yield f"The {subject} is {joined([_figure(float(sigma)), *sds])}."


def _of_effect(words: RoleWords, row: Assumed) -> str:
    estimand = row.estimand
    link = words.predictor.link
    noun = estimand.kind if estimand.kind != "slope" else "change"
    contrast = words.contrast(estimand) if estimand.varied else "the mean less the test value"
    if estimand.levels and not words.predictor.levels_are_columns:
        contrast = f"{words.effect(estimand.varied)}: {contrast}"
    sizes = [_figure(row.raw) + (f" on the {words.scale} scale" if words.scale else "")]
    if link.ratio and estimand.kind != "interaction":
        sizes.append(f"the {link.ratio} is {_figure(math.exp(min(row.raw, 700)))}")
    numbers = joined(words.named(column) for column in estimand.varied if column not in estimand.levels)
    if row.standardised is not None:
        sizes.append(
            f"standardised, it is {_figure(row.standardised)} {words.unit}"
            + (f" for one SD of {numbers}" if numbers else "")
        )
    elif numbers:
        sizes.append(f"for one SD of {numbers} it is {_figure(row.per_sd)}")
    return f"The assumed {noun} ({contrast}) is {'; '.join(sizes)}."


def _of_parameter(glossary: Glossary, design: Design, name: str) -> str:
    """Of a plan in formulas, where the model shows that the parameter is a mean, a difference or a slope."""
    term = glossary.terms.get(name)
    reading = glossary.readings[name]
    if term is None or term.link or term.draw.value.text != "Normal" or not (reading.noun or reading.raw):
        return ""

    def true(node: Node) -> float:
        stated = design.truth[node.text] if node.kind == "name" else None
        return glossary.problem.spec.settings.constants.get(str(stated)) or read_number(stated)

    with suppress(KeyError, ValueError, SpecError, ZeroDivisionError):
        size = true(Node("name", name)) * math.prod(map(true, term.scales))
        sigma = true(spreads_of(term.draw)[0])
        if not _is_slope(glossary, term):
            raw = size * reading.step
            return f"So `{name}` moves the mean by {_figure(raw)}; standardised, by {_figure(raw / sigma)}."
        (number,) = term.predictors
        sd = moments_of(design.covariates[number], glossary.problem.spec.settings.constants)[1]
        raw = size / sd if term.per_sd else size * reading.step
        return (
            f"So `{name}` moves the mean by {_figure(raw)} for one unit of {number}; standardised, by "
            f"{_figure(raw * sd / sigma)} residual SDs for one SD of {number}."
        )
    return ""


def _is_slope(glossary: Glossary, term: ParameterTerm) -> bool:
    return bool(term.predictors) and not glossary.sides(term)
