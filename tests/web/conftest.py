"""Fixtures for the tests of the HTTP gateway: a daemon that runs with `--http`, and a page in Chromium.

The daemon is the release in `target/dist`, which has the bundled plugins. Each test gets its own daemon and page.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

CHECKOUT = Path(__file__).resolve().parents[2]
COMMAND = CHECKOUT / "target/dist/bin/bulkhead"

# This is generous, because only a failing test waits this long.
TIMEOUT_MS = 60_000
expect.set_options(timeout=TIMEOUT_MS)


class Daemon:
    """A running `bulkhead serve`, with its home under `folder`. It can be stopped and started again."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "BULKHEAD_HOME": str(folder / "home")}
        self.start("127.0.0.1:0")

    def start(self, address):
        serve = [COMMAND, "serve", "--json", "--offline", "--http", address]
        self.process = subprocess.Popen(serve, cwd=self.folder, env=self.environment, stdout=subprocess.PIPE)
        self.url = json.loads(self.process.stdout.readline())["http"]

    def stop(self):
        self.process.terminate()
        self.process.communicate()

    def run(self, *arguments):
        """Runs the `bulkhead` command on this daemon, and returns its JSON output."""
        command = [COMMAND, "--json", *arguments]
        output = subprocess.check_output(command, cwd=self.folder, env=self.environment)
        return json.loads(output)

    def create(self, name, *options):
        """Creates a container from a bundled plugin."""
        return self.run("create", f"dev.bulkhead:{name}:1.0.0", *options)

    def create_fixture(self, name):
        """Creates a container from the debug build of a plugin in `tests/fixtures`."""
        target_folder = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
        return self.run("create", target_folder / f"debug/lib{name}.so")

    def token(self, file="http-token"):
        return (self.folder / "home" / file).read_text()


@pytest.fixture
def daemon(tmp_path):
    daemon = Daemon(tmp_path)
    yield daemon
    daemon.stop()


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])


@pytest.fixture
def page(browser, daemon):
    """A page that fails its test on a script error, a Content Security Policy violation or a foreign request."""
    problems = []

    def record_policy_violation(message):
        if "Content Security Policy" in message.text:
            problems.append(message.text)

    def record_foreign_request(request):
        if not request.url.startswith((daemon.url, "data:")):
            problems.append(request.url)

    context = browser.new_context(base_url=daemon.url, viewport={"width": 1280, "height": 800})
    context.set_default_timeout(TIMEOUT_MS)
    page = context.new_page()
    page.on("pageerror", problems.append)
    page.on("console", record_policy_violation)
    page.on("request", record_foreign_request)

    yield page

    context.close()
    assert problems == []


@pytest.fixture
def sign_in(page, daemon):
    """A function that opens a view of the console, and signs in with the token from a file in the daemon's home."""

    def sign_in(view="", token_file="http-token"):
        page.goto(f"/#/{view}")
        page.get_by_label("Token").fill(daemon.token(token_file))
        page.keyboard.press("Enter")
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()

    return sign_in
