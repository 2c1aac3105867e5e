"""Call and write plugins that run in supervised processes.

An application talks to a daemon through a `Client`, or starts a private `Supervisor`:

    with bulkhead.Supervisor() as plugins:
        plugins.create("dev.bulkhead:hello:1.0.0")
        print(plugins.call("hello", "greet", {"name": "Ada"}))

A plugin is a script that serves a `Plugin`. `bulkhead.spark` and `bulkhead.beam` run components on those engines.
"""

# Where to start reading the private modules:
#
# - An application's call goes from `_client` through `_calls` to `_connection`.
# - In a plugin, `_plugin` collects the actions, `_plugin_server` receives a call, `_handler_pool` gives it a thread,
#   and `_active_call` runs its handler.
# - `_source_reader` and `_sink_writer` drive a `_component`, and `_distributed` runs them for Spark and Beam. These
#   modules import Arrow, which is slow, so `import bulkhead` must not load them.

from ._active_call import Call
from ._client import Client
from ._errors import (
    AlreadyExistsError,
    CancelledError,
    CrashedError,
    DeniedError,
    Error,
    InternalError,
    InvalidError,
    LoadFailedError,
    NotFoundError,
    PluginError,
    TimeoutError,
    TooLargeError,
    UnavailableError,
)
from ._plugin import Plugin
from ._status import (
    ActionInfo,
    ArtifactInfo,
    ContainerStatus,
    CrashReport,
    Event,
    Generation,
    History,
    LogLine,
    OffshootStatus,
)
from ._stream import Stream
from ._supervisor import Supervisor

__all__ = [
    "ActionInfo",
    "AlreadyExistsError",
    "ArtifactInfo",
    "Call",
    "CancelledError",
    "Client",
    "ContainerStatus",
    "CrashReport",
    "CrashedError",
    "DeniedError",
    "Error",
    "Event",
    "Generation",
    "History",
    "InternalError",
    "InvalidError",
    "LoadFailedError",
    "LogLine",
    "NotFoundError",
    "OffshootStatus",
    "Plugin",
    "PluginError",
    "Stream",
    "Supervisor",
    "TimeoutError",
    "TooLargeError",
    "UnavailableError",
]
