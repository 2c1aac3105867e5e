"""Tests callbacks into a Python application, from a plugin in Rust and from one in Python.

The action `ask` takes a callback's name and its input, makes that callback, and returns the result.
"""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import bulkhead
from support import SPECIMEN, fixture_library, wait_for

# The protocol allows a call this many unanswered callbacks.
MAX_PENDING_CALLBACKS = 64


@pytest.fixture(params=[fixture_library("specimen"), SPECIMEN], ids=["rust", "python"])
def plugins(request):
    with bulkhead.Supervisor(callbacks={"upper": str.upper}) as plugins:
        plugins.create(request.param, id="p")
        yield plugins


def test_a_callback_that_calls_the_plugin_again_completes_also_after_idling_and_a_restart(plugins):
    def count_down(n):
        if n == 0:
            return 0
        rest = plugins.call("p", "ask", ["count_down", n - 1], callbacks={"count_down": count_down})
        return [n, rest]

    assert count_down(3) == [3, [2, [1, 0]]]

    plugins.reload("p", settings={"idle_timeout": "200ms"})
    wait_for("the container is idle", lambda: plugins.inspect("p").state == "idle")
    assert count_down(2) == [2, [1, 0]]

    plugins.restart("p")
    assert count_down(2) == [2, [1, 0]]


def test_a_callback_can_call_again_while_its_process_drains(plugins):
    plugins.reload("p", settings={"exclusive": True})
    with ThreadPoolExecutor() as pool:

        def restart_and_call(_):
            pool.submit(plugins.restart, "p")
            wait_for("the old process is draining", lambda: plugins.inspect("p").draining)
            return plugins.call("p", "ask", ["upper", "inner"])

        assert plugins.call("p", "ask", ["again", None], callbacks={"again": restart_and_call}) == "INNER"


def test_a_failure_keeps_its_kind_and_its_traceback(plugins):
    with pytest.raises(bulkhead.PluginError, match="`int` failed: ValueError") as failure:
        plugins.call("p", "ask", ["int", "x"], callbacks={"int": int})
    assert isinstance(failure.value.__cause__, ValueError)

    with pytest.raises(bulkhead.NotFoundError, match=r"`lower`.*it has upper"):
        plugins.call("p", "ask", ["lower", "x"])

    with (
        bulkhead.Client(plugins.home) as client_without_callbacks,
        pytest.raises(bulkhead.NotFoundError, match="offers no callbacks"),
    ):
        client_without_callbacks.call("p", "ask", ["upper", "x"])


def test_a_callback_that_hangs_does_not_keep_the_caller_past_the_deadline(plugins):
    release = threading.Event()
    hanging = {"each": lambda _: release.wait()}
    with pytest.raises(bulkhead.TimeoutError):
        plugins.call("p", "ask", ["each", 1], timeout=0.3, callbacks=hanging)
    with pytest.raises(bulkhead.TimeoutError):
        list(plugins.stream("p", "ask_each", 1, timeout=0.3, callbacks=hanging))

    release.set()
    assert list(plugins.stream("p", "ask_each", 3, callbacks={"each": lambda n: n * n})) == [1, 4, 9]


def test_callbacks_run_concurrently_up_to_the_limit_and_the_rest_wait(plugins):
    barrier = threading.Barrier(MAX_PENDING_CALLBACKS)
    count = 3 * MAX_PENDING_CALLBACKS

    def double(n):
        barrier.wait()
        return 2 * n

    assert plugins.call("p", "ask_at_once", count, callbacks={"each": double}) == [2 * n for n in range(count)]
