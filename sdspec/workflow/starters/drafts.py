"""A draft spec, and its text with comments and every default written out."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sdspec.errors import SpecError, listing
from sdspec.spec.language.printing import quote_name, quote_string
from sdspec.spec.schema import Sampling
from sdspec.version import FORMAT

Line = tuple[str, str]
"""A statement and its comment."""


@dataclass(frozen=True)
class ColumnContents:
    """What a column of the user's table holds."""

    levels: tuple[str, ...]
    numbers: tuple[float, ...]
    """The distinct ones. Empty for a column of words."""
    measured: bool
    """Whether it has too many values to be a factor."""
    between: bool = False
    """Whether it is the same in all rows of each participant."""


@dataclass(frozen=True)
class Choices:
    """What the user said on the command line. Anything left out gets a stand-in name."""

    file: str = "data.csv"
    outcome: str | None = None
    group: str | None = None
    levels: Sequence[str] = ()
    columns: Sequence[str] = ()
    id: str | None = None
    formula: str | None = None
    scale: float | None = None
    unequal: bool = False
    values: dict[str, float] = field(default_factory=dict)
    sheet: str | None = None
    within: Sequence[str] = ()
    event: str | None = None
    family: str | None = None
    fixed: str | None = None
    drops: bool = False
    contents: Mapping[str, ColumnContents] = field(default_factory=dict)
    """Of the columns that were named, if the data exist already."""
    taken: frozenset[str] = frozenset()
    """The data's column names, which no parameter may reuse."""

    @property
    def groups(self) -> list[str]:
        """Beside --within, --group may list several columns."""
        return [level.strip() for level in self.group.split(",")] if self.group else []

    def levels_of(self, column: str) -> Sequence[str]:
        return self.levels or (self.contents[column].levels if column in self.contents else ("A", "B"))

    def refuse_both(self, first: str, *others: str) -> None:
        if getattr(self, first) and (given := [f"--{other}" for other in others if getattr(self, other)]):
            raise SpecError(f"beside --{first}, this design has no use for {listing(given)}", mend="Leave out one.")

    def fresh(self, *names: str) -> list[str]:
        used = {
            *self.taken,
            *self.columns,
            *self.within,
            *self.levels,
            self.outcome,
            self.group,
            self.id,
            *re.findall(r"[\w.]+", self.formula or ""),
        }
        taken = []
        for name in names:
            while name in used or name in taken:
                name += "_"
            taken.append(name)
        return taken


@dataclass(frozen=True)
class Draft:
    title: str
    about: str
    constants: dict[str, tuple[float, str]]
    likelihood: Sequence[Line]
    focal: Sequence[Line]
    nuisance: Sequence[Line]
    hypotheses: dict[str, str]
    compare: Sequence[str]
    define: Sequence[Line] = ()
    data: Sequence[str] = ()
    """Further lines under `data`."""
    has_file: bool = True
    models: Sequence[str] = ()
    """The lines under `models`."""
    remarks: Sequence[str] = ()
    """What was decided for the user."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """For parameters whose meaning a report could not read from the formulas."""


def name(column: str) -> str:
    if not column.strip() or re.search(r"[`\x00-\x1f\x7f-\x9f\u2028\u2029]", column):
        raise SpecError(f"{column!r} cannot be a column's name in a spec", mend="Rename the column.")
    return quote_name(column)


def text(value: str) -> str:
    """As a YAML scalar that means the same in any position."""
    return value if re.fullmatch(r"\w[\w./-]*( [\w.]+)*", value) else json.dumps(value, ensure_ascii=False)


def literal(level: str) -> str:
    if '"' in level and "'" in level:
        raise SpecError(f"the level `{level}` holds both kinds of quote, so a spec cannot name it", mend="Rename it.")
    return quote_string(level)


def listed(values: Sequence[str]) -> str:
    return f"[{', '.join(map(text, values))}]"


def labelled(keys: str, label: str) -> str:
    """A hypothesis with its words."""
    return f"{{{keys}, label: {text(label)}}}"


def _block(key: str, comment: str, lines: Sequence[Line]) -> list[str]:
    width = min(60, max((len(statement) for statement, _ in lines), default=0))
    rows = [f"  {statement.ljust(width)}  # {note}" if note else f"  {statement}" for statement, note in lines]
    return ["", f"# {comment}", f"{key}: |", *rows] if lines else []


def render(draft: Draft, choices: Choices) -> str:
    defaults = Sampling()
    file = [
        f"file: {text(choices.file)}  # relative to this spec",
        *([f"sheet: {text(choices.sheet)}"] if choices.sheet else []),
        "missing: drop  # leaves out rows with a gap; `error` stops at one"
        if choices.drops
        else "missing: error  # or drop, to leave out rows with a gap",
        "# exclude: {minors: age < 18}  # named rules, applied in order",
    ]
    lines = [
        *textwrap.wrap(draft.about, 100, initial_indent="# ", subsequent_indent="# "),
        "# Next: `sdspec check` this file, `sdspec lock` it to preregister, then `sdspec run` it.",
        f"sdspec: {FORMAT}",
        f"title: {text(draft.title)}",
        "",
        "data:",
        *(f"  {line}" for line in (*file * draft.has_file, *draft.data)),
        "",
        "# Named numbers. `--set` and `sensitivity` vary them.",
        "constants:",
        *(f"  {key}: {value:.10g}  # {note}" for key, (value, note) in draft.constants.items()),
        *_block("define", "Quantities computed from the data.", draft.define),
        *_block("likelihood", "How the data arise.", draft.likelihood),
        *_block("focal", "Priors of what the hypotheses are about.", draft.focal),
        *_block("nuisance", "Priors of the rest.", draft.nuisance),
        "",
        "hypotheses:",
        *(
            f"  {text(key)}: {where if re.fullmatch(r'[a-zA-Z][^:#]*|[{].*', where) else text(where)}"
            for key, where in draft.hypotheses.items()
        ),
        "compare:",
        *(f"  - {text(pair)}" for pair in draft.compare),
        "",
        "# Words for columns and parameters, in the report. They are outside the lock.",
        "labels:" if draft.labels else "# labels: {rt: response time in ms}",
        *(f"  {text(key)}: {text(words)}" for key, words in draft.labels.items()),
        *(["", "# Every model made of these effects is weighed.", "models:"] if draft.models else []),
        *(f"  {line}" for line in draft.models),
        "",
        "estimator: auto  # exact where possible; `sdspec explain` shows the choice",
        "sampling:  # used only where no exact route exists",
        f"  seed: {defaults.seed}",
        f"  precision: {defaults.precision}  # the standard error of each log Bayes factor",
        f"  chains: {defaults.chains}",
        f"  warmup: {defaults.warmup}",
        f"  max_draws: {defaults.max_draws}",
        "",
        "# To register a decision rule, and to see how much the prior matters:",
        f"# decision: {{comparison: {text(draft.compare[0])}, above: 6, below: 1/6}}",
        f"# sensitivity: {{{next(iter(draft.constants))}: {{from: 0.2, to: 1.5, steps: 14}}}}",
    ]
    return "\n".join(lines) + "\n"
