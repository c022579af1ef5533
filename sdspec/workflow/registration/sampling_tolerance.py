"""Whether a stored result's simulated numbers agree with recomputed ones, within their errors.

Those that agree are adopted: they take the place of the recomputed ones. Verdicts, ranges and all else that follows
from them must then match exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sdspec.inference.crosscheck import Check, judged
from sdspec.inference.results import Comparison, factor_of
from sdspec.workflow.registration.records import Outcome
from sdspec.workflow.studies.design import DesignStudy, Rates
from sdspec.workflow.studies.sensitivity import Sensitivity
from sdspec.workflow.studies.sequential import Trajectory
from sdspec.workflow.studies.study import Step, Study

Record = dict[str, Any]
Item = TypeVar("Item")
ERRORS = 4 * math.sqrt(2)
"""Four standard errors of a difference between two runs."""
ROUNDING = 1e-6
_ERROR_RATIO = 10
_BRIDGE_BIAS = 0.05
"""Version 0.1's bridge sampling could miss a thin tail of the posterior, and then be off by more than it stated."""
_AUTOMATIC = {"exact", "cmde", "importance", "bridge", "smc"}
_PASSING = ("Sampling stopped", "Under `")
"""Warnings that another run's draws may or may not bring."""


@dataclass
class Adopter:
    precision: float
    same_version: bool
    """Another version may word things differently, and take another route."""
    first_version: bool
    automatic: bool
    findings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """Differences that come from a known inaccuracy of the version that wrote the result."""

    def outcome(self, stored: Record, fresh: Outcome) -> Outcome:
        analysis, checks = fresh.analysis, fresh.checks
        if analysis:
            analysis = replace(analysis, comparisons=self._comparisons(stored["comparisons"], analysis.comparisons, ""))
            stop, old = analysis.stop, ((stored["decision"] or {}).get("stop") or {}).get("comparison")
            if stop and stop.comparison and old:
                adopted = self._comparison(old, stop.comparison, " at the stop")
                analysis = replace(analysis, stop=replace(stop, comparison=adopted))
            checks = judged(analysis, self._checks(stored.get("cross_check", []), checks))
        studies = [self._study(stored, study) for study in fresh.studies]
        return replace(fresh, analysis=analysis, studies=studies, checks=checks)

    def _study(self, stored: Record, study: Study) -> Study:
        if isinstance(study, DesignStudy):
            rates = tuple(_paired(stored["design"], study.rates, "n", lambda row: row.n, self._rates))
            replayed = self.same_version and rates == study.rates
            causes = stored["failures"] if not replayed and any(row.failed for row in rates) else study.failures
            return replace(study, rates=rates, failures=causes)
        assert isinstance(study, Sensitivity | Trajectory)
        key, label, places = (
            ("sensitivity", "constants", study.points)
            if isinstance(study, Sensitivity)
            else ("sequential", "n", study.sizes)
        )
        steps = _paired(
            stored[key],
            list(zip(places, study.steps, strict=True)),
            label,
            lambda pair: pair[0],
            lambda old, new: (new[0], self._step(old, new[1], f" in the {key} analysis at {label} = {new[0]}")),
        )
        return replace(study, steps=tuple(step for _, step in steps))

    def _step(self, old: Record, new: Step, where: str) -> Step:
        failed = old["failed"] if old["failed"] and new.failed and not self.same_version else new.failed
        return Step(self._comparisons(old["comparisons"], new.comparisons, where), failed)

    def _checks(self, stored: list[Record], fresh: Sequence[Check]) -> list[Check]:
        rows = {(row["estimator"], row["numerator"], row["denominator"]): row for row in stored}
        found = []
        for check in fresh:
            new = check.comparison
            if old := rows.get((new.estimator, new.numerator, new.denominator)):
                found.append(Check(self._comparison(old, new, f" by `{new.estimator}`"), float(old["seconds"])))
            elif self.same_version:
                found.append(check)
        return found

    def _comparisons(self, stored: list[Record], fresh: Sequence[Comparison], where: str) -> tuple[Comparison, ...]:
        rows = {(row["numerator"], row["denominator"]): row for row in stored}
        return tuple(
            self._comparison(old, new, where) if (old := rows.get((new.numerator, new.denominator))) else new
            for new in fresh
        )

    def _comparison(self, old: Record, new: Comparison, where: str) -> Comparison:
        name, value, error = f"{new.numerator} vs {new.denominator}{where}", float(old["log_bf"]), float(old["error"])
        rerouted = (
            old["estimator"] != new.estimator
            and self.automatic
            and {old["estimator"], new.estimator} <= (_AUTOMATIC - {"exact"} if self.same_version else _AUTOMATIC)
        )
        # A stored error counts only up to the plan's precision, so that enlarging it excuses nothing.
        own_error = (
            min(error, self.precision) if rerouted or (not self.same_version and new.estimator != "exact") else 0
        )
        if value != new.log_bf and not abs(value - new.log_bf) <= ERRORS * max(new.error, own_error) + ROUNDING:
            excused = self.first_version and old["estimator"] == "bridge" and abs(value - new.log_bf) <= _BRIDGE_BIAS
            finding = f"the log BF of {name} is given as {value}, but is {new.log_bf:.6g} ± {new.error:.2g}"
            self.remarks += [f"Version 0.1 understated its error: {finding}."] * excused
            self.findings += [finding] * (not excused)
        least, most = new.error / _ERROR_RATIO - ROUNDING, new.error * _ERROR_RATIO + ROUNDING
        if own_error:
            least, most = 0.0, max(most, self.precision)
        if not least <= error <= most:
            self.findings.append(f"the error of {name} is given as {error}, but is {new.error:.2g}")
        adopted = replace(new, log_bf=value, bf=factor_of(value), error=error)
        if self.same_version and (value == new.log_bf or new.estimator == "exact"):
            # The same draws were taken again, so nothing else may differ either.
            return replace(adopted, error=new.error) if new.estimator != "exact" else adopted
        return replace(
            adopted,
            estimator=old["estimator"] if rerouted else new.estimator,
            trusted=new.trusted and not (old["trusted"] is False and bool(old["warnings"])),
            warnings=old["warnings"] if self._may_warn(old, new) else new.warnings,
            reason=old["reason"] if rerouted or not self.same_version else new.reason,
            diagnostics=old["diagnostics"]
            if rerouted or not self.same_version or old["diagnostics"].keys() == new.diagnostics.keys()
            else new.diagnostics,
        )

    def _may_warn(self, old: Record, new: Comparison) -> bool:
        lasting = [[text for text in own if not text.startswith(_PASSING)] for own in (old["warnings"], new.warnings)]
        return not self.same_version or not old["trusted"] or lasting[0] == lasting[1]

    def _rates(self, old: Record, new: Rates) -> Rates:
        total, counts = new.replicates, {}
        for name, error in new.errors.items():
            counts[name] = round(old[name] * total)
            if abs(old[name] - getattr(new, name)) > ERRORS * error:
                self.findings.append(
                    f"the rate `{name}` at n = {new.n} is given as {old[name]}, but is {getattr(new, name)}"
                )
        counts["undecided"] = total - counts["above"] - counts["below"]
        if "misleading" in counts:
            counts["misleading"] = counts["above"] + counts["below"] - counts["compelling"]
        if min(counts.values()) < 0:
            return new
        if self.same_version and all(counts[name] == round(getattr(new, name) * total) for name in counts):
            return new
        failed, flagged = (self._count(old[key], getattr(new, key)) for key in ("failed", "flagged"))
        stops = None
        if new.stopping:
            stops = dict(zip(old["stopping"]["n"], old["stopping"]["counts"], strict=True))
            spread = max(new.stopping["quantiles"]["90%"] - new.stopping["quantiles"]["10%"], new.n / 10)
            mean_differs = abs(old["stopping"]["mean"] - new.stopping["mean"]) > ERRORS * spread / math.sqrt(total)
            if mean_differs or sum(stops.values()) != total or min(stops.values()) < 0:
                self.findings.append(f"the distribution of the stopping n, up to n = {new.n}, is another")
                stops = dict(zip(new.stopping["n"], new.stopping["counts"], strict=True))
        return Rates.of(new.n, counts, failed, flagged, stops)

    def _count(self, old: int, new: int) -> int:
        return old if abs(old - new) <= ERRORS * math.sqrt(new) else new


def _paired(
    stored: list[Record],
    fresh: Sequence[Item],
    key: str,
    place: Callable[[Item], Any],
    adopt: Callable[[Record, Item], Item],
) -> list[Item]:
    """Each fresh item adopted from the stored row at its place. One that has none stays, and shows as a difference."""
    rows = {place_text(row[key]): row for row in stored}
    return [adopt(old, item) if (old := rows.get(place_text(place(item)))) else item for item in fresh]


def place_text(place: Any) -> str:
    return (
        ", ".join(f"{name} = {value}" for name, value in sorted(place.items()))
        if isinstance(place, dict)
        else str(place)
    )
