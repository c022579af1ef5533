"""Starting the app, and using it as its page does or as a person does."""

import contextlib
import http.client
import json
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, quote, urlsplit

from support import browser_page, process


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


@contextlib.contextmanager
def serving(root):
    root.mkdir(exist_ok=True)
    app = started(root)
    try:
        yield app
    finally:
        app.child.terminate()
        app.child.communicate(timeout=300)
    assert not list(root.rglob(".sdspec-*"))


def settled(app):
    while (job := app.ask("status")).state == "running":
        time.sleep(0.1)
    return job


class Visitor:
    """Each action waits until the page has taken it in."""

    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_selector("body:not([data-busy]) h2", state="attached")

    def press(self, name, within=None):
        (within or self.page).get_by_role("button", name=name, exact=True).first.press("Enter")
        self.wait()

    def step(self, title):
        self.page.get_by_role("navigation", name="Steps").get_by_role("button", name=title).press("Enter")
        self.wait()

    def turn_to(self, title):
        self.page.locator(f'[data-page="{title}"]').press("Enter")

    def field(self, *path):
        return self.page.locator(f'[id="field/{"/".join(quote(str(key)) for key in path)}"]')

    def enter(self, label, *values, within=None):
        """Picks each value from the list of this label, or types it into its box."""
        lists, boxes = (
            (within or self.page).get_by_role(role, name=label, exact=True) for role in ("combobox", "textbox")
        )
        control = lists.or_(boxes).first
        for value in values:
            if control.evaluate("control => control.tagName") == "INPUT":
                control.fill(value)
                control.press("Enter" if control.evaluate("box => box.form?.className == 'adder'") else "Tab")
            elif offered := control.evaluate(
                "(list, text) => [...list.options].find((o) => o.value == text || o.text == text)?.value", value
            ):
                control.focus()
                control.select_option(offered)
                if control.evaluate("list => list.form?.className == 'adder' && list.value"):
                    control.press("Enter")
            else:
                control.select_option(label="Another name…")
                if control.evaluate("control => control.tagName") != "INPUT":
                    control.press("Enter")
                control.fill(value)
                control.press("Enter")
            self.wait()

    def drag(self, column, field):
        field.evaluate("field => field.scrollIntoView({block: 'center'})")
        self.page.locator(".palette").get_by_text(column, exact=True).hover()
        self.page.mouse.down()
        box = field.bounding_box()
        self.page.mouse.move(box["x"] + 20, box["y"] + 10, steps=4)
        self.page.mouse.up()
        self.wait()

    def drop(self, *files):
        contents = [[file.name, list(file.read_bytes())] for file in files]
        dropped = self.page.evaluate_handle(
            "files => { const all = new DataTransfer(); for (const [name, bytes] of files)"
            " all.items.add(new File([new Uint8Array(bytes)], name)); return all; }",
            contents,
        )
        self.page.dispatch_event("main", "drop", {"dataTransfer": dropped})
        self.wait()

    def start_plan(self, design, name):
        self.page.get_by_role("radio", name=design).first.check()
        self.page.get_by_label("A name for the plan").fill(name)
        self.press("Start the plan")

    def state_hypothesis(self, name, first, relation, second):
        self.enter("Name of a new hypothesis", name)
        claim = self.field("hypotheses", name)
        for label, value in {"First quantity": first, "Relation": relation, "Second quantity": second}.items():
            self.enter(label, value, within=claim)
        self.press("Apply", claim)

    def audit(self):
        """The report's frame runs no script, so axe cannot look into it."""
        from axe_playwright_python.sync_playwright import Axe

        found = Axe().run(self.page, options={"iframes": False, "resultTypes": ["violations"]})
        assert found.violations_count == 0, found.generate_report()
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert "--" not in " ".join(self.page.locator(".problem, .warning, .good, .hint").all_inner_texts())


@contextlib.contextmanager
def visiting(app, place="", width=1280):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    with browser_page(width) as page:
        faults = []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        ours = ("data:", f"http://{app.parts.netloc}/")
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request))
        page.goto(app.address + place)
        visitor = Visitor(page)
        visitor.wait()
        yield visitor
        assert not faults
