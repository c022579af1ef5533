"""Locks, and a run's standing against the lock beside its spec."""

from __future__ import annotations

import json
import platform
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from sdspec.data.formulas.usage import awaits_table
from sdspec.errors import Mismatch, SpecError
from sdspec.files import Record, decode, read_bytes, write_atomically
from sdspec.spec.documents import Document, Suite, tests_of, with_each
from sdspec.spec.loading import Spec
from sdspec.version import FORMAT, Version, __version__
from sdspec.workflow.registration.canonical import REFINEMENTS, Plan, digest, plan_of, restated, spec_of, without
from sdspec.workflow.registration.differences import Difference, changes, differences, words_of
from sdspec.workflow.registration.short_forms import changes_of_analysis, short_form_record, with_short_form


@dataclass(frozen=True)
class Standing:
    path: Path
    sha256: str
    plan: Plan
    """As the lock holds it."""
    deviations: tuple[Difference, ...]
    reason: str | None
    left_open: Plan
    """The run's refinements that the lock, written by version 0.1, does not fix."""
    relabelled: tuple[Difference, ...] = ()
    """The words that have changed since. They are outside the hash, but a reader takes the result by them."""
    in_short: tuple[Difference, ...] = ()
    """The changes to `analysis` behind the deviations."""

    @property
    def lock(self) -> str:
        return self.path.name


def plan_as_run(spec: Document, standing: Standing | None) -> Plan:
    """A run that is as registered carries the lock's own plan, and so its hash, whichever version wrote the lock."""
    if standing is None:
        return plan_of(spec)
    return plan_under(spec, standing.plan) if standing.deviations else standing.plan


def plan_under(document: Document, locked: Plan | None) -> Plan:
    """The plan, without the names of the files that this locked one leaves open."""

    def left_open(spec: Spec) -> Spec:
        of_test = (locked or {}) if spec.test is None else (locked or {}).get("tests", {}).get(spec.test, {})
        if not (data := of_test.get("data")):
            return spec
        for name, keys in data.get("join", ()):
            if keys["file"] is None and name in spec.settings.data.join:
                spec = spec.reading(None, name)
        # Data that are written in the plan are fixed by it, though it names no file.
        return spec.reading(None) if data["file"] is None and awaits_table(spec.reading(None)) else spec

    whole = replace(document, only=None) if isinstance(document, Suite) else document
    return plan_of(with_each(whole, left_open))


def release_of(record: Record) -> Version:
    """The version that wrote a lock or a result."""
    major, minor = record["versions"]["sdspec"].split(".")[:2]
    return int(major), int(minor)


def as_locked(document: Document) -> Document:
    """With the meaning that its lock gave it. Before version 0.4, a test's `levels` replaced all the shared ones."""
    if not any(spec.inherited_levels for spec in tests_of(document)) or not document.path:
        return document
    try:
        if release_of(read_record(lock_path(document.path))[0]) >= (0, 4):
            return document
    except (SpecError, Mismatch, KeyError, TypeError, ValueError, AttributeError):
        return document  # It has no lock, or a damaged one, which `standing_of` reports.

    def without_inherited(spec: Spec) -> Spec:
        data = spec.settings.data
        return spec.changed(data=data.changed(levels=without(data.levels, spec.inherited_levels)))

    return with_each(document, without_inherited)


def versions() -> dict[str, str]:
    from importlib.metadata import version

    return {
        "sdspec": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
    }


def as_json(record: Record) -> str:
    return json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def lock_path(spec_path: Path) -> Path:
    return spec_path.with_suffix(".lock.json")


def read_record(path: Path) -> tuple[Record, Document]:
    """A lock or a result, and the plan in it. Its hash must match."""
    text = decode(read_bytes(path), str(path))[0]
    try:
        record = json.loads(text)
        stated = record["sdspec"]
        plan = record["plan"]
        claimed = record["sha256"]
        if stated != FORMAT:
            raise SpecError(
                f"`{path}` has the format version {stated}, and this sdspec reads {FORMAT}", mend="Use a later sdspec."
            )
        recomputed = digest(plan)
        whole = full_plan(record)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise SpecError(
            f"`{path}` is damaged, or is not a lock or a result of sdspec", mend="Restore it from version control."
        ) from None
    if recomputed != claimed:
        raise Mismatch(
            f"`{path}` was edited after it was written:",
            [f"its plan has the hash {recomputed}, but it states {claimed}"],
        )
    try:
        return record, with_short_form(spec_of(whole, str(path), path.absolute().parent), record, path)
    except (TypeError, KeyError, ValueError, AttributeError):
        raise SpecError(f"`{path}` is damaged: it holds no plan", mend="Restore it from version control.") from None


def stored_plan(path: Path) -> tuple[Plan, Record]:
    """The plan in today's form, and the record that holds it."""
    record, spec = read_record(path)
    return restated(full_plan(record), spec), record


def full_plan(record: Record) -> Plan:
    """With what a result adds to the plan of an older lock."""
    added = record.get("left_open") or {}
    return {key: added[key] for key in REFINEMENTS if key in added} | record["plan"]


def write_lock(spec: Document, path: Path, *, replacing: bool) -> tuple[str, str]:
    """The hash, and what was done. An earlier lock is never lost."""
    plan = plan_of(spec)
    done = f"Locked the plan in {path}."
    if plan_of(spec_of(plan, str(path), spec.folder)) != plan:
        raise SpecError("this plan would not read back from a lock as it is", mend="Give its parts plainer names.")
    if path.exists():
        locked, stored = stored_plan(path)
        old = stored["sha256"]
        deviations = differences(locked, plan)
        # With --replace, an older lock gives way to one that holds the refinements and the words too.
        is_outdated = locked.keys() != plan.keys() or stored.get("words", {}) != words_of(spec)
        is_outdated |= stored.get("short_form") != short_form_record(spec).get("short_form")
        if not deviations and not (replacing and is_outdated):
            return old, f"{path} already holds this plan."
        if not replacing:
            raise Mismatch(
                f"{path} holds another plan:",
                deviations,
                "To register the new one, add --replace. The old lock is kept.",
            )
        # Locks that differ only in their words have one hash.
        places = (path.with_suffix(f".{old[:12]}{f'-{i}' if i > 1 else ''}.json") for i in count(1))
        kept = next(place for place in places if not place.exists() or read_bytes(place) == read_bytes(path))
        write_atomically(kept, read_bytes(path))
        done += f" The old lock is now {kept}."
    record = {
        "sdspec": FORMAT,
        "title": spec.title,
        "sha256": digest(plan),
        "plan": plan,
        **short_form_record(spec),
        "words": words_of(spec),
        "versions": versions(),
    }
    write_atomically(path, as_json(record))
    return digest(plan), done


def standing_of(spec: Document, reason: str | None = None, *, required: bool = True) -> Standing | None:
    """None without a lock. A difference needs a reason, if that is `required`."""
    path = lock_path(spec.path) if spec.path else None
    if reason is not None and not reason.strip():
        raise SpecError("--deviate needs a reason", mend='Such as --deviate "a reviewer asked for a wider prior".')
    if path is None or not path.exists():
        if reason:
            raise SpecError("--deviate was given, but there is no lock beside the spec to deviate from")
        return None
    locked, stored = stored_plan(path)
    plan = plan_under(spec, locked)
    deviations = differences(locked, plan)
    if deviations and not reason and required:
        raise Mismatch(
            f"The plan differs from {path}:",
            [*changes_of_analysis(stored, spec), *deviations],
            'To run it anyway, with the deviations on record, add --deviate "reason".',
        )
    left_open = {} if deviations else without(plan, locked)
    reason = (reason or "none") if deviations else None
    relabelled = changes(stored["words"], words_of(spec)) if isinstance(stored.get("words"), dict) else []
    in_short = tuple(changes_of_analysis(stored, spec)) if deviations else ()
    return Standing(
        path, stored["sha256"], stored["plan"], tuple(deviations), reason, left_open, tuple(relabelled), in_short
    )
