"""A result as strict JSON, with all that is needed to recompute it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sdspec.crosscheck import Check
from sdspec.data.preparing import data_path
from sdspec.files import relative_path
from sdspec.language.printing import show_hypothesis
from sdspec.registration.canonical import digest
from sdspec.registration.locks import Standing, plan_as_run, versions
from sdspec.results import Analysis, near_threshold
from sdspec.spec.loading import Spec
from sdspec.studies.study import Study
from sdspec.version import FORMAT


@dataclass(frozen=True)
class Outcome:
    """All that one command found."""

    spec: Spec
    standing: Standing | None
    analysis: Analysis | None
    """None for a design analysis, which has no data."""
    studies: Sequence[Study] = field(default=())
    checks: Sequence[Check] = field(default=())

    @property
    def trusted(self) -> bool:
        agreed = not any(check.disagrees for check in self.checks)
        return agreed and all(part.trusted for part in (self.analysis, *self.studies) if part)


def strict(value: Any) -> Any:
    """JSON has no infinity, so it goes as text."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf" if value > 0 else "-inf"
    return value


def record_of(outcome: Outcome, folder: Path) -> dict[str, Any]:
    """`folder` is where the record will be kept: the data file is named relative to it."""
    spec, standing, plan = outcome.spec, outcome.standing, plan_as_run(outcome.spec, outcome.standing)
    record: dict[str, Any] = {
        "sdspec": FORMAT,
        "title": spec.settings.title,
        "comparisons": [],
        "trusted": outcome.trusted,
    }
    if outcome.analysis:
        record |= _findings(outcome.analysis, folder)
    for study in outcome.studies:
        record |= study.record()
    if outcome.checks:
        record["cross_check"] = [
            {**asdict(c.comparison), "seconds": c.seconds, "disagrees": c.disagrees} for c in outcome.checks
        ]
    record["registration"] = standing and {
        "as_registered": not standing.deviations,
        "lock": standing.lock,
        "file": relative_path(standing.path, folder),
        "sha256": standing.sha256,
        "deviations": [asdict(deviation) for deviation in standing.deviations],
        "reason": standing.reason,
    }
    if standing and standing.left_open:
        record["left_open"] = standing.left_open
    record |= {"seed": spec.settings.sampling.seed, "sha256": digest(plan), "plan": plan, "versions": versions()}
    return strict(record) | {"seal": seal_of(record)}


def seal_of(record: dict[str, Any]) -> str:
    """A hash of the statements that no recomputation can check."""
    stated = {key: record.get(key) for key in ("title", "registration", "left_open", "sha256")}
    return digest(stated | {"notes": (record.get("data") or {}).get("notes")})


def _findings(analysis: Analysis, folder: Path) -> dict[str, Any]:
    dataset, decision, path = analysis.problem.dataset, analysis.spec.settings.decision, data_path(analysis.spec)
    posterior, probabilities = analysis.posterior, analysis.probabilities or {}
    return {
        "comparisons": [asdict(comparison) for comparison in analysis.comparisons],
        "hypotheses": [
            {
                "name": name,
                "where": show_hypothesis(side.claim.where),
                "type": side.kind,
                "probability": probabilities.get(name),
            }
            for name, side in analysis.problem.hypotheses.items()
        ],
        "decision": decision
        and {
            **decision.model_dump(),
            "comparison": " vs ".join(analysis.spec.decided),
            "verdict": analysis.verdict,
            "within_error": near_threshold(analysis.decisive, decision),
        },
        "posterior": [asdict(interval) for interval in posterior.intervals()] if posterior else [],
        "data": {
            "file": path and relative_path(path, folder),
            "sha256": dataset.fingerprint(),
            "rows": dataset.account and asdict(dataset.account),
            "notes": dataset.notes,
        },
    }
