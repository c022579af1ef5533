"""`sdspec app`."""

from pathlib import Path

import click

from sdspec.ui.app.server import serve
from sdspec.ui.cli import options as o


@click.command()
@click.argument("place", type=o.PATH, default=".", metavar="[FOLDER or SPEC]")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="With 0, any that is free.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def app(place: Path, port: int, *, no_browser: bool) -> None:
    """Write, check, lock and run a plan in the browser."""
    serve(place, port, opens_browser=not no_browser)
