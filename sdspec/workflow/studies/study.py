"""What the studies have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import ClassVar, Protocol

from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.files import Record
from sdspec.inference.analysis import analyse
from sdspec.inference.results import Comparison, Verdict, near_threshold, verdict_of
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Decision

_ROUGH_PRECISION = 0.05
_SURE_ERRORS = 4
"""So far from both thresholds, a verdict is wrong about once in 30,000 times at worst."""
_FINER = 3


class Study(Protocol):
    key: ClassVar[str]
    """In a spec, and in a result."""

    @property
    def spec(self) -> Spec: ...
    @property
    def trusted(self) -> bool: ...
    def record(self) -> Record: ...


@dataclass(frozen=True)
class Step:
    """One analysis among many. A failure is kept, with its cause, and ends nothing."""

    comparisons: tuple[Comparison, ...] = ()
    failed: str | None = None

    @staticmethod
    def of(spec: Spec, data: Callable[[], Dataset]) -> Step:
        try:
            return Step(analyse(spec, data()).comparisons)
        except SpecError as error:
            return Step(failed=error.cause)

    @staticmethod
    def settling(spec: Spec, data: Callable[[], Dataset], decision: Decision) -> Step:
        """With no more precision than it takes to be sure of the verdict, and at most the spec's own."""
        sampling = spec.settings.sampling
        precision = sampling.precision if sampling.draws else max(sampling.precision, _ROUGH_PRECISION)
        while True:
            step = Step.of(spec.changed(sampling=sampling.changed(precision=precision)), data)
            comparison = step.decisive(spec)
            if not comparison or precision <= sampling.precision:
                return step
            is_sure = comparison.error <= sampling.precision or not near_threshold(comparison, decision, _SURE_ERRORS)
            if comparison.trusted and is_sure:
                return step
            finer = min(precision, comparison.error) / _FINER if comparison.trusted else 0.0
            precision = max(sampling.precision, finer)

    @staticmethod
    def from_record(record: Record) -> Step:
        return Step(tuple(Comparison(**row) for row in record["comparisons"]), record["failed"])

    def record(self) -> Record:
        return {"comparisons": [asdict(comparison) for comparison in self.comparisons], "failed": self.failed}

    @property
    def flagged(self) -> bool:
        return not all(comparison.trusted for comparison in self.comparisons)

    def decisive(self, spec: Spec) -> Comparison | None:
        return next((c for c in self.comparisons if (c.numerator, c.denominator) == spec.decided), None)

    def verdict(self, spec: Spec, decision: Decision) -> Verdict | None:
        """None where there is no number to trust."""
        comparison = self.decisive(spec)
        return verdict_of(comparison.log_bf, decision) if comparison and comparison.trusted else None


def required(spec: Spec, key: str, example: str) -> SpecError:
    return SpecError(f"this analysis needs the key `{key}` in {spec.source.name}", mend=f"Such as `{key}: {example}`.")
