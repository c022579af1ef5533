"""The terms of a formula as columns of numbers: a code for each factor and each number, and their products."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import product

from sdspec.errors import listing
from sdspec.spec.language.formulas import Term
from sdspec.spec.short.draft import Draft, Line, literal, name, word_for

Codes = dict[str, str]
"""What each of a term's coefficients multiplies, by a word for it."""
_MOST_LEVELS = 20


class Scheme(Enum):
    CONTRASTS = auto()
    """Helmert's contrasts and standard scores, which are centred already."""
    INDICATORS = auto()
    """An indicator of each level but the first, and numbers as they are. They are centred within products."""
    OWN_UNITS = auto()
    """+0.5 and -0.5, and centred numbers: a coefficient is then a difference, or a slope for one unit."""


@dataclass
class Coder:
    """Each code is defined when it is first needed."""

    draft: Draft
    factors: Mapping[str, Sequence[str]]
    key: str = "formula"
    """Of `analysis`: where the columns are named."""
    made: list[str] = field(default_factory=list)
    """The names of the definitions."""
    _known: dict[tuple[Term, Scheme], Codes] = field(default_factory=dict)

    def of(self, term: Term, scheme: Scheme) -> Codes:
        if (term, scheme) not in self._known:
            self._known[term, scheme] = self._products(term, scheme) if term[1:] else self._column(term[0], scheme)
        return self._known[term, scheme]

    def standardised(self, wish: str, code: str, note: str = "") -> str:
        self.made.append(self.draft.standardised(wish, code, note))
        return self.made[-1]

    def with_own_prior(self, term: Term) -> tuple[str, str]:
        """The parameter of a term under `priors`, and its summand."""
        if wide := [column for column in term if len(self.factors.get(column, "")) > 2]:
            cause = f"`{wide[0]}` has {len(self.factors[wide[0]])} levels, so its effect is not one number"
            mend = "`priors` takes a factor of two levels, or a number. For the others, set `scale`."
            raise self.draft.refusal(cause, "priors", mend=mend)
        (code,) = self.of(term, Scheme.OWN_UNITS).values()
        parameter = self.draft.fresh(f"b_{word_for(term)}")
        self.draft.focal.append(
            Line(f"{parameter} ~ {self.draft.own_priors[frozenset(term)]}", "in the outcome's units")
        )
        return parameter, f"{parameter} * {code}"

    def _defined(self, wish: str, value: str, note: str = "") -> str:
        self.made.append(self.draft.defined(wish, value, note))
        return self.made[-1]

    def _products(self, term: Term, scheme: Scheme) -> Codes:
        codes = {}
        for parts in product(*(self.of((column,), scheme).items() for column in term)):
            word = "_".join(word for word, _ in parts)
            centred = [f"({x} - mean({x}))" if scheme is Scheme.INDICATORS else x for _, x in parts]
            codes[word] = self._defined(f"x_{word}", " * ".join(centred))
        return codes

    def _column(self, column: str, scheme: Scheme) -> Codes:
        quoted = name(column)
        word = word_for([column])
        if column in self.factors:
            return self._factor(column, scheme)
        if scheme is Scheme.INDICATORS:
            return {word: quoted}
        if scheme is Scheme.OWN_UNITS:
            return {word: self._defined(f"centred_{word}", f"{quoted} - mean({quoted})")}
        return {word: self.standardised(f"x_{word}", quoted, f"a slope is per sd of {column}")}

    def _factor(self, column: str, scheme: Scheme) -> Codes:
        quoted = name(column)
        word = word_for([column])
        levels = self.factors[column] or self.draft.required_levels(column, self.key)
        if not 1 < len(levels) <= _MOST_LEVELS:
            cause = f"`{column}` has {len(levels)} level(s), and a fixed factor takes from 2 to {_MOST_LEVELS}"
            mend = f"It holds {listing(levels, 5)}. "
            mend += f"Many levels go after a bar: (1 | {quoted})." if self.key == "formula" else ""
            raise self.draft.refusal(cause, self.key, mend=mend.strip())
        if scheme is Scheme.INDICATORS:
            tests = {word_for([column, level]): f"{quoted} == {literal(level)}" for level in levels[1:]}
            if len(tests) < len(levels) - 1:
                tests = {f"{word}_{k}": f"{quoted} == {literal(level)}" for k, level in enumerate(levels[1:], 2)}
            return {key: self._defined(f"is_{key}", test, "against the first level") for key, test in tests.items()}
        if len(levels) == 2 and scheme is Scheme.OWN_UNITS:
            return self.of((column,), Scheme.CONTRASTS)
        if len(levels) == 2:
            note = f"+0.5 for {levels[0]}, -0.5 for {levels[1]}"
            return {word: self._defined(f"x_{word}", half_coded(column, levels[0]), note)}
        # Scaled so that every pair of levels has the prior that two levels would have.
        codes = {}
        for k in range(1, len(levels)):
            earlier = f"{quoted} in [{', '.join(map(literal, levels[:k]))}]"
            contrast = f"(({earlier}) - {k} * ({quoted} == {literal(levels[k])})) / sqrt({2 * k * (k + 1)})"
            codes[f"{word}_{k}"] = self._defined(f"x_{word}_{k}", contrast, f"the earlier levels against {levels[k]}")
        return codes


def half_coded(column: str, first_level: str) -> str:
    return f"({name(column)} == {literal(first_level)}) - 0.5"
