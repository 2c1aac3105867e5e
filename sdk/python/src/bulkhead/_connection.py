"""The gRPC connection to a daemon.

A client outlives its daemon. Before each request, `Connection` checks that its channel still leads to a running daemon,
and opens a new channel if it does not. gRPC's failures are translated into this package's errors here.
"""

import os
import select
import shlex
import socket
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import grpc
from google.protobuf.message import Message

from . import _errors, _fork_safety
from ._payloads import GRPC_MESSAGE_LIMITS
from ._stream import Stream
from .v1 import errors_pb2

M = TypeVar("M", bound=Message)
T = TypeVar("T")

_SOCKET_NAME = "bulkhead.sock"

# The longest path that fits the address of a Unix socket, in bytes.
_MAX_SOCKET_PATH = 107

_CONNECT_TIMEOUT_SECONDS = 15

# This metadata asks the daemon to send a failure's whole `Error` message, in the trailer that is named next.
_REQUEST_FULL_ERRORS = (("bulkhead-errors", "full"),)
_FULL_ERROR_TRAILER = "bulkhead-error-bin"

_CHANNEL_OPTIONS = [
    # The authority that gRPC derives from a socket's path is not valid in HTTP/2.
    ("grpc.default_authority", "localhost"),
    *GRPC_MESSAGE_LIMITS,
    # Makes room for the trailer with the full error.
    ("grpc.max_metadata_size", 1 << 20),
    # A subchannel from the global pool would remember that the daemon was down, and back off before reconnecting.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    # A daemon that leaves a ping unanswered for this long is considered dead.
    ("grpc.keepalive_time_ms", 15_000),
    ("grpc.keepalive_timeout_ms", 15_000),
    ("grpc.http2.ping_timeout_ms", 15_000),
    ("grpc.http2.max_pings_without_data", 0),
    # The flow-control window is fixed. If it could grow, a stream that is not being read would use a lot of memory.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 1 << 20),
]


def default_home() -> Path:
    """Returns the home folder that the `bulkhead` command uses when it is given none."""
    state_folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return Path(os.environ.get("BULKHEAD_HOME") or state_folder / "bulkhead")


class _Channel:
    """A gRPC channel to one run of a daemon, with a plain socket that monitors that daemon.

    A channel that has been replaced is not closed explicitly. It closes when the last request that uses it is gone.
    """

    def __init__(self, home: Path) -> None:
        self.owner_pid = os.getpid()
        try:
            address = self._socket_address(home)
            self._monitor = self._connect_monitor(address)
        except PermissionError as error:
            raise _errors.DeniedError(f"this user may not reach the daemon in {home}; run as its user") from error
        except (FileNotFoundError, ConnectionRefusedError) as error:
            remedy = f"start one with `bulkhead serve --home {shlex.quote(str(home))}`"
            raise _errors.UnavailableError(f"no daemon is running in {home}; {remedy}") from error
        except OSError as error:
            raise _errors.UnavailableError(f"cannot reach the daemon in {home}: {error}") from error

        _fork_safety.disable_grpc_fork_support()
        self.grpc = grpc.insecure_channel(f"unix:{quote(address)}", _CHANNEL_OPTIONS)
        self._is_broken = False

    def _socket_address(self, home: Path) -> bytes:
        """Returns the socket's path, or if that is too long, a short path through a descriptor of the home folder."""
        address = os.fsencode(home / _SOCKET_NAME)
        if len(address) <= _MAX_SOCKET_PATH:
            return address

        folder_fd = os.open(home, os.O_PATH)
        weakref.finalize(self, os.close, folder_fd)
        return f"/proc/self/fd/{folder_fd}/{_SOCKET_NAME}".encode()

    def _connect_monitor(self, address: bytes) -> socket.socket:
        """Connects a socket that carries no data.

        Unlike gRPC, it reports why a connection fails. Later, its hang-up shows that the daemon has gone.
        """
        monitor = socket.socket(socket.AF_UNIX)
        weakref.finalize(self, monitor.close)
        monitor.settimeout(_CONNECT_TIMEOUT_SECONDS)
        monitor.connect(address)
        return monitor

    def is_usable(self) -> bool:
        """Returns whether this process can send a request on the channel.

        The kernel is asked beforehand, because afterwards a request that was written to a dead socket looks the same as
        one that the daemon received before it died.
        """
        if self.owner_pid != os.getpid() or self._is_broken:
            return False

        hangups = select.poll()
        hangups.register(self._monitor, select.POLLRDHUP)
        return not hangups.poll(0)

    def handle_failure(self, failure: grpc.RpcError) -> _errors.Error:
        """Returns the error to raise for a failed request, and marks the channel as broken if it was lost."""
        trailers: Any = failure.trailing_metadata() or ()
        for key, value in trailers:
            if key == _FULL_ERROR_TRAILER:
                return _errors.from_wire(errors_pb2.Error.FromString(value))

        match failure.code():
            case grpc.StatusCode.DEADLINE_EXCEEDED:
                return _errors.TimeoutError("the daemon gave no answer within the call's time-out")
            case grpc.StatusCode.UNIMPLEMENTED:
                return _errors.InvalidError("the daemon does not know this operation; upgrade it")
            case grpc.StatusCode.CANCELLED:
                return _errors.CancelledError("the request was cancelled")

        self._is_broken = True
        return _errors.UnavailableError(
            "the connection to the daemon was lost, so the request may or may not have had its effect; "
            f"check that the daemon is running ({failure.details()})"
        )


class Connection:
    """Sends requests to the daemon of one home folder, from any number of threads."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._lock = threading.Lock()
        # `None` once the connection is closed.
        self._channel: _Channel | None = _Channel(home)

    def close(self) -> None:
        """Cancels the requests in progress. A forked child leaves its parent's channel open."""
        with self._lock:
            channel = self._channel
            self._channel = None
        if channel and channel.owner_pid == os.getpid():
            channel.grpc.close()

    def request(self, method: str, request: Message, response_type: type[M], timeout: float | None = None) -> M:
        """Calls a method of the `Supervisor` service that has one response."""
        channel = self._usable_channel()
        rpc: Any = channel.grpc.unary_unary(f"/bulkhead.v1.Supervisor/{method}")
        try:
            response = rpc(request.SerializeToString(), timeout=timeout, metadata=_REQUEST_FULL_ERRORS)
        except grpc.RpcError as failure:
            raise channel.handle_failure(failure) from None
        return response_type.FromString(response)

    def stream(self, method: str, request: Message, response_type: type[M], convert: Callable[[M], T]) -> Stream[T]:
        """Calls a streaming method of the `Supervisor` service, and passes each response through `convert`."""
        channel = self._usable_channel()
        rpc: Any = channel.grpc.unary_stream(f"/bulkhead.v1.Supervisor/{method}")
        responses = rpc(request.SerializeToString(), metadata=_REQUEST_FULL_ERRORS)
        messages = _parse_responses(channel, responses, response_type)
        return Stream(map(convert, messages), responses.cancel)

    def exchange(self, frames: Iterator[Message], response_type: type[M], timeout: float | None) -> Stream[M]:
        """Opens an `Exchange` of the `Calls` service, which sends `frames` and yields the daemon's frames."""
        channel = self._usable_channel()
        rpc: Any = channel.grpc.stream_stream("/bulkhead.v1.Calls/Exchange")
        requests = (frame.SerializeToString() for frame in frames)
        responses = rpc(requests, timeout=timeout)
        return Stream(_parse_responses(channel, responses, response_type), responses.cancel)

    def _usable_channel(self) -> _Channel:
        with self._lock:
            if self._channel is None:
                raise _errors.UnavailableError("this client is disconnected; make a new one")
            if not self._channel.is_usable():
                self._channel = _Channel(self.home)
            return self._channel


def _parse_responses(channel: _Channel, responses: Iterator[bytes], response_type: type[M]) -> Iterator[M]:
    try:
        yield from map(response_type.FromString, responses)
    except grpc.RpcError as failure:
        raise channel.handle_failure(failure) from None
