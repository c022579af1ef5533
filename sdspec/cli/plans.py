"""A spec as a command takes it: with the overrides, and compiled on its data or on stand-ins."""

from __future__ import annotations

from pathlib import Path

from sdspec.cli.streams import progress
from sdspec.data.inventing import expected_columns, invent
from sdspec.data.locating import data_files, data_path
from sdspec.data.preparing import prepare
from sdspec.errors import SpecError, listing
from sdspec.language.numbers import read_number
from sdspec.problem import compile_problem
from sdspec.routing.choosing import choose
from sdspec.session import Session
from sdspec.spaces.post_hoc import post_hoc_tests
from sdspec.spec.documents import Document, load, naming, narrowed, tests_of
from sdspec.spec.loading import Spec


def compiled_plans(document: Document, must_have_data: bool = False) -> list[tuple[Session, str]]:
    """Each test compiled on its data, or on stand-ins where they do not exist yet; and a line that says which."""
    found = []
    with progress() as announce:
        for spec in tests_of(document):
            announce("Checking the plan")
            with naming(spec.test):
                found.append(_compiled(spec, must_have_data))
    return found


def _compiled(spec: Spec, must_have_data: bool) -> tuple[Session, str]:

    path, stated = data_path(spec), spec.settings.data
    if must_have_data or (data_files(path) if path else stated.values or stated.summary):
        dataset = prepare(spec)
        line = f"Data: {dataset.account or 'written in the spec'}." + (
            f" Inferred: {'; '.join(dataset.notes)}." if dataset.notes else ""
        )
    else:
        dataset = invent(spec)
        line = (
            f"No data yet{f' ({path} does not exist)' if path else ''}: only the plan is checked. It expects "
            f"{listing(expected_columns(spec), 50)}."
        )
    session = Session(compile_problem(spec, dataset))
    for pair in spec.pairs:
        choose(session, pair)
    post_hoc_tests(session.problem)
    return session, line


def settled_spec(
    path: Path,
    data: Path | None,
    seed: int | None,
    estimator: str | None,
    settings: list[str] | None,
    test: str | None = None,
) -> Document:
    """The spec with the command line's overrides, which count as part of the plan."""
    constants = {}
    for setting in settings or ():
        name, _, value = setting.partition("=")
        try:
            constants[name.strip()] = read_number(value)
        except ValueError as error:
            raise SpecError(f"in `--set {setting}`, the value {error}", mend="Write it as --set r=0.5.") from None
    spec = narrowed(load(path), test).overridden(seed, estimator, constants)
    return spec.reading(data) if data else spec
