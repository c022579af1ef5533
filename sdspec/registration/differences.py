"""How two plans differ, in words."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any

from sdspec.language.printing import show_number
from sdspec.registration.canonical import Plan

_STATEMENTS = {
    "define": "the definition of",
    "likelihood": "the likelihood of",
    "focal": "the focal prior of",
    "nuisance": "the nuisance prior of",
}
_SUBJECTS = {
    "compare": "the list of comparisons",
    "estimator": "the estimator",
    "data file": "the data file",
    "data keep": "the exclusion rule (`keep`)",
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
}  # fmt: skip


@dataclass(frozen=True)
class Difference:
    subject: str
    before: str | None
    after: str | None

    def __str__(self) -> str:
        subject = self.subject[0].upper() + self.subject[1:]
        if self.before is None or self.after is None:
            return (
                f"{subject} was added: {self.after}" if self.before is None else f"{subject} was removed: {self.before}"
            )
        return f"{subject} changed from {self.before} to {self.after}"


def differences(before: Plan, after: Plan) -> list[Difference]:
    old, new = _facts(before), _facts(after)
    return [
        Difference(subject, old.get(subject), new.get(subject))
        for subject in old | new
        if old.get(subject) != new.get(subject)
    ]


def _facts(plan: Plan) -> dict[str, str]:
    facts: dict[str, str] = {}

    def add_statements(statements: list[str], subject: str, suffix: str = "") -> None:
        for statement in statements:
            left = re.match(r"(`[^`]*`|[^~=])*", statement)
            key = f"{subject} `{left[0].strip().strip('`') if left else ''}`{suffix}"
            facts[key] = f"{facts[key]}; {statement}" if key in facts else statement

    def add(path: str, value: Any) -> None:
        if path in _STATEMENTS:
            add_statements(value, _STATEMENTS[path])
        elif path == "hypotheses":
            for name, hypothesis in value.items():
                facts[f"the hypothesis `{name}`"] = hypothesis["where"]
                add_statements(hypothesis["priors"], "the prior of", f" under `{name}`")
        elif path in _NAMED:
            # Equal weights follow from the list of hypotheses, and would only repeat a change to it.
            stated = {} if path == "prior_odds" and set(value.values()) == {1} else value
            facts.update({f"{_NAMED[path]} `{name}`": _spell(item) for name, item in stated.items()})
        elif isinstance(value, dict):
            for key, item in value.items():
                add(f"{path} {key}".strip(), item)
        elif value is not None:
            facts[_SUBJECTS.get(path, f"`{path.replace(' ', ': ')}`")] = _spell(value)

    add("", plan)
    return facts


def _spell(value: Any) -> str:
    if isinstance(value, list):
        items = (json.dumps(item) if isinstance(item, str) and "," in item else _spell(item) for item in value)
        return f"[{', '.join(items)}]"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_spell(item)}" for key, item in value.items())
    return show_number(value) if isinstance(value, float) else str(value)
