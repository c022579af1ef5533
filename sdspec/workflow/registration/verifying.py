"""Recomputing a stored result. Every field must match, unless it comes from random draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

from sdspec.data.formulas.usage import awaits_table
from sdspec.data.read.locating import LABELLED_ENDINGS, data_files, data_path, is_several
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset
from sdspec.errors import Mismatch, SpecError
from sdspec.files import Record
from sdspec.inference.analysis import analyse
from sdspec.inference.crosscheck import cross_check
from sdspec.progress import Announce
from sdspec.spec.documents import Document, in_terms_of, tests_of
from sdspec.spec.loading import Spec
from sdspec.version import FIRST_RELEASE, Version, __version__
from sdspec.workflow.given_data import GivenData
from sdspec.workflow.registration.canonical import restated, without
from sdspec.workflow.registration.corrections import correct
from sdspec.workflow.registration.differences import differences
from sdspec.workflow.registration.field_comparison import adopt_summaries, is_shaped_like, mismatches
from sdspec.workflow.registration.locks import full_plan, read_record, release_of, stored_plan
from sdspec.workflow.registration.records import CommandRun, Outcome, record_of, seal_of
from sdspec.workflow.registration.sampling_tolerance import Adopter
from sdspec.workflow.studies.catalogue import STUDIES
from sdspec.workflow.studies.stopping import with_stop
from sdspec.workflow.studies.workers import Workers

_FIRST_VERSION = "0.1.0"
"""It wrote no seal, and hashed neither the spelling of numeric levels nor single-precision numbers as typed."""
_MOST_FINDINGS = 20
_SLIPS = (KeyError, TypeError, ValueError, AttributeError, IndexError, ArithmeticError)
"""What reading a field of the wrong form raises."""
_ROWS_UNCHECKED_BEFORE = (0, 8)
_MISREAD_BEFORE = (0, 4)
_MISREAD = (
    "If the files are unchanged, the result is wrong: its version misread dates, logicals, descending sequences and "
    "64-bit integers in R's files, weights and levels like 1.10 in jamovi's, and a table that a folder has twice."
)


@dataclass(frozen=True)
class _Task:
    """What to recompute for one test."""

    spec: Spec
    release: Version
    data_hash: str | None
    """None if the result has no analysis of data."""
    studies: tuple[str, ...]
    checked: bool


@dataclass(frozen=True)
class Verified:
    trusted: bool
    registration: str
    """What was found of the result's claim about its lock."""
    remarks: tuple[str, ...] = ()


def verify(path: Path, data: Sequence[str], announce: Announce, lock: Path | None = None) -> Verified:
    """`data` is as typed after `--data`."""
    stored, document = read_record(path)
    if "comparisons" not in stored:
        raise SpecError(f"`{path}` is a lock, not a result", mend="`sdspec run --out result.json` writes a result.")
    given = GivenData.typed(data, document)
    given.check_names(document)
    try:
        found_lock, findings = _check_registration(stored, document, path, lock)
        if stored.get("seal") != seal_of(stored) and ("seal" in stored or not _is_first_version(stored)):
            findings.append("its title, its statement on registration or its notes on the data were edited")
        tasks = [_task(stored, spec, path, given) for spec in tests_of(document) if _part(stored, spec)]
    except _SLIPS as error:
        raise _malformed(path, error) from None
    # A failure from here on is sdspec's own, unless the record turns out to be misshapen.
    run = CommandRun(document, None, [_recomputed(task, path, announce) for task in tasks])
    fresh = cache(lambda: record_of(run, path.parent) | {"plan": stored["plan"]})
    try:
        differing, remarks = _compared(stored, fresh, run, path)
    except _SLIPS as error:
        if is_shaped_like(stored, fresh()):
            raise
        raise _malformed(path, error) from None
    if findings := findings + differing:
        more = len(findings) - _MOST_FINDINGS
        shown = [*findings[:_MOST_FINDINGS], f"and {more} more"] if more > 0 else findings
        raise Mismatch(f"`{path}` does not verify:", shown)
    claim = stored["registration"]
    if found_lock:
        as_registered = "Its plan is as registered in" if remarks else "It is as registered in"
        said = f"{as_registered if claim['as_registered'] else 'It lists its deviations from'} {found_lock}."
    else:
        said = f"Its lock, {claim['lock']}, is not at hand: give --lock to check that claim too." if claim else ""
    return Verified(stored["trusted"], said, tuple(remarks))


def _malformed(path: Path, error: Exception) -> Mismatch:
    return Mismatch(f"`{path}` does not verify:", [f"a field is missing or has the wrong form: {error}"])


def _is_first_version(stored: Record) -> bool:
    return stored["versions"]["sdspec"] == _FIRST_VERSION


def _check_registration(
    stored: Record, spec: Document, path: Path, given: Path | None
) -> tuple[Path | None, list[str]]:
    """The lock, if it is at hand, and what does not fit."""
    if (claim := stored["registration"]) is None:
        return None, ["it states no registration"] if given else []
    findings = []
    signs_of_no_deviation = (claim["sha256"] == stored["sha256"], not claim["deviations"], not claim["reason"])
    if any(sign is not claim["as_registered"] for sign in signs_of_no_deviation):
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
    claim = stored["registration"]
    name = Path(stored["registration"]["lock"])
    folders = [(path.parent / claim.get("file", name)).parent, path.parent]
    for spec in tests_of(document):
        file = (_part(stored, spec).get("data") or {}).get("file") or ""
        if (planned := spec.settings.data.file) and file.endswith(planned):
            folders.append(path.parent / file.removesuffix(planned))
    names = (name.name, name.with_suffix(f".{claim['sha256'][:12]}.json").name)
    return [
        folder / file_name for folder in dict.fromkeys(folders) for file_name in names if (folder / file_name).is_file()
    ]


def _part(stored: Record, spec: Spec) -> Record:
    """One test's result, laid out as that of a spec of its own. Empty if it was not run."""
    if spec.test is None or spec.test not in stored["tests"]:
        return stored if spec.test is None else {}
    comparisons = [without(row, ["test"]) for row in stored["comparisons"] if row["test"] == spec.test]
    shared = {"plan": stored["plan"]["tests"][spec.test], "versions": stored["versions"], "sdspec": stored["sdspec"]}
    return stored["tests"][spec.test] | shared | {"comparisons": comparisons}


def places_to_read(path: Path, data: Sequence[str]) -> list[list[Path]]:
    """For each file that `verify` would look for, the places that it would try in turn."""
    stored, document = read_record(path)
    given = GivenData.typed(data, document)
    try:
        places = [[lock] for lock in _places_of_lock(stored, document, path)] if stored.get("registration") else []
        for spec in tests_of(document):
            recorded = _part(stored, spec).get("data") or {}
            files = {None: recorded.get("file"), **recorded.get("joined_files", {})}
            for table in (None, *spec.settings.data.join):
                if not _given_place(spec, table, given):
                    places.append(_places_of_data(spec, table, files.get(table), path))
    except _SLIPS as error:
        raise _malformed(path, error) from None
    return places


def _given_place(spec: Spec, joined: str | None, given: GivenData) -> Path | None:
    if joined:
        return given.joined.get(joined)
    return given.data if spec.test is None or spec.settings.data.file or awaits_table(spec) else None


def _places_of_data(spec: Spec, joined: str | None, recorded: str | None, path: Path) -> list[Path]:
    as_recorded = [] if recorded is None else [path.parent / recorded, Path(recorded)]
    return [*as_recorded, *filter(None, [data_path(spec, joined)])]


def _found_again(spec: Spec, joined: str | None, recorded: str | None, path: Path) -> Path | None:
    """The file that the result names, for its data or for this joined table."""
    option = "--data FILE" if joined is None else f"--data {joined}=FILE"
    if recorded is None:
        if joined or awaits_table(spec):
            raise SpecError("the result came from a data frame, and names no file", mend=f"Give one with {option}.")
        return None
    places = _places_of_data(spec, joined, recorded, path)
    if (found := next((place for place in places if data_files(place)), None)) is None:
        raise SpecError(f"the data file `{places[0]}` does not exist", mend=f"Say where it is with {option}.")
    return found


def _with_data(spec: Spec, stored: Record, path: Path, given: GivenData) -> Spec:
    data = stored.get("data") or {}
    for table in (None, *spec.settings.data.join):
        place = _given_place(spec, table, given)
        if data and not place:
            place = _found_again(spec, table, data["joined_files"][table] if table else data["file"], path)
        spec = spec.reading(place, table) if place else spec
    return spec


def _task(stored: Record, spec: Spec, path: Path, given: GivenData) -> _Task:
    part = _part(stored, spec)
    with in_terms_of(spec):
        located = _with_data(spec, part, path, given)
    if located.short and release_of(stored) < _ROWS_UNCHECKED_BEFORE:
        located = replace(located, short=replace(located.short, requirements=()))
    data_hash = str(part["data"]["sha256"]) if part.get("data") else None
    studies = tuple(name for name in STUDIES if name in part)
    return _Task(located, release_of(stored), data_hash, studies, "cross_check" in part)


def _same_data(task: _Task, path: Path) -> Dataset:
    dataset = prepare(task.spec)
    if dataset.fingerprint() == task.data_hash:
        return dataset
    if (as_then := prepare(task.spec, as_of=task.release)).fingerprint() == task.data_hash:
        return dataset if task.release == FIRST_RELEASE else as_then
    finding = f"the data in use have the hash {dataset.fingerprint()}, but the result has {task.data_hash}"
    source = data_path(task.spec)
    may_be_misread = source and (is_several(source) or source.suffix.lower() in LABELLED_ENDINGS)
    advice = _MISREAD if task.release < _MISREAD_BEFORE and may_be_misread else ""
    raise Mismatch(f"`{path}` does not verify: the data differ.", [finding], advice)


def _recomputed(task: _Task, path: Path, announce: Announce) -> Outcome:
    with in_terms_of(task.spec):
        analysis = analyse(task.spec, _same_data(task, path), announce) if task.data_hash else None
        studies = [STUDIES[name](task.spec, Workers(announce)) for name in task.studies]
        checks = cross_check(analysis) if analysis and task.checked else ()
        return Outcome(task.spec, analysis and with_stop(analysis, studies), studies, checks)


def _compared(stored: Record, fresh: Callable[[], Record], run: CommandRun, path: Path) -> tuple[list[str], list[str]]:
    """What does not match, and what is only worth a remark."""
    outcomes = []
    findings = []
    remarks = []
    same_version = stored["versions"]["sdspec"] == __version__
    for outcome in run.outcomes:
        spec = outcome.spec
        settings = outcome.spec.settings
        adopter = Adopter(
            settings.sampling.precision, same_version, _is_first_version(stored), settings.estimator == "auto"
        )
        adopter.remarks += _corrected(stored, fresh, spec)
        part = _part(stored, spec)
        outcomes.append(adopter.outcome(part, _as_first_decided(part, outcome, adopter)))
        first = part["comparisons"][:1]
        if first and "headline" in full_plan(part) and (first[0]["numerator"], first[0]["denominator"]) != spec.decided:
            adopter.findings.append(f"its first comparison is not the plan's, {' vs '.join(spec.decided)}")
        findings += [f"in the test `{spec.test}`, {text}" if spec.test else text for text in adopter.findings]
        remarks += [f"In the test `{spec.test}`: {text}" if spec.test else text for text in adopter.remarks]
    adopted = record_of(replace(run, outcomes=outcomes), path.parent)
    for outcome in (outcome for outcome in outcomes if outcome.analysis):
        adopt_summaries(_part(stored, outcome.spec), _part(adopted | {"plan": stored["plan"]}, outcome.spec), outcome)
    if _is_first_version(stored) and "data" in adopted and "steps" not in stored["data"]:
        del adopted["data"]["steps"]
    return [*findings, *mismatches(stored, adopted, "")], remarks


def _corrected(stored: Record, fresh: Callable[[], Record], spec: Spec) -> list[str]:
    fields = stored if spec.test is None else stored["tests"][spec.test]
    return correct(fields, lambda: _part(fresh(), spec), spec, release_of(stored))


def _as_first_decided(stored: Record, outcome: Outcome, adopter: Adopter) -> Outcome:
    """Version 0.1 decided on all the data, and not at the registered stop."""
    analysis = outcome.analysis
    decided = outcome.spec.decided
    if not adopter.first_version or not analysis or "stop" in (stored["decision"] or {}):
        return outcome
    if analysis.stop and analysis.stop.went_on:
        verdict = {"above": f"for {decided[0]}", "below": f"for {decided[1]}"}.get(str(analysis.verdict))
        adopter.remarks.append(
            f"Version 0.1 decided on all the data. Collection went on past the registered stop at "
            f"n = {analysis.stop.n}, where the decision is {verdict or 'undecided'}. Report that one."
        )
    return replace(outcome, analysis=replace(analysis, stop=None))
