"""Recomputing a stored result. Numbers agree within their errors, so another machine can do it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sdspec.analysis import Announce, analyse, near_threshold
from sdspec.data.preparing import data_path, prepare
from sdspec.errors import Mismatch, SpecError
from sdspec.registration.locks import read_record
from sdspec.registration.records import Outcome, record_of
from sdspec.spec.loading import Spec
from sdspec.studies.catalogue import STUDIES
from sdspec.studies.workers import Workers

Record = dict[str, Any]
_ERRORS = 4 * math.sqrt(2)
"""Four standard errors of a difference between two runs."""
_SAMPLED = {"cmde", "importance", "bridge"}


def verify(path: Path, data: Path | None, announce: Announce) -> Outcome:
    stored, spec = read_record(path)
    if "comparisons" not in stored:
        raise SpecError(f"`{path}` is a lock, not a result", mend="`sdspec run --out result.json` writes a result.")
    try:
        if stored.get("data"):
            spec = _with_data(spec, stored, path, data)
            dataset = prepare(spec)
            if dataset.fingerprint() != stored["data"]["sha256"]:
                finding = (
                    f"the data in use have the hash {dataset.fingerprint()}, but the result has "
                    f"{stored['data']['sha256']}"
                )
                raise Mismatch(f"`{path}` does not verify: the data differ.", [finding])
        analysis = analyse(spec, dataset, announce) if stored.get("data") else None
        studies = [run(spec, Workers(announce)) for name, run in STUDIES.items() if name in stored]
        outcome = Outcome(spec, None, analysis, studies)
        findings = list(_compare(stored, record_of(outcome, path.parent), outcome))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        findings = [f"a field is missing or has the wrong form: {error}"]
    if findings:
        raise Mismatch(f"`{path}` does not verify:", findings)
    return outcome


def _with_data(spec: Spec, stored: Record, path: Path, data: Path | None) -> Spec:
    if data is None and (planned := data_path(spec)) is not None:
        places = [path.parent / stored["data"]["file"], Path(stored["data"]["file"]), planned]
        if (data := next((place for place in places if place.is_file()), None)) is None:
            raise SpecError(f"the data file `{places[0]}` does not exist", mend="Say where it is with --data FILE.")
    return spec.reading(data) if data else spec


def _compare(stored: Record, fresh: Record, outcome: Outcome) -> Iterator[str]:
    yield from _comparisons(stored["comparisons"], fresh["comparisons"], "")
    if stored["seed"] != fresh["seed"]:
        yield f"the seed is given as {stored['seed']}, but the plan's is {fresh['seed']}"
    if (standing := stored["registration"]) and standing["as_registered"] != (standing["sha256"] == stored["sha256"]):
        yield "its statement on registration does not fit the hashes of its plan and its lock"
    if stored["trusted"] and not fresh["trusted"]:
        yield "it is given as trusted, but cannot be trusted"
    if analysis := outcome.analysis:
        rule = analysis.spec.settings.decision
        loose = {"within_error", *(["verdict"] if rule and near_threshold(analysis.decisive, rule, _ERRORS) else [])}
        for key, value in (fresh["decision"] or {}).items():
            if key not in loose and stored["decision"][key] != value:
                yield f"the decision's {key} is given as {stored['decision'][key]}, but is {value}"
        if stored["data"]["rows"] != fresh["data"]["rows"]:
            yield f"the account of rows differs: now {analysis.problem.dataset.account}"
        yield from _summaries(stored, fresh, sum(comparison.error for comparison in analysis.comparisons))
    for key, label in (("sensitivity", "constants"), ("sequential", "n"), ("design", "n")):
        olds, news = (_in_order(record.get(key, []), label) for record in (stored, fresh))
        if [row[label] for row in olds] != [row[label] for row in news]:
            yield f"the {key} analysis has other steps"
            continue
        for old, new in zip(olds, news, strict=True):
            where = f" in the {key} analysis at {label} = {new[label]}"
            yield from _comparisons(old.get("comparisons", []), new.get("comparisons", []), where)
            for rate in ("above", "below", "undecided") if key == "design" else ():
                if abs(old[rate] - new[rate]) > _ERRORS * new["errors"][rate]:
                    yield f"the rate `{rate}`{where} is given as {old[rate]}, but is {new[rate]}"
    if stored.get("stopped_at") != fresh.get("stopped_at"):
        yield f"the first crossing is given as n = {stored.get('stopped_at')}, but is n = {fresh.get('stopped_at')}"


def _in_order(rows: list[Record], label: str) -> list[Record]:
    return sorted(rows, key=lambda row: json.dumps(row[label], sort_keys=True))


def _comparisons(stored: list[Record], fresh: list[Record], where: str) -> Iterator[str]:
    old, new = ({f"{row['numerator']} vs {row['denominator']}": row for row in rows} for rows in (stored, fresh))
    if old.keys() != new.keys() or len(old) != len(stored):
        yield f"it gives the comparisons {list(old)}{where}, but its plan has {list(new)}"
        return
    for name, row in new.items():
        value, error, given = float(row["log_bf"]), float(row["error"]), old[name]
        # The recomputed error sets the tolerance, so that enlarging the stored one excuses nothing.
        allowed = _ERRORS * error + 1e-6
        if float(given["log_bf"]) != value and not abs(float(given["log_bf"]) - value) <= allowed:
            yield f"the log BF of {name}{where} is given as {given['log_bf']}, but is {value:.6g} ± {error:.2g}"
        elif given["bf"] != row["bf"] and not (given["bf"] and abs(math.log(given["bf"]) - value) <= allowed):
            yield f"the Bayes factor of {name}{where} is given as {given['bf']}, but is {row['bf']}"
        same_route = given["estimator"] == row["estimator"]
        if not same_route and not {given["estimator"], row["estimator"]} <= _SAMPLED:
            yield f"the estimator of {name}{where} is given as {given['estimator']}, but is {row['estimator']}"
        if same_route and not error / 10 - 1e-6 <= float(given["error"]) <= 10 * error + 1e-6:
            yield f"the error of {name}{where} is given as {given['error']}, but is {error:.2g}"
        if given["trusted"] and not row["trusted"]:
            yield f"{name}{where} is given as trusted, but: {row['warnings'][0]}"


def _summaries(stored: Record, fresh: Record, error: float) -> Iterator[str]:
    chances = {row["name"]: row["probability"] for row in fresh["hypotheses"]}
    for row in stored["hypotheses"]:
        if (
            None not in (old := row["probability"], new := chances[row["name"]])
            and abs(old - new) > _ERRORS * error + 0.01
        ):
            yield f"the probability of {row['name']} is given as {old:.3g}, but is {new:.3g}"
    intervals = {row["parameter"]: row for row in fresh["posterior"]}
    for row in stored["posterior"] if intervals else ():
        now = intervals[row["parameter"]]
        for key in ("median", "lower", "upper"):
            if abs(row[key] - now[key]) > 0.15 * (now["upper"] - now["lower"]):
                yield f"the posterior {key} of {row['parameter']} is given as {row[key]:.4g}, but is {now[key]:.4g}"
