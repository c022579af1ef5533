"""The headings of registries' forms, each with the sections of a plan that answer it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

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
_OPEN = "*For you to write: the spec does not say.*"


def under_headings(
    form: Mapping[str, Sequence[str]], tests: Sequence[tuple[str | None, Mapping[str, list[str]]]]
) -> dict[str, list[str]]:
    """An answer that is the same for all tests stands once."""
    found = {}
    for heading, keys in form.items():
        answers = [[text for key in keys for text in sections[key] if text] for _, sections in tests]
        named = [text for (name, _), own in zip(tests, answers, strict=True) if own for text in (name or "", *own)]
        shared = all(own == answers[0] for own in answers) and (len(tests) == 1 or "Hypotheses" not in keys)
        found[heading] = (answers[0] if shared else named) or [_OPEN]
    return found
