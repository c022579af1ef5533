"""The entry point: it registers the commands, and turns every way of ending into an exit code."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from importlib import import_module

import click

from sdspec.errors import Mismatch, SpecError, suggest
from sdspec.ui.cli.streams import INTERRUPTED, MISMATCH, REFUSED, tell, tell_failure
from sdspec.version import __version__

_COMMANDS = {
    "new": "Write a commented spec for a standard design.",
    "check": "Validate specs, and show what their priors imply.",
    "data": "Show the table that the model sees, and what was removed.",
    "explain": "Show what each hypothesis means, and how it is computed.",
    "expand": "Print a plan with its formulas in place of `analysis`.",
    "run": "Compute a spec's Bayes factors.",
    "rehearse": "Run a whole plan on noise, before the data or blind to them.",
    "lock": "Freeze a plan in a lock file beside it.",
    "diff": "Show how two plans differ.",
    "prereg": "Write a plan as Markdown prose for a preregistration.",
    "verify": "Recompute a result that --out saved, and compare.",
    "sensitivity": "Repeat the analysis over a grid of constants.",
    "sequential": "Repeat the analysis as the data accrue.",
    "design": "Simulate studies to choose a sample size.",
    "schema": "Print the JSON Schema of a spec, for completion in an editor.",
    "app": "Write, check, lock and run a plan in the browser.",
}
"""Each with its line in `--help`, which so need not wait for their imports."""


class _Commands(click.Group):
    """Each is imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            ctx.fail(f"No such command '{cmd_name}'. {suggest(cmd_name, _COMMANDS, 'commands')}")
        return getattr(import_module(f"sdspec.ui.cli.commands.{cmd_name}"), cmd_name)


@click.group(cls=_Commands, context_settings={"max_content_width": 100})
@click.version_option(__version__, message="sdspec %(version)s", help="Show the version.")
def _sdspec() -> None:
    """Bayes factors from a short, preregistrable YAML spec.

    Exit codes: 0 done; 2 the spec or data is refused; 3 the plan differs from its lock, or a result does not verify;
    4 a result was written, but cannot be trusted.
    """


def _unraisable(failure: sys.UnraisableHookArgs) -> None:
    """Ctrl-C inside one of the compiler's callbacks would otherwise be printed and ignored."""
    if issubclass(failure.exc_type, KeyboardInterrupt):
        tell("Interrupted.")
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(failure)


def main() -> None:
    # The analysis uses one BLAS thread; saying so before numpy loads saves starting the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # No plugin has any business with a spec, and the search for them reads every installed package's record.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # It is meant for debugging the user's own code, and none runs here.
    os.environ.pop("NUMBA_DISABLE_JIT", None)
    sys.unraisablehook = _unraisable
    # A short command spends a fifth of its time searching freshly imported modules for garbage, at the end too.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        sys.exit(_sdspec(prog_name="sdspec", standalone_mode=False, windows_expand_args=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        tell("Interrupted.")
        sys.exit(INTERRUPTED)
    except (SpecError, Mismatch) as error:
        tell_failure(str(error))
        sys.exit(MISMATCH if isinstance(error, Mismatch) else REFUSED)
    except MemoryError:
        tell_failure("error: this analysis needs more memory than the machine has")
        sys.exit(REFUSED)
    except Exception as error:
        if os.environ.get("SDSPEC_DEBUG"):
            raise
        tell_failure(
            f"error: sdspec failed unexpectedly ({type(error).__name__}: {error})\nPlease report this with "
            "the spec. SDSPEC_DEBUG=1 shows where."
        )
        sys.exit(1)
