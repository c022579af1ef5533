"""Hypotheses as clauses, such as "the mean of breaks is higher for wool A than for wool B"."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import combinations

from sdspec.errors import SpecError, listing
from sdspec.frozen import frozen
from sdspec.hypotheses.binding import bind
from sdspec.hypotheses.logic import Reader
from sdspec.language.printing import show_hypothesis
from sdspec.language.syntax import Node
from sdspec.meaning.glossary import Glossary, Sides
from sdspec.model.expressions import Variable
from sdspec.problem import Problem
from sdspec.spec.loading import Claim

_VERBS = {"==": "is", "!=": "is not", ">": "is above", "<": "is below"}
_MIRRORED = {"==": "==", "!=": "!=", ">": "<", "<": ">"}
_NEGATED = {"==": "!=", "!=": "==", ">": "<", "<": ">"}
_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_MOST_HYPOTHESES, _MOST_NODES = 12, 400


@frozen
class Clause:
    text: str
    about: str = ""
    """The single parameter whose sign it states."""
    sign: str = ""
    brief: str = ""
    """Enough to tell it from another clause about that parameter."""


def clause(glossary: Glossary, name: str, against: str | None = None) -> Clause:
    """A hypothesis without constraints says what its rival denies."""
    spec = glossary.problem.spec
    if name not in spec.settings.hypotheses:
        held, _, effect = name.partition(" ")
        return Clause(f"the model {'holds' if held == 'with' else 'lacks'} {effect_name(glossary, effect)}")
    label = spec.settings.hypotheses[name].label.strip().removesuffix(".")
    if name in spec.mixes:
        return Clause(label or f"one of {listing(spec.mixes[name], 1000, '')} holds")
    claim = spec.claims[name]
    if (where := _behind(glossary, claim.where)).text != "unconstrained":
        found = _said(glossary, where, False)
    else:
        rivals = [against] if against else [own for pair in spec.pairs if name in pair for own in pair]
        sides = glossary.problem.hypotheses
        nulls = {
            _behind(glossary, sides[own].claim.where) for own in rivals if own in sides and sides[own].kind == "point"
        }
        subject = _noun(glossary, Node("name", glossary.focal[0])) if len(glossary.focal) == 1 else "the parameters"
        found = Clause(f"{subject} can take any value under the prior")
        if len(nulls) == 1:
            found = _within_prior(glossary, name, _said(glossary, nulls.pop(), True))
    own_prior = f", with the {name} prior" * bool(claim.priors)
    return Clause(label or found.text + own_prior, found.about, found.sign, "" if label or own_prior else found.brief)


def _behind(glossary: Glossary, where: Node) -> Node:
    """A hypothesis may be another name for one. Circles have been refused by now."""
    claims = glossary.problem.spec.claims
    while where.kind == "name" and where.text in claims and where.text != "unconstrained":
        where = claims[where.text].where
    return where


def _within_prior(glossary: Glossary, name: str, found: Clause) -> Clause:
    """A prior on one side of 0 makes "differs" a direction."""
    quantity = glossary.problem.bases[name].declared.quantities.get(found.about)
    if quantity and isinstance(own := quantity.expression, Variable) and (own.lower == 0 or own.upper == 0):
        reading = glossary.readings.get(found.about)
        if reading and reading.says:
            text, brief = reading.says[sign := ">" if own.lower == 0 else "<"]
            return Clause(text, found.about, sign, brief)
    return found


def effect_name(glossary: Glossary, effect: str) -> str:
    return glossary.labels.get(effect) or " × ".join(map(glossary.named, effect.split(":")))


def contrast(glossary: Glossary, winner: str, loser: str) -> str:
    """Evidence is relative, so the rival is named unless it is the plain opposite."""
    first, second = clause(glossary, winner, loser), clause(glossary, loser, winner)
    if first.brief and second.brief and first.about == second.about:
        if {first.sign, second.sign} == {"==", "!="}:
            return first.text
        says = getattr(glossary.readings.get(first.about), "says", None)
        if says:
            # The short forms follow "is higher"; after "does not differ" they need their verb.
            whole = first.sign in ("==", "!=") and " differ" in first.text and " is " not in first.text
            brief = second.brief.replace("when it is", "for")
            return f"{first.text}, rather than {'being ' * whole}{brief}"
    return f"{first.text}, rather than that {second.text}"


def symbol(glossary: Glossary, numerator: str, denominator: str) -> str:
    """BF₁₀, BF₊₀ and so on, as JASP writes them; plain BF where they do not apply."""
    marks = [_mark(glossary, own, other) for own, other in ((numerator, denominator), (denominator, numerator))]
    return "BF" + "".join(marks) * (all(marks) and marks[0] != marks[1])


def _mark(glossary: Glossary, name: str, rival: str) -> str:
    sides = glossary.problem.hypotheses
    if name not in sides:
        return ""
    if sides[name].kind in ("directional", "order", "nonlinear") and (sign := clause(glossary, name).sign) in (
        ">",
        "<",
    ):
        return "₊" if sign == ">" else "₋"
    if numbered := re.fullmatch(r"H(\d)", name):
        return numbered[1].translate(_DIGITS)
    if sides[name].kind == "point":
        return "₀"
    return "₁" * (sides[name].kind == "unconstrained" and rival in sides and sides[rival].kind == "point")


def _said(glossary: Glossary, node: Node, negated: bool) -> Clause:
    claims = glossary.problem.spec.claims
    if node.kind == "unary" and node.text == "not":
        return _said(glossary, node.children[0], not negated)
    if node.kind == "name" and node.text in claims and node.text != "unconstrained":
        inner = _behind(glossary, node)
        if not any(own.text in claims for own in inner.names()):
            return _said(glossary, inner, negated)
        return Clause(f"{node.text} {'does not hold' if negated else 'holds'}")
    if node.kind == "name" or sum(1 for _ in node.walk()) > _MOST_NODES:
        return Clause(f"{show_hypothesis(node)} {'does not hold' if negated else 'holds'}")
    if absent := _no_effects(glossary, node, negated):
        return absent
    if node.kind == "binary":
        parts = [_said(glossary, child, negated).text for child in node.children]
        nested = any(child.kind == "binary" and child.text != node.text for child in node.children)
        word = "and" if (node.text == "and") != negated else "or"
        return Clause(f"({parts[0]}) {word} ({parts[1]})" if nested else f"{parts[0]}, {word} {parts[1]}")
    links = [_link(glossary, *link, negated) for link in _links(node)]
    return links[0] if len(links) == 1 else _chain(glossary, node, links, negated)


def _chain(glossary: Glossary, node: Node, links: list[Clause], negated: bool) -> Clause:
    texts = [own.text for own in links]
    if all(_two_cells(glossary, *link) for link in _links(node)):
        term = glossary.terms[node.children[0].text]
        measure = glossary.measure(term.draw)
        if set(node.text.split()) == {"=="}:
            levels = listing((own.children[0].text for own in node.children), 1000, "")
            verb = "is not the same" if negated else "is the same"
            text = f"{measure} {verb} for the {glossary.effect(term)} levels {levels}{glossary.proviso(term)}"
            return Clause(text, show_hypothesis(node), "!=" if negated else "==", text)
        texts[1:] = [own.removeprefix(f"{measure} ") for own in texts[1:]]
    return Clause((", or " if negated else ", and ").join(texts))


def _links(node: Node) -> list[tuple[str, Node, Node]]:
    """For continuous parameters `>=` says the same as `>`."""
    signs = [sign if sign in _VERBS else sign[0] for sign in node.text.split()]
    return list(zip(signs, node.children, node.children[1:], strict=False))


def _zeroed(glossary: Glossary, node: Node) -> list[str] | None:
    if node.kind == "binary" and node.text == "and":
        parts = [_zeroed(glossary, child) for child in node.children]
        return None if None in parts else [name for own in parts for name in own or ()]
    if node.kind != "comparison" or set(node.text.split()) != {"=="} or glossary.number(node.children[-1]) != "0":
        return None
    members = [item for own in node.children[:-1] for item in (own.children if own.kind == "group" else [own])]
    return [own.text for own in members] if all(own.kind == "name" for own in members) else None


def _no_effects(glossary: Glossary, node: Node, negated: bool) -> Clause | None:
    """Where every parameter through which some columns act is 0."""
    names = _zeroed(glossary, node)
    if not names or not set(names) <= glossary.terms.keys() or (len(names) == 1 and names[0] in glossary.readings):
        return None
    terms = [glossary.terms[name] for name in names]
    if not all(own.columns and not own.alone and set(glossary.rivals(own)) <= set(names) for own in terms):
        return None
    if len({id(own.draw) for own in terms}) > 1:
        return None
    *others, last = dict.fromkeys(map(glossary.effect, terms))
    effects, outcome = " or ".join(filter(None, [", ".join(others), last])), glossary.outcome(terms[0].draw.targets[0])
    text = f"there is {'an' if negated else 'no'} effect of {effects} on {outcome}"
    return Clause(text, " ".join(names), "!=" if negated else "==", text)


def _link(glossary: Glossary, sign: str, left: Node, right: Node, negated: bool) -> Clause:
    sign = _NEGATED[sign] if negated else sign
    if not glossary.scope.is_random(left):
        sign, left, right = _MIRRORED[sign], right, left
    value, single = glossary.number(right), left.kind == "name" and left.text not in glossary.scope.cells
    reading = glossary.readings.get(left.text) if single else None
    if reading and reading.says and value == "0":
        return Clause(reading.says[sign][0], left.text, sign, reading.says[sign][1])
    if cells := _two_cells(glossary, sign, left, right):
        return cells
    vector = any(
        own.kind == "group" or (own.kind == "name" and own.text in glossary.scope.cells)
        for side in (left, right)
        for own in side.walk()
    )
    if vector and negated:
        whole = _link(glossary, _NEGATED[sign], left, right, False)
        return Clause(whole.text.replace("each", "not every one", 1), whole.about, sign, whole.brief)
    verb = _VERBS[sign] if value else {"==": "equals", "!=": "differs from"}.get(sign, _VERBS[sign])
    text = f"{'each of ' * vector}{_noun(glossary, left)} {verb} {value or _noun(glossary, right)}"
    about = f"{show_hypothesis(left)} {value or show_hypothesis(right)}"
    return Clause(text) if vector and sign != "==" else Clause(text, about, sign, text)


def _two_cells(glossary: Glossary, sign: str, left: Node, right: Node) -> Clause | None:
    term = glossary.terms.get(left.text)
    if not term or left.kind != "index" or (right.kind, right.text) != ("index", left.text) or len(term.columns) != 1:
        return None
    if term.numbers.ndim or term.numbers <= 0 or len(glossary.rivals(term)) > 1:
        return None
    sides = Sides(glossary.effect(term), [left.children[0].text], [right.children[0].text])
    predicate = {
        "==": f"does not differ {sides.between}",
        "!=": f"differs {sides.between}",
        ">": f"is {sides.ordered('higher')}",
        "<": f"is {sides.ordered('lower')}",
    }[sign]
    text = f"{glossary.measure(term.draw)} {predicate}{glossary.proviso(term)}"
    return Clause(text, f"{show_hypothesis(left)} {show_hypothesis(right)}", sign, text)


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
            own.claim.where == Node("unary", "not", (Node("name", other.name),)) and other.cut
            for own, other in ((first, second), (second, first))
        )
        if first.equalities.rank != second.equalities.rank or opposed:
            continue
        both, base = Node("binary", "and", (first.claim.where, second.claim.where)), problem.bases[first.name]
        # Constraints that contradict each other are refused, which is the answer.
        with suppress(SpecError):
            joint = bind(Claim("", both, (), None), Reader(base.scope, problem.spec.claims).read(both, ()), base.plain)
            if joint.equalities.rank == first.equalities.rank:
                return True
    return False
