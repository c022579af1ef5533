"""`sdspec new`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sdspec.errors import printable
from sdspec.starters.designs import QUESTIONS

EPILOG = "\n\n".join(
    "\n".join(["\b", question, *(f"  {name:21}{design.about}" for name, design in designs.items())])
    for question, designs in QUESTIONS.items()
)


def new(
    design: Annotated[str, Argument(metavar="DESIGN", help="One of those below.", show_default=False)],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Where to write it. [default: DESIGN.yaml]")
    ] = None,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="The data file, folder or pattern. It need not exist yet.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    outcome: Annotated[str | None, Option(metavar="COLUMN", help="What was measured.")] = None,
    group: Annotated[str | None, Option(metavar="COLUMN", help="The group or condition.")] = None,
    levels: Annotated[
        str | None, Option(metavar="A,B", help="The levels of the group to compare; others are left out.")
    ] = None,
    columns: Annotated[
        str | None,
        Option(metavar="X,Y", help="Pairs, predictors or covariates; successes,trials; time,status; effect,se."),
    ] = None,
    within: Annotated[
        str | None,
        Option(metavar="NAME", help="The factors within participants. In a wide table, their cells are --columns."),
    ] = None,
    event: Annotated[
        str | None, Option(metavar="LEVEL", help="The outcome that counts as a success or an event.")
    ] = None,
    id: Annotated[str | None, Option(metavar="COLUMN", help="The participant.")] = None,
    formula: Annotated[str | None, Option(metavar="TEXT", help='Such as "rt ~ shape * color + (1 | id)".')] = None,
    family: Annotated[
        str | None, Option(metavar="NAME", help="normal, lognormal, bernoulli, poisson or negbinomial.")
    ] = None,
    fixed: Annotated[str | None, Option(metavar="WHAT", help="Of a table: nothing, total, rows or both.")] = None,
    scale: Annotated[float | None, Option(metavar="NUMBER", help="The focal prior's scale.")] = None,
    unequal: Annotated[bool, Option("--unequal", help="Give each of two groups its own variance.")] = False,
    values: Annotated[
        str | None, Option(metavar="K=V,...", help="Such as t=2.3,n=23 or t=2.3,n1=12,n2=11 or estimate=0.4,se=0.2.")
    ] = None,
) -> None:
    """Write a complete, commented spec for a common design."""
    from sdspec.starters.writing import write_spec

    given = {"outcome": outcome, "group": group, "levels": levels, "columns": columns, "id": id, "formula": formula}
    given |= {"values": values, "within": within, "event": event, "family": family, "fixed": fixed}
    remarks = write_spec(
        design, out := out or Path(f"{design}.yaml"), data, sheet, scale, {**given, "unequal": unequal}
    )
    print(printable("\n".join([*remarks, f"Wrote {out}. Read it, then try: sdspec check {out}"])))
