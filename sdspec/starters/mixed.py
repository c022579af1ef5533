"""Models of single trials, ratings and counts, from a formula as lme4 writes it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product

from sdspec.errors import SpecError, listing, suggest
from sdspec.frozen import frozen
from sdspec.starters.drafts import Choices, Draft, Line, listed, literal, name, text
from sdspec.starters.outcomes import event_of
from sdspec.starters.parts import location_scale, word_for
from sdspec.starters.r_notation import RandomTerm, Term, read_formula

_EXAMPLE = "y ~ condition + (1 + condition | id) + (1 | item)"
_MOST_LEVELS = 20


@frozen
class _Family:
    law: str
    """With the names in braces to fill in, as in its priors."""
    unit: str
    scale: float
    priors: Sequence[Line]


_NORMAL, _RATE = location_scale("{mu}", "{sigma}"), ("{mu} ~ Normal(0, 10)", "the log of the typical count")
FAMILIES = {
    "normal": _Family("Normal({mu} + {sigma} * ({sum}), {sigma})", "residual sds of a single trial", 0.5, _NORMAL),
    "lognormal": _Family("LogNormal({mu} + {sigma} * ({sum}), {sigma})", "residual sds of a trial's log", 0.5, _NORMAL),
    "bernoulli": _Family(
        "Bernoulli(logistic({mu} + {sum}))", "log odds", 1.0, [("{mu} ~ Normal(0, 2.5)", "the typical log odds")]
    ),
    "poisson": _Family("Poisson(exp({mu} + {sum}))", "logs of the rate", 0.5, [_RATE]),
    "negbinomial": _Family(
        "NegBinomial(exp({mu} + {sum}), {size})",
        "logs of the rate",
        0.5,
        [_RATE, ("{size} ~ LogNormal(1.5, 1.5)", "small if the counts vary more than a Poisson law allows")],
    ),
    "ordinal": _Family(
        "OrderedLogistic({sum}, {cuts})",
        "log odds",
        1.0,
        [("{cuts} ~ Cutpoints(0, 3)", "where one rating gives way to the next")],
    ),
}


@dataclass
class Coding:
    """Each term's centred predictors, defined as they are first needed."""

    choices: Choices
    define: list[Line] = field(default_factory=list)
    levels: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    _used: list[str] = field(default_factory=list)
    _known: dict[Term, dict[str, str]] = field(default_factory=dict)

    def fresh(self, wish: str) -> str:
        self._used.append(self.choices.fresh(*self._used, wish)[-1])
        return self._used[-1]

    def _defined(self, word: str, value: str, note: str) -> tuple[str, str]:
        self.define.append((f"{(own := self.fresh(f'x_{word}'))} = {value}", note))
        return word, own

    def of(self, term: Term) -> dict[str, str]:
        """Each predictor by a word for it."""
        if term not in self._known:
            crossed = product(*(self.of((column,)).items() for column in term)) if len(term) > 1 else ()
            found = [self._defined("_".join(w for w, _ in own), " * ".join(x for _, x in own), "") for own in crossed]
            self._known[term] = dict(found or self._column(term[0]))
        return self._known[term]

    def _column(self, column: str) -> list[tuple[str, str]]:
        choices, own, word = self.choices, name(column), word_for((column,))
        contents = choices.contents.get(column)
        if column in choices.columns or (contents and len(contents.numbers) > 2 and column not in choices.groups):
            if contents and not contents.measured and column not in choices.columns:
                self.remarks.append(
                    f"`{column}` holds numbers, so it gets one slope. To make it a factor, give --group."
                )
            return [self._defined(word, f"({own} - mean({own})) / sd({own})", f"a slope is per sd of {column}")]
        levels = contents.levels if contents else ("A", "B")
        if not 1 < len(levels) <= _MOST_LEVELS:
            cause = f"`{column}` has {len(levels)} level(s), and a fixed factor takes from 2 to {_MOST_LEVELS}"
            raise SpecError(cause, mend=f"It holds {listing(levels, 5)}. Many levels go after a bar: (1 | {own}).")
        self.levels.append(f"{text(column)}: {listed(levels)}")
        if len(levels) == 2:
            note = f"+0.5 for {name(levels[0])}, -0.5 for {name(levels[1])}"
            return [self._defined(word, f"({own} == {literal(levels[0])}) - 0.5", note)]
        # Helmert's contrasts, scaled so that every pair of levels has the prior that two levels would have.
        return [
            self._defined(
                f"{word}_{k}",
                f"(({own} in [{', '.join(map(literal, levels[:k]))}]) - {k} * ({own} == {literal(levels[k])})) "
                f"/ sqrt({2 * k * (k + 1)})",
                f"the earlier levels against {name(levels[k])}",
            )
            for k in range(1, len(levels))
        ]

    @property
    def data(self) -> list[str]:
        return [f"levels: {{{', '.join(self.levels)}}}  # any other level is an error"] * bool(self.levels)


@frozen
class Effects:
    """The right side of a formula as the parts of a spec."""

    outcome: str
    sum: str
    constants: dict[str, tuple[float, str]]
    focal: list[Line]
    nuisance: list[Line]
    hypotheses: dict[str, str]
    compare: list[str]


def effects_of(choices: Choices, coding: Coding, formula_text: str, unit: str, scale: float) -> Effects:
    formula, r = read_formula(formula_text), coding.fresh("r")
    if absent := [own for own in (*choices.groups, *choices.columns) if not any(own in term for term in formula.fixed)]:
        raise SpecError(f"the formula has no effect of {listing(absent)}")
    slopes = {term: {coding.fresh(f"b_{word}"): x for word, x in coding.of(term).items()} for term in formula.fixed}
    constants = {r: (choices.scale or scale, f"the prior sd of a difference between two levels, in {unit}")}
    summands, nuisance = [f"{b} * {x}" for own in slopes.values() for b, x in own.items()], list[Line]()
    if formula.blocks:
        r_random, r_slopes = coding.fresh("r_random"), coding.fresh("r_slopes")
        constants[r_random] = (1.0, f"the prior median of the sd of random intercepts, in {unit}")
        if any(term for block in formula.blocks for term in block.terms):
            constants[r_slopes] = (0.5, "the same for random slopes")
        for block in formula.blocks:
            summands += _random(block, coding, nuisance, (r_random, r_slopes))
    names = {term: coding.fresh(f"without_{word_for(term)}") for term in slopes}
    hypotheses = {names[term]: " & ".join(f"{b} = 0" for b in own) for term, own in slopes.items()}
    return Effects(
        formula.outcome,
        " + ".join(summands),
        constants,
        [(f"{', '.join(own)} ~ Normal(0, {r})", "") for own in slopes.values()],
        nuisance,
        {"full": "unconstrained", **hypotheses},
        [f"full vs {own}" for own in hypotheses],
    )


def _random(block: RandomTerm, coding: Coding, priors: list[Line], scales: tuple[str, str]) -> list[str]:
    """Its summands. Its priors are added to the list."""
    for column in block.group:
        if (contents := coding.choices.contents.get(column)) and len(contents.levels) < 2 and len(block.group) == 1:
            raise SpecError(f"`{column}` has only one level, so it cannot have random effects", mend="Leave it out.")
    group, index = word_for(block.group), ", ".join(map(name, block.group))
    words = {
        f"{group}_{word}".rstrip("_"): x
        for term in block.terms
        for word, x in (coding.of(term) if term else {"": ""}).items()
    }
    effects, sds = ([coding.fresh(f"{stem}_{word}") for word in words] for stem in ("u", "sd"))
    targets = [f"{effect}[{index}]" for effect in effects]
    if block.correlated and len(words) > 1:
        matrix = coding.fresh(f"R_{group}")
        priors.append((f"{', '.join(targets)} ~ MvNormal(0, [{', '.join(sds)}], {matrix})", ""))
        priors.append((f"{matrix} ~ LKJ(2)", "their correlations: any, though small ones are a little likelier"))
    else:
        priors += [(f"{target} ~ Normal(0, {sd})", "") for target, sd in zip(targets, sds, strict=True)]
    priors += [(f"{sd} ~ HalfCauchy({scales[bool(x)]})", "") for sd, x in zip(sds, words.values(), strict=True)]
    return [f"{target} * {x}" if x else target for target, x in zip(targets, words.values(), strict=True)]


def _family(choices: Choices, usual: str, known: Collection[str]) -> _Family:
    if (chosen := (choices.family or usual).lower()) not in known:
        mend = "For trials that are right or wrong, it is `bernoulli`." * (
            chosen == "binomial" and "bernoulli" in known
        )
        raise SpecError(f"there is no family `{choices.family}` here", mend=mend or suggest(chosen, known))
    return FAMILIES[chosen]


def _draft(choices: Choices, formula: str, family: _Family, title: str) -> Draft:
    coding = Coding(choices)
    effects = effects_of(choices, coding, formula, family.unit, family.scale)
    outcome, names = name(effects.outcome), {own: coding.fresh(own) for own in ("mu", "sigma", "size", "cuts")}
    if family is FAMILIES["bernoulli"]:
        happened, remarks = event_of(choices, effects.outcome, choices.event)
        coding.remarks += remarks
        if happened != outcome:
            coding.define.append((f"{(outcome := coding.fresh('event'))} = {happened}", "1 for an event, 0 for none"))
    elif choices.event:
        raise SpecError("--event goes with --family bernoulli")
    if choices.levels:
        coding.levels.append(f"{text(effects.outcome)}: {listed(choices.levels)}")
    kept = " Its random slopes stay under the null, so the question is whether it is there on average."
    return Draft(
        title,
        "Each fixed effect is tested beside all the others, which are centred." + kept * ("|" in formula),
        effects.constants,
        [(f"{outcome} ~ {family.law.format(sum=effects.sum, **names)}", "")],
        effects.focal,
        [*effects.nuisance, *((prior.format(**names), note) for prior, note in family.priors)],
        effects.hypotheses,
        effects.compare,
        define=coding.define,
        data=coding.data,
        remarks=coding.remarks,
    )


def mixed(choices: Choices) -> Draft:
    if not read_formula(formula := choices.formula or _EXAMPLE).blocks:
        raise SpecError("the formula has no random effects", mend="Add some, such as + (1 | id), or use `regression`.")
    return _draft(choices, formula, _family(choices, "normal", [*FAMILIES][:-1]), "Mixed model")


def _formula_from(choices: Choices) -> str:
    choices.refuse_both("formula", "outcome", "id")
    factors = " * ".join(map(name, choices.groups or ["group"] * (not choices.columns)))
    terms = [
        *filter(None, [factors]),
        *map(name, choices.columns),
        *(f"(1 | {name(own)})" for own in filter(None, [choices.id])),
    ]
    return choices.formula or f"{name(choices.outcome or 'y')} ~ {' + '.join(terms)}"


def ordinal(choices: Choices) -> Draft:
    contents = choices.contents.get(read_formula(formula := _formula_from(choices)).outcome)
    if contents and not contents.numbers and not choices.levels:
        cause = f"the ratings are words, and have no order: {listing(contents.levels)}"
        raise SpecError(cause, mend="List them from lowest to highest with --levels.")
    return _draft(choices, formula, FAMILIES["ordinal"], "Ordinal regression")


def counts(choices: Choices) -> Draft:
    return _draft(
        choices, _formula_from(choices), _family(choices, "negbinomial", ("negbinomial", "poisson")), "Counts"
    )
