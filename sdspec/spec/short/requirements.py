"""What a kind asks of each row, where its formulas would take a slip for a value."""

from __future__ import annotations

from dataclasses import dataclass

from sdspec.errors import Span


@dataclass(frozen=True)
class Requirement:
    fault: str
    """A condition that is true where it is not met."""
    cause: str
    """It may hold {value} and {study}."""
    mend: str
    shown: str
    """The formula of that value."""
    span: Span
    refuses: bool = True
    """Otherwise it warns."""
    usual: tuple[int, int] | None = None
    """For a count: a range that meets it, from which a rehearsal invents values."""
