"""Means, slopes and hypotheses on them in words, from the roles that a plan in the short form declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sdspec.reports.meaning.english import Clause, FactorLevels, differences, joined
from sdspec.spec.language.printing import show_hypothesis
from sdspec.spec.language.syntax import MIRRORED, Node
from sdspec.spec.short.estimands import Estimand
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.short.references import Reference, References

_RELATIONS = {"==": "equal to", "!=": "different from", ">": "higher than", "<": "lower than"}
_TRENDS = {"==": "does not change", "!=": "changes", ">": "rises", "<": "falls"}
_SCALES = {"log": "log", "logit": "log odds", "cumulative logit": "log odds", "latent": "latent"}
_MOST_NAMED = 2
_ZERO = Node("number", "0")


@dataclass(frozen=True)
class RoleWords:
    predictor: LinearPredictor
    named: Callable[[str], str]
    level: Callable[[str, str], str]
    """Of a column and one of its levels."""

    def effect(self, columns: tuple[str, ...]) -> str:
        return " × ".join(map(self.named, columns))

    def contrast(self, estimand: Estimand) -> str:
        """Such as "app − control", "per unit of age", or "app − control, per unit of age"."""
        differences = [
            self._difference(column, estimand.levels[column]) for column in estimand.varied if column in estimand.levels
        ]
        numbers = [self.named(column) for column in estimand.varied if column not in estimand.levels]
        parts = [", by ".join(differences)] if differences else []
        if numbers:
            parts.append(f"per unit of {joined(numbers)}")
        return ", ".join(parts)

    def _difference(self, column: str, levels: tuple[str, str]) -> str:
        if self.predictor.levels_are_columns and not self.predictor.outcome:
            return " − ".join(map(self.named, levels))
        return " − ".join(self.level(column, level) for level in levels)

    def place(self, at: Mapping[str, str | float]) -> str:
        """For a table: the levels, and where each number stands."""
        return ", ".join(
            self.level(column, value) if isinstance(value, str) else f"{self.named(column)} {sds_in_words(value)}"
            for column, value in at.items()
        )

    @property
    def unit(self) -> str:
        """Of a standardised effect."""
        predictor = self.predictor
        if predictor.link.function == "latent":
            return "SDs of the latent values"
        if predictor.levels_are_columns:
            return "SDs of the differences"
        return "residual SDs" + (" of the logs" if predictor.link.function == "log" else "")

    @property
    def scale(self) -> str:
        """Of the link, if there is one."""
        return _SCALES.get(self.predictor.link.function, "")


def sds_in_words(count: float) -> str:
    return f"mean {'+' if count > 0 else '−'} {abs(count):g} SD" if count else "mean"


@dataclass(frozen=True)
class WrittenClaims:
    words: RoleWords
    references: References
    measure: str
    """Such as "the mean of sleep"."""
    number: Callable[[Node], str | None]

    def clause(self, sign: str, left: Node, right: Node) -> Clause:
        if not self.references.occur_in(left):
            sign, left, right = MIRRORED[sign], right, left
        about = f"{show_hypothesis(left)} {show_hypothesis(right)}"
        first, second = map(self.references.read, (left, right))
        if first and first.slope_of and right == _ZERO:
            where = self._where(first.at) + self._rest({**first.at, first.slope_of: ""})
            text = f"{self.measure} {_TRENDS[sign]} with {self.words.named(first.slope_of)}{where}"
            return Clause(text, about, sign, f"it {_TRENDS[sign]}")
        if first and second and (factor := _only_difference(first, second)):
            levels = [self.words.level(factor, str(side.at[factor])) for side in (first, second)]
            shared = {column: value for column, value in first.at.items() if column != factor}
            proviso = self._where(shared, start=", ") + self._rest(first.at)
            among = FactorLevels(self.words.named(factor), levels)
            return differences(about, self.measure, among, levels[:1], levels[1:], proviso)[sign]
        scale = f", on the {self.words.scale} scale" if self.words.scale else ""
        relation = _RELATIONS[sign]
        text = f"{self._noun(left)} is {relation} {self._noun(right)}{scale}"
        return Clause(
            text,
            about,
            sign,
            f"it is {relation} {'that' if self.references.occur_in(right) else self._noun(right)}",
            says_it_is=True,
        )

    def _where(self, at: Mapping[str, str | Node], start: str = " ") -> str:
        parts = []
        for column, value in at.items():
            if isinstance(value, str):
                level = self.words.level(column, value)
                parts.append(FactorLevels(self.words.named(column), [level]).at([level]))
            else:
                parts.append(
                    f"when {self.words.named(column)} is {self.number(value) or f'`{show_hypothesis(value)}`'}"
                )
        return start + joined(parts) if parts else ""

    def _rest(self, at: Mapping[str, object]) -> str:
        """What becomes of the predictors that are not named. It matters where they interact with those that are."""
        predictor = self.words.predictor
        partners = dict.fromkeys(column for term in predictor.effects if set(term) & set(at) for column in term)
        factors = [self.words.named(column) for column in partners if column not in at and column in predictor.factors]
        numbers = [self.words.named(column) for column in partners if column not in at and column in predictor.numbers]
        scale = f" on the {self.words.scale} scale" if self.words.scale else ""
        parts = [f"averaged over {joined(factors)}{scale}"] if factors else []
        parts += [f"at the mean of {joined(numbers)}"] if numbers else []
        others = [column for column in (*predictor.factors, *predictor.numbers) if column not in (*partners, *at)]
        if len(others) > _MOST_NAMED:
            parts.append("other things being equal")
        elif others:
            parts.append(f"adjusted for {joined(map(self.words.named, others))}")
        if predictor.groupings and predictor.link.function != "identity" and predictor.link.measure != "median":
            parts.append("with the random effects at 0")
        return "".join(f", {part}" for part in parts)

    def _noun(self, node: Node) -> str:
        if not self.references.occur_in(node):
            return self.number(node) or f"`{show_hypothesis(node)}`"
        if reference := self.references.read(node):
            subject = f"the slope of {self.words.named(reference.slope_of)}" if reference.slope_of else self.measure
            return subject + self._where(reference.at)
        if node.calls(["abs"]):
            return f"the absolute size of {self._noun(node.children[0])}"
        if node.kind != "binary":
            return f"`{show_hypothesis(node)}`"
        left, right = node.children
        if node.text == "/" and right == Node("name", self.words.predictor.unit or ""):
            return f"{self._noun(left)}, in residual SDs,"
        first, second = map(self.references.read, node.children)
        if node.text == "-" and first and second and (factor := _only_difference(first, second)):
            levels = [self.words.level(factor, str(side.at[factor])) for side in (first, second)]
            contrast = FactorLevels(self.words.named(factor), levels).contrast(levels[:1], levels[1:], "−")
            shared = {column: value for column, value in first.at.items() if column != factor}
            return f"the difference in {self.measure} ({contrast}){self._where(shared)}"
        if node.text == "-" and first and second:
            return f"{self._noun(left)} less {self._noun(right)}"
        summands = _summands(left)
        if (
            node.text == "/"
            and right == Node("number", str(len(summands)))
            and all(map(self.references.read, summands))
        ):
            nouns = [self._noun(summand) for summand in summands]
            return (
                f"the average of {joined([nouns[0], *(noun.replace(self.measure, 'that', 1) for noun in nouns[1:])])}"
            )
        return f"`{show_hypothesis(node)}`"


def _only_difference(first: Reference, second: Reference) -> str | None:
    """The factor in which two means differ, if they differ in nothing else."""
    if first.slope_of or second.slope_of or first.at.keys() != second.at.keys():
        return None
    differing = [column for column in first.at if first.at[column] != second.at[column]]
    return differing[0] if len(differing) == 1 and isinstance(first.at[differing[0]], str) else None


def _summands(node: Node) -> list[Node]:
    is_sum = (node.kind, node.text) == ("binary", "+")
    return [summand for child in node.children for summand in _summands(child)] if is_sum else [node]
