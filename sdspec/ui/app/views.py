"""What the page shows of a table and of a plan. Nothing here sees a Bayes factor, or an outcome by condition."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sdspec.data.read.locating import TEXT_ENDINGS
from sdspec.data.read.readers import read_table
from sdspec.errors import SpecError
from sdspec.inference.session import Session
from sdspec.model.graph.expressions import Variable
from sdspec.reports.figures.prior_curves import marks, prior_density
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import data_tables, explaining, tables, wording
from sdspec.reports.text.cautions import cautions
from sdspec.spec.data_keys import Data
from sdspec.spec.documents import Document, tests_of
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Node
from sdspec.workflow.locking import warnings_before_data
from sdspec.workflow.registration.locks import standing_of
from sdspec.workflow.running import STUDY_KEYS, as_it_would_run, compiled_plans

_ROWS = 8
_COLUMNS = 60
_CURVES = 12
_POINTS = 120


def table_view(source: Path, sheet: str | None) -> dict[str, Any]:
    settings = Data(sheet=sheet)
    header = _header(source, settings)
    folded = list(map(fold, header))
    names = [name for name in header if folded.count(fold(name)) == 1]
    table = read_table(source, names[:_COLUMNS], settings)
    count = max(map(len, table.columns.values()), default=0)
    cells = [
        data_tables.cells_of(column.take(np.arange(min(count, _ROWS))), as_levels=False)
        for column in table.columns.values()
    ]
    shown = tables.TextTable(
        list(table.columns),
        [list(map(data_tables.shown_cell, row)) for row in zip(*cells, strict=True)],
        [i for i, column in enumerate(table.columns.values()) if column.is_numeric()],
    )
    notes = [f"{count:,} rows and {len(header):,} columns were read.", *(f"Inferred: {note}." for note in table.notes)]
    if len(names) < len(header):
        notes.append("Columns that share a name are not shown.")
    return {"columns": names, "table": asdict(shown), "notes": [*notes, *table.warnings]}


def _header(source: Path, settings: Data) -> list[str]:
    """With no spec to name a column, decimal commas can pass for separators. A row of data is then the header."""
    header = read_table(source, [], settings).header
    for separator in (";", "tab") if source.suffix.lower() in ("", *TEXT_ENDINGS) else ():
        if any(re.match(r"-?\d", name) for name in header):
            with suppress(SpecError):
                other = read_table(source, [], settings.changed(separator=separator)).header
                header = other if len(other) > 1 else header
    return [name for name in header if name]


def plan_view(document: Document) -> dict[str, Any]:
    standing = standing_of(as_it_would_run(document), required=False)
    specs = tests_of(document)
    plans = compiled_plans(document)
    return {
        "tests": [_test_view(session, line) for session, line in plans],
        "open_points": warnings_before_data(plans),
        "studies": [key for key in STUDY_KEYS if any(getattr(spec.settings, key) for spec in specs)],
        "lock": standing and standing.lock,
        "deviations": asdict(tables.deviations(standing.deviations)) if standing and standing.deviations else None,
    }


def _test_view(session: Session, line: str) -> dict[str, Any]:
    problem = session.problem
    glossary = Glossary(problem)
    removals = data_tables.removals(problem.spec, problem.dataset)
    names = sorted(problem.main.declared.quantities, key=lambda name: name not in glossary.focal)
    curves = (_curve(session, glossary, name) for name in [n for n in names if n not in glossary.random][:_CURVES])
    return {
        "heading": problem.spec.test and wording.heading(problem.spec),
        "data": line,
        # The other warnings, such as of a group with no events, are about the outcome.
        "warnings": [*problem.dataset.warnings, *problem.main.scope.warnings, *cautions(problem)],
        "hypotheses": asdict(explaining.hypothesis_table(session)),
        "priors": asdict(explaining.prior_table(session)),
        "curves": list(filter(None, curves)),
        "removals": removals and asdict(removals),
    }


def _curve(session: Session, glossary: Glossary, name: str) -> dict[str, Any] | None:
    problem = session.problem
    model = session.problem.main.declared
    if explaining.uses_stand_ins(session, problem.main, [Node("name", name)]):
        return None
    if (quantiles := explaining.prior_quantiles(model, name, np.array([0.08, 0.92]))) is None:
        return None
    expression = model.quantities[name].expression
    points, regions = ([], {}) if expression.rows else marks(problem, name)
    ends = [end for pieces in regions.values() for piece in pieces for end in piece if np.isfinite(end)]
    low = min(*quantiles[0], *points, *ends)
    high = max(*quantiles[0], *points, *ends)
    lower, upper = (expression.lower, expression.upper) if isinstance(expression, Variable) else (-np.inf, np.inf)
    low, high = max(low - (high - low) / 5, lower), min(high + (high - low) / 5, upper)
    if not low < high or (density := prior_density(model, name, grid := _middles(low, high))) is None:
        return None
    return {
        "title": capitalised(glossary.with_name(name)) + (" (its first value)" if expression.rows else ""),
        "range": [low, high],
        "x": grid.tolist(),
        "y": np.nan_to_num(density, posinf=0).tolist(),
        "points": [point for point in points if low <= point <= high],
        "regions": [
            {"name": hypothesis, "pieces": np.clip(pieces, low, high).tolist()}
            for hypothesis, pieces in regions.items()
        ],
    }


def _middles(low: float, high: float) -> np.ndarray:
    """A density may be infinite at a bound."""
    return low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
