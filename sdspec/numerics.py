"""The floating-point settings that every computation runs under."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from sdspec.errors import SpecError


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def numerics() -> Iterator[None]:
    """Overflow is handled where it arises. One BLAS thread keeps the last digits the same on any number of cores."""
    with np.errstate(all="ignore"), _thread_pools().limit(limits=1, user_api="blas"):
        try:
            yield
        except np.linalg.LinAlgError:
            mend = "Look for extreme values, and centre and scale the data."
            raise SpecError("the model is numerically singular on these data", mend=mend) from None
