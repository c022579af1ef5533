"""A stored record beside a recomputed one, field by field. Summaries of draws are first adopted, if close enough."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sdspec.files import Record
from sdspec.inference.model_sets.roster import in_form
from sdspec.inference.model_sets.summaries import ModelSetSummary
from sdspec.workflow.pooling import PooledEstimate
from sdspec.workflow.registration.records import Outcome
from sdspec.workflow.registration.sampling_tolerance import ERRORS, ROUNDING, place_text

_CHECKED_APART = {"title", "registration", "left_open", "seal", "plan", "short_form", "sha256", "versions"}
_CHECKED_APART |= {"data.file", "data.joined_files", "data.notes", "data.sha256"}

_WITHOUT_DEFINITIONS = ("0.1.0", "0.2.0")
"""These versions summarised no definitions."""
_POSTERIOR_SHARE = 0.15
"""Of the interval's width: summaries can rest on as few as a hundred effective draws."""
_LEVEL_SHARE = 0.02
"""The error of the share of such draws that lies in a tail."""


def adopt_summaries(stored: Record, fresh: Record, outcome: Outcome) -> None:
    """Put the stored probabilities and intervals into the fresh record, where they are within their errors."""
    analysis = outcome.analysis
    assert analysis
    if analysis.models:
        _adopt_models(stored, fresh, analysis.models, analysis.spec.settings.sampling.precision)
    linked = len(analysis.comparisons) + 1 >= len(analysis.spec.settings.hypotheses) and not analysis.spec.space
    error = sum(comparison.error for comparison in analysis.comparisons) + (
        0 if linked else analysis.spec.settings.sampling.precision
    )
    chances = {row["name"]: row["probability"] for row in stored["hypotheses"]}
    for row in fresh["hypotheses"]:
        old, new = chances.get(row["name"]), row["probability"]
        if old is not None and new is not None and abs(old - new) <= ERRORS * error + ROUNDING:
            row["probability"] = old
    rows = {row["parameter"]: row for row in stored["posterior"]}
    if stored["versions"]["sdspec"] in _WITHOUT_DEFINITIONS:
        fresh["posterior"][:] = [row for row in fresh["posterior"] if row["parameter"] not in analysis.problem.derived]
    rows = {_plainly(name): row for name, row in rows.items()} | rows
    for row in fresh["posterior"]:
        if old := rows.get(row["parameter"]) or rows.get(_plainly(row["parameter"])):
            allowed = _POSTERIOR_SHARE * (row["upper"] - row["lower"])
            row |= {key: old[key] for key in ("median", "lower", "upper") if abs(old[key] - row[key]) <= allowed}
            row["parameter"] = old["parameter"]
    estimates = {_row_name(row, "estimates"): row for row in stored.get("estimates", ())}
    for row in fresh.get("estimates", ()):
        if old := estimates.get(_row_name(row, "estimates")):
            _adopt(row, old, ("median", "lower", "upper"), _POSTERIOR_SHARE * (row["upper"] - row["lower"]))
    for row, estimate in zip(fresh["estimates"], outcome.pooled.estimates, strict=True) if outcome.pooled else ():
        if old := estimates.get(_row_name(row, "estimates")):
            _adopt_pooled(row, old, estimate, analysis.spec.settings.sampling.precision)


def _adopt_pooled(fresh: Record, old: Record, estimate: PooledEstimate, precision: float) -> None:
    """An average over models can have a spike, next to which a small change in a quantile's level moves it far."""
    slack = ERRORS * precision + _LEVEL_SHARE
    low, high = (estimate.interval(shift).quantiles for shift in (-slack, slack))
    allowed = _POSTERIOR_SHARE * float(np.ptp(np.quantile(estimate.draws, [0.025, 0.975]))) + ROUNDING
    fresh |= {key: old[key] for key in low if low[key] - allowed <= old[key] <= high[key] + allowed}
    _adopt(fresh, old, ["mean"], estimate.probability * allowed + slack * abs(estimate.mean))


def _adopt_models(stored: Record, fresh: Record, summary: ModelSetSummary, precision: float) -> None:
    """As for the summaries, for the tables of a space of models."""
    models = {_row_name(row, "models"): row for row in stored.get("models", ())}
    typical = max(precision, sum(row["probability"] * row["error"] for row in fresh.get("models", ())))
    for row in fresh.get("models", ()):
        if old := models.get(_row_name(row, "models")):
            # A model that moves no reported number gets few draws, so its own error is rough.
            allowed = 2 * ERRORS * row["error"] + ROUNDING
            _adopt(row, old, ["log_bf"], allowed)
            _adopt(row, old, ["error"], 10 * row["error"])
            _adopt(row, old, ["probability"], row["probability"] * math.expm1(min(allowed + ERRORS * typical, 50)))
            row["effects"] = old["effects"]
    effects = {row["name"]: row for row in stored.get("effects", ())}
    for row in (row for row in fresh.get("effects", ()) if row["name"] in effects):
        _adopt(row, effects[row["name"]], ["probability"], ERRORS * typical * row["probability"])
    forms = {_row_name(row, "forms"): row for row in stored.get("forms", ())}
    roughest = max((row["error"] for row in fresh.get("models", ())), default=0.0)
    for row in fresh.get("forms", ()):
        if old := forms.get(_row_name(row, "forms")):
            _adopt(row, old, ["probability"], row["probability"] * math.expm1(min(ERRORS * (typical + roughest), 50)))
    averaged = {row["parameter"]: row for row in stored.get("averaged", ())}
    keys = ["mean", "median", "lower", "upper"]
    for row in (row for row in fresh.get("averaged", ()) if row["parameter"] in averaged):
        old = averaged[row["parameter"]]
        held = row["if_included"]
        allowed = _POSTERIOR_SHARE * (held["upper"] - held["lower"])
        chance = next(effect["probability"] for effect in fresh["effects"] if effect["name"] == row["effect"])
        # Next to the spike at 0, a small change in a quantile's level moves it far.
        slack = ERRORS * typical * min(chance, 1 - chance) + _LEVEL_SHARE * chance
        for key, (low, high) in summary.quantile_ranges(row["parameter"], slack).items():
            if low - allowed <= old[key] <= high + allowed:
                row[key] = old[key]
        _adopt(row, old, keys[:1], chance * allowed + ERRORS * typical * abs(row["mean"]))
        _adopt(held, old["if_included"], keys, allowed)


def _adopt(fresh: Record, old: Record, keys: Sequence[str], allowed: float) -> None:
    fresh |= {
        key: old[key] for key in keys if old[key] != fresh[key] and abs(float(old[key]) - float(fresh[key])) <= allowed
    }


def _plainly(label: str) -> str:
    """A parameter's label without what a resaved file, or a plan of version 0.1, may spell another way."""
    name, bracket, levels = label.partition("[")
    return name + bracket + re.sub(r"\d*\.?\d+", lambda number: repr(float(number[0])), levels.casefold())


def mismatches(old: Any, new: Any, place: str) -> Iterator[str]:
    if place in _CHECKED_APART:
        return
    if place == "tests" and isinstance(old, dict) and old.keys() == new.keys():
        for name in new:
            test_fields = {
                key: value for key, value in old[name].items() if key == "title" or key not in _CHECKED_APART
            }
            findings = (
                mismatches(test_fields, new[name], "")
                if test_fields == old[name]
                else ["it has a field of a whole result"]
            )
            yield from (f"in the test `{name}`, {finding}" for finding in findings)
        return
    if isinstance(old, list) and isinstance(new, list) and all(isinstance(row, dict) for row in (*old, *new)):
        if len(old) != len(new):
            yield f"`{place}` has {len(old)} entries, but should have {len(new)}"
            return
        olds, news = (sorted(rows, key=lambda row: _row_name(row, place)) for rows in (old, new))
        for first, second in zip(olds, news, strict=True):
            yield from mismatches(first, second, f"{place}[{_row_name(second, place)}]")
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner = f"{place}.{key}".lstrip(".")
            if key in old and key in new:
                yield from mismatches(old[key], new[key], inner)
            elif inner not in _CHECKED_APART:
                yield f"`{inner}` {'is no field of such a result' if key in old else 'is missing'}"
    elif not _equal(old, new):
        yield f"`{place}` is given as {old}, but is {new}"


def is_shaped_like(stored: object, fresh: object) -> bool:
    """Whether a record has every field of a fresh one, each of the same kind."""
    if isinstance(fresh, dict):
        compared = fresh.keys() - _CHECKED_APART
        return isinstance(stored, dict) and all(
            key in stored and is_shaped_like(stored[key], fresh[key]) for key in compared
        )
    if isinstance(fresh, list):
        return isinstance(stored, list) and len(stored) == len(fresh) and all(map(is_shaped_like, stored, fresh))
    if isinstance(fresh, int | float):
        return isinstance(stored, int | float) and math.isfinite(stored)
    return type(stored) is type(fresh)


def _row_name(row: Record, place: str) -> str:
    """Rows are matched by what they are about, since a plan does not keep the spec's order."""
    if place == "models":
        return " + ".join(in_form(effect, row.get("forms", {}).get(effect)) for effect in sorted(row["effects"]))
    if place == "forms":
        return in_form(row["effect"], row["name"])
    if place in ("estimates", "assumed"):
        parts = (row["kind"], row["effect"], *row["levels"].values(), row["at"], row.get("scale"), row.get("models"))
        return " ".join(str(part) for part in parts if part)
    if place == "post_hoc":
        return f"{row['by']}: {row['first']} vs {row['second']}"
    if "numerator" in row:
        test = f"{row['test']}: " if "test" in row else ""
        estimator = f" by {row['estimator']}" if place == "cross_check" else ""
        return f"{test}{row['numerator']} vs {row['denominator']}{estimator}"
    return place_text(next((row[key] for key in ("name", "parameter", "constants", "n") if key in row), ""))


def _equal(old: object, new: object) -> bool:
    if isinstance(old, bool) or isinstance(new, bool):
        return old is new
    if isinstance(old, int | float) and isinstance(new, int | float):
        return old == new if isinstance(new, int) else math.isclose(old, new, rel_tol=ROUNDING)
    return bool(old == new)
