"""Are the errors honest? Over many seeds, how often the 95% interval of an unflagged result covers the true value.

usage: python benchmarks/calibration.py [estimators | families]
"""

import sys
from typing import Any

import numpy as np
from shared import ROOT, Fields, chosen, coverage_over_seeds, jzs, run_all

SAMPLING = {"precision": 0.01, "max_draws": 4096, "warmup": 300}
SAMPLERS = ("cmde", "qcmde", "iwmde", "importance", "bridge", "chib", "verdinelli_wasserman", "marin_robert")
sys.path.append(str(ROOT / "tests"))


def coverage(fields: Fields, data: Any, truth: float, slack: float = 0.0) -> str:
    def covers(runs: list[Any]) -> np.ndarray:
        return np.array([[abs(first.log_bf - truth) <= 1.96 * first.error + slack] for first, *_ in runs])

    return coverage_over_seeds(fields, data, covers)


def estimators() -> None:
    import references

    print("| Estimator | t = 1.5 | t = 5 | t = 22 |\n| --- | --- | --- | --- |")
    for name in ("auto", *SAMPLERS):
        cells = []
        for t in (1.5, 5, 22):
            # The half-Cauchy leaves no exact route, so `auto` too must sample.
            fields = jzs(t, 80, estimator=name, sampling=SAMPLING, nuisance="sigma ~ HalfCauchy(1)")
            truth = references.one_sample_grid(
                80, t / 80**0.5, 1, references.stats.cauchy.logpdf, references.stats.halfcauchy.logpdf
            )
            cells.append(coverage(fields, None, truth))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def families() -> None:
    import families as known

    print("| Family | Estimator | Coverage |\n| --- | --- | --- |")
    for name in known.MODELS:
        fields, table = {"sdspec": 1, **known.spec_of(name), "sampling": SAMPLING}, known.table_for(name)
        estimator = run_all([(fields, table, 0)])[0][0].estimator
        print(f"| {name} | `{estimator}` | {coverage(fields, table, known.right(name), 1e-6)} |", flush=True)


if __name__ == "__main__":
    chosen({"estimators": estimators, "families": families})
