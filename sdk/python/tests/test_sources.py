"""Tests `Client.read`, which reads a source as Arrow batches without Spark or Beam.

The family `t` belongs to the Rust plugin in `tests/fixtures/tracer`, whose options make its sources fail on demand.
"""

import datetime
import os
import signal
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

import bulkhead
from postgres import ROW_COUNT
from processes import is_running
from support import CSV, SQL, fixture_library


def to_rows(batches):
    return pa.Table.from_batches(batches).to_pylist()


def test_sql_gives_typed_rows_in_order(local_rows):
    assert [row["id"] for row in local_rows] == list(range(1, ROW_COUNT + 1))
    assert local_rows[2] == {
        "id": 3,
        "note": "two\nlines",
        "price": Decimal("0.429"),
        "ratio": 1.0,
        "paid": True,
        "day": datetime.date(1969, 12, 4),
        "seen": datetime.datetime(2031, 12, 24, 21, 0, 0, 1),
        "sent": datetime.datetime(2031, 12, 24, 12, 30, 3, tzinfo=datetime.timezone.utc),
        "tag": b"\0\0\0\3",
        "passed": 3,
    }


def test_a_uri_and_a_configuration_say_what_to_read(client, monkeypatch, caplog):
    client.create(CSV, settings={"lazy": True})
    Path("a+b %41&.csv").write_text("n,s\n1,x\n,\n2,y\n")
    monkeypatch.setenv("FILE", "a+b %41&.csv")
    for uri in ("csv://read?path=wrong&configuration.path=a+b%20%2541%26.csv", "csv://read?path=${env.FILE}"):
        assert to_rows(client.read(uri, {"types": {"n": "int"}})) == [{"n": 1, "s": "x"}, {"n": 2, "s": "y"}]
    assert "empty rows skipped: 1" in caplog.text

    assert to_rows(client.read("csv://read?path=${env.FILE}&$maxRecords=1")) == [{"n": "1", "s": "x"}]

    Path("empty.csv").write_text("n,s\n")
    [empty_batch] = client.read("csv://read?path=empty.csv")
    assert empty_batch.schema.names == ["n", "s"]
    assert len(empty_batch) == 0

    for uri, error_class, message in [
        ("csv://read?pth=x", bulkhead.InvalidError, "path"),
        ("csv://write?path=x", bulkhead.InvalidError, "is a sink"),
        ("csv://raed", bulkhead.NotFoundError, "read, write"),
        ("xml://read", bulkhead.NotFoundError, "family `xml`"),
        ("csv://read?path=${env.UNSET_HERE}", bulkhead.InvalidError, "UNSET_HERE"),
        ("postgresql://ada:hunter2@host/db", bulkhead.InvalidError, "^a component's URI is written"),
    ]:
        with pytest.raises(error_class, match=message):
            client.read(uri)
    assert client.inspect("csv").offshoots == []


def test_a_source_that_is_killed_resumes_from_its_cursor(client, postgres, local_rows):
    client.create(SQL)
    with postgres.gate_closed():
        batches = client.read(f"sql://read?url={postgres.url}&table=gated&key=id")
        first = next(batches)
        os.kill(postgres.wait_for_blocked_reader(), signal.SIGKILL)
    assert to_rows([first, *batches]) == local_rows


def test_a_source_that_cannot_resume_says_why(client, monkeypatch):
    # Each restart waits twice as long as the last, so the usual number of attempts would take too long.
    monkeypatch.setattr("bulkhead._source_reader._MAX_ATTEMPTS_WITHOUT_PROGRESS", 3)
    client.create(fixture_library("tracer"))
    with pytest.raises(bulkhead.CrashedError, match="keeps dying at the same place"):
        list(client.read("t://count?rows=1&cursors&fail=read abort"))

    # The test kills the process, because a plugin that aborts itself may do so before its records have been sent.
    with client.read("t://endless?rows=1") as batches:
        assert [next(batches).num_rows for _ in range(2)] == [1, 1]
        offshoot = client.inspect("tracer").offshoots[0]
        os.kill(offshoot.pids[0], signal.SIGKILL)
        with pytest.raises(bulkhead.CrashedError, match="came with no cursor"):
            next(batches)


def test_an_endless_source_is_read_concurrently_until_a_limit_or_until_it_is_closed(client):
    client.create(fixture_library("tracer"))
    limited = to_rows(client.read("t://endless?rows=2&$maxRecords=4"))
    assert sorted(row["v"] for row in limited) == ["a", "a", "b", "b"]
    assert list(client.read("t://endless?$maxDurationMs=100")) == []

    with client.read("t://endless?rows=1") as batches:
        first_batches = [next(batches), next(batches)]
        assert sorted(batch["v"][0].as_py() for batch in first_batches) == ["a", "b"]
        [pid] = client.inspect("tracer").offshoots[0].pids
    assert not is_running(pid)
