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
from sdspec.inference.integrate.range_warnings import edge_warnings
from sdspec.inference.session import Session
from sdspec.model.hypotheses.binding import Hypothesis
from sdspec.model.hypotheses.logic import Junction, constraints_in, pieces_of
from sdspec.spec.loading import Pair

_ERRORS, _SLACK = 5.0, 1e-4
"""A sum of shares may miss 1 by this many standard errors, and by this much more, in logs."""
_MOST_REGIONS = 30


def safeguarded(session: Session, found: Mapping[Pair, Estimate]) -> dict[Pair, Estimate]:
    # An approximation is not held to identities that only exact values obey.
    plain = {pair: own for pair, own in found.items() if session.problem.spec.is_plain(pair)}
    unbiased = {pair: own for pair, own in plain.items() if not estimator_named(own.method).approximate}
    checked = {**found, **_with_sum_checks(session, unbiased)}
    names = dict.fromkeys(name for pair in plain for name in pair)
    edges = {name: edge_warnings(session, session.problem.hypotheses[name]) for name in names}
    return checked | {
        (a, b): replace(checked[a, b], warnings=(*own.warnings, *edges[a], *edges[b])) for (a, b), own in plain.items()
    }


def _with_sum_checks(session: Session, found: Mapping[Pair, Estimate]) -> dict[Pair, Estimate]:
    """Doubt the comparisons of regions whose probabilities cannot all be right.

    A region's posterior probability is its Bayes factor against the whole times its prior probability. So separate
    regions have at most 1 in all, before and after the data, and exactly 1 if they leave nothing out.
    """
    named = dict.fromkeys(name for pair in found for name in pair)
    sides = [session.problem.hypotheses[name] for name in named]
    doubts: dict[str, str] = {}
    for family in _families([side for side in sides if side.cut and _is_linear(side)][:_MOST_REGIONS]):
        whole = next((side for side in sides if not side.cut and _are_siblings(side, family[0])), None)
        for parts, complete in _separate_sets(family):
            for stage, shares in _shares(session, found, parts, whole):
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
        pair: replace(own, doubts=(*own.doubts, *dict.fromkeys(doubts[name] for name in pair if name in doubts)))
        for pair, own in found.items()
    }


def _is_linear(side: Hypothesis) -> bool:
    return not any(own.curved for own in constraints_in(side.condition))


def _are_siblings(first: Hypothesis, second: Hypothesis) -> bool:
    """Whether both cut one model, as it is after the same equalities."""
    if first.base is not second.base or first.conditioned.unnormalised or second.conditioned.unnormalised:
        return False
    if not first.equalities.rank or not second.equalities.rank:
        return first.equalities.rank == second.equalities.rank
    joint = first.equalities.joined(second.equalities)
    return not joint.contradicts() and first.equalities.rank == second.equalities.rank == joint.rank


def _families(regions: Sequence[Hypothesis]) -> list[list[Hypothesis]]:
    families: list[list[Hypothesis]] = []
    for region in regions:
        if home := next((family for family in families if _are_siblings(family[0], region)), None):
            home.append(region)
        else:
            families.append([region])
    return families


def _separate_sets(family: Sequence[Hypothesis]) -> Iterator[tuple[list[Hypothesis], bool]]:
    """For each region, it and those after it that overlap nothing so far; and whether they leave nothing out."""
    substitution = family[0].conditioned.substitution
    pieces = {side: pieces_of(side.condition, substitution) for side in family}
    for position, first in enumerate(family):
        parts = [first]
        for other in family[position + 1 :]:
            meetings = product([piece for part in parts for piece in pieces[part]], pieces[other])
            if all(own.joined(theirs).is_empty() for own, theirs in meetings):
                parts.append(other)
        yield parts, len(parts) > 1 and _leave_nothing(parts)


def _leave_nothing(parts: Sequence[Hypothesis]) -> bool:
    rest = Junction(tuple(part.condition.negated() for part in parts), all_hold=True)
    try:
        return all(len(piece) and piece.is_empty() for piece in pieces_of(rest, parts[0].conditioned.substitution))
    except SpecError:  # Too many pieces to tell.
        return False


def _shares(
    session: Session, found: Mapping[Pair, Estimate], parts: Sequence[Hypothesis], whole: Hypothesis | None
) -> Iterator[tuple[str, list[Estimate]]]:
    if any(part.conditioned.unnormalised for part in parts):
        return
    masses = [prior_mass(session, part) for part in parts]
    yield "prior", masses
    if whole and all(factors := [_linked(found, part.name, whole.name) for part in parts]):
        yield "posterior", [factor + mass for factor, mass in zip(factors, masses, strict=True) if factor]


def _linked(found: Mapping[Pair, Estimate], above: str, below: str) -> Estimate | None:
    """The Bayes factor of two hypotheses, as it was estimated or through a third."""
    links = {**{(b, a): -own for (a, b), own in found.items()}, **found}
    links = {pair: own for pair, own in links.items() if math.isfinite(own.value)}
    through = (own + links[third, below] for (a, third), own in links.items() if a == above and (third, below) in links)
    return links.get((above, below)) or next(through, None)
