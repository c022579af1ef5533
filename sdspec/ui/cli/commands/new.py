"""`sdspec new`."""

from pathlib import Path
from typing import Any

import click

from sdspec.errors import printable
from sdspec.ui.cli import options as o
from sdspec.workflow.starters.designs import QUESTIONS
from sdspec.workflow.starters.writing import write_spec

EPILOG = "\n\n".join(
    "\n".join(["\b", question, *(f"  {name:21}{design.about}" for name, design in designs.items())])
    for question, designs in QUESTIONS.items()
)


@click.command(epilog=EPILOG)
@click.argument("design")
@click.option("--out", "-o", type=o.PATH, metavar="FILE", help="Where to write it. [default: DESIGN.yaml]")
@click.option("--data", type=o.PATH, metavar="FILE", help="The data file, folder or pattern. It need not exist yet.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--outcome", metavar="COLUMN", help="What was measured.")
@click.option("--group", metavar="COLUMN", help="The group or condition.")
@click.option("--levels", metavar="A,B", help="The levels of the group to compare; others are left out.")
@click.option(
    "--columns", metavar="X,Y", help="Pairs, predictors or covariates; successes,trials; time,status; effect,se."
)
@click.option(
    "--within", metavar="NAME", help="The factors within participants. In a wide table, their cells are --columns."
)
@click.option("--event", metavar="LEVEL", help="The outcome that counts as a success or an event.")
@click.option("--id", metavar="COLUMN", help="The participant.")
@click.option("--formula", metavar="TEXT", help='Such as "rt ~ shape * color + (1 | id)".')
@click.option("--family", metavar="NAME", help="normal, lognormal, bernoulli, poisson or negbinomial.")
@click.option("--fixed", metavar="WHAT", help="Of a table: nothing, total, rows or both.")
@click.option("--scale", type=float, metavar="NUMBER", help="The focal prior's scale.")
@click.option("--unequal", is_flag=True, help="Give each of two groups its own variance.")
@click.option("--values", metavar="K=V,...", help="Such as t=2.3,n=23 or t=2.3,n1=12,n2=11 or estimate=0.4,se=0.2.")
def new(design: str, out: Path | None, data: Path | None, sheet: str | None, scale: float | None, **given: Any) -> None:
    """Write a complete, commented spec for one of the designs below."""
    remarks = write_spec(design, out := out or Path(f"{design}.yaml"), data, sheet, scale, given)
    print(printable("\n".join([*remarks, f"Wrote {out}. Read it, then try: sdspec check {out}"])))
