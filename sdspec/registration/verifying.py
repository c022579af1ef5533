"""Recomputing a stored result. Every field must match, unless `agreement` or `matching` says how it may differ."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from sdspec.analysis import analyse
from sdspec.crosscheck import cross_check
from sdspec.data.dataset import Dataset
from sdspec.data.locating import data_files, data_path
from sdspec.data.preparing import prepare
from sdspec.errors import Mismatch, SpecError
from sdspec.frozen import frozen
from sdspec.registration.agreement import Adopter, Record
from sdspec.registration.canonical import restated, without
from sdspec.registration.differences import differences
from sdspec.registration.locks import full_plan, read_record, stored_plan
from sdspec.registration.matching import adopt_summaries, mismatches
from sdspec.registration.records import Outcome, Run, record_of, seal_of
from sdspec.session import Announce
from sdspec.spec.documents import Document, naming, tests_of
from sdspec.spec.loading import Spec
from sdspec.studies.catalogue import STUDIES
from sdspec.studies.stopping import with_stop
from sdspec.studies.workers import Workers
from sdspec.version import __version__

_FIRST_VERSION = "0.1.0"
"""It wrote no seal, and hashed neither the spelling of numeric levels nor single-precision numbers as typed."""
_MOST_FINDINGS = 20


@frozen
class Verified:
    trusted: bool
    registration: str
    """What was found of the result's claim about its lock."""
    remarks: tuple[str, ...] = ()


def verify(path: Path, data: Path | None, announce: Announce, lock: Path | None = None) -> Verified:
    stored, spec = read_record(path)
    if "comparisons" not in stored:
        raise SpecError(f"`{path}` is a lock, not a result", mend="`sdspec run --out result.json` writes a result.")
    try:
        found_lock, findings = _check_registration(stored, spec, path, lock)
        if stored.get("seal") != seal_of(stored) and ("seal" in stored or not _is_first_version(stored)):
            findings.append("its title, its statement on registration or its notes on the data were edited")
        found, remarks = _recompute(stored, spec, path, data, announce)
        findings += found
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        findings = [f"a field is missing or has the wrong form: {error}"]
    if findings:
        more = len(findings) - _MOST_FINDINGS
        raise Mismatch(f"`{path}` does not verify:", findings[:_MOST_FINDINGS] + [f"and {more} more"] * (more > 0))
    claim = stored["registration"]
    if found_lock:
        said = f"It {'is as registered in' if claim['as_registered'] else 'lists its deviations from'} {found_lock}."
    else:
        said = f"Its lock, {claim['lock']}, is not at hand: give --lock to check that claim too." if claim else ""
    return Verified(stored["trusted"], said, tuple(remarks))


def _is_first_version(stored: Record) -> bool:
    return stored["versions"]["sdspec"] == _FIRST_VERSION


def _check_registration(
    stored: Record, spec: Document, path: Path, given: Path | None
) -> tuple[Path | None, list[str]]:
    """The lock, if it is at hand, and what does not fit."""
    if (claim := stored["registration"]) is None:
        return None, ["it states no registration"] if given else []
    findings = []
    if (
        not claim["as_registered"]
        is (claim["sha256"] == stored["sha256"])
        is (not claim["deviations"])
        is (not claim["reason"])
    ):
        findings.append(
            "its statement on registration does not fit its deviations, or the hashes of its plan and its lock"
        )
    locks = {place: stored_plan(place) for place in ([given] if given else _places_of_lock(stored, spec, path))}
    place = next((place for place, (_, lock) in locks.items() if lock["sha256"] == claim["sha256"]), None)
    if place is None:
        return None, findings + [f"{other} holds another plan than the lock that it names" for other in list(locks)[:1]]
    deviations = differences(locks[place][0], restated(full_plan(stored), spec))
    changes = [
        sorted((str(row["before"]), str(row["after"])) for row in rows)
        for rows in (claim["deviations"], map(asdict, deviations))
    ]
    if changes[0] != changes[1]:
        findings.append(f"its deviations from {place} are: {'; '.join(map(str, deviations)) or 'none'}")
    return place, findings


def _places_of_lock(stored: Record, document: Document, path: Path) -> list[Path]:
    """Where the result says, beside it, and beside the spec as the data's place shows it; replaced locks too."""
    claim, name = stored["registration"], Path(stored["registration"]["lock"])
    folders = [(path.parent / claim.get("file", name)).parent, path.parent]
    for spec in tests_of(document):
        file = (_part(stored, spec).get("data") or {}).get("file") or ""
        if (planned := spec.settings.data.file) and file.endswith(planned):
            folders.append(path.parent / file.removesuffix(planned))
    names = (name.name, name.with_suffix(f".{claim['sha256'][:12]}.json").name)
    return [folder / own for folder in dict.fromkeys(folders) for own in names if (folder / own).is_file()]


def _part(stored: Record, spec: Spec) -> Record:
    """One test's result, laid out as that of a spec of its own. Empty if it was not run."""
    if spec.test is None or spec.test not in stored["tests"]:
        return stored if spec.test is None else {}
    comparisons = [without(row, ["test"]) for row in stored["comparisons"] if row["test"] == spec.test]
    shared = {"plan": stored["plan"]["tests"][spec.test], "versions": stored["versions"], "sdspec": stored["sdspec"]}
    return stored["tests"][spec.test] | shared | {"comparisons": comparisons}


def _with_data(spec: Spec, stored: Record, path: Path, data: Path | None) -> Spec:
    if data is None and stored.get("data") and (planned := data_path(spec)) is not None:
        places = [path.parent / stored["data"]["file"], Path(stored["data"]["file"]), planned]
        if (data := next((place for place in places if data_files(place)), None)) is None:
            raise SpecError(f"the data file `{places[0]}` does not exist", mend="Say where it is with --data FILE.")
    return spec.reading(data) if data else spec


def _same_data(stored: Record, spec: Spec, path: Path) -> Dataset:
    dataset, stated = prepare(spec), stored["data"]["sha256"]
    if dataset.fingerprint() != stated and not (
        _is_first_version(stored) and prepare(spec, as_stored=True).fingerprint() == stated
    ):
        finding = f"the data in use have the hash {dataset.fingerprint()}, but the result has {stated}"
        raise Mismatch(f"`{path}` does not verify: the data differ.", [finding])
    return dataset


def _recompute(
    stored: Record, document: Document, path: Path, data: Path | None, announce: Announce
) -> tuple[list[str], list[str]]:
    """What does not match, and what is only worth a remark."""
    outcomes, findings, remarks = [], [], []
    for spec in (spec for spec in tests_of(document) if _part(stored, spec)):
        own, settings = _part(stored, spec), spec.settings
        same_version, automatic = stored["versions"]["sdspec"] == __version__, settings.estimator == "auto"
        adopter = Adopter(settings.sampling.precision, same_version, _is_first_version(stored), automatic)
        with naming(spec.test):
            located = _with_data(spec, own, path, data if spec.test is None or settings.data.file else None)
            outcomes.append(adopter.outcome(own, _outcome(own, located, path, announce, adopter)))
        first = own["comparisons"][:1]
        if first and "headline" in full_plan(own) and (first[0]["numerator"], first[0]["denominator"]) != spec.decided:
            adopter.findings.append(f"its first comparison is not the plan's, {' vs '.join(spec.decided)}")
        findings += [f"in the test `{spec.test}`, {text}" if spec.test else text for text in adopter.findings]
        remarks += adopter.remarks
    fresh = record_of(Run(document, None, outcomes), path.parent)
    for outcome in (outcome for outcome in outcomes if outcome.analysis):
        adopt_summaries(_part(stored, outcome.spec), _part(fresh | {"plan": stored["plan"]}, outcome.spec), outcome)
    if _is_first_version(stored) and "data" in fresh and "steps" not in stored["data"]:
        del fresh["data"]["steps"]
    return [*findings, *mismatches(stored, fresh, "")], remarks


def _outcome(stored: Record, spec: Spec, path: Path, announce: Announce, adopter: Adopter) -> Outcome:
    analysis = analyse(spec, _same_data(stored, spec, path), announce) if stored.get("data") else None
    studies = [run(spec, Workers(announce)) for name, run in STUDIES.items() if name in stored]
    checks = cross_check(analysis) if analysis and "cross_check" in stored else ()
    stopped = analysis and with_stop(analysis, studies)
    if not adopter.first_version or not stopped or "stop" in (stored["decision"] or {}):
        return Outcome(spec, stopped, studies, checks)
    if stopped.stop and stopped.stop.went_on:
        verdict = {"above": f"for {spec.decided[0]}", "below": f"for {spec.decided[1]}"}.get(str(stopped.verdict))
        adopter.remarks.append(
            f"Version 0.1 decided on all the data. Collection went on past the registered stop at "
            f"n = {stopped.stop.n}, where the decision is {verdict or 'undecided'}. Report that one."
        )
    return Outcome(spec, analysis, studies, checks)
