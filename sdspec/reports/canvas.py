"""Figures without a screen, in one style. Labels are users' text, so `$` starts no formula."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE: Any = {
    "text.parse_math": False, "font.size": 10, "axes.spines.top": False, "axes.spines.right": False,
    "legend.frameon": False, "svg.hashsalt": "sdspec", "axes.formatter.useoffset": False,
    "text.usetex": False, "axes.formatter.use_mathtext": False,
}  # fmt: skip


@dataclass(frozen=True)
class Plot:
    name: str
    """Safe as a file name."""
    caption: str
    figure: Figure

    def render(self, kind: str) -> bytes:
        out = io.BytesIO()
        with styled():
            self.figure.savefig(
                out, format=kind, dpi=200, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
            )
        return out.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A missing glyph shows in the figure itself.
        yield


def canvas(height: float = 3.4, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure((6.8, height), layout="constrained")
    return figure, figure.subplots(rows, columns)


def short(label: str) -> str:
    return label if len(label) <= 44 else label[:43] + "…"
