"""The pipeline, from a spec to its Bayes factors."""

from __future__ import annotations

from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset
from sdspec.inference.results import Analysis, comparison_of
from sdspec.inference.routing.following import follow
from sdspec.inference.routing.rules import choose
from sdspec.inference.routing.safeguards import safeguarded
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.progress import Announce, quiet
from sdspec.spec.loading import Spec


def analyse(spec: Spec, dataset: Dataset | None = None, announce: Announce = quiet) -> Analysis:
    """`dataset` stands in for the spec's own data, as in a simulated or a partial study."""
    with numerics():
        announce("Reading the data")
        dataset = prepare(spec) if dataset is None else dataset
        announce("Planning")
        problem = compile_problem(spec, dataset)
        session = Session(problem, announce)
        routes = {pair: choose(session, pair) for pair in spec.pairs}
        estimates = safeguarded(session, follow(session, routes))
    return Analysis(session, tuple(comparison_of(pair, estimates[pair], problem.warnings) for pair in spec.pairs))
