"""`sdspec app`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def app(
    place: Annotated[Path, Argument(metavar="[FOLDER or SPEC]", help="The study's folder, or a spec in it.")] = Path(),
    port: Annotated[int, Option("--port", min=0, max=65535, metavar="N", help="With 0, any that is free.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Write, check, lock and run a plan in the browser."""
    from sdspec.app.server import serve

    serve(place, port, not no_browser)
