"""Tables that were read before, for a caller that prepares one plan again and again."""

from __future__ import annotations

import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from sdspec.data.read.locating import data_files
from sdspec.data.table.columns import Table
from sdspec.spec.data_keys import Data, FileKeys
from sdspec.spec.language.spelling import fold

_MOST_TABLES = 8
Stamp = tuple[tuple[str, int, int, int], ...]


def stamp_of(source: Path) -> Stamp:
    """It differs once any file of the source is written, added or removed."""
    states = {str(file): os.stat(file) for file in data_files(source)}
    return tuple((name, state.st_size, state.st_mtime_ns, state.st_ctime_ns) for name, state in states.items())


def _loosely(name: str) -> str:
    """A header of two rows is spelled as it is asked for: `Pre score`, or `Pre_score`."""
    return re.sub(r"[ _.:/]+", " ", fold(name))


@dataclass(frozen=True, eq=False)
class _KeptTable:
    key: tuple[object, ...]
    wanted: frozenset[str]
    table: Table

    def serves(self, wanted: frozenset[str]) -> bool:
        """Also while one more name is being typed, which is no column yet."""
        found = self.table.columns.keys()
        if not found or not found <= wanted:
            return wanted == self.wanted
        others = wanted - self.wanted
        header = {*map(_loosely, self.table.header), "file", "folder"}
        return len(others) <= 1 and header.isdisjoint(map(_loosely, others))


class TableMemory:
    def __init__(self) -> None:
        self._readings: deque[_KeptTable] = deque(maxlen=_MOST_TABLES)
        self._lock = threading.Lock()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this, and on this thread, `read_table` reads no file twice for the same columns."""
        token = MEMORY.set(self)
        try:
            yield
        finally:
            MEMORY.reset(token)

    def table(self, source: Path, wanted: Sequence[str], settings: Data, read: Callable[[], Table]) -> Table:
        key = (source, stamp_of(source), *(getattr(settings, name) for name in FileKeys.model_fields))
        names = frozenset(wanted)
        with self._lock:
            for reading in self._readings:
                if reading.key == key and reading.serves(names):
                    self._readings.remove(reading)
                    self._readings.append(reading)
                    return reading.table
        reading = _KeptTable(key, names, read())
        with self._lock:
            self._readings.append(reading)
        return reading.table


MEMORY: ContextVar[TableMemory | None] = ContextVar("memory", default=None)
