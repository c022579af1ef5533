"""A log integral with its error and the reasons to doubt it, and the arithmetic of such values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sdspec.maths.arrays import log_sum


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
    reason: str = ""
    """Why a finished comparison took its route."""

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
            max(self.method, other.method, key=lambda method: {"exact": 0, "importance": 1, "smc": 2}.get(method, 3)),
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
