"""The app: its guards, its blind view, and the whole way through it in a browser."""

import http.client
import json
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import parse_qs, quote, urlsplit

import openpyxl
import psutil
import pytest
from support import DATA, browser_page, cli, needs_browser, process, spec_text

from sdspec import limits
from sdspec.maths.numerics import numerics
from sdspec.spec.short.catalogue import KINDS
from sdspec.ui.app.folder import Folder
from sdspec.ui.app.views import plan_view, table_view

SECRET = "gain\n4711.5\n4712.5\n4714\n"
SLOW = spec_text(estimator="cmde", sampling={"draws": 20_000_000})


def started(root, prelude=""):
    child = process("app", root, "--no-browser", prelude=prelude)
    address = child.stdout.readline().split()[-1]
    parts = urlsplit(address)
    token = parse_qs(parts.query)["token"][0]

    def request(method, path, body=None, key=token, **headers):
        connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
        connection.request(method, f"{path}{'&' if '?' in path else '?'}token={key}", body, headers)
        reply = connection.getresponse()
        return SimpleNamespace(status=reply.status, text=reply.read().decode(), headers=reply.headers)

    def ask(action, **given):
        reply = request("POST", f"/do/{action}", json.dumps(given))
        return SimpleNamespace(status=reply.status, raw=reply.text, **{"cause": None} | json.loads(reply.text))

    return SimpleNamespace(
        root=root, address=address, parts=parts, request=request, ask=ask, pid=child.pid, child=child
    )


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (root := outside / "study").mkdir()
    (outside / "secret.csv").write_text(SECRET)
    (outside / "secret.yaml").write_text(spec_text())
    yield (running := started(root))
    running.child.terminate()
    running.child.communicate(timeout=300)
    assert not list(root.glob(".sdspec-*"))


def settled(app):
    while (job := app.ask("status")).state == "running":
        time.sleep(0.1)
    return job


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
        replies.append(app.ask("new", design="one-sample", name="n", data=data, options={"outcome": "gain"}))
        assert all("outside" in own.cause and "4711" not in own.raw for own in replies)
    (app.root / "leak.yaml").write_text(spec_text())
    joining = spec_text(data={"values": {"id": [1]}, "join": {"people": {"file": "../secret.csv", "by": "id"}}})
    assert "outside" in app.ask("view", name="leak.yaml", text=joining).cause
    (app.root / "leak.lock.json").symlink_to(outside / "planted.json")
    assert "outside" in app.ask("lock", name="leak.yaml").cause
    assert "outside" in app.ask("new", design="reported-t", name="door/new", options={}).cause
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
    assert "exists already" in app.ask("new", design="reported-t", name="kept", options={}).cause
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


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_table_with_decimal_commas_shows_as_it_will_be_read(folder, separator):
    (folder / "d.csv").write_text("weight;group\n4,17;a\n5,5;b\n".replace(";", separator))
    assert table_view(folder / "d.csv", None)["table"]["rows"] == [["4.17", "a"], ["5.5", "b"]]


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
        with numerics():
            views.append(plan_view(Folder(folder).document("plan.yaml", text)))
    assert views[0] == views[1]
    curve = views[0]["tests"][0]["curves"][0]
    assert max(curve["y"]) == pytest.approx(0.3989, abs=1e-3) and curve["regions"][0]["pieces"][0][0] == 0


def test_every_design_has_a_view_before_its_data(app):
    for design in KINDS:
        name = app.ask("new", design=design, name=f"designs/{design}", options={}).name
        view = app.ask("view", name=name, text=app.ask("open", name=name).text)
        assert view.status == 200 and view.tests[0]["hypotheses"]["rows"], view.raw


@needs_browser
def test_from_a_dropped_spreadsheet_to_a_verified_report(app, tmp_path):
    from playwright.sync_api import expect

    level, book = "<img src=x onerror=alert(1)>", openpyxl.Workbook()
    for line in (DATA / "warpbreaks.csv").read_text().replace('"', "").splitlines():
        book.active.append(
            [int(cell) if cell.isdigit() else level if cell == "B" else cell for cell in line.split(",")]
        )
    book.save(tmp_path / "wool.xlsx")
    expect.set_options(timeout=40_000)
    with browser_page(1280) as page:
        faults = []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on(
            "request", lambda own: own.url.startswith(("data:", f"http://{app.parts.netloc}/")) or faults.append(own)
        )
        page.goto(app.address)
        expect(page.locator("#step-data")).to_be_visible()
        dropped = page.evaluate_handle(
            "bytes => { const own = new DataTransfer(); own.items.add(new File([new Uint8Array(bytes)], 'wool.xlsx'));"
            " return own; }",
            list((tmp_path / "wool.xlsx").read_bytes()),
        )
        page.dispatch_event("#drop", "drop", {"dataTransfer": dropped})
        expect(page.locator("#table")).to_contain_text("54 rows and 3 columns")

        page.get_by_text("Next: the question").press("Enter")
        page.get_by_label("What was measured", exact=True).select_option("breaks")
        page.get_by_label("The column that holds the two groups", exact=True).select_option("wool")
        page.locator("#name").fill("wool")
        page.locator("#name").press("Enter")
        expect(page.locator("#view")).to_contain_text(level)
        expect(page.locator("#view svg")).to_have_count(1)

        text, path = page.locator("#text").input_value(), app.root / "wool.yaml"
        page.locator("#text").fill(text.replace("kind: two-sample", "kind: two-sampel"))
        expect(page.locator("#view-problem")).to_contain_text("Did you mean two-sample?")
        page.get_by_text("Go to line").press("Enter")
        assert "two-sampel" in page.locator("#text").evaluate(
            "own => own.value.slice(own.selectionStart, own.selectionEnd)"
        )

        # Text that has not reached the file outlives a reload, and then meets an edit from outside.
        page.route("**/do/save*", lambda route: route.abort())
        page.locator("#text").fill(text + "# mine\n")
        path.write_text(text + "# theirs\n")
        page.reload()
        expect(page.locator("#text")).to_have_value(text + "# mine\n")
        page.unroute("**/do/save*")
        expect(page.locator("#conflict")).to_be_visible()
        page.locator("#keep-both").press("Enter")
        expect(page.locator("#text")).to_have_value(text + "# theirs\n")
        assert (app.root / "wool-copy.yaml").read_text().endswith("# mine\n")

        page.get_by_text("4 Lock").press("Enter")
        page.locator("#lock").press("Enter")
        expect(page.locator("#standing")).to_contain_text("as locked")
        expect(page.locator("#prereg")).to_have_value(re.compile("is as registered"))
        page.get_by_text("3 Plan").press("Enter")
        page.locator("#text").fill(text.replace("scale: 0.7071067812", "scale: 1"))
        expect(page.locator("#view")).to_contain_text("Deviations from the lock")

        page.get_by_text("5 Run").press("Enter")
        assert "differs from its lock" in app.ask("run", name="wool.yaml").cause
        page.locator("#reason").fill("a reviewer asked")
        page.locator("#reason").press("Enter")
        expect(page.frame_locator("#report").locator("body")).to_contain_text("a reviewer asked")
        page.locator("#keep").press("Enter")
        expect(page.locator("#progress")).to_contain_text("sdspec verify wool-result.json")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280 and not faults
    assert cli("verify", app.root / "wool-result.json").code == 0
    assert (app.root / "wool-result.docx").exists() and "<img src=x" not in (app.root / "wool-result.html").read_text()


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


@pytest.mark.slow
@needs_browser
def test_each_tab_keeps_its_own_result_and_its_own_draft(app):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    for name in ("left", "right"):
        (app.root / f"{name}.yaml").write_text(spec_text(title=name))
    with browser_page(1280) as page:
        context = page.context.browser.new_context()
        left, right = context.new_page(), context.new_page()
        for tab, name in ((left, "left"), (right, "right")):
            # The answer on the last run, which the step asks for as it opens, arrives only after Run is pressed.
            held = []
            tab.route("**/do/status*", lambda route, _, held=held: held.append((route, route.fetch())), times=1)
            tab.goto(f"{app.address}#step=run&plan={name}.yaml")
            while not held:
                tab.wait_for_timeout(50)
            tab.locator("#go").click()
            tab.wait_for_timeout(200)
            ((route, stale),) = held
            route.fulfill(response=stale)
            expect(tab.frame_locator("#report").locator("h1")).to_have_text(name)
        left.locator("#keep").click()
        expect(left.locator("#progress")).to_contain_text("left-result.json")
        assert json.loads((app.root / "left-result.json").read_text())["title"] == "left"
        assert not list(app.root.glob("right-result*"))

        right.locator("#specs").select_option("left.yaml")
        expect(right.locator("#text")).to_have_value(text := spec_text(title="left"))
        left.get_by_text("3 Plan").click()
        left.route("**/do/save*", lambda route: route.abort())
        left.locator("#text").fill(text + "# mine\n")
        right.locator("#text").fill(text + "# theirs\n")
        expect(right.locator("#saved")).to_contain_text("saved in")
        left.reload()
        expect(left.locator("#text")).to_have_value(text + "# mine\n")


@needs_browser
@pytest.mark.slow
def test_a_plan_that_is_locked_before_its_data_takes_any_file(app):
    from playwright.sync_api import expect

    expect.set_options(timeout=40_000)
    with browser_page(1280) as page:
        page.goto(app.address)
        page.get_by_text("Next: the question").press("Enter")
        page.locator("#name").fill("early")
        page.locator("#name").press("Enter")
        expect(page.locator("#view")).to_be_visible()
        expect(page.locator("#view")).to_contain_text("does not say what to do with gaps")
        page.get_by_text("4 Lock").press("Enter")
        expect(page.locator("#standing")).to_contain_text("still marked")
        page.locator("#lock").press("Enter")
        expect(page.locator("#standing")).to_contain_text("as locked")
    (app.root / "export 3.json").write_text(json.dumps([{"y": i % 5, "group": "AB"[i % 2]} for i in range(9)]))
    text = (app.root / "early.yaml").read_text().replace("# file: data.csv", "file: export 3.json")
    view = app.ask("view", name="early.yaml", text=text)
    assert view.deviations is None and "9 rows read" in view.tests[0]["data"]
    assert app.ask("start").data == ["export 3.json"]
