"""A hypothesis as a part of the model that encompasses it, so that one run of the sampler serves many.

BF against the whole = E_posterior[term] / (prior ordinate of what it fixes * prior mass of its region).
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.inference.gibbs.averaging import LogTerms
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import check_prior_masses, collapse, prior_mass
from sdspec.inference.integrate.one_dimension import integrate_exactly
from sdspec.inference.session import Inapplicable, Session
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.hypotheses.binding import BoundHypothesis, bind
from sdspec.model.hypotheses.logic import Reader
from sdspec.model.hypotheses.systems import EVERYWHERE, System
from sdspec.model.problem import Encompassing
from sdspec.spec.loading import Pair


@dataclass(frozen=True)
class Nested:
    """A model, and the same model with some of its variables fixed, tied or cut to a region."""

    whole: Model
    part: Model
    pieces: Sequence[System]
    names: Collection[str]
    """Of the variables concerned."""

    def blankets(self, names: Collection[str]) -> tuple[Model, Model]:
        """Both models without the factors that they share and that hold none of these variables."""
        shared = set(self.whole.factors) & set(self.part.factors)
        whole, part = (
            model.having(f for f in model.factors if f not in shared or any(v.name in names for v in f.variables))
            for model in (self.whole, self.part)
        )
        return whole, part


TermMaker = Callable[[Nested], Callable[[Sampler], LogTerms]]
"""Checks that it applies, and gives what builds the terms once there are chains."""


def prior_ordinate(session: Session, hypothesis: BoundHypothesis) -> tuple[list[Factor], Estimate]:
    """The priors of fixed variables whose parents serve them alone, and their marginal ordinate.

    Such parents have no part in the hypothesis, so they may as well follow their prior given the fixed value. That
    turns the ratio inside the average into a plain ordinate over the marginal prior ordinate, which varies less.
    """
    alone: list[Factor] = []
    total = Estimate(0.0)
    remaining = hypothesis.model.variables
    groups: dict[frozenset[Factor], list[Factor]] = {}
    for factor in hypothesis.conditioned.dropped:
        groups.setdefault(
            frozenset(hypothesis.conditioned.model.priors_above(v.name for v in factor.variables)), []
        ).append(factor)
    for parents, factors in groups.items():
        if any(v in remaining for f in parents for v in f.variables) or any(
            parents & other for other in groups if other != parents
        ):
            continue
        model = Model(
            (
                *(f for f in hypothesis.conditioned.model.factors if f in parents),
                *(replace(f, owner=None) for f in factors),
            )
        )
        try:
            plan = collapse(session, model, EVERYWHERE)
            ordinate = integrate_exactly(Integrand(plan)) if plan.dimension <= 1 else None
        except SpecError:
            continue
        if ordinate and np.isfinite(ordinate.value) and not ordinate.doubts:
            alone = [*alone, *factors]
            total = total + ordinate
    return alone, total


def nested_in(hypothesis: BoundHypothesis, extra: Sequence[Factor] = ()) -> Nested:
    if vanished := hypothesis.conditioned.vanished:
        raise Inapplicable(
            f"`{hypothesis.name}` sets the scale of {listing(vanished)} to zero, where there is no ordinate"
        )
    if outside := hypothesis.conditioned.outside:
        raise Inapplicable(f"`{hypothesis.name}` sets {listing(outside)} outside its prior, where there is no ordinate")
    part = hypothesis.conditioned.model
    return Nested(
        hypothesis.base, part.having([*part.factors, *extra]), hypothesis.pieces, [v.name for v in hypothesis.touched]
    )


def augmented(session: Session, hypothesis: BoundHypothesis, base: Encompassing) -> BoundHypothesis:
    return session.once(("augmented", hypothesis), lambda: hypothesis.on(base.augmented))


def terms_for(
    session: Session, hypothesis: BoundHypothesis, base: Encompassing, maker: TermMaker, sampler: Sampler
) -> LogTerms:
    """Terms whose mean is the hypothesis's Bayes factor against its encompassing model."""
    rewritten = augmented(session, hypothesis, base)
    alone, ordinate = prior_ordinate(session, rewritten)
    terms = maker(nested_in(rewritten, alone))(sampler)
    return replace(terms, offset=terms.offset - ordinate - prior_mass(session, hypothesis).about(hypothesis.name))


def rebound(session: Session, name: str, base: Encompassing) -> BoundHypothesis:
    """The hypothesis's constraints under another set of priors."""
    problem = session.problem
    claim = session.problem.spec.claims[name]
    if problem.bases[name] is base:
        return problem.hypotheses[name]
    try:
        logic = Reader(base.scope, problem.spec.claims).read(claim.where, (name,))
        return session.once(("rebound", name, base), lambda: bind(claim, logic, base.plain))
    except SpecError as error:
        raise Inapplicable(f"under the other priors, {error.cause}") from None


def shared_base(session: Session, pair: Pair) -> Encompassing:
    """A model that encompasses both. A point fits any model that differs from its own only in what it fixes."""
    check_prior_masses(session, pair)
    problem = session.problem
    differing = set(problem.spec.claims[pair[0]].priors) ^ set(problem.spec.claims[pair[1]].priors)
    targets = {target.text for statement in differing for target in statement.targets}
    for name, other in (pair, pair[::-1]):
        fixed = {factor.label for factor in problem.hypotheses[name].conditioned.dropped if not factor.variables}
        if targets <= fixed:
            rebound(session, name, problem.bases[other])
            return problem.bases[other]
    raise Inapplicable(f"{listing(pair)} have different priors, so no one model encompasses both")


def by_base(
    session: Session, pairs: Sequence[Pair]
) -> Iterator[tuple[Encompassing, list[Pair], list[BoundHypothesis]]]:
    """The comparisons that one run of the sampler can serve, and their hypotheses."""
    bases = {pair: shared_base(session, pair) for pair in pairs}
    for base in dict.fromkeys(bases.values()):
        served = [pair for pair in pairs if bases[pair] is base]
        yield (
            base,
            served,
            [rebound(session, name, base) for name in dict.fromkeys(name for pair in served for name in pair)],
        )


def check_terms(maker: TermMaker, session: Session, hypothesis: BoundHypothesis, base: Encompassing) -> None:
    if not hypothesis.is_unconstrained:
        session.once(("terms", maker, hypothesis), lambda: maker(nested_in(augmented(session, hypothesis, base))))


def chain_purpose(session: Session, base: Encompassing, purpose: object) -> tuple[object, str | None]:
    owners = (
        name for name, other in session.problem.bases.items() if other is base and base is not session.problem.main
    )
    return purpose, next(owners, None)


def sampler_for(session: Session, base: Encompassing, purpose: object) -> Sampler:
    return Sampler(session, base.augmented, base.whole.model, chain_purpose(session, base, purpose))
