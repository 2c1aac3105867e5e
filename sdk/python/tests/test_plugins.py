"""Tests plugins that are written in Python: `specimen.py`, and the example `versions.py`."""

import os
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import bulkhead
from support import CHECKOUT, COMMAND, SPECIMEN, random_bytes, run, wait_for

VERSIONS = CHECKOUT / "sdk/examples/python/versions.py"

# Two releases of the package `packaging`, whose wheels `scripts/python test` downloads.
OLD = "23.2"
NEW = "24.2"


def wheel(version):
    return CHECKOUT / f"target/python/wheels/packaging-{version}-py3-none-any.whl"


def test_two_containers_run_two_releases_of_one_package_and_swap_them_under_load(client):
    client.create(VERSIONS, id="old", dependencies=[wheel(OLD)])
    client.create(VERSIONS, id="new", dependencies=[wheel(NEW)])
    client.create(VERSIONS, id="system")
    assert client.call("old", "release") == OLD
    assert client.call("new", "release") == NEW
    assert client.call("system", "release") not in (OLD, NEW)

    stop_calling = threading.Event()
    releases_by_caller = [[] for _ in range(4)]

    def keep_calling(releases):
        while not stop_calling.is_set():
            releases.append(client.call("old", "release"))
            assert client.call("new", "release") == NEW

    def have_callers_seen(version):
        # A caller that has failed would never see it. The assertion below reports its exception.
        if any(caller.done() for caller in callers):
            return True
        return all(releases[-1:] == [version] for releases in releases_by_caller)

    with ThreadPoolExecutor() as pool:
        callers = [pool.submit(keep_calling, releases) for releases in releases_by_caller]
        try:
            for version in (OLD, NEW, OLD, NEW, OLD):
                client.add_dependency("old", wheel(version))
                assert client.call("old", "release") == version
                wait_for("each caller sees the new release", partial(have_callers_seen, version))
        finally:
            stop_calling.set()

    assert [caller.exception() for caller in callers] == [None] * 4
    status = client.inspect("old")
    assert status.generation == 5
    assert status.restarts == 0


def test_a_script_is_packed_with_its_wheel_and_run_by_the_command():
    run(COMMAND, "pack", VERSIONS, "--dep", wheel(OLD), "-o", "versions.zip")
    # The script's `#!` line must find the Python of this virtual environment.
    venv_environment = {**os.environ, "PATH": f"{COMMAND.parent}:{os.environ['PATH']}"}
    assert run(COMMAND, "exec", "versions.zip", "release", env=venv_environment) == f'"{OLD}"'
    assert run(COMMAND, "exec", "versions.zip", "newest", '["1.9", "1.10"]', env=venv_environment) == '"1.10"'


def test_errors_reach_the_caller_and_leave_the_process_running(client):
    pids = client.create(SPECIMEN).pids
    for mode, error_class, message in [
        ("invalid", bulkhead.InvalidError, "on purpose"),
        ("crashed", bulkhead.PluginError, "on purpose"),
        ("exit", bulkhead.PluginError, "SystemExit"),
        ("set", bulkhead.PluginError, "reply cannot be written as JSON"),
        ("other", bulkhead.PluginError, "KeyError"),
    ]:
        with pytest.raises(error_class, match=message):
            client.call("specimen", "fail", mode)
    with pytest.raises(bulkhead.InvalidError, match="input is not JSON"):
        client.call_raw("specimen", "fail", b"{")

    data = random_bytes(32 << 20)
    assert client.call_raw("specimen", "echo", data) == data
    assert client.inspect("specimen").pids == pids

    def logged(level):
        return [line.message for line in client.logs("specimen") if line.level == level]

    client.call("specimen", "log")
    warnings = wait_for("the warning is logged", lambda: logged("warn"))
    assert warnings == ["two\nlines"]
    assert "loaded" in logged("info")
    assert client.call("specimen", "in_a_child", -3) == 3
    assert any("Traceback" in message for message in logged("error"))


def test_many_handlers_that_compute_are_not_mistaken_for_a_frozen_process(client):
    client.create(SPECIMEN)
    with ThreadPoolExecutor(200) as pool:
        calls = [pool.submit(client.call, "specimen", "compute", 0.04, timeout=300) for _ in range(200)]
    assert [call.result() for call in calls] == [None] * 200


def test_a_crash_and_a_stuck_handler_get_the_process_replaced(client):
    client.create(SPECIMEN, settings={"stuck_after": "2s"})
    with pytest.raises(bulkhead.CrashedError, match=r"(?s)SIGSEGV.*last words"):
        client.call("specimen", "segv")
    assert client.call("specimen", "echo", 1) == 1

    with pytest.raises(bulkhead.TimeoutError):
        client.call("specimen", "hang", timeout=0.2)
    wait_for("the process is reported as stuck", lambda: client.inspect("specimen").last_crash.cause == "stuck")
    assert client.call("specimen", "echo", 1) == 1


def test_handlers_learn_that_their_caller_has_gone_and_stop_hooks_run(client):
    client.create(SPECIMEN, env={"STOP_FILE": "stopped"})
    with pytest.raises(bulkhead.TimeoutError):
        client.call("specimen", "wait", "returned", timeout=0.5)
    wait_for("the handler has returned", Path("returned").exists)

    with client.stream("specimen", "endless", "progress") as stream:
        for _ in range(200):
            next(stream)
            assert client.call("specimen", "echo", 1) == 1
    wait_for("the generator is closed", Path("progress.closed").exists)
    # Each item has 64 KiB, so the plugin produced the 200 that were read, and at most 12.5 MiB more.
    assert 198 <= int(Path("progress").read_text()) < 400

    client.stop("specimen")
    assert Path("stopped").exists()
    assert "stop_failed" not in [event.kind for event in client.events()]


def test_no_stop_hook_runs_beside_a_handler_that_outlasts_the_drain(client):
    client.create(SPECIMEN, env={"STOP_FILE": "stopped"}, settings={"drain_timeout": "100ms", "stuck_after": "1h"})
    with pytest.raises(bulkhead.TimeoutError):
        client.call("specimen", "hang", timeout=2)

    client.stop("specimen")
    assert not Path("stopped").exists()
    assert [event.kind for event in client.events()].count("stop_failed") == 1
    assert "no stop hook is run, as `hang` is still running" in str(list(client.logs("specimen")))


@pytest.mark.parametrize("network", [False, True])
def test_a_sandboxed_plugin_reads_its_dependencies_and_no_other_file(client, network):
    with zipfile.ZipFile("notes.zip", "w") as archive:
        archive.writestr("note", "inside")
    Path("secret").write_text("outside")

    settings = {"sandbox_read": [sys.prefix, sys.base_prefix], "sandbox_network": network}
    client.create(SPECIMEN, dependencies=["notes.zip"], settings=settings)
    assert client.call("specimen", "notes") == ["inside"]
    with pytest.raises(bulkhead.PluginError, match="PermissionError"):
        client.call("specimen", "read", "secret")


def test_mistakes_in_a_script_are_explained(client):
    Path("broken.py").write_text("#!/usr/bin/env python3\nimport no_such_package")
    with pytest.raises(bulkhead.LoadFailedError, match="No module named 'no_such_package'"):
        client.create("broken.py")

    direct_run = subprocess.run([sys.executable, SPECIMEN], capture_output=True, text=True)
    assert "bulkhead create" in direct_run.stderr

    async def async_handler(call, value): ...

    plugin = bulkhead.Plugin()
    plugin.action(name="a")(lambda call, value: value)
    for register, handler, message in [
        (plugin.action(name="a"), lambda call, value: value, "two actions"),
        (plugin.action, lambda value: value, "two arguments"),
        (plugin.action, async_handler, "async"),
        (plugin.action, "name", "name="),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            register(handler)
