"""A Dask cluster, watched so that a study never waits in silence for workers that cannot do it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sdspec.errors import SpecError
from sdspec.progress import Announce
from sdspec.version import __version__

_SECONDS_TO_CONNECT = 15
_SECONDS_BETWEEN_CHECKS = 3
_SECONDS_WITHOUT_WORKERS = 30


@contextmanager
def cluster(address: str, announce: Announce) -> Iterator[tuple[Any, Any, int]]:
    """How to submit a task, how to wait for the first to finish, and how many can run at once."""
    try:
        import distributed
    except ImportError:
        raise SpecError("--scheduler needs Dask", mend='In sdspec\'s folder, run: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot reach the scheduler at `{address}`: {error}") from None

    def first_done(futures: set[Any]) -> Any:
        while True:
            with suppress(TimeoutError):
                return distributed.wait(futures, timeout=_SECONDS_BETWEEN_CHECKS, return_when="FIRST_COMPLETED")
            _await_workers(client, address, announce)

    with client, client.as_current():
        try:
            _await_workers(client, address, announce)
            yield client.submit, first_done, max(2, sum(client.nthreads().values()))
        except (OSError, distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise SpecError(
                f"the cluster failed: {error}", mend="Every worker needs sdspec. Run the command again: it resumes."
            ) from None


def _await_workers(client: Any, address: str, announce: Announce) -> None:
    # Defined here so that it travels as code: a machine without sdspec could not import it.
    def installed_version() -> str:
        try:
            import sdspec
        except ImportError:
            return "no sdspec"
        return f"sdspec {sdspec.__version__}"

    deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
    while not (workers := client.run(installed_version, on_error="ignore")):
        if time.monotonic() > deadline:
            mend = f"Start one with `dask worker {address}`, and run the command again: it resumes."
            raise SpecError(
                f"the scheduler at `{address}` has had no workers for {_SECONDS_WITHOUT_WORKERS} s", mend=mend
            )
        announce(f"Waiting for a worker to join {address}")
        time.sleep(1)
    machines = {f"the worker at `{worker}`": description for worker, description in workers.items()}
    for machine, description in {"the scheduler": client.run_on_scheduler(installed_version), **machines}.items():
        if description != f"sdspec {__version__}":
            mend = "Install the same version everywhere, and run the command again: it resumes."
            raise SpecError(f"{machine} has {description}, but this is sdspec {__version__}", mend=mend)
