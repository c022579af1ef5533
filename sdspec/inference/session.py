"""One run's problem, random streams, progress reports and shared intermediate results."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.model.problem import Problem
from sdspec.progress import Announce, about, listener, quiet

Kept = TypeVar("Kept")
Purpose = tuple[object, ...]
"""What some random numbers are for. It names their stream."""


class Inapplicable(Exception):
    """An estimator cannot do this comparison. Carries the reason."""


class Session:
    """One run's random streams, progress reports and shared intermediate results."""

    def __init__(self, problem: Problem, announce: Announce = quiet, effort: float = 1.0) -> None:
        """`effort` scales the work after which sampling stops short of the precision."""
        self.problem = problem
        self.announce = announce
        self.effort = effort
        self.may_give_up = problem.spec.settings.estimator == "auto"
        self.sampling = problem.spec.settings.sampling
        self.draws: dict[object, dict[str, Array]] = {}
        """Thinned chains (element, chain, draw) of each model that was sampled."""
        self._kept: dict[Hashable, Any] = {}

    @contextmanager
    def working_on(self, subject: str) -> Iterator[None]:
        """Meanwhile, each report of progress names this."""
        plain = self.announce
        self.announce = about(subject, plain)
        token = listener.set(self.announce)
        try:
            yield
        finally:
            listener.reset(token)
            self.announce = plain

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

    def keep(self, key: Hashable, value: object) -> None:
        """Unless something is kept there already."""
        self._kept.setdefault(key, value)

    def has(self, key: Hashable) -> bool:
        return key in self._kept

    def kept(self, key: Hashable) -> Any:
        return self._kept.get(key)
