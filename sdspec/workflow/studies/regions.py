"""Robustness regions (Dienes, 2019): how far a constant can move from its planned value before the verdict changes.

The margin is the distance of the log Bayes factor from the nearest threshold that would change the verdict. The search
steps outward while the margin is positive, looks into any dip between its steps, and then closes in on margin = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from sdspec.inference.results import Comparison, Verdict, verdict_of
from sdspec.spec.schema import Decision

EndKind = Literal["threshold", "limit", "open", "unknown"]
"""The verdict changes there; the plan allows no value beyond; the search stops there; or its numbers fail beyond."""
_FACTORS = (1.2, 1.5, 2, 3, 4, 6, 10, 20, 50, 200, 1e3, 1e4, 1e5, 1e6)
"""The steps, as multiples of the planned value or as its fractions."""
_RELATIVE_WIDTH = 1e-7
_MOST_HALVINGS = 40
_DIP_STEPS = 8
_GOLDEN = 0.381966


@dataclass(frozen=True)
class RegionEnd:
    value: float
    kind: EndKind
    error: float = 0.0
    """Of that value, from the error of the Bayes factor."""


@dataclass(frozen=True)
class _Attempt:
    value: float
    comparison: Comparison | None
    """None where the plan is refused."""
    margin: float
    """NaN without a number to trust."""

    @property
    def stands(self) -> bool:
        return self.margin > 0

    @property
    def error(self) -> float:
        return self.comparison.error if self.comparison else 0.0

    @property
    def distance(self) -> float:
        """From the threshold."""
        return math.inf if math.isnan(self.margin) else abs(self.margin)


def margin_of(log_bf: float, verdict: Verdict, rule: Decision) -> float:
    """Positive if the verdict is this one."""
    over = log_bf - math.log(rule.above)
    under = math.log(rule.below) - log_bf
    margin = {"above": over, "below": under, "undecided": min(-over, -under)}[verdict]
    return margin or (math.ulp(0.0) if verdict_of(log_bf, rule) == verdict else 0.0)


def outward(planned: float, direction: int) -> Iterator[float]:
    """Towards 0 the steps shrink, as a scale needs. Past 0 they grow again, for a constant that may have any sign."""
    size = abs(planned) or 1.0
    if planned * direction > 0:
        yield from (planned * factor for factor in _FACTORS)
        return
    if planned:
        yield from (planned / factor for factor in _FACTORS)
        yield 0.0
    yield from (direction * size * factor for factor in (1e-6, 1e-3, 0.03, 0.1, 0.3, 0.6, 1, *_FACTORS))


@dataclass
class EndSearch:
    compare: Callable[[float], Comparison | None]
    """The deciding comparison at a value of the constant."""
    verdict: Verdict
    rule: Decision
    curve: dict[float, float] = field(default_factory=dict)
    """Every log Bayes factor that was found and can be trusted."""

    def _try(self, value: float) -> _Attempt:
        comparison = self.compare(value)
        if comparison is None or not comparison.trusted:
            return _Attempt(value, comparison, math.nan)
        self.curve[value] = comparison.log_bf
        return _Attempt(value, comparison, margin_of(comparison.log_bf, self.verdict, self.rule))

    def end(self, planned: float, direction: int) -> RegionEnd:
        last = self._try(planned)
        # A dip may lie around the planned value itself.
        before = self._try(next(outward(planned, -direction)))
        for value in outward(planned, direction):
            attempt = self._try(value)
            if not attempt.stands:
                return self._between(last, attempt)
            if (dip := self._dip(before, last, attempt)) and (dip.value - planned) * direction > 0:
                return self._between(last if (dip.value - last.value) * direction > 0 else before, dip)
            before, last = last, attempt
        return RegionEnd(last.value, "open")

    def _dip(self, first: _Attempt, middle: _Attempt, last: _Attempt) -> _Attempt | None:
        """A value between the outer two at which the verdict changes, by golden sections."""
        for _ in range(_DIP_STEPS):
            rises = (first.margin - middle.margin, last.margin - middle.margin)
            # A smooth dip goes no deeper below its middle than its sides rise above it.
            if not (min(rises) > 0 and middle.margin < max(rises)) or math.isnan(sum(rises)):
                return None
            if abs(first.value - middle.value) > abs(last.value - middle.value):
                first, last = last, first
            attempt = self._try(middle.value + _GOLDEN * (last.value - middle.value))
            if attempt.margin <= 0:
                return attempt
            first, middle, last = (
                (middle, attempt, last) if attempt.margin < middle.margin else (first, middle, attempt)
            )
        return None

    def _between(self, inside: _Attempt, outside: _Attempt) -> RegionEnd:
        """By false position where both ends have a margin. Every third step halves, to be sure of progress."""
        if outside.value == 0 and outside.comparison is None:
            return RegionEnd(0.0, "limit")
        slope = math.inf
        for step in range(2 * _MOST_HALVINGS):
            width = outside.value - inside.value
            fall = inside.margin - outside.margin
            if fall > 10 * (inside.error + outside.error) or (slope == math.inf and fall > 0):
                slope = fall / abs(width)
            nearest = min(inside, outside, key=lambda attempt: attempt.distance)
            if outside.margin <= 0 and nearest.distance <= nearest.error:
                return RegionEnd(nearest.value, "threshold", math.hypot(nearest.error, nearest.distance) / slope)
            is_narrow = abs(width) <= _RELATIVE_WIDTH * max(abs(inside.value), abs(outside.value))
            if is_narrow or (outside.comparison and not outside.comparison.trusted and step > _DIP_STEPS):
                break
            share = inside.margin / fall if math.isfinite(fall) and step % 3 < 2 else 0.5
            attempt = self._try(inside.value + share * width)
            inside, outside = (attempt, outside) if attempt.stands else (inside, attempt)
        if outside.margin <= 0:
            return RegionEnd(inside.value, "threshold", abs(outside.value - inside.value))
        return RegionEnd(inside.value, "unknown" if outside.comparison else "limit")
