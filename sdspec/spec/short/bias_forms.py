"""The eight forms of publication bias of Bartoš et al. (2023), as formulas."""

from __future__ import annotations

from dataclasses import dataclass

from sdspec.spec.short.draft import Draft
from sdspec.spec.short.pool import BIAS, MEASURES, EffectMeasure, StudyColumns

P_VALUES = (0.025, 0.05, 0.5, 0.95, 0.975)
"""One-sided. They part six bins."""
SELECTIONS = {
    "two-sided .05": "1 a a a a 1",
    "two-sided .05, .10": "1 a b b a 1",
    "one-sided .05": "1 1 a a a a",
    "one-sided .025, .05": "1 a b b b b",
    "one-sided .05, .50": "1 1 a b b b",
    "one-sided .025, .05, .50": "1 a b c c c",
}
"""A study's chance of appearing in each bin, from the smallest p. 1 > a > b > c > 0 are uniforms put in order."""
_PEESE_SCALE = 5
"""On the scale of d."""


@dataclass(frozen=True)
class BiasTerms:
    slant: str
    """What is added to each study's mean."""
    chances: str
    options: str
    """Of the likelihood."""


def add_bias(draft: Draft, measure: EffectMeasure, columns: StudyColumns) -> BiasTerms:
    """The spec's own formulas have no bias. Each form replaces the slant, or the chances."""
    strict, lenient = (_edge(draft, measure, columns, p) for p in P_VALUES[:2])
    slant = draft.defined("slant", "0", "small studies show no more than large ones")
    chances = draft.defined("chances", f"[{', '.join('1' * (len(P_VALUES) + 1))}]", "every study appears")
    steps = dict(zip("abc", draft.fresh_names("step_1", "step_2", "step_3"), strict=True))
    forms = {
        form: {"weight": "1/12", "priors": _selection(chances, pattern.split(), steps)}
        for form, pattern in SELECTIONS.items()
    }
    fitted_per_d = measure.per_d / measure.divisor
    for form, predictor, scale in (("PET", columns.se, 1), ("PEESE", f"{columns.se}^2", _PEESE_SCALE / fitted_per_d)):
        slope = draft.fresh(form.lower())
        r = draft.constant(f"r_{form.lower()}", scale, f"the scale of {form}'s slope")
        forms[form] = {"weight": "1/4", "priors": [f"{slant} = {slope} * {predictor}", f"{slope} ~ HalfCauchy({r})"]}
    draft.forms[BIAS] = forms
    return BiasTerms(slant, chances, f"edges=[-{strict}, -{lenient}, 0, {lenient}, {strict}], chances={chances}")


def _edge(draft: Draft, measure: EffectMeasure, columns: StudyColumns, p: float) -> str:
    """The fitted effect at which a study has this p."""
    tag = f"{p:g}".removeprefix("0.")
    note = f"the effect at a one-sided p of {p:g}"
    if (size := columns.size) is None:
        return draft.defined(f"edge_{tag}", f"probit({1 - p:g}) * {columns.se}", note)
    t = draft.defined(f"t_{tag}", f"t_quantile({1 - p:g}, {size} - 2)")
    edge = f"asinh({t} / sqrt({size}))" if measure == MEASURES["d"] else f"atanh({t} / sqrt({size} + {t}^2 - 2))"
    return draft.defined(f"edge_{tag}", edge, note)


def _selection(chances: str, pattern: list[str], steps: dict[str, str]) -> list[str]:
    """The largest of k uniforms is Beta(k, 1), and each of the others is a Beta(k - 1, 1) share of the one before."""
    letters = sorted(set(pattern) - {"1"})
    products = {letter: " * ".join(steps[step] for step in letters[: i + 1]) for i, letter in enumerate(letters)}
    from_lowest_effect = (products.get(letter, "1") for letter in reversed(pattern))
    priors = [f"{steps[letter]} ~ Beta({len(letters) - i}, 1)" for i, letter in enumerate(letters)]
    return [f"{chances} = [{', '.join(from_lowest_effect)}]", *priors]
