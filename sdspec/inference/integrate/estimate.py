"""A log integral with its error and the reasons to doubt it, and the arithmetic of such values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sdspec.maths.arrays import log_sum

_BETTER_IF_HIGH = ("ess", "effective_terms")
"""Of the diagnostics. A sum keeps the worse of each."""


def _inexactness(method: str) -> int:
    """A sum is named after its less exact part. Any method that is not listed is less exact than these."""
    return {"exact": 0, "importance": 1, "smc": 2}.get(method, 3)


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

    @property
    def is_exact(self) -> bool:
        """Whether nothing was sampled, so that its error is a bound."""
        return _inexactness(self.method) == 0

    def __neg__(self) -> Estimate:
        return replace(self, value=-self.value)

    def __add__(self, other: Estimate) -> Estimate:
        """For independent estimates. Bounds add up, and standard errors add in squares."""
        are_bounds = self.is_exact and other.is_exact
        diagnostics = dict(self.diagnostics)
        for key, value in other.diagnostics.items():
            worse = min if key in _BETTER_IF_HIGH else max
            diagnostics[key] = worse(diagnostics.get(key, value), value)
        return Estimate(
            value=self.value + other.value,
            error=self.error + other.error if are_bounds else math.hypot(self.error, other.error),
            method=max(self.method, other.method, key=_inexactness),
            doubts=tuple(dict.fromkeys((*self.doubts, *other.doubts))),
            warnings=tuple(dict.fromkeys((*self.warnings, *other.warnings))),
            diagnostics=diagnostics,
        )

    def __sub__(self, other: Estimate) -> Estimate:
        return self + -other

    def by(self, method: str) -> Estimate:
        return replace(self, method=method)

    def about(self, name: str) -> Estimate:
        return replace(self, doubts=tuple(f"For `{name}`, {doubt}." for doubt in self.doubts))


def add_up(parts: Sequence[Estimate]) -> Estimate:
    """The log of the sum. An error counts by its part's share; a negligible part's doubts do not count."""
    whole = float(log_sum(np.array([part.value for part in parts])))
    if whole == -math.inf:
        return parts[0]
    total = Estimate(whole)
    for part in parts:
        share = math.exp(part.value - whole)
        # A part of exactly 0 may be one that a search has missed.
        doubts = () if 0 < share <= 1e-9 else part.doubts
        total += replace(part, value=0.0, error=part.error * share if share else 0.0, doubts=doubts)
    return total


def better_of(*estimates: Estimate | None) -> Estimate:
    """The first of the most precise, among those without doubts if there are any."""
    return min(filter(None, estimates), key=lambda estimate: (bool(estimate.doubts), estimate.error))
