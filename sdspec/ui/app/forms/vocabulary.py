"""What the forms' lists offer: the plan's columns, levels, effects, means and so on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice, permutations

from sdspec.errors import SpecError
from sdspec.spec.documents import tests_of
from sdspec.spec.key_types import Holds
from sdspec.spec.language.printing import quote_name, quote_string, show
from sdspec.spec.loading import Spec
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.spaces import effect_name
from sdspec.spec.writing import in_one_line
from sdspec.ui.app.forms.open_plan import Keys, OpenPlan, mapping

_LAWS = ["Normal(0, 1)", "HalfNormal(1)", "Cauchy(0, 1)", "HalfCauchy(1)", "StudentT(3, 0, 1)", "Uniform(0, 1)"]
_STUDIES = ("design", "sensitivity", "sequential", "decision", "compare", "prior_odds", "post_hoc", "labels")
_LEFT_OUT_IN_TURN = ((), _STUDIES, (*_STUDIES, "hypotheses", "models", "test", "priors", "exclude", "keep"))
"""A part that is half filled in must not empty the lists from which it is filled."""
_MOST_CELLS = 64


@dataclass
class Vocabulary:
    words: dict[Holds, list[str]]
    """By what a field holds."""
    levels: dict[str, list[str]]
    quantities: dict[str, str] = field(default_factory=dict)
    """What a hypothesis can compare, as it is written and in words."""
    scale: float | None = None
    """Of the prior, be it stated or the default."""


def vocabulary_of(plan: OpenPlan) -> Vocabulary:
    gather = mapping(plan.data.get("gather"))
    factors = _texts(gather["by"]) if isinstance(gather.get("by"), list) else []
    cells = [cell for cell in mapping(gather.get("columns")).values() if isinstance(cell, list)]
    gathered = {factor: _texts(cell[i] for cell in cells if cell[i:]) for i, factor in enumerate(factors)}
    declared = {column: levels for column, levels in plan.data["levels"].items() if isinstance(levels, list)}
    in_files = plan.levels_in_files
    levels = {
        column: _texts([*declared.get(column, ()), *gathered.get(column, ()), *in_files.get(column, ())])
        for column in (*in_files, *gathered, *declared)
    }
    columns = [column for survey in plan.surveys.values() for column in survey.columns]
    columns += [*plan.data["scales"], *_assigned(plan), gather.get("into", ""), *gathered, *plan.named_columns]
    words = {Holds.COLUMN: _texts(columns), Holds.LAW: _LAWS, Holds.FILE: plan.folder.data_beside(plan.name)}
    vocabulary = Vocabulary(words, levels)
    if spec := _nearest_spec(plan):
        _add_model(vocabulary, spec)
    return vocabulary


def _texts(values: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(value for value in values if value and isinstance(value, str)))


def _assigned(plan: OpenPlan) -> Iterator[str]:
    """The names that `compute` and `define` make, even while a line is unfinished."""
    for keys in (plan.shared, plan.values):
        for stated in (mapping(keys.get("data")).get("compute", ""), keys.get("define", "")):
            text = "\n".join(map(str, stated)) if isinstance(stated, list) else str(stated)
            yield from (name.strip("`") for name in re.findall(r"^ *(`[^`\n]+`|[\w.]+) *=(?!=)", text, re.M))


def _nearest_spec(plan: OpenPlan) -> Spec | None:
    """The test, or else the first, with as few of its parts left out as make it valid."""
    for left_out in _LEFT_OUT_IN_TURN:
        tree = _without(plan.tree, left_out)
        if test := plan.test or next(iter(plan.tests), None):
            tree["tests"] = {test: _without(mapping(plan.tree["tests"][test]), left_out)}
        if "hypotheses" in left_out and not plan.kind:
            tree["hypotheses"] = {"first": "unconstrained", "second": "unconstrained"}
        with suppress(SpecError):
            return tests_of(plan.folder.document(plan.name, in_one_line(tree)))[0]
    return None


def _without(keys: Keys, left_out: tuple[str, ...]) -> Keys:
    return {
        key: _without(value, left_out) if key in ("data", "analysis") and isinstance(value, dict) else value
        for key, value in keys.items()
        if key not in left_out
    }


def _add_model(vocabulary: Vocabulary, spec: Spec) -> None:
    predictor = spec.short.predictor if spec.short else None
    parameters = [show(target) for draw in (*spec.focal, *spec.nuisance) for target in draw.targets]
    effects = [effect_name(term) for term in predictor.effects] if predictor else []
    vocabulary.quantities = dict(_means_and_slopes(predictor) if predictor else _focal(spec, vocabulary.levels))
    truths = [*vocabulary.quantities] if predictor else []
    truths += ["sd", *(f"standardised({effect})" for effect in effects)] if predictor and predictor.unit else []
    used = spec.short.columns if spec.short else vocabulary.words[Holds.COLUMN]
    declared = spec.settings.data.levels
    named = list(spec.settings.hypotheses)
    pairs = chain(spec.pairs, permutations(named, 2))
    vocabulary.words |= {
        Holds.EFFECT: effects,
        Holds.CONSTANT: list(spec.settings.constants),
        Holds.HYPOTHESIS: named,
        Holds.COMPARISON: _texts([" vs ".join(pair) for pair in islice(pairs, 4 * _MOST_CELLS)]),
        Holds.TRUTH: _texts([*truths, *(name.partition("[")[0] for name in parameters)]),
        Holds.LABELLED: [*used, *(f"{column}[{level}]" for column in declared for level in declared[column])],
    }
    if spec.short and (constant := spec.short.scale_constant):
        vocabulary.scale = spec.settings.constants[constant]


def _focal(spec: Spec, levels: Mapping[str, list[str]]) -> Iterator[tuple[str, str]]:
    for target in (target for draw in spec.focal for target in draw.targets):
        yield quote_name(target.text), target.text
        for level in levels.get(target.children[0].text, ()) if len(target.children) == 1 else ():
            yield f"{quote_name(target.text)}[{quote_string(level)}]", f"{target.text} for {level}"


def _means_and_slopes(predictor: LinearPredictor) -> Iterator[tuple[str, str]]:
    outcome = quote_name(predictor.outcome) if predictor.outcome else ""
    factors = [factor for factor, levels in predictor.factors.items() if levels]
    if predictor.levels_are_columns:
        yield from ((quote_name(level), f"the mean of {level}") for level in predictor.factors[factors[0]])
        return
    if not predictor.factors and not predictor.numbers:
        yield outcome, f"the mean of {predictor.outcome}"
    for term in (term for term in predictor.effects if term and set(term) <= set(factors)):
        for cell in islice(predictor.cells(term), _MOST_CELLS):
            at = ", ".join(_level(predictor, factor, level) for factor, level in cell.items())
            yield f"{outcome}[{at}]", f"{predictor.outcome} for {', '.join(cell.values())}"
    for number in predictor.numbers:
        yield f"slope({quote_name(number)})", f"the slope of {number}"
        moderators = [other for term in predictor.effects if len(term) == 2 and number in term for other in term]
        for other in (other for other in moderators if other != number):
            name = quote_name(other)
            settings = {quote_string(level): level for level in predictor.factors.get(other, ())}
            if other in predictor.numbers:
                settings = {f"mean({name}) + sd({name})": f"high {other}", f"mean({name}) - sd({name})": f"low {other}"}
            for value, words in settings.items():
                yield f"slope({quote_name(number)}, {name} = {value})", f"the slope of {number} at {words}"


def _level(predictor: LinearPredictor, factor: str, level: str) -> str:
    """With its factor, if another has a level of that name."""
    is_shared = sum(level in levels for levels in predictor.factors.values()) > 1
    if is_shared:
        return f"{factor} = {level}"
    return level if re.fullmatch(r"[\w. -]+", level) else quote_string(level)
