"""`sdspec lock`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from sdspec.cli import options as o


def lock(
    spec: o.SpecPath,
    replace: Annotated[
        bool, Option("--replace", help="Register a changed plan. The old lock is kept beside it.")
    ] = False,
) -> None:
    """Freeze a plan in a lock file beside it."""
    from sdspec.cli.plans import compiled_plan
    from sdspec.numerics import numerics
    from sdspec.registration.locks import lock_path, write_lock
    from sdspec.spec.loading import load
    from sdspec.studies.catalogue import check_studies

    with numerics():
        check_studies(loaded := compiled_plan(load(spec))[0].problem.spec)
    digest, done = write_lock(loaded, lock_path(spec), replace)
    print(
        f"{done}\nSHA-256: {digest}\nThe hash proves content, not time: publish it on OSF or in a git tag "
        "before the data arrive."
    )
