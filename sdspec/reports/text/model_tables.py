"""A space of models as tables and sentences: the effects, the best models, averaged posteriors and post hoc tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sdspec.errors import listing
from sdspec.inference.model_sets.post_hoc import PairTest, unit_column
from sdspec.inference.model_sets.roster import in_form
from sdspec.inference.model_sets.summaries import Averaged, FormRow, ModelRow, unit_of
from sdspec.inference.results import Analysis
from sdspec.reports.meaning.claims import effect_in_a_sentence, effect_name
from sdspec.reports.meaning.english import capitalised, joined, spelled
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.units import units
from sdspec.reports.text import wording
from sdspec.reports.text.estimates import element_noun, with_unit
from sdspec.reports.text.tables import TextTable
from sdspec.spec.spaces import Space

_BEST = 10
_MOST_PARAMETERS = 40
_MOST_LISTED = 6


@dataclass(frozen=True)
class Part:
    title: str
    table: TextTable
    note: str
    gist: str


def _sets(space: Space) -> str:
    if space.matched:
        return "the models with the effect but no interaction that contains it against the same models less the effect"
    return "all models with the effect against all without it"


def _model_prior(space: Space) -> str:
    numbers = [wording.plain(number) for number in space.numbers]
    prior = {
        "uniform": "equal prior probabilities" + (" for each set of effects" if space.forms else ""),
        "BetaBinomial": f"a beta-binomial({', '.join(numbers)}) prior on their number of effects",
        "Bernoulli": f"a prior weight of {''.join(numbers)} for holding each effect",
    }[space.family]
    return f"{prior}, with an effect’s probability shared among its forms by their weights" if space.forms else prior


def space_in_words(space: Space) -> str:
    nesting = " An interaction enters only with the effects that it contains." if any(space.needs.values()) else ""
    return f"The models have {_model_prior(space)}.{nesting} Each inclusion Bayes factor weighs {_sets(space)}."


def space_as_weighed(glossary: Glossary, space: Space) -> str:
    effects = joined(effect_in_a_sentence(glossary, name) for name in space.effects)
    predictor = (short := glossary.problem.spec.short) and short.predictor
    declared = predictor.effects if predictor else {}
    kept = joined(
        effect_name(glossary, ":".join(term)) for term, names in declared.items() if space.parameters.isdisjoint(names)
    )
    if predictor and len(space.effects) == 1:
        return f"We compared the models with and without {effects}." + (f" Both held {kept}." if kept else "")
    if space.parameters == set(glossary.fixed) and not space.forms:
        effects = "the fixed effects" if glossary.random else "the effects"
    nesting = (
        ", where an interaction entered only with the effects that it contains" if any(space.needs.values()) else ""
    )
    held = f"Every model held {kept}. " if kept else ""
    return (
        f"We compared all models with and without each of {effects}{nesting}. {held}The models had "
        f"{_model_prior(space)}. Each inclusion Bayes factor weighed {_sets(space)}."
    )


def post_hoc_in_words(glossary: Glossary, verb: str = "are") -> list[str]:
    sentences = []
    for plan in glossary.problem.spec.settings.post_hoc:
        unit = unit_column(glossary.problem, plan)
        means = f", on the means for each {glossary.named(unit)}," if unit else ""
        pairing = (
            f" Two levels {verb} paired if at least half of those in the smaller one {verb} in both." if unit else ""
        )
        sentences.append(
            f"The levels of {glossary.named(plan.by)} {verb} compared two by two{means} by t tests with a Cauchy "
            f"prior of scale {plan.scale:.3g}, and prior odds that allow for their number (Westfall et al., 1997)."
            f"{pairing}"
        )
    return sentences


def leading_parts(analysis: Analysis, glossary: Glossary) -> list[Part]:
    if (summary := analysis.models) is None or (space := analysis.spec.space) is None:
        return []
    by_pair = {(c.numerator, c.denominator): c for c in analysis.comparisons}
    names = {name: effect_name(glossary, name) for name in space.effects}
    effects = [
        [names[effect.name], wording.probability(effect.prior), wording.probability(effect.probability),

         wording.factor(c.log_bf), wording.percent_error(c), _reading(c.log_bf)]
        for effect, c in zip(summary.effects, map(by_pair.__getitem__, space.pairs), strict=True)
    ]  # fmt: skip
    header = ["Effect", "Prior", "Posterior", "Inclusion BF", "Error", "Evidence"]
    best = summary.models[:_BEST]
    models = [
        [_label(model, names), wording.probability(model.prior),
         wording.probability(model.probability), wording.factor(model.log_bf),
         wording.factor(model.log_bf - best[0].log_bf)]
        for model in best
    ]  # fmt: skip
    parts = [
        Part(
            "Effects",
            TextTable(header, effects, (1, 2, 3, 4)),
            f"Prior and posterior are the probabilities that a model holds the effect. {space_in_words(space)}",
            "the effects",
        ),
        Part(
            f"The best {len(best)} of {summary.count:,} models"
            if summary.count > len(best)
            else f"All {spelled(summary.count)} models",
            TextTable(["Model", "Prior", "Posterior", "BF vs null", "BF vs best"], models, range(1, 5)),
            "The null holds none of the effects. Every model holds the other parameters, such as any random effects.",
            "the models",
        ),
    ]
    if summary.forms:
        return [*parts, _forms_part(summary.forms, names)]
    # With one effect under test, the table of models would only repeat that of the effects.
    return parts[:1] if analysis.spec.short and len(space.effects) == 1 else parts


def _reading(log_bf: float) -> str:
    return f"{wording.band(log_bf)} {'for' if log_bf > 0 else 'against'}"


def _label(model: ModelRow, names: Mapping[str, str]) -> str:
    absent = [names[effect] for effect in names if effect not in model.effects]
    if len(model.effects) > _MOST_LISTED and len(absent) < len(model.effects) and not model.forms:
        return f"all but {', '.join(absent)}" if absent else "all effects"
    return " + ".join(in_form(names[effect], model.forms.get(effect)) for effect in model.effects) or "null"


def _forms_part(forms: Sequence[FormRow], names: Mapping[str, str]) -> Part:
    rows = [
        [names[form.effect], form.name, wording.probability(form.prior), wording.probability(form.probability)]
        for form in forms
    ]
    note = "Prior and posterior are the probabilities that a model holds the effect in this form."
    effects = joined(dict.fromkeys(names[form.effect] for form in forms))
    return Part(
        f"The forms of {effects}", TextTable(["Effect", "Form", "Prior", "Posterior"], rows, (2, 3)), note, "the models"
    )


def later_parts(analysis: Analysis, glossary: Glossary) -> list[Part]:
    return [*averaged_parts(analysis, glossary), *post_hoc_parts(analysis, glossary)]


def averaged_parts(analysis: Analysis, glossary: Glossary) -> list[Part]:
    parts = []
    if (summary := analysis.models) and summary.averaged:
        rows = []
        for averaged in summary.averaged[:_MOST_PARAMETERS]:
            held = averaged.if_included
            mean, lower, upper, *given = (
                wording.within(value, held["upper"] - held["lower"])
                for value in (averaged.mean, averaged.lower, averaged.upper, held["mean"], held["lower"], held["upper"])
            )
            rows.append(
                [
                    capitalised(_averaged_noun(glossary, averaged)),
                    mean,
                    f"[{lower}, {upper}]",
                    given[0],
                    f"[{given[1]}, {given[2]}]",
                ]
            )
        header = ["Parameter", "Mean, all models", "95% interval", "Mean, if included", "95% interval"]
        note = "“All models” counts a parameter as 0 where its effect is absent. "
        note += "“If included” averages only the models that hold it."
        sum_to_zero = any(draw.value.text == "Contrasts" for draw in analysis.spec.focal)
        if sum_to_zero:
            note += " The effects of a factor’s levels sum to zero."
        if any(row.in_outcome_units for row in summary.averaged):
            note += _units_note(glossary, summary.averaged)
        if len(summary.averaged) > len(rows):
            note += f" {len(summary.averaged) - len(rows)} more are in the JSON."
        parts.append(
            Part(
                "Averaged posteriors",
                TextTable(header, rows, range(1, 5)),
                note,
                "the effects’ sizes, averaged over the models",
            )
        )
    return parts


def post_hoc_parts(analysis: Analysis, glossary: Glossary) -> list[Part]:
    parts = []
    if tests := analysis.post_hoc:
        rows = [
            [glossary.named(test.by), " vs ".join(glossary.levels(test.by, (test.first, test.second))),
             _sample(test), wording.number(test.prior_odds),
             *("-" if value is None else wording.factor(value) for value in (test.log_bf, test.log_posterior_odds))]
            for test in tests
        ]  # fmt: skip
        header = ["Factor", "Levels", "Test", "Prior odds", "BF for a difference", "Posterior odds"]
        note = "Each is a t test on two levels. Only the odds allow for the number of comparisons."
        if counted := dict.fromkeys(units(analysis.spec, test.id) for test in tests if test.id):
            note += (
                f" n counts {joined(counted, 'or')}, and a paired test leaves out those with only one of its levels."
            )
        if any(test.log_bf is None for test in tests):
            note += " A dash means too few rows, or rows that do not vary."
        parts.append(Part("Post hoc tests", TextTable(header, rows, (3, 4, 5)), note, "the post hoc tests"))
    return parts


def _averaged_noun(glossary: Glossary, row: Averaged) -> str:
    if not row.in_outcome_units:
        return with_unit(glossary, row.parameter)
    noun = element_noun(glossary, row.parameter)
    model = glossary.problem.main.declared
    # The spec's name stands for the parameter as written, so the sd must show beside it.
    return f"{noun} × {unit_of(model, row.parameter.partition('[')[0])}" if noun == row.parameter else noun


def _units_note(glossary: Glossary, rows: Sequence[Averaged]) -> str:
    names = {row.parameter.partition("[")[0] for row in rows if row.in_outcome_units}
    draws = [term.draw for name, term in glossary.terms.items() if name in names] or glossary.problem.spec.likelihood
    outcomes = joined(dict.fromkeys(glossary.outcome(draw.targets[0]) for draw in draws), "or")
    return f" Standardised effects are shown in the units of {outcomes}."


def _sample(test: PairTest) -> str:
    return f"paired, n = {test.n[0]:,}" if test.paired else f"two-sample, n = {test.n[0]:,} and {test.n[1]:,}"


def lead(analysis: Analysis, nouns: Mapping[str, str], including: str) -> str:
    """Which effects the data speak for, and against, from the strongest evidence for one."""
    logs = {c.numerator: c.log_bf for c in analysis.comparisons}
    clear: dict[str, list[str]] = {}
    unclear = []
    for name in sorted(nouns, key=lambda name: (logs[f"with {name}"] < 0, -abs(logs[f"with {name}"]))):
        log_bf = logs[f"with {name}"]
        if (band := wording.band(log_bf)) == "anecdotal":
            unclear.append(name)
        else:
            clear.setdefault(f"{band.capitalize()} evidence {'for' if log_bf > 0 else 'against'}", []).append(name)
    several = including.replace("an effect", "effects")
    groups = {f"{words} {several if names[1:] else including}".strip(): names for words, names in clear.items()}
    groups |= {"Little evidence either way on": unclear} if unclear else {}
    return " ".join(f"{words} {listing(map(nouns.get, names), 8, '')}." for words, names in groups.items())
