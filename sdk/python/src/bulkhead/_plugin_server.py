"""The gRPC server in a plugin's process, with the services `Plugin` and `Calls` of `bulkhead.v1`.

The supervisor shakes hands, sends calls and heartbeats over one or more exchanges, and finally asks the process to
stop. Handlers never run on the thread that reads an exchange, so heartbeats and cancellations do not wait for them.
"""

import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import grpc

from . import _errors, _fork_safety, _payloads
from ._active_call import Action, ActiveCall, OnSent
from ._handler_pool import HandlerPool
from .v1 import calls_pb2, plugin_pb2

# This exceeds the number of calls that the supervisor ever has in progress. A call that a callback makes therefore
# never waits for the thread of the call that is waiting for the callback.
_MAX_THREADS = 16 << 10

StopHook = Callable[[], object]


def serve(socket_path: str, actions: Mapping[str, Action], stop_hooks: Sequence[StopHook]) -> None:
    """Serves until the supervisor asks the process to stop, and then runs the stop hooks."""
    service = _PluginService(actions)
    _fork_safety.disable_grpc_fork_support()
    server = grpc.server(service.executor, service.grpc_handlers(), options=_payloads.GRPC_MESSAGE_LIMITS)
    server.add_insecure_port(f"unix:{socket_path}")
    server.start()

    grace_period = service.wait_for_stop_request()

    # Cancelled handlers get half of the grace period to return, which leaves the other half for the stop hooks.
    unfinished_action = service.finish_handlers(grace_period / 2)
    if unfinished_action is None:
        exit_code = _run_stop_hooks(stop_hooks)
    else:
        # A stop hook frees what handlers use.
        logging.getLogger("bulkhead").error("no stop hook is run, as `%s` is still running", unfinished_action)
        exit_code = 1

    if exit_code != 0:
        # A normal exit would wait for the threads of handlers that are still running.
        os._exit(exit_code)
    server.stop(None)


def _run_stop_hooks(stop_hooks: Sequence[StopHook]) -> int:
    """Runs every hook, the last registered first, and returns the process's exit code."""
    exit_code = 0
    for hook in reversed(stop_hooks):
        try:
            hook()
        except Exception:
            logging.getLogger("bulkhead").exception("a stop hook failed")
            exit_code = 1
    return exit_code


class _PluginService:
    """Answers the handshake and the stop request, and holds the state that all exchanges share."""

    def __init__(self, actions: Mapping[str, Action]) -> None:
        self.actions = actions
        self.executor = ThreadPoolExecutor(_MAX_THREADS, "handler")
        self.handler_pool = HandlerPool(self.executor)
        # The handshake replaces this with the container's limit.
        self.max_payload = _payloads.MAX_PAYLOAD

        # Each stop request adds its grace period, in seconds.
        self._stop_requests: queue.SimpleQueue[float] = queue.SimpleQueue()
        self._running_calls: set[ActiveCall] = set()
        self._running_calls_changed = threading.Condition()
        self._is_stopping = False

    def grpc_handlers(self) -> list[Any]:
        """Returns the services. Their methods are registered without serializers, so they take and return bytes."""
        plugin_methods: dict[str, Any] = {
            "Handshake": grpc.unary_unary_rpc_method_handler(self._handshake),
            "Stop": grpc.unary_unary_rpc_method_handler(self._stop),
        }
        calls_methods: dict[str, Any] = {"Exchange": grpc.stream_stream_rpc_method_handler(self._exchange)}
        return [
            grpc.method_handlers_generic_handler("bulkhead.v1.Plugin", plugin_methods),
            grpc.method_handlers_generic_handler("bulkhead.v1.Calls", calls_methods),
        ]

    def _handshake(self, request: bytes, _context: object) -> bytes:
        self.max_payload = plugin_pb2.HandshakeRequest.FromString(request).max_payload
        actions = [
            plugin_pb2.ActionInfo(name=action.name, streaming=action.is_streaming, idempotent=action.is_idempotent)
            for action in self.actions.values()
        ]
        return plugin_pb2.HandshakeResponse(actions=actions).SerializeToString()

    def _stop(self, request: bytes, _context: object) -> bytes:
        grace_period = plugin_pb2.StopRequest.FromString(request).grace_micros / 1e6
        self._stop_requests.put(grace_period)
        return plugin_pb2.StopResponse().SerializeToString()

    def _exchange(self, frames: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        return _Exchange(self).serve(frames, context)

    def run_call(self, id: int, call: ActiveCall) -> calls_pb2.CalleeFrame:
        """Runs a call's handler on this thread, counting it as running meanwhile, and returns its last frame."""
        with self._running_calls_changed:
            if self._is_stopping:
                error = _errors.CancelledError("the plugin is stopping")
                return calls_pb2.CalleeFrame(id=id, error=_errors.to_wire(error))
            self._running_calls.add(call)
        try:
            return call.run()
        finally:
            with self._running_calls_changed:
                self._running_calls.remove(call)
                self._running_calls_changed.notify_all()

    def wait_for_stop_request(self) -> float:
        """Returns the seconds that remain until the supervisor kills the process."""
        return self._stop_requests.get()

    def finish_handlers(self, timeout: float) -> str | None:
        """Lets no further handler begin, and waits for the others. Returns the action of one that is late."""
        with self._running_calls_changed:
            self._is_stopping = True
            self._running_calls_changed.wait_for(lambda: not self._running_calls, timeout)
            return min((call.action.name for call in self._running_calls), default=None)

    def pong(self) -> calls_pb2.Pong:
        """Builds the answer to a heartbeat, which names the handler that is furthest past its deadline."""
        with self._running_calls_changed:
            deadlines = [(call.remaining(), call.action.name) for call in self._running_calls]

        none_overdue = (0.0, "")
        remaining, action = min([*deadlines, none_overdue])
        return calls_pb2.Pong(overdue_micros=round(-remaining * 1e6), overdue_action=action, running=len(deadlines))


class _Exchange:
    """One `Exchange` stream, which carries any number of calls at once.

    gRPC's thread sends the queued frames, and a second thread reads the supervisor's.
    """

    def __init__(self, service: _PluginService) -> None:
        self._service = service
        # `None` ends the exchange.
        self._outgoing: queue.SimpleQueue[tuple[calls_pb2.CalleeFrame, OnSent | None] | None] = queue.SimpleQueue()

        # The fields below change only under this lock.
        self._lock = threading.Lock()
        self._calls: dict[int, ActiveCall] = {}
        self._is_reading = True
        self._is_cancelled = False

    def serve(self, frames: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        """Starts reading `frames`, and yields the frames that gRPC is to send."""
        is_open = context.add_callback(self._cancel_all)
        if not is_open:
            return

        self._service.executor.submit(self._read_frames, frames)
        for frame, on_sent in iter(self._outgoing.get, None):
            yield frame.SerializeToString()
            if on_sent:
                on_sent()

    def _send(self, frame: calls_pb2.CalleeFrame, on_sent: OnSent | None = None) -> None:
        self._outgoing.put((frame, on_sent))

    def _cancel_all(self) -> None:
        """gRPC calls this when the exchange ends, for whatever reason."""
        with self._lock:
            self._is_cancelled = True
            for call in self._calls.values():
                call.cancel()
        self._outgoing.put(None)

    def _read_frames(self, frames: Iterator[bytes]) -> None:
        with suppress(grpc.RpcError):
            for frame in map(calls_pb2.CallerFrame.FromString, frames):
                self._handle_frame(frame)

        with self._lock:
            self._is_reading = False
            self._end_if_done()

    def _handle_frame(self, frame: calls_pb2.CallerFrame) -> None:
        call = self._calls.get(frame.id)
        match frame.WhichOneof("kind"):
            case "call":
                self._start_call(frame.id, frame.call)
            case "ping":
                self._send(calls_pb2.CalleeFrame(id=frame.id, pong=self._service.pong()))
            case "cancel" if call:
                call.cancel()
            case "result" if call:
                call.deliver_callback_result(frame.result)

    def _start_call(self, id: int, request: calls_pb2.Call) -> None:
        action = self._service.actions[request.action]
        if action.is_streaming:
            self._send(calls_pb2.CalleeFrame(id=id, opened={}))

        call = ActiveCall(id, request, action, self._send, self._service.max_payload)
        with self._lock:
            self._calls[id] = call
            if self._is_cancelled:
                call.cancel()

        def run() -> None:
            last_frame = self._service.run_call(id, call)
            self._finish_call(last_frame)

        def on_rejected(error: Exception) -> None:
            call.cancel()
            self._finish_call(calls_pb2.CalleeFrame(id=id, error=_errors.to_wire(error)))

        self._service.handler_pool.submit(run, on_rejected)

    def _finish_call(self, last_frame: calls_pb2.CalleeFrame) -> None:
        with self._lock:
            # A call that the pool rejected may still run later. Only the first of its two last frames is sent.
            if last_frame.id not in self._calls:
                return
            del self._calls[last_frame.id]
            self._send(last_frame)
            self._end_if_done()

    def _end_if_done(self) -> None:
        """Ends the exchange once the supervisor has closed its side and every call is answered. Needs the lock."""
        if not self._is_reading and not self._calls:
            self._outgoing.put(None)
