"""One exception class for each kind of error, and their conversion to and from the protocol's `Error` message.

The kinds are the same in every language and in the `bulkhead` command, so an error keeps its kind on its way between a
plugin, the daemon and an application.
"""

from typing import ClassVar

from ._status import CrashReport, from_message
from .v1 import errors_pb2

_MAX_MESSAGE_BYTES = 64 << 10


class Error(Exception):
    """The base class of this package's errors. The message names the cause and the remedy."""

    kind: ClassVar[str] = "plugin_error"
    """The name of the error's kind, as the `bulkhead` command prints it."""

    container: str | None = None
    """The id of the container concerned."""

    crash: CrashReport | None = None
    """How the process died, if that is the cause."""


class NotFoundError(Error):
    """A container, action, callback, artifact or file does not exist."""

    kind = "not_found"


class AlreadyExistsError(Error):
    """The id is taken, or the home folder is in use."""

    kind = "already_exists"


class InvalidError(Error):
    """The request is invalid, so repeating it would fail again."""

    kind = "invalid"


class LoadFailedError(Error):
    """The plugin or one of its libraries could not be loaded or started."""

    kind = "load_failed"


class PluginError(Error):
    """The plugin raised an error. Its process keeps running."""

    kind = "plugin_error"


class CrashedError(Error):
    """The process died during the call, which may or may not have had its effect."""

    kind = "crashed"


class TimeoutError(Error):
    """A deadline passed."""

    kind = "timeout"


class CancelledError(Error):
    """The operation was cancelled."""

    kind = "cancelled"


class UnavailableError(Error):
    """The container or the daemon cannot serve now."""

    kind = "unavailable"


class TooLargeError(Error):
    """A limit, such as `max_payload`, was exceeded."""

    kind = "too_large"


class DeniedError(Error):
    """The operation is not permitted."""

    kind = "denied"


class InternalError(Error):
    """Bulkhead or the system under it failed."""

    kind = "internal"


_CLASS_BY_KIND = {error_class.kind: error_class for error_class in Error.__subclasses__()}
_NUMBER_BY_KIND = {kind: errors_pb2.ErrorKind.Value(f"ERROR_KIND_{kind.upper()}") for kind in _CLASS_BY_KIND}
_CLASS_BY_NUMBER = {number: _CLASS_BY_KIND[kind] for kind, number in _NUMBER_BY_KIND.items()}


def from_kind(kind: str, message: str) -> Error:
    """Builds an error from its kind's name. An unknown kind becomes `InternalError`."""
    error_class = _CLASS_BY_KIND.get(kind, InternalError)
    return error_class(message)


def from_wire(wire: errors_pb2.Error) -> Error:
    """Builds an error from the protocol's message. An unknown kind becomes `InternalError`."""
    error_class = _CLASS_BY_NUMBER.get(wire.kind, InternalError)
    error = error_class(wire.message)
    error.container = wire.container if wire.HasField("container") else None
    error.crash = from_message(CrashReport, wire.crash) if wire.HasField("crash") else None
    return error


def to_wire(error: BaseException, prefix: str = "") -> errors_pb2.Error:
    """Converts any exception to the protocol's message. One that is not an `Error` gets the kind `plugin_error`."""
    if isinstance(error, Error):
        kind = error.kind
        text = str(error)
    else:
        kind = "plugin_error"
        text = repr(error)

    # Protobuf needs valid UTF-8, so lone surrogates are escaped, and a character that the limit splits is dropped.
    encoded = (prefix + text).encode(errors="backslashreplace")
    message = encoded[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    return errors_pb2.Error(kind=errors_pb2.ErrorKind.Name(_NUMBER_BY_KIND[kind]), message=message)


def extend_message(error: Error, prefix: str = "", suffix: str = "") -> None:
    """Adds text to an error's message in place, so that the error keeps its class and its details."""
    error.args = (f"{prefix}{error}{suffix}",)
