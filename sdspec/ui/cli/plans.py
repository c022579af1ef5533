"""A spec as a command takes it: with the overrides, and compiled on its data or on stand-ins."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from sdspec.errors import SpecError
from sdspec.inference.session import Session
from sdspec.spec.documents import Document, load, narrowed
from sdspec.spec.language.numbers import read_number
from sdspec.ui.cli.streams import progress
from sdspec.workflow import running
from sdspec.workflow.given_data import GivenData
from sdspec.workflow.registration.locks import as_locked


def compiled_plans(document: Document, *, must_have_data: bool = False) -> list[tuple[Session, str]]:
    with progress() as announce:
        return running.compiled_plans(document, must_have_data=must_have_data, announce=announce)


def settled_spec(
    spec: Path, data: Sequence[str] = (), seed: int | None = None, estimator: str | None = None,
    constants: Sequence[str] = (), test: str | None = None,
) -> Document:  # fmt: skip
    """The spec with the command line's overrides, which count as part of the plan."""
    numbers = {}
    for setting in constants:
        name, _, value = setting.partition("=")
        try:
            numbers[name.strip()] = read_number(value)
        except ValueError as error:
            raise SpecError(f"in `--set {setting}`, the value {error}", mend="Write it as --set r=0.5.") from None
    document = narrowed(as_locked(load(spec)), test).overridden(seed, estimator, numbers)
    given = GivenData.typed(data, document)
    given.check_one_file(document)
    return given.named_in(document)
