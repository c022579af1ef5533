"""Rewrites that shrink the rows of a likelihood and leave its value as it was.

Within a cell, the rows' residuals are X c, for data X and the same functions c of the parameters. With X = QR,

    sum of squared residuals = |X c|^2 = |R c|^2,    and R has no more rows than c has terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array, first_seen, rows_in_use
from sdspec.model.graph.algebra import expand, raised
from sdspec.model.graph.expressions import ONE, ZERO, Constant, Expr, Linear, Variable, in_order, log, take, total
from sdspec.model.graph.factors import Factor, Model
from sdspec.model.laws.single_laws import LAWS, NORMAL, NORMAL_SUMS, POTENTIAL

# A column that shrinks this far when the others are projected out is rounding error.
_DEPENDENT = 1e-13


@dataclass(frozen=True)
class _Reduced:
    original: Factor
    factors: list[Factor]
    has_residual: bool
    has_spare_rows: bool
    """Whether there are more observations than means to fit."""


def to_sufficient_statistics(model: Model, *, check_spread: bool = True) -> Model:
    """Normal rows become a few rows for each cell, so a density costs the same for any n."""
    factors: list[Factor] = []
    by_scale: dict[tuple[Variable, ...], list[_Reduced]] = {}
    for factor in model.factors:
        if factor.owner is None and factor.law is LAWS["LogNormal"]:
            log_jacobian = -_sum(log(factor.value), factor.rows)
            factors.append(replace(factor, law=POTENTIAL, value=log_jacobian, arguments=(), rows=1))
            factor = replace(factor, law=NORMAL, value=log(factor.value))
        if factor.owner is None and factor.law is NORMAL and (summary := _summarise(factor)):
            factors += summary.factors
            by_scale.setdefault(factor.arguments[1].variables, []).append(summary)
        else:
            factors.append(factor)
    if check_spread:
        for scale, summaries in by_scale.items():
            _refuse_perfect_fit(model, scale, summaries)
    return model.having(factors)


def _refuse_perfect_fit(model: Model, scale: tuple[Variable, ...], summaries: list[_Reduced]) -> None:
    censored = {factor.label for factor in model.likelihood if factor.law.made_of and factor.rows}
    is_perfect = not any(summary.has_residual or summary.original.label in censored for summary in summaries)
    if scale and is_perfect and any(summary.has_spare_rows for summary in summaries):
        outcomes = listing(summary.original.label for summary in summaries)
        cause = f"{outcomes} does not vary around the model's mean, so the fit is perfect"
        span = summaries[0].original.span
        raise SpecError(f"{cause} and {listing(scale)} has no proper posterior", span, "Check the data.")


def _sum(expression: Expr, rows: int) -> Constant:
    assert isinstance(expression, Constant)
    return Constant(np.broadcast_to(expression.value, rows).sum())


def _summarise(factor: Factor) -> _Reduced | None:
    """None unless the parameters reach the rows only through cells."""
    scale = raised(factor.arguments[1], 1.0)
    terms = sorted(expand(factor.value - factor.arguments[0]), key=lambda term: not term.atoms)
    leaves = [n for n in in_order(atom for term in (*terms, scale) for atom in term.atoms) if n.rows and not n.operands]
    if not factor.rows or not terms or not all(isinstance(leaf, Linear) for leaf in leaves):
        return None
    picks = [leaf.pick for leaf in leaves if isinstance(leaf, Linear)]
    cells, first = first_seen(picks) if picks else (np.zeros(factor.rows, dtype=np.int64), np.zeros(1, dtype=np.int64))
    weights = _column(factor.weight, factor.rows)
    size = Constant(np.abs(_column(scale.number, factor.rows)))
    multiplier = np.sqrt(weights) / size.value
    triangles = _triangles([_column(term.number, factor.rows) * multiplier for term in terms], cells, len(first))
    has_residual = not terms[-1].atoms and bool(triangles[:, -1, -1].any())
    kept = rows_in_use(triangles)
    kept[:, 0] |= ~rows_in_use(kept)
    cell, step = np.nonzero(kept)
    counts = np.where(np.diff(cell, prepend=-1) > 0, np.bincount(cells, weights)[cell], 0.0)
    sd, *products = take([term.product() for term in (scale, *terms)], first[cell])
    sign = (
        Constant(np.sign(_column(scale.number, factor.rows)[0]))
        if (_column(scale.number, factor.rows) < 0).any()
        else ONE
    )
    labels = [
        "_".join(["weight", *(v.name for v in product.variables)]) if product.variables else "data"
        for product in products
    ]
    residual = total(Constant(triangles[cell, step, i], labels[i]) * product for i, product in enumerate(products))
    summary = replace(
        factor,
        law=NORMAL_SUMS,
        value=residual,
        arguments=(ZERO, sign * sd, Constant(counts, "count")),
        rows=len(cell),
        weight=ONE,
    )
    constant = Factor(POTENTIAL, Constant(-(weights * np.log(size.value)).sum()), (), 1, factor.label)
    return _Reduced(factor, [summary, constant], has_residual, bool(weights.sum() > len(cell)))


def _column(expression: Expr, rows: int) -> Array:
    assert isinstance(expression, Constant)
    return np.broadcast_to(expression.value, rows)


def _triangles(columns: list[Array], cells: Array, count: int) -> Array:
    """Each cell's R of the QR decomposition of its rows, by modified Gram-Schmidt: (cell, step, column)."""

    def dot(first: Array, second: Array) -> Array:
        return np.bincount(cells, first * second, count) if count > 1 else np.array([np.sum(first * second)])

    def on_rows(per_cell: Array) -> Array:
        return per_cell[cells] if count > 1 else per_cell

    triangles = np.zeros((count, len(columns), len(columns)))
    lengths = [np.sqrt(dot(column, column)) for column in columns]
    for step, column in enumerate(columns):
        length = np.sqrt(dot(column, column))
        triangles[:, step, step] = length = np.where(length > _DEPENDENT * lengths[step], length, 0.0)
        if length.any() and step + 1 < len(columns):
            column *= on_rows(np.divide(1, length, out=np.zeros(count), where=length > 0))
            for later in [*range(step + 1, len(columns))] * 2:
                # The second pass removes what rounding left of the first.
                share = dot(column, columns[later])
                triangles[:, step, later] += share
                columns[later] -= on_rows(share) * column
    return triangles


def merge_equal_rows(model: Model) -> Model:
    """Rows that are the same in every respect become one row with a weight."""
    return model.having(_merged(f) if f.owner is None and not f.is_normal and f.rows > 16 else f for f in model.factors)


def _merged(factor: Factor) -> Factor:
    leaves = [node for node in in_order(factor.parts) if node.rows and not node.operands]
    keys = [
        leaf.pick if isinstance(leaf, Linear) else leaf.value for leaf in leaves if isinstance(leaf, Linear | Constant)
    ]
    if len(keys) < len(leaves) or not keys or any(len(np.unique(key[:2000])) > 0.8 * len(key[:2000]) for key in keys):
        return factor
    cells, first = first_seen(keys)
    merged = factor.on_rows(first)
    return replace(merged, weight=merged.weight * Constant(np.bincount(cells), "repeats"))
