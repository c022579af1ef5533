"""All that the page needs to draw a plan's forms, and the texts of a new plan and a new test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from sdspec.errors import SpecError
from sdspec.reports.meaning.formulas import condition_in_words
from sdspec.spec.documents import DECLINABLE, tests_of
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.rewriting import with_tree
from sdspec.spec.short.catalogue import kind_of_design
from sdspec.spec.source import KeyPath, read_yaml
from sdspec.spec.writing import lines_of
from sdspec.ui.app.folder import SPEC_ENDINGS
from sdspec.ui.app.forms.open_plan import OpenPlan, mapping
from sdspec.ui.app.forms.vocabulary import vocabulary_of
from sdspec.version import FORMAT
from sdspec.workflow.registration.canonical import plan_of
from sdspec.workflow.registration.locks import lock_path
from sdspec.workflow.starters.adding import ExistingPlan


def forms_of(plan: OpenPlan) -> dict[str, Any]:
    return {
        "tests": plan.tests,
        "test": plan.test,
        "is_locked": lock_path(plan.folder.path(plan.name, SPEC_ENDINGS)).exists(),
        "fields": plan.form.as_json(),
        "pages": list(map(asdict, plan.pages)),
        "values": plan.values,
        "shared": plan.shared,
        "declinable": list(_declinable(plan)),
        "vocabulary": asdict(vocabulary_of(plan)),
        "echoes": list(_conditions_in_words(plan)),
    }


def _declinable(plan: OpenPlan) -> Iterator[KeyPath]:
    """The keys for which `none` would mean something."""
    yield ("sequential", "per")
    if plan.kind:
        yield ("models",)
    yield from ((key,) for key in plan.shared if key in DECLINABLE)
    yield from (("data", key) for key in mapping(plan.shared.get("data")) if key in DECLINABLE)


def _conditions_in_words(plan: OpenPlan) -> Iterator[tuple[KeyPath, str]]:
    data = mapping(plan.values.get("data"))
    conditions: dict[KeyPath, Any] = {("data", "keep"): data.get("keep")}
    conditions |= {("data", "exclude", name): text for name, text in mapping(data.get("exclude")).items()}
    for path, text in conditions.items():
        with suppress(SpecError):
            if isinstance(text, str) and text not in ("", "none", "false"):
                words = condition_in_words(parse_expression(text, lambda *_: None), str)
                if words:
                    yield path, f"A row {'stays only' if path[1] == 'keep' else 'is left out'} if {words}."


def first_text(design: str, data: Mapping[str, str]) -> str:
    """It holds nothing that the user has not chosen. The forms say what is still empty."""
    kind = kind_of_design(design)
    parts: dict[str, Any] = {"data": dict(data)} if data else {}
    parts["analysis"] = {"kind": kind.name}
    lines = [*lines_of({"sdspec": str(FORMAT), "title": kind.title}, {})]
    lines += [line for key, part in parts.items() for line in ("", *lines_of({key: part}, {}))]
    return "\n".join(lines) + "\n"


def with_test(plan: OpenPlan, name: str, design: str) -> str:
    """A test that was the whole plan moves under `tests`. The new one takes no reshaping and no hypotheses from it."""
    if not name.strip():
        raise SpecError("the test needs a name")
    existing = ExistingPlan(plan.folder.document(plan.name, plan.text))
    data = existing.data_of_test({})
    keys = {
        **({"data": data} if data else {}),
        "analysis": {"kind": kind_of_design(design).name},
        **existing.declined(),
    }
    text = existing.text_with(name, list(lines_of(keys, {})))
    tree = read_yaml(text, plan.name)[0]
    del tree["tests"][name]
    others = tests_of(plan.folder.document(plan.name, with_tree(text, tree)))
    if list(map(plan_of, others)) != list(map(plan_of, tests_of(existing.document))):
        raise SpecError("adding the test would change the rest of the plan", mend="Add it in the text, under `tests`.")
    return text
