"""What every estimator takes and gives."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.planning.problem import Problem
from sdspec.spec.loading import Pair

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Estimate:
    """The log of an evidence or of a ratio of two, with its standard error."""

    value: float
    error: float = 0.0
    method: str = "exact"
    doubts: tuple[str, ...] = ()
    """Reasons not to trust it."""
    warnings: tuple[str, ...] = ()
    diagnostics: Mapping[str, float] = field(default_factory=dict)

    def __neg__(self) -> Estimate:
        return replace(self, value=-self.value)

    def __add__(self, other: Estimate) -> Estimate:
        """For independent estimates. Bounds add up, and standard errors add in squares."""
        bounds = self.method == other.method == "exact"
        worst = {
            key: (min if key in ("ess", "effective_terms") else max)(
                side[key] for side in (self.diagnostics, other.diagnostics) if key in side
            )
            for key in {**self.diagnostics, **other.diagnostics}
        }
        return Estimate(
            self.value + other.value,
            self.error + other.error if bounds else math.hypot(self.error, other.error),
            max(self.method, other.method, key=lambda method: {"exact": 0, "importance": 1}.get(method, 2)),
            tuple(dict.fromkeys((*self.doubts, *other.doubts))),
            tuple(dict.fromkeys((*self.warnings, *other.warnings))),
            worst,
        )

    def __sub__(self, other: Estimate) -> Estimate:
        return self + -other

    def by(self, method: str) -> Estimate:
        return replace(self, method=method)

    def about(self, name: str) -> Estimate:
        return replace(self, doubts=tuple(f"For `{name}`, {doubt}." for doubt in self.doubts))


def add_up(parts: Sequence[Estimate]) -> Estimate:
    """The log of the sum. A part too small to count takes its doubts with it."""
    whole = float(log_sum(np.array([part.value for part in parts])))
    if whole == -math.inf:
        return parts[0]
    shares = [math.exp(part.value - whole) for part in parts]
    weighed = [
        replace(
            p, value=0.0, error=p.error * share if share else 0.0, doubts=p.doubts if share > 1e-9 or share == 0 else ()
        )
        for p, share in zip(parts, shares, strict=True)
    ]
    return sum(weighed, start=Estimate(whole))


class Inapplicable(Exception):
    """An estimator cannot do this comparison. Carries the reason."""


@dataclass(frozen=True)
class Estimator:
    name: str
    summary: str
    check: Callable[[Session, Pair], object]
    """Raises Inapplicable. It does no numerical work, so it also serves without data."""
    estimate: Callable[[Session, Sequence[Pair]], Mapping[Pair, Estimate]]
    approximate: bool = False
    compiles: bool = False
    """Whether it runs a Gibbs kernel."""


class Session:
    """One run's random streams, progress reports and shared intermediate results."""

    def __init__(self, problem: Problem, announce: Callable[[str], None] = lambda _: None, effort: float = 1.0) -> None:
        """`effort` scales the work after which sampling stops short of the precision."""
        self.problem, self.announce, self.effort = problem, announce, effort
        self.may_give_up = problem.spec.settings.estimator == "auto"
        self.sampling = problem.spec.settings.sampling
        self.draws: dict[object, dict[str, Array]] = {}
        """Thinned chains (element, chain, draw) of each model that was sampled."""
        self._kept: dict[Hashable, Any] = {}

    def seed(self, *purpose: object) -> np.random.SeedSequence:
        """A stream for each purpose, so that one comparison's draws do not depend on which others are made."""
        key = int.from_bytes(hashlib.sha256(repr(purpose).encode()).digest()[:8])
        return np.random.SeedSequence(self.sampling.seed, spawn_key=(key,))

    def generator(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(self.seed(*purpose))

    def once(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def shortfall(self, error: float, precision: float) -> tuple[str, ...]:
        if self.sampling.draws or error <= precision:
            return ()
        return ("Sampling stopped at its limit before it reached the precision; the stated error allows for that.",)
