"""Tests `Client` and `Supervisor` as an application uses them, on the Rust plugin `probe`."""

import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

import bulkhead
from bulkhead.v1 import errors_pb2
from processes import descendants, is_running, parent_pid
from support import COMMAND, PROBE, random_bytes, run, wait_for

# A call with callbacks uses a different gRPC method from one without, even if no callback is made.
with_and_without_callbacks = pytest.mark.parametrize("callbacks", [None, {"unused": print}])


def test_values_are_sent_as_json_and_bytes_are_sent_unchanged(client):
    value = {"text": "Zoë \ud800", "big": 2**70, "list": [None, True, 0.1]}
    assert client.call("probe", "echo", value) == value
    assert client.call("probe", "echo") is None
    assert client.call_raw("probe", "echo", b"\0\xff") == b"\0\xff"

    for not_json in (b"bytes", float("nan")):
        with pytest.raises(bulkhead.InvalidError, match="input of `echo` cannot be written as JSON"):
            client.call("probe", "echo", not_json)


def test_a_default_grpcio_channel_is_reset_for_its_invalid_authority_and_a_client_is_not(client):
    with grpc.insecure_channel(f"unix:{client.home}/bulkhead.sock") as channel, pytest.raises(grpc.RpcError) as failure:
        channel.unary_unary("/bulkhead.v1.Supervisor/Hello")(b"")
    assert "RST_STREAM" in failure.value.details()

    with bulkhead.Client(client.home) as second_client:
        assert second_client.call("probe", "echo", 1) == 1


def test_large_payloads_pass_and_one_over_the_limit_fails_only_its_own_call(client):
    client.reload("probe", settings={"max_payload": "32MiB"})
    with pytest.raises(bulkhead.TooLargeError, match="32MiB"):
        client.call_raw("probe", "echo", bytes((32 << 20) + 1))

    for size in (5 << 20, 32 << 20):
        data = random_bytes(size)
        assert client.call_raw("probe", "echo", data) == data


def test_each_kind_of_error_has_a_class():
    # The first value of the enum means that no kind was given.
    kinds = {name.removeprefix("ERROR_KIND_").lower() for name in errors_pb2.ErrorKind.keys()[1:]}
    classes = [getattr(bulkhead, name) for name in bulkhead.__all__ if name.endswith("Error") and name != "Error"]
    assert sorted(error_class.kind for error_class in classes) == sorted(kinds)


@with_and_without_callbacks
def test_failures_are_raised_by_kind_with_their_details(client, callbacks):
    def expect_failure(error_class, message, *arguments, **options):
        with pytest.raises(error_class, match=message) as failure:
            client.call(*arguments, callbacks=callbacks, **options)
        return failure.value

    expect_failure(bulkhead.NotFoundError, "no container `prob`", "prob", "echo")
    expect_failure(bulkhead.InvalidError, "answers with a stream", "probe", "count", {"to": 1})
    expect_failure(bulkhead.PluginError, "panic", "probe", "panic")
    expect_failure(bulkhead.TimeoutError, "`sleep`", "probe", "sleep", {"ms": 60_000}, timeout=0.1)
    expect_failure(bulkhead.InvalidError, "no time-out", "probe", "echo", timeout=-1)

    # The details must survive pickling, which is how an error passes between Python processes.
    error = expect_failure(bulkhead.CrashedError, "SIGSEGV", "probe", "segv")
    unpickled = pickle.loads(pickle.dumps(error))
    assert unpickled.container == "probe"
    assert unpickled.crash.signal == "SIGSEGV"
    assert unpickled.crash.exit_code is None

    client.stop("probe")
    expect_failure(bulkhead.UnavailableError, "stopped", "probe", "echo")


def test_containers_are_managed(client):
    for version in ("1.0", "2.0"):
        with zipfile.ZipFile(f"notes-{version}.zip", "w") as archive:
            archive.writestr("note", version)
            archive.writestr("META-INF/services/Note", f"v{version}")

    settings = {"replicas": 2, "lazy": False, "exclude": ["spin", "segv"]}
    created = client.create(PROBE, id="two", dependencies="notes-1.0.zip", env={"A": "b"}, settings=settings)
    assert created.state == "ready"
    assert len(created.pids) == 2
    assert created.env == ["A"]
    assert created.settings["exclude"] == "spin,segv"
    assert created.module.version == "1.0.0"
    assert created.dependencies[0].version is None
    assert created.last_crash is None
    assert [status.id for status in client.list()] == ["probe", "two"]

    with pytest.raises(bulkhead.AlreadyExistsError):
        client.create(PROBE, id="two")
    with pytest.raises(bulkhead.LoadFailedError, match="no plugin"):
        client.create("notes-1.0.zip")

    assert client.add_dependency("two", Path("notes-2.0.zip")).generation == 2
    assert client.resource("two", "note") == b"2.0"
    assert client.services("two", "Note") == ["v2.0"]

    client.rollback("two")
    assert client.resource("two", "note") == b"1.0"
    first, second, third = client.history("two").generations
    assert first.time < second.time
    assert third.number == 3
    assert third.dependencies == created.dependencies

    assert client.change_dependencies("two", remove=["notes"]).dependencies == []
    with pytest.raises(bulkhead.NotFoundError):
        client.resource("two", "note")

    old_pids = client.inspect("two").pids
    new_pids = client.restart("two").pids
    assert set(old_pids).isdisjoint(new_pids)
    assert client.stop("two").state == "stopped"
    assert client.start("two").state == "ready"
    assert any("is ready" in line.message for line in client.logs("two"))

    with client.events(follow=True) as events:
        client.close("two")
        closed_event = next(event for event in events if event.kind == "closed")
        assert closed_event.container == "two"


@with_and_without_callbacks
def test_a_stream_is_cancelled_when_it_is_closed_or_dropped(client, callbacks):
    def open_endless_stream():
        stream = client.stream("probe", "count", {"to": 10**15}, callbacks=callbacks)
        assert next(stream) == 1
        return stream

    assert list(client.stream("probe", "count", {"to": 3}, callbacks=callbacks)) == [1, 2, 3]

    # Reading ends, without an error, when another thread closes the stream.
    stream = open_endless_stream()
    threading.Thread(target=stream.close).start()
    assert all(stream)

    # This stream is dropped at once.
    open_endless_stream()
    wait_for("no call is left", lambda: client.inspect("probe").calls_in_flight == 0)


def test_threads_share_a_client(client):
    with ThreadPoolExecutor(32) as pool:
        replies = list(pool.map(lambda n: client.call("probe", "echo", n), range(1000)))
    assert replies == list(range(1000))


# The first name needs escaping in a gRPC address, and the second is too long for the address of a Unix socket.
@pytest.mark.parametrize("name", ["a b?#%41é", "x" * 200])
def test_a_client_outlives_its_daemon_in_any_home(tmp_path, name):
    home = tmp_path / name
    with pytest.raises(bulkhead.UnavailableError, match=r"no daemon is running.*bulkhead serve"):
        bulkhead.Client(home)

    first_supervisor = bulkhead.Supervisor(home)
    with pytest.raises(bulkhead.AlreadyExistsError, match="another supervisor"):
        bulkhead.Supervisor(home)

    client = bulkhead.Client(home)
    worker_pid = client.create(PROBE).pids[0]
    keeper_pid = parent_pid(worker_pid)
    daemon_pid = parent_pid(keeper_pid)

    stream = client.stream("probe", "count", {"to": 10**15})
    next(stream)
    os.kill(daemon_pid, signal.SIGKILL)
    with pytest.raises(bulkhead.UnavailableError, match="may or may not"):
        sum(stream)

    first_supervisor.disconnect()
    with pytest.raises(bulkhead.UnavailableError, match="no daemon"):
        client.list()

    for _ in range(2):
        with bulkhead.Supervisor(home):
            assert client.call("probe", "echo", 1) == 1


def test_a_private_supervisor_leaves_nothing_behind():
    with bulkhead.Supervisor() as client:
        pid = client.create(PROBE).pids[0]
        assert run(COMMAND, "--home", client.home, "call", "probe", "pid").strip() == str(pid)
    assert not is_running(pid)
    assert not client.home.exists()

    with pytest.raises(bulkhead.UnavailableError, match="disconnected"):
        client.list()
    with pytest.raises(bulkhead.NotFoundError, match="absent"):
        bulkhead.Supervisor(repositories=["absent"])


def test_a_private_supervisor_ends_with_a_process_that_is_killed():
    program = textwrap.dedent(f"""
        import bulkhead

        supervisor = bulkhead.Supervisor()
        supervisor.create({PROBE!r})
        print(supervisor.home, flush=True)
        input()
    """)
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        home = Path(owner.stdout.readline().decode().strip())
        processes = descendants(owner.pid)
        # The daemon, a keeper and a worker.
        assert len(processes) == 3
        owner.kill()

    wait_for("its processes are gone", lambda: not any(map(is_running, processes)))
    assert not home.exists()


def test_a_program_can_be_started_by_a_fork_while_a_client_is_open(client):
    client.list()
    for _ in range(200):
        # With a `preexec_fn`, `subprocess` uses `fork` instead of `vfork`, which runs gRPC's fork handlers.
        child = subprocess.run(["true"], preexec_fn=lambda: None, check=False)
        assert child.returncode == 0
