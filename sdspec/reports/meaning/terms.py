"""How each parameter seems to move an outcome: location = link(... + parameter * scales * numbers + ...).

This reads the shape of a formula, and so only suggests. `probing` confirms what a sentence may say.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sdspec.data.formulas.operations import reachable
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.model.build.scope import Scope
from sdspec.model.graph.expressions import Variable
from sdspec.model.laws.calls import match_arguments
from sdspec.model.problem import Problem
from sdspec.reports.meaning.measures import MEASURES, measure_formula
from sdspec.reports.meaning.variables import Variables
from sdspec.spec.language.syntax import Draw, Node

_SPREADS = ("sd", "sdlog", "sigma", "s1", "s2")
LINKS = {
    "logistic": "logit", "Phi": "probit", "exp": "log",
    "OrderedLogistic": "cumulative logit", "OrderedProbit": "cumulative probit",
}  # fmt: skip
"""The name of the link, by its inverse or by the law that has it built in."""
_RISING = ("logistic", "Phi", "exp")
_MOST_NODES = 20_000


@dataclass(frozen=True)
class ParameterTerm:
    """A parameter that the model uses once, in a sum."""

    use: Node
    draw: Draw
    link: str
    """`exp` also stands for the log scale of a log-normal law."""
    numbers: Array
    scales: tuple[Node, ...]
    """Positive formulas of other parameters."""
    predictors: tuple[str, ...]
    """The variables behind `numbers`."""
    per_sd: tuple[str, ...]
    """Those of them that enter in units of their sd."""
    alone: bool
    """Whether it is all of the sum."""

    @property
    def indices(self) -> tuple[str, ...]:
        return tuple(index.text for index in self.use.children)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.indices, *self.predictors)


def spreads_of(draw: Draw) -> list[Node]:
    """The arguments that are the law's sds."""
    return [argument for key, argument in match_arguments(draw.value)[0].items() if key in _SPREADS]


def terms_of(problem: Problem, variables: Variables) -> dict[str, ParameterTerm]:
    scope = problem.main.scope
    spec = problem.spec
    by_parameter = dict[str, ParameterTerm]()
    roots = [draw.value for draw in (*spec.likelihood, *spec.focal, *spec.nuisance)]
    uses = Counter(node.text for node in _spelled_out(scope, roots) if node.kind in ("name", "index"))

    for draw in (draw for draw in spec.likelihood if uses and draw.value.text in MEASURES and len(draw.targets) == 1):
        law = draw.value.text
        arguments = match_arguments(draw.value)[0]
        location = scope.resolved(arguments[MEASURES[law].location])
        link = "exp" if law == "LogNormal" else ""
        if not link:
            location = _without_exposure(scope, location)
        if not link and location.calls(_RISING):
            location, link = location.children[0], location.text
        if law == "RankSum":
            location = measure_formula(draw)
        with suppress(SpecError, ValueError, RecursionError):
            by_parameter |= _terms_in(scope, variables, location, draw, link, uses)
    return by_parameter


def _without_exposure(scope: Scope, location: Node) -> Node:
    """The `exp(eta)` of `years * exp(eta)`, which is a log link with an offset."""
    if (location.kind, location.text) == ("binary", "*"):
        random = [scope.resolved(factor) for factor in location.children if scope.is_random(factor)]
        if len(random) == 1 and random[0].calls(("exp",)):
            return random[0]
    return location


def _terms_in(
    scope: Scope, variables: Variables, location: Node, draw: Draw, link: str, uses: Counter[str]
) -> dict[str, ParameterTerm]:
    terms: dict[str, ParameterTerm] = {}
    opaque: set[str] = set()
    products = list(_products(scope, location))
    for product in products:
        count = len(terms)
        for use in (node for node in product.random if node.text in scope.priors and uses[node.text] == 1):
            scales = tuple(node for node in product.random if node is not use)
            by_columns = use.kind in ("name", "index") and all(index.kind == "name" for index in use.children)
            if by_columns and all(_is_positive(scope, node) for node in scales):
                predictors, per_sd = _predictors(variables, product)
                terms[use.text] = ParameterTerm(
                    use, draw, link, product.numbers, scales, predictors, per_sd, len(products) == 1
                )
        if len(terms) == count:
            opaque.update(*map(variables.sources, (*product.data, *product.random)))
    # Where a column also acts in a way that is not understood, no term tells its whole effect.
    return {name: term for name, term in terms.items() if not opaque & variables.sources_of(term.columns)}


def _predictors(variables: Variables, product: _Product) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The variables of a product's data, and those of them that are in sds."""
    if not product.data:
        return (), ()
    codes = variables.codes(reduce(lambda left, right: Node("binary", "*", (left, right)), product.data))
    per_sd = (code.variable for code in codes if variables.is_per_sd(code.variable, variables.value(code.formula)))
    return tuple(code.variable for code in codes), tuple(per_sd)


def columns_behind(problem: Problem, nodes: tuple[Node, ...] | list[Node]) -> tuple[str, ...]:
    """All that the formulas use of the data, also through definitions and aggregates."""
    scope = problem.main.scope
    dataset = problem.dataset
    live = {name: definition for name, definition in scope.definitions.items() if name not in dataset.computed}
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


@dataclass(frozen=True)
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
            yield from (replace(product, numbers=sign * product.numbers) for product in _products(scope, child))
    elif node.kind == "binary" and node.text == "*":
        firsts, seconds = (list(_products(scope, child)) for child in node.children)
        if min(len(firsts), len(seconds)) > 1:
            yield _Product(np.ones(()), random=(node,))
            return
        for a in firsts:
            yield from (_Product(a.numbers * b.numbers, a.data + b.data, a.random + b.random) for b in seconds)
    elif node.kind == "binary" and node.text == "/" and not scope.is_random(divisor := node.children[1]):
        inverse = Node("binary", "/", (Node("number", "1"), divisor))
        for product in _products(scope, node.children[0]):
            yield _Product(product.numbers / scope.formulas.numbers(divisor), (*product.data, inverse), product.random)
    else:
        yield _Product(np.ones(()), random=(node,))


def _is_positive(scope: Scope, node: Node) -> bool:
    """And one number, so that it changes no comparison between rows."""
    lowered = scope.lower(node)
    positive = node.calls(("sqrt", "exp")) or (isinstance(lowered, Variable) and lowered.lower >= 0)
    return positive and lowered.rows is None
