"""The short form, as a lock or a result keeps it beside the formulas that are hashed."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from sdspec.errors import Mismatch
from sdspec.files import Record
from sdspec.spec.documents import Document, Suite, tests_of, with_each
from sdspec.spec.loading import Spec, parse
from sdspec.spec.schema import STATEMENT_KEYS
from sdspec.spec.writing import in_one_line
from sdspec.workflow.registration.canonical import plan_of
from sdspec.workflow.registration.differences import Difference, changes, differences

_LOWERED = (*STATEMENT_KEYS, "hypotheses", "models", "design")


def short_form_record(document: Document) -> Record:
    """Nothing for a plan in the long form."""
    if isinstance(document, Suite):
        written = {name: test.short.written for name, test in document.tests.items() if test.short}
    else:
        written = dict(document.short.written) if document.short else {}
    return {"short_form": written} if written else {}


def with_short_form(document: Document, record: Record, path: Path) -> Document:
    """The stored plan with its roles. The hash does not cover those, so they must lower to its formulas."""

    def restored(spec: Spec) -> Spec:
        if not (written := _written(record, spec.test)):
            return spec
        if "analysis" not in written:
            raise KeyError("analysis")
        as_written = parse(written, spec.source, spec.folder)
        plans = ({key: plan.get(key) for key in _LOWERED} for plan in map(plan_of, (spec, as_written)))
        if findings := differences(*plans):
            raise Mismatch(f"`{path}` was edited after it was written. Its short form gives another plan:", findings)
        return replace(spec, short=as_written.short)

    return with_each(document, restored)


def _written(record: Record, test: str | None) -> Record:
    written = record.get("short_form", {})
    return dict(written if test is None else written.get(test, {}))


def changes_of_analysis(lock: Record, document: Document) -> list[Difference]:
    """In the keys of `analysis`, where the lock and the spec both have one. They explain the changed formulas."""
    changed: list[Difference] = []
    for spec in tests_of(document):
        if spec.short and (locked := _written(lock, spec.test)):
            where = f"in the test `{spec.test}`, " if spec.test else ""
            before, after = (
                {f"{where}the analysis’s `{key}`": _as_text(value) for key, value in written["analysis"].items()}
                for written in (locked, spec.short.written)
            )
            changed += changes(before, after)
    return changed


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else in_one_line(value)
