"""A meta-analysis's studies and estimates, as a table and as sentences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdspec.errors import plural_s
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import wording
from sdspec.reports.text.model_tables import Part
from sdspec.reports.text.tables import TextTable
from sdspec.spec.short.pool import EFFECT, HETEROGENEITY, MEASURES
from sdspec.workflow.pooling import PooledEstimate, PooledStudies

_Z_OF_95 = 1.959964


def study_intervals(studies: PooledStudies) -> np.ndarray:
    """Each study's effect and the ends of its 95% confidence interval, in the measure given, as (3, study)."""
    return studies.pool.measure.from_fitted(studies.fitted + _Z_OF_95 * np.array([[0], [-1], [1]]) * studies.errors)


def described(studies: PooledStudies) -> str:
    effects, lower, upper = study_intervals(studies)
    if len(effects) == 1:
        return ""
    low, high = (wording.within(end, 10 * np.median(upper - lower)) for end in (effects.min(), effects.max()))
    clear = int(((lower > 0) | (upper < 0)).sum())
    return (
        f"The {len(effects):,} effects ({studies.pool.measure.noun}) ranged from {low} to {high}, and the 95% "
        f"confidence interval{plural_s(clear)} of {clear or 'none'} of them excluded 0."
    )


def _figures(estimate: PooledEstimate) -> tuple[str, str]:
    """Its mean and its interval, with the decimals that its draws warrant."""
    width = float(np.ptp(np.quantile(estimate.draws, [0.025, 0.975])))
    interval = estimate.interval()
    mean, lower, upper = (wording.within(value, width) for value in (estimate.mean, interval.lower, interval.upper))
    return mean, f"[{lower}, {upper}]"


def _quantity(glossary: Glossary, estimate: PooledEstimate) -> str:
    if estimate.kind == "sd":
        return "SD between studies"
    for column, place in estimate.at.items():
        if isinstance(place, str):
            return f"Effect where {glossary.named(column)} is {glossary.level(column, place)}"
        return f"Effect where {glossary.named(column)} is 1 SD {'above' if place > 0 else 'below'} its mean"
    return "Mean effect"


def _models(studies: PooledStudies, glossary: Glossary, estimate: PooledEstimate) -> str:
    if estimate.models == "all":
        return "all"
    holding = f"with {studies.pool.presence(estimate.effect, glossary.named)}"
    return holding if estimate.models == "with the effect" else f"{holding} and no bias"


def parts(studies: PooledStudies, glossary: Glossary) -> list[Part]:
    pool = studies.pool
    rows = [
        [_quantity(glossary, estimate), capitalised(_models(studies, glossary, estimate)), *_figures(estimate)]
        for estimate in studies.estimates
        if estimate.kind != "chance"
    ]
    notes = [] if pool.measure.noun == MEASURES["other"].noun else [f"Each effect is a {pool.measure.noun}."]
    notes += [f"The SD is in {pool.measure.unit}."] if pool.measure == MEASURES["r"] else []
    notes += ["Over all models, a quantity counts as 0 where it is absent."]
    notes += ["Unless a row says “no bias”, it is adjusted for publication bias."] if pool.chances else []
    if pool.moderators:
        notes.append("A moderator that a row does not name stands at its mean, or is averaged over its levels.")
    table = TextTable(["Quantity", "Models", "Mean", "95% interval"], rows, (2, 3))
    return [Part("Averaged estimates", table, " ".join(notes), "the estimates")] if rows else []


def sentences(studies: PooledStudies) -> Iterator[str]:
    pool = studies.pool
    overall = studies.find(EFFECT, "all")
    present = studies.find(EFFECT, "with the effect")
    if not overall or not present:
        yield "The mean effect could not be estimated reliably." if studies.analysis.models else ""
        return
    adjusted = ", and so adjusted for publication bias" if pool.chances else ""
    yield "Averaged over all models{}, the mean effect ({}) was {}, 95% credible interval {}.".format(
        adjusted, pool.measure.noun, *_figures(overall)
    )
    yield "Given that there is an effect, it was {} {}.".format(*_figures(present))
    if unadjusted := studies.find(EFFECT, "with the effect, without bias"):
        yield "Given an effect and no bias, it was {} {}.".format(*_figures(unadjusted))
    if spread := studies.find(HETEROGENEITY, "all"):
        yield "Over all models, the SD between studies was {} {}, in {}.".format(*_figures(spread), pool.measure.unit)
