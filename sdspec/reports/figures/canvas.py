"""Figures without a screen, in one style. Labels are users' text, so `$` starts no formula."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts, fontManager

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE: Any = {
    "text.parse_math": False, "font.size": 10, "axes.spines.top": False, "axes.spines.right": False,
    "legend.frameon": False, "svg.hashsalt": "sdspec", "axes.formatter.useoffset": False,
    "text.usetex": False, "axes.formatter.use_mathtext": False, "svg.fonttype": "none",
}  # fmt: skip
"""SVG keeps text as text, so that a browser finds a font for any script."""
_WIDE_FONTS = (
    "Arial", "Noto Sans CJK JP", "Noto Sans JP", "Hiragino Sans", "PingFang SC", "Yu Gothic", "Meiryo",
    "Microsoft YaHei", "Malgun Gothic", "Apple SD Gothic Neo", "Arial Unicode MS", "Nirmala UI", "IPAGothic",
)  # fmt: skip
"""Those that are installed supply the letters that matplotlib's own font lacks."""


@cache
def _fonts() -> list[str]:
    # matplotlib lists the fonts once, and never learns of any that are installed later.
    for file in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(file)
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]


@dataclass(frozen=True)
class Plot:
    name: str
    """Safe as a file name."""
    caption: str
    figure: Figure

    def stamp(self, words: str) -> None:
        """Across it, so that they stay with a figure that is copied."""
        self.figure.text(0.5, 0.5, words, size=30, color="#b3261e", alpha=0.25, ha="center", va="center", rotation=12)

    def render(self, kind: str) -> bytes:
        out = io.BytesIO()
        with styled():
            self.figure.savefig(
                out, format=kind, dpi=200, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
            )
        return out.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE | {"font.family": _fonts()}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A missing glyph shows in the figure itself.
        yield


def canvas(height: float = 3.4, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure((6.8, height), layout="constrained")
    return figure, figure.subplots(rows, columns)


def short(label: str, most: int = 44) -> str:
    """Labels often differ only at their ends, so the middle goes."""
    label = label.replace("(`", "(").replace("`)", ")")
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"
