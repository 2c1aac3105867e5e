"""A private PostgreSQL server on loopback, with a table `orders` that has a column of each common type.

The view `gated` has the same rows, and lets a test stop a reader in the middle. Reading its row 12,345 waits for an
advisory lock, called the gate. While a test holds that lock, it can find the blocked reader's process and kill it.
"""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from processes import descendants
from support import run, wait_for

ROW_COUNT = 30_000

_NOBODY_ID = 65534

# Only a query that reads records, which selects `bulkhead_cursor`, waits at the gate. Counting and splitting do not.
_SETUP_SQL = f"""
create table orders as select
    n::bigint as id,
    (array['Zoë', '', null, E'two\\nlines'])[n % 4 + 1] as note,
    (n / 7.0)::numeric(12, 3) as price,
    n / 3.0::float8 as ratio,
    n % 3 = 0 as paid,
    date '1969-12-01' + n % 400 as day,
    timestamp '2031-12-24 18:00:00.000001' + n * interval '1 hour' as seen,
    timestamptz '2031-12-24 18:00+05:30' + n * interval '1 second' as sent,
    int4send(n) as tag
from generate_series(1, {ROW_COUNT}) n;
alter table orders add primary key (id);
create function pass(id bigint) returns bigint stable language plpgsql as $$ begin
    if id = 12345 and current_query() like '%bulkhead_cursor%' then perform pg_advisory_xact_lock_shared(1); end if;
    return id;
end $$;
create view gated as select *, pass(id) as passed from orders;
-- A sort would reach the gate before returning the first row.
alter role ada set enable_sort = off;
alter role ada set jit = off;
"""


class Postgres:
    """A running server that keeps its data in `folder`."""

    def __init__(self, folder):
        bin_folder = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent

        # PostgreSQL refuses to run as root, so the folder must be writable for another user.
        os.chmod(folder, 0o777)
        process_options = {"cwd": folder}
        if os.geteuid() == 0:
            process_options.update(user=_NOBODY_ID, group=_NOBODY_ID)

        run(
            bin_folder / "initdb", "-Ddata", "-Uada", "-Atrust", "-EUTF8", "--no-locale", "--no-sync", **process_options
        )
        port = _free_port()
        command = [bin_folder / "postgres", "-Ddata", "-h127.0.0.1", f"-p{port}", "-k", "", "-F"]
        self._server = subprocess.Popen(command, stderr=subprocess.DEVNULL, **process_options)

        self.url = f"postgresql://ada@127.0.0.1:{port}/postgres"
        self._psql = [bin_folder / "psql", "-XAtq", "-vON_ERROR_STOP=1", self.url]
        wait_for("PostgreSQL accepts connections", self._is_ready)
        self.sql(_SETUP_SQL)

    def _is_ready(self):
        return subprocess.run([*self._psql, "-cselect"], capture_output=True).returncode == 0

    def close(self):
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()

    def sql(self, statements):
        """Runs statements, and returns their rows as text with `|` between the columns."""
        return run(*self._psql, input=statements, env={"PGCLIENTENCODING": "UTF8"}).strip()

    def count_differing_rows(self, first, second):
        """Counts the rows that are in only one of two tables, including duplicates."""
        only_in_first = f"table {first} except all table {second}"
        only_in_second = f"table {second} except all table {first}"
        return int(self.sql(f"select count(*) from (({only_in_first}) union all ({only_in_second})) d"))

    @contextmanager
    def gate_closed(self):
        """Holds the gate's lock in a `psql` session, which ends with the `with` block."""
        with subprocess.Popen(self._psql, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as session:
            session.stdin.write(b"select pg_advisory_lock(1);\n")
            session.stdin.flush()
            # The result's line arrives once the lock is held.
            session.stdout.readline()
            yield

    def wait_for_blocked_reader(self):
        """Waits until a reader is blocked at the gate, and returns the id of its process."""
        query = "select client_port from pg_stat_activity where wait_event = 'advisory'"
        client_port = wait_for("a reader is blocked at the gate", lambda: self.sql(query))
        return _find_descendant_with_port(int(client_port))


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _find_descendant_with_port(port):
    """Returns the id of this process's descendant that has a TCP socket on this port of 127.0.0.1."""
    # `/proc/net/tcp` has a socket's local address, in hexadecimal, in field 1, and its inode in field 9.
    local_address = f"0100007F:{port:04X}"
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    link_targets = {f"socket:[{fields[9]}]" for fields in sockets if fields[1] == local_address}

    for pid in descendants(os.getpid()):
        with suppress(OSError):
            if any(os.readlink(link) in link_targets for link in Path(f"/proc/{pid}/fd").iterdir()):
                return pid
    raise AssertionError("the reader is none of this test's processes")
