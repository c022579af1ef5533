"""The Bayes factors over a grid of constants. Each point is a run of its own, on the same compiled kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

from sdspec.data.formulas.operations import reachable
from sdspec.data.formulas.usage import model_nodes, shaped_definitions, steps_in_use
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.files import Record
from sdspec.inference.results import Verdict
from sdspec.maths.functions import ABSORBING
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Decision
from sdspec.workflow.studies.study import Step, required
from sdspec.workflow.studies.workers import Workers

MODERATE = Decision(comparison=None, above=3, below=1 / 3)
"""Without a decision rule, a conclusion is the side for which the evidence is at least moderate."""
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Sensitivity:
    key: ClassVar[str] = "sensitivity"
    spec: Spec
    points: tuple[dict[str, float], ...]
    steps: tuple[Step, ...]
    own: Step
    """At the spec's own values."""

    @property
    def trusted(self) -> bool:
        return not any(step.flagged for step in self.steps)

    @property
    def rule(self) -> Decision:
        return self.spec.settings.decision or MODERATE

    @property
    def verdict(self) -> Verdict | None:
        return self.own.verdict(self.spec, self.rule)

    def agrees(self) -> list[bool]:
        return [self.verdict is not None and step.verdict(self.spec, self.rule) == self.verdict for step in self.steps]

    def ranges(self) -> dict[str, tuple[float, float] | None]:
        """For each constant, the stretch around the spec's value with the same verdict, the other held there."""
        grids = self.spec.settings.sensitivity
        stated = self.spec.settings.constants
        nearest = {name: min((abs(value - stated[name]), value) for value in grid)[1] for name, grid in grids.items()}
        by_constant = {}
        for name in grids:
            pairs = zip(self.points, self.agrees(), strict=True)
            line = {point[name]: agrees for point, agrees in pairs if point | {name: nearest[name]} == nearest}
            low = max((v for v, agrees in line.items() if not agrees and v <= stated[name]), default=-float("inf"))
            high = min((v for v, agrees in line.items() if not agrees and v >= stated[name]), default=float("inf"))
            inside = [value for value in line if low < value < high]
            by_constant[name] = (min(inside), max(inside)) if inside else None
        return by_constant

    def record(self) -> Record:
        return {
            "sensitivity": [
                {"constants": point, **step.record()} for point, step in zip(self.points, self.steps, strict=True)
            ],
            "decision_stands": {
                "verdict": self.verdict,
                "ranges": self.ranges(),
                "share": sum(self.agrees()) / len(self.steps),
            },
        }


@dataclass(frozen=True)
class _SensitivityJob:
    spec: Spec
    points: tuple[dict[str, float], ...]
    dataset: Dataset | None
    """None where the constants decide which rows are kept."""
    table: Any

    def __call__(self, task: int) -> Record:
        spec = self.spec.overridden(constants=self.points[task])
        return Step.of(spec, lambda: self.dataset or prepare(spec, self.table)).record()


def _screening(spec: Spec) -> set[str]:
    """The names on which the table depends."""
    roots = [*steps_in_use(spec).formulas, *spec.conditions(), *shaped_definitions(spec).values()]
    roots += [node for node in model_nodes(spec) if node.calls(ABSORBING)]
    return {name.text for name in reachable(roots, spec.definitions)}


def plan_grid(spec: Spec) -> tuple[dict[str, float], ...]:
    grids = spec.settings.sensitivity
    if not grids:
        raise required(spec, "sensitivity", "{r: {from: 0.1, to: 1.5, steps: 40}}")
    roots = [
        *(node for s in spec.statements() for node in (*s.targets, s.value)),
        *(claim.where for claim in spec.claims.values()),
    ]
    for name in grids:
        if name not in _screening(spec) and not any(name == used.text for root in roots for used in root.names()):
            raise SpecError(
                f"nothing uses the constant `{name}`, so varying it would show nothing",
                spec.source.span("sensitivity", name, key=True),
            )
    if math.prod(map(len, grids.values())) > _MOST_POINTS:
        raise SpecError(
            f"the grid is over the limit of {_MOST_POINTS:,} points", spec.source.span("sensitivity", key=True)
        )
    return tuple(dict(zip(grids, values, strict=True)) for values in product(*grids.values()))


def run_sensitivity(spec: Spec, workers: Workers) -> Sensitivity:
    points = plan_grid(spec)
    dataset = prepare(spec, workers.table)
    job = _SensitivityJob(spec, (*points, {}), None if _screening(spec) & set(points[0]) else dataset, workers.table)
    *steps, planned = map(
        Step.from_record, workers.map(job, len(points) + 1, "Sensitivity", (spec.settings, dataset.fingerprint()))
    )
    return Sensitivity(spec, points, tuple(steps), planned)
