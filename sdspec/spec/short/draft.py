"""The formulas of a plan while its kind writes them, and what the kind may ask of the rest of the spec."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sdspec.errors import SpecError, listing
from sdspec.spec.data_keys import Data
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import quote_name, quote_string
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Statement
from sdspec.spec.schema import Settings
from sdspec.spec.short.pool import StudyPool
from sdspec.spec.short.predictor import LinearPredictor, Link
from sdspec.spec.short.requirements import Requirement
from sdspec.spec.source import Source

IMPROPER = "improper, but the same under every hypothesis"


@dataclass(frozen=True)
class Line:
    statement: str
    note: str = ""


@dataclass(frozen=True)
class DefaultConstant:
    value: float
    note: str
    key: str | None
    """The key of `analysis` that stated it, if one did."""
    is_scale: bool
    """Whether `scale` would."""


@dataclass
class Draft:
    settings: Settings
    """What the spec states itself."""
    source: Source
    taken: set[str]
    """The names that mean something else in this spec."""
    stated: Mapping[str, Sequence[Statement]]
    """Its own statements, by their keys."""
    own_priors: dict[frozenset[str], str] = field(default_factory=dict)
    """Those under `priors`, by their effects' columns."""
    constants: dict[str, DefaultConstant] = field(default_factory=dict)
    define: list[Line] = field(default_factory=list)
    likelihood: list[Line] = field(default_factory=list)
    focal: list[Line] = field(default_factory=list)
    nuisance: list[Line] = field(default_factory=list)
    hypotheses: dict[str, Any] = field(default_factory=dict)
    compare: list[str] = field(default_factory=list)
    weighed: dict[str, Sequence[str]] = field(default_factory=dict)
    """The `effects` under `models`."""
    forms: dict[str, Any] = field(default_factory=dict)
    """The `forms` under `models`."""
    model_prior: str = "uniform"
    labels: dict[str, str] = field(default_factory=dict)
    steps: dict[str, Any] = field(default_factory=dict)
    """Keys of `data` that the design implies."""
    predictor: LinearPredictor | None = None
    within: tuple[str, ...] = ()
    """The factors that are known to vary within participants."""
    between: tuple[str, ...] = ()
    """And those that are known not to."""
    remarks: list[str] = field(default_factory=list)
    pool: StudyPool | None = None
    requirements: list[Requirement] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    """The first of these columns that the data have names their rows."""
    next_row: dict[str, str] | None = None
    """The `next` under `design`."""

    @property
    def data(self) -> Data:
        return self.settings.data

    def refusal(self, cause: str, *path: str, mend: str = "") -> SpecError:
        return SpecError(cause, self.source.span("analysis", *path, key=not path), mend)

    def fresh(self, wish: str) -> str:
        """A name for a parameter or a definition."""
        while wish in self.taken or wish in self.settings.constants:
            wish += "_"
        self.taken.add(wish)
        return wish

    def fresh_names(self, *wishes: str) -> list[str]:
        return list(map(self.fresh, wishes))

    def constant(self, wish: str, default: float, note: str, stated: float | None = None, key: str = "") -> str:
        """The spec's own `constants` may set it, so their names are not avoided. `key` is what could state it."""
        while wish in self.taken:
            wish += "_"
        self.taken.add(wish)
        value = float(f"{default:.10g}") if stated is None else stated
        self.constants[wish] = DefaultConstant(value, note, None if stated is None else key, key == "scale")
        return wish

    def defined(self, wish: str, value: str, note: str = "") -> str:
        name = self.fresh(wish)
        self.define.append(Line(f"{name} = {value}", note))
        return name

    def standardised(self, wish: str, column: str, note: str = "") -> str:
        """`column` is as a formula spells it."""
        return self.defined(wish, f"({column} - mean({column})) / sd({column})", note)

    def location_and_scale(self, mu: str | None, sigma: str) -> None:
        if mu:
            self.nuisance.append(Line(f"{mu} ~ Flat()"))
        self.nuisance.append(Line(f"{sigma} ~ Jeffreys()", IMPROPER))

    def directions(self, parameter: str, null: str = "0") -> None:
        self.hypotheses = {
            "H0": f"{parameter} = {null}",
            "H1": "unconstrained",
            "greater": f"{parameter} > {null}",
            "less": f"{parameter} < {null}",
        }
        self.compare = ["H1 vs H0", "greater vs H0", "less vs H0"]

    def levels_of(self, column: str) -> tuple[str, ...] | None:
        """As `levels` or `gather` give them."""
        declared = [levels for name, levels in self.data.levels.items() if fold(name) == fold(column)]
        gather = self.data.gather
        if not declared and gather and column in gather.by:
            declared = [[cell[gather.by.index(column)] for cell in gather.columns.values()]]
        return tuple(dict.fromkeys(declared[0])) if declared else None

    def required_levels(self, column: str, key: str) -> tuple[str, ...]:
        if (levels := self.levels_of(column)) is None:
            mend = f"Give them in their order under `data`, as `levels: {{{column}: [first, second]}}`."
            raise self.refusal(f"the plan does not say which levels `{column}` has", key, mend=mend)
        if len(levels) < 2:
            raise self.refusal(f"`{column}` needs at least two levels to compare", key)
        return levels

    def two_levels(self, column: str) -> tuple[str, ...]:
        if len(levels := self.required_levels(column, "group")) != 2:
            mend = "Declare two under `levels` and leave out the others with `keep`, or use `anova`."
            raise self.refusal(f"this design compares two levels, not {listing(levels)}", "group", mend=mend)
        return levels

    def predicts(self, outcome: str, link: Link, summands: Iterable[str], **roles: Any) -> None:
        """Declare the linear predictor. `roles` are its other fields."""
        self.predictor = LinearPredictor(outcome, link, tuple(map(parse_expression, summands)), **roles)

    def coded_by(self, codes: Iterable[str]) -> None:
        """Let the predictor see through these definitions."""
        assert self.predictor
        sides = (line.statement.split(" = ", 1) for line in self.define)
        wanted = set(codes)
        definitions = {name: parse_expression(value) for name, value in sides if name in wanted}
        self.predictor = replace(self.predictor, definitions=definitions)


def name(column: str) -> str:
    """As a formula spells it."""
    if not column.strip() or re.search(r"[`\x00-\x1f\x7f-\x9f\u2028\u2029]", column):
        raise SpecError(f"{column!r} cannot be a column's name in a spec", mend="Rename the column.")
    return quote_name(column)


def literal(level: str) -> str:
    if ('"' in level and "'" in level) or "\n" in level:
        cause = f"the level `{level}` holds a line break or both kinds of quote, so a spec cannot name it"
        raise SpecError(cause, mend="Rename it.")
    return quote_string(level)


def word_for(term: Iterable[str]) -> str:
    """A term as part of a name."""
    return "_".join(re.sub(r"\W+", "_", column).strip("_") for column in term)


def null_name(term: Iterable[str]) -> str:
    """Of the hypothesis that lacks this effect alone."""
    return f"without_{word_for(term)}"


def labelled(label: str, **keys: Any) -> dict[str, Any]:
    """A hypothesis with its words."""
    return {**keys, "label": label}
