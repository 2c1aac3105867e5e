"""Fixtures that several test modules use. Those that are slow to set up last for the whole session."""

import tempfile
from contextlib import closing

import pytest

import bulkhead
from postgres import Postgres
from support import COMMAND, PROBE, SQL, run


@pytest.fixture(autouse=True)
def _run_in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def client():
    """A private supervisor with the container `probe`."""
    with bulkhead.Supervisor() as client:
        client.create(PROBE)
        yield client


@pytest.fixture(scope="session")
def postgres():
    with tempfile.TemporaryDirectory() as folder, closing(Postgres(folder)) as postgres:
        yield postgres


@pytest.fixture(scope="session")
def sql_archive(tmp_path_factory):
    """An archive of the SQL plugin, with the PostgreSQL driver nested in it."""
    archive = tmp_path_factory.mktemp("packed") / "sql-with-driver.zip"
    run(COMMAND, "pack", SQL, "--dep=dev.bulkhead:sql-postgresql:1.0.0", "--nest", "-o", archive)
    return archive


@pytest.fixture(scope="session")
def local_rows(postgres):
    """The rows of the view `gated` as `Client.read` returns them. Spark and Beam must return the same."""
    rows = []
    with bulkhead.Supervisor() as client:
        client.create(SQL)
        for batch in client.read(f"sql://read?url={postgres.url}&table=gated&key=id"):
            rows.extend(batch.to_pylist())
    return rows
