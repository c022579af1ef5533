"""Are the errors honest? Over 200 seeds, how often the 95% interval of an unflagged result covers the true value.

usage: python benchmarks/calibration.py [estimators | families]
"""

import sys
from typing import Any

from shared import ROOT, chosen, jzs, run_all

SEEDS = range(200)
SAMPLING = {"precision": 0.01, "max_draws": 4096, "warmup": 300}
SAMPLERS = ("cmde", "qcmde", "iwmde", "importance", "bridge", "chib", "verdinelli_wasserman", "marin_robert")
sys.path.append(str(ROOT / "tests"))


def coverage(runs: list[Any], truth: float, slack: float = 0.0) -> str:
    trusted = [found[0] for found in runs if found and found[0].trusted]
    missed = sum(abs(c.log_bf - truth) > 1.96 * c.error + slack for c in trusted)
    flagged = f" ({len(runs) - len(trusted)} flagged)" if len(trusted) < len(runs) else ""
    return f"{1 - missed / len(trusted):.1%}{flagged}" if trusted else "all flagged"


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
            cells.append(coverage(run_all([(fields, None, seed) for seed in SEEDS]), truth))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def families() -> None:
    import families as known

    print("| Family | Estimator | Coverage |\n| --- | --- | --- |")
    for name in known.MODELS:
        runs = run_all(
            [
                ({"sdspec": 1, **known.spec_of(name), "sampling": SAMPLING}, known.table_for(name), seed)
                for seed in SEEDS
            ]
        )
        print(f"| {name} | `{runs[0][0].estimator}` | {coverage(runs, known.right(name), 1e-6)} |", flush=True)


if __name__ == "__main__":
    chosen({"estimators": estimators, "families": families})
