"""A posterior's summary: its median and its central 95% interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array

LEVELS = np.array([0.5, 0.025, 0.975])
"""Of the median, the lower end and the upper end."""


@dataclass(frozen=True)
class Interval:
    parameter: str
    median: float
    lower: float
    upper: float

    @staticmethod
    def of(parameter: str, draws: Array, probability: float = 1.0, shift: float = 0.0) -> Interval:
        """For a law that is the draws' with this probability, and 0 otherwise. `shift` moves all three levels.

        Below 0 its quantile at a level q is the draws' at q / probability; above 0, at 1 - (1 - q) / probability.
        """
        levels = (LEVELS + shift).clip(1e-9, 1 - 1e-9)
        if probability == 1:
            return Interval(parameter, *np.quantile(draws, levels).tolist())
        below_zero = probability * (draws < 0).mean()
        share = max(probability, 1e-300)
        among_draws = np.where(below_zero > levels, levels / share, 1 - (1 - levels) / share)
        at_zero = (below_zero <= levels) & (below_zero + 1 - probability >= levels)
        return Interval(parameter, *np.where(at_zero, 0.0, np.quantile(draws, among_draws.clip(0, 1))).tolist())

    @property
    def quantiles(self) -> dict[str, float]:
        return {"median": self.median, "lower": self.lower, "upper": self.upper}
