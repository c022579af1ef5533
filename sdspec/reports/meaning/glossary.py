"""The variables and parameters of a plan as nouns, and how its terms stand to each other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError
from sdspec.inference.model_sets.roster import absence
from sdspec.model.laws.calls import match_arguments
from sdspec.model.problem import Problem
from sdspec.reports.meaning.english import joined, quoted
from sdspec.reports.meaning.formulas import value_in_words
from sdspec.reports.meaning.leanings import leaning
from sdspec.reports.meaning.measures import COUNTS, MEASURES, is_latent, is_median, measure_formula, measure_words
from sdspec.reports.meaning.probing import Confirmed, Probe
from sdspec.reports.meaning.readings import Reading, readings_of
from sdspec.reports.meaning.roles import roles_of
from sdspec.reports.meaning.terms import LINKS, ParameterTerm, columns_behind, terms_of
from sdspec.reports.meaning.units import unit_noun
from sdspec.reports.meaning.variables import Variables
from sdspec.spec.language.printing import show, show_number
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Draw, Node

_MOST_LEVELS = 12
_LONGEST_LABEL = 60
"""A longer one in a data file is the wording of a question, and no name."""
_ABOUT_THE_RECORD = ("n", "count", "censored", "up_to")
"""Arguments that tell how much was observed, and nothing of the outcome's law."""
Sides = tuple[list[str], list[str]]
"""The levels at which a predictor is high, and those at which it is low."""


def _is_centred(interaction: ParameterTerm, term: ParameterTerm) -> bool:
    """Whether the interaction is the term times a factor of two levels, coded as -c and c."""
    if interaction.indices or term.indices or len(interaction.columns) != 2 or not np.all(term.numbers):
        return False
    ratios = np.atleast_1d(interaction.numbers / term.numbers)
    return bool(np.allclose(np.abs(ratios), ratios.max()) and ratios.min() < 0 < ratios.max())


def level_label(labels: Mapping[str, str], column: str, level: str) -> str:
    key = fold(f"{column}[{level}]")
    return next((label for name, label in labels.items() if fold(name) == key), level)


class Glossary:
    def __init__(self, problem: Problem, aliases: Mapping[str, str] | None = None) -> None:
        """With `aliases` for the hypotheses it speaks to a paper's readers, who do not know the spec's names."""
        self.problem = problem
        self.scope = problem.main.scope
        dataset = problem.dataset
        in_file = {name: text for name, text in dataset.descriptions.items() if len(text) <= _LONGEST_LABEL}
        in_file.pop(dataset.ledger.id or "", None)
        self.labels = in_file | problem.spec.settings.labels
        self.focal = [target.text for draw in problem.spec.focal for target in draw.targets]
        self.variables = Variables(problem)
        self._aliases = aliases
        self._confirmed: dict[str, Confirmed] = {}

    @cached_property
    def terms(self) -> dict[str, ParameterTerm]:
        with np.errstate(all="ignore"):
            return terms_of(self.problem, self.variables)

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.problem, self.variables, self.terms)

    def confirmed(self, term: ParameterTerm) -> Confirmed:
        """What may be said of the term, with its `proviso`."""
        if (name := term.use.text) not in self._confirmed:
            related = [other for other, effect in self.fixed.items() if set(effect.columns) & set(term.columns)]
            absent = {*related, *filter(self._is_around_zero, self.random)} - {name}
            self._confirmed[name] = self._probe.confirm(name, absent)
        return self._confirmed[name]

    def _is_around_zero(self, name: str) -> bool:
        arguments, options = match_arguments(law := self.scope.priors[name].value)
        centre = arguments.get("mean") or arguments.get("loc")
        if centre is None:
            return law.text in ("MvCauchy", "Contrasts")
        centres = centre.children if centre.kind == "group" else [centre]
        return not options and all(self.number(node) == "0" for node in centres)

    def is_whole_effect(self, term: ParameterTerm) -> bool:
        """Whether its variables change nothing in the outcome's law but through this term and its kin."""
        arguments, options = match_arguments(term.draw.value)
        apart = (MEASURES[term.draw.value.text].location, "first", *_ABOUT_THE_RECORD)
        others = [node for key, node in (arguments | options).items() if key not in apart]
        moved = self.variables.sources_of(term.columns)
        return self.confirmed(term).direction and not any(moved & self.variables.sources(node) for node in others)

    @cached_property
    def random(self) -> dict[str, ParameterTerm]:
        """The terms whose levels are a sample from a population."""
        return {name: other for name, other in self.terms.items() if self._is_sampled(name, other)}

    @cached_property
    def fixed(self) -> dict[str, ParameterTerm]:
        """The other effects of columns. An intercept is neither."""
        return {name: other for name, other in self.terms.items() if other.columns and name not in self.random}

    @property
    def sampled_columns(self) -> set[str]:
        """Such as participants and items."""
        return {grouping.indices[0] for grouping in self.random.values()}

    def called(self, hypothesis: str) -> str:
        return (self._aliases or {}).get(hypothesis, hypothesis)

    def named(self, name: str) -> str:
        if name in self.variables.unnamed:
            return f"`{name}`"
        if name in self.labels or self._aliases is None or name in self.scope.priors:
            return self.labels.get(name, name)
        if name == self.problem.dataset.ledger.id:
            return unit_noun(self.problem.spec, name)
        return name.replace("_", " ").strip() or name

    def level(self, column: str, level: str) -> str:
        return level_label(self.labels, column, level)

    def levels(self, column: str, levels: Iterable[str]) -> list[str]:
        return [self.level(column, level) for level in levels]

    def formula(self, node: Node) -> str:
        if node.calls(("log",)) and node.children[0].kind == "name":
            return f"log {self.named(node.children[0].text)}"
        return value_in_words(node, self.named) or show(node)

    def outcome(self, target: Node) -> str:
        """A difference goes by its two sides, unless it has a label."""
        if target.kind == "name" and target.text in self.labels:
            return self.labels[target.text]
        short = self.problem.spec.short
        if (
            short
            and (renamed := self.scope.resolved(target)).text in short.columns
            and target.text not in short.columns
        ):
            return self.named(renamed.text)
        if sides := self.subtracted(target):
            value = None if columns_behind(self.problem, sides[1:]) else self.number(sides[1])
            return self.formula(sides[0]) + (f" − {value or self.formula(sides[1])}" if value != "0" else "")
        return self.formula(event[0] if (event := self.event(target)) else target)

    def event(self, target: Node) -> tuple[Node, ...]:
        """The column and the level, for an outcome that tells whether one is the other."""
        test = self.scope.resolved(target)
        is_event = test.kind == "comparison" and test.text == "==" and test.children[1].kind == "string"
        return test.children if is_event and target.text not in self.labels else ()

    def counted(self, target: Node) -> str:
        """The outcome after "the probability of". A labelled column stands for its own yes."""
        column, level = self.event(target) or (None, None)
        if not column or not level or (column.text in self.labels and level.text.casefold() in ("yes", "true")):
            return self.outcome(target)
        return f"{quoted(self.level(column.text, level.text))} for {self.formula(column)}"

    def subtracted(self, target: Node) -> tuple[Node, ...]:
        node = target if target.text in self.problem.dataset.computed else self.scope.resolved(target)
        simple = node.kind == "binary" and node.text == "-" and all(not child.children for child in node.children)
        return node.children if simple else ()

    def number(self, node: Node) -> str | None:
        """To three digits, if it is one number that is known before the data."""
        if self.scope.is_random(node) or columns_behind(self.problem, [node]):
            return None
        try:
            value = self.scope.formulas.value(node)
        except SpecError:  # It rests on a name that only one hypothesis's own priors have.
            return None
        if not isinstance(value, np.ndarray) or value.ndim:
            return None
        typed = show_number(float(value))
        return (typed if len(typed) < 8 else f"{float(value):.3g}").replace("-", "−")

    def measure(self, draw: Draw) -> str:
        words = measure_words(draw)
        if draw.value.text in COUNTS and self._has_exposure(draw):
            words = words.replace("the mean", "the rate")
        return words.format(self.counted(draw.targets[0]))

    def _has_exposure(self, draw: Draw) -> bool:
        """Whether a log link has a variable with no coefficient."""
        terms = [term for term in self.terms.values() if term.draw is draw and term.link == "exp"]
        explained = self.variables.sources_of(column for term in terms for column in term.columns)
        return bool(terms and self.variables.sources(measure_formula(draw)) - explained)

    def effect(self, term: ParameterTerm) -> str:
        return " × ".join(map(self.named, term.columns))

    def rivals(self, term: ParameterTerm) -> list[str]:
        """The parameters that act through the same columns, this one included."""
        sources = self.variables.sources_of
        alike = (other for other in self.terms.values() if other.draw is term.draw)
        return [other.use.text for other in alike if sources(other.columns) == sources(term.columns)]

    def interplay(self, term: ParameterTerm) -> str:
        """What a statement about this term alone leaves out of its interactions and its random slopes."""
        containing = [
            other for other in self.terms.values() if other.draw is term.draw and set(other.columns) > set(term.columns)
        ]
        higher = [other for other in containing if other.use.text in self.fixed]
        link = LINKS.get(term.link) or LINKS.get(term.draw.value.text)
        words = ""
        if higher and all(_is_centred(other, term) for other in higher):
            partners = dict.fromkeys(name for other in higher for name in other.columns if name not in term.columns)
            words = f", averaged over {joined(map(self.named, partners))}" + (f" on the {link} scale" if link else "")
        elif higher:
            words = ", apart from its interactions"
        # Through a link, the mean over a population's slopes is not that at its mean slope. A median is.
        varying = dict.fromkeys(other.indices[0] for other in containing if other.use.text in self.random)
        if varying and (term.link or is_latent(term.draw)) and not is_median(term.draw):
            words += f", for a typical {joined(unit_noun(self.problem.spec, name) for name in varying)}"
        return words

    def is_adjusted(self, term: ParameterTerm) -> bool:
        """Whether the measure depends on other variables too, such as a covariate or an exposure."""
        named = self.variables.named_in([measure_formula(term.draw)])
        others = self.variables.sources_of(set(named) - self.sampled_columns)
        return bool(others - self.variables.sources_of(term.columns))

    def proviso(self, term: ParameterTerm) -> str:
        """What a statement about this term alone leaves out."""
        return self.interplay(term) or (", other things being equal" if self.is_adjusted(term) else "")

    @cached_property
    def readings(self) -> dict[str, Reading]:
        # A meta-analysis is fitted on another scale than its reader knows.
        return {} if self.problem.spec.pool else readings_of(self)

    def sides(self, term: ParameterTerm) -> Sides | None:
        """Of the term's first predictor, if it is a factor that alone settles the term's numbers."""
        dataset = self.problem.dataset
        if term.predictors[0] in self.variables.unnamed:
            return None
        if term.numbers.shape != (len(column := self.variables.column(term.predictors[0])),) or column.missing.any():
            return None
        if column.is_numeric() and (
            (dataset.invented and not column.declared) or len(np.unique(column.numbers)) > _MOST_LEVELS
        ):
            return None
        if column.is_numeric() and len(np.unique(term.numbers)) > 2:
            return None
        first, second = (
            [column.levels.names[i] for i in np.unique(column.levels.codes[term.numbers == end])]
            for end in (term.numbers.max(), term.numbers.min())
        )
        if set(first) & set(second) or len(first + second) > _MOST_LEVELS:
            return None
        if dataset.stand_in_levels.intersection(first):
            return None
        # One stand-in among them makes the other side "anything else".
        second = [] if dataset.stand_in_levels.intersection(second) else second
        return self.levels(term.predictors[0], first), self.levels(term.predictors[0], second)

    def is_called_standardised(self, name: str) -> bool:
        """By the user's label, or else by what the model confirms."""
        if label := self.labels.get(name):
            return label.startswith("the standardised")
        return name in self.readings and self.readings[name].is_standardised

    def noun(self, name: str) -> str:
        """Of a parameter or a definition; empty if only its name can stand for it."""
        reading = self.readings.get(name)
        return self.labels.get(name) or (reading and reading.noun) or self._roles.get(name, "")

    def including(self) -> str:
        """What precedes the name of one of the effects under `models`."""
        if self.problem.spec.pool:
            return ""
        return "an effect of" if self._tests_whole_effects else "including"

    @cached_property
    def _tests_whole_effects(self) -> bool:
        names = sorted(space.parameters) if (space := self.problem.spec.space) else []
        if self.problem.spec.forms or not all(
            name in self.fixed and self.is_whole_effect(self.fixed[name]) for name in names
        ):
            return False
        staying = [set(term.columns) for name, term in self.fixed.items() if name not in names]
        if any(columns > set(self.fixed[name].columns) for name in names for columns in staying):
            return False  # An interaction in every model keeps a part of the effect.
        return not (names and leaning(self.problem, self.problem.main, absence(names)))

    def with_name(self, name: str) -> str:
        return f"{noun}, {name}" if (noun := self.noun(name)) else name

    @cached_property
    def _roles(self) -> dict[str, str]:
        return roles_of(self)

    def _is_sampled(self, name: str, term: ParameterTerm) -> bool:
        if name in self.focal or not term.indices:
            return False
        law = self.scope.priors[name].value
        return law.text == "MvCauchy" or self.scope.is_random(law) or "free" in match_arguments(law)[1]
