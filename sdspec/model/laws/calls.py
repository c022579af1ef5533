"""Matching the arguments of a law, given by position or by name, to its signature."""

from __future__ import annotations

from collections.abc import Mapping

from sdspec.errors import SpecError, listing, suggest
from sdspec.model.graph.law import Domain
from sdspec.model.laws.joint_laws import JOINT_LAWS
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS, VECTOR
from sdspec.model.laws.single_laws import LAWS, POINT
from sdspec.spec.language.syntax import Node

OPTIONS = {
    "lower": "Laws for one number take it.",
    "upper": "Laws for one number take it.",
    "censored": "Likelihoods for one number take it.",
    "free": "Only `Contrasts` takes it.",
    "up_to": "Likelihoods for one number take it.",
    "shift": "Likelihoods of positive values, such as `LogNormal`, take it.",
    "count": "`Categorical`, `FixedMargins` and the ordered laws take it.",
    "edges": "Likelihoods for one continuous number take it.",
    "chances": "Likelihoods for one continuous number take it.",
}
"""Each with who takes it. Their order is that of a canonical plan."""
LAWS_LIST = Domain("a list of laws in [ ]")
_SIGNATURES: dict[str, Mapping[str, Domain]] = {
    **{name: law.arguments for table in (LAWS, JOINT_LAWS, LEVELLED_LAWS) for name, law in table.items()},
    "Mixture": {"weights": VECTOR, "laws": LAWS_LIST},
    "Point": POINT.arguments,
}
LAW_NAMES = tuple(_SIGNATURES)


def signature(call: Node) -> Mapping[str, Domain]:
    if call.kind != "call" or call.text not in _SIGNATURES:
        raise SpecError(f"unknown law `{call.text}`", call.span, suggest(call.text, _SIGNATURES, "laws"))
    return _SIGNATURES[call.text]


def match_arguments(call: Node) -> tuple[dict[str, Node], dict[str, Node]]:
    """The law's own arguments in their order, and the options."""
    names = list(signature(call))
    usage = f"It is written `{call.text}({', '.join(names)})`."
    given: dict[str, Node] = {}
    named = False
    for position, argument in enumerate(call.children):
        if argument.kind != "keyword":
            if named:
                raise SpecError("an argument without a name follows one with a name", argument.span, usage)
            if position >= len(names):
                raise SpecError(
                    f"`{call.text}` has too many arguments", argument.span, f"{usage} Decimals take a point."
                )
            given[names[position]] = argument
            continue
        named = True
        if argument.text not in (*names, *OPTIONS):
            raise SpecError(f"`{call.text}` has no argument `{argument.text}`", argument.span, usage)
        if argument.text in given:
            raise SpecError(f"`{argument.text}` is given twice", argument.span, usage)
        given[argument.text] = argument.children[0]
    if missing := [name for name in names if name not in given]:
        raise SpecError(f"`{call.text}` lacks {listing(missing)}", call.span, usage)
    return {name: given[name] for name in names}, {
        name: given[name] for name in OPTIONS if name in given and name not in names
    }
