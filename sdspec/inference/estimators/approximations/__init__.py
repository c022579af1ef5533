"""Estimators whose error leaves out a bias. They run only on request, and each result is labelled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from sdspec.inference.estimators import Estimator
from sdspec.inference.gibbs.focal_draws import FromDraws, check_draws, estimate_from_draws
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair

Check = Callable[[Session, Pair], object]


def from_a_maximum(
    name: str, summary: str, source: str, check: Check, one: Callable[[Session, Pair], Estimate], place: int
) -> Estimator:
    def estimate(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
        return {pair: one(session, pair).by(name) for pair in pairs}

    return Estimator(name, summary, source, check, estimate, approximate=True, place=place)


def from_focal_draws(
    name: str, summary: str, source: str, check_side: Callable[..., None], method: FromDraws, place: int
) -> Estimator:
    """`check_side` raises Inapplicable for a hypothesis that the method cannot handle."""
    check = partial(check_draws, check_side)
    estimate = partial(estimate_from_draws, name, method)
    return Estimator(name, summary, source, check, estimate, approximate=True, compiles=True, place=place)
