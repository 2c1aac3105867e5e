"""The supervisors and containers that the tasks in one Spark or Beam worker process share.

A worker runs many tasks, possibly of several jobs. It starts a private supervisor when a task first needs one, and
keeps it and its containers until the worker ends. Each task then only has to start an offshoot.
"""

import json
import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ._arguments import Setting
from ._supervisor import Supervisor


@dataclass
class _CachedSupervisor:
    supervisor: Supervisor
    # The id of each container, by its `_container_key`.
    container_ids: dict[str, str] = field(default_factory=dict)


_lock = threading.Lock()

# The key is a process id and a list of repositories. The id keeps a forked worker from using its parent's supervisor.
_supervisors: dict[tuple[int, tuple[str, ...]], _CachedSupervisor] = {}


def get_or_create(
    module: str, dependencies: Sequence[str], repositories: Sequence[str], settings: Mapping[str, Setting]
) -> tuple[Supervisor, str]:
    """Returns a running supervisor, and the id of its container with these artifacts and settings."""
    container_key = _container_key([module, *dependencies], settings)
    supervisor_key = (os.getpid(), tuple(repositories))

    with _lock:
        cached = _supervisors.get(supervisor_key)
        if cached is None or not cached.supervisor._is_running():
            cached = _CachedSupervisor(Supervisor(repositories=repositories))
            _supervisors[supervisor_key] = cached

        if container_key not in cached.container_ids:
            id = f"plugin-{len(cached.container_ids) + 1}"
            status = cached.supervisor.create(module, id=id, dependencies=dependencies, settings=settings)
            cached.container_ids[container_key] = status.id

        return cached.supervisor, cached.container_ids[container_key]


def _container_key(artifacts: Sequence[str], settings: Mapping[str, Setting]) -> str:
    # A worker outlives its job, and the next job may bring a different file with the same name.
    change_times = [_change_times(artifact) for artifact in artifacts]
    return json.dumps([artifacts, change_times, settings], default=list)


def _change_times(artifact: str) -> list[int]:
    """Returns the change time of a file, or those of a folder and all its files. A coordinate has none."""
    paths = [artifact]
    for folder, _, file_names in os.walk(artifact):
        paths.extend(os.path.join(folder, name) for name in file_names)
    return [os.stat(path).st_ctime_ns for path in paths if os.path.exists(path)]
