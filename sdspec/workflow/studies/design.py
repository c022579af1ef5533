"""Design analysis: how often simulated studies give compelling, misleading or undecided evidence."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from sdspec.data.steps.preparing import has_its_data, prepare
from sdspec.data.steps.stand_ins import invent
from sdspec.files import Record
from sdspec.inference.estimators import allows_closed_forms
from sdspec.inference.integrate.t_statistic import RunningT, TDesign, TEvidence, find_t_design
from sdspec.inference.routing.rules import choose
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Values
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.problem import Problem, compile_problem
from sdspec.spec.language.syntax import Draw
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Decision, Design
from sdspec.workflow.studies.design_looks import DesignLooks, plan_looks, unit_warnings
from sdspec.workflow.studies.looks import Arrivals
from sdspec.workflow.studies.next_study import NextStudy
from sdspec.workflow.studies.sequential import Accrual
from sdspec.workflow.studies.simulating import Simulator
from sdspec.workflow.studies.study import Step, required
from sdspec.workflow.studies.truth import true_sides
from sdspec.workflow.studies.workers import Workers

_SIDES = {"above": 1, "below": -1, "undecided": 0, None: 0}
_VALUES_AT_ONCE = 4_000_000
_STOPPING_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


@dataclass(frozen=True)
class Rates:
    """At one sample size, or under a sequential rule with that maximum. A failed or flagged replicate is undecided."""

    n: int
    above: float
    below: float
    undecided: float
    compelling: float | None
    misleading: float | None
    errors: dict[str, float]
    replicates: int
    failed: int
    flagged: int
    stopping: Record | None

    @staticmethod
    def of(n: int, counts: dict[str, int], failed: int, flagged: int, stops: dict[int, int] | None) -> Rates:
        """From how many replicates had each outcome, and how many stopped at each n."""
        replicates = sum(counts[name] for name in ("above", "below", "undecided"))
        shares = {name: count / replicates for name, count in counts.items()}
        # Two added successes and failures keep the error of a rate of 0 or 1 from being 0.
        adjusted = {name: (count + 2) / (replicates + 4) for name, count in counts.items()}
        errors = {name: math.sqrt(share * (1 - share) / replicates) for name, share in adjusted.items()}
        stopping = None
        if stops:
            sizes = np.repeat(list(stops), list(stops.values()))
            quantiles = {f"{p:.0%}": int(np.quantile(sizes, p, method="inverted_cdf")) for p in _STOPPING_QUANTILES}
            stopping = {"mean": float(sizes.mean()), "quantiles": quantiles, "n": [*stops], "counts": [*stops.values()]}
        known = shares.get("compelling"), shares.get("misleading")
        decided = shares["above"], shares["below"], shares["undecided"]
        return Rates(n, *decided, *known, errors, replicates, failed, flagged, stopping)


@dataclass(frozen=True)
class DesignStudy:
    key: ClassVar[str] = "design"
    spec: Spec
    rates: tuple[Rates, ...]
    unit: str
    failures: dict[str, int]
    """How often each cause occurred."""
    warnings: tuple[str, ...]
    problem: Problem = field(compare=False, repr=False)
    """On stand-in data."""

    @property
    def trusted(self) -> bool:
        return not any(row.flagged or row.failed == row.replicates for row in self.rates)

    @property
    def smallest_n(self) -> int | None:
        target = self.spec.settings.design.target if self.spec.settings.design else 1
        return next((row.n for row in self.rates if (row.compelling or 0) >= target), None)

    def record(self) -> Record:
        population = self.spec.short and self.spec.short.population
        return {
            **({"assumed": [row.record() for row in population.assumed()]} if population else {}),
            "design": [asdict(row) for row in self.rates],
            "n_counts": self.unit,
            "smallest_n": self.smallest_n,
            "failures": self.failures,
            "design_warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class _DesignJob:
    """A task's outcome holds, for each replicate, the true side and each look's side, failure and flag."""

    simulator: Simulator
    rule: Decision
    looks: DesignLooks

    def __getstate__(self) -> Record:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.simulator.spec.settings.sampling.seed, spawn_key=key))

    @cached_property
    def problem(self) -> Problem:
        """On stand-in data, so that a faulty spec is refused once and not in every replicate."""
        return compile_problem(self.simulator.spec, self.simulator.layout(self.looks.size, self._generator()))

    @cached_property
    def arrivals(self) -> Arrivals:
        return self.looks.arrivals(self.simulator)

    @cached_property
    def t_design(self) -> TDesign | None:
        simulator = self.simulator
        spec = self.simulator.spec
        if not spec.is_plain(spec.decided):
            return None
        with_own_priors = {
            target.text
            for name in spec.decided
            for statement in spec.claims[name].priors
            for target in statement.targets
        }
        fixed = not (
            simulator.summarised or simulator.uses_aggregates or simulator.design.covariates or simulator.design.censor
        )
        if (
            not fixed
            or simulator.design.items
            or len(simulator.stages) > 1
            or not allows_closed_forms(spec)
            or any(len(draw.targets) > 1 for draw in spec.likelihood)
        ):
            return None
        first, second = (find_t_design(self.problem.bases[name].declared) for name in spec.decided)
        # The batch takes the priors from the stand-in data, so they must not depend on them.
        priors = [s.value for s in spec.statements() if isinstance(s, Draw) and s not in spec.likelihood]
        blind = not simulator.outcomes_behind([*priors, *(claim.where for claim in spec.claims.values())])
        return first if first and second and blind and with_own_priors <= {first.effect} else None

    @cached_property
    def per_task(self) -> int:
        return int(np.clip(_VALUES_AT_ONCE // len(self.t_design.weights), 1, 10_000)) if self.t_design else 1

    def __call__(self, task: int) -> Record:
        return self._many(task, self.t_design) if self.t_design else self._one(task)

    def _one(self, task: int) -> Record:
        simulator = self.simulator
        looks = self.looks
        rng = self._generator(task)
        spec = simulator.spec.overridden(seed=int(rng.integers(2**62))).deciding()
        whole = simulator.simulate(looks.size, rng)
        marks = ""
        causes = []
        accrual = None
        for n in looks.sizes:
            if simulator.summarised:
                step = self._summarised_step(spec, n, self._generator(task, n), whole.truth)
            else:
                accrual = accrual or Accrual(spec, whole.dataset, self.arrivals, looks.unit)
                step = Step.settling(spec, partial(accrual.first, n), self.rule)
            marks += "x" if step.failed else "?" if step.flagged else "=><"[_SIDES[step.verdict(spec, self.rule)]]
            causes += [step.failed] if step.failed else []
            if n in looks.stops and marks[-1] in "><":
                break
        return {
            "true": "=><"[int(true_sides(self.problem, whole.scope, whole.truth, 1)[0])],
            "marks": marks.ljust(len(looks.sizes)),
            "causes": list(dict.fromkeys(causes)),
        }

    def _summarised_step(self, spec: Spec, n: int, rng: np.random.Generator, truth: Values) -> Step:
        """A summary has no rows to take the first of, so each size gets one of its own, from the same truth."""
        dataset = self.simulator.simulate(n, rng, truth).dataset
        return Step.settling(spec, lambda: dataset, self.rule)

    def _many(self, task: int, design: TDesign) -> Record:
        simulator = self.simulator
        rng = self._generator(task)
        count = min(self.per_task, simulator.design.replicates - task * self.per_task)
        size = self.looks.size
        sizes = self.looks.sizes
        model, scope, given = simulator.true_model(simulator.layout(size, rng))
        values = draw_priors(model, rng, count, given)
        outcomes = simulator.draw_outcomes(model, simulator.stages[0], values, rng, size, count)
        running = RunningT(design, np.vstack(list(outcomes.values())))
        places = np.tile(self.arrivals.places, len(outcomes))
        evidence = TEvidence(Session(self.problem), simulator.spec.decided, design.effect)
        marks = np.full((count, len(sizes)), b" ")
        going = np.ones(count, dtype=bool)
        for look, (before, n) in enumerate(zip((0, *sizes), sizes, strict=False)):
            if (statistics := running.add(np.flatnonzero((before <= places) & (places < n)))) is None:
                marks[going, look] = b"x"
            elif going.any():
                logs = evidence(statistics[0][going], *statistics[1:])
                crossings = [np.isnan(logs), logs >= math.log(self.rule.above), logs <= math.log(self.rule.below)]
                marks[going, look] = np.select(crossings, [b"?", b">", b"<"], b"=")
                if n in self.looks.stops:
                    going &= ~np.isin(marks[:, look], [b">", b"<"])
        true = np.array([b"=", b">", b"<"])[true_sides(self.problem, scope, values, count)]
        causes = ["too few observations for a t statistic"] * int((marks == b"x").any(axis=1).sum())
        return {"true": true.tobytes().decode(), "marks": marks.tobytes().decode(), "causes": causes}


def simulator_of(spec: Spec, design: Design, table: Any = None) -> Simulator:
    """`table` stands in for the spec's file. Before the data exist, a next study is tried on stand-ins."""
    if design.next is None:
        return Simulator(spec, design)
    has_data = table is not None or has_its_data(spec)
    return NextStudy(spec, design, so_far=prepare(spec, table) if has_data else invent(spec))


def plan_design(spec: Spec, table: Any = None) -> _DesignJob:
    """The job, once one trial has shown that the design can be simulated."""
    design = spec.settings.design
    rule = spec.settings.decision
    if design is None:
        raise required(spec, "design", "{truth: {delta: 0.4, sigma: 1}, n: [40, 80], replicates: 10000}")
    if rule is None:
        raise required(spec, "decision", "{comparison: H1 vs H0, above: 6, below: 1/3}")
    simulator = simulator_of(spec, design, table)
    job = _DesignJob(simulator, rule, plan_looks(simulator))
    simulator.simulate(job.looks.size, np.random.default_rng(0))
    choose(Session(job.problem), spec.decided)
    return job


def run_design(spec: Spec, workers: Workers) -> DesignStudy:
    job = plan_design(spec, workers.table)
    simulator = job.simulator
    identity = (spec.settings, simulator.so_far.fingerprint()) if isinstance(simulator, NextStudy) else spec.settings
    outcomes = workers.map(job, math.ceil(simulator.design.replicates / job.per_task), "Design", identity)
    true, marks = (
        np.frombuffer("".join(outcome[key] for outcome in outcomes).encode(), "S1") for key in ("true", "marks")
    )
    rates = tuple(_rates(n, job.looks, true, marks.reshape(len(true), -1)) for n in job.looks.reported)
    failures = Counter(cause for outcome in outcomes for cause in outcome["causes"])
    return DesignStudy(
        spec, rates, job.looks.unit, dict(failures.most_common(10)), tuple(unit_warnings(spec)), job.problem
    )


def _rates(n: int, looks: DesignLooks, true: Array, marks: Array) -> Rates:
    """Of studies whose largest size is n: they take the rule's looks before it, and a last one there."""
    taken = [size == n or (size < n and size in looks.stops) for size in looks.sizes]
    sizes = np.array(looks.sizes)[taken]
    seen = marks[:, taken]
    last = (seen != b" ").sum(axis=1) - 1
    final = seen[np.arange(len(seen)), last]
    decided = np.isin(final, [b">", b"<"])
    known = bool((true != b"=").all())
    events = {"above": final == b">", "below": final == b"<", "undecided": ~decided}
    events |= {"compelling": decided & (final == true), "misleading": decided & (final != true)} if known else {}
    counts = {name: int(event.sum()) for name, event in events.items()}
    stops = dict(sorted(Counter(sizes[last].tolist()).items())) if looks.stops else None
    return Rates.of(n, counts, int((final == b"x").sum()), int((seen == b"?").any(axis=1).sum()), stops)
