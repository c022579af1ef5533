"""The models of published numbers in words. Their formulas are a means, and read out one by one they would mislead."""

from __future__ import annotations

from collections.abc import Iterator

from sdspec.reports.meaning.english import joined
from sdspec.reports.meaning.glossary import Glossary
from sdspec.spec.language.syntax import Draw, Node
from sdspec.spec.loading import Spec
from sdspec.spec.short.kinds.estimates import Estimates
from sdspec.spec.short.kinds.replication import Replication
from sdspec.spec.short.pool import BIAS, StudyPool


def is_of_estimates(spec: Spec) -> bool:
    return spec.short is not None and isinstance(spec.short.kind, Estimates)


def is_replication(spec: Spec) -> bool:
    """With the original's posterior for its prior."""
    return spec.short is not None and isinstance(spec.short.kind, Replication) and not spec.short.written.get("focal")


def has_bains_priors(spec: Spec) -> bool:
    return spec.short is not None and is_of_estimates(spec) and not spec.short.written.get("focal")


def model_in_words(glossary: Glossary, verb: str) -> str:
    """Nothing for other plans."""
    spec = glossary.problem.spec
    if spec.pool:
        return " ".join(_of_pool(glossary, spec.pool, verb))
    if is_of_estimates(spec):
        return f"We {verb} the estimates as normal around the parameters, with the covariance that their model gave."
    return ""


def bains_priors(glossary: Glossary, verb: str) -> str:
    # The kind's definitions follow the spec's own.
    *_, fraction = (line.name for line in glossary.problem.spec.definitions if line.name.text.rstrip("_") == "fraction")
    return (
        f"As in bain (Gu et al., 2018), the parameters {verb} a normal prior that is centred where every constraint "
        f"holds with equality, and is made from a fraction {glossary.number(fraction)} of the data. The posterior is "
        "then normal around the estimates."
    )


def _of_pool(glossary: Glossary, pool: StudyPool, verb: str) -> Iterator[str]:
    measure = pool.measure
    scale = ", transformed to Fisher’s z," if measure.is_transformed else ""
    depends = joined(glossary.named(moderator.column) for moderator in pool.moderators.values())
    mean = f"a mean that depends on {depends}" if depends else "a common mean"
    yield (
        f"We {verb} each study’s {measure.noun}{scale} as normal around its true effect, and the true effects as "
        f"normal around {mean}."
    )
    if pool.cluster:
        yield f"Effects with the same {glossary.named(pool.cluster)} share a part of their deviation from that mean."
    if pool.chances:
        favoured = "negative" if pool.expects_negative else "positive"
        yield (
            "Publication bias takes one of eight forms (Bartoš et al., 2023). In six, a study’s chance of appearing "
            "depends on its p value; in PET and PEESE, its effect grows with its standard error or its variance. "
            f"The one-sided forms, PET and PEESE take {favoured} effects to be favoured."
        )
    if pool.chances and pool.cluster:
        yield "Selection acts on each effect given the mean of its cluster."


def more_on_priors(glossary: Glossary, pool: StudyPool, verb: str) -> Iterator[str]:
    spec = glossary.problem.spec
    halved = ", and are halved on the scale of Fisher’s z" if pool.measure.divisor > 1 else ""
    yield f"The parameters of the effects are in {pool.measure.unit}{halved}."
    has_own_priors = spec.short is not None and spec.short.written.get("focal")
    for moderator in pool.moderators.values():
        if len(moderator.levels) > 2 and not has_own_priors:
            yield (
                f"Each level of {glossary.named(moderator.column)} {verb} a prior SD of "
                f"{glossary.number(Node('name', moderator.scale))} around the mean of all its levels."
            )
    slopes = [
        statement.value.children[0]
        for form in spec.forms.get(BIAS, ())
        for statement in form.statements
        if isinstance(statement, Draw) and statement.value.text == "HalfCauchy"
    ]
    if slopes:
        yield (
            f"The chances of appearing {verb} uniform priors, put in order, and the slopes of PET and PEESE "
            f"half-Cauchy priors with scales {joined(map(glossary.number, slopes))}. Selection {verb} half of the "
            "prior weight of bias, and PET and PEESE a quarter each."
        )
