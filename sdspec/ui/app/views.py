"""What the page shows of a plan. Nothing here sees a Bayes factor, or an outcome by condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sdspec.inference.session import Session
from sdspec.model.graph.expressions import Variable
from sdspec.reports.figures.prior_curves import marks, prior_density
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.units import so_many
from sdspec.reports.text import added_columns, data_tables, explaining, tables, wording
from sdspec.reports.text.cautions import cautions
from sdspec.spec.documents import Document, tests_of
from sdspec.spec.language.syntax import Node
from sdspec.ui.app.forms.pages import FieldPath
from sdspec.workflow.locking import warnings_before_data
from sdspec.workflow.registration.locks import standing_of
from sdspec.workflow.running import STUDY_KEYS, as_it_would_run, compiled_plans
from sdspec.workflow.studies.catalogue import check_studies

_CURVES = 12
_POINTS = 120


def plan_view(document: Document, reworded: Callable[[str], str] = str) -> dict[str, Any]:
    standing = standing_of(as_it_would_run(document), required=False)
    specs = tests_of(document)
    plans = compiled_plans(document)
    return {
        "tests": [_test_view(session, line, reworded) for session, line in plans],
        "open_points": list(map(reworded, [*warnings_before_data(plans), *check_studies(document)])),
        "has_data": not any(session.problem.dataset.invented for session, _ in plans),
        "studies": [key for key in STUDY_KEYS if any(getattr(spec.settings, key) for spec in specs)],
        "lock": standing and standing.lock,
        "deviations": asdict(tables.deviations(standing.deviations)) if standing and standing.deviations else None,
    }


def _test_view(session: Session, line: str, reworded: Callable[[str], str]) -> dict[str, Any]:
    problem = session.problem
    spec = problem.spec
    glossary = Glossary(problem)
    removals = data_tables.removals(spec, problem.dataset)
    hypotheses = explaining.hypothesis_table(session)
    names = sorted(problem.main.declared.quantities, key=lambda name: name not in glossary.focal)
    curves = (_curve(session, glossary, name) for name in [n for n in names if n not in glossary.random][:_CURVES])
    # The other warnings, such as of a group with no events, are about the outcome.
    warnings = [*problem.dataset.warnings, *problem.main.scope.warnings, *cautions(problem)]
    echoes = [(("hypotheses", name, "where"), f"{words}.") for name, words, *_ in hypotheses.rows]
    return {
        "name": spec.test,
        "heading": spec.test and wording.heading(spec),
        "data": [line, *(() if problem.dataset.invented else added_columns.account_lines(spec, problem.dataset))],
        "warnings": list(map(reworded, [*warnings, *(spec.short.remarks if spec.short else ())])),
        "hypotheses": asdict(hypotheses),
        "comparisons": [" vs ".join(pair) for pair in spec.pairs],
        "priors": asdict(explaining.prior_table(session)),
        "curves": list(filter(None, curves)),
        "removals": removals and asdict(removals),
        "echoes": [*echoes, *_rows_removed(session), *_decision(session)],
    }


def _rows_removed(session: Session) -> Iterator[tuple[FieldPath, str]]:
    dataset = session.problem.dataset
    for removal in () if dataset.invented or not dataset.account else dataset.ledger.removals:
        if removal.step in ("keep", "exclude") and dataset.account:
            words = f"It removes {removal.rows:,} of the {dataset.account.read:,} rows"
            if dataset.ledger.id and removal.participants and removal.participants != removal.rows:
                words += f", with all those of {so_many(removal.participants, session.problem.spec, dataset.ledger.id)}"
            yield ("data", "keep") if removal.step == "keep" else ("data", "exclude", str(removal.rule)), f"{words}."


def _decision(session: Session) -> Iterator[tuple[FieldPath, str]]:
    spec = session.problem.spec
    if spec.settings.decision:
        yield ("decision",), f"It decides {wording.rule(spec, spec.decided)}."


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
    low, high = low - (high - low) / 5, high + (high - low) / 5
    if low <= 0 <= high:
        # An axis that followed the prior would show the same curve at every scale.
        low, high = -_rounded_up(-low), _rounded_up(high)
    low, high = max(low, lower), min(high, upper)
    if not low < high or (density := prior_density(model, name, grid := _middles(low, high))) is None:
        return None
    return {
        "title": capitalised(glossary.with_name(name)) + (" (its first value)" if expression.rows else ""),
        "is_focal": name in glossary.focal,
        "range": [low, high],
        "x": grid.tolist(),
        "y": np.nan_to_num(density, posinf=0).tolist(),
        "points": [point for point in points if low <= point <= high],
        "regions": [
            {"name": hypothesis, "pieces": np.clip(pieces, low, high).tolist()}
            for hypothesis, pieces in regions.items()
        ],
    }


def _rounded_up(size: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    if not 0 < size < math.inf:
        return size
    power = 10.0 ** math.floor(math.log10(size))
    return next(multiple * power for multiple in (1, 2, 5, 10, 20) if multiple * power >= size)


def _middles(low: float, high: float) -> np.ndarray:
    """A density may be infinite at a bound."""
    return low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
