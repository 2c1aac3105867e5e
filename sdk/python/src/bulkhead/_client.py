"""The client that applications use to call and manage the plugins of a daemon.

Its methods build a request of `bulkhead.v1`, send it through `_connection`, and convert the response to a class from
`_status`, so that callers never handle a generated protobuf type.
"""

from __future__ import annotations

import builtins
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from google.protobuf.message import Message

from . import _calls, _payloads
from ._arguments import Artifact, Setting, format_settings, to_strings, working_folder
from ._calls import Callbacks
from ._component_spec import ComponentSpec
from ._connection import Connection, default_home
from ._errors import InvalidError, NotFoundError
from ._status import ContainerStatus, Event, History, LogLine, from_message
from ._stream import Stream
from .v1 import supervisor_pb2 as wire

if TYPE_CHECKING:
    import pyarrow

C = TypeVar("C", bound="Client")


class Client:
    """Calls and manages the plugins of a daemon. Any number of threads can share one.

    `home` is the daemon's folder, by default that of the `bulkhead` command. `callbacks` are functions, by name, that
    plugins may call during any call. Each takes and returns one JSON value, runs on its own thread, and may call
    plugins in turn. Time-outs are in seconds.

    While the daemon is down, methods raise `UnavailableError`. Once it is back, they work again.
    """

    def __init__(self, home: Artifact | None = None, *, callbacks: Callbacks | None = None) -> None:
        if home is None:
            home = default_home()
        self._connection = Connection(Path(home).absolute())
        self._callbacks = dict(callbacks or {})

    @property
    def home(self) -> Path:
        """The daemon's folder."""
        return self._connection.home

    def disconnect(self) -> None:
        """Cancels this client's calls and ends its connection, as leaving its `with` block does."""
        self._connection.close()

    def __enter__(self: C) -> C:
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()

    def call(
        self,
        id: str,
        action: str,
        value: object = None,
        *,
        timeout: float | None = None,
        callbacks: Callbacks | None = None,
    ) -> Any:
        """Calls an action with JSON both ways. `timeout` replaces the container's `call_timeout`."""
        data = _encode_input(action, value)
        reply = self.call_raw(id, action, data, timeout=timeout, callbacks=callbacks)
        return _payloads.decode(reply, f"the reply of `{action}`, which `call_raw` gives as it is,", InvalidError)

    def call_raw(
        self,
        id: str,
        action: str,
        data: bytes = b"",
        *,
        timeout: float | None = None,
        callbacks: Callbacks | None = None,
    ) -> bytes:
        """Calls an action with bytes both ways."""
        request = _calls.build_request(id, action, data, timeout)
        return _calls.call(self._connection, request, self._merge_callbacks(callbacks))

    def stream(
        self,
        id: str,
        action: str,
        value: object = None,
        *,
        timeout: float | None = None,
        callbacks: Callbacks | None = None,
    ) -> Stream[Any]:
        """Calls a streaming action whose items are JSON. `timeout` limits the wait for each item."""
        decode = partial(_payloads.decode, description=f"an item of `{action}`", error_type=InvalidError)
        request = _calls.build_request(id, action, _encode_input(action, value), timeout)
        return _calls.stream(self._connection, request, self._merge_callbacks(callbacks), decode)

    def stream_raw(
        self,
        id: str,
        action: str,
        data: bytes = b"",
        *,
        timeout: float | None = None,
        callbacks: Callbacks | None = None,
    ) -> Stream[bytes]:
        """Calls a streaming action with bytes both ways."""
        request = _calls.build_request(id, action, data, timeout)
        return _calls.stream(self._connection, request, self._merge_callbacks(callbacks), bytes)

    def _merge_callbacks(self, callbacks: Callbacks | None) -> Callbacks:
        """Adds one call's callbacks to the client's. Where both have a name, the call's function is used."""
        return {**self._callbacks, **(callbacks or {})}

    def read(
        self, uri: str, configuration: Mapping[str, object] | None = None, *, container: str | None = None
    ) -> Stream[pyarrow.RecordBatch]:
        """Reads a source, such as `csv://read?path=in.csv`, in the order of its partitions.

        `configuration` has further options. `container` chooses the container if several have the family. A source
        with no records may yield one empty batch, which has its columns.
        """
        # Imported here because Arrow takes longer to import than the rest of the package, and plugins do not need it.
        from ._source_reader import read_source

        spec = ComponentSpec.parse(uri, configuration)
        return read_source(self._connection, spec, container, self._callbacks)

    def create(
        self,
        module: Artifact,
        *,
        id: str | None = None,
        dependencies: Iterable[Artifact] = (),
        env: Mapping[str, str | int | Path] | None = None,
        settings: Mapping[str, Setting] | None = None,
        configuration: object = None,
    ) -> ContainerStatus:
        """Creates a container, and returns once it is ready. An artifact is a path or a coordinate."""
        request = wire.CreateRequest(
            module=os.fspath(module),
            id=id,
            dependencies=to_strings(dependencies),
            env={name: str(value) for name, value in (env or {}).items()},
            settings=format_settings(settings),
            folder=working_folder(),
            configuration=None if configuration is None else _encode_input("create", configuration),
        )
        return self._request_status("Create", request)

    def list(self) -> builtins.list[ContainerStatus]:
        """Returns the status of every container, ordered by id."""
        response = self._connection.request("List", wire.ListRequest(), wire.ListResponse)
        return [from_message(ContainerStatus, status) for status in response.containers]

    def inspect(self, id: str) -> ContainerStatus:
        """Returns a container's current status."""
        return self._request_status("Inspect", wire.InspectRequest(target={"id": id}))

    def history(self, id: str) -> History:
        """Returns a container's latest generations and crashes."""
        request = wire.HistoryRequest(target={"id": id})
        response = self._connection.request("History", request, wire.HistoryResponse)
        return from_message(History, response)

    def add_dependency(self, id: str, artifact: Artifact) -> ContainerStatus:
        """Adds one dependency, as `change_dependencies` does."""
        return self.change_dependencies(id, add=[artifact])

    def change_dependencies(
        self, id: str, *, add: Iterable[Artifact] = (), remove: Iterable[Artifact] = ()
    ) -> ContainerStatus:
        """Adds and removes dependencies in one swap. No call fails. If the swap does, the old process keeps serving."""
        change = wire.DependencyChange(add=to_strings(add), remove=to_strings(remove), folder=working_folder())
        return self._change(id, dependencies=change)

    def reload(
        self, id: str, module: Artifact | None = None, *, settings: Mapping[str, Setting] | None = None
    ) -> ContainerStatus:
        """Reads the container's artifacts again from where they were copied, and swaps if anything has changed.

        `module` replaces the container's module, and `settings` are applied in the same swap.
        """
        change = wire.Reload(
            module=None if module is None else os.fspath(module),
            folder=working_folder(),
            settings=format_settings(settings),
        )
        return self._change(id, reload=change)

    def rollback(self, id: str) -> ContainerStatus:
        """Swaps back to what the previous generation ran."""
        return self._change(id, rollback={})

    def restart(self, id: str) -> ContainerStatus:
        """Replaces the container's processes with new ones, without failing any call."""
        return self._change(id, restart={})

    def stop(self, id: str) -> ContainerStatus:
        """Lets the calls in progress finish, and stops the container until `start` is called."""
        return self._change(id, stop={})

    def start(self, id: str) -> ContainerStatus:
        """Starts a container that is not ready, skipping any delay before its next restart."""
        return self._change(id, start={})

    def _change(self, id: str, **change: Any) -> ContainerStatus:
        request = wire.ChangeRequest(target=wire.Target(id=id), **change)
        return self._request_status("Change", request)

    def _request_status(self, method: str, request: Message) -> ContainerStatus:
        """Calls one of the daemon's methods that respond with a container's status."""
        response = self._connection.request(method, request, wire.ContainerStatus)
        return from_message(ContainerStatus, response)

    def close(self, id: str) -> None:
        """Lets the calls in progress finish, stops a container and removes it. To end the client, use `disconnect`."""
        self._connection.request("Close", wire.CloseRequest(target={"id": id}), wire.CloseResponse)

    def inject(
        self,
        id: str,
        fault: Literal["kill", "segfault", "freeze", "delay"],
        *,
        at_call: int | None = None,
        seconds: float | None = None,
    ) -> None:
        """Injects a fault now, or at a later call: `at_call=1` is the next one. The daemon must allow faults.

        A delay needs `seconds`. Without `at_call`, it applies to every call until `clear_faults`.
        """
        fault_field: dict[str, Any]
        if fault == "delay" and seconds is not None and seconds >= 0:
            fault_field = {"delay_micros": _calls.to_micros(seconds)}
        elif fault in ("kill", "segfault", "freeze") and seconds is None:
            fault_field = {fault: {}}
        else:
            raise InvalidError("a fault is `kill`, `segfault` or `freeze`, or `delay` with its `seconds`")

        if at_call is not None:
            # The field is unsigned, so protobuf would raise its own error for a negative number.
            at_call = max(at_call, 0)

        request = wire.InjectRequest(target={"id": id}, at_call=at_call, **fault_field)
        self._connection.request("Inject", request, wire.InjectResponse)

    def clear_faults(self, id: str) -> None:
        """Ends a delay, and removes the faults that are waiting for a later call."""
        request = wire.InjectRequest(target={"id": id}, clear={})
        self._connection.request("Inject", request, wire.InjectResponse)

    def services(self, id: str, interface: str) -> builtins.list[str]:
        """Returns the names of the providers of an interface."""
        request = wire.ServicesRequest(target=wire.Target(id=id), interface=interface)
        response = self._connection.request("Services", request, wire.ServicesResponse)
        return list(response.providers)

    def resource(self, id: str, name: str) -> bytes:
        """Returns the content of the first file with this name in the container's archives."""
        request = wire.ResourcesRequest(target=wire.Target(id=id), name=name)
        response = self._connection.request("Resources", request, wire.ResourcesResponse)
        if not response.resources:
            raise NotFoundError(f"no archive of container `{id}` has the resource `{name}`")
        return response.resources[0].content

    def logs(self, id: str, *, tail: int | None = None, follow: bool = False) -> Stream[LogLine]:
        """Streams the output of a container's processes, and the supervisor's notes about them."""
        request = wire.LogsRequest(target=wire.Target(id=id), tail=tail, follow=follow)
        return self._connection.stream("Logs", request, wire.LogLine, lambda line: from_message(LogLine, line))

    def events(self, *, follow: bool = False) -> Stream[Event]:
        """Streams the latest events since the daemon started."""
        request = wire.EventsRequest(follow=follow)
        return self._connection.stream("Events", request, wire.Event, lambda event: from_message(Event, event))


def _encode_input(action: str, value: object) -> bytes:
    return _payloads.encode(value, f"the input of `{action}`", InvalidError)
