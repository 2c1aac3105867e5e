"""The class that a plugin's script uses to register its actions and serve them.

The supervisor runs the script as an ordinary program, and passes what it needs in environment variables. A handler's
mistakes are reported when it is registered, so that they fail the plugin's start instead of a later call.
"""

import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

from . import _log, _plugin_server
from ._active_call import Action, Call

F = TypeVar("F", bound=Callable[[Call, Any], object])
H = TypeVar("H", bound=Callable[[], object])


class Plugin:
    """A plugin's actions and stop hooks.

    A script registers them, and then calls `serve`:

        #!/usr/bin/env python3
        import bulkhead

        plugin = bulkhead.Plugin()

        @plugin.action
        def greet(call, person):
            return f"Hello, {person['name']}!"

        plugin.serve()
    """

    def __init__(self) -> None:
        self._actions: dict[str, Action] = {}
        self._stop_hooks: list[Callable[[], object]] = []
        if "BULKHEAD_SOCKET" in os.environ:
            _log.install()

    @overload
    def action(self, handler: F, /) -> F: ...
    @overload
    def action(
        self, /, *, name: str | None = None, idempotent: bool = False, raw: bool = False
    ) -> Callable[[F], F]: ...
    def action(
        self, handler: F | None = None, /, *, name: str | None = None, idempotent: bool = False, raw: bool = False
    ) -> F | Callable[[F], F]:
        """Registers a function that takes a `Call` and an input as an action. A generator makes a streaming action.

        Input and output are JSON values, or bytes if the action is `raw`. Each call has its own thread, and may block.
        The caller gets an `InvalidError` or a `NotFoundError` unchanged, and any other exception as a `PluginError`.
        A call of an `idempotent` action may be sent once more if a crash interrupts it.
        """

        def register(handler: F) -> F:
            action_name = name or getattr(handler, "__name__", "")
            if action_name in self._actions:
                raise ValueError(f"the plugin has two actions named `{action_name}`")
            _check_handler(handler, action_name)

            is_streaming = inspect.isgeneratorfunction(inspect.unwrap(handler))
            self._actions[action_name] = Action(
                name=action_name, handler=handler, is_streaming=is_streaming, is_idempotent=idempotent, is_raw=raw
            )
            return handler

        return register if handler is None else register(handler)

    def on_stop(self, hook: H, /) -> H:
        """Registers a function to run when the process is stopped gracefully, after its calls have drained."""
        self._stop_hooks.append(hook)
        return hook

    def dependency_paths(self) -> list[Path]:
        """Returns the container's dependencies in search order: a library's file, or an archive's folder."""
        list_file = Path(_require_env("BULKHEAD_DEPENDENCIES"))
        dependencies = json.loads(list_file.read_bytes())
        return [Path(dependency["folder"] or dependency["path"]) for dependency in dependencies]

    def serve(self) -> None:
        """Serves the supervisor that started this process, and returns when the supervisor asks it to stop."""
        socket_path = _require_env("BULKHEAD_SOCKET")

        # `multiprocessing` runs the script again in each child process. A child inherits the emptied variable, so it
        # returns from here and goes on to its own work.
        os.environ["BULKHEAD_SOCKET"] = ""
        if socket_path:
            _plugin_server.serve(socket_path, self._actions, self._stop_hooks)


def _check_handler(handler: Callable[..., object], name: str) -> None:
    if not callable(handler):
        raise TypeError(f"{handler!r} is no function; to name an action, write `action(name=…)`")
    if inspect.iscoroutinefunction(handler) or inspect.isasyncgenfunction(handler):
        raise TypeError(f"the action `{name}` is `async`; make it a plain function, which can use `asyncio.run`")
    try:
        inspect.signature(handler).bind(None, None)
    except TypeError:
        raise TypeError(f"the action `{name}` must take two arguments: the call, and its input") from None


def _require_env(variable: str) -> str:
    """Returns a variable that the supervisor sets. Exits with advice if the script was run without a supervisor."""
    if variable not in os.environ:
        raise SystemExit(
            "This is a Bulkhead plugin. Run it with `bulkhead create FILE` or `bulkhead exec FILE ACTION`."
        )
    return os.environ[variable]
