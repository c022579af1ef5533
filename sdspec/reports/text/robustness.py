"""Robustness regions in words, and in the notation of Dienes (2019)."""

from __future__ import annotations

import math

from sdspec.reports.text import wording
from sdspec.workflow.studies.regions import RegionEnd
from sdspec.workflow.studies.sensitivity import RobustRegion, Sensitivity

_MOST_DIGITS = 5


def end_text(end: RegionEnd) -> str:
    """With the digits that its error warrants."""
    digits = _MOST_DIGITS
    if end.error and end.value:
        digits = min(digits, max(2, math.floor(math.log10(abs(end.value))) - math.floor(math.log10(end.error)) + 1))
    return wording.plain(float(f"{end.value:.{digits}g}"))


def notation(study: Sensitivity, region: RobustRegion) -> str:
    """Such as `RR(1/3 < BF < 3) = [0, 106.23]`."""
    above, below = wording.threshold(study.rule.above), wording.threshold(study.rule.below)
    holds = {"above": f"BF > {above}", "below": f"BF < {below}"}.get(str(study.verdict), f"{below} < BF < {above}")
    lower, upper = (
        (f"{sign} " if end.kind in ("open", "unknown") else "") + end_text(end)
        for sign, end in (("<", region.lower), (">", region.upper))
    )
    return f"RR({holds}) = [{lower}, {upper}]"


def region_sentences(study: Sensitivity, region: RobustRegion, constant: str, conclusion: str) -> list[str]:
    planned = wording.plain(study.spec.settings.constants[region.constant])
    opening = (
        f"The {conclusion} stands for {constant} from {end_text(region.lower)} to {end_text(region.upper)}, around "
        f"the planned {planned}. The robustness region (Dienes, 2019) is {notation(study, region)}."
    )
    ends = (("lower", "below", region.lower), ("upper", "above", region.upper))
    return [opening, *filter(None, (_about_end(*end) for end in ends))]


def _about_end(side: str, beyond: str, end: RegionEnd) -> str:
    value = end_text(end)
    if end.kind == "threshold":
        error = wording.plain(float(f"{end.error:.1g}"))
        return "" if end.error < abs(end.value) * 10.0**-_MOST_DIGITS else f"The error of its {side} end is {error}."
    return {
        "limit": f"The verdict does not change at its {side} end, which is a limit of the values that the plan takes.",
        "open": f"It has no {side} end as far as the search went, to {value}.",
        "unknown": f"Its {side} end is not known: {beyond} {value}, the Bayes factor cannot be trusted.",
    }[end.kind]
