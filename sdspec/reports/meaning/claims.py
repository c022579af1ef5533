"""Hypotheses as clauses, such as "the mean of breaks is higher for wool A than for wool B"."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from sdspec.errors import SpecError
from sdspec.model.hypotheses.binding import bind
from sdspec.model.hypotheses.logic import Reader
from sdspec.model.problem import Problem
from sdspec.reports.meaning.declared import RoleWords, WrittenClaims
from sdspec.reports.meaning.english import Clause, FactorLevels, differences, joined
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.leanings import leaning
from sdspec.spec.language.printing import show_hypothesis
from sdspec.spec.language.syntax import MIRRORED, Node
from sdspec.spec.loading import Claim
from sdspec.spec.short.hypotheses import WrittenSides
from sdspec.spec.short.references import References

_VERBS = {"==": "is", "!=": "is not", ">": "is above", "<": "is below"}
_TRENDS = {"<": "rise", ">": "fall"}
_NEGATED = {"==": "!=", "!=": "==", ">": "<", "<": ">"}
_MOST_HYPOTHESES = 12
_MOST_NODES = 400


def clause(glossary: Glossary, name: str, against: str | None = None) -> Clause:
    """A hypothesis without constraints says what its rival denies."""
    spec = glossary.problem.spec
    if name not in spec.settings.hypotheses:
        held, _, effect = name.partition(" ")
        return _inclusion(glossary, effect, held=held == "with")
    label = spec.settings.hypotheses[name].label.strip().removesuffix(".")
    if name in spec.mixes:
        return Clause(label or f"one of {joined(map(glossary.called, spec.mixes[name]))} holds")
    claim = spec.claims[name]
    if (where := _behind(glossary, claim.where)).text != "unconstrained":
        stated = _within_prior(glossary, name, Node("unary", "not", (where,)), _said(glossary, where, negated=False))
    else:
        rivals = [against] if against else [side for pair in spec.pairs if name in pair for side in pair]
        sides = glossary.problem.hypotheses
        nulls = {
            _behind(glossary, sides[rival].claim.where)
            for rival in rivals
            if rival in sides and sides[rival].kind == "point"
        }
        has_other_rivals = any(rival != name and rival in sides and sides[rival].kind != "point" for rival in rivals)
        if has_other_rivals and set(glossary.focal) - {used.text for null in nulls for used in null.names()}:
            # The denial of one effect's null would misstate what those others are compared with.
            nulls = set()
        subject = _noun(glossary, Node("name", glossary.focal[0])) if len(glossary.focal) == 1 else "the parameters"
        stated = Clause(f"{subject} can take any value under the prior")
        if len(nulls) == 1:
            null = nulls.pop()
            stated = _within_prior(glossary, name, null, _said(glossary, null, negated=True))
        elif nulls and all(_zeroed(glossary, null) for null in nulls):
            stated = Clause("all the tested effects are present")
    own_prior = f", with the prior of {glossary.called(name)}" if claim.priors else ""
    return (
        replace(stated, text=label or stated.text + own_prior, again="", rival="", as_evidence="")
        if label or own_prior
        else stated
    )


def _presence(effect: str, *, is_present: bool) -> Clause:
    if is_present:
        return Clause(f"there is an effect of {effect}", as_evidence=f"for an effect of {effect}")
    return Clause(f"there is no effect of {effect}", as_evidence=f"against an effect of {effect}")


def _inclusion(glossary: Glossary, name: str, *, held: bool) -> Clause:
    sign = "!=" if held else "=="
    effect = effect_name(glossary, name)
    if glossary.problem.spec.pool:
        present = effect_in_a_sentence(glossary, name)
        text = f"there is {present}" if held else f"there is no {effect}"
        return Clause(text, effect, sign, text, as_evidence=f"{'for' if held else 'against'} {present}")
    if glossary.including() == "including":
        text = f"the model {'holds' if held else 'lacks'} {effect}"
        return Clause(text, effect, sign, text)
    presence = _presence(effect, is_present=held)
    return replace(presence, about=effect, sign=sign, again=presence.text)


def in_a_list(glossary: Glossary) -> str:
    """All hypotheses, each with its name, as the end of a sentence."""
    names: dict[Clause, list[str]] = {}
    for name in glossary.problem.spec.settings.hypotheses:
        names.setdefault(clause(glossary, name), []).append(glossary.called(name))
    pairs = zip(names, [None, *names], strict=False)
    return joined(f"that {later.after(earlier)} ({joined(names[later])})" for later, earlier in pairs)


def _behind(glossary: Glossary, where: Node) -> Node:
    """A hypothesis may be another name for one. Circles have been refused by now."""
    claims = glossary.problem.spec.claims
    while where.kind == "name" and where.text in claims and where.text != "unconstrained":
        where = claims[where.text].where
    return where


def _within_prior(glossary: Glossary, name: str, null: Node, denial: Clause) -> Clause:
    """The denial of a null, under a prior that may lean. A prior on one side makes "differs" a direction."""
    problem = glossary.problem
    if denial.sign != "!=" or not (lean := leaning(problem, problem.bases[name], null)):
        return denial
    while null.kind == "unary" and null.text == "not":
        null = _behind(glossary, null.children[0])
    is_single = null.kind == "comparison" and len(null.children) == 2 and not _has_vector(glossary, null.children)
    directed = _link(glossary, lean.sign, null.children[0], null.children[1], negated=False) if is_single else None
    if directed and lean.is_strict:
        return directed
    tendency = f"most likely {directed.after(denial)}" if directed else "mostly in one direction"
    aside = f" (by its prior, {tendency})"
    return replace(
        denial, text=denial.text + aside, sign="", again=denial.again and denial.again + aside, rival="", as_evidence=""
    )


def effect_in_a_sentence(glossary: Glossary, effect: str) -> str:
    """After "evidence for", and the glossary's word for including it."""
    pool = glossary.problem.spec.pool
    return pool.presence(effect, glossary.named) if pool else effect_name(glossary, effect)


def effect_name(glossary: Glossary, effect: str) -> str:
    if pool := glossary.problem.spec.pool:
        return pool.noun(effect, glossary.named)
    return glossary.labels.get(effect) or " × ".join(map(glossary.named, effect.split(":")))


def _are_related(first: Clause, second: Clause) -> bool:
    return first.shares_subject(second) and first.value == second.value


def _are_opposites(first: Clause, second: Clause) -> bool:
    return _are_related(first, second) and {first.sign, second.sign} == {"==", "!="}


def evidence_for(glossary: Glossary, winner: str, loser: str, earlier: Clause | None = None) -> str:
    """Such as "evidence against an effect of dose", or "evidence that" and the contrast."""
    first = clause(glossary, winner, loser)
    second = clause(glossary, loser, winner)
    if first.as_evidence and _are_opposites(first, second) and first.after(earlier) == first.text:
        return f"evidence {first.as_evidence}"
    return f"evidence that {contrast(glossary, winner, loser, earlier)}"


def contrast(glossary: Glossary, winner: str, loser: str, earlier: Clause | None = None) -> str:
    """Evidence is relative, so the rival is named unless it is the plain opposite."""
    first = clause(glossary, winner, loser)
    second = clause(glossary, loser, winner)
    head = first.after(earlier if first.shares_subject(second) else None)
    if _are_opposites(first, second):
        return head
    if _are_related(first, second) and second.rival:
        # "Higher" can follow "is lower", but not "does not differ".
        return f"{head}, rather than {'being ' if first.ends_in_verb else ''}{second.rival}"
    return f"{head}, rather than that {second.after(first)}"


def _said(glossary: Glossary, node: Node, *, negated: bool) -> Clause:
    claims = glossary.problem.spec.claims
    if node.kind == "unary" and node.text == "not":
        return _said(glossary, node.children[0], negated=not negated)
    if node.kind == "name" and node.text in claims and node.text != "unconstrained":
        inner = _behind(glossary, node)
        if not any(name.text in claims for name in inner.names()):
            return _said(glossary, inner, negated=negated)
        return Clause(f"{glossary.called(node.text)} {'does not hold' if negated else 'holds'}")
    if node.kind == "name" or sum(1 for _ in node.walk()) > _MOST_NODES:
        return Clause(f"{show_hypothesis(node)} {'does not hold' if negated else 'holds'}")
    is_written = node.kind == "comparison" and _written_sides(glossary, *node.children[:2])
    if not is_written and (absent := _no_effects(glossary, node, negated=negated)):
        return absent
    if node.kind == "binary":
        parts = [_said(glossary, child, negated=negated).text for child in node.children]
        nested = any(child.kind == "binary" and child.text != node.text for child in node.children)
        word = "and" if (node.text == "and") != negated else "or"
        return Clause(f"({parts[0]}) {word} ({parts[1]})" if nested else f"{parts[0]}, {word} {parts[1]}")
    links = [_link(glossary, *link, negated=negated) for link in _links(node)]
    return links[0] if len(links) == 1 else _chain(glossary, node, links, negated=negated)


def _chain(glossary: Glossary, node: Node, links: list[Clause], *, negated: bool) -> Clause:
    texts = [link.text for link in links]
    if all(_two_cells(glossary, *link) for link in _links(node)):
        term = glossary.terms[node.children[0].text]
        measure = glossary.measure(term.draw)
        levels = glossary.levels(term.columns[0], (child.children[0].text for child in node.children))
        among = FactorLevels(glossary.effect(term), levels).among([[level] for level in levels])
        if set(node.text.split()) == {"=="}:
            verb = "is not the same" if negated else "is the same"
            text = f"{measure} {verb} for {among}{glossary.proviso(term)}"
            return Clause(text, show_hypothesis(node), "!=" if negated else "==", f"it {verb}", says_it_is=True)
        if len(signs := {sign for sign, _, _ in _links(node)}) == 1 and (trend := _TRENDS.get(signs.pop())):
            verb = f"does not {trend} throughout" if negated else f"{trend}s"
            return Clause(f"{measure} {verb} over {among}, in that order{glossary.proviso(term)}")
        texts[1:] = [text.removeprefix(f"{measure} ") for text in texts[1:]]
    elif len(links) == 2 and links[0].shares_subject(links[1]) and links[1].says_it_is:
        return Clause(f"{texts[0]} {'or' if negated else 'and'} {links[1].again.removeprefix('it is ')}")
    return Clause((", or " if negated else ", and ").join(texts))


def _links(node: Node) -> list[tuple[str, Node, Node]]:
    """For continuous parameters `>=` says the same as `>`."""
    signs = [sign if sign in _VERBS else sign[0] for sign in node.text.split()]
    return list(zip(signs, node.children, node.children[1:], strict=False))


def _zeroed(glossary: Glossary, node: Node) -> list[str] | None:
    if node.kind == "binary" and node.text == "and":
        parts = [_zeroed(glossary, child) for child in node.children]
        return None if None in parts else [name for part in parts for name in part or ()]
    if node.kind != "comparison" or set(node.text.split()) != {"=="} or glossary.number(node.children[-1]) != "0":
        return None
    members = [item for child in node.children[:-1] for item in (child.children if child.kind == "group" else [child])]
    return [member.text for member in members] if all(member.kind == "name" for member in members) else None


def _no_effects(glossary: Glossary, node: Node, *, negated: bool) -> Clause | None:
    """Where every parameter through which some columns act is 0."""
    names = _zeroed(glossary, node)
    if not names or not set(names) <= glossary.terms.keys() or (len(names) == 1 and names[0] in glossary.readings):
        return None
    terms = [glossary.terms[name] for name in names]
    if not all(term.columns and not term.alone and set(glossary.rivals(term)) <= set(names) for term in terms):
        return None
    if len({id(term.draw) for term in terms}) > 1 or not all(map(glossary.is_whole_effect, terms)):
        return None
    effects = dict.fromkeys(map(glossary.effect, terms))
    outcome = glossary.outcome(terms[0].draw.targets[0])
    about = " ".join(names)
    space = glossary.problem.spec.space
    if len(effects) == 1:
        presence = _presence(f"{joined(effects)} on {outcome}{glossary.interplay(terms[0])}", is_present=negated)
        again = "there is one" if negated else "there is none"
        return replace(presence, about=about, sign="!=" if negated else "==", again=again)
    # None against all is no plain opposite: none can win where one of the effects is beyond doubt.
    sign, share = ("", "all") if negated else ("==", "none")
    if space and space.parameters == set(names):
        return Clause(f"the model holds {share} of the effects", about, sign, f"it holds {share} of them")
    if negated:
        return Clause(f"there are effects of {joined(effects)} on {outcome}", about, sign, "all of them are present")
    absence = _presence(f"{joined(effects, 'or')} on {outcome}", is_present=False)
    return replace(absence, about=about, sign=sign, again="none of them is present")


def _link(glossary: Glossary, sign: str, left: Node, right: Node, *, negated: bool) -> Clause:
    sign = _NEGATED[sign] if negated else sign
    if written := _written_sides(glossary, left, right):
        return _written_claims(glossary).clause(
            MIRRORED[sign] if written.is_mirrored else sign, written.left, written.right
        )
    if not glossary.scope.is_random(left):
        sign, left, right = MIRRORED[sign], right, left
    value = glossary.number(right)
    single = left.kind == "name" and left.text not in glossary.scope.cells
    reading = glossary.readings.get(left.text) if single else None
    if reading and reading.says and value == "0":
        return reading.says[sign]
    if cells := _two_cells(glossary, sign, left, right):
        return cells
    vector = _has_vector(glossary, (left, right))
    if (
        value == "0"
        and sign in _TRENDS
        and (at_every_level := _at_every_level(glossary, left, _NEGATED[sign] if negated else sign))
    ):
        return Clause(f"it is not true that {at_every_level}" if negated else at_every_level)
    if vector and negated:
        whole = _link(glossary, _NEGATED[sign], left, right, negated=False)
        text = whole.text.replace("each", "not every one", 1)
        return replace(whole, text=text, sign=sign, again=whole.again and text, says_it_is=False)
    is_copula = bool(value) or sign in _TRENDS
    verb = _VERBS[sign] if is_copula else {"==": "equals", "!=": "differs from"}[sign]
    predicate = f"{verb} {value or _noun(glossary, right)}"
    text = f"{'each of ' if vector else ''}{_noun(glossary, left)} {predicate}"
    # A reading of the same parameter has another subject, the outcome's mean, so the two must not share an "it".
    about = f"the value of {show_hypothesis(left)}"
    if vector and sign != "==":
        return Clause(text)
    # The sign of -delta, or of 1 - p, is no direction of the effect.
    sign = sign if left.kind in ("name", "index") or sign in ("==", "!=") else ""
    again = text if vector else f"it {predicate}"
    return Clause(text, about, sign, again, value=value or show_hypothesis(right), says_it_is=is_copula and not vector)


def _written_sides(glossary: Glossary, left: Node, right: Node) -> WrittenSides | None:
    """The means or slopes that a comparison was lowered from. A single mean or a pair is read from its formula."""
    short = glossary.problem.spec.short
    if not (short and short.predictor) or short.predictor.levels_are_columns:
        return None
    return short.written_sides.get((left, right)) if short.predictor.factors or short.predictor.numbers else None


def _written_claims(glossary: Glossary) -> WrittenClaims:
    spec = glossary.problem.spec
    assert spec.short and spec.short.predictor
    predictor = spec.short.predictor
    words = RoleWords(predictor, glossary.named, glossary.level)
    references = References(predictor, spec.settings.constants)
    return WrittenClaims(words, references, glossary.measure(spec.likelihood[0]), glossary.number)


def _has_vector(glossary: Glossary, sides: tuple[Node, ...]) -> bool:
    parts = (part for side in sides for part in side.walk())
    return any(part.kind == "group" or (part.kind == "name" and part.text in glossary.scope.cells) for part in parts)


def _at_every_level(glossary: Glossary, node: Node, sign: str) -> str | None:
    """Of a difference that varies over participants, such as b[id] * x, if nothing else makes that difference."""
    term = glossary.terms.get(node.text) if node.kind == "name" else None
    if not term or (len(term.indices), len(term.predictors), len(np.unique(term.numbers))) != (1, 1, 2):
        return None
    is_only = sum(term.predictors[0] in other.columns for other in glossary.terms.values()) == 1
    if not (is_only and glossary.confirmed(term).direction and (sides := glossary.sides(term))):
        return None
    factor = FactorLevels(glossary.named(term.predictors[0]), [*sides[0], *sides[1]])
    said = differences("", glossary.measure(term.draw), factor, *sides, glossary.proviso(term))[sign].text
    return f"for every {glossary.named(term.indices[0])}, {said}"


def _two_cells(glossary: Glossary, sign: str, left: Node, right: Node) -> Clause | None:
    term = glossary.terms.get(left.text)
    if not term or left.kind != "index" or (right.kind, right.text) != ("index", left.text) or len(term.columns) != 1:
        return None
    if term.numbers.ndim or term.numbers <= 0 or len(glossary.rivals(term)) > 1:
        return None
    if not glossary.confirmed(term).direction:
        return None
    first, second = glossary.levels(term.columns[0], (left.children[0].text, right.children[0].text))
    about = f"{show_hypothesis(left)} {show_hypothesis(right)}"
    factor = FactorLevels(glossary.effect(term), [first, second])
    return differences(about, glossary.measure(term.draw), factor, [first], [second], glossary.proviso(term))[sign]


def _noun(glossary: Glossary, node: Node) -> str:
    if node.calls(("abs",)):
        return f"the absolute size of {_noun(glossary, node.children[0])}"
    return (node.kind == "name" and glossary.noun(node.text)) or show_hypothesis(node)


def overlapping(problem: Problem) -> bool:
    """Whether two hypotheses may hold at once. A point inside a wider one has no mass there, and does not count."""
    sides = problem.hypotheses
    if problem.spec.mixes or len(sides) > _MOST_HYPOTHESES:
        return True
    for first, second in combinations(sides.values(), 2):
        opposed = any(
            side.claim.where == Node("unary", "not", (Node("name", other.name),)) and other.cut
            for side, other in ((first, second), (second, first))
        )
        if first.equalities.rank != second.equalities.rank or opposed:
            continue
        both = Node("binary", "and", (first.claim.where, second.claim.where))
        base = problem.bases[first.name]
        # Constraints that contradict each other are refused, which is the answer.
        with suppress(SpecError):
            joint = bind(Claim("", both, (), None), Reader(base.scope, problem.spec.claims).read(both, ()), base.plain)
            if joint.equalities.rank == first.equalities.rank:
                return True
    return False
