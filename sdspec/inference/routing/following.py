"""Taking each comparison along its route, and along its rescue where that fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from sdspec.errors import SpecError, listing
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.routing.rules import Route
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair


def follow(session: Session, routes: Mapping[Pair, Route]) -> dict[Pair, Estimate]:
    estimates = _along(session, routes)
    rescues = {pair: route.rescue for pair, route in routes.items() if route.rescue and estimates[pair].doubts}
    estimates |= _along(session, rescues)
    for pair, estimate in estimates.items():
        if math.isnan(estimate.value):
            raise _no_value(session, pair, estimate)
    return estimates


def _along(session: Session, routes: Mapping[Pair, Route]) -> dict[Pair, Estimate]:
    estimates = {}
    for estimate_all in dict.fromkeys(route.estimate for route in routes.values()):
        pairs = [pair for pair, route in routes.items() if route.estimate == estimate_all]
        for pair, estimate in estimate_all(session, pairs).items():
            estimates[pair] = replace(estimate, reason=routes[pair].reason)
    return estimates


def _no_value(session: Session, pair: Pair, estimate: Estimate) -> SpecError:
    if estimate.doubts:
        cause = f"no estimate of {pair[0]} vs {pair[1]} was found. {' '.join(estimate.doubts)}"
        return SpecError(cause, mend="Try `estimator: auto`.")
    cause = f"the data rule out both {listing(pair)}, so they have no Bayes factor"
    return SpecError(cause, session.problem.spec.source.span("hypotheses", pair[0], key=True))
