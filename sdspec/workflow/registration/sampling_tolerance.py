"""Whether a stored result's simulated numbers agree with recomputed ones, within their errors.

    |stored - recomputed| <= 4 sqrt(2) * error + rounding

Those that agree are adopted: they take the place of the recomputed ones. Verdicts, ranges and all else that follows
from them must then match exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from sdspec.files import Record
from sdspec.inference.budget import SHORTFALL
from sdspec.inference.crosscheck import Check, judged
from sdspec.inference.estimators import all_estimators
from sdspec.inference.integrate.range_warnings import is_range_warning
from sdspec.inference.results import Analysis, Comparison, factor_of, is_exact
from sdspec.workflow.registration.records import Outcome
from sdspec.workflow.studies.design import DesignStudy, Rates
from sdspec.workflow.studies.regions import RegionEnd
from sdspec.workflow.studies.sensitivity import RobustRegion, Sensitivity
from sdspec.workflow.studies.sequential import Trajectory
from sdspec.workflow.studies.study import Step, Study

ERRORS = 4 * math.sqrt(2)
"""Four standard errors of a difference between two runs."""
ROUNDING = 1e-6
_ERROR_RATIO = 10
"""A stored error may be this many times the recomputed one, or that part of it."""
_BRIDGE_BIAS = 0.05
"""Version 0.1's bridge sampling could miss a thin tail of the posterior, and then be off by more than it stated."""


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
        if fresh.analysis:
            analysis = self._analysis(stored, fresh.analysis)
            checks = judged(analysis, self._checks(stored.get("cross_check", []), fresh.checks))
            fresh = replace(fresh, analysis=analysis, checks=checks)
        return replace(fresh, studies=[self._study(stored, study) for study in fresh.studies])

    def _analysis(self, stored: Record, fresh: Analysis) -> Analysis:
        comparisons = self._comparisons(stored["comparisons"], fresh.comparisons, "")
        stop = fresh.stop
        stored_stop = (stored["decision"] or {}).get("stop") or {}
        if stop and stop.comparison and stored_stop.get("comparison"):
            at_stop = self._comparison(stored_stop["comparison"], stop.comparison, " at the stop")
            stop = replace(stop, comparison=at_stop)
        return replace(fresh, comparisons=comparisons, stop=stop)

    def _study(self, stored: Record, study: Study) -> Study:
        if isinstance(study, DesignStudy):
            return self._design(stored, study)
        assert isinstance(study, Sensitivity | Trajectory)
        label = "constants" if isinstance(study, Sensitivity) else "n"
        places = study.points if isinstance(study, Sensitivity) else study.sizes
        rows = _by_place(stored[study.key], label)
        steps = []
        for place, step in zip(places, study.steps, strict=True):
            old = rows.get(place_text(place))
            steps.append(self._step(old, step, f" in the {study.key} analysis at {label} = {place}") if old else step)
        if isinstance(study, Sensitivity) and study.regions:
            study = replace(study, regions=tuple(self._region(stored["regions"], region) for region in study.regions))
        return replace(study, steps=tuple(steps))

    def _region(self, stored: list[Record], new: RobustRegion) -> RobustRegion:
        """An end that does not agree stays as it is, and shows as a difference."""
        old = next((row for row in stored if row["name"] == new.constant), None)
        if old is None:
            return new
        return replace(new, lower=_region_end(old["lower"], new.lower), upper=_region_end(old["upper"], new.upper))

    def _design(self, stored: Record, study: DesignStudy) -> DesignStudy:
        rows = _by_place(stored["design"], "n")
        rates = tuple(self._rates(old, new) if (old := rows.get(place_text(new.n))) else new for new in study.rates)
        is_replayed = self.same_version and rates == study.rates
        takes_stored_causes = not is_replayed and any(row.failed for row in rates)
        return replace(study, rates=rates, failures=stored["failures"] if takes_stored_causes else study.failures)

    def _step(self, old: Record, new: Step, where: str) -> Step:
        is_reworded = old["failed"] and new.failed and not self.same_version
        comparisons = self._comparisons(old["comparisons"], new.comparisons, where)
        return Step(comparisons, old["failed"] if is_reworded else new.failed)

    def _checks(self, stored: list[Record], fresh: Sequence[Check]) -> list[Check]:
        """An estimator that the stored result lacks is a difference only within one version."""
        rows = {(row["estimator"], row["numerator"], row["denominator"]): row for row in stored}
        adopted = []
        for check in fresh:
            new = check.comparison
            if old := rows.get((new.estimator, new.numerator, new.denominator)):
                adopted.append(Check(self._comparison(old, new, f" by `{new.estimator}`"), float(old["seconds"])))
            elif self.same_version:
                adopted.append(check)
        return adopted

    def _comparisons(self, stored: list[Record], fresh: Sequence[Comparison], where: str) -> tuple[Comparison, ...]:
        rows = {(row["numerator"], row["denominator"]): row for row in stored}
        return tuple(
            self._comparison(old, new, where) if (old := rows.get((new.numerator, new.denominator))) else new
            for new in fresh
        )

    def _comparison(self, old: Record, new: Comparison, where: str) -> Comparison:
        name = f"{new.numerator} vs {new.denominator}{where}"
        value = float(old["log_bf"])
        error = float(old["error"])
        is_rerouted = self._is_rerouted(old["estimator"], new.estimator)
        has_other_draws = is_rerouted or (not self.same_version and not is_exact(new))
        # A stored error counts only up to the plan's precision, so that enlarging it excuses nothing.
        stored_error = min(error, self.precision) if has_other_draws else 0
        self._check_value(name, old, new, max(new.error, stored_error))
        self._check_error(name, error, new.error, may_be_any_precise=bool(stored_error))

        adopted = replace(new, log_bf=value, bf=factor_of(value), error=error)
        if self.same_version and is_exact(new):
            return adopted
        if self.same_version and value == new.log_bf:
            # The same draws were taken again, so nothing else may differ either.
            return replace(adopted, error=new.error)
        may_be_reworded = is_rerouted or not self.same_version
        has_like_diagnostics = may_be_reworded or old["diagnostics"].keys() == new.diagnostics.keys()
        was_distrusted = old["trusted"] is False and bool(old["warnings"])
        return replace(
            adopted,
            estimator=old["estimator"] if is_rerouted else new.estimator,
            trusted=new.trusted and not was_distrusted,
            warnings=old["warnings"] if self._may_warn(old, new) else new.warnings,
            reason=old["reason"] if may_be_reworded else new.reason,
            diagnostics=old["diagnostics"] if has_like_diagnostics else new.diagnostics,
        )

    def _is_rerouted(self, old: str, new: str) -> bool:
        """Whether `auto` may have taken either. Within one version, what is exact does not depend on the draws."""
        if old == new or not self.automatic:
            return False
        possible = {
            estimator.name
            for estimator in all_estimators()
            if estimator.automatic and not (estimator.exact and self.same_version)
        }
        return {old, new} <= possible

    def _check_value(self, name: str, old: Record, new: Comparison, error: float) -> None:
        value = float(old["log_bf"])
        gap = abs(value - new.log_bf)
        if value == new.log_bf or gap <= ERRORS * error + ROUNDING:
            return
        finding = f"the log BF of {name} is given as {value}, but is {new.log_bf:.6g} ± {new.error:.2g}"
        if self.first_version and old["estimator"] == "bridge" and gap <= _BRIDGE_BIAS:
            self.remarks.append(f"Version 0.1 understated its error: {finding}.")
        else:
            self.findings.append(finding)

    def _check_error(self, name: str, stored: float, fresh: float, *, may_be_any_precise: bool) -> None:
        """Other draws may have stopped at any error that meets the plan's precision."""
        least = fresh / _ERROR_RATIO - ROUNDING
        most = fresh * _ERROR_RATIO + ROUNDING
        if may_be_any_precise:
            least = 0.0
            most = max(most, self.precision)
        if not least <= stored <= most:
            self.findings.append(f"the error of {name} is given as {stored}, but is {fresh:.2g}")

    def _may_warn(self, old: Record, new: Comparison) -> bool:
        return not self.same_version or not old["trusted"] or _lasting(old["warnings"]) == _lasting(new.warnings)

    def _rates(self, old: Record, new: Rates) -> Rates:
        total = new.replicates
        counts = {}
        for name, error in new.errors.items():
            counts[name] = round(old[name] * total)
            rate = getattr(new, name)
            if abs(old[name] - rate) > ERRORS * error:
                self.findings.append(f"the rate `{name}` at n = {new.n} is given as {old[name]}, but is {rate}")
        # These two follow from the others, so they are worked out and not adopted.
        counts["undecided"] = total - counts["above"] - counts["below"]
        if "misleading" in counts:
            counts["misleading"] = counts["above"] + counts["below"] - counts["compelling"]
        is_replayed = self.same_version and all(counts[name] == round(getattr(new, name) * total) for name in counts)
        if is_replayed or min(counts.values()) < 0:
            return new
        failed = _count(old["failed"], new.failed)
        flagged = _count(old["flagged"], new.flagged)
        return Rates.of(new.n, counts, failed, flagged, self._stops(old, new))

    def _stops(self, old: Record, new: Rates) -> dict[int, int] | None:
        """How many studies stop at each n: the stored counts, if their mean agrees."""
        if not new.stopping:
            return None
        stops = dict(zip(old["stopping"]["n"], old["stopping"]["counts"], strict=True))
        spread = max(new.stopping["quantiles"]["90%"] - new.stopping["quantiles"]["10%"], new.n / 10)
        allowed = ERRORS * spread / math.sqrt(new.replicates)
        mean_differs = abs(old["stopping"]["mean"] - new.stopping["mean"]) > allowed
        if mean_differs or sum(stops.values()) != new.replicates or min(stops.values()) < 0:
            self.findings.append(f"the distribution of the stopping n, up to n = {new.n}, is another")
            return dict(zip(new.stopping["n"], new.stopping["counts"], strict=True))
        return stops


def _region_end(old: Record, new: RegionEnd) -> RegionEnd:
    rounding = ROUNDING * abs(new.value)
    agrees = abs(old["value"] - new.value) <= ERRORS * new.error + rounding
    has_like_error = new.error / _ERROR_RATIO - rounding <= old["error"] <= new.error * _ERROR_RATIO + rounding
    return replace(new, value=old["value"], error=old["error"]) if agrees and has_like_error else new


def _lasting(warnings: Iterable[str]) -> list[str]:
    """Without those that another run's draws may or may not bring."""
    return [warning for warning in warnings if warning != SHORTFALL and not is_range_warning(warning)]


def _count(old: int, new: int) -> int:
    """The stored count, if it is within a Poisson count's errors of the recomputed one."""
    return old if abs(old - new) <= ERRORS * math.sqrt(new) else new


def _by_place(rows: list[Record], key: str) -> dict[str, Record]:
    """A fresh item with no stored row at its place stays as it is, and shows as a difference."""
    return {place_text(row[key]): row for row in rows}


def place_text(place: object) -> str:
    if isinstance(place, dict):
        return ", ".join(f"{name} = {value}" for name, value in sorted(place.items()))
    return str(place)
