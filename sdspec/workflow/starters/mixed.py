"""Models of single trials, ratings and counts, from a formula as lme4 writes it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sdspec.errors import SpecError, listing, suggest
from sdspec.workflow.starters.coding import Coding
from sdspec.workflow.starters.drafts import Choices, Draft, Line, name
from sdspec.workflow.starters.outcomes import event_of
from sdspec.workflow.starters.parts import levels_line, location_scale, word_for
from sdspec.workflow.starters.r_notation import RandomTerm, read_formula

_EXAMPLE = "y ~ condition + (1 + condition | id) + (1 | item)"


@dataclass(frozen=True)
class _OutcomeFamily:
    law: str
    """With the names in braces to fill in, as in its priors."""
    unit: str
    scale: float
    priors: Sequence[Line]


_NORMAL = location_scale("{mu}", "{sigma}")
_RATE = ("{mu} ~ Normal(0, 10)", "the log of the typical count")
FAMILIES = {
    "normal": _OutcomeFamily(
        "Normal({mu} + {sigma} * ({sum}), {sigma})", "residual sds of a single trial", 0.5, _NORMAL
    ),
    "lognormal": _OutcomeFamily(
        "LogNormal({mu} + {sigma} * ({sum}), {sigma})", "residual sds of a trial's log", 0.5, _NORMAL
    ),
    "bernoulli": _OutcomeFamily(
        "Bernoulli(logistic({mu} + {sum}))", "log odds", 1.0, [("{mu} ~ Normal(0, 2.5)", "the typical log odds")]
    ),
    "poisson": _OutcomeFamily("Poisson(exp({mu} + {sum}))", "logs of the rate", 0.5, [_RATE]),
    "negbinomial": _OutcomeFamily(
        "NegBinomial(exp({mu} + {sum}), {size})",
        "logs of the rate",
        0.5,
        [_RATE, ("{size} ~ LogNormal(1.5, 1.5)", "small if the counts vary more than a Poisson law allows")],
    ),
    "ordinal": _OutcomeFamily(
        "OrderedLogistic({sum}, {cuts})",
        "log odds",
        1.0,
        [("{cuts} ~ Cutpoints(0, 3)", "where one rating gives way to the next")],
    ),
}


@dataclass(frozen=True)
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
    formula = read_formula(formula_text).checked()
    r = coding.fresh("r")
    if absent := [
        column for column in (*choices.groups, *choices.columns) if not any(column in term for term in formula.fixed)
    ]:
        raise SpecError(f"the formula has no effect of {listing(absent)}")
    slopes = {term: {coding.fresh(f"b_{word}"): x for word, x in coding.of(term).items()} for term in formula.fixed}
    constants = {r: (choices.scale or scale, f"the prior sd of a difference between two levels, in {unit}")}
    summands = [f"{b} * {x}" for slope_terms in slopes.values() for b, x in slope_terms.items()]
    nuisance = list[Line]()
    if formula.blocks:
        r_random = coding.fresh("r_random")
        r_slopes = coding.fresh("r_slopes")
        constants[r_random] = (1.0, f"the prior median of the sd of random intercepts, in {unit}")
        if any(term for block in formula.blocks for term in block.terms):
            constants[r_slopes] = (0.5, "the same for random slopes")
        for block in formula.blocks:
            summands += _random(block, coding, nuisance, (r_random, r_slopes))
    names = {term: coding.fresh(f"without_{word_for(term)}") for term in slopes}
    hypotheses = {names[term]: " & ".join(f"{b} = 0" for b in slope_terms) for term, slope_terms in slopes.items()}
    return Effects(
        formula.outcome,
        " + ".join(summands),
        constants,
        [(f"{', '.join(slope_terms)} ~ Normal(0, {r})", "") for slope_terms in slopes.values()],
        nuisance,
        {"full": "unconstrained", **hypotheses},
        [f"full vs {hypothesis}" for hypothesis in hypotheses],
    )


def _random(block: RandomTerm, coding: Coding, priors: list[Line], scales: tuple[str, str]) -> list[str]:
    """Its summands. Its priors are added to the list."""
    for column in block.group:
        if (contents := coding.choices.contents.get(column)) and len(contents.levels) < 2 and len(block.group) == 1:
            raise SpecError(f"`{column}` has only one level, so it cannot have random effects", mend="Leave it out.")
    group = word_for(block.group)
    index = ", ".join(map(name, block.group))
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


def _family(choices: Choices, usual: str, known: Collection[str]) -> _OutcomeFamily:
    if (chosen := (choices.family or usual).lower()) not in known:
        mend = (
            "For trials that are right or wrong, it is `bernoulli`."
            if chosen == "binomial" and "bernoulli" in known
            else ""
        )
        raise SpecError(f"there is no family `{choices.family}` here", mend=mend or suggest(chosen, known))
    return FAMILIES[chosen]


def _draft(choices: Choices, formula: str, family: _OutcomeFamily, title: str) -> Draft:
    coding = Coding(choices)
    effects = effects_of(choices, coding, formula, family.unit, family.scale)
    outcome = name(effects.outcome)
    names = {usual: coding.fresh(usual) for usual in ("mu", "sigma", "size", "cuts")}
    if family is FAMILIES["bernoulli"]:
        happened, remarks = event_of(choices, effects.outcome, choices.event)
        coding.remarks += remarks
        if happened != outcome:
            coding.define.append((f"{(outcome := coding.fresh('event'))} = {happened}", "1 for an event, 0 for none"))
    elif choices.event:
        raise SpecError("--event goes with --family bernoulli")
    if choices.levels:
        coding.levels[effects.outcome] = choices.levels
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
        data=levels_line(coding.levels),
        remarks=coding.remarks,
    )


def mixed(choices: Choices) -> Draft:
    if not read_formula(formula := choices.formula or _EXAMPLE).blocks:
        raise SpecError("the formula has no random effects", mend="Add some, such as + (1 | id), or use `regression`.")
    return _draft(choices, formula, _family(choices, "normal", [*FAMILIES][:-1]), "Mixed model")


def _formula_from(choices: Choices) -> str:
    choices.refuse_both("formula", "outcome", "id")
    factors = " * ".join(map(name, choices.groups or (["group"] if not choices.columns else [])))
    terms = [
        *filter(None, [factors]),
        *map(name, choices.columns),
        *(f"(1 | {name(id_column)})" for id_column in filter(None, [choices.id])),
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
