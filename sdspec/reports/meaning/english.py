"""Clauses, counts and a factor's levels in English. Nothing here knows of a model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sdspec.errors import listing

_SETTINGS = ("arm", "block", "cohort", "condition", "group", "phase", "sample", "session", "task")
"""One is "in" these, and a level can stand before them: "in the control group"."""
_ANSWERS = ("yes", "no", "true", "false", "ja", "nein", "oui", "non")
_UNITS = (
    "animal", "centre", "center", "clinic", "cluster", "couple", "dyad", "experiment", "face", "firm", "hospital",
    "household", "image", "item", "lab", "litter", "nest", "observer", "paper", "participant", "patient", "picture",
    "plot", "pupil", "question", "rat", "rater", "region", "school", "sentence", "site", "speaker", "student",
    "subject", "teacher", "team", "therapist", "trial", "user", "village", "word",
)  # fmt: skip
_PLURALS = {
    **{noun: f"{noun}s" for noun in (*_SETTINGS, *_UNITS)},
    "class": "classes", "country": "countries", "family": "families", "stimulus": "stimuli", "study": "studies",
    "batch": "batches", "child": "children", "city": "cities", "mouse": "mice", "person": "people",
}  # fmt: skip
"""A column's name may be in any language, or none, so only known nouns are inflected."""
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True)
class Clause:
    text: str
    about: str = ""
    """What it is about, to tell whether two clauses share their subject."""
    sign: str = ""
    """How that stands to `value`."""
    again: str = ""
    """The clause once its subject has been named."""
    rival: str = ""
    """The clause after "rather than", where a few words will do."""
    value: str = "0"
    says_it_is: bool = False
    """Whether `again` is "it is" and a complement, so that another complement can follow it."""
    ends_in_verb: bool = False
    """Whether `again` ends in "differ", which no complement can follow."""
    as_evidence: str = ""
    """The clause after "evidence", where there is a shorter way than "that" and the text."""

    def after(self, earlier: Clause | None) -> str:
        return self.again if self.shares_subject(earlier) else self.text

    def shares_subject(self, other: Clause | None) -> bool:
        return bool(other and self.again and other.again and self.about == other.about)


def quoted(text: str) -> str:
    return f"“{text}”"


def joined(parts: Iterable[object], word: str = "and") -> str:
    """With a comma before the last, or semicolons throughout, where the parts are too long to do without."""
    *others, last = texts = list(map(str, parts)) or [""]
    bare = [re.sub(r"\([^()]*\)|\[[^][]*]|(?<=\d),(?=\d)", "", text) for text in texts]
    mark = ";" if len(texts) > 2 and any("," in text for text in bare) else ","
    is_long = any(" and " in text or "," in text or len(text) > 60 for text in bare)
    return f"{f'{mark} '.join(others)}{mark * is_long} {word} {last}" if others else last


def spelled(count: int) -> str:
    return _NUMBERS[count] if count < len(_NUMBERS) else f"{count:,}"


def plural(noun: str) -> str | None:
    start, _, last = noun.rpartition(" ")
    return f"{start} {_PLURALS[last.casefold()]}".strip() if last.casefold() in _PLURALS else None


def capitalised(text: str) -> str:
    """Only where it starts with one of our own words: a user's `pH` must stay."""
    ours = text.startswith(("the ", "there ", "each ", "one ", "not ", "all ", "their "))
    return text[0].upper() + text[1:] if ours else text


@dataclass(frozen=True)
class FactorLevels:
    """A column, and those of its levels that a sentence names. All of them are then worded alike."""

    name: str
    levels: Sequence[str]

    @property
    def _is_setting(self) -> bool:
        return self.name.rpartition(" ")[2].casefold() in _SETTINGS

    @property
    def _has_codes(self) -> bool:
        return all(re.fullmatch(r"[A-Z]|[\d.]+", level) for level in self.levels)

    @property
    def _has_adjectives(self) -> bool:
        def fits(level: str) -> bool:
            return bool(re.fullmatch(r"[A-Za-z][A-Za-z -]+", level)) and level.casefold() not in _ANSWERS

        repeats = self.name.rpartition(" ")[2].casefold() in " ".join(self.levels).casefold().split()
        return self._is_setting and not repeats and all(map(fits, self.levels))

    def at(self, levels: Sequence[str], *, again: bool = False, verb: str = "is") -> str:
        """No levels means all that are not named."""
        either = " or ".join(levels)
        if levels and self._has_codes:
            return f"{'in' if self._is_setting else 'for'} {self.name} {either}"
        if levels and self._has_adjectives:
            return f"in the {either} {self.name}"
        return f"when {'it' if again else self.name} {verb} {' or '.join(map(quoted, levels)) or 'anything else'}"

    def among(self, sides: Sequence[Sequence[str]]) -> str:
        groups = [" or ".join(side) for side in sides]
        if all(groups) and self._has_codes:
            return listing((f"{self.name} {group}" for group in groups), 1000, "")
        if all(groups) and self._has_adjectives:
            return f"the {listing(groups, 1000, '')} {plural(self.name)}"
        groups = [" or ".join(map(quoted, side)) or "any other" for side in sides]
        return f"the {self.name} levels {listing(groups, 1000, '')}"

    def contrast(self, first: Sequence[str], second: Sequence[str], sign: str) -> str:
        sides = (" or ".join(side) or "the rest" for side in (first, second))
        if self._has_codes and second:
            return f" {sign} ".join(f"{self.name} {side}" for side in sides)
        return (f"{self.name}: " if not self._has_adjectives else "") + f" {sign} ".join(sides)


def differences(
    about: str, measure: str, factor: FactorLevels, first: Sequence[str], second: Sequence[str], proviso: str
) -> dict[str, Clause]:
    """What each sign says of a measure at the first levels less that at the second."""
    between = f"between {factor.among([first, second])}{proviso}"
    higher = factor.at(first)
    clauses = {
        "==": Clause(
            f"{measure} does not differ {between}", about, "==", "it does not differ", "the same", ends_in_verb=True
        ),
        "!=": Clause(f"{measure} differs {between}", about, "!=", "it differs", "different", ends_in_verb=True),
    }
    for sign, word in ((">", "higher"), ("<", "lower")):
        text = f"{measure} is {word} {higher} than {factor.at(second, again=True)}{proviso}"
        clauses[sign] = Clause(text, about, sign, f"it is {word} {higher}", f"{word} {higher}", says_it_is=True)
    return clauses
