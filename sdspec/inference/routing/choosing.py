"""The route of each comparison, and the rescue when a route fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from sdspec import limits
from sdspec.errors import SpecError, listing
from sdspec.inference.codegen.numba_cache import can_compile
from sdspec.inference.estimators import Estimator, estimator_named, exact, importance, smc
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import compare, is_mixed
from sdspec.inference.model_sets import weighing
from sdspec.inference.model_sets.roster import zeroed
from sdspec.inference.session import Inapplicable, Session
from sdspec.model.build.identification import has_many_modes
from sdspec.spec.loading import Pair, Spec

EXACT = exact.ESTIMATOR
FALLBACK = replace(importance.ESTIMATOR, estimate=partial(compare, "auto"))
"""Exact where a side allows it, and bridge sampling where importance sampling fails."""
TEMPERING = replace(smc.ESTIMATOR, estimate=FALLBACK.estimate)
_LISTED = {own.name: replace(own, estimate=weighing.compare_listed) for own in (EXACT, FALLBACK)}
_WAYS = {
    "subsets": (_LISTED["exact"], "Under one g, each model's evidence follows from its size and its R²."),
    "strata": (
        _LISTED["importance"],
        "All but the g's has a closed form, and the models share their integrals over those.",
    ),
    "one by one": (_LISTED["importance"], "Each model is integrated on its own, exactly where it can be."),
}


@dataclass(frozen=True)
class Route:
    estimator: Estimator
    reason: str

    @property
    def is_shared(self) -> bool:
        """Whether it weighs many models together, and so has no sampler or integral of the comparison's own."""
        return self.estimator in _LISTED.values()


def obstacle(estimator: Estimator, session: Session, pair: Pair) -> str:
    if estimator.compiles and not can_compile():
        return "it needs numba's compiler, which NUMBA_DISABLE_JIT turns off"
    spec, sides = session.problem.spec, session.problem.hypotheses
    if not estimator.integrates and any(
        sides[own].curve for name in pair for own in weighing.components(spec, name) if own in sides
    ):
        return "it takes only linear constraints"
    if estimator.compiles and not all(factor.law.compiles for factor in session.problem.main.declared.factors):
        return "this likelihood has no formula for a Gibbs kernel to hold"
    try:
        if spec.is_plain(pair):
            estimator.check(session, pair)
        elif set(pair) & set(spec.mixes):
            weighing.check_mixed(session, pair)
        else:
            weighing.check_space(session)
    except Inapplicable as reason:
        return str(reason)
    return ""


def choose(session: Session, pair: Pair) -> Route:
    if (route := _route(session, pair)).estimator.name != "exact":
        _check_effort(session.problem.spec)
    return route


def _check_effort(spec: Spec) -> None:
    sampling = spec.settings.sampling
    for key, asked, most, unit in (
        ("draws", (sampling.draws or 0) * sampling.chains, limits.DRAWS, "in all chains together"),
        ("warmup", sampling.warmup, limits.WARMUP, "in each chain"),
    ):
        if asked > most:
            cause = f"`{key}` is over the limit of {most:,} {unit}"
            raise SpecError(cause, spec.source.span("sampling", key), "Leave it out: `precision` sets the effort.")


def _route(session: Session, pair: Pair) -> Route:
    spec = session.problem.spec
    if (name := spec.settings.estimator) != "auto":
        if reason := obstacle(estimator_named(name), session, pair):
            span = spec.source.span("estimator")
            written = span.text[span.start : span.start + span.length].strip("'\"") == name
            cause = f"`{name}` cannot estimate {pair[0]} vs {pair[1]}: {reason}"
            raise SpecError(cause, span if written else None, "The estimator `auto` chooses one that can.")
        return Route(_for_sides(estimator_named(name), spec, pair), "It was asked for by name.")
    if not spec.is_plain(pair):
        obstacle(FALLBACK, session, pair)
        if set(pair) & set(spec.mixes):
            return Route(_for_sides(FALLBACK, spec, pair), "Each hypothesis in the mix is integrated on its own.")
        return Route(*_WAYS[weighing.way(session)])
    if _shares_linear_work(session, pair):
        return Route(*_WAYS[weighing.way(session)])
    if not (inexact := obstacle(EXACT, session, pair)):
        return Route(EXACT, "Closed forms leave at most one dimension for quadrature.")
    if any(has_many_modes(session.problem.hypotheses[name].model) for name in pair):
        return Route(TEMPERING, f"The posterior can have many modes. No exact route: {inexact}.")
    if any(is_mixed(session, session.problem.hypotheses[name]) for name in pair):
        return Route(
            FALLBACK, f"The random effects are integrated out, and their scales sampled. No exact route: {inexact}."
        )
    if not (generic := obstacle(cmde := estimator_named("cmde"), session, pair)):
        return Route(cmde, f"The focal parameters are conjugate. No exact route: {inexact}.")
    return Route(FALLBACK, f"No exact route: {inexact}. No CMDE: {generic}.")


@cache
def _estimating_by(estimator: Estimator, estimate: Any) -> Estimator:
    """One object for each, so that `follow` hands it all its comparisons at once."""
    return replace(estimator, estimate=estimate)


def _for_sides(estimator: Estimator, spec: Spec, pair: Pair) -> Estimator:
    if spec.is_plain(pair):
        return estimator
    return _estimating_by(estimator, weighing.compare_mixed if set(pair) & set(spec.mixes) else weighing.compare_listed)


def _shares_linear_work(session: Session, pair: Pair) -> bool:
    """Whether both sides are linear models with effects left out, and one has too many g's to be exact."""
    spec = session.problem.spec
    model = session.problem.main.declared
    effects = [v for v in model.variables if not v.bounded and (prior := model.prior(v)) and prior.law.proper]
    if not spec.space and len(effects) < 2:
        return False
    if not all(weighing.is_listed(session, name) for name in pair) or not (found := weighing.linear(session)):
        return False
    if (way := weighing.way(session)) != "strata":
        return way == "subsets" and bool(spec.space)
    return any(found[0].scales_left(zeroed(spec.claims[name], found[0].maps) or ()) > 1 for name in pair)


def follow(session: Session, routes: Mapping[Pair, Route]) -> dict[Pair, Estimate]:
    """Each comparison by its route. Under `auto`, one that the CMDE cannot be trusted with is integrated instead."""
    found = _by_estimator(session, routes)
    rescues = {
        pair: Route(FALLBACK, "The CMDE was tried and set aside, and each hypothesis integrated on its own.")
        for pair, route in routes.items()
        if session.may_give_up and route.estimator.name == "cmde" and found[pair].doubts
    }
    found |= _by_estimator(session, rescues)
    for pair, own in found.items():
        if math.isnan(own.value):
            raise _no_value(session, pair, own)
    return found


def _by_estimator(session: Session, routes: Mapping[Pair, Route]) -> dict[Pair, Estimate]:
    """An estimator gets all its comparisons at once, so that they can share its draws."""
    found: dict[Pair, Estimate] = {}
    for estimator in dict.fromkeys(route.estimator for route in routes.values()):
        pairs = [pair for pair, route in routes.items() if route.estimator is estimator]
        found |= {
            pair: replace(own, reason=routes[pair].reason) for pair, own in estimator.estimate(session, pairs).items()
        }
    return found


def _no_value(session: Session, pair: Pair, found: Estimate) -> SpecError:
    if found.doubts:
        cause = f"no estimate of {pair[0]} vs {pair[1]} was found. {' '.join(found.doubts)}"
        return SpecError(cause, mend="Try `estimator: auto`.")
    cause = f"the data rule out both {listing(pair)}, so they have no Bayes factor"
    return SpecError(cause, session.problem.spec.source.span("hypotheses", pair[0], key=True))
