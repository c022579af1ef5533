"""Sampling until precise: the one budget and the one loop that every sampler uses.

A Monte Carlo error falls as 1 / sqrt(draws), so the precision takes  draws * (error / precision)^2  in all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sdspec.inference.session import Session

Result = TypeVar("Result")

SHORTFALL = "Sampling stopped at its limit before it reached the precision; the stated error allows for that."
_MARGIN = 1.1


@dataclass(frozen=True)
class Budget:
    """In whatever a sampler counts: draws, steps, blocks of points or rounds."""

    first: int
    most: int

    @staticmethod
    def of(session: Session, first: int, most: int) -> Budget:
        """A spec that fixes `draws` gets them all at once."""
        return Budget(most if session.sampling.draws else min(first, most), most)


def affordable_draws(session: Session, work: float, most_work: float, least: int = 0, chains: int = 1) -> int:
    """The draws of so many chains: as the spec fixes them, or as many as its limit and the work allow."""
    sampling = session.sampling
    if sampling.draws:
        return chains * sampling.draws
    return min(chains * sampling.max_draws, max(least, int(session.effort * most_work / work)))


def draws_wanted(done: int, error: float, precision: float, growth: tuple[float, float]) -> int:
    """How many the precision should take, within these least and greatest factors of those that are done."""
    return math.ceil(done * np.clip(_MARGIN * np.square(error / precision), *growth))


def until_precise(sample: Callable[[int], tuple[Result, int]], budget: Budget) -> Result:
    """`sample` extends its draws to a size, and gives its result and the size that it wants: no more, if content."""
    size = budget.first
    while True:
        result, wanted = sample(size)
        if size >= budget.most or wanted <= size:
            return result
        size = min(budget.most, wanted)


def shortfall(session: Session, error: float, precision: float) -> tuple[str, ...]:
    """A warning, if sampling was to reach the precision and did not."""
    return () if session.sampling.draws or error <= precision else (SHORTFALL,)
