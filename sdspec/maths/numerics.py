"""The floating-point settings that every computation runs under."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from sdspec.errors import SpecError
from sdspec.maths.special import scipy_special

_LARGE_BLOCK = 33_000_000


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        scipy_special.load()  # scipy brings a BLAS of its own, and only one that is loaded can be limited.

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Once glibc has seen one large block freed, it reuses smaller ones, and no longer maps fresh pages for each."""
    np.empty(_LARGE_BLOCK, dtype=np.uint8)


@contextmanager
def numerics() -> Iterator[None]:
    """Overflow is handled where it arises. One BLAS thread keeps the last digits the same on any number of cores."""
    _keep_freed_memory()
    with np.errstate(all="ignore"), _thread_pools().limit(limits=1, user_api="blas"):
        try:
            yield
        except np.linalg.LinAlgError:
            mend = "Look for extreme values, and centre and scale the data."
            raise SpecError("the model is numerically singular on these data", mend=mend) from None
