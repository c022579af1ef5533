"""The parameters of a plan as nouns, and what a sign of each says about the outcome."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.frozen import frozen
from sdspec.language.printing import show, show_number
from sdspec.language.syntax import Draw, Node
from sdspec.meaning.terms import LOCATIONS, Term, columns_behind, terms_of
from sdspec.model.calls import match_arguments
from sdspec.problem import Problem

_SPREADS, _MOST_LEVELS = ("sd", "sdlog", "sigma", "s1", "s2"), 12
_LATENT = ("OrderedLogistic", "OrderedProbit", "RankSum", "SignedRank")


@frozen
class Sides:
    """Two sets of a factor's levels."""

    column: str
    first: Sequence[str]
    second: Sequence[str]

    def _named(self) -> tuple[str, str]:
        first, second = (" or ".join(own) or "anything else" for own in (self.first, self.second))
        return first, second

    @property
    def _are_letters(self) -> bool:
        return all(len(own) == 1 and own.isalpha() for own in self._named())

    def ordered(self, word: str) -> str:
        first, second = self._named()
        if self._are_letters:
            return f"{word} for {self.column} {first} than for {self.column} {second}"
        return f"{word} when {self.column} is {first} than when it is {second}"

    def brief(self, word: str) -> str:
        first = self._named()[0]
        return f"{word} for {self.column} {first}" if self._are_letters else f"{word} when it is {first}"

    @property
    def between(self) -> str:
        first, second = self._named()
        if self._are_letters:
            return f"between {self.column} {first} and {self.column} {second}"
        return f"between the {self.column} levels {first} and {second}"

    @property
    def difference(self) -> str:
        return f"{self.column}: {' − '.join(self._named())}"


@frozen
class Reading:
    """A single parameter. `says` holds, for its relation to 0, a clause and its short form."""

    noun: str
    says: dict[str, tuple[str, str]]
    raw: str = ""
    """The noun for the parameter times its scales and `step`."""
    step: float = 1.0


class Glossary:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.scope, self.labels = problem, problem.main.scope, problem.spec.settings.labels
        self.focal = [target.text for draw in problem.spec.focal for target in draw.targets]

    @cached_property
    def terms(self) -> dict[str, Term]:
        with np.errstate(all="ignore"):
            return terms_of(self.problem)

    def named(self, name: str) -> str:
        return self.labels.get(name, name)

    def formula(self, node: Node) -> str:
        return self.named(node.text) if node.kind == "name" else show(node)

    def outcome(self, target: Node) -> str:
        """A difference goes by its two sides, unless it has a label."""
        if target.kind == "name" and target.text in self.labels:
            return self.labels[target.text]
        if sides := self.subtracted(target):
            value = None if columns_behind(self.problem, sides[1:]) else self.number(sides[1])
            return self.formula(sides[0]) + (f" − {value or self.formula(sides[1])}" if value != "0" else "")
        test = self.scope.resolved(target)
        if test.kind == "comparison" and test.text == "==" and test.children[1].kind == "string":
            return f"{self.formula(test.children[0])} being {test.children[1].text}"
        return self.formula(target)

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
        return LOCATIONS[draw.value.text][1].format(self.outcome(draw.targets[0]))

    def effect(self, term: Term) -> str:
        return " × ".join(map(self.named, term.columns))

    def rivals(self, term: Term) -> list[str]:
        """The parameters that act through the same columns, this one included."""
        alike = (own for own in self.terms.values() if own.draw is term.draw)
        return [own.use.text for own in alike if set(own.columns) == set(term.columns)]

    def proviso(self, term: Term) -> str:
        """What a statement about this term alone leaves out."""
        fixed = (own for name, own in self.terms.items() if own.draw is term.draw and not self.is_random(name))
        others = [set(own.columns) for own in fixed if set(own.columns) - set(term.columns)]
        if any(own >= set(term.columns) for own in others):
            return ", apart from its interactions"
        return ", other things being equal" * bool(others)

    @cached_property
    def readings(self) -> dict[str, Reading]:
        found = {name: self._reading(term) for name, term in self.terms.items() if name in self.focal}
        for draw in (own for own in self.problem.spec.likelihood if own.value.text == "BivariateNormal"):
            arguments = match_arguments(draw.value)[0]
            if arguments["rho"].kind == "name" and arguments["rho"].text in self.focal:
                given = columns_behind(self.problem, [arguments["m1"], arguments["m2"]])
                found[arguments["rho"].text] = self._correlation(draw, given)
        return {name: own for name, own in found.items() if own}

    def _correlation(self, draw: Draw, given: Sequence[str]) -> Reading:
        pair = listing(map(self.outcome, draw.targets), quote="")
        rest = f", given {listing(map(self.named, given), quote='')}" * bool(given)
        words = {"==": "uncorrelated", "!=": "correlated", ">": "positively correlated", "<": "negatively correlated"}
        says = {sign: (f"{pair} are {word}{rest}", word) for sign, word in words.items()}
        return Reading(f"the correlation of {pair}{rest}", says)

    def _reading(self, term: Term) -> Reading | None:
        if term.indices or len(term.predictors) > 1 or len(self.rivals(term)) > 1:
            return None
        if not term.predictors:
            return self._level(term) if term.alone and term.numbers.ndim == 0 and term.numbers > 0 else None
        column = self.problem.dataset.columns[term.predictors[0]]
        if term.numbers.shape != (len(column),) or column.missing.any() or not np.ptp(term.numbers):
            return None
        equal = self.proviso(term)
        if len(np.unique(term.numbers)) == 2 and (sides := self._sides(term)):
            return self._difference(term, sides, equal)
        return self._slope(term, column.numbers, equal) if column.is_numeric() else None

    def _sides(self, term: Term) -> Sides | None:
        name, dataset = term.predictors[0], self.problem.dataset
        column, high = dataset.columns[name], term.numbers == term.numbers.max()
        if column.is_numeric() and (dataset.invented or len(np.unique(column.numbers)) > _MOST_LEVELS):
            return None
        first, second = (
            [column.levels.names[i] for i in np.unique(column.levels.codes[rows])] for rows in (high, ~high)
        )
        if set(first) & set(second) or len(first + second) > _MOST_LEVELS:
            return None
        if dataset.invented and not column.declared:
            # Only levels that the spec spells out are real.
            first, second = ([n for n in own if n in self._strings] for own in (first, second))
        return Sides(self.named(name), first, second) if first else None

    @cached_property
    def _strings(self) -> set[str]:
        return {n.text for own in self.problem.spec.statements() for n in own.value.walk() if n.kind == "string"}

    def _standardised(self, term: Term) -> bool:
        """Whether the parameter counts in sds of the outcome."""
        spread = [own for key, own in match_arguments(term.draw.value)[0].items() if key in _SPREADS]
        return term.draw.value.text.endswith(("RankSum", "SignedRank")) or (bool(spread) and [*term.scales] == spread)

    def _raw(self, term: Term, plain: str, detail: str) -> str:
        outcome, law = self.outcome(term.draw.targets[0]), term.draw.value.text
        if law in _LATENT or term.link == "Phi" or not (term.link or term.scales):
            return ""
        kind = {"": f"{plain} {outcome}", "logistic": f"the odds ratio of {outcome}", "exp": f"the ratio in {outcome}"}
        return f"{kind[term.link]} ({detail.replace(' − ', ' over ') if term.link else detail})"

    def _level(self, term: Term) -> Reading | None:
        measure, target = self.measure(term.draw), term.draw.targets[0]
        if term.link or term.draw.value.text in ("Bernoulli", "Binomial", "Poisson", "Weibull", "ExGaussian"):
            return Reading(measure, {}) if not term.link and not term.scales and term.numbers == 1 else None
        subject, null = measure, "0"
        if sides := self.subtracted(target):
            value, template = self.number(sides[1]), LOCATIONS[term.draw.value.text][1]
            if value or term.draw.value.text == "Normal":
                subject = template.format(self.formula(sides[0]))
                null = value or template.format(self.formula(sides[1]))
        words = {"==": "equal to", "!=": "different from", ">": "higher than", "<": "lower than"}
        says = {sign: (f"{subject} is {word} {null}", word.split()[0]) for sign, word in words.items()}
        if term.numbers != 1 or (term.scales and not self._standardised(term)):
            return Reading("", says)
        noun = "the standardised effect" if self._standardised(term) else measure
        return Reading(noun, says, measure * bool(term.scales))

    def _difference(self, term: Term, sides: Sides, equal: str) -> Reading:
        measure, gap = self.measure(term.draw), float(np.ptp(term.numbers))
        says = {
            "==": (f"{measure} does not differ {sides.between}{equal}", "the same"),
            "!=": (f"{measure} differs {sides.between}{equal}", "different"),
            **{
                sign: (f"{measure} is {sides.ordered(word)}{equal}", sides.brief(word))
                for sign, word in ((">", "higher"), ("<", "lower"))
            },
        }
        if gap != 1 or (term.scales and not self._standardised(term)):
            noun = ""
        elif self._standardised(term):
            noun = f"the standardised difference ({sides.difference})"
        else:
            kind = {"logistic": "in log odds ", "exp": "in logs ", "Phi": "in probits "}.get(
                {"OrderedLogistic": "logistic", "OrderedProbit": "Phi"}.get(term.draw.value.text, term.link), ""
            )
            noun = f"the difference {kind}({sides.difference})"
        return Reading(noun, says, self._raw(term, "the difference in", sides.difference), gap)

    def _slope(self, term: Term, values: np.ndarray, equal: str) -> Reading | None:
        centred = values - values.mean()
        slope = float(term.numbers @ centred / (centred @ centred))
        if not np.allclose(term.numbers - term.numbers.mean(), slope * centred, 0, 1e-9 * np.ptp(term.numbers)):
            return None
        measure, name = self.measure(term.draw), self.named(term.predictors[0])
        up, down = ("rises", "falls") if slope > 0 else ("falls", "rises")
        verbs = {"==": "does not change", "!=": "changes", ">": up, "<": down}
        says = {sign: (f"{measure} {verb} with {name}{equal}", f"that it {verb}") for sign, verb in verbs.items()}
        noun = f"the coefficient of {name}" * (slope > 0)
        return Reading(noun, says, self._raw(term, "the change in", f"per unit of {name}"), slope)

    def noun(self, name: str) -> str:
        """Of a parameter or a definition; empty if only its name can stand for it."""
        reading = self.readings.get(name)
        return self.labels.get(name) or (reading and reading.noun) or self._roles.get(name, "")

    def including(self) -> str:
        """What precedes the name of one of the effects under `models`."""
        names = [
            name
            for own in (self.problem.spec.space.effects.values() if self.problem.spec.space else ())
            for name in own
        ]
        return "an effect of" if all(name in self.terms and self.terms[name].columns for name in names) else "including"

    def with_name(self, name: str) -> str:
        return f"{noun}, {name}" if (noun := self.noun(name)) else name

    @cached_property
    def _roles(self) -> dict[str, str]:
        found, several = {}, len(self.problem.spec.likelihood) > 1
        for name, term in self.terms.items():
            of = f" for {self.outcome(term.draw.targets[0])}" * several
            if not term.columns:
                found[name] = f"the intercept{of}" * (not term.alone and not term.scales and name not in self.focal)
            elif self.is_random(name) and not term.alone:
                slope = " × ".join(map(self.named, (*term.indices[1:], *term.predictors)))
                by = f"by {self.named(term.indices[0])}{of}"
                found[name] = f"the random slopes of {slope} {by}" if slope else f"the random intercepts {by}"
            elif term.alone and term.indices and not (term.link or term.scales or term.predictors):
                found[name] = f"{self.measure(term.draw)} at each level of {self.effect(term)}"
            elif term.indices:
                found[name] = f"the effect of {self.effect(term)}{of}"
            else:
                # By name, since its sign and size depend on how the columns are coded.
                found[name] = f"the coefficient {name} for {self.effect(term)}"
        for draw in (*self.problem.spec.likelihood, *self.problem.spec.focal, *self.problem.spec.nuisance):
            arguments = match_arguments(draw.value)[0]
            spreads = [own for key, own in arguments.items() if key in _SPREADS]
            spreads = [item for own in spreads for item in (own.children if own.kind == "group" else [own])]
            for target, spread in zip(draw.targets, spreads, strict=False):
                if spread.kind == "name" and draw in self.problem.spec.likelihood:
                    of = f" of {self.outcome(target)}" * (several or len(spreads) > 1)
                    found[spread.text] = "the residual standard deviation" + of * (spread.text not in found)
                elif spread.kind == "name" and found.get(target.text):
                    found.setdefault(spread.text, f"the standard deviation of {found[target.text]}")
            if draw.value.text == "MvNormal" and draw.targets[0].kind == "index" and arguments["R"].kind == "name":
                by = self.formula(draw.targets[0].children[0])
                found.setdefault(arguments["R"].text, f"the correlations of the random effects by {by}")
            if draw.value.text == "Cutpoints":
                found[draw.targets[0].text] = "the thresholds between the ratings"
        return {name: noun for name, noun in found.items() if name in self.scope.priors}

    def is_random(self, name: str) -> bool:
        """Whether its levels are a sample from a population."""
        if name in self.focal or name not in self.terms or not self.terms[name].indices:
            return False
        law = self.scope.priors[name].value
        return law.text == "MvCauchy" or self.scope.is_random(law) or "free" in match_arguments(law)[1]
