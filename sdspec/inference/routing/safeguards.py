"""Checks on finished estimates that need no reference value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

from sdspec.errors import SpecError, listing
from sdspec.inference.estimators import estimator_named
from sdspec.inference.integrate.estimate import Estimate, add_up
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.integrate.range_warnings import range_warnings
from sdspec.inference.session import Session
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.hypotheses.logic import Junction, constraints_in, pieces_of
from sdspec.spec.loading import Pair

_ERRORS, _SLACK = 5.0, 1e-4
"""A sum of shares may miss 1 by this many standard errors, and by this much more, in logs."""
_MOST_REGIONS = 30


def safeguarded(session: Session, estimates: Mapping[Pair, Estimate]) -> dict[Pair, Estimate]:
    # An approximation is not held to identities that only exact values obey.
    plain = {pair: estimate for pair, estimate in estimates.items() if session.problem.spec.is_plain(pair)}
    unbiased = {pair: estimate for pair, estimate in plain.items() if not estimator_named(estimate.method).approximate}
    checked = {**estimates, **_with_sum_checks(session, unbiased)}
    names = dict.fromkeys(name for pair in plain for name in pair)
    at_edges = {name: range_warnings(session, session.problem.hypotheses[name]) for name in names}
    return checked | {
        (above, below): replace(
            checked[above, below], warnings=(*estimate.warnings, *at_edges[above], *at_edges[below])
        )
        for (above, below), estimate in plain.items()
    }


def _with_sum_checks(session: Session, estimates: Mapping[Pair, Estimate]) -> dict[Pair, Estimate]:
    """Doubt the comparisons of regions whose probabilities cannot all be right.

    A region's posterior probability is its Bayes factor against the whole times its prior probability. So separate
    regions have at most 1 in all, before and after the data, and exactly 1 if they leave nothing out.
    """
    named = dict.fromkeys(name for pair in estimates for name in pair)
    sides = [session.problem.hypotheses[name] for name in named]
    doubts: dict[str, str] = {}
    for family in _families([side for side in sides if side.cut and _is_linear(side)][:_MOST_REGIONS]):
        whole = next((side for side in sides if not side.cut and _are_siblings(side, family[0])), None)
        for parts, complete in _separate_sets(family):
            for stage, shares in _shares(session, estimates, parts, whole):
                total = add_up(shares)
                excess = abs(total.value) if complete else total.value
                if excess > _ERRORS * total.error + _SLACK and not total.doubts:
                    names = [part.name for part in parts]
                    doubt = (
                        f"The {stage} probability of {listing(names)} comes to {math.exp(min(total.value, 700)):.4g}, "
                        f"but must be {'1' if complete else 'at most 1'}: part of an integral was missed."
                    )
                    doubts |= dict.fromkeys(names, doubt)
    return {
        pair: replace(
            estimate, doubts=(*estimate.doubts, *dict.fromkeys(doubts[name] for name in pair if name in doubts))
        )
        for pair, estimate in estimates.items()
    }


def _is_linear(side: BoundHypothesis) -> bool:
    return not any(constraint.curved for constraint in constraints_in(side.condition))


def _are_siblings(first: BoundHypothesis, second: BoundHypothesis) -> bool:
    """Whether both cut one model, as it is after the same equalities."""
    if first.base is not second.base or first.conditioned.unnormalised or second.conditioned.unnormalised:
        return False
    if not first.equalities.rank or not second.equalities.rank:
        return first.equalities.rank == second.equalities.rank
    joint = first.equalities.joined(second.equalities)
    return not joint.contradicts() and first.equalities.rank == second.equalities.rank == joint.rank


def _families(regions: Sequence[BoundHypothesis]) -> list[list[BoundHypothesis]]:
    families: list[list[BoundHypothesis]] = []
    for region in regions:
        if home := next((family for family in families if _are_siblings(family[0], region)), None):
            home.append(region)
        else:
            families.append([region])
    return families


def _separate_sets(family: Sequence[BoundHypothesis]) -> Iterator[tuple[list[BoundHypothesis], bool]]:
    """For each region, it and those after it that overlap nothing so far; and whether they leave nothing out."""
    substitution = family[0].conditioned.substitution
    pieces = {side: pieces_of(side.condition, substitution) for side in family}
    for position, first in enumerate(family):
        parts = [first]
        for other in family[position + 1 :]:
            meetings = product([piece for part in parts for piece in pieces[part]], pieces[other])
            if all(ours.joined(theirs).is_empty() for ours, theirs in meetings):
                parts.append(other)
        yield parts, len(parts) > 1 and _leave_nothing(parts)


def _leave_nothing(parts: Sequence[BoundHypothesis]) -> bool:
    rest = Junction(tuple(part.condition.negated() for part in parts), all_hold=True)
    try:
        return all(len(piece) and piece.is_empty() for piece in pieces_of(rest, parts[0].conditioned.substitution))
    except SpecError:  # Too many pieces to tell.
        return False


def _shares(
    session: Session,
    estimates: Mapping[Pair, Estimate],
    parts: Sequence[BoundHypothesis],
    whole: BoundHypothesis | None,
) -> Iterator[tuple[str, list[Estimate]]]:
    if any(part.conditioned.unnormalised for part in parts):
        return
    masses = [prior_mass(session, part) for part in parts]
    yield "prior", masses
    if whole and all(factors := [_linked(estimates, part.name, whole.name) for part in parts]):
        yield "posterior", [factor + mass for factor, mass in zip(factors, masses, strict=True) if factor]


def _linked(estimates: Mapping[Pair, Estimate], above: str, below: str) -> Estimate | None:
    """The Bayes factor of two hypotheses, as it was estimated or through a third."""
    links = {**{(b, a): -estimate for (a, b), estimate in estimates.items()}, **estimates}
    links = {pair: estimate for pair, estimate in links.items() if math.isfinite(estimate.value)}
    through = (
        estimate + links[third, below]
        for (a, third), estimate in links.items()
        if a == above and (third, below) in links
    )
    return links.get((above, below)) or next(through, None)
