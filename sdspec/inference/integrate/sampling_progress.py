"""How far some runs of importance sampling have come, and early on whether their budget will reach the precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from sdspec.inference.session import Session
from sdspec.progress import Notice, Pace, time_left

_POINTS_TO_FORESEE = 1024
_OUT_OF_REACH = 2
"""Times the budget. An early error is rough, so a smaller excess may come to nothing."""


class SamplingProgress:
    def __init__(
        self, session: Session, done_of: Sequence[Callable[[int], int]], block_size: int, most: int, *, foresees: bool
    ) -> None:
        """For each run, `done_of` tells how many of so many blocks it has done. None goes past `most` blocks."""
        self.session = session
        self.done_of = done_of
        self.block_size = block_size
        self.most = most
        self.foresees = foresees
        self.expected = 0
        """The blocks that each run will come to."""
        self._pace = Pace(self._points_done(most))

    def _points_done(self, blocks: int) -> int:
        return self.block_size * sum(done_of(blocks) for done_of in self.done_of)

    def report(self) -> None:
        done = self._points_done(self.expected)
        total = self.block_size * self.expected * len(self.done_of)
        seconds = self._pace.seconds_for(total - done, self._points_done(self.most))
        self.session.announce(f"Sampling {done:,} of {total:,} points{time_left(seconds)}")

    def revise(self, done: int, needed: float, error: float) -> None:
        """After so many blocks, from how many the precision would take."""
        self.expected = math.ceil(min(self.most, needed))
        is_out_of_reach = needed > _OUT_OF_REACH * self.most and done < self.most
        if self.foresees and is_out_of_reach and done * self.block_size >= _POINTS_TO_FORESEE:
            self.foresees = False
            precision = self.session.sampling.precision
            outlook = f"expect an error of about {error * math.sqrt(done / self.most):.1g}, which the result will state"
            self.session.announce(Notice(f"The precision of {precision:g} looks out of reach; {outlook}"))
