"""How two plans differ, in words."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sdspec.spec.documents import Document, Suite
from sdspec.spec.language.printing import show_number
from sdspec.workflow.registration.canonical import REFINEMENTS, Plan, without

_LAST_BITS = 4
_STATEMENTS = {
    "define": "the definition of",
    "likelihood": "the likelihood of",
    "focal": "the focal prior of",
    "nuisance": "the nuisance prior of",
}
_SUBJECTS = {
    "compare": "the list of comparisons",
    "headline": "the headline comparison",
    "exploratory": "whether it is exploratory",
    "sequential stopping": "whether collection stops at a crossing",
    "sequential per": "the groups in which the looks count",
    "estimator": "the estimator",
    "data first_row": "the first row of data",
    "data last_row": "the last row of data",
    "data file": "the data file",
    "data keep": "the exclusion rule (`keep`)",
    "data saved_filter": "the filter saved in the data file",
    "data saved_weights": "the weighting saved in the data file",
    "data missing": "the handling of missing values",
    "sampling seed": "the seed",
    "sampling precision": "the precision",
    "decision above": "the upper decision threshold",
    "decision below": "the lower decision threshold",
    "decision comparison": "the comparison that decides",
}
_NAMED = {
    "constants": "the constant", "prior_odds": "the prior weight of", "sensitivity": "the sensitivity grid of",
    "data values": "the values of", "data levels": "the levels of", "data summary": "the summary of",
    "models effects": "the effect", "spellings": "the spelling of",
}  # fmt: skip


@dataclass(frozen=True)
class Difference:
    subject: str
    before: str | None
    after: str | None

    def __str__(self) -> str:
        subject = self.subject[0].upper() + self.subject[1:]
        if self.before is None:
            return f"{subject} was added: {self.after}"
        if self.after is None:
            return f"{subject} was removed: {self.before}"
        return f"{subject} changed from {self.before} to {self.after}"


def differences(before: Plan, after: Plan) -> list[Difference]:
    """A refinement that only one plan has is no difference: the other is older, or differs in what led to it."""
    if "tests" in before or "tests" in after:
        return _between_tests(before.get("tests"), after.get("tests"))
    unshared = [key for key in REFINEMENTS if key not in before or key not in after]
    before, after = without(before, unshared), without(after, unshared)
    after = _as_rounded(after, before)
    changed_facts = changes(_facts(before), _facts(after))
    # No change may pass for want of words to tell it in.
    return changed_facts or [
        Difference(f"`{key}`", json.dumps(before.get(key)), json.dumps(after.get(key)))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def changes(before: Mapping[str, str], after: Mapping[str, str]) -> list[Difference]:
    """Between two statements of each subject."""
    return [
        Difference(subject, before.get(subject), after.get(subject))
        for subject in {**before, **after}
        if before.get(subject) != after.get(subject)
    ]


def words_of(document: Document) -> dict[str, str]:
    """A plan's labels, by their subjects."""
    if isinstance(document, Suite):
        return {
            f"in the test `{name}`, {subject}": words
            for name, test in document.tests.items()
            for subject, words in words_of(test).items()
        }
    settings = document.settings
    labels = {"the question": settings.label}
    labels |= {f"the label of `{name}`": label for name, label in settings.labels.items()}
    labels |= {f"the label of the hypothesis `{name}`": stated.label for name, stated in settings.hypotheses.items()}
    return {subject: label for subject, label in labels.items() if label}


def _between_tests(before: dict[str, Plan] | None, after: dict[str, Plan] | None) -> list[Difference]:
    old, new = (_spell(sorted(tests)) if tests else "one without a name" for tests in (before, after))
    changed_tests = [Difference("the list of tests", old, new)] if old != new else []
    for name in sorted((before or {}).keys() & (after or {}).keys()):
        of_test = differences((before or {})[name], (after or {})[name])
        changed_tests += [replace(change, subject=f"in the test `{name}`, {change.subject}") for change in of_test]
    return changed_tests


def _as_rounded(value: Any, model: Any) -> Any:
    """With the model's number wherever the two differ only in the last bits, as two platforms' exp and log can."""
    if isinstance(value, dict) and isinstance(model, dict):
        return {key: _as_rounded(item, model.get(key)) for key, item in value.items()}
    if isinstance(value, list) and isinstance(model, list) and len(value) == len(model):
        return list(map(_as_rounded, value, model))
    close = isinstance(value, float) and isinstance(model, float) and abs(value - model) <= _LAST_BITS * math.ulp(model)
    return model if close and not value.is_integer() else value


def _facts(plan: Plan) -> dict[str, str]:
    """The plan as one statement for each subject, such as "the seed"."""
    facts: dict[str, str] = {}

    def add_statements(statements: list[str], subject: str, suffix: str = "") -> None:
        for statement in statements:
            key = f"{subject} `{_left_side(statement)}`{suffix}"
            facts[key] = f"{facts[key]}; {statement}" if key in facts else statement

    def add(path: str, value: Any) -> None:
        if path in _STATEMENTS:
            add_statements(value, _STATEMENTS[path])
        elif path == "hypotheses":
            for name, hypothesis in value.items():
                facts[f"the hypothesis `{name}`"] = hypothesis.get("where") or f"a mix of {_spell(hypothesis['mix'])}"
                add_statements(hypothesis.get("priors", []), "the prior of", f" under `{name}`")
        elif path == "models forms":
            for effect, forms in value.items():
                for name, form in forms.items():
                    facts[f"the weight of the form `{name}` of `{effect}`"] = _spell(form["weight"])
                    add_statements(form["priors"], "the statement of", f" in the form `{name}` of `{effect}`")
        elif path == "data exclude":
            facts.update({f"the exclusion rule `{name}`": condition for name, condition in value})
            facts["the order of the exclusion rules"] = _spell([name for name, _ in value])
        elif path == "data join":
            facts.update({f"the joined table `{name}`": f"by {_spell(keys['by'])}" for name, keys in value})
            facts["the order of the joined tables"] = _spell([name for name, _ in value])
            for name, keys in value:
                stated = {key: item for key, item in keys.items() if item is not None and key != "by"}
                facts.update({f"the `{key}` of the joined table `{name}`": _spell(stated[key]) for key in stated})
        elif path == "data scales":
            for name, keys in value.items():
                facts.update({f"the `{key}` of the scale `{name}`": _spell(item) for key, item in keys.items() if item})
        elif path == "data compute":
            add_statements(value, "the computed column")
            facts["the order of the computed columns"] = _spell([_left_side(line) for line in value])
        elif path in _NAMED:
            # Equal weights follow from the list of hypotheses, and would only repeat a change to it.
            stated = {} if path == "prior_odds" and set(value.values()) == {1} else value
            facts.update({f"{_NAMED[path]} `{name}`": _spell(item) for name, item in stated.items()})
        elif path.startswith("data saved_"):
            facts[_SUBJECTS[path]] = "applied" if value == "apply" else "ignored"
        elif isinstance(value, dict):
            for key, item in value.items():
                add(f"{path} {key}".strip(), item)
        elif value is not None:
            facts[_SUBJECTS.get(path, f"`{path.replace(' ', ': ')}`")] = _spell(value)

    add("", plan)
    return facts


def _left_side(statement: str) -> str:
    left = re.match(r"(`[^`]*`|[^~=])*", statement)
    return left[0].strip().strip("`") if left else ""


def _spell(value: object) -> str:
    if isinstance(value, list):
        items = (json.dumps(item) if isinstance(item, str) and "," in item else _spell(item) for item in value)
        return f"[{', '.join(items)}]"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_spell(item)}" for key, item in value.items())
    return show_number(value) if isinstance(value, float) else str(value)
