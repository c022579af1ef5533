"""The parameters of a plan as nouns, and what a sign of each says about the outcome."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError
from sdspec.frozen import frozen
from sdspec.language.printing import show, show_number
from sdspec.language.syntax import Draw, Node
from sdspec.meaning.english import Clause, Factor, differences, joined, quoted
from sdspec.meaning.formulas import value_in_words
from sdspec.meaning.roles import roles_of
from sdspec.meaning.terms import LOCATIONS, Term, columns_behind, spreads_of, terms_of
from sdspec.model.calls import match_arguments
from sdspec.problem import Problem

_MOST_LEVELS = 12
_LATENT = ("OrderedLogistic", "OrderedProbit", "RankSum", "SignedRank")
Sides = tuple[list[str], list[str]]
"""The levels at which a predictor is high, and those at which it is low."""


@frozen
class Reading:
    """A single parameter. `says` holds a clause for each of its relations to 0."""

    noun: str
    says: dict[str, Clause]
    raw: str = ""
    """The noun for the parameter times its scales and `step`."""
    step: float = 1.0


def _is_centred(interaction: Term, term: Term) -> bool:
    """Whether the interaction is the term times a factor of two levels, coded as -c and c."""
    if interaction.indices or term.indices or len(interaction.columns) != 2 or not np.all(term.numbers):
        return False
    ratios = np.atleast_1d(interaction.numbers / term.numbers)
    return bool(np.allclose(np.abs(ratios), ratios.max()) and ratios.min() < 0 < ratios.max())


class Glossary:
    def __init__(self, problem: Problem, aliases: Mapping[str, str] | None = None) -> None:
        """With `aliases` for the hypotheses it speaks to a paper's readers, who do not know the spec's names."""
        self.problem, self.scope, self.labels = problem, problem.main.scope, problem.spec.settings.labels
        self.focal = [target.text for draw in problem.spec.focal for target in draw.targets]
        self._aliases = aliases

    @cached_property
    def terms(self) -> dict[str, Term]:
        with np.errstate(all="ignore"):
            return terms_of(self.problem)

    @cached_property
    def random(self) -> dict[str, Term]:
        """The terms whose levels are a sample from a population."""
        return {name: own for name, own in self.terms.items() if self._is_sampled(name, own)}

    @cached_property
    def fixed(self) -> dict[str, Term]:
        """The other effects of columns. An intercept is neither."""
        return {name: own for name, own in self.terms.items() if own.columns and name not in self.random}

    @property
    def sampled_columns(self) -> set[str]:
        """Such as participants and items."""
        return {own.indices[0] for own in self.random.values()}

    def called(self, hypothesis: str) -> str:
        return (self._aliases or {}).get(hypothesis, hypothesis)

    def named(self, name: str) -> str:
        if name in self.labels or self._aliases is None or name in self.scope.priors:
            return self.labels.get(name, name)
        return "participant" if name == self.problem.dataset.ledger.id else name.replace("_", " ").strip() or name

    def formula(self, node: Node) -> str:
        if node.calls(("log",)) and node.children[0].kind == "name":
            return f"log {self.named(node.children[0].text)}"
        return value_in_words(node, self.named) or show(node)

    def outcome(self, target: Node) -> str:
        """A difference goes by its two sides, unless it has a label."""
        if target.kind == "name" and target.text in self.labels:
            return self.labels[target.text]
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
        return f"{quoted(level.text)} for {self.formula(column)}"

    def subtracted(self, target: Node) -> tuple[Node, ...]:
        node = target if target.text in self.problem.dataset.computed else self.scope.resolved(target)
        simple = node.kind == "binary" and node.text == "-" and all(not own.children for own in node.children)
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
        return LOCATIONS[draw.value.text][1].format(self.counted(draw.targets[0]))

    def effect(self, term: Term) -> str:
        return " × ".join(map(self.named, term.columns))

    def rivals(self, term: Term) -> list[str]:
        """The parameters that act through the same columns, this one included."""
        alike = (own for own in self.terms.values() if own.draw is term.draw)
        return [own.use.text for own in alike if set(own.columns) == set(term.columns)]

    def proviso(self, term: Term) -> str:
        """What a statement about this term alone leaves out."""
        others = [own for own in self.fixed.values() if own.draw is term.draw and set(own.columns) - set(term.columns)]
        if not (higher := [own for own in others if set(own.columns) >= set(term.columns)]):
            return ", other things being equal" * bool(others)
        if not all(_is_centred(own, term) for own in higher):
            return ", apart from its interactions"
        partners = dict.fromkeys(name for own in higher for name in own.columns if name not in term.columns)
        return f", averaged over {joined(map(self.named, partners))}"

    @cached_property
    def readings(self) -> dict[str, Reading]:
        found = {name: self._reading(term) for name, term in self.terms.items() if name in self.focal}
        for draw in (own for own in self.problem.spec.likelihood if own.value.text == "BivariateNormal"):
            arguments = match_arguments(draw.value)[0]
            if arguments["rho"].kind == "name" and arguments["rho"].text in self.focal:
                given = columns_behind(self.problem, [arguments["m1"], arguments["m2"]])
                found[arguments["rho"].text] = self._correlation(arguments["rho"].text, draw, given)
        return {name: own for name, own in found.items() if own}

    def _correlation(self, name: str, draw: Draw, given: Sequence[str]) -> Reading:
        pair = joined(map(self.outcome, draw.targets))
        rest = f" given {joined(map(self.named, given))}" * bool(given)
        words = {"==": "uncorrelated", "!=": "correlated", ">": "positively correlated", "<": "negatively correlated"}
        says = {
            sign: Clause(f"{pair} are {own}{rest}", name, sign, f"they are {own}", own) for sign, own in words.items()
        }
        return Reading(f"the {'partial ' * bool(given)}correlation of {pair}{rest}", says)

    def _reading(self, term: Term) -> Reading | None:
        if term.indices or len(term.predictors) > 1 or len(self.rivals(term)) > 1:
            return None
        if not term.predictors:
            return self._level(term) if term.alone and term.numbers.ndim == 0 and term.numbers > 0 else None
        column = self.problem.dataset.columns[term.predictors[0]]
        if term.numbers.shape != (len(column),) or column.missing.any() or not np.ptp(term.numbers):
            return None
        equal = self.proviso(term)
        if len(np.unique(term.numbers)) == 2 and (sides := self.sides(term)):
            return self._difference(term, sides, equal)
        return self._slope(term, column.numbers, equal) if column.is_numeric() else None

    def sides(self, term: Term) -> Sides | None:
        """Of the term's first predictor, if it is a factor that alone settles the term's numbers."""
        dataset = self.problem.dataset
        if term.numbers.shape != (len(column := dataset.columns[term.predictors[0]]),) or column.missing.any():
            return None
        if column.is_numeric() and (dataset.invented or len(np.unique(column.numbers)) > _MOST_LEVELS):
            return None
        if column.is_numeric() and len(np.unique(term.numbers)) > 2:
            return None
        first, second = (
            [column.levels.names[i] for i in np.unique(column.levels.codes[term.numbers == end])]
            for end in (term.numbers.max(), term.numbers.min())
        )
        if set(first) & set(second) or len(first + second) > _MOST_LEVELS:
            return None
        if dataset.invented and not column.declared:
            # Only levels that the spec spells out are real.
            first, second = ([n for n in own if n in self._strings] for own in (first, second))
        return (first, second) if first else None

    @cached_property
    def _strings(self) -> set[str]:
        return {n.text for own in self.problem.spec.statements() for n in own.value.walk() if n.kind == "string"}

    def _standardised(self, term: Term) -> bool:
        """Whether the parameter counts in sds of the outcome."""
        spread = spreads_of(term.draw)
        return term.draw.value.text.endswith(("RankSum", "SignedRank")) or (bool(spread) and [*term.scales] == spread)

    def _raw(self, term: Term, plain: str, detail: str) -> str:
        outcome, law = self.counted(term.draw.targets[0]), term.draw.value.text
        if law in _LATENT or term.link == "Phi" or not (term.link or term.scales):
            return ""
        both = re.sub("^the (mean|median) of ", r"the \1s of ", self.measure(term.draw))
        kind = {"": f"{plain} {outcome}", "logistic": f"the odds ratio of {outcome}", "exp": f"the ratio of {both}"}
        return f"{kind[term.link]} ({detail})"

    def _level(self, term: Term) -> Reading | None:
        measure, target = self.measure(term.draw), term.draw.targets[0]
        if isinstance(self.problem.dataset.scalars.get(target.text), float):
            return None  # One reported number is no sample to have a mean.
        if term.link or term.draw.value.text in ("Bernoulli", "Binomial", "Poisson", "Weibull", "ExGaussian"):
            return Reading(measure, {}) if not term.link and not term.scales and term.numbers == 1 else None
        subject, null = measure, "0"
        if sides := self.subtracted(target):
            value, template = self.number(sides[1]), LOCATIONS[term.draw.value.text][1]
            if value or term.draw.value.text == "Normal":
                subject = template.format(self.formula(sides[0]))
                null = value or template.format(self.formula(sides[1]))
        again = re.sub("^the (mean|median) of ", "that of ", null)
        words = {"==": "equal to", "!=": "different from", ">": "higher than", "<": "lower than"}
        says = {
            sign: Clause(f"{subject} is {word} {null}", term.use.text, sign, f"it is {word} {again}", word.split()[0])
            for sign, word in words.items()
        }
        if term.numbers != 1 or (term.scales and not self._standardised(term)):
            return Reading("", says)
        noun = "the standardised effect" if self._standardised(term) else measure
        return Reading(noun, says, measure * bool(term.scales))

    def _difference(self, term: Term, sides: Sides, equal: str) -> Reading:
        factor, gap = Factor(self.effect(term), [*sides[0], *sides[1]]), float(np.ptp(term.numbers))
        says = differences(term.use.text, self.measure(term.draw), factor, *sides, equal)
        if gap != 1 or (term.scales and not self._standardised(term)):
            noun = ""
        elif self._standardised(term):
            noun = f"the standardised difference ({factor.contrast(*sides, '−')})"
        else:
            kind = {"logistic": "in log odds ", "exp": "in logs ", "Phi": "in probits "}.get(
                {"OrderedLogistic": "logistic", "OrderedProbit": "Phi"}.get(term.draw.value.text, term.link), ""
            )
            noun = f"the difference {kind}({factor.contrast(*sides, '−')})"
        return Reading(
            noun, says, self._raw(term, "the difference in", factor.contrast(*sides, "/" if term.link else "−")), gap
        )

    def _slope(self, term: Term, values: np.ndarray, equal: str) -> Reading | None:
        centred = values - values.mean()
        slope = float(term.numbers @ centred / (centred @ centred))
        if not np.allclose(term.numbers - term.numbers.mean(), slope * centred, 0, 1e-9 * np.ptp(term.numbers)):
            return None
        measure, name = self.measure(term.draw), self.named(term.predictors[0])
        up, down = ("rises", "falls") if slope > 0 else ("falls", "rises")
        verbs = {"==": "does not change", "!=": "changes", ">": up, "<": down}
        says = {
            sign: Clause(f"{measure} {verb} with {name}{equal}", term.use.text, sign, f"it {verb}")
            for sign, verb in verbs.items()
        }
        noun = f"the coefficient of {name}" * (slope > 0)
        return Reading(noun, says, self._raw(term, "the change in", f"per unit of {name}"), slope)

    def noun(self, name: str) -> str:
        """Of a parameter or a definition; empty if only its name can stand for it."""
        reading = self.readings.get(name)
        return self.labels.get(name) or (reading and reading.noun) or self._roles.get(name, "")

    def including(self) -> str:
        """What precedes the name of one of the effects under `models`."""
        names = space.parameters if (space := self.problem.spec.space) else set()
        return "an effect of" if all(name in self.terms and self.terms[name].columns for name in names) else "including"

    def with_name(self, name: str) -> str:
        return f"{noun}, {name}" if (noun := self.noun(name)) else name

    @cached_property
    def _roles(self) -> dict[str, str]:
        return roles_of(self)

    def _is_sampled(self, name: str, term: Term) -> bool:
        if name in self.focal or not term.indices:
            return False
        law = self.scope.priors[name].value
        return law.text == "MvCauchy" or self.scope.is_random(law) or "free" in match_arguments(law)[1]
