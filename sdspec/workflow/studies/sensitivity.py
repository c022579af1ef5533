"""The Bayes factors as constants vary, over a grid or in search of a region. Each point is a run of its own."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, ClassVar

from sdspec.data.formulas.operations import reachable
from sdspec.data.formulas.usage import model_nodes, shaped_definitions, steps_in_use
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.files import Record
from sdspec.inference.results import Comparison, Verdict
from sdspec.maths.functions import ABSORBING
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Decision
from sdspec.workflow.studies.regions import EndSearch, RegionEnd
from sdspec.workflow.studies.study import Step, required
from sdspec.workflow.studies.workers import Workers

MODERATE = Decision(comparison=None, above=3, below=1 / 3)
"""Without a decision rule, a conclusion is the side for which the evidence is at least moderate."""
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class RobustRegion:
    constant: str
    lower: RegionEnd
    upper: RegionEnd
    curve: tuple[tuple[float, float], ...]
    """The values that the search tried, each with its log Bayes factor."""

    @property
    def ends(self) -> tuple[float, float]:
        """Infinite where the search found none."""
        lower = -math.inf if self.lower.kind == "open" else self.lower.value
        return lower, math.inf if self.upper.kind == "open" else self.upper.value

    def record(self) -> Record:
        return {"name": self.constant, "lower": asdict(self.lower), "upper": asdict(self.upper)}


def grids_of(spec: Spec) -> dict[str, list[float]]:
    """A constant whose region is sought stands at its planned value."""
    return {name: grid or [spec.settings.constants[name]] for name, grid in spec.settings.sensitivity.items()}


@dataclass(frozen=True)
class Sensitivity:
    key: ClassVar[str] = "sensitivity"
    spec: Spec
    points: tuple[dict[str, float], ...]
    steps: tuple[Step, ...]
    own: Step
    """At the spec's own values."""
    regions: tuple[RobustRegion, ...]
    """None are found without a verdict at those."""

    @property
    def trusted(self) -> bool:
        return not any(step.flagged for step in self.steps)

    @property
    def grids(self) -> dict[str, list[float]]:
        """Those that the spec lists."""
        return {name: grid for name, grid in self.spec.settings.sensitivity.items() if grid}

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
        grids = grids_of(self.spec)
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
        return by_constant | {region.constant: region.ends for region in self.regions}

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
        } | ({"regions": [region.record() for region in self.regions]} if self.regions else {})


@dataclass(frozen=True)
class _Varying:
    spec: Spec
    dataset: Dataset | None
    """None where the constants decide which rows are kept."""
    table: Any

    def step(self, constants: dict[str, float]) -> Step:
        spec = self.spec.overridden(constants=constants)
        return Step.of(spec, lambda: self.dataset or prepare(spec, self.table))


@dataclass(frozen=True)
class _GridJob:
    varying: _Varying
    points: tuple[dict[str, float], ...]

    def __call__(self, task: int) -> Record:
        return self.varying.step(self.points[task]).record()


@dataclass(frozen=True)
class _RegionJob:
    """A task is one end of one constant's region: first the lower, then the upper."""

    varying: _Varying
    names: tuple[str, ...]
    verdict: Verdict

    def __call__(self, task: int) -> Record:
        spec = self.varying.spec
        name = self.names[task // 2]

        def compare(value: float) -> Comparison | None:
            return self.varying.step({name: value}).decisive(spec)

        search = EndSearch(compare, self.verdict, spec.settings.decision or MODERATE)
        end = search.end(spec.settings.constants[name], 1 if task % 2 else -1)
        return {"end": asdict(end), "curve": list(search.curve.items())}


def _screening(spec: Spec) -> set[str]:
    """The names on which the table depends."""
    roots = [*steps_in_use(spec).formulas, *spec.conditions(), *shaped_definitions(spec).values()]
    roots += [node for node in model_nodes(spec) if node.calls(ABSORBING)]
    return {name.text for name in reachable(roots, spec.definitions)}


def plan_grid(spec: Spec) -> tuple[dict[str, float], ...]:
    grids = grids_of(spec)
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
    varying = _Varying(spec, None if _screening(spec) & set(points[0]) else dataset, workers.table)
    identity = (spec.settings, dataset.fingerprint())
    records = workers.map(_GridJob(varying, (*points, {})), len(points) + 1, "Sensitivity", identity)
    *steps, planned = map(Step.from_record, records)
    study = Sensitivity(spec, points, tuple(steps), planned, ())
    names = tuple(name for name, grid in spec.settings.sensitivity.items() if not grid)
    if not names or study.verdict is None:
        return study
    job = _RegionJob(replace(varying, spec=spec.deciding()), names, study.verdict)
    ends = workers.map(job, 2 * len(names), "Ends of the region", identity)
    return replace(study, regions=tuple(map(_region, names, ends[::2], ends[1::2])))


def _region(name: str, lower: Record, upper: Record) -> RobustRegion:
    curve = sorted(dict(lower["curve"] + upper["curve"]).items())
    return RobustRegion(name, RegionEnd(**lower["end"]), RegionEnd(**upper["end"]), tuple(curve))
