"""A result as strict JSON, with all that is needed to recompute it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdspec.data.read.locating import data_path
from sdspec.data.table.dataset import Additions
from sdspec.files import Record, relative_path
from sdspec.inference.results import Analysis, factor_of
from sdspec.maths.numerics import numerics
from sdspec.spec.documents import Document, Suite
from sdspec.spec.loading import Spec
from sdspec.version import FORMAT
from sdspec.workflow.estimates import FittedPredictor
from sdspec.workflow.pooling import PooledStudies
from sdspec.workflow.registration.canonical import digest, without
from sdspec.workflow.registration.locks import Standing, plan_as_run, versions
from sdspec.workflow.registration.short_forms import short_form_record

if TYPE_CHECKING:
    from sdspec.inference.crosscheck import Check
    from sdspec.workflow.studies.study import Study


@dataclass(frozen=True)
class Outcome:
    """All that was found for one test."""

    spec: Spec
    analysis: Analysis | None
    """None for a design analysis, which has no data."""
    studies: Sequence[Study] = field(default=())
    checks: Sequence[Check] = field(default=())

    @cached_property
    def fitted(self) -> FittedPredictor | None:
        """For a plan in the short form that has means or slopes."""
        with numerics():
            return FittedPredictor.of(self.analysis) if self.analysis else None

    @cached_property
    def pooled(self) -> PooledStudies | None:
        return PooledStudies.of(self.analysis) if self.analysis else None

    def complete(self) -> None:
        """Compute now all that would wait to be asked for."""
        if self.analysis:
            self.analysis.complete()
            self.estimate_records()

    def estimate_records(self) -> list[Record]:
        with numerics():
            if self.pooled:
                return [estimate.record() for estimate in self.pooled.estimates]
            return [
                record for estimate in (self.fitted.estimates if self.fitted else ()) for record in estimate.records()
            ]

    @property
    def trusted(self) -> bool:
        agreed = not any(check.disagrees for check in self.checks)
        return agreed and all(part.trusted for part in (self.analysis, *self.studies) if part)


@dataclass(frozen=True)
class Rehearsal:
    """What a run on noise stood on."""

    has_real_rows: bool
    shuffled: tuple[str, ...] = ()
    invented: tuple[str, ...] = ()
    """The outcomes of real rows that were so treated."""


@dataclass(frozen=True)
class CommandRun:
    """All that one command found."""

    document: Document
    standing: Standing | None
    outcomes: Sequence[Outcome]
    rehearsal: Rehearsal | None = None

    @property
    def trusted(self) -> bool:
        return all(outcome.trusted for outcome in self.outcomes)

    @property
    def not_run(self) -> list[str]:
        ran = [outcome.spec.test for outcome in self.outcomes]
        return [name for name in self.document.tests if name not in ran] if isinstance(self.document, Suite) else []


def strict(value: Any) -> Any:
    """JSON has no infinity, so it goes as text."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf" if value > 0 else "-inf"
    return value


def record_of(run: CommandRun, folder: Path) -> Record:
    """`folder` is where the record will be kept: the data file is named relative to it."""
    standing = run.standing
    plan = plan_as_run(run.document, run.standing)
    record: Record = {"sdspec": FORMAT, "title": run.document.title}
    if isinstance(run.document, Suite):
        tests = {
            str(outcome.spec.test): {
                "title": outcome.spec.title,
                "exploratory": outcome.spec.exploratory,
                **_one_test(outcome, folder),
            }
            for outcome in run.outcomes
        }
        record["comparisons"] = [
            {"test": name, **row} for name, test_record in tests.items() for row in test_record.pop("comparisons")
        ]
        record |= {"trusted": run.trusted, "tests": tests, "not_run": sorted(run.not_run)}
    else:
        record |= _one_test(run.outcomes[0], folder)
    record["registration"] = registration_of(standing, folder)
    if standing and standing.left_open:
        record["left_open"] = standing.left_open
    record |= {"sha256": digest(plan), "plan": plan, **short_form_record(run.document), "versions": versions()}
    return strict(record) | {"seal": seal_of(record)}


def registration_of(standing: Standing | None, folder: Path) -> Record | None:
    if standing is None:
        return None
    return {
        "as_registered": not standing.deviations,
        "lock": standing.lock,
        "file": relative_path(standing.path, folder),
        "sha256": standing.sha256,
        "deviations": [asdict(deviation) for deviation in standing.deviations],
        "reason": standing.reason,
        **({"relabelled": [asdict(change) for change in standing.relabelled]} if standing.relabelled else {}),
    }


def _one_test(outcome: Outcome, folder: Path) -> Record:
    record: Record = {"comparisons": [], "trusted": outcome.trusted}
    if outcome.analysis:
        record |= _findings(outcome.analysis, folder)
        record |= {"estimates": outcome.estimate_records()} if outcome.spec.short else {}
    for study in outcome.studies:
        record |= study.record()
    if outcome.checks:
        record["cross_check"] = [
            {**asdict(c.comparison), "seconds": c.seconds, "disagrees": c.disagrees} for c in outcome.checks
        ]
    return record | {"seed": outcome.spec.settings.sampling.seed}


def seal_of(record: Record) -> str:
    """A hash of the statements that no recomputation can check."""
    stated = {key: record.get(key) for key in ("title", "registration", "left_open", "sha256")}
    if "tests" in record:
        stated["tests"] = {name: seal_of(test_record) for name, test_record in record["tests"].items()}
    return digest(stated | {"notes": (record.get("data") or {}).get("notes")})


def _findings(analysis: Analysis, folder: Path) -> Record:
    dataset = analysis.problem.dataset
    decision = analysis.spec.settings.decision
    path = data_path(analysis.spec)
    posterior = analysis.posterior
    probabilities = analysis.probabilities or {}
    return {
        "comparisons": [asdict(comparison) for comparison in analysis.comparisons],
        "hypotheses": [
            {"name": name, "where": where, "type": kind, "probability": probabilities.get(name)}
            for name, (where, kind) in analysis.problem.descriptions().items()
        ],
        **_tables(analysis),
        "decision": decision
        and {
            **decision.model_dump(),
            "comparison": " vs ".join(analysis.spec.decided),
            "verdict": analysis.verdict,
            "within_error": analysis.is_close_call,
            **({"stop": {**asdict(analysis.stop), "went_on": analysis.stop.went_on}} if analysis.stop else {}),
        },
        "posterior": [asdict(interval) for interval in posterior.intervals()] if posterior else [],
        "data": {
            "file": path and relative_path(path, folder),
            "sha256": dataset.fingerprint(),
            "rows": dataset.account and asdict(dataset.account),
            "steps": asdict(dataset.ledger),
            "notes": dataset.notes,
            **_additions(analysis.spec, dataset.additions, folder),
        },
    }


def _additions(spec: Spec, additions: Additions, folder: Path) -> Record:
    """Each field only where the plan has that step."""
    joins = [
        {
            "name": join.name,
            "columns": join.columns,
            "rows_matched": join.rows_matched,
            "rows_unmatched": join.rows_unmatched,
            "rows_without_key": join.rows_without_key,
            "keys_unmatched": len(join.keys_unmatched),
            "keys_unused": len(join.keys_unused),
        }
        for join in additions.joins
    ]
    paths = {join.name: data_path(spec, join.name) for join in additions.joins}
    fields = {
        "joins": joins,
        "joined_files": {name: path and relative_path(path, folder) for name, path in paths.items()},
        "scales": list(map(asdict, additions.scales)),
        "computed": [{"name": column.name, "gaps": column.gaps} for column in additions.computed],
    }
    return {key: value for key, value in fields.items() if value}


def _tables(analysis: Analysis) -> Record:
    tables: Record = {}
    if analysis.spec.space:
        summary = analysis.models
        tables = {key: list(map(vars, getattr(summary, key, ()))) for key in ("effects", "models", "averaged")}
        if analysis.spec.forms:
            tables["forms"] = list(map(vars, summary.forms if summary else ()))
        else:
            tables["models"] = [without(row, ["forms"]) for row in tables["models"]]
        tables["model_count"] = summary and summary.count
    if analysis.spec.settings.post_hoc:
        tables["post_hoc"] = [
            {
                **vars(pair_test),
                "bf": None if pair_test.log_bf is None else factor_of(pair_test.log_bf),
                "posterior_odds": None
                if pair_test.log_posterior_odds is None
                else factor_of(pair_test.log_posterior_odds),
            }
            for pair_test in analysis.post_hoc
        ]
    return tables
