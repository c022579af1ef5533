"""`sdspec lock`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from sdspec.cli import options as o
from sdspec.cli.streams import tell


def lock(
    spec: o.SpecPath,
    replace: Annotated[
        bool, Option("--replace", help="Register a changed plan. The old lock is kept beside it.")
    ] = False,
) -> None:
    """Freeze a plan in a lock file beside it."""
    from sdspec.cli.plans import compiled_plans
    from sdspec.numerics import numerics
    from sdspec.registration.locks import lock_path, write_lock
    from sdspec.spec.documents import load
    from sdspec.studies.catalogue import check_studies

    with numerics():
        plans = compiled_plans(loaded := load(spec))
        check_studies(loaded)
    for warning in dict.fromkeys(warning for session, _ in plans for warning in session.problem.warnings):
        tell(f"Warning: {warning}")
    digest, done = write_lock(loaded, lock_path(spec), replace)
    print(
        f"{done}\nSHA-256: {digest}\nThe hash proves content, not time: publish it on OSF or in a git tag "
        "before the data arrive."
    )
