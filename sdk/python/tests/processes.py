"""Reads `/proc`, so that tests can find the processes that they caused and check that those have ended.

A process can exit at any moment, so every function here accepts the id of one that no longer exists.
"""

import os
from pathlib import Path


def parent_pid(pid):
    """Returns `None` if the process does not exist."""
    fields = _stat_fields(pid)
    if fields is None:
        return None
    return int(fields[1])


def is_running(pid):
    """A zombie does not count as running, because an orphan stays one until the machine's init reaps it."""
    fields = _stat_fields(pid)
    return fields is not None and fields[0] != "Z"


def has_file_open_in(pid, folder):
    """Returns whether the process has a file in this folder open, including a file that has no name yet."""
    try:
        return any(link.readlink().parent == folder for link in Path(f"/proc/{pid}/fd").iterdir())
    except OSError:
        # The process has exited, or has just closed a descriptor. In the second case, it may have others open.
        return is_running(pid)


def descendants(root_pid):
    """Returns the ids of a process's children, their children, and so on."""
    parents = {int(name): parent_pid(name) for name in os.listdir("/proc") if name.isdigit()}

    # The list grows while it is iterated, which makes this a breadth-first search.
    found = [root_pid]
    for pid in found:
        found += [child for child, parent in parents.items() if parent == pid]
    return found[1:]


def filter_by_name(pids, name):
    """Returns the ids of those processes that have this command name."""
    return [pid for pid in pids if _command_name(pid) == name]


def _command_name(pid):
    try:
        return Path(f"/proc/{pid}/comm").read_text().removesuffix("\n")
    except OSError:
        return None


def _stat_fields(pid):
    """Returns the fields of `stat` after the command name, which may contain spaces: the state, the parent and more."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return None
    return stat.rpartition(") ")[2].split()
