"""Tests the web console in headless Chromium.

Elements are found by role and label where possible, as a screen reader finds them, so the tests also check those.
"""

import itertools
import os
import re
import signal
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect

SQLITE = "org.sqlite:sqlite3:3.50.2"

# The fixture plugin `awkward` puts this in every text that it supplies. If it were parsed as HTML, it would run.
MARKUP = """"><img class=injected src=x onerror="document.title='run'">"""


def card(page, name):
    """Locates the section of the page that has this heading."""
    return page.get_by_role("region", name=name, exact=True)


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def option(scope, name):
    """Locates the form field for one of a component's options."""
    return scope.get_by_label(re.compile(f"^{name}( required)?$"))


def type_and_tab(page, *texts):
    for text in texts:
        page.keyboard.type(text)
        page.keyboard.press("Tab")


def call(page, action, text=""):
    """Calls an action from a container's page, and returns the card that will show the result."""
    call_card = card(page, "Try an action")
    call_card.get_by_label("Action").select_option(action)
    call_card.get_by_label("Input").fill(text)
    press(call_card, "Call")
    return call_card


def test_an_operator_signs_in_sees_a_crash_and_the_recovery_adds_a_dependency_and_fills_in_a_form(page, daemon):
    page.goto("/")
    # A reload would clear this variable. The steps below must all work without one.
    page.evaluate("window.neverReloaded = true")

    sign_in_after_two_wrong_tokens(page, daemon)
    watch_a_container_crash_and_recover(page, daemon)
    add_a_dependency_and_roll_back(page, daemon)
    fill_in_the_form_of_the_sql_source(page, daemon)

    assert page.evaluate("window.neverReloaded")


def sign_in_after_two_wrong_tokens(page, daemon):
    page.get_by_label("Token").fill("a guess")
    press(page, "Sign in")
    expect(page.get_by_role("status")).to_contain_text("one word")

    page.get_by_label("Token").fill("guess")
    press(page, "Sign in")
    expect(page.get_by_role("status")).to_contain_text("not one of the daemon's tokens")

    page.get_by_label("Token").fill(daemon.token())
    press(page, "Sign in")
    expect(page.get_by_text("There are no containers yet")).to_be_visible()


def watch_a_container_crash_and_recover(page, daemon):
    """Creates the container `sql`, and ends on its page."""
    [pid] = daemon.create("sql")["pids"]
    row = page.get_by_role("row").filter(has=page.get_by_role("rowheader", name="sql"))
    expect(row).to_contain_text(re.compile(r"ready.*MiB"))

    os.kill(pid, signal.SIGKILL)
    expect(row).to_contain_text("1crashed at")
    events = card(page, "Latest events").locator("tbody tr")
    expect(events).to_contain_text(["ready", f"crashedits process (pid {pid}) was killed by SIGKILL", "created"])

    row.get_by_role("link").click()
    [new_pid] = daemon.run("inspect", "sql")["pids"]
    expect(page.get_by_text(f"generation 1 · pid {new_pid} · 1 restart")).to_be_visible()
    expect(card(page, "Crash reports")).to_contain_text(f"pid {pid} was killed by SIGKILL")

    os.kill(new_pid, signal.SIGKILL)
    expect(card(page, "Crash reports").locator("summary")).to_contain_text([f"pid {new_pid}", f"pid {pid}"])
    expect(card(page, "Log")).to_contain_text(f"pid {new_pid}")


def add_a_dependency_and_roll_back(page, daemon):
    dependencies = card(page, "Dependencies")
    dependencies.get_by_label("Add a dependency").fill("no.such:thing:1")
    press(dependencies, "Add")
    expect(dependencies.get_by_role("status")).to_contain_text("not found: container sql is unchanged")

    dependencies.get_by_label("Add a dependency").fill(SQLITE)
    press(dependencies, "Add")
    expect(dependencies.get_by_role("cell", name=SQLITE).first).to_be_visible()
    expect(card(page, "Generations")).to_contain_text(f"+ {SQLITE}")
    expect(call(page, "query", '{"sql": "select sqlite_version()"}')).to_contain_text('"3.50.2"')

    press(page, "Roll back")
    expect(dependencies).to_contain_text("It has none.")
    assert daemon.run("inspect", "sql")["generation"] == 3


def fill_in_the_form_of_the_sql_source(page, daemon):
    with closing(sqlite3.connect(daemon.folder / "shop.db")) as database:
        database.executescript("create table orders (id); create table parts (id)")

    page.get_by_role("link", name="Components").click()
    page.get_by_role("link", name="sql://read").click()
    expect(option(page, "url")).to_have_attribute("type", "password")

    option(page, "url").fill("sqlite:missing.db")
    press(page, "Test connection")
    expect(page.get_by_text("The test failed")).to_be_visible()

    option(page, "url").fill("sqlite:shop.db")
    press(page, "Test connection")
    expect(page.get_by_text("The connection works.")).to_be_visible()

    press(page, "Suggest")
    page.get_by_label("Suggestions").select_option("parts")
    press(page, "Check")
    expect(page.get_by_text("The options fit the schema.")).to_be_visible()
    expect(card(page, "URI").locator("pre")).to_have_text("sql://read?__version=1&url=${env.SQL_READ_URL}&table=parts")

    # Editing an option removes the results that were for its old value.
    option(page, "url").fill("sqlite:other.db")
    expect(card(page, "Options").get_by_role("status")).to_have_count(0)


def test_a_form_has_layout_conditions_lists_and_maps_and_marks_its_mistakes(page, daemon, sign_in):
    daemon.create_fixture("awkward")
    sign_in("components")
    page.get_by_role("link", name="/?#").click()

    user = option(page, "user")
    password = option(page, "password")
    shelf = option(page, "shelf")
    expect(user).to_be_visible()
    assert user.bounding_box()["y"] == password.bounding_box()["y"] < shelf.bounding_box()["y"]

    expect(option(page, "tries")).to_be_hidden()
    option(page, "retry").check()
    option(page, "tries").fill("10")
    press(page, "Check")
    expect(user).to_be_focused()
    expect(user).to_have_accessible_description("This is required.")
    expect(option(page, "tries")).to_have_accessible_description("This must be at most 9.")

    option(page, "retry").uncheck()
    user.fill("Ada")
    expect(user).to_have_accessible_description("")
    password.fill("open sesame")
    press(page, "Test connection")
    expect(page.get_by_text("The connection works.")).to_be_visible()
    press(page, "Suggest")
    page.get_by_label("Suggestions").select_option(index=1)

    rows = page.get_by_role("group", name="rows")
    for name in ["dropped", "kept"]:
        press(rows, "Add an item")
        # This is the largest 64-bit integer, which a JavaScript number would round.
        type_and_tab(page, name, "18446744073709551615")
    rows.get_by_role("button", name="Remove").first.click()

    labels = page.get_by_role("group", name="labels")
    press(labels, "Add an item")
    type_and_tab(page, "a.b", "c&d")

    option(page, "__proto__").fill("x")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The options fit the schema.")).to_be_visible()

    uri = card(page, "URI").locator("pre").inner_text()
    query = uri.split("?")[1]
    # The name of the password's variable is derived from the component's, which contains `MARKUP`.
    query_without_markup = re.sub(r"_IMG\w*RUN_", "", query)
    assert query_without_markup.split("&") == [
        "__version=1",
        "store.user=Ada",
        "store.password=${env.STORE_PASSWORD}",
        "shelf=Ada%27s",
        "__proto__=x",
        "labels.key[0]=a.b",
        "labels.value[0]=c%26d",
        "rows[0].name=kept",
        "rows[0].width=18446744073709551615",
    ]
    assert "sesame" not in page.content()


def test_whatever_a_plugin_supplies_stays_text(page, daemon, sign_in):
    def assert_nothing_was_injected():
        assert page.locator(".injected").count() == 0
        assert page.title() != "run"
        assert not page.evaluate("window.ran")

    daemon.create_fixture("awkward")
    sign_in("containers/awkward")
    expect(card(page, "Log")).to_contain_text(MARKUP + r"\u{1b}[2J\u{202e}")
    expect(call(page, MARKUP).locator("pre")).to_have_text(MARKUP)
    expect(call(page, "fail").get_by_role("status")).to_contain_text(MARKUP)
    expect(call(page, "items").locator("pre")).to_have_text(f"{MARKUP} two lines (empty) (base64) /w0=")
    expect(call(page, "die").get_by_role("status")).to_contain_text("crashed")
    expect(card(page, "Crash reports")).to_contain_text(MARKUP)
    assert_nothing_was_injected()

    page.get_by_role("link", name="Components").click()
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.locator("img.icon")).to_have_js_property("naturalWidth", 150)
    assert_nothing_was_injected()

    page.get_by_role("link", name="/?#").click()
    option(page, "user").fill("a")
    option(page, "password").fill("wrong password")
    press(page, "Test connection")
    expect(page.get_by_text(f"The test failed: {MARKUP}")).to_be_visible()
    press(page, "Suggest")
    expect(page.get_by_label("Suggestions")).to_contain_text(MARKUP)
    assert_nothing_was_injected()


def test_the_keyboard_alone_restarts_a_container_and_calls_it_and_updates_keep_the_focus(page, daemon, sign_in):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        raise AssertionError(f"{target} cannot be reached")

    old_pids = daemon.create("probe")["pids"]
    sign_in()
    link = page.get_by_role("rowheader").get_by_role("link")
    tab_to(link)

    # A new row appears above the one that has the focus.
    daemon.create("hello")
    expect(link).to_have_count(2)
    expect(link.last).to_be_focused()

    page.keyboard.press("Enter")
    tab_to(page.get_by_role("button", name="Restart"))
    page.keyboard.press("Space")
    expect(page.get_by_text("Restarted.")).to_be_visible()
    assert daemon.run("inspect", "probe")["pids"] != old_pids

    tab_to(page.get_by_label("Action", exact=True))
    type_and_tab(page, "count", '{"to": 1000000000}')
    page.keyboard.press("Enter")
    expect(card(page, "Try an action")).to_contain_text("Stopped after 1,000 items")
    expect(page.get_by_role("button", name="Call")).to_be_focused()


def test_the_charts_give_the_rate_and_the_mean_between_two_readings(page, daemon, sign_in):
    call_counts = itertools.count(start=10, step=10)

    def serve_next_reading(route):
        calls = next(call_counts)
        latency = {"counts": [calls, 0], "sum": calls * 0.025}
        route.fulfill(json=[{"id": "probe", "memory_bytes": 3 << 20, "calls": {"ok": calls}, "latency": latency}])

    daemon.create("probe")
    page.route("**/api/v1/stats", serve_next_reading)
    sign_in("containers/probe")
    expect(card(page, "Mean latency")).to_contain_text("25 mspeak 25 ms")
    expect(card(page, "Memory")).to_contain_text("3 MiBpeak 3 MiB")

    # There are ten calls between two readings, which are at least a second apart.
    rate_text = card(page, "Calls").locator(".figure").inner_text()
    assert 0 < float(rate_text.removesuffix("/s")) <= 10


def test_leaving_a_form_cancels_its_call_and_a_late_answer_is_not_applied_to_the_new_options(page, daemon, sign_in):
    [pid] = daemon.create("filter", "--set=stuck_after=10m")["pids"]
    sign_in("components/filter/filter/rows")
    option(page, "column").fill("a")
    option(page, "value").fill("b")

    # Suspending the plugin's process holds back its answer while the form changes.
    os.kill(pid, signal.SIGSTOP)
    press(page, "Check")
    option(page, "column").fill("c")
    os.kill(pid, signal.SIGCONT)
    expect(page.get_by_text("changed meanwhile")).to_be_visible()

    os.kill(pid, signal.SIGSTOP)
    with page.expect_event("requestfailed", lambda request: request.url.endswith("/check")):
        press(page, "Check")
        page.get_by_role("link", name="Events").click()
    os.kill(pid, signal.SIGCONT)


def test_the_read_only_token_shows_everything_and_changes_nothing(page, daemon, sign_in):
    daemon.create("probe")
    sign_in("containers/probe", "http-read-token")
    expect(card(page, "Generations")).to_contain_text("dev.bulkhead:probe:1.0.0")

    main = page.get_by_role("main")
    expect(main.get_by_role("button", disabled=True)).to_have_text(["Restart", "Roll back", "Call", "Add"])
    expect(main.get_by_role("button", disabled=False)).to_have_count(0)

    press(page, "Sign out")
    page.reload()
    expect(page.get_by_label("Token")).to_be_focused()


def test_the_console_says_when_the_daemon_is_down_and_when_a_container_or_the_token_is_gone(page, daemon, sign_in):
    daemon.create("probe")
    sign_in("containers/probe")
    expect(card(page, "Settings")).to_be_visible()
    address = daemon.url.removeprefix("http://")

    daemon.stop()
    expect(page.get_by_role("alert")).to_contain_text("out of date")
    daemon.start(address)
    expect(page.get_by_role("alert")).to_be_empty()

    daemon.run("close", "probe")
    expect(page.get_by_text("There is no such container")).to_be_visible()

    daemon.stop()
    (daemon.folder / "home/http-token").unlink()
    daemon.start(address)
    expect(page.get_by_text("no longer takes that token")).to_be_visible()


def test_the_theme_follows_the_system_until_another_is_chosen(page, sign_in):
    sign_in()
    light = "rgb(244, 245, 247)"
    dark = "rgb(16, 19, 24)"
    expect(page.locator("body")).to_have_css("background-color", light)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", dark)

    press(page, "Light theme")
    page.reload()
    expect(page.get_by_role("button", name="Dark theme")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", light)


class EmptyPageHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"<!doctype html>")


@contextmanager
def serve_other_site():
    """Serves an empty page on another port of loopback, which makes it another origin, and yields its URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), EmptyPageHandler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def test_another_site_in_the_same_browser_can_do_nothing(page, daemon, sign_in):
    daemon.create("probe")
    sign_in()

    with serve_other_site() as other_url:
        other_page = page.context.new_page()
        other_page.goto(other_url)
        outcomes = other_page.evaluate(
            """([url, token]) => Promise.all([
                fetch(url, {credentials: "include"}),
                fetch(`${url}/probe/stop`, {method: "POST", mode: "no-cors", credentials: "include"}),
                fetch(`${url}/probe/stop`, {method: "POST", headers: {Authorization: `Bearer ${token}`}}),
            ].map(response => response.then(() => "answered", () => "refused")))""",
            [f"{daemon.url}/api/v1/containers", daemon.token()],
        )

        # The other site cannot show the console in a frame either.
        with other_page.expect_console_message(lambda message: "frame-ancestors" in message.text):
            other_page.set_content(f"<iframe src='{daemon.url}/'></iframe>")

    assert outcomes == ["refused"] * 3
    assert daemon.run("inspect", "probe")["state"] == "ready"
