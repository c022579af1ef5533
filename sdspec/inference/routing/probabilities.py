"""Every hypothesis's evidence on one scale, from which posterior probabilities follow."""

from __future__ import annotations

import math
from collections.abc import Mapping

from sdspec.errors import SpecError
from sdspec.inference.routing.following import follow
from sdspec.inference.routing.rules import choose
from sdspec.inference.routing.safeguards import safeguarded
from sdspec.inference.session import Session
from sdspec.model.problem import check_cancels
from sdspec.spec.loading import Pair

_LARGEST_ERROR = 0.05


def common_scale(session: Session, log_bfs: Mapping[Pair, float]) -> dict[str, float] | None:
    """Each hypothesis's log Bayes factor against one of them, with more comparisons where the spec's leave a gap."""
    every = session.problem.spec.settings.hypotheses
    links = {pair: value for pair, value in log_bfs.items() if pair[0] in every}
    ruled_out = {pair[value > 0] for pair, value in links.items() if math.isinf(value)}
    names = [name for name in every if name not in ruled_out]

    def reached(start: str) -> dict[str, float]:
        """The log Bayes factor against `start` of each hypothesis that finite comparisons link to it."""
        logs = {start: 0.0}
        size = 0
        while size < len(logs):
            size = len(logs)
            for (above, below), value in links.items():
                if math.isfinite(value) and (above in logs) != (below in logs):
                    logs |= {below: logs[above] - value} if above in logs else {above: logs[below] + value}
        return logs

    linked = {name for pair in links for name in pair}
    anchor = min(
        (name for name in names if name in linked or not linked),
        key=lambda name: (
            name not in session.problem.hypotheses or not session.problem.hypotheses[name].is_unconstrained
        ),
    )
    covered = set(reached(anchor))
    gaps = []
    for name in names:
        if name not in covered:
            gaps.append((name, anchor))
            covered |= set(reached(name))
    try:
        for pair in filter(session.problem.spec.is_plain, gaps):
            check_cancels(session.problem, pair)
        extra = safeguarded(session, follow(session, {pair: choose(session, pair) for pair in gaps}))
    except SpecError:
        return None
    if any(
        estimate.doubts or estimate.error > _LARGEST_ERROR or estimate.value == math.inf for estimate in extra.values()
    ):
        return None
    links |= {pair: estimate.value for pair, estimate in extra.items()}
    return dict.fromkeys(every, -math.inf) | reached(anchor)
