"""What a plan's formulas and laws ask of each column: which levels, which numbers, and which role."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sdspec.data.formulas import usage
from sdspec.data.formulas.dates import days_of_text
from sdspec.data.formulas.operations import grouping_keys
from sdspec.data.steps.expectations import spread_columns
from sdspec.model.graph.law import BINARY, COUNT, Domain
from sdspec.model.laws.calls import match_arguments, signature
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS
from sdspec.model.laws.single_laws import LAWS
from sdspec.spec.data_keys import Scale
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Draw, Node
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.lineage import Lineage, Slot, stated_number

RATING = Domain("a rating", 1, 5, closed=True, whole=True)
TRIALS = Domain("a number of trials", 20, 30, closed=True, whole=True)
_OF_OPTIONS = {"censored": BINARY, "count": COUNT}


@dataclass
class Demand:
    declared: list[str] = field(default_factory=list)
    """All its levels."""
    mentioned: list[str] = field(default_factory=list)
    """Some of them, or words that it is searched for."""
    marks: list[float] = field(default_factory=list)
    """The numbers that it is compared with."""
    domain: Domain | None = None
    scale: Scale | None = None
    """That of which it is an item."""
    is_grouping: bool = False
    is_date: bool = False
    is_searched: bool = False
    is_asked_for_gaps: bool = False
    is_asked_for_number: bool = False


def read_demands(spec: Spec, lineage: Lineage) -> dict[Slot, Demand]:
    """Of each column, and of each piece that is taken from one."""
    reader = _DemandReader(spec, lineage)
    reader.read_formulas()
    reader.read_keys()
    for draw in spec.likelihood:
        reader.read_law(draw)
    return dict(reader.demands)


def grouping_names(spec: Spec) -> list[str]:
    """The columns that the spec's keys, and not its formulas, use as levels."""
    schedule = spec.settings.sequential
    counted = [schedule.by, *(schedule.per or ())] if schedule else []
    return [*usage.shaped_names(spec)[1], *usage.post_hoc_names(spec), *filter(None, [spec.settings.data.id, *counted])]


class _DemandReader:
    def __init__(self, spec: Spec, lineage: Lineage) -> None:
        self.spec = spec
        self.lineage = lineage
        self.demands = defaultdict(Demand, {Slot(column): Demand() for column in lineage.columns})

    def _on(self, formula: Node, stage: int | None = None) -> list[Demand]:
        return [self.demands[slot] for slot in self.lineage.carriers(formula, stage)]

    def _named(self, names: Iterable[str]) -> Iterator[Demand]:
        return (demand for node in usage.as_nodes(names) for demand in self._on(node))

    def read_formulas(self) -> None:
        spec = self.spec
        nodes: list[tuple[Node, int | None]] = [(node, None) for node in usage.model_nodes(spec)]
        nodes += [(node, None) for condition in spec.conditions() for node in condition.walk()]
        nodes += [(node, 0) for formula in spec.column_steps.key_formulas for node in formula.walk()]
        for stage, made in enumerate(self.lineage.made):
            if isinstance(made.recipe, Node):
                nodes += [(node, stage) for node in made.recipe.walk()]
                continue
            for demand in (demand for item in made.inputs for demand in self._on(item, stage)):
                demand.scale = made.recipe
        for node, at in nodes:
            self._read_comparison(node, at)
            self._read_call(node, at)
            is_logic = node.kind in ("unary", "binary") and node.text in ("and", "or", "not")
            self._read_truths(node.children if is_logic else node.children[:1] if node.calls(["if"]) else (), at)
        self._read_truths(spec.conditions(), None)

    def _read_truths(self, formulas: Iterable[Node], stage: int | None) -> None:
        for demand in (demand for formula in formulas for demand in self._on(formula, stage)):
            demand.domain = BINARY

    def _read_comparison(self, node: Node, stage: int | None) -> None:
        sides = node.compared()
        if any(side.kind == "name" and side.text.lower() in ("true", "false") for side in sides):
            self._read_truths(sides, stage)
            return
        words = [side.text for side in sides if side.kind == "string"]
        numbers = [number for side in sides if (number := self._number(side)) is not None]
        is_equality = node.text in ("==", "!=", "in", "not in")
        for side in sides:
            for demand in self._on(side.children[0] if side.calls(["days"]) and side.children else side, stage):
                demand.mentioned += [*words, *(map(show_number, numbers) if is_equality else ())]
                demand.marks += [] if is_equality else numbers

    def _number(self, node: Node) -> float | None:
        if node.calls(["days"]) and [child.kind for child in node.children] == ["string"]:
            return days_of_text(node.children[0].text)
        if node.kind == "name":
            return self.spec.settings.constants.get(node.text)
        return stated_number(node)

    def _read_call(self, node: Node, stage: int | None) -> None:
        for key in node.children if node.kind == "index" else grouping_keys(node):
            for demand in self._on(key, stage):
                demand.is_grouping = True
        if node.kind != "call" or not node.children:
            return
        self._on(node, stage)  # A piece is wanted even if nothing is asked of it.
        for demand in self._on(node.children[0], stage):
            demand.is_date |= node.text == "days"
            demand.is_asked_for_gaps |= node.text == "missing"
            demand.is_asked_for_number |= node.text == "number"
            if node.text == "contains":
                demand.is_searched = True
                demand.mentioned += [part.text for part in node.children[-1].walk() if part.kind == "string"]

    def read_keys(self) -> None:
        spec = self.spec
        data = spec.settings.data
        for name, levels in data.levels.items():
            spellings = [column for column in self.lineage.columns if fold(column) == fold(name)]
            for demand in self._named([name, *spellings]):
                demand.declared = demand.declared or levels
        for requirement in spec.short.requirements if spec.short else ():
            for demand in self._on(parse_expression(requirement.shown)) if requirement.usual else ():
                demand.domain = requirement.usual and Domain("a count", *requirement.usual, closed=True, whole=True)
        for name, levels in usage.mentioned_levels(spec).items():
            for demand in self._named([name]):
                demand.mentioned += levels
        for cell in spread_columns(spec).values():
            for factor, level in zip(data.spread.by if data.spread else (), cell, strict=True):
                for demand in self._named([factor]):
                    demand.mentioned.append(level)
        keys = (demand for formula in spec.column_steps.key_formulas for demand in self._on(formula, 0))
        for demand in (*self._named(grouping_names(spec)), *keys):
            demand.is_grouping = True

    def _largest_number_behind(self, formula: Node) -> float:
        """In it, or in the priors of its parameters."""
        names = {name.text for name in formula.names()}
        priors = [d.value for d in (*self.spec.focal, *self.spec.nuisance) if names & {t.text for t in d.targets}]
        return max(self._number(node) or 0.0 for root in (formula, *priors) for node in root.walk())

    def read_law(self, draw: Draw) -> None:
        call = draw.value
        arguments, options = match_arguments(call)
        domains = {**signature(call), **_OF_OPTIONS, **({"n": TRIALS} if call.text == "Binomial" else {})}
        for name, argument in (arguments | options).items():
            for demand in self._on(argument):
                demand.domain = demand.domain or domains.get(name)
        law = LEVELLED_LAWS.get(call.text)
        support = LAWS[call.text].support if call.text in LAWS else COUNT if call.text == "Multinomial" else None
        if "shift" in options:
            support = Domain("more than its shift", self._largest_number_behind(options["shift"]))
        bounds = [self._number(options[end]) for end in ("lower", "upper") if end in options]
        for demand in (demand for target in draw.targets for demand in self._on(target)):
            demand.domain = RATING if law and law.ordered and not law.ranks else support
            demand.is_grouping |= bool(law and not law.ordered and not law.ranks)
            demand.marks += [bound for bound in bounds if bound is not None]
