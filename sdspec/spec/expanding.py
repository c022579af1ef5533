"""A plan in the short form, written out with its formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from sdspec.spec.documents import Document, Suite
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Settings
from sdspec.spec.writing import indented, lines_of, scalar

_INTRODUCTIONS = {
    "constants": "Named numbers. `--set` and `sensitivity` vary them.",
    "define": "Quantities computed from the data.",
    "likelihood": "How the data arise.",
    "focal": "Priors of what the hypotheses are about.",
    "nuisance": "Priors of the rest.",
    "models": "Every model made of these effects is weighed.",
    "labels": "Words for the report. They are outside the lock.",
}
_SHARED = ("sdspec", "data", "labels", "estimator", "sampling")
"""These stand once above several tests, if they are the same for all."""


def expanded_text(document: Document) -> str:
    lines = _of_suite(document) if isinstance(document, Suite) else long_form_lines(document)
    return "\n".join(lines) + "\n"


def long_form_lines(spec: Spec, leaving_out: tuple[str, ...] = ()) -> Iterator[str]:
    notes = spec.short.notes if spec.short else {}
    for key, value in _keys_of(spec).items():
        if key not in leaving_out:
            yield from [] if key in ("sdspec", "title", "label") else [""]
            yield from [f"# {_INTRODUCTIONS[key]}"] if key in _INTRODUCTIONS else []
            yield from lines_of({key: value}, notes if key in _INTRODUCTIONS and key != "labels" else {})


def _keys_of(spec: Spec) -> Mapping[str, Any]:
    """In the order of the manual, and without those that are empty."""
    return {key: spec.tree[key] for key in Settings.model_fields if spec.tree.get(key)}


def _of_suite(suite: Suite) -> Iterator[str]:
    first, *others = map(_keys_of, suite.tests.values())
    shared = {
        key: first[key] for key in _SHARED if key in first and all(test.get(key) == first[key] for test in others)
    }
    title = {"title": suite.title} if suite.title else {}
    yield from lines_of({"sdspec": first["sdspec"]} | title | shared, {})
    yield from ("", "tests:")
    for name, spec in suite.tests.items():
        lines = [*(["exploratory: true"] if spec.exploratory else []), *long_form_lines(spec, ("sdspec", *shared))]
        yield from (f"  {scalar(name)}:", *indented([line for line in lines if line], 2))
