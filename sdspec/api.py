"""Running a spec from Python."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict
from importlib import import_module
from typing import Any

from sdspec.analysis import analyse
from sdspec.data.preparing import prepare
from sdspec.errors import SpecError
from sdspec.results import Analysis, Comparison
from sdspec.spec.loading import Spec, load


class Result:
    """What `run` returns."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def comparisons(self) -> list[Comparison]:
        return list(self._analysis.comparisons)

    @property
    def trusted(self) -> bool:
        """False where the command line would exit with 4."""
        return self._analysis.trusted

    @property
    def probabilities(self) -> dict[str, float] | None:
        """Each hypothesis's posterior probability; None where some Bayes factor between them cannot be had."""
        return self._analysis.probabilities

    def to_frame(self) -> Any:
        """The comparisons as a pandas data frame."""
        rows = [
            {key: value for key, value in asdict(c).items() if key not in ("reason", "diagnostics")}
            for c in self.comparisons
        ]
        return _optional("pandas").DataFrame(rows)

    def to_arviz(self) -> Any:
        """Draws from the unconstrained posterior, for ArviZ."""
        arviz, posterior = _optional("arviz"), self._analysis.posterior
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
        from sdspec.reports import tables

        table = tables.comparisons(self._analysis)
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
        return "\n".join([*lines, *dict.fromkeys(f"Warning: {text}" for c in self.comparisons for text in c.warnings)])

    def _repr_html_(self) -> str:
        from sdspec.reports.page import notebook_html

        return notebook_html(self._analysis)


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(f'this needs {module}. In sdspec\'s folder, run: pip install ".[notebook]"') from None


def run(
    spec: Spec | str | os.PathLike[str], data: Any = None, *, seed: int | None = None, estimator: str | None = None
) -> Result:
    """Compute a spec's Bayes factors.

    `spec` is a path, or what `load` or `loads` returned. `data` replaces the spec's table: a path, a pandas or polars
    frame, or a dict of arrays. A refusal raises `SpecError`; a result that cannot be trusted issues a `RuntimeWarning`.
    """
    if isinstance(spec, str) and "\n" in spec:
        raise SpecError("`run` takes a path, not the text of a spec", mend="Use `sdspec.run(sdspec.loads(text))`.")
    settled = (spec if isinstance(spec, Spec) else load(spec)).overridden(seed, estimator)
    analysis = analyse(settled, prepare(settled, data))
    for c in analysis.comparisons:
        if not c.trusted:
            warnings.warn(
                f"{c.numerator} vs {c.denominator} cannot be trusted. {c.warnings[0]}", RuntimeWarning, stacklevel=2
            )
    return Result(analysis)
