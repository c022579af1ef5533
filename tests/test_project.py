"""The layers, the package as installed, and the examples in the docs."""

import ast
import importlib
import os
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest
import yaml
from manual import GUIDE, PAGES, awaits_data, follow
from support import ROOT, SPECS, cli, finished, process

import sdspec
from sdspec.inference.estimators import all_estimators
from sdspec.maths.functions import FUNCTIONS
from sdspec.model.laws.calls import LAW_NAMES
from sdspec.spec.json_schema import json_schema
from sdspec.spec.short.catalogue import KINDS
from sdspec.spec.source import read_yaml

LAYERS = """
    version limits errors files parallel progress
    maths.arrays maths.special maths.linalg maths.integrate maths.sampling maths.functions maths.numerics
    spec.language spec
    data.table data.read data.formulas data.steps
    model.graph model.laws model.build model.hypotheses model.problem
    inference.session inference.budget inference.intervals inference.conjugacy inference.codegen inference.integrand
    inference.integrate inference.gibbs inference.estimators inference.model_sets inference.routing inference.results
    inference.analysis inference.crosscheck
    workflow.estimates workflow.pooling workflow.studies workflow.given_data workflow.registration workflow.rehearsal
    workflow.running workflow.locking workflow.rehearsing workflow.starters
    reports.meaning reports.text reports.figures reports.document reports.formats
    ui.messages ui.api ui.app ui.cli
    __init__ __main__
""".split()  # noqa: SIM905


def layer_of(module):
    """Its place in the order. A package's own `__init__` holds only a docstring, unless it is a layer."""
    return next((place for place, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}.")), None)


def source_modules():
    for path in sorted((ROOT / "sdspec").rglob("*.py")):
        name = ".".join(path.relative_to(ROOT / "sdspec").with_suffix("").parts)
        yield name, ast.parse(path.read_text(encoding="utf-8"))


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "sdspec":
            yield from (f"{node.module}.{alias.name}".removeprefix("sdspec.") for alias in node.names)


def test_imports_run_one_way():
    against_the_order = []
    for name, tree in source_modules():
        if layer_of(name) is None:
            assert len(tree.body) == 1, f"{name} belongs to no layer"
        against_the_order += [(name, used) for used in imported_by(tree) if layer_of(used) > layer_of(name)]
    assert against_the_order == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_") for _, tree in source_modules() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_runs_once_installed_outside_the_checkout(tmp_path, route):
    def call(*words, cwd=tmp_path, **environment):
        return subprocess.run(
            words, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=True
        ).stdout

    source, pip = tmp_path / "source", [sys.executable, "-m", "pip"]
    for name in ("sdspec", "grammars"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", source)
    else:
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
        ):
            call("git", *words, cwd=source)
    package = next(tmp_path.glob("*.whl")) if route == "wheel" else f"git+{source.as_uri()}"
    call(*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", package)
    shutil.rmtree(source)
    code = "import sdspec.ui.cli.main as m; print(m.__file__); m.main()"
    shown = call(
        sys.executable,
        "-c",
        code,
        "run",
        SPECS / "anova.yaml",
        "--report",
        "report.html",
        PYTHONPATH=str(tmp_path / "site"),
    )
    assert shown.startswith(str(tmp_path / "site")) and "3.90" in shown
    assert (tmp_path / "site" / "sdspec" / "ui" / "app" / "static" / "page.js").exists()


@pytest.mark.parametrize("options", ["two-sample --outcome before --group arm", "anova --outcome after --group dose"])
def test_an_exact_test_imports_nothing_heavy(folder, options):
    (folder / "t.csv").write_text("arm,dose,before,after\na,x,1,2\na,y,2,4.5\na,z,0,3\nb,x,3,3.5\nb,y,4.4,7\nb,z,2,1\n")
    assert cli("new", *options.split(), "--out", "t.yaml", "--data", "t.csv").code == 0
    for command in ("run", "check"):
        done = finished(process(command, "t.yaml", PYTHONPROFILEIMPORTTIME="1"))
        assert done.code == 0 and "numpy" in done.err
        assert re.findall(r"\| +(scipy.stats|numba|matplotlib|pandas)$", done.err, re.M) == []


def test_the_version():
    assert cli("--version").out == f"sdspec {sdspec.__version__}\n"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_spec_runs(path, tmp_path):
    done = cli("rehearse", path, "--report", tmp_path / "r.html") if awaits_data(path) else cli("run", path)
    assert (
        done.code == 0
        and "evidence" in done.out
        and re.search("Estimate +In the spec|Averaged|Estimated effects", done.out)
    )
    assert cli("explain", path).code == 0


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] if page in GUIDE else []) for page in PAGES],
    ids=lambda page: f"{page.parent.name}/{page.stem}" if page in GUIDE else page.stem,
)
def test_the_docs_examples_run_and_their_links_lead_somewhere(page, folder):
    follow(page)
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("page", GUIDE, ids=lambda page: page.stem)
def test_each_guide_page_has_a_question_and_a_picture_and_the_plans_that_it_says_are_at_hand(page):
    text = page.read_text(encoding="utf-8")
    assert re.match(r"# .*\n\n\*\*.*\?\*\*", text) and "](../pictures/" in text
    for name, body in re.findall(
        r"`(\S+\.yaml)`, which is already in the folder `specs`:\n\n```yaml\n(.*?)```", text, re.S
    ):
        assert read_yaml(body, "")[0] == read_yaml((SPECS / name).read_text(encoding="utf-8"), "")[0]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == sdspec.__version__


def test_the_docs_name_every_key_law_and_estimator():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)

    schema = json_schema()
    keys = [key for section in (schema, *schema["$defs"].values()) for key in section["properties"]]
    assert [name for name in (*keys, *LAW_NAMES, *FUNCTIONS) if not re.search(rf"[`{{ ]{name}[`(:,}} ]", text)] == []


def test_the_docs_row_of_each_kind_follows_from_its_keys():
    text = (ROOT / "docs" / "short-form.md").read_text(encoding="utf-8")
    for name, kind in KINDS.items():
        (row,) = re.findall(rf"^\| `{name}` \| {re.escape(kind.about)} \| (.*) \|$", text, re.M)
        keys = {key: field for key, field in kind.model_fields.items() if key not in ("kind", "scale")}
        assert set(row.split(", ")) == {f"**`{k}`**" if field.is_required() else f"`{k}`" for k, field in keys.items()}


def test_the_estimators_files_are_the_docs_tables():
    unbiased, approximations = (ROOT / "docs" / "estimators.md").read_text(encoding="utf-8").split("## Approximations")
    for text, folder in ((unbiased, "estimators"), (approximations, "estimators/approximations")):
        files = {file.stem for file in (ROOT / "sdspec" / "inference" / folder).glob("[a-z]*.py")}
        own = [e.name for e in all_estimators() if e.approximate == (text is approximations)]
        assert re.findall(r"^\| `(\w+)` \|", text, re.M) == own and set(own) == files


def test_each_command_has_a_file_of_its_name():
    files = {file.stem for file in (ROOT / "sdspec" / "ui" / "cli" / "commands").glob("[a-z]*.py")}
    assert files == set(re.findall(r"^  ([a-z]+)  ", cli("--help").out, re.M))


def test_the_docs_way_through_the_layers_exists():
    text = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    for module, name in re.findall(r"^\| \d+ \| `([\w.]+)\.(\w+)`", text, re.M):
        assert hasattr(importlib.import_module(f"sdspec.{module}"), name)
    assert [layer for layer in LAYERS[:-2] if f"`{layer.split('.')[-1]}`" not in text] == []
    paths = re.findall(r"`(\w+/[\w/]*(?:\.py|\.json)?)`", text)
    assert [path for path in paths if not any((root / path).exists() for root in (ROOT, ROOT / "sdspec"))] == []
