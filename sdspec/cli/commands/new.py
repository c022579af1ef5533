"""`sdspec new`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sdspec.errors import SpecError, listing, suggest

_DESIGNS = (
    "one-sample, paired, two-sample, reported-t, estimate, anova, repeated-measures, regression, correlation, "
    "proportions, logistic, survival or meta-analysis."
)


def _items(text: str | None) -> list[str]:
    import csv

    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))] if text else []


def new(
    design: Annotated[str, Argument(metavar="DESIGN", help=_DESIGNS, show_default=False)],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Where to write it. [default: DESIGN.yaml]")
    ] = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="The data file. It need not exist yet.")] = None,
    outcome: Annotated[str | None, Option(metavar="COLUMN", help="What was measured.")] = None,
    group: Annotated[str | None, Option(metavar="COLUMN", help="The group or condition.")] = None,
    levels: Annotated[
        str | None, Option(metavar="A,B", help="The group's levels; for logistic, the outcome that counts.")
    ] = None,
    columns: Annotated[
        str | None,
        Option(metavar="X,Y", help="Pairs, predictors or covariates; successes,trials; time,status; effect,se."),
    ] = None,
    id: Annotated[str | None, Option(metavar="COLUMN", help="The participant.")] = None,
    formula: Annotated[str | None, Option(metavar="TEXT", help='Such as "rt ~ shape * color + (1 | id)".')] = None,
    scale: Annotated[float | None, Option(metavar="NUMBER", help="The focal prior's scale.")] = None,
    unequal: Annotated[bool, Option("--unequal", help="Give each of two groups its own variance.")] = False,
    values: Annotated[
        str | None, Option(metavar="K=V,...", help="Such as t=2.3,n=23 or t=2.3,n1=12,n2=11 or estimate=0.4,se=0.2.")
    ] = None,
) -> None:
    """Write a complete, commented spec for a common design."""
    from sdspec.files import relative_path, write_atomically
    from sdspec.language.numbers import read_number
    from sdspec.spec.loading import loads
    from sdspec.starters.designs import DESIGNS
    from sdspec.starters.drafts import Choices, render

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
    given |= {"id": id, "formula": formula, "unequal": unequal, "values": numbers}
    if ignored := [f"--{key}" for key, value in given.items() if value and key not in reads.split()]:
        raise SpecError(
            f"`{design}` has no use for {listing(ignored)}",
            mend=f"It takes {listing(f'--{key}' for key in reads.split())}.",
        )
    if scale is not None and not 0 < scale < float("inf"):
        raise SpecError("--scale must be a positive number")
    out = out or Path(f"{design}.yaml")
    if data:
        given |= {"file": relative_path(data, out.parent), **_from_data(data, given, design)}
    choices = Choices(scale=scale, **given)
    text = render(draft(choices), choices)
    loads(text)
    if out.exists():
        raise SpecError(
            f"`{out}` exists already, and `new` never overwrites a file", mend="Choose another name with --out."
        )
    write_atomically(out, text, replace=False)
    print(f"Wrote {out}. Read it, then try: sdspec check {out}")


def _from_data(path: Path, given: dict[str, Any], design: str) -> dict[str, Any]:
    """The column names that parameters must avoid, and the group's levels, where the data exist already."""
    from sdspec.data.readers import read_table
    from sdspec.spec.schema import Data

    if not path.exists():
        return {}
    group = given["group"] or {"two-sample": "group", "survival": "group"}.get(design)
    named = [name for name in (given["outcome"], given["group"], given["id"], *given["columns"]) if name]
    table = read_table(path, [*named, *filter(None, [group])], Data.model_validate({}))
    for name in named:
        if name not in table.columns:
            raise SpecError(f"`{path}` has no column `{name}`", mend=suggest(name, table.header, "columns"))
    found: dict[str, Any] = {"taken": frozenset(table.header)}
    if group and group in table.columns and not given["levels"]:
        found["levels"] = table.columns[group].take(~table.columns[group].missing).levels.names
    return found
