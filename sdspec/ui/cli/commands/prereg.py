"""`sdspec prereg`."""

from __future__ import annotations

from pathlib import Path

import click

from sdspec.errors import printable
from sdspec.files import write_atomically
from sdspec.maths.numerics import numerics
from sdspec.reports.document.preregistration import preregistration
from sdspec.reports.formats.markdown import as_markdown
from sdspec.reports.formats.saving import check_targets
from sdspec.ui.cli import options as o
from sdspec.ui.cli.plans import compiled_plans, settled_spec
from sdspec.ui.cli.streams import tell
from sdspec.workflow.registration.locks import standing_of


@click.command()
@o.spec
@click.option("--out", type=o.PATH, metavar="FILE", help="Save it, in place of printing it.")
@click.option("--form", type=click.Choice(["osf", "aspredicted"]), help="Follow the headings of this registry's form.")
def prereg(spec: Path, out: Path | None, form: str | None) -> None:
    """Write a plan as Markdown prose for a preregistration."""
    document = settled_spec(spec)
    check_targets(document, out)
    with numerics():
        sessions = [session for session, _ in compiled_plans(document)]
        text = as_markdown(preregistration(document, sessions, standing_of(document), form))
    if out:
        write_atomically(out, text)
        tell(f"Wrote {out}")
    else:
        print(printable(text), end="")
