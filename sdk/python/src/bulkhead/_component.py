"""Runs one component in a process of its own, and sends it the requests of the component protocol.

The process is an offshoot: an extra process of a container that one caller starts for itself. The daemon keeps it for
as long as the `StartOffshoot` stream is open, so it also ends when the caller dies. `docs/components.md` describes the
requests. `_source_reader` and `_sink_writer` send them in the right order.
"""

import json
import logging
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from . import _calls, _errors
from ._component_frames import Message, Reply, decode_reply, encode_request
from ._component_lookup import find_component
from ._component_spec import ComponentSpec
from ._connection import Connection
from ._stream import Stream
from .v1 import supervisor_pb2 as wire

_DEFAULT_BRANCH = "__default__"


class Component:
    """A running source or sink. Any thread can close it, which ends its process."""

    def __init__(
        self,
        connection: Connection,
        spec: ComponentSpec,
        kind: str,
        container_id: str | None,
        folder: bytes,
        callbacks: _calls.Callbacks,
    ) -> None:
        """Finds the component, checks its configuration, and starts its process.

        `kind` is the kind that the caller needs, `source` or `sink`. Relative paths are resolved against `folder`.
        """
        self.spec = spec
        self._connection = connection
        self._callbacks = callbacks

        self._lock = threading.Lock()
        # The reply streams that `close` has to cancel, or `None` once the component is closed.
        self._open_streams: weakref.WeakSet[Stream[Any]] | None = weakref.WeakSet()

        # Requests go to the container itself until the offshoot has started.
        self._target, self.description = find_component(connection, spec, container_id)
        if self.description["kind"] != kind:
            raise _errors.InvalidError(f"{spec} is a {self.description['kind']}, and a {kind} is needed here")

        # The reply has the typed configuration that later requests take, and limits such as `max_batch_size`.
        self.check_reply = self.request({"do": "check", "configuration": spec.configuration})
        self.configuration = self.check_reply["configuration"]

        self._offshoot_stream = self._start_offshoot(folder)
        self._target = next(self._offshoot_stream)

    def _start_offshoot(self, folder: bytes) -> Stream[wire.Target]:
        """Returns a stream that yields the offshoot's target once it is ready. Closing the stream ends the offshoot."""
        request = wire.StartOffshootRequest(
            target=self._target,
            purpose=str(self.spec),
            configuration=json.dumps(self.configuration).encode(),
            folder=folder,
        )
        return self._connection.stream("StartOffshoot", request, wire.Target, lambda target: target)

    def close(self) -> None:
        """Cancels the requests in progress, and ends the process."""
        with self._lock:
            open_streams = self._open_streams
            self._open_streams = None
        if open_streams is None:
            return

        for stream in list(open_streams):
            stream.close()

        # If this fails, the process has already ended, or it ends when its stream is closed below.
        with suppress(_errors.Error):
            self._connection.request("Close", wire.CloseRequest(target=self._target), wire.CloseResponse)
        self._offshoot_stream.close()

    def stream(
        self, message: Message, batches: Sequence[pa.RecordBatch] = (), timeout: float | None = None
    ) -> Iterator[Reply]:
        """Sends a request, and yields each reply with its batches.

        `timeout` limits the wait for each reply, and defaults to the container's `call_timeout`.
        """
        branch = self.description["inputs"][0] if batches else _DEFAULT_BRANCH
        data = encode_request(message, batches, branch)
        call = _calls.build_request(self._target.id, self.spec.action, data, timeout, self._target.instance)

        with self._lock:
            if self._open_streams is None:
                raise _errors.CancelledError(f"{self.spec} is closed")
            replies = _calls.stream(self._connection, call, self._callbacks, decode_reply)
            self._open_streams.add(replies)

        with replies:
            for reply, reply_batches in replies:
                self._log_remarks(reply)
                yield reply, reply_batches

        # A stream that `close` cancelled stops without an error, and must not be mistaken for a complete one.
        if self._open_streams is None:
            raise _errors.CancelledError(f"{self.spec} is closed")

    def request(self, message: Message, batches: Sequence[pa.RecordBatch] = ()) -> Message:
        """Sends a request that returns no records. Returns its last reply, or an empty message if it has none."""
        last_reply: Message = {}
        for reply, _ in self.stream(message, batches):
            last_reply = reply
        return last_reply

    def _log_remarks(self, reply: Message) -> None:
        """Logs what a job would put in its summary, such as the number of rows that were skipped."""
        if reply.get("is") == "note":
            remarks = [reply["text"]]
        else:
            counts = reply.get("counts") or {}
            remarks = [f"{label}: {count}" for label, count in counts.items()]

        for remark in remarks:
            logging.getLogger("bulkhead").warning("%s: %s", self.spec, remark)
