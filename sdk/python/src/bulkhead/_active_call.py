"""One call inside a plugin: running its handler, keeping its deadline, and sending its items and callbacks.

`ActiveCall` holds the state, which the handler's threads share with the thread that reads the supervisor's frames.
`Call` is the small part of it that a handler sees. Frames leave through a function, so nothing here depends on gRPC.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from . import _errors, _payloads
from .v1 import calls_pb2

# The protocol allows a call this many unanswered callbacks.
_MAX_PENDING_CALLBACKS = 64

# A streaming handler blocks while this many bytes of its items are waiting for the transport.
_MAX_QUEUED_BYTES = 256 << 10

# Each queued item counts as this many bytes more than its length, which also limits the number of empty items.
_ITEM_OVERHEAD_BYTES = 128

OnSent = Callable[[], None]
"""A function to run once the transport has taken a frame."""

SendFrame = Callable[[calls_pb2.CalleeFrame, OnSent | None], None]
"""Queues a frame for the supervisor, without blocking."""


@dataclass(frozen=True)
class Action:
    """A handler, with the name and the options that it was registered with."""

    name: str
    handler: Callable[["Call", Any], Any]
    is_streaming: bool
    is_idempotent: bool
    is_raw: bool


class Call:
    """A call of an action, as its handler sees it. Any thread can use it until the handler returns."""

    def __init__(self, active_call: "ActiveCall") -> None:
        """Not for plugins to use: the package creates a `Call` for each run of a handler."""
        self._active_call = active_call

    def check(self) -> None:
        """Raises `TimeoutError` if the deadline has passed, or `CancelledError` if the caller has gone.

        A handler that works for long should call this regularly. If a handler overruns its deadline by `stuck_after`,
        its process is replaced.
        """
        self._active_call.check()

    @property
    def remaining(self) -> float:
        """The seconds until the deadline. A stream gets a new deadline with every item."""
        return max(self._active_call.remaining(), 0.0)

    def callback(self, name: str, value: object = None) -> Any:
        """Runs a function of the application that made this call, with JSON both ways, within the call's deadline.

        Raises `NotFoundError` if the application has no function of that name. The function may call this plugin
        again, so do not hold a lock that another action needs.
        """
        data = _payloads.encode(value, f"the input of `{name}`", _errors.PluginError)
        reply = self.callback_raw(name, data)
        return _payloads.decode(reply, f"the reply of `{name}`", _errors.PluginError)

    def callback_raw(self, name: str, data: bytes = b"") -> bytes:
        """Like `callback`, with bytes both ways."""
        return self._active_call.callback(name, data)


class ActiveCall:
    """The state of a call, from its arrival to its last frame."""

    def __init__(self, id: int, request: calls_pb2.Call, action: Action, send: SendFrame, max_payload: int) -> None:
        self.action = action
        self._id = id
        self._request = request
        self._send = send
        self._max_payload = max_payload
        self._timeout = request.timeout_micros / 1e6

        # The fields below change only under this condition's lock.
        self._changed = threading.Condition()
        self._deadline = time.monotonic() + self._timeout
        # How many threads of a streaming call are waiting for the caller. The deadline is paused while any is.
        self._deadline_pauses = 0
        # Set when the call is cancelled, and when its handler returns.
        self._has_ended = False
        self._queued_bytes = 0
        self._last_callback_number = 0
        # The result of each pending callback by its number, or `None` until the result arrives.
        self._callback_results: dict[int, calls_pb2.CallbackResult | None] = {}

    def remaining(self) -> float:
        """Returns the seconds until the deadline, which are negative once it has passed."""
        if self._deadline_pauses:
            return self._timeout
        return self._deadline - time.monotonic()

    def check(self) -> None:
        """Raises if the deadline has passed or the call has ended."""
        if self.remaining() <= 0:
            raise _errors.TimeoutError("the deadline has passed")
        if self._has_ended:
            raise _errors.CancelledError("the caller has gone")

    def cancel(self) -> None:
        """Marks the call as ended and wakes its waiting threads. The handler is not interrupted."""
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def deliver_callback_result(self, result: calls_pb2.CallbackResult) -> None:
        """Hands a result to the thread that made the callback. A result for no pending callback is ignored."""
        with self._changed:
            if result.number in self._callback_results:
                self._callback_results[result.number] = result
                self._changed.notify_all()

    def run(self) -> calls_pb2.CalleeFrame:
        """Runs the handler, and returns the call's last frame: a reply, the end of a stream, or an error."""
        try:
            self.check()
            value = self._decode_input()
            output = self.action.handler(Call(self), value)

            if not self.action.is_streaming:
                reply = self._encode_output(output, "the reply")
                return calls_pb2.CalleeFrame(id=self._id, reply=reply)

            with closing(output):
                for item in output:
                    self._send_item(self._encode_output(item, "an item"))
            return calls_pb2.CalleeFrame(id=self._id, end={})
        except BaseException as error:
            if not isinstance(error, _errors.Error):
                logging.getLogger("bulkhead").exception("`%s` failed", self.action.name)
            return calls_pb2.CalleeFrame(id=self._id, error=_errors.to_wire(error))
        finally:
            # Releases any thread that the handler has left waiting for a callback.
            self.cancel()

    def callback(self, name: str, data: bytes) -> bytes:
        """Sends a callback to the caller, and waits for its result."""
        if not self._request.accept_callbacks:
            raise _errors.NotFoundError(f"cannot make the callback `{name}`: the caller offers no callbacks")
        _payloads.check_size(data, self._max_payload, "a callback's input")
        callback = calls_pb2.Callback(name=name, input=data)

        with self._changed, self._stream_deadline_paused():
            self._wait_until(lambda: len(self._callback_results) < _MAX_PENDING_CALLBACKS)

            self._last_callback_number += 1
            callback.number = self._last_callback_number
            self._callback_results[callback.number] = None
            self._send(calls_pb2.CalleeFrame(id=self._id, callback=callback), None)

            self._wait_until(lambda: self._callback_results[callback.number] is not None)
            result = self._callback_results.pop(callback.number)
            # Another thread may be waiting for the number of pending callbacks to fall.
            self._changed.notify_all()

        assert result is not None
        if result.HasField("error"):
            raise _errors.from_wire(result.error)
        return result.reply

    def _decode_input(self) -> Any:
        if self.action.is_raw:
            return self._request.input
        return _payloads.decode(self._request.input, "the input", _errors.InvalidError)

    def _encode_output(self, value: object, description: str) -> bytes:
        if not self.action.is_raw:
            value = _payloads.encode(value, description, _errors.PluginError)
        if not isinstance(value, bytes | bytearray | memoryview):
            raise _errors.PluginError(
                f"{description} of a raw action must be bytes, and is of type {type(value).__name__}"
            )

        payload = bytes(value)
        _payloads.check_size(payload, self._max_payload, description)
        return payload

    def _send_item(self, item: bytes) -> None:
        """Queues an item of a stream, after waiting until the queue has room."""
        size = len(item) + _ITEM_OVERHEAD_BYTES

        def on_sent() -> None:
            with self._changed:
                self._queued_bytes -= size
                self._changed.notify_all()

        with self._changed, self._stream_deadline_paused():
            self._wait_until(lambda: self._queued_bytes < _MAX_QUEUED_BYTES)
            self._queued_bytes += size
            self._send(calls_pb2.CalleeFrame(id=self._id, item=item), on_sent)

    @contextmanager
    def _stream_deadline_paused(self) -> Iterator[None]:
        """Pauses a streaming call's deadline, and afterwards gives it a full time-out. The lock must be held."""
        if not self.action.is_streaming:
            yield
            return

        self._deadline_pauses += 1
        try:
            yield
        finally:
            # `remaining` does not take the lock, so the new deadline must be in place before the pause ends.
            self._deadline = time.monotonic() + self._timeout
            self._deadline_pauses -= 1

    def _wait_until(self, predicate: Callable[[], bool]) -> None:
        """Waits until the predicate holds, or raises once the call has ended. The lock must be held.

        The wait needs no time-out, because the supervisor cancels a call at its deadline.
        """
        self._changed.wait_for(lambda: self._has_ended or predicate())
        if self._has_ended:
            self.check()
