"""Whether what a term suggests is so, by the model's own predictions.

A term's load in row j is L(j) = parameter[j's cell] * numbers[j]. The probe takes a row of the data, gives it the
term's variables first from row j and then from row k, and has the model predict its measure m both times. Over many
rows and many values of all parameters, it asks:

    direction   sign(m(j) - m(k)) = sign(L(j) - L(k)), which is 0 where the loads are equal
    size        link(m(j)) - link(m(k)) = (L(j) - L(k)) * scales
    level       link(m(j)) = L(j) * scales
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from sdspec.data.formulas.evaluation import Formulas, Value
from sdspec.data.formulas.operations import is_aggregate
from sdspec.data.table.columns import Column
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.maths.special import scipy_special, vectorised
from sdspec.model.build.scope import Scope
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import ZERO, Expr, Variable
from sdspec.model.graph.factors import Quantity
from sdspec.model.laws.calls import match_arguments
from sdspec.model.problem import Problem
from sdspec.reports.meaning.measures import measure_formula
from sdspec.reports.meaning.terms import ParameterTerm
from sdspec.reports.meaning.variables import Variables
from sdspec.spec.language.syntax import Node

_ROWS = 64
_TRIALS = 48
_ROUNDING = 1e-9
_SURE_SHARE = 1e-4
"""Nearer to 0 or 1 than this, a probability has lost too many digits to be turned back into its predictor."""
_INVERSES: dict[str, Callable[[Array], Array]] = {
    "": np.asarray,
    "exp": np.log,
    "logistic": vectorised.logit,
    "Phi": scipy_special.ndtri,
}


@dataclass(frozen=True)
class Confirmed:
    direction: bool = False
    size: bool = False
    level: bool = False


class _Spliced(Formulas):
    """Data with the `moved` columns from the `donors`, and all others from the `rows`. Aggregates stay as they are."""

    def __init__(self, real: Formulas, variables: Variables, moved: frozenset[str], rows: Array, donors: Array) -> None:
        super().__init__(real.dataset, real.definitions, real.constants, real.parameters)
        self._variables = variables
        self._moved = moved
        self._rows = rows
        self._donors = donors

    def value(self, node: Node) -> Value:
        sources = self._variables.sources(node)
        if sources & self._moved and sources - self._moved and not is_aggregate(node):
            return super().value(node)
        value = self._variables.value(node)
        rows = self._donors if sources <= self._moved else self._rows
        if isinstance(value, Column):
            return value.take(rows)
        return value[rows] if sources and isinstance(value, np.ndarray) else value


class _Freed(Scope):
    """The model's formulas over other data, with every parameter free of its prior, and the `absent` ones at 0."""

    def __init__(self, real: Scope, formulas: Formulas, absent: Collection[str]) -> None:
        super().__init__(formulas.dataset, formulas.constants, real.definitions, real.priors, lambda _: None)
        self.formulas = formulas
        self.cells = real.cells
        self.matrices = real.matrices
        self._absent = absent
        self.quantities = {
            name: Quantity(Variable(name, quantity.expression.rows, "latent"), quantity.labels, quantity.focal)
            for name, quantity in real.quantities.items()
        }

    def _named(self, node: Node, *, whole_vectors: bool) -> Expr:
        return ZERO if node.text in self._absent else super()._named(node, whole_vectors=whole_vectors)


class Probe:
    def __init__(self, problem: Problem, variables: Variables, terms: Mapping[str, ParameterTerm]) -> None:
        self._scope = problem.main.scope
        self._variables = variables
        self._terms = terms
        rng = np.random.default_rng(0)
        self._values = {name: self._trial_values(name, rng) for name in self._scope.quantities}

    def _trial_values(self, name: str, rng: np.random.Generator) -> Array:
        """Mostly small, so that no link saturates. The last third reach far, to meet any kink."""
        expression = self._scope.quantities[name].expression
        shape = (expression.rows or 1, _TRIALS)
        term = self._terms.get(name)
        reach = np.where(np.arange(_TRIALS) < 2 * _TRIALS // 3, 0.0, 3.0)
        sizes = 10 ** rng.uniform(-1, reach, shape) / ((term and np.abs(term.numbers).max()) or 1)
        lower, upper = (expression.lower, expression.upper) if isinstance(expression, Variable) else (-np.inf, np.inf)
        if np.isfinite([lower, upper]).all():
            return rng.uniform(lower, upper, shape)
        if np.isfinite([lower, upper]).any():
            return np.asarray(lower + sizes if np.isfinite(lower) else upper - sizes)
        return np.asarray(sizes * rng.choice([-1, 1], shape))

    def confirm(self, name: str, absent: Collection[str]) -> Confirmed:
        """`absent` are the terms that a sentence sets aside in words: interactions, and random effects around 0."""
        try:
            with np.errstate(all="ignore"):
                return self._confirm(name, absent)
        except (SpecError, IndexError, ValueError):  # The spliced rows make no data that the model takes.
            return Confirmed()

    def _confirm(self, name: str, absent: Collection[str]) -> Confirmed:
        term = self._terms[name]
        formula = measure_formula(self._terms[name].draw)
        moved = self._variables.sources_of(term.columns)
        if moved & self._sources_of_priors():
            return Confirmed()
        # In some trials the parameter is 0, and in some all its cells are equal.
        tried = self._values[name].copy()
        tried[:, ::4], tried[:, 1::4] = 0.0, tried[:1, 1::4]
        values = {**self._values, name: tried}
        rows, *donors = self._rows(term, formula)
        measures = []
        loads = []
        for donor in donors:
            scope = _Freed(self._scope, _Spliced(self._scope.formulas, self._variables, moved, rows, donor), absent)
            measures.append(np.broadcast_to(evaluate(scope.lower(formula), values), (_ROWS, _TRIALS)))
            numbers = term.numbers[donor, None] if term.numbers.ndim else term.numbers
            loads.append(np.broadcast_to(evaluate(scope.lower(term.use), values) * numbers, (_ROWS, _TRIALS)))
        scale = np.prod([evaluate(scope.lower(factor), values) for factor in term.scales], axis=0)
        return _judged(np.array(measures), np.array(loads) * scale, term.link)

    def _sources_of_priors(self) -> frozenset[str]:
        """Columns that act through a prior, where no row's prediction shows them. A g-prior's only set its units."""
        arguments = (match_arguments(draw.value)[0] for draw in self._scope.priors.values())
        nodes = (node for given in arguments for key, node in given.items() if key != "x")
        return frozenset().union(*map(self._variables.sources, nodes))

    def _rows(self, term: ParameterTerm, formula: Node) -> Array:
        """The rows to predict, and two donors for each. The first two differ as much as any do."""
        count = max((len(self._variables.column(name)) for name in self._variables.sources(formula)), default=1)
        rows = np.random.default_rng(0).integers(count, size=(3, _ROWS))
        if term.numbers.ndim:
            rows[1:, 0] = term.numbers.argmax(), term.numbers.argmin()
        if cells := self._scope.cells.get(term.use.text):
            # A rare level must have its turn too.
            firsts = cells.first_rows[: _ROWS // 2]
            rows[1, -len(firsts) :] = firsts
            rows[2, -len(firsts) :] = np.roll(firsts, 1)
        return rows


def _judged(measures: Array, loads: Array, link: str) -> Confirmed:
    """Both are (donor, row, trial). Rounding may hide a small change, but none may go against its load."""
    known = np.isfinite(measures).all(axis=0) & np.isfinite(loads).all(axis=0)
    change = measures[0] - measures[1]
    expected = np.sign(loads[0] - loads[1])
    seen = np.where(np.abs(change) > _ROUNDING * np.abs(measures).sum(axis=0), np.sign(change), 0.0)
    direction = ((seen == expected) | (seen == 0))[known].all() and seen[known].any()
    if link in ("logistic", "Phi"):
        known &= ((measures > _SURE_SHARE) & (measures < 1 - _SURE_SHARE)).all(axis=0)
    # An exponential that underflows is no longer its predictor's image.
    known &= (np.abs(measures) > 1e-300).all(axis=0) | (link != "exp")
    linear = _INVERSES[link](np.where(known, measures, 0.5))
    gaps = linear - loads
    allowed = _ROUNDING * (1 + np.abs(linear).sum(axis=0) + np.abs(loads).sum(axis=0))
    size = known.any() and (np.abs(gaps[0] - gaps[1]) <= allowed)[known].all()
    level = known.any() and (np.abs(gaps) <= allowed).all(axis=0)[known].all()
    return Confirmed(bool(direction), bool(direction and size), bool(level))
