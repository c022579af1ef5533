"""Running a spec from Python."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import Any

from sdspec.analysis import analyse
from sdspec.data.preparing import prepare
from sdspec.errors import SpecError
from sdspec.results import Analysis, Comparison
from sdspec.spec.documents import Document, Suite, load, naming, narrowed, tests_of
from sdspec.studies.stopping import with_stop


@dataclass(frozen=True)
class ComparisonOfTest(Comparison):
    test: str


class Result:
    """What `run` returns."""

    def __init__(self, *analyses: Analysis) -> None:
        self._analyses = analyses

    @property
    def _analysis(self) -> Analysis:
        if len(self._analyses) > 1:
            raise SpecError("this result holds several tests", mend='Choose one, as in `result.tests["name"]`.')
        return self._analyses[0]

    @property
    def tests(self) -> dict[str, Result]:
        """Each test's own result, by name. Empty for a spec without `tests`."""
        return {own.spec.test: Result(own) for own in self._analyses if own.spec.test}

    @property
    def comparisons(self) -> list[Comparison]:
        return [
            ComparisonOfTest(**vars(c), test=own.spec.test) if own.spec.test else c
            for own in self._analyses
            for c in own.comparisons
        ]

    @property
    def trusted(self) -> bool:
        """False where the command line would exit with 4."""
        return all(own.trusted for own in self._analyses)

    @property
    def probabilities(self) -> dict[str, float] | None:
        """Each hypothesis's posterior probability; None where some Bayes factor between them cannot be had."""
        return self._analysis.probabilities if len(self._analyses) == 1 else None

    def to_frame(self) -> Any:
        """The comparisons as a pandas data frame."""
        rows = [
            {key: value for key, value in asdict(c).items() if key not in ("reason", "diagnostics")}
            for c in self.comparisons
        ]
        return _optional("pandas").DataFrame(rows)

    def to_arviz(self) -> Any:
        """Draws from the unconstrained posterior, for ArviZ."""
        arviz, posterior = _optional("arviz"), self._analysis.joint_posterior
        if posterior is None:
            raise SpecError("the unconstrained posterior could not be sampled reliably")
        draws, coords, dims = {}, {}, {}
        for name, values in posterior.draws().items():
            quantity, shaped = posterior.model.quantities[name], values.T.reshape(posterior.chains, -1, len(values))
            draws[name] = shaped if quantity.expression.rows else shaped[..., 0]
            if quantity.expression.rows:
                coords[f"{name}_level"], dims[name] = (
                    [label[len(name) + 1 : -1] for label in quantity.labels],
                    [f"{name}_level"],
                )
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws, coords=coords, dims=dims)
        return arviz.from_dict({"posterior": draws}, coords=coords, dims=dims)

    def __repr__(self) -> str:
        return "\n\n".join(map(_as_text, self._analyses))

    def _repr_html_(self) -> str:
        from sdspec.reports.page import notebook_html

        return "".join(map(notebook_html, self._analyses))


def _as_text(analysis: Analysis) -> str:
    from sdspec.reports import tables, wording

    table = tables.comparisons(analysis.comparisons)
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    heading, warned = (
        analysis.spec.test and wording.heading(analysis.spec),
        [f"Warning: {w}" for w in analysis.warnings],
    )
    return "\n".join(filter(None, [heading, *lines, *warned, wording.decision(analysis)]))


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(f'this needs {module}. In sdspec\'s folder, run: pip install ".[notebook]"') from None


def run(
    spec: Document | str | os.PathLike[str],
    data: Any = None,
    *,
    seed: int | None = None,
    estimator: str | None = None,
    test: str | None = None,
) -> Result:
    """Compute a spec's Bayes factors.

    `spec` is a path, or what `load` or `loads` returned. `data` replaces the spec's table: a path, a pandas or polars
    frame, or a dict of arrays. A refusal raises `SpecError`; a result that cannot be trusted issues a `RuntimeWarning`.
    `test` runs only that one of the spec's tests.
    """
    if isinstance(spec, str) and "\n" in spec:
        raise SpecError("`run` takes a path, not the text of a spec", mend="Use `sdspec.run(sdspec.loads(text))`.")
    settled = narrowed(spec if isinstance(spec, Document) else load(spec), test).overridden(seed, estimator)
    analyses = []
    for own in tests_of(settled):
        table = None if isinstance(settled, Suite) and not settled.takes_table(own) else data
        with naming(own.test):
            analyses.append(with_stop(analyse(own, prepare(own, table)), source=table))
    result = Result(*analyses)
    for c in result.comparisons:
        if not c.trusted:
            warnings.warn(
                f"{c.numerator} vs {c.denominator} cannot be trusted. {c.warnings[0]}", RuntimeWarning, stacklevel=2
            )
    return result
