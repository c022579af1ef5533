"""Any edit to a field of a stored result is caught."""

import copy
import json
import shutil

import pytest
from support import DATA, ROOT, cli, spec_text

from sdspec.workflow.registration import verifying
from sdspec.workflow.registration.records import seal_of

PLAN = {
    "title": "A title",
    "data": "data.csv",
    "constants": {"r": 0.707},
    "likelihood": "gain ~ Normal(delta * sigma, sigma)",
    "focal": "delta ~ Cauchy(0, r)",
    "nuisance": "sigma ~ Jeffreys()",
    "hypotheses": {"H0": "delta = 0", "up": "delta > 0"},
    "decision": {"above": 3, "below": "1/3"},
    "sensitivity": {"r": [0.1, 1]},
    "sequential": {"start": 8, "step": 2, "stop": 30},
    "design": {"truth": {"delta": 0.9, "sigma": 1}, "replicates": 200},
}
FREE = {("versions",), ("data", "file")}
"""Another machine has other versions, and the data may have moved."""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    shutil.copy(DATA / "sleep.csv", folder / "data.csv")
    (folder / "plan.yaml").write_text(spec_text(PLAN))
    cli("lock", folder / "plan.yaml")
    options = ("--set", "r=1", "--seed", 2, "--deviate", "why", "--plots", folder / "plots")
    assert cli("run", folder / "plan.yaml", *options, "--out", folder / "result.json").code == 0
    return folder, json.loads((folder / "result.json").read_text())


@pytest.fixture
def recomputed_once(monkeypatch):
    """No edit outside the plan changes what is recomputed, so the first answer serves them all."""

    def remembered(function):
        answers = []

        def first_answer(*arguments):
            answers.extend([] if answers else [function(*arguments)])
            return answers[0]

        return first_answer

    monkeypatch.setattr(verifying, "analyse", remembered(verifying.analyse))
    monkeypatch.setattr(verifying, "STUDIES", {name: remembered(run) for name, run in verifying.STUDIES.items()})


def verified(folder, record, *options):
    (folder / "edited.json").write_text(json.dumps(record))
    return cli("verify", folder / "edited.json", *options)


def edits(value, place=()):
    """Every field, with other values for it. Of a list, the first entry stands for the rest."""
    if place in FREE or place == ("plan",):
        return
    if isinstance(value, dict):
        for key, item in value.items():
            if (*place, key) not in FREE:
                yield place, {name: other for name, other in value.items() if name != key}
            yield from edits(item, (*place, key))
        yield place, value | {"added": 1}
    elif isinstance(value, list):
        yield place, value[1:] if value else ["added"]
        yield from edits(value[0], (*place, 0)) if value else ()
    elif isinstance(value, bool) or value is None:
        yield place, not value
    else:
        yield place, value + "x" if isinstance(value, str) else 2 * value + 1
        yield place, None


def with_edit(record, place, value):
    edited = parent = {"record": copy.deepcopy(record)}
    *path, last = ("record", *place)
    for key in path:
        parent = parent[key]
    parent[last] = value
    return edited["record"]


@pytest.mark.slow
def test_every_edit_of_every_field_is_caught(stored, recomputed_once):
    folder, record = stored
    assert "lists its deviations" in verified(folder, record).out
    tried = list(edits(record))
    assert len(tried) > 300
    assert [edit for edit in tried if verified(folder, with_edit(record, *edit)).code not in (2, 3)] == []


def test_an_edited_plan_is_caught(stored):
    assert "was edited" in verified(stored[0], with_edit(stored[1], ("plan", "constants", "r"), 0.707)).err


@pytest.mark.parametrize("claimed", [False, True])
def test_erased_deviations_are_caught_by_the_lock_under_a_new_seal(stored, recomputed_once, claimed):
    folder, record = stored
    claim = record["registration"] | {"deviations": record["registration"]["deviations"][1:]}
    if claimed:
        claim |= {"as_registered": True, "deviations": [], "reason": None, "sha256": record["sha256"]}
    forged = record | {"registration": claim}
    assert "plan.lock.json" in verified(folder, forged | {"seal": seal_of(forged)}).err


def test_a_lock_elsewhere_is_asked_for_and_can_be_given(stored, recomputed_once, tmp_path):
    folder, record = stored
    shutil.copy(folder / "data.csv", tmp_path)
    assert "not at hand" in verified(tmp_path, record).out
    assert "lists its deviations" in verified(tmp_path, record, "--lock", folder / "plan.lock.json").out


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("smallest_n",), 10),
        (("design", 0, "compelling"), 0.99),
        (("decision_stands", "share"), 0.1),
        (("hypotheses", 0, "where"), "delta = 1"),
        (("posterior",), []),
    ],
)
def test_edits_of_an_older_result_are_caught_too(tmp_path, recomputed_once, place, value):
    record = json.loads((ROOT / "tests/fixtures/format-1/examples/planned-study.result.json").read_text())
    assert f"`{place[0]}" in verified(tmp_path, with_edit(record, place, value), "--data", DATA / "sleep.csv").err


def test_an_averaged_posterior_cannot_be_moved_off_its_spike(folder):
    (folder / "plan.yaml").write_text(
        spec_text(
            data={"values": {"y": [21, -9, 14, 2, -15, 19, 8, -4, 12, 3]}},
            likelihood="y ~ Normal(delta, sigma)",
            focal="delta ~ HalfNormal(30)",
            hypotheses=None,
            models={"effects": ["delta"]},
        )
    )
    record = cli("run", "plan.yaml", "--json").json()
    (row,) = record["averaged"]
    assert row["median"] == row["lower"] == 0 and verified(folder, record).code == 0
    for key in ("median", "lower"):
        assert f".{key}`" in verified(folder, with_edit(record, ("averaged", 0, key), 5.0)).err


@pytest.mark.parametrize("step", ["analyse", "adopt_summaries"])
def test_a_fault_of_its_own_is_not_blamed_on_the_result(stored, monkeypatch, step):
    monkeypatch.setattr(verifying, step, lambda *_: {}["slip"])
    monkeypatch.delenv("SDSPEC_DEBUG")
    done = verified(*stored)
    assert done.code == 1 and "failed unexpectedly" in done.err and "does not verify" not in done.err
