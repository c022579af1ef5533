"""`sdspec new`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sdspec.errors import SpecError, listing, printable, suggest

_DESIGNS = (
    "one-sample, paired, two-sample, reported-t, estimate, anova, repeated-measures, mixed, regression, "
    "correlation, proportions, logistic, survival or meta-analysis."
)


def _items(text: str | None) -> list[str]:
    import csv

    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))] if text else []


def new(
    design: Annotated[str, Argument(metavar="DESIGN", help=_DESIGNS, show_default=False)],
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
    family: Annotated[str | None, Option(metavar="NAME", help="normal, lognormal, bernoulli or poisson.")] = None,
    scale: Annotated[float | None, Option(metavar="NUMBER", help="The focal prior's scale.")] = None,
    unequal: Annotated[bool, Option("--unequal", help="Give each of two groups its own variance.")] = False,
    values: Annotated[
        str | None, Option(metavar="K=V,...", help="Such as t=2.3,n=23 or t=2.3,n1=12,n2=11 or estimate=0.4,se=0.2.")
    ] = None,
) -> None:
    """Write a complete, commented spec for a common design."""
    from sdspec.files import relative_path, write_atomically
    from sdspec.language.numbers import read_number
    from sdspec.starters.designs import DESIGNS
    from sdspec.starters.drafts import Choices
    from sdspec.starters.looking import spec_text

    if design not in DESIGNS:
        raise SpecError(f"there is no design `{design}`", mend=f"{suggest(design, DESIGNS, 'designs')}")
    draft, reads = DESIGNS[design]
    try:
        numbers = {
            key.strip(): read_number(value) for key, _, value in (item.partition("=") for item in _items(values))
        }
    except ValueError as error:
        raise SpecError(f"in --values, each value {error}", mend="Write it as --values t=2.3,n=23.") from None
    given: dict[str, Any] = {"outcome": outcome, "group": group, "levels": _items(levels), "columns": _items(columns)}
    given |= {
        "id": id,
        "formula": formula,
        "unequal": unequal,
        "values": numbers,
        "within": _items(within),
        "event": event,
        "family": family,
    }
    if ignored := [f"--{key}" for key, value in given.items() if value and key not in reads.split()]:
        raise SpecError(
            f"`{design}` has no use for {listing(ignored)}",
            mend=f"It takes {listing(f'--{key}' for key in reads.split())}.",
        )
    if scale is not None and not 0 < scale < float("inf"):
        raise SpecError("--scale must be a positive number")
    out = out or Path(f"{design}.yaml")
    if (data or sheet) and reads == "values":
        raise SpecError(f"`{design}` has no use for a data file", mend="Give its numbers with --values.")
    if out.exists():
        cause = f"`{out}` exists already, and `new` never overwrites a file"
        raise SpecError(cause, mend="Choose another name with --out.")
    given |= {"file": relative_path(data, out.parent)} if data else {}
    text, remarks = spec_text(draft, Choices(scale=scale, sheet=sheet, **given), data)
    write_atomically(out, text, replace=False)
    print(printable("\n".join([*remarks, f"Wrote {out}. Read it, then try: sdspec check {out}"])))
