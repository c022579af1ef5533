"""Slips of typing that YAML reads as something else, so that the refusal would point elsewhere."""

from __future__ import annotations

import re
from collections.abc import Callable

from sdspec.errors import Span, SpecError

_SLIPS = (
    (
        re.compile(r"^ *(```|~~~)\w* *\r?$", re.M),
        "",
        "this line is a Markdown fence, and no part of a spec",
        "Delete it, and the one at the end.",
    ),
    (
        re.compile(r"""["“]([^"“”'\n]*\\[^"“”'\n]*)["”]"""),
        r"'\1'",
        "between double quotes, YAML takes each backslash for the start of a special character",
        "Write the path with / in place of the backslashes. That works on Windows too.",
    ),
    (
        re.compile(r"(?:^ *|(?<=[{,]) *)\w+:(?=[^\s/\\:])(?![\w:]*:(?: |$))", re.M),
        r"\g<0> ",
        "a space is missing after this colon",
        "Write `{} ` and then its value.",
    ),
)
"""Each has a pattern, its repair, the cause and the mend."""


def slip_behind(error: SpecError, text: str, name: str, read: Callable[[str], object]) -> SpecError | None:
    """The slip that caused a refusal: one whose repair makes that refusal go away."""
    for pattern, repair, cause, mend in _SLIPS:
        if first_slip := next(
            (match for match in pattern.finditer(text) if not _in_comment(text, match.start())), None
        ):
            try:
                read(pattern.sub(repair, text))
            except SpecError as later:
                if later.cause == error.cause:
                    continue
            slip = first_slip[0].strip()
            return SpecError(
                cause, Span(name, text, text.index(slip, first_slip.start()), len(slip)), mend.format(slip)
            )
    return None


def _in_comment(text: str, position: int) -> bool:
    return "#" in text[text.rfind("\n", 0, position) + 1 : position]
