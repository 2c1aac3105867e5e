"""The application's side of a call: building the request, sending it, and running the callbacks that it causes.

A call without callbacks uses the daemon's plain `Call` or `Stream` method. A call with callbacks has to send their
results while it runs, so it opens an `Exchange`, which streams frames in both directions.
"""

import contextvars
import math
import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from . import _errors, _payloads
from ._connection import Connection
from ._stream import Stream
from .v1 import calls_pb2, supervisor_pb2

T = TypeVar("T")
Callbacks = Mapping[str, Callable[[Any], object]]

# Ten years, in seconds. It stands for "no time-out", and longer time-outs are reduced to it.
MAX_TIMEOUT = 10 * 365 * 24 * 3600.0

# The daemon enforces a call's deadline and reports a miss in more detail than gRPC does. gRPC's deadline is therefore
# this many seconds later.
_RPC_TIMEOUT_MARGIN = 1.0

# While a callback runs, this identifies the calls that are waiting for it. A call made from the callback passes it on
# as `Call.within`, which lets that call into a draining process that is waiting for the callback.
_enclosing_calls = contextvars.ContextVar("bulkhead_within", default=b"")


def build_request(id: str, action: str, data: bytes, timeout: float | None, instance: int = 0) -> calls_pb2.Call:
    """Builds a call. An `instance` other than 0 makes it fail if the id has passed to another container."""
    timeout_micros = None
    if timeout is not None:
        if math.isnan(timeout) or timeout < 0:
            raise _errors.InvalidError(f"{timeout} is no time-out: give seconds, or None for the container's own")
        timeout_micros = to_micros(timeout)

    _payloads.check_size(data, _payloads.MAX_PAYLOAD, "the input")
    return calls_pb2.Call(
        container=id,
        instance=instance,
        action=action,
        input=data,
        timeout_micros=timeout_micros,
        within=_enclosing_calls.get(),
    )


def to_micros(seconds: float) -> int:
    """Converts a duration to microseconds, after limiting it to `MAX_TIMEOUT`."""
    return round(min(seconds, MAX_TIMEOUT) * 1e6)


def call(connection: Connection, request: calls_pb2.Call, callbacks: Callbacks) -> bytes:
    """Calls an action that replies once, and returns the reply."""
    rpc_timeout = None
    if request.HasField("timeout_micros"):
        rpc_timeout = request.timeout_micros / 1e6 + _RPC_TIMEOUT_MARGIN

    if not callbacks:
        return connection.request("Call", request, supervisor_pb2.Output, rpc_timeout).output

    with _CallWithCallbacks(request, callbacks).start(connection, rpc_timeout, bytes) as replies:
        return next(replies)


def stream(
    connection: Connection, request: calls_pb2.Call, callbacks: Callbacks, decode: Callable[[bytes], T]
) -> Stream[T]:
    """Calls a streaming action, and passes each item through `decode`."""
    if not callbacks:
        return connection.stream("Stream", request, supervisor_pb2.Output, lambda item: decode(item.output))

    request.accept_stream = True
    return _CallWithCallbacks(request, callbacks).start(connection, None, decode)


class _CallWithCallbacks:
    """One call on an exchange of its own.

    Each callback runs on a separate thread, so a callback that hangs cannot keep the caller past the deadline.
    """

    def __init__(self, request: calls_pb2.Call, callbacks: Callbacks) -> None:
        request.accept_callbacks = True
        self._callbacks = callbacks
        self._is_stream = request.accept_stream

        # gRPC sends the frames in this queue. `None` closes the caller's side of the exchange.
        self._outgoing: queue.SimpleQueue[calls_pb2.CallerFrame | None] = queue.SimpleQueue()
        self._outgoing.put(calls_pb2.CallerFrame(call=request))

        # The message that was sent for the latest callback that failed, and the exception behind it.
        self._last_failure: tuple[str, BaseException] | None = None

    def start(self, connection: Connection, rpc_timeout: float | None, decode: Callable[[bytes], T]) -> Stream[T]:
        """Sends the call. The stream yields its items, or its single reply."""
        outgoing = iter(self._outgoing.get, None)
        incoming = connection.exchange(outgoing, calls_pb2.CalleeFrame, rpc_timeout)

        def cancel() -> None:
            incoming.close()
            self._outgoing.put(None)

        return Stream(map(decode, self._receive(incoming)), cancel)

    def _receive(self, frames: Iterator[calls_pb2.CalleeFrame]) -> Iterator[bytes]:
        for frame in frames:
            match frame.WhichOneof("kind"):
                case "callback":
                    self._spawn_callback(frame.callback)
                case "item":
                    yield frame.item
                case "reply":
                    yield frame.reply
                    return
                case "end":
                    return
                case "error":
                    raise _errors.from_wire(frame.error) from self._find_cause(frame.error.message)
        raise _errors.UnavailableError("the daemon ended the call with no answer; check that it is running")

    def _find_cause(self, message: str) -> BaseException | None:
        """Returns the callback's exception that the call's error message quotes, if there is one.

        A plugin usually passes a callback's error on. Chaining the exception shows the caller its traceback.
        """
        if self._last_failure is None:
            return None
        callback_message, exception = self._last_failure
        return exception if callback_message in message else None

    def _spawn_callback(self, callback: calls_pb2.Callback) -> None:
        """Starts a thread that answers the callback, with a copy of the caller's context variables."""
        context = contextvars.copy_context()
        thread = threading.Thread(target=context.run, args=(self._answer_callback, callback), daemon=True)
        thread.start()

    def _answer_callback(self, callback: calls_pb2.Callback) -> None:
        def send_result(**outcome: Any) -> None:
            result = calls_pb2.CallbackResult(number=callback.number, **outcome)
            self._outgoing.put(calls_pb2.CallerFrame(result=result))

        prefix = f"the callback `{callback.name}` failed: "

        # On a stream, the daemon cannot tell a slow callback from a slow reader, so the deadline is enforced here.
        # If the timer and the function both send a result, the first one counts.
        timeout_error = _errors.to_wire(_errors.TimeoutError("the call's deadline passed"), prefix)
        timer = threading.Timer(callback.timeout_micros / 1e6, send_result, kwargs={"error": timeout_error})
        if self._is_stream:
            timer.start()

        try:
            _enclosing_calls.set(callback.within)
            reply = self._run_callback(callback)
            send_result(reply=reply)
        except BaseException as error:
            wire_error = _errors.to_wire(error, prefix)
            self._last_failure = (wire_error.message, error)
            send_result(error=wire_error)
        finally:
            timer.cancel()

    def _run_callback(self, callback: calls_pb2.Callback) -> bytes:
        if callback.name not in self._callbacks:
            raise _errors.NotFoundError(f"the caller has no such function; it has {', '.join(sorted(self._callbacks))}")

        function = self._callbacks[callback.name]
        argument = _payloads.decode(callback.input, "its input", _errors.InvalidError)
        result = function(argument)

        reply = _payloads.encode(result, "its reply", _errors.PluginError)
        _payloads.check_size(reply, _payloads.MAX_PAYLOAD, "its reply")
        return reply
