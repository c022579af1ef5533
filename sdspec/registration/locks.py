"""Locks, and a run's standing against the lock beside its spec."""

from __future__ import annotations

import json
import platform
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sdspec.errors import Mismatch, SpecError
from sdspec.files import decode, read_bytes, write_atomically
from sdspec.registration.canonical import Plan, digest, plan_of, spec_of
from sdspec.registration.differences import Difference, differences
from sdspec.spec.loading import Spec
from sdspec.version import FORMAT, __version__


@dataclass(frozen=True)
class Standing:
    lock: str
    sha256: str
    deviations: tuple[Difference, ...]
    reason: str | None


def versions() -> dict[str, str]:
    return {
        "sdspec": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
    }


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def lock_path(spec_path: Path) -> Path:
    return spec_path.with_suffix(".lock.json")


def read_record(path: Path) -> tuple[dict[str, Any], Spec]:
    """A lock or a result, and the plan in it. Its hash must match."""
    text = decode(read_bytes(path), str(path))[0]
    try:
        record = json.loads(text)
        stated, plan, claimed = record["sdspec"], record["plan"], record["sha256"]
        if stated != FORMAT:
            raise SpecError(
                f"`{path}` has the format version {stated}, and this sdspec reads {FORMAT}", mend="Use a later sdspec."
            )
        found = digest(plan)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise SpecError(
            f"`{path}` is damaged, or is not a lock or a result of sdspec", mend="Restore it from version control."
        ) from None
    if found != claimed:
        raise Mismatch(
            f"`{path}` was edited after it was written:", [f"its plan has the hash {found}, but it states {claimed}"]
        )
    return record, spec_of(plan, str(path), path.absolute().parent)


def stored_plan(path: Path) -> tuple[Plan, str]:
    """The plan and its stated hash.

    Read through today's format, so that a key added since then shows with its default and not as a change.
    """
    record, spec = read_record(path)
    return plan_of(spec), record["sha256"]


def write_lock(spec: Spec, path: Path, replace: bool) -> tuple[str, str]:
    """The hash, and what was done. An earlier lock is never lost."""
    plan, done = plan_of(spec), f"Locked the plan in {path}."
    if path.exists():
        locked, old = stored_plan(path)
        if not (found := differences(locked, plan)):
            return old, f"{path} already holds this plan."
        if not replace:
            raise Mismatch(
                f"{path} holds another plan:", found, "To register the new one, add --replace. The old lock is kept."
            )
        kept = path.with_suffix(f".{old[:12]}.json")
        write_atomically(kept, read_bytes(path))
        done += f" The old lock is now {kept}."
    record = {
        "sdspec": FORMAT,
        "title": spec.settings.title,
        "sha256": digest(plan),
        "plan": plan,
        "versions": versions(),
    }
    write_atomically(path, as_json(record))
    return digest(plan), done


def standing_of(spec: Spec, reason: str | None = None) -> Standing | None:
    """None without a lock. A difference needs a reason."""
    path = lock_path(spec.path) if spec.path else None
    if reason is not None and not reason.strip():
        raise SpecError("--deviate needs a reason", mend='Such as --deviate "a reviewer asked for a wider prior".')
    if path is None or not path.exists():
        if reason:
            raise SpecError("--deviate was given, but there is no lock beside the spec to deviate from")
        return None
    locked, sha256 = stored_plan(path)
    found = differences(locked, plan_of(spec))
    if found and not reason:
        raise Mismatch(
            f"The plan differs from {path}:",
            found,
            'To run it anyway, with the deviations on record, add --deviate "reason".',
        )
    return Standing(path.name, sha256, tuple(found), reason if found else None)
