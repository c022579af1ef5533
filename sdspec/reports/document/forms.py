"""The headings of registries' forms, each with the sections of a plan that answer it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sdspec.reports.document.blocks import Block
from sdspec.reports.document.styled import Run

FORMS: dict[str, dict[str, tuple[str, ...]]] = {
    "osf": {
        "Study information: Hypotheses": ("Hypotheses",),
        "Design plan: Study type, blinding, study design and randomization": (),
        "Sampling plan: Existing data, and data collection procedures": (),
        "Sampling plan: Sample size, its rationale, and stopping rule": ("Sampling plan",),
        "Variables: Manipulated variables, measured variables and indices": ("Variables",),
        "Analysis plan: Statistical models": ("Statistical model",),
        "Analysis plan: Inference criteria": ("Inference criteria",),
        "Analysis plan: Data exclusion": ("Data exclusion",),
        "Analysis plan: Missing data": ("Missing data",),
        "Analysis plan: Exploratory analysis": (),
        "Other": ("Sensitivity analysis",),
    },
    "aspredicted": {
        "1. Data collection": (),
        "2. Hypothesis": ("Hypotheses",),
        "3. Dependent variable": ("Variables",),
        "4. Conditions": (),
        "5. Analyses": ("Statistical model", "Inference criteria"),
        "6. Outliers and exclusions": ("Data exclusion", "Missing data"),
        "7. Sample size": ("Sampling plan",),
        "8. Other": ("Sensitivity analysis",),
    },
}
_OPEN = Block("prose", items=((Run("For you to write: the spec does not say.", "italic"),),))

Sections = dict[str, list[Block]]
"""By heading."""


def under_headings(form: Mapping[str, Sequence[str]], tests: Sequence[tuple[list[Block], Sections]]) -> Sections:
    """Each test comes with the blocks that name it. An answer that is the same for all tests stands once."""
    answered = {}
    for heading, keys in form.items():
        answers = [[block for key in keys for block in sections[key]] for _, sections in tests]
        named = [block for (name, _), answer in zip(tests, answers, strict=True) if answer for block in name + answer]
        is_shared = all(answer == answers[0] for answer in answers) and (len(tests) == 1 or "Hypotheses" not in keys)
        answered[heading] = (answers[0] if is_shared else named) or [_OPEN]
    return answered
