"""From the options of `new`, as they were typed, to a spec that has been tried on its data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sdspec.data.formulas.usage import awaits_table
from sdspec.data.read.locating import data_files
from sdspec.data.steps.preparing import has_its_data, prepare
from sdspec.errors import GapError, SpecError
from sdspec.files import relative_path, write_atomically
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.spec.data_keys import Data
from sdspec.spec.documents import Suite, in_terms_of, load, read_document, tests_of
from sdspec.spec.expanding import long_form_lines
from sdspec.spec.language.printing import show_number
from sdspec.spec.loading import Spec, parse
from sdspec.spec.short.catalogue import kind_of_design
from sdspec.spec.short.covariances import rows_in_file
from sdspec.spec.source import Source
from sdspec.spec.writing import indented, lines_of
from sdspec.version import FORMAT
from sdspec.workflow.registration.canonical import plan_of
from sdspec.workflow.registration.locks import lock_path
from sdspec.workflow.starters.adding import ExistingPlan
from sdspec.workflow.starters.fitting_to_data import Suggestion
from sdspec.workflow.starters.options import read_choices
from sdspec.workflow.starters.texts import analysis_lines, data_lines, has_word, marked, spec_lines


@dataclass(frozen=True)
class Request:
    design: str
    out: Path
    data: Path | None
    sheet: str | None
    scale: float | None
    options: Mapping[str, Any]
    with_formulas: bool = False
    file_by_default: str | None = "data.csv"
    """What the plan names without `data`. None leaves the name open."""


def write_spec(request: Request) -> list[str]:
    """What its reader should be told. It never overwrites a file."""
    if request.out.exists():
        cause = f"`{request.out}` exists already, and `new` never overwrites a file"
        raise SpecError(cause, mend="Choose another name with --out. To add a test to it, give --add NAME.")
    suggestion = _suggestion(request, Data())

    def text() -> str:
        spec = _alone(suggestion, request.out)
        lines = spec_lines(spec, suggestion.choices.made_up, with_formulas=request.with_formulas)
        return "\n".join(marked(lines, _placeholders(request, suggestion, spec))) + "\n"

    written, remarks = _tried(text, suggestion, request.out, None)
    write_atomically(request.out, written, replace=False)
    return remarks


def add_test(request: Request, name: str) -> list[str]:
    """To the plan in `request.out`, whose other tests must keep their meaning."""
    if not request.out.exists():
        raise SpecError(f"there is no plan `{request.out}` to add a test to", mend="Name it with --out.")
    plan = ExistingPlan(load(request.out))
    is_same_table = not request.data or relative_path(request.data, request.out.parent) == plan.data.file
    shared = next((spec for spec in tests_of(plan.document) if spec.settings.data.file == plan.data.file), None)
    # A plan that leaves its file open goes on doing so.
    request = replace(request, file_by_default=None) if shared and awaits_table(shared) else request
    suggestion = _suggestion(request, plan.data, shared) if is_same_table else _suggestion(request, Data())

    def text() -> str:
        made_up = _placeholders(request, suggestion, _alone(suggestion, request.out))
        return plan.text_with(name, list(marked(_lines_of_test(plan, suggestion, request), made_up)))

    written, remarks = _tried(text, suggestion, request.out, name)
    extended = read_document(written, request.out)
    assert isinstance(extended, Suite)
    for spec in tests_of(plan.document):
        if plan_of(extended.tests[spec.test or plan.first_name(name)]) != plan_of(spec):
            raise SpecError("adding the test would change the rest of the plan", mend="Add it by hand, under `tests`.")
    write_atomically(request.out, written)
    if isinstance(plan.document, Spec):
        remarks.append(f"The test that was there is now `{plan.first_name(name)}`.")
    if plan.data.keep or plan.data.exclude:
        remarks.append("The plan's `keep` and `exclude` apply to every test of its table.")
    if lock_path(request.out).exists():
        remarks.append("The plan is locked, so the new test is a deviation until you lock it again.")
    return remarks


def _suggestion(request: Request, settings: Data, plan: Spec | None = None) -> Suggestion:
    """`settings` are those that the plan has already."""
    choices = read_choices(kind_of_design(request.design), request.options)
    if isinstance(file := choices.keys.get("covariance"), str):
        choices.keys["covariance"] = rows_in_file(Path(file), list(choices.keys["estimates"]))
    has_file = choices.kind.reads_a_file(choices.keys)
    if (request.data or request.sheet) and not has_file:
        raise SpecError(f"`{request.design}` has no use for a data file here", mend="Its numbers go under --values.")
    if request.scale is not None:
        if not 0 < request.scale < math.inf:
            raise SpecError("--scale must be a positive number")
        choices.keys["scale"] = f"{request.scale:.10g}"
    file = relative_path(request.data, request.out.parent) if request.data else settings.file
    table = request.data or (request.out.parent / file if file and has_file else None)
    sheet = request.sheet or settings.sheet
    exists = table and data_files(table) and (plan is None or not plan.settings.data.join or has_its_data(plan))
    suggestion = Suggestion(choices, table if exists else None, settings.changed(sheet=sheet), plan=plan)
    if has_file:
        stated = {"file": file or request.file_by_default, "sheet": sheet, "missing": "error"}
        suggestion.data = {key: value for key, value in stated.items() if value}
    suggestion.fit()
    return suggestion


def _placeholders(request: Request, suggestion: Suggestion, spec: Spec) -> list[str]:
    """The names and levels that were neither typed nor seen in the data."""
    if suggestion.table or "missing" not in suggestion.data or not spec.short:
        return []
    typed = " ".join(str(value) for value in request.options.values() if value)
    levels = [level for levels in suggestion.data.get("levels", {}).values() for level in levels]
    file = [] if request.data or suggestion.settings.file else [suggestion.data.get("file")]
    gather = spec.settings.data.gather
    made = [gather.into, *gather.by, "row"] if gather else []
    words = dict.fromkeys(filter(None, [*file, *spec.short.columns, *levels]))
    # Without data, to stop at a gap is only a default.
    return [*(word for word in words if not has_word(typed, word) and word not in made), "error"]


def _alone(suggestion: Suggestion, out: Path) -> Spec:
    """As a spec of its own, with the default of the prior's scale written out."""
    shared = (
        {"levels": suggestion.settings.levels | suggestion.data.get("levels", {})} if suggestion.settings.levels else {}
    )
    tree = {"sdspec": str(FORMAT), "title": suggestion.choices.kind.title, "data": suggestion.data | shared}
    keys = suggestion.choices.keys
    spec = parse(tree | {"analysis": suggestion.analysis}, Source("", ""), out.parent)
    assert spec.short
    if "scale" in keys or not (scale := spec.short.scale_constant):
        return spec
    keys["scale"] = show_number(spec.settings.constants[scale])
    return _alone(suggestion, out)


def _lines_of_test(plan: ExistingPlan, suggestion: Suggestion, request: Request) -> list[str]:
    spec = _alone(suggestion, request.out)
    assert spec.short
    made_up = suggestion.choices.made_up
    needed = (
        spec.tree["data"] | {"levels": suggestion.data.get("levels", {})} if request.with_formulas else suggestion.data
    )
    data = plan.data_of_test({key: value for key, value in needed.items() if value})
    lines = ["data:", *indented(data_lines(data, made_up))] if data else []
    if request.with_formulas:
        lines += filter(None, long_form_lines(spec, leaving_out=("sdspec", "title", "data")))
        return [*lines, *lines_of({key: "none" for key in plan.declined() if not spec.tree.get(key)}, {})]
    # A shared constant of the same name would set this test's prior.
    constants = {
        name: value for name, value in spec.tree["constants"].items() if name in plan.shared.get("constants", ())
    }
    lines += analysis_lines(spec.short, suggestion.analysis, made_up)
    declined = {key: "none" for key in plan.declined() if key != "models"}
    if "models" in plan.shared:
        declined["models"] = spec.tree.get("models", "none")
    return [*lines, *lines_of(({"constants": constants} if constants else {}) | declined, {})]


def _tried(text: Callable[[], str], suggestion: Suggestion, out: Path, test: str | None) -> tuple[str, list[str]]:
    """The text, and the remarks on it. Where the data have gaps, it drops their rows."""
    try:
        try:
            return _compiled(text(), suggestion, out, test)
        except GapError:
            suggestion.data["missing"] = "drop"
            return _compiled(text(), suggestion, out, test)
    except SpecError as error:
        advice = "\nNothing was written. To get a spec to edit by hand, leave out --data." if suggestion.table else ""
        raise SpecError(error.cause, mend=(error.mend + (advice if test is None else "")).strip()) from None


def _compiled(text: str, suggestion: Suggestion, out: Path, test: str | None) -> tuple[str, list[str]]:
    (spec,) = (spec for spec in tests_of(read_document(text, out)) if spec.test == test)
    remarks = [*suggestion.remarks, *(spec.short.remarks if spec.short else ())]
    if "missing" in suggestion.data and not suggestion.table:
        return text, remarks
    with in_terms_of(_alone(suggestion, out)), numerics():
        problem = compile_problem(spec, dataset := prepare(spec, suggestion.table))
    if suggestion.data.get("missing") == "drop" and dataset.account:
        remarks.append(f"{dataset.account.dropped:,} row(s) have a gap, so the spec says `missing: drop`.")
    return text, [*remarks, *(f"Warning: {warning}" for warning in problem.warnings)]
