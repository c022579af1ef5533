"""The one ordered table that gives each comparison its route. `explain` prints the routes, and `follow` takes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.inference.codegen.numba_cache import can_compile
from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.estimators import Estimator, asked_for, cmde, exact, importance, smc
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import AUTOMATIC, collapse, compare, is_mixed
from sdspec.inference.model_sets import weighing
from sdspec.inference.model_sets.roster import zeroed
from sdspec.inference.session import Inapplicable, Session
from sdspec.model.build.identification import has_many_modes
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.spec.loading import Pair, Spec

Estimating = Callable[[Session, Sequence[Pair]], Mapping[Pair, Estimate]]


@dataclass(frozen=True)
class Route:
    estimator: Estimator
    reason: str
    estimate: Estimating
    """Comparisons with the same one are handed to it together, so that they can share its draws."""
    is_shared: bool = False
    """Whether it weighs many models together, and so has no sampler or integral of the comparison's own."""
    rescue: Route | None = None
    """What takes over if the estimate cannot be trusted."""


@dataclass(frozen=True)
class _Question:
    """What the rules ask about a comparison. Each answer is worked out when it is first needed."""

    session: Session
    pair: Pair

    @property
    def spec(self) -> Spec:
        return self.session.problem.spec

    @property
    def sides(self) -> list[BoundHypothesis]:
        return [self.session.problem.hypotheses[name] for name in self.pair]

    @property
    def holds_a_mix(self) -> bool:
        return not set(self.pair).isdisjoint(self.spec.mixes)

    @cached_property
    def way(self) -> weighing.Way | None:
        """How its models are weighed, if it is about a set of them or shares their work."""
        is_about_sets = not self.spec.is_plain(self.pair)
        return way_for(self.session) if is_about_sets or _shares_linear_work(self.session, self.pair) else None

    @cached_property
    def why_not_exact(self) -> str:
        return obstacle(exact.ESTIMATOR, self.session, self.pair)

    @cached_property
    def why_no_cmde(self) -> str:
        return obstacle(cmde.ESTIMATOR, self.session, self.pair)


def _by_best_method(estimator: Estimator, reason: str) -> Route:
    """Exact where a side allows it, and by bridge sampling where importance sampling fails."""
    return Route(estimator, reason, partial(compare, AUTOMATIC))


_CMDE_RESCUE = _by_best_method(
    importance.ESTIMATOR, "The CMDE was tried and set aside, and each hypothesis integrated on its own."
)
_INTEGRATING = _CMDE_RESCUE.estimate

_AUTOMATIC_RULES: tuple[tuple[Callable[[_Question], bool], Route], ...] = (
    (
        lambda question: question.holds_a_mix,
        Route(importance.ESTIMATOR, "Each hypothesis in the mix is integrated on its own.", weighing.compare_mixed),
    ),
    (
        lambda question: question.way is weighing.SUBSETS,
        Route(
            exact.ESTIMATOR,
            "Under one g, each model's evidence follows from its size and its R².",
            weighing.SUBSETS.compare,
            is_shared=True,
        ),
    ),
    (
        lambda question: question.way is weighing.STRATA,
        Route(
            importance.ESTIMATOR,
            "All but the g's has a closed form, and the models share their integrals over those.",
            weighing.STRATA.compare,
            is_shared=True,
        ),
    ),
    (
        lambda question: question.way is weighing.ONE_BY_ONE,
        Route(
            importance.ESTIMATOR,
            "Each model is integrated on its own, exactly where it can be.",
            weighing.ONE_BY_ONE.compare,
            is_shared=True,
        ),
    ),
    (
        lambda question: not question.why_not_exact,
        Route(exact.ESTIMATOR, "Closed forms leave at most one dimension for quadrature.", exact.ESTIMATOR.estimate),
    ),
    (
        lambda question: any(has_many_modes(side.model) for side in question.sides),
        _by_best_method(smc.ESTIMATOR, "The posterior can have many modes. No exact route: {0.why_not_exact}."),
    ),
    (
        lambda question: any(is_mixed(question.session, side) for side in question.sides),
        Route(
            importance.ESTIMATOR,
            "The random effects are integrated out, and their scales sampled. No exact route: {0.why_not_exact}.",
            _INTEGRATING,
        ),
    ),
    (
        lambda question: not question.why_no_cmde,
        Route(
            cmde.ESTIMATOR,
            "The focal parameters are conjugate. No exact route: {0.why_not_exact}.",
            cmde.ESTIMATOR.estimate,
            rescue=_CMDE_RESCUE,
        ),
    ),
    (
        lambda question: True,
        Route(importance.ESTIMATOR, "No exact route: {0.why_not_exact}. No CMDE: {0.why_no_cmde}.", _INTEGRATING),
    ),
)
"""The first rule that applies gives the route. Its reason is filled from the question."""


def choose(session: Session, pair: Pair) -> Route:
    question = _Question(session, pair)
    if asked := asked_for(question.spec):
        route = _asked_by_name(asked, question)
    else:
        if not question.spec.is_plain(pair):
            # It refuses a set of models that is too large, or has no Bayes factor.
            obstacle(importance.ESTIMATOR, session, pair)
        route = next(route for applies, route in _AUTOMATIC_RULES if applies(question))
        route = replace(route, reason=route.reason.format(question))
    if not route.estimator.exact:
        _check_effort(question.spec)
    return route


def mixed_plan(session: Session) -> Collapse | None:
    """That of the largest hypothesis, if every comparison integrates out random effects and runs no Gibbs kernel."""
    plans = []
    for pair in session.problem.spec.pairs:
        route = choose(session, pair)
        if route.is_shared or not route.estimator.integrator or not session.problem.spec.is_plain(pair):
            return None
        sides = [session.problem.hypotheses[name] for name in pair]
        of_pair = [collapse(session, side.model, piece) for side in sides for piece in side.pieces]
        if not any(plan.is_mixed for plan in of_pair):
            return None
        plans += [plan for plan in of_pair if plan.is_mixed]
    return max(plans, key=lambda plan: sum(variable.size for variable in plan.model.variables), default=None)


def way_for(session: Session) -> weighing.Way:
    """The cheapest way to weigh the spec's models that its graph and its estimator allow."""
    linear_model = weighing.linear(session)
    if linear_model is None:
        return weighing.ONE_BY_ONE
    if weighing.regression(session):
        return weighing.SUBSETS
    form, _ = linear_model
    each_is_exact = form.scales_left() <= 1 and len(weighing.roster_for(session).holds) <= weighing.FEW_MODELS
    return weighing.STRATA if session.may_give_up and not each_is_exact else weighing.ONE_BY_ONE


def obstacle(estimator: Estimator, session: Session, pair: Pair) -> str:
    """Why the estimator cannot do this comparison, or nothing."""
    if estimator.compiles and not can_compile():
        return "it needs numba's compiler, which NUMBA_DISABLE_JIT turns off"
    spec = session.problem.spec
    hypotheses = session.problem.hypotheses
    names = [name for side in pair for name in weighing.components(spec, side) if name in hypotheses]
    if not estimator.integrator and any(hypotheses[name].curve for name in names):
        return "it takes only linear constraints"
    if estimator.compiles and not all(factor.law.compiles for factor in session.problem.main.declared.factors):
        return "this likelihood has no formula for a Gibbs kernel to hold"
    try:
        if spec.is_plain(pair):
            estimator.check(session, pair)
        elif set(pair) & set(spec.mixes):
            weighing.check_mixed(session, pair)
        else:
            way_for(session).check(session)
    except Inapplicable as reason:
        return str(reason)
    return ""


def _asked_by_name(estimator: Estimator, question: _Question) -> Route:
    session = question.session
    pair = question.pair
    spec = question.spec
    if why_not := obstacle(estimator, session, pair):
        span = spec.source.span("estimator")
        is_written = span.text[span.start : span.start + span.length].strip("'\"") == estimator.name
        cause = f"`{estimator.name}` cannot estimate {pair[0]} vs {pair[1]}: {why_not}"
        raise SpecError(cause, span if is_written else None, "The estimator `auto` chooses one that can.")
    reason = "It was asked for by name."
    if spec.is_plain(pair):
        return Route(estimator, reason, estimator.estimate)
    if question.holds_a_mix:
        return Route(estimator, reason, weighing.compare_mixed)
    return Route(estimator, reason, way_for(session).compare, is_shared=True)


def _shares_linear_work(session: Session, pair: Pair) -> bool:
    """Whether both sides are linear models with effects left out, and one has too many g's to be exact."""
    spec = session.problem.spec
    model = session.problem.main.declared
    effects = [variable for variable in model.variables if not variable.bounded and model.has_proper_prior(variable)]
    if (not spec.space and len(effects) < 2) or not all(weighing.is_listed(session, name) for name in pair):
        return False
    linear_model = weighing.linear(session)
    if linear_model is None:
        return False
    way = way_for(session)
    if way is not weighing.STRATA:
        return way is weighing.SUBSETS and bool(spec.space)
    form, _ = linear_model
    return any(form.scales_left(zeroed(spec.claims[name], form.maps) or ()) > 1 for name in pair)


def _check_effort(spec: Spec) -> None:
    sampling = spec.settings.sampling
    for key, asked, most, unit in (
        ("draws", (sampling.draws or 0) * sampling.chains, limits.DRAWS, "in all chains together"),
        ("warmup", sampling.warmup, limits.WARMUP, "in each chain"),
    ):
        if asked > most:
            cause = f"`{key}` is over the limit of {most:,} {unit}"
            raise SpecError(cause, spec.source.span("sampling", key), "Leave it out: `precision` sets the effort.")
