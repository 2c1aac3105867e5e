"""Starts a private daemon as a child process, and connects a client to it.

The daemon is given this process's id with `--owner`, and exits when that process does. It is therefore not left behind
even if Python is killed and runs no clean-up.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import IO

from . import _errors
from ._arguments import Artifact, to_strings
from ._calls import Callbacks
from ._client import Client


class Supervisor(Client):
    """A client that starts a private daemon when it is created.

    The daemon and its plugins end with the `with` block, with `disconnect`, or with this process, however that ends.
    Without a `home`, nothing is saved. `repositories` are the folders or URLs in which coordinates are looked up.
    `executable` is the `bulkhead` command: by default the one that came with this package, or else the one on `PATH`.

    This Python comes first on the plugins' `PATH`.
    """

    def __init__(
        self,
        home: Artifact | None = None,
        *,
        repositories: Iterable[Artifact] = (),
        callbacks: Callbacks | None = None,
        executable: Artifact | None = None,
        allow_faults: bool = False,
    ) -> None:
        command = [os.fspath(executable or _find_executable()), "serve", "--json", f"--owner={os.getpid()}"]
        for repository in to_strings(repositories):
            command.append(f"--repository={repository}")
        if home is not None:
            command.append(f"--home={os.fspath(home)}")
        if allow_faults:
            command.append("--allow-faults")

        self._daemon, socket_path = _start_daemon(command)
        self._finalizer = weakref.finalize(self, _stop_daemon, self._daemon, os.getpid())
        super().__init__(socket_path.parent if home is None else home, callbacks=callbacks)

    def disconnect(self) -> None:
        """Cancels this client's calls, and returns once the daemon and its plugins are gone."""
        super().disconnect()
        self._finalizer()

    def _is_running(self) -> bool:
        return self._daemon.poll() is None


def _find_executable() -> str:
    try:
        package_files = metadata.files("bulkhead-plugins") or []
    except metadata.PackageNotFoundError:
        package_files = []
    installed = [str(file.locate()) for file in package_files if file.name == "bulkhead"]

    # After `pip install --target`, the path in the package's metadata is wrong, and the command is beside the package.
    beside_package = str(Path(__file__).parent.parent / "bin/bulkhead")

    for candidate in [*installed, beside_package, "bulkhead"]:
        if found := shutil.which(candidate):
            return found
    raise _errors.NotFoundError(
        "cannot find the `bulkhead` command; install the release's wheel of bulkhead-plugins, or put it on PATH"
    )


def _start_daemon(command: list[str]) -> tuple["subprocess.Popen[bytes]", Path]:
    """Starts the daemon, and waits for the line of JSON in which it announces the path of its socket."""
    with tempfile.TemporaryFile() as stderr_file:
        daemon = _spawn(command, stderr_file)
        assert daemon.stdout is not None
        try:
            with daemon.stdout:
                announcement = json.loads(daemon.stdout.readline())
                return daemon, Path(announcement["socket"])
        except ValueError:
            # It printed no JSON, so it has failed to start. The reason is on its standard error.
            _stop_daemon(daemon, os.getpid())
        except BaseException:
            _stop_daemon(daemon, os.getpid())
            raise

        stderr_file.seek(0)
        stderr = stderr_file.read().decode(errors="replace").strip()
        raise _startup_error(command[0], stderr)


def _spawn(command: list[str], stderr_file: IO[bytes]) -> "subprocess.Popen[bytes]":
    """Runs the command. If the user has set `BULKHEAD_LOG`, it inherits standard error instead of using the file."""
    search_path = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)])
    try:
        return subprocess.Popen(
            command,
            env={"BULKHEAD_LOG": "off", **os.environ, "PATH": search_path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=None if "BULKHEAD_LOG" in os.environ else stderr_file,
            # In a separate session, the daemon does not receive a Ctrl-C that this process may want to handle.
            start_new_session=True,
        )
    except OSError as error:
        raise _errors.NotFoundError(f"cannot run {command[0]} as the `bulkhead` command: {error}") from error


def _startup_error(executable: str, stderr: str) -> _errors.Error:
    """Builds an error from the JSON on the last line of a failed daemon's standard error."""
    last_line = stderr.rpartition("\n")[2]
    try:
        error = json.loads(last_line)["error"]
        return _errors.from_kind(error["kind"], error["message"])
    except (ValueError, KeyError, TypeError):
        return _errors.InternalError(f"{executable} did not start a daemon; install the one of this release. {stderr}")


def _stop_daemon(daemon: "subprocess.Popen[bytes]", owner_pid: int) -> None:
    """Stops the daemon and waits for it. A forked child inherits the finalizer, and must leave the daemon alone."""
    if os.getpid() == owner_pid:
        daemon.terminate()
        daemon.wait()
