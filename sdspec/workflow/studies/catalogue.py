"""The studies, by their key in a spec."""

from __future__ import annotations

from collections.abc import Callable

from sdspec.spec.documents import Document, in_terms_of, tests_of
from sdspec.spec.loading import Spec
from sdspec.workflow.studies.design import plan_design, run_design
from sdspec.workflow.studies.design_looks import unit_warnings
from sdspec.workflow.studies.sensitivity import plan_grid, run_sensitivity
from sdspec.workflow.studies.sequential import run_sequential
from sdspec.workflow.studies.study import Study
from sdspec.workflow.studies.workers import Workers

STUDIES: dict[str, Callable[[Spec, Workers], Study]] = {
    "sensitivity": run_sensitivity,
    "sequential": run_sequential,
    "design": run_design,
}


def check_studies(document: Document) -> list[str]:
    """Refuse a study that could not run, before its plan is locked. It gives their warnings."""
    warnings = []
    for spec in tests_of(document):
        with in_terms_of(spec):
            if spec.settings.sensitivity:
                plan_grid(spec)
            if spec.settings.design:
                plan_design(spec)
                warnings += unit_warnings(spec)
    return list(dict.fromkeys(warnings))
