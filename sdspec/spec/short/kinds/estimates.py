"""The estimates of a model that was fitted elsewhere, with a normal likelihood.

Without priors of the user's own, the posterior is N(estimates, S), and the prior N(centre, S / b) for a fraction b of
the data, as in bain (Gu et al., 2018). The rest of the data is then the likelihood that leads from one to the other:

    (estimates - b centre) / (1 - b) ~ N(parameters, S / (1 - b)).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.correlations import pairs_of
from sdspec.spec.key_types import NOT_EMPTY, AlsoWritten, Count, Number
from sdspec.spec.language.parsing import parse_hypothesis
from sdspec.spec.language.printing import show, show_number
from sdspec.spec.language.syntax import Definition, Node
from sdspec.spec.short.boundary import Boundary
from sdspec.spec.short.covariances import checked_matrix
from sdspec.spec.short.draft import Draft, Line, labelled, name, word_for
from sdspec.spec.short.kinds.reported import OfNumbers
from sdspec.spec.source import names_in

Matrix = Annotated[
    list[list[Number]], AlsoWritten(lambda value: [[value]] if isinstance(value, str) else value, {"type": "string"})
]


@dataclass(frozen=True)
class _Errors:
    """The names of the estimates' standard errors, and of the list of their correlations."""

    sds: Sequence[str]
    correlations: str

    def law(self, means: Sequence[str], divisor: str = "") -> str:
        sds = [f"{sd} / {divisor}" if divisor else sd for sd in self.sds]
        if len(means) == 1:
            return f"Normal({means[0]}, {sds[0]})"
        return f"MvNormal([{', '.join(means)}], [{', '.join(sds)}], {self.correlations})"


class Estimates(OfNumbers):
    name = "estimates"
    about = "Estimates from a model fitted anywhere"
    title = "Hypotheses on a fitted model's estimates"
    question = "Which hypothesis do a model's estimates favour? Without `focal`, the priors are bain's."

    estimates: Annotated[dict[str, Number], NOT_EMPTY] = Field(
        description="The estimates by name, as a=0.42,b=0.15", examples=[{"a": "0.4", "b": "0.1"}]
    )
    covariance: Matrix = Field(
        description="Their covariance matrix: its rows, or a text file", examples=[[["0.01", "0"], ["0", "0.01"]]]
    )
    n: Count | None = Field(default=None, description="The size of the sample, for bain's priors", examples=[100])

    def lower(self, draft: Draft) -> None:
        self._check_names(draft)
        try:
            matrix = checked_matrix(self.covariance, list(self.estimates))
        except SpecError as error:
            raise error.at(draft.source.span("analysis", "covariance")) from None
        draft.taken |= set(self.estimates)
        focal = [target.text for statement in draft.stated["focal"] for target in statement.targets]
        used = self._in_use(draft, focal)
        places = [list(self.estimates).index(parameter) for parameter in used]
        errors = _errors(draft, used, matrix[places][:, places])
        values = {parameter: draft.fresh(f"estimate_{word_for([parameter])}") for parameter in used}
        draft.steps["values"] = {values[parameter]: show_number(self.estimates[parameter]) for parameter in used}
        self._add_hypotheses(draft, [parameter for parameter in used if parameter in focal or not focal])
        if not focal:
            self._as_bain(draft, values, errors)
            return
        draft.constant("r", 1, "a scale for your priors", self.scale, "scale")
        draft.likelihood.append(Line(f"{', '.join(values.values())} ~ {errors.law(list(map(name, used)))}"))
        if others := [name(parameter) for parameter in used if parameter not in focal]:
            draft.nuisance.append(Line(f"{', '.join(others)} ~ Flat()"))

    def _check_names(self, draft: Draft) -> None:
        defined = [line.name.text for line in draft.stated["define"] if isinstance(line, Definition)]
        for parameter in self.estimates:
            if parameter in (*draft.settings.constants, *draft.data.values, *defined):
                raise draft.refusal(f"`{parameter}` names an estimate, and something else too", "estimates", parameter)

    def _in_use(self, draft: Draft, focal: list[str]) -> list[str]:
        """Under a flat prior, an estimate that nothing names changes nothing."""
        settings = draft.settings
        texts = [*settings.define, *settings.focal, *settings.nuisance]
        texts += [
            text for hypothesis in settings.hypotheses.values() for text in (hypothesis.where, *hypothesis.priors)
        ]
        texts += [text for listed in (settings.models.effects.values() if settings.models else ()) for text in listed]
        named = {word for text in texts for word in names_in(text)}
        is_stated = focal or settings.hypotheses or settings.models
        used = [parameter for parameter in self.estimates if parameter in named or not is_stated]
        if not used:
            raise draft.refusal("no hypothesis or prior names any of the `estimates`", "estimates")
        if len(used) > limits.JOINT_MEMBERS:
            cause = f"the plan is about {len(used)} estimates, over the limit of {limits.JOINT_MEMBERS}"
            raise draft.refusal(cause, "estimates", mend="Only those count that your hypotheses or priors name.")
        return used

    def _add_hypotheses(self, draft: Draft, tested: list[str]) -> None:
        if len(tested) == 1:
            draft.directions(name(tested[0]))
        elif tested:
            null = f"{' = '.join(map(name, tested))} = 0"
            draft.hypotheses = {"H0": labelled("all the parameters are 0", where=null), "H1": "unconstrained"}
            draft.compare = ["H1 vs H0"]

    def _as_bain(self, draft: Draft, values: dict[str, str], errors: _Errors) -> None:
        settings = draft.settings
        if settings.nuisance or any(hypothesis.priors for hypothesis in settings.hypotheses.values()):
            mend = "Give priors under `focal` too, or none at all."
            raise draft.refusal("bain's priors cannot be mixed with others", "estimates", mend=mend)
        if settings.design:
            raise draft.refusal("bain's priors rest on the data, so they cannot serve a design", "estimates")
        solved = self._boundary(draft, list(values)).solved
        if self.n is None:
            raise draft.refusal("the key `n` is missing", mend="bain's priors need the size of the sample.")
        if self.n * (self.scale or 1) ** 2 <= len(solved):
            cause = f"`n` is too small: bain's prior takes one observation for each of the {len(solved)} constraints"
            raise draft.refusal(cause, "n")
        n = draft.fresh("n")
        draft.steps["values"][n] = str(self.n)
        r = draft.constant("r", 1, "widens the prior; bain's has 1", self.scale, "scale")
        fraction = draft.defined("fraction", f"{len(solved)} / ({n} * {r}^2)", "of the data, for the prior")
        centres = []
        rests = []
        for parameter, estimate in values.items():
            centre = show(_renamed(solved[parameter].node(), values)) if parameter in solved else estimate
            centres.append(draft.defined(f"centre_{word_for([parameter])}", centre))
            rest = f"({estimate} - {fraction} * {centres[-1]}) / (1 - {fraction})"
            rests.append(draft.defined(f"rest_{word_for([parameter])}", rest))
        parameters = list(map(name, values))
        law = errors.law(parameters, f"sqrt(1 - {fraction})")
        draft.likelihood.append(Line(f"{', '.join(rests)} ~ {law}", "what the prior leaves of the data"))
        draft.focal.append(Line(f"{', '.join(parameters)} ~ {errors.law(centres, f'sqrt({fraction})')}"))

    def _boundary(self, draft: Draft, used: list[str]) -> Boundary:
        settings = draft.settings
        definitions = {line.name.text: line.value for line in draft.stated["define"] if isinstance(line, Definition)}
        boundary = Boundary(used, settings.constants, definitions)
        for key, hypothesis in settings.hypotheses.items():
            if hypothesis.where.strip():
                place = draft.source.locator(("hypotheses", key, "where"), hypothesis.where)
                boundary.add(parse_hypothesis(hypothesis.where, place))
        listed = (text for texts in (settings.models.effects.values() if settings.models else ()) for text in texts)
        at_zero = [word for text in listed for word in names_in(text) if word in used]
        for parameter in at_zero if settings.hypotheses else used:
            boundary.add(parse_hypothesis(f"{name(parameter)} = 0"))
        if not boundary.solved:
            raise draft.refusal("bain's priors need a hypothesis with a constraint", "estimates")
        return boundary


def _renamed(node: Node, names: dict[str, str]) -> Node:
    if node.kind == "name":
        return replace(node, text=names.get(node.text, node.text))
    return replace(node, children=tuple(_renamed(child, names) for child in node.children))


def _errors(draft: Draft, parameters: list[str], matrix: Array) -> _Errors:
    """The covariances stay as they were typed, so that no rounding enters the plan's hash."""
    sds = [
        draft.defined(f"se_{word_for([parameter])}", f"sqrt({show_number(float(variance))})")
        for parameter, variance in zip(parameters, matrix.diagonal(), strict=True)
    ]
    pairs = (f"{show_number(float(matrix[i, j]))} / ({sds[i]} * {sds[j]})" for i, j in pairs_of(len(sds)))
    return _Errors(sds, draft.defined("correlations", f"[{', '.join(pairs)}]") if sds[1:] else "")
