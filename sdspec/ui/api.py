"""Running a spec from Python."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from sdspec.errors import Mismatch, SpecError
from sdspec.inference.results import Analysis, Comparison
from sdspec.maths.numerics import numerics
from sdspec.reports.document.briefs import run_in_short
from sdspec.reports.formats.page import notebook_html
from sdspec.reports.formats.saving import Outputs, check_targets, save
from sdspec.reports.formats.terminal import as_text
from sdspec.reports.text.study_tables import view_of
from sdspec.spec.documents import Document, load, narrowed
from sdspec.spec.language.numbers import read_number
from sdspec.workflow.given_data import GivenData
from sdspec.workflow.registration.locks import Standing, as_json, as_locked, standing_of
from sdspec.workflow.registration.records import CommandRun, record_of, registration_of, strict
from sdspec.workflow.running import Runner, as_it_would_run


@dataclass(frozen=True)
class ComparisonOfTest(Comparison):
    test: str


class Result:
    """What `run` and the studies return."""

    def __init__(self, run: CommandRun, runner: Runner, study: str | None = None) -> None:
        self._run = run
        self._runner = runner
        self._study = study
        self._analyses = [outcome.analysis for outcome in run.outcomes if outcome.analysis]

    @property
    def _analysis(self) -> Analysis:
        if not self._analyses:
            raise SpecError("a design analysis has no data, and so no posterior")
        if len(self._analyses) > 1:
            raise SpecError("this result holds several tests", mend='Choose one, as in `result.tests["name"]`.')
        return self._analyses[0]

    @property
    def tests(self) -> dict[str, Result]:
        """Each test's own result, by name. Empty for a spec without `tests`."""
        return {
            outcome.spec.test: Result(replace(self._run, outcomes=[outcome]), self._runner, self._study)
            for outcome in self._run.outcomes
            if outcome.spec.test
        }

    @property
    def comparisons(self) -> list[Comparison]:
        return [
            ComparisonOfTest(**vars(c), test=analysis.spec.test) if analysis.spec.test else c
            for analysis in self._analyses
            for c in analysis.comparisons
        ]

    @property
    def trusted(self) -> bool:
        """False where the command line would exit with 4."""
        return self._run.trusted

    @property
    def probabilities(self) -> dict[str, float] | None:
        """Each hypothesis's posterior probability; None where some Bayes factor between them cannot be had."""
        return self._analysis.probabilities if len(self._analyses) == 1 else None

    @property
    def posterior(self) -> list[dict[str, Any]]:
        """Each focal parameter's median and 95% interval, without constraints."""
        return [
            ({"test": analysis.spec.test} if analysis.spec.test else {}) | asdict(interval)
            for analysis in self._analyses
            for interval in (analysis.posterior.intervals() if analysis.posterior else ())
        ]

    @property
    def estimates(self) -> list[dict[str, Any]]:
        """For a plan with `analysis`: its means, differences and slopes, each with its median and 95% interval."""
        return [
            ({"test": outcome.spec.test} if outcome.spec.test else {}) | record
            for outcome in self._run.outcomes
            for record in outcome.estimate_records()
        ]

    @property
    def registration(self) -> dict[str, Any] | None:
        """Where the run stands against the lock beside its spec; None without one."""
        return strict(registration_of(self._run.standing, Path.cwd()))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        with numerics():
            return json.loads(as_json(record_of(self._run, Path.cwd())))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `sdspec verify`."""
        self._write(self._run, out=Path(path))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report, as .html or .docx. That of `run` holds every study that the spec declares."""
        run = self._run if self._study else self._runner.with_declared_studies(self._run)
        self._write(run, reports=[Path(path)])

    def _write(self, run: CommandRun, out: Path | None = None, reports: Sequence[Path] = ()) -> None:
        check_targets(run.document, out, *reports)
        with numerics():
            save(run, Outputs(out=out, reports=reports))

    def to_frame(self) -> Any:
        """The comparisons as a pandas data frame; of a study, its table."""
        rows = [
            {key: value for key, value in asdict(c).items() if key not in ("reason", "diagnostics")}
            for c in self.comparisons
        ]
        return _optional("pandas").DataFrame(self._study_rows() if self._study else rows)

    def _study_rows(self) -> list[dict[Any, Any]]:
        rows = []
        for outcome in self._run.outcomes:
            header, *lines = view_of(outcome.studies[0]).sheet
            test = {"test": outcome.spec.test} if outcome.spec.test else {}
            rows += [test | {k: None if v == "" else v for k, v in zip(header, line, strict=True)} for line in lines]
        return rows

    def to_arviz(self) -> Any:
        """Draws from the unconstrained posterior, for ArviZ."""
        arviz = _optional("arviz")
        posterior = self._analysis.joint_posterior
        if posterior is None:
            raise SpecError("the unconstrained posterior could not be sampled reliably")
        draws = {}
        coords = {}
        dims = {}
        for name, values in posterior.draws().items():
            quantity = posterior.model.quantities[name]
            shaped = values.T.reshape(posterior.chains, -1, len(values))
            draws[name] = shaped if quantity.expression.rows else shaped[..., 0]
            if quantity.expression.rows:
                coords[f"{name}_level"] = [label[len(name) + 1 : -1] for label in quantity.labels]
                dims[name] = [f"{name}_level"]
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws, coords=coords, dims=dims)
        return arviz.from_dict({"posterior": draws}, coords=coords, dims=dims)

    def __repr__(self) -> str:
        with numerics():
            return as_text(run_in_short(self._run))

    def _repr_html_(self) -> str:
        with numerics():
            return notebook_html(run_in_short(self._run))


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(f'this needs {module}. In sdspec\'s folder, run: pip install ".[notebook]"') from None


Source = Document | str | os.PathLike[str]


def run(
    spec: Source, data: Any = None, *, seed: int | None = None, estimator: str | None = None, test: str | None = None,
    constants: Mapping[str, float] | None = None, deviate: str | None = None, cross_check: bool = False,
    joined: Mapping[str, Any] | None = None,
) -> Result:  # fmt: skip
    """Compute a spec's Bayes factors.

    `spec` is a path, or what `load` or `loads` returned. `data` replaces the spec's table: a path, a pandas or polars
    frame, or a dict of arrays. `joined` does the same for the tables under `join`, by their names.
    A refusal raises `SpecError`; a result that cannot be trusted issues a `RuntimeWarning`.
    `test` runs only that one of the spec's tests. `deviate` is the reason for any difference from the spec's lock.
    """
    given = GivenData(data, joined or {})
    return _carried_out(None, _settled(spec, test, seed, estimator, constants), given, deviate, checked=cross_check)


def _study(name: str, summary: str) -> Callable[..., Result]:
    def study(
        spec: Source, data: Any = None, *, seed: int | None = None, estimator: str | None = None,
        test: str | None = None, constants: Mapping[str, float] | None = None, deviate: str | None = None,
        joined: Mapping[str, Any] | None = None,
    ) -> Result:  # fmt: skip
        given = GivenData(data, joined or {})
        return _carried_out(name, _settled(spec, test, seed, estimator, constants), given, deviate)

    study.__name__ = study.__qualname__ = name
    study.__doc__ = f"{summary} The arguments are those of `run`, and `to_frame()` gives the table."
    return study


sensitivity = _study("sensitivity", "Repeat the analysis over the spec's grid of constants.")
sequential = _study("sequential", "Follow the Bayes factors as the data accrue.")
design = _study("design", "Simulate the spec's design, to choose a sample size.")


def _settled(
    spec: Source, test: str | None, seed: int | None, estimator: str | None, constants: Mapping[str, float] | None
) -> Document:
    if isinstance(spec, str) and "\n" in spec:
        raise SpecError("`run` takes a path, not the text of a spec", mend="Use `sdspec.run(sdspec.loads(text))`.")
    numbers = {}
    for name, value in (constants or {}).items():
        try:
            numbers[name] = read_number(str(value))
        except ValueError as error:
            raise SpecError(f"the constant `{name}` {error}") from None
    document = as_locked(spec if isinstance(spec, Document) else load(spec))
    return narrowed(document, test).overridden(seed, estimator, numbers)


def _carried_out(
    study: str | None, document: Document, given: GivenData, reason: str | None, *, checked: bool = False
) -> Result:
    runner = Runner(may_spawn=False, sources=given.sources_for(document))
    document = as_it_would_run(given.named_in(document), study)
    finished = runner.run(document, _standing(document, reason), study, checked=checked)
    result = Result(finished, runner, study)
    doubts = [
        f"{c.numerator} vs {c.denominator} cannot be trusted. {c.warnings[0]}"
        for c in result.comparisons
        if not c.trusted
    ]
    for doubt in doubts or (["Part of this result cannot be trusted."] if not finished.trusted else []):
        warnings.warn(doubt, RuntimeWarning, stacklevel=3)
    return result


def _standing(document: Document, reason: str | None) -> Standing | None:
    """Unlike the command line, Python runs a changed plan, and puts its deviations on record."""
    try:
        return standing_of(document, reason, required=False)
    except (SpecError, Mismatch) as error:
        if reason is not None:
            raise SpecError(getattr(error, "cause", str(error)).replace("--deviate", "`deviate`")) from None
        warnings.warn(f"The lock was passed over. {error}", RuntimeWarning, stacklevel=4)
        return None
