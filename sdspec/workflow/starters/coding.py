"""The terms of a formula as centred columns: contrasts for factors, scores for numbers, and their products."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from sdspec.errors import SpecError, listing
from sdspec.workflow.starters.drafts import Choices, Line, literal, name
from sdspec.workflow.starters.parts import word_for
from sdspec.workflow.starters.r_notation import Term

_MOST_LEVELS = 20


@dataclass
class Coding:
    """Each term's centred predictors, defined as they are first needed."""

    choices: Choices
    stated_levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """They stand in for those that the data show."""
    define: list[Line] = field(default_factory=list)
    levels: dict[str, Sequence[str]] = field(default_factory=dict)
    """Of the factors that have been coded."""
    remarks: list[str] = field(default_factory=list)
    _used: list[str] = field(default_factory=list)
    _known: dict[Term, dict[str, str]] = field(default_factory=dict)

    def reserve(self, names: Iterable[str]) -> None:
        self._used += names

    def fresh(self, wish: str) -> str:
        self._used.append(self.choices.fresh(*self._used, wish)[-1])
        return self._used[-1]

    def _defined(self, word: str, value: str, note: str) -> tuple[str, str]:
        predictor = self.fresh(f"x_{word}")
        self.define.append((f"{predictor} = {value}", note))
        return word, predictor

    def of(self, term: Term) -> dict[str, str]:
        """Each predictor by a word for it."""
        if term not in self._known:
            crossed = product(*(self.of((column,)).items() for column in term)) if len(term) > 1 else ()
            products = [
                self._defined("_".join(word for word, _ in parts), " * ".join(x for _, x in parts), "")
                for parts in crossed
            ]
            self._known[term] = dict(products or self._column(term[0]))
        return self._known[term]

    def _column(self, column: str) -> list[tuple[str, str]]:
        choices = self.choices
        quoted = name(column)
        word = word_for((column,))
        contents = choices.contents.get(column)
        is_factor = column in choices.groups or column in self.stated_levels
        if column in choices.columns or (contents and len(contents.numbers) > 2 and not is_factor):
            if contents and not contents.measured and column not in choices.columns:
                self.remarks.append(
                    f"`{column}` holds numbers, so it gets one slope. To make it a factor, give --group."
                )
            return [
                self._defined(word, f"({quoted} - mean({quoted})) / sd({quoted})", f"a slope is per sd of {column}")
            ]
        levels = self.stated_levels.get(column) or (contents.levels if contents else ("A", "B"))
        if not 1 < len(levels) <= _MOST_LEVELS:
            cause = f"`{column}` has {len(levels)} level(s), and a fixed factor takes from 2 to {_MOST_LEVELS}"
            raise SpecError(cause, mend=f"It holds {listing(levels, 5)}. Many levels go after a bar: (1 | {quoted}).")
        self.levels[column] = levels
        if len(levels) == 2:
            note = f"+0.5 for {name(levels[0])}, -0.5 for {name(levels[1])}"
            return [self._defined(word, f"({quoted} == {literal(levels[0])}) - 0.5", note)]
        # Helmert's contrasts, scaled so that every pair of levels has the prior that two levels would have.
        return [
            self._defined(
                f"{word}_{k}",
                f"(({quoted} in [{', '.join(map(literal, levels[:k]))}]) - {k} * ({quoted} == {literal(levels[k])})) "
                f"/ sqrt({2 * k * (k + 1)})",
                f"the earlier levels against {name(levels[k])}",
            )
            for k in range(1, len(levels))
        ]
