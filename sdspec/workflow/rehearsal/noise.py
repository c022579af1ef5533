"""The kinds of noise that a column could hold, given what a plan asks of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from sdspec.data.table.numerals import read_numeral
from sdspec.maths.arrays import Array
from sdspec.model.graph.law import BINARY, Domain
from sdspec.spec.language.spelling import fold
from sdspec.workflow.rehearsal.demands import Demand

_WIDE = 15
"""Over a wider range than this, noise is in whole numbers, as ages and milliseconds are."""
_A_YEAR = (19_700.0, 20_065.0)
"""In days from 1970."""


@dataclass(frozen=True)
class ColumnNoise:
    """One of its words, each as likely; or else a number from a bell between its ends."""

    words: tuple[str, ...] = ()
    low: float = 0.0
    high: float = 1.0
    whole: bool = False

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.words:
            return np.array(self.words, dtype=object)[
                rng.permutation(max(size, len(self.words)))[:size] % len(self.words)
            ]
        numbers = self.low + (self.high - self.low) * rng.beta(4, 4, size)
        digits = 0 if self.whole else 4 - math.floor(math.log10(self.high - self.low))
        return np.round(numbers, digits) + 0.0


_BINARY = [ColumnNoise(("0", "1")), ColumnNoise(("1",) * 19 + ("0",)), ColumnNoise(("0",) * 19 + ("1",))]
HALF_GAPS = ColumnNoise(("", "1"))
_POSITIVE = ColumnNoise(low=1, high=9)
_ANY = [
    ColumnNoise(low=-3, high=3),
    _POSITIVE,
    *_BINARY,
    ColumnNoise(low=0.05, high=0.95),
    ColumnNoise(high=10, whole=True),
    ColumnNoise(low=18, high=70, whole=True),
    ColumnNoise(low=200, high=1200),
]


def levels_for(demand: Demand) -> list[str]:
    """The declared ones; or those that the plan mentions, made up to two."""
    if demand.declared:
        return demand.declared
    levels = list({fold(level): level for level in demand.mentioned}.values())
    if any(math.isnan(read_numeral(level, "point")) for level in levels):
        return levels if levels[1:] and not demand.is_searched else [*levels, "something else"]
    spare = (str(number) for number in count(0 if levels else 1) if str(number) not in levels)
    return [*levels, *(next(spare) for _ in range(2 - len(levels)))]


def noises_for(demand: Demand) -> list[ColumnNoise]:
    """The likeliest first."""
    gaps = [ColumnNoise(("",)), HALF_GAPS] if demand.is_asked_for_gaps else []
    of_domain = _within(demand.domain) if demand.domain else []
    if demand.is_date:
        return [*_around(demand.marks), ColumnNoise(low=_A_YEAR[0], high=_A_YEAR[1]), *gaps]
    if demand.is_searched and demand.is_asked_for_number and not demand.declared:
        numerals = tuple("123456789")
        with_words = tuple(f"{word} {numeral}" for word in demand.mentioned for numeral in numerals)
        return [ColumnNoise(numerals + with_words), ColumnNoise(numerals), ColumnNoise(with_words), *gaps]
    if demand.declared or demand.is_grouping or demand.mentioned:
        levels = levels_for(demand)
        by_level = [ColumnNoise(tuple(levels)), *(ColumnNoise((level,)) for level in levels)]
        if demand.declared or any(math.isnan(read_numeral(level, "point")) for level in levels):
            return [*by_level, *gaps]
        # A measurement, too, can be compared with one value, such as a code for a time-out.
        numbers = [*of_domain, *_around(demand.marks)]
        return [*numbers, *by_level, *gaps, *_ANY] if numbers else [*by_level, *gaps, *_ANY]
    of_marks = _around(demand.marks, whole=bool(demand.domain and demand.domain.whole))
    is_bounded = demand.domain and math.isfinite(demand.domain.upper)
    return list(dict.fromkeys([*(of_domain if is_bounded else ()), *of_marks, *of_domain, *_ANY, *gaps]))


def _within(domain: Domain) -> list[ColumnNoise]:
    if domain is BINARY:
        return _BINARY
    low, high = domain.lower, domain.upper
    if math.isfinite(low) and math.isfinite(high):
        margin = (high - low) / 20
        if domain.whole:
            return [ColumnNoise(tuple(map(str, range(int(low), int(high) + 1))))]
        return [ColumnNoise(low=low + margin, high=high - margin)]
    if math.isfinite(low):
        return [ColumnNoise(high=10, whole=True) if domain.whole else ColumnNoise(low=low + 1, high=3 * low + 9)]
    return []


def _around(marks: Iterable[float], *, whole: bool = False) -> list[ColumnNoise]:
    """Noise that spans all the marks, and then noise for each stretch that they leave."""
    if not (edges := sorted({mark for mark in marks if math.isfinite(mark)})):
        return []
    below, above = (abs(edge) / 2 or 1.0 for edge in (edges[0], edges[-1]))
    stretches = [(edges[0] - below, edges[-1] + above), *pairwise([edges[0] - below, *edges, edges[-1] + 2 * above])]
    return [ColumnNoise(low=low, high=high, whole=whole or high - low > _WIDE) for low, high in stretches]
