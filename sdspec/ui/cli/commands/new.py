"""`sdspec new`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from sdspec.errors import printable
from sdspec.spec.short.catalogue import KINDS, QUESTIONS
from sdspec.ui.cli import options as o
from sdspec.workflow.starters.options import column_options, flags_of, options_of
from sdspec.workflow.starters.writing import Request, add_test, write_spec

EPILOG = "\n\n".join(
    "\n".join(["\b", question, *(f"  {kind.name:21}{kind.about}" for kind in kinds)])
    for question, kinds in QUESTIONS.items()
)
_FOR_ALL_KINDS = {
    "columns": "A wide table's conditions; or, in one list, a design's pair, covariates, time,status or effect,se",
    "group": "The groups or conditions",
    "outcome": "What was measured",
    "id": "The participant",
    "values": "Such as t=2.3,n=23 or estimate=0.4,se=0.2 or test_value=100 or margin=0.1",
}
"""The help of the options whose meaning differs among the kinds."""


@click.command(epilog=EPILOG)
@click.argument("design")
@click.option("--out", "-o", type=o.PATH, metavar="FILE", help="Where to write it. [default: DESIGN.yaml]")
@click.option("--add", metavar="NAME", help="Add it, as a test of this name, to the plan that --out names.")
@click.option("--formulas", is_flag=True, help="Write the likelihood and the priors out, in place of `analysis`.")
@click.option("--data", type=o.PATH, metavar="FILE", help="The data file, folder or pattern. It need not exist yet.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--scale", type=float, metavar="NUMBER", help="The focal prior's scale.")
def new(
    design: str, out: Path | None, add: str | None, data: Path | None, sheet: str | None, scale: float | None,
    *, formulas: bool, **options: Any,
) -> None:  # fmt: skip
    """Write a commented spec for one of the designs below."""
    out = out or Path(f"{design}.yaml")
    request = Request(design, out, data, sheet, scale, options, formulas)
    remarks = write_spec(request) if add is None else add_test(request, add)
    done = f"Wrote {out}." if add is None else f"Added `{add}` to {out}."
    print(printable("\n".join([*remarks, f"{done} Read it, then try: sdspec check {out}"])))


def _options_of_kinds() -> list[click.Option]:
    meanings: dict[str, Counter[str]] = {}
    for kind in KINDS.values():
        for name, meaning in options_of(kind).items():
            meanings.setdefault(name, Counter())[meaning] += 1
    columns = {name for kind in KINDS.values() for name in column_options(kind)}
    flags = {name for kind in KINDS.values() for name in flags_of(kind)}
    return [
        click.Option(
            [f"--{name}"],
            is_flag=name in flags,
            metavar=None if name in flags else "COLUMN" if name in columns else "TEXT",
            help=f"{_FOR_ALL_KINDS.get(name) or counts.most_common(1)[0][0]}.",
        )
        for name, counts in meanings.items()
    ]


new.params += _options_of_kinds()
