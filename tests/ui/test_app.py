"""The app: its guards, its blind view, and its runs."""

import io
import json
import signal
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import psutil
import pytest
from driving import serving, settled, started
from support import cli, spec_text

from sdspec import limits
from sdspec.ui.app.actions import Actions
from sdspec.ui.app.folder import Folder

SECRET = "gain\n4711.5\n4712.5\n4714\n"
SLOW = spec_text(estimator="cmde", sampling={"draws": 20_000_000})


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (outside / "secret.csv").write_text(SECRET)
    (outside / "secret.yaml").write_text(spec_text())
    with serving(outside / "study") as running:
        yield running


def test_only_its_own_page_is_answered(app):
    assert app.parts.hostname == "127.0.0.1" and app.request("GET", "/").status == 200
    for method, path in (("GET", "/"), ("GET", "/static/page.js"), ("GET", "/report"), ("POST", "/do/start")):
        body = "{}" if method == "POST" else None
        assert app.request(method, path, body, key="").status == 403
        assert app.request(method, path, body, key="%C3%A9").status == 403
        assert app.request(method, path, body, Host=f"example.org:{app.parts.port}").status == 403
        assert app.request(method, path, body, Origin="http://example.org").status == 403
        assert app.request(method, path, body, Origin="null").status == 403
    assert "default-src 'none'" in app.request("GET", "/").headers["Content-Security-Policy"]
    assert app.request("POST", "/do/close", "{}").status == app.request("GET", "/static/..%2Fserver.py").status == 404
    assert app.request("POST", "/do/open", "[").status == app.ask("open", file="a").status == 422


def test_it_stays_inside_its_folder(app):
    outside = app.root.parent
    (app.root / "link.csv").symlink_to(outside / "secret.csv")
    (app.root / "link.yaml").symlink_to(outside / "secret.yaml")
    (app.root / "door").symlink_to(outside)
    (app.root / "mixed").mkdir()
    (app.root / "mixed" / "p1.csv").symlink_to(outside / "secret.csv")
    for name in ("../secret.yaml", str(outside / "secret.yaml"), "link.yaml", "door/secret.yaml"):
        for reply in (app.ask("open", name=name), app.ask("copy", name=name, text=""), app.ask("lock", name=name)):
            assert "outside" in reply.cause
    for data in ("../secret.csv", str(outside / "secret.csv"), "link.csv", "door/*.csv", "mixed", "*/secret.csv"):
        (app.root / "leak.yaml").write_text(text := spec_text(data=data))
        replies = [app.ask("table", data=data), app.ask("view", name="leak.yaml", text=text)]
        replies += [app.ask(action, name="leak.yaml") for action in ("lock", "prereg", "run")]
        replies.append(app.ask("new", design="one-sample", name="n", data=data))
        replies += [app.ask("fit", name="leak.yaml", text=text), app.ask("template", name="leak.yaml")]
        assert "4711" not in app.ask("forms", name="leak.yaml", text=text).raw
        assert all("outside" in own.cause and "4711" not in own.raw for own in replies)
    (app.root / "leak.yaml").write_text(spec_text())
    joining = spec_text(data={"values": {"id": [1]}, "join": {"people": {"file": "../secret.csv", "by": "id"}}})
    assert "outside" in app.ask("view", name="leak.yaml", text=joining).cause
    (app.root / "leak.lock.json").symlink_to(outside / "planted.json")
    assert "outside" in app.ask("lock", name="leak.yaml").cause
    assert "outside" in app.ask("new", design="reported-t", name="door/new").cause
    for name in ("../new.csv", "door/new.csv", "numpy.py"):
        assert app.request("POST", f"/upload?name={quote(name)}", SECRET).status == 422
    assert sorted(own.name for own in outside.iterdir()) == ["secret.csv", "secret.yaml", "study"]
    assert not any("link" in name or "door" in name for name in (*app.ask("start").specs, *app.ask("start").data))


def test_nothing_is_overwritten(app):
    (path := app.root / "kept.yaml").write_text("first")
    version = app.ask(
        "save", name="kept.yaml", text="second", version=app.ask("open", name="kept.yaml").version
    ).version
    path.write_text("from an editor")
    assert app.ask("save", name="kept.yaml", text="third", version=version).status == 409
    assert (app.root / app.ask("copy", name="kept.yaml", text="third").name).read_text() == "third"
    assert "already" in app.ask("new", design="reported-t", name="kept").cause
    assert path.read_text() == "from an editor"
    assert [app.request("POST", "/upload?name=once.csv", body).status for body in ("a", "a", "b")] == [200, 200, 422]


def test_an_upload_has_a_limit(app):
    reply = app.request("POST", "/upload?name=large.csv", bytes(limits.UPLOAD_BYTES + 1))
    assert f"{limits.UPLOAD_BYTES:,}" in reply.text and not (app.root / "large.csv").exists()


def test_a_cancel_or_a_crash_leaves_the_page_alive(app):
    (app.root / "slow.yaml").write_text(SLOW)
    assert app.ask("run", name="slow.yaml").state == "running"
    assert "under way" in app.ask("run", name="slow.yaml").cause
    assert app.ask("cancel").state == "cancelled" and "no result" in app.ask("keep").cause
    app.ask("run", name="slow.yaml")
    (child,) = psutil.Process(app.pid).children()
    child.kill()
    assert "unexpectedly" in settled(app).message and app.ask("open", name="slow.yaml").text == SLOW


def test_a_port_in_use_and_a_missing_folder_are_refused(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("app", "--port", taken.getsockname()[1], "--no-browser")
    assert done.code == 2 and "cannot use the port" in done.err
    assert "neither a folder nor a spec" in cli("app", "absent").err


def test_the_view_is_blind(folder):
    """Outcomes that tell opposite stories, one with an empty cell, give the same view."""
    text = spec_text(
        data="d.csv", likelihood='y ~ Bernoulli(logistic(a + b * (g == "A")))', focal="b ~ Normal(0, 1)",
        nuisance="a ~ Normal(0, 2)", hypotheses={"H0": "b = 0", "up": "b > 0"},
    )  # fmt: skip
    views = []
    for outcomes in ("11110000", "01001101"):
        (folder / "d.csv").write_text(
            "g,y\n" + "".join(f"{g},{y}\n" for g, y in zip("AAAABBBB", outcomes, strict=True))
        )
        views.append(Actions(Folder(folder), None).view("plan.yaml", text))
    assert views[0] == views[1]
    curve = views[0]["tests"][0]["curves"][0]
    assert max(curve["y"]) == pytest.approx(0.3989, abs=1e-3) and curve["regions"][0]["pieces"][0][0] == 0


def test_a_save_keeps_the_files_permissions(app):
    (path := app.root / "private.yaml").write_text("first")
    path.chmod(0o600)
    before = path.stat().st_mode
    app.ask("save", name=path.name, text="second", version=app.ask("open", name=path.name).version)
    assert (path.read_text(), path.stat().st_mode) == ("second", before)


def test_of_uploads_of_one_name_at_once_one_is_kept(app):
    bodies = [str(i) * 500_000 for i in range(6)]
    with ThreadPoolExecutor(len(bodies)) as pool:
        statuses = list(pool.map(lambda body: app.request("POST", "/upload?name=race.csv", body).status, bodies))
    assert sorted(statuses) == [200, *[422] * 5]
    assert (app.root / "race.csv").read_text() == bodies[statuses.index(200)]


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs a terminal that can hang up")
def test_a_closed_terminal_ends_the_run_and_leaves_nothing(tmp_path):
    (tmp_path / "quick.yaml").write_text(spec_text())
    (tmp_path / "slow.yaml").write_text(SLOW)
    app = started(tmp_path, prelude="import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)")
    app.ask("run", name="quick.yaml")
    assert settled(app).state == "done"
    app.ask("run", name="slow.yaml")
    (run,) = psutil.Process(app.pid).children()
    app.child.send_signal(signal.SIGHUP)
    app.child.communicate(timeout=300)
    assert not run.is_running() and sorted(path.name for path in tmp_path.iterdir()) == ["quick.yaml", "slow.yaml"]


def test_a_zip_is_unpacked_into_a_folder_of_its_own_and_nowhere_else(app):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in ("../out.csv", "/top.csv", "a/../../up.csv", ".hidden/a.csv", "numpy.py", "raw/p1.csv", "a.yaml"):
            archive.writestr(name, "x")
    for folder in ("theirs", "theirs-2"):
        assert json.loads(app.request("POST", "/upload?name=theirs.zip", content.getvalue()).text) == {"name": folder}
        assert sorted(path.name for path in (app.root / folder).rglob("*.*")) == ["a.yaml", "p1.csv"]
    assert not list(app.root.parent.rglob("out.csv")) and not list(app.root.parent.rglob("up.csv"))
    assert "cannot unpack" in app.request("POST", "/upload?name=broken.zip", "x").text


def test_a_result_is_verified_only_on_data_inside_the_folder(app):
    (app.root / "checked.yaml").write_text(
        spec_text(data="../secret.csv", likelihood="gain ~ Normal(delta * sigma, sigma)")
    )
    assert cli("run", app.root / "checked.yaml", "--out", result := app.root / "checked.json").code == 0
    assert "outside" in app.ask("verify", name="checked.json").cause
    assert "outside" in app.ask("verify", name="checked.json", data={"": "../secret.csv"}).cause
    (app.root / "copy.csv").write_text(SECRET)
    record = json.loads(result.read_text())
    record["comparisons"][0]["log_bf"] += 1
    (app.root / "edited.json").write_text(json.dumps(record))
    for name, state in (("checked.json", "done"), ("edited.json", "failed")):
        app.ask("verify", name=name, data={"": "copy.csv"})
        assert (job := settled(app)).state == state
    assert "does not verify" in job.message


def test_the_zip_holds_the_plan_as_it_was_run_and_the_data_only_if_asked(app):
    (plans := app.root / "plans").mkdir()
    (table := app.root / "shared.csv").write_text(SECRET)
    (plans / "packed.yaml").write_text(
        text := spec_text(data="../shared.csv", likelihood="gain ~ Normal(delta * sigma, sigma)")
    )
    app.ask("lock", name="plans/packed.yaml")
    app.ask("run", name="plans/packed.yaml")
    assert not settled(app).is_outdated
    (plans / "packed.yaml").write_text(text + "# later\n")
    without, whole = (zipfile.ZipFile(app.root / app.ask("pack", with_data=asked).zipped) for asked in (False, True))
    assert without.read("packed.yaml").decode() == text and not any(
        name.endswith(".csv") for name in without.namelist()
    )
    whole.extractall(app.root / "unpacked")
    assert "as registered" in cli("verify", app.root / "unpacked" / "plans" / "packed-result.json").out
    table.write_text(SECRET + "1\n")
    assert app.ask("status").is_outdated and "have changed" in app.ask("pack", with_data=True).cause
