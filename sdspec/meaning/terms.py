"""How each parameter moves an outcome: location = link(... + parameter * scales * numbers + ...)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdspec.data.operations import reachable
from sdspec.errors import SpecError
from sdspec.frozen import frozen
from sdspec.language.printing import show
from sdspec.language.syntax import Draw, Node
from sdspec.maths.arrays import Array
from sdspec.model.calls import match_arguments
from sdspec.model.expressions import Variable
from sdspec.model.scope import Scope
from sdspec.problem import Problem

LOCATIONS = {
    **dict.fromkeys(("Normal", "NegBinomial"), ("mean", "the mean of {}")),
    **dict.fromkeys(("StudentT", "Cauchy", "Laplace", "Logistic"), ("loc", "the median of {}")),
    **dict.fromkeys(("OrderedLogistic", "OrderedProbit"), ("eta", "the typical {}")),
    **dict.fromkeys(("RankSum", "SignedRank"), ("delta", "the typical {}")),
    "LogNormal": ("meanlog", "the median of {}"),
    "ExGaussian": ("mu", "the typical {}"),
    "Weibull": ("scale", "the typical {}"),
    "Poisson": ("rate", "the mean of {}"),
    "Bernoulli": ("p", "the probability of {}"),
    "Binomial": ("p", "the rate of {}"),
}
"""For each law, the argument with which its values rise, and what that measures."""
_SPREADS = ("sd", "sdlog", "sigma", "s1", "s2")
_LINKS = ("logistic", "Phi", "exp")
"""Each of them rises."""
_MOST_NODES = 20_000


@frozen
class Term:
    """A parameter that the model uses once, in a sum."""

    use: Node
    draw: Draw
    link: str
    """`exp` also stands for the log scale of a log-normal law."""
    numbers: Array
    scales: tuple[Node, ...]
    """Positive formulas of other parameters."""
    predictors: tuple[str, ...]
    """The columns behind `numbers`."""
    alone: bool
    """Whether it is all of the sum."""

    @property
    def indices(self) -> tuple[str, ...]:
        return tuple(map(show, self.use.children))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.indices, *self.predictors)


def spreads_of(draw: Draw) -> list[Node]:
    """The arguments that are the law's sds."""
    return [own for key, own in match_arguments(draw.value)[0].items() if key in _SPREADS]


def terms_of(problem: Problem) -> dict[str, Term]:
    scope, spec, found = problem.main.scope, problem.spec, dict[str, Term]()
    roots = [draw.value for draw in (*spec.likelihood, *spec.focal, *spec.nuisance)]
    uses = Counter(node.text for node in _spelled_out(scope, roots) if node.kind in ("name", "index"))

    for draw in (own for own in spec.likelihood if uses and own.value.text in LOCATIONS and len(own.targets) == 1):
        law, arguments = draw.value.text, match_arguments(draw.value)[0]
        location, link = scope.resolved(arguments[LOCATIONS[law][0]]), "exp" * (law == "LogNormal")
        if not link and location.calls(_LINKS):
            location, link = location.children[0], location.text
        if law == "RankSum":
            location = Node("binary", "*", (location, Node("binary", "-", (arguments["first"], Node("number", "0.5")))))
        with suppress(SpecError, ValueError, RecursionError):
            found |= _terms_in(problem, location, draw, link, uses)
    return found


def _terms_in(problem: Problem, location: Node, draw: Draw, link: str, uses: Counter[str]) -> dict[str, Term]:
    scope, found, opaque = problem.main.scope, dict[str, Term](), set[str]()
    products = list(_products(scope, location))
    for product in products:
        count = len(found)
        for use in (own for own in product.random if own.text in scope.priors and uses[own.text] == 1):
            others = tuple(own for own in product.random if own is not use)
            by_columns = use.kind in ("name", "index") and all(own.kind == "name" for own in use.children)
            if by_columns and all(_is_positive(scope, own) for own in others):
                columns = columns_behind(problem, product.data)
                found[use.text] = Term(use, draw, link, product.numbers, others, columns, len(products) == 1)
        if len(found) == count:
            opaque.update(columns_behind(problem, (*product.data, *product.random)))
    # Where a column also acts in a way that is not understood, no term tells its whole effect.
    return {name: own for name, own in found.items() if not opaque & set(own.columns)}


def columns_behind(problem: Problem, nodes: tuple[Node, ...] | list[Node]) -> tuple[str, ...]:
    scope, dataset = problem.main.scope, problem.dataset
    live = {name: own for name, own in scope.definitions.items() if name not in dataset.computed}
    names = (name.text for name in reachable(nodes, live.values()))
    return tuple(dict.fromkeys(n for n in names if n in dataset.columns and n not in live and n not in scope.priors))


def _spelled_out(scope: Scope, roots: list[Node]) -> list[Node]:
    """Every node, with a definition of parameters counted each time that it is used. None if they are too many."""
    nodes = list(roots)
    for node in nodes:
        if len(nodes) < _MOST_NODES:
            defined = node.kind == "name" and node.text in scope.definitions and scope.is_random(node)
            nodes += [scope.definitions[node.text].value] if defined else node.children
    return nodes if len(nodes) < _MOST_NODES else []


@frozen
class _Product:
    numbers: Array
    data: tuple[Node, ...] = ()
    random: tuple[Node, ...] = ()


def _products(scope: Scope, node: Node) -> Iterator[_Product]:
    """The formula multiplied out. What is no sum or product stays whole."""
    if not scope.is_random(node):
        yield _Product(scope.formulas.numbers(node), (node,))
        return
    node = scope.resolved(node)
    if node.kind in ("binary", "unary") and node.text in ("+", "-"):
        for child in node.children:
            sign = -1 if node.text == "-" and child is node.children[-1] else 1
            yield from (replace(own, numbers=sign * own.numbers) for own in _products(scope, child))
    elif node.kind == "binary" and node.text == "*":
        firsts, seconds = (list(_products(scope, child)) for child in node.children)
        if min(len(firsts), len(seconds)) > 1:
            yield _Product(np.ones(()), random=(node,))
            return
        for a in firsts:
            yield from (_Product(a.numbers * b.numbers, a.data + b.data, a.random + b.random) for b in seconds)
    elif node.kind == "binary" and node.text == "/" and not scope.is_random(divisor := node.children[1]):
        for own in _products(scope, node.children[0]):
            yield _Product(own.numbers / scope.formulas.numbers(divisor), (*own.data, divisor), own.random)
    else:
        yield _Product(np.ones(()), random=(node,))


def _is_positive(scope: Scope, node: Node) -> bool:
    """And one number, so that it changes no comparison between rows."""
    lowered = scope.lower(node)
    positive = node.calls(("sqrt", "exp")) or (isinstance(lowered, Variable) and lowered.lower >= 0)
    return positive and lowered.rows is None
