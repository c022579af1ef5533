"""Running a study's tasks here, on every core, or on a Dask cluster. A task's outcome depends on its number alone."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sdspec.errors import SpecError
from sdspec.maths.numerics import numerics
from sdspec.parallel import core_count
from sdspec.progress import Announce, Pace, quiet
from sdspec.version import __version__
from sdspec.workflow.studies.cluster import cluster
from sdspec.workflow.studies.journal import Journal

Job = Callable[[int], Any]
"""A picklable callable from a task's number to its outcome as JSON values."""

_SECONDS_WORTH_A_POOL = 4.0
_SECONDS_PER_BATCH = 0.25
_MOST_ON_WINDOWS = 61


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Job:
    return pickle.loads(packed)


def _run_batch(packed: bytes, tasks: list[int], version: str) -> tuple[dict[int, Any], float]:
    if version != __version__:
        raise SpecError(
            f"a worker has sdspec {__version__}, but this is {version}", mend="Install the same version everywhere."
        )
    started = time.perf_counter()
    job = _unpacked(packed)
    with numerics():
        return {task: job(task) for task in tasks}, (time.perf_counter() - started) / len(tasks)


def _start_worker() -> None:
    os.environ["SDSPEC_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _processes() -> Iterator[tuple[Any, Any, int]]:
    before = set(multiprocessing.active_children())
    count = min(core_count(), _MOST_ON_WINDOWS) if sys.platform == "win32" else core_count()
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool.submit, lambda futures: wait(futures, return_when=FIRST_COMPLETED), count
    except BrokenExecutor:
        raise SpecError("a worker process was killed", mend="Run the command again: it resumes.") from None
    finally:
        for child in set(multiprocessing.active_children()) - before:
            child.terminate()
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Workers:
    announce: Announce = quiet
    scheduler: str | None = None
    journals: ExitStack | None = None
    """Where given, finished tasks stay on disk until it is closed: that is, until the outputs are saved."""
    may_spawn: bool = True
    """A new process would run a user's script again from its top."""
    table: Any = None
    """Data that stand in for the spec's file."""

    def map(self, job: Job, count: int, label: str, identity: object) -> list[Any]:
        """`identity` names all that the outcomes depend on; equal identities share finished tasks."""
        journal = Journal(repr((__version__, label, identity)))
        resumed = f"({len(journal.done):,} resumed)" if journal.done else ""
        pace = Pace(len(journal.done))
        waiting = [task for task in reversed(range(count)) if task not in journal.done]

        def finish(outcomes: dict[int, Any]) -> None:
            journal.add(outcomes)
            self.announce(f"{label}: {pace.count(len(journal.done), count, resumed)}")

        # Workers take a second to start, so a short study is quicker without them.
        seconds: list[float] = []
        while waiting and not self.scheduler:
            is_long = len(seconds) > 2 and min(seconds[-2:]) * len(waiting) > _SECONDS_WORTH_A_POOL
            if self.may_spawn and core_count() > 1 and is_long:
                break
            started = time.perf_counter()
            task = waiting.pop()
            with numerics():
                finish({task: job(task)})
            seconds.append(time.perf_counter() - started)
        if waiting:
            self._spread(pickle.dumps(job), waiting, finish)
        if self.journals is None:
            journal.close()
        else:
            self.journals.callback(journal.close)
        return [journal.done[task] for task in range(count)]

    def _spread(self, packed: bytes, waiting: list[int], finish: Callable[[dict[int, Any]], None]) -> None:
        size = 1
        running = set[Any]()
        with cluster(self.scheduler, self.announce) if self.scheduler else _processes() as (submit, first_done, slots):
            while waiting or running:
                while waiting and len(running) < 2 * slots:
                    running.add(
                        submit(_run_batch, packed, [waiting.pop() for _ in range(min(size, len(waiting)))], __version__)
                    )
                done, running = first_done(running)
                for future in done:
                    outcomes, seconds_each = future.result()
                    finish(outcomes)
                    size = max(1, min(int(_SECONDS_PER_BATCH / seconds_each), 2 * size, len(waiting) // slots))
