"""What every way of weighing many models gives.

a side's evidence = the sum over its models of prior weight * evidence.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.model_sets.roster import Side
from sdspec.maths.arrays import Array

DRAWS = 4096
COUNTING_SHARE = 1e-3
"""A model with less of a side's evidence takes its doubts with it."""


class Evidence(Protocol):
    logs: Array
    """Each model's log evidence, up to one constant."""

    def uncertainty(self, slopes: Array) -> Estimate:
        """The error and the doubts of a quantity that has these slopes in `logs`. Its value is left at 0."""

    def errors_against(self, reference: int) -> Array:
        """The error of each model's log Bayes factor against this one."""

    def draw(self, shares: Array, names: Sequence[str], rng: np.random.Generator) -> dict[str, Array] | None:
        """These parameters as (element, draw), and the outcome's sd where it is one, from models in these shares."""


def contrast(evidence: Evidence, above: Side, below: Side) -> Estimate:
    """The ratio of two weighted means of evidence. Each is summed in logs, so neither can round to nothing."""
    logs = evidence.logs
    value = above.log_evidence(logs) - below.log_evidence(logs)
    return evidence.uncertainty(above.shares(logs) - below.shares(logs)) + Estimate(value)
