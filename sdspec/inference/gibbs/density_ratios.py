"""Bayes factors as means, over an encompassing model's draws, of conditional ordinates and areas.

BF(A vs B) = BF(A vs whole) / BF(B vs whole),   and each of those is the posterior mean of its terms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from sdspec.inference.codegen.chains import RanOff
from sdspec.inference.gibbs.averaging import average
from sdspec.inference.gibbs.conjugate_terms import conjugate_terms
from sdspec.inference.gibbs.nesting import (
    TermMaker,
    by_base,
    chain_purpose,
    check_terms,
    rebound,
    sampler_for,
    shared_base,
    terms_for,
)
from sdspec.inference.gibbs.sampler import survey
from sdspec.inference.gibbs.scale_controls import ScaleControls
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair


def check_ratios(maker: TermMaker, session: Session, pair: Pair) -> None:
    base = shared_base(session, pair)
    for name in pair:
        check_terms(maker, session, rebound(session, name, base), base)


def estimate_ratios(name: str, maker: TermMaker, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    results: dict[Pair, Estimate] = {}
    for base, served, sides in by_base(session, pairs):
        doubts = survey(session, base.whole.model, chain_purpose(session, base, name)).doubts
        if doubts and session.may_give_up:
            results |= dict.fromkeys(served, Estimate(math.nan, doubts=doubts))
            continue
        try:
            sampler = sampler_for(session, base, name)
            terms = {
                side.name: terms_for(session, side, base, maker, sampler) for side in sides if not side.is_unconstrained
            }
            controls = (
                ScaleControls.find(base.augmented, sampler.chains.position()) if maker is conjugate_terms else None
            )
            ratios = [(above if above in terms else None, below if below in terms else None) for above, below in served]
            estimates = average(sampler, terms, ratios, session.sampling.precision, controls=controls)
        except RanOff:
            if not session.may_give_up:
                raise
            results |= dict.fromkeys(
                served, Estimate(math.nan, doubts=("Its draws left the range of the computer's numbers.",))
            )
            continue
        if not any(estimate.doubts for estimate in estimates):
            session.draws.setdefault(base, sampler.draws())
        results |= {pair: estimate.by(name) for pair, estimate in zip(served, estimates, strict=True)}
    return results
