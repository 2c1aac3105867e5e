"""What a supervisor reports about its containers, as immutable dataclasses.

They keep the generated protobuf classes out of the public API. Each field has the name of a field of the corresponding
message in `bulkhead.v1`, where it is documented, so one function converts them all. The exception is `time`, which is
a `datetime` made from `time_micros`.
"""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone
from typing import Any, TypeVar

from google.protobuf.message import Message


@dataclass(frozen=True, kw_only=True)
class ArtifactInfo:
    """A module or a dependency. One that was given by its path has no group, artifact or version."""

    name: str
    group: str | None
    artifact: str | None
    version: str | None
    classifier: str | None
    dynamic: bool
    source: str
    sha256: str
    soname: str | None
    displaced: list[str]


@dataclass(frozen=True, kw_only=True)
class ActionInfo:
    """A named function of a plugin."""

    name: str
    streaming: bool
    idempotent: bool
    configured: bool


@dataclass(frozen=True, kw_only=True)
class CrashReport:
    """What is known about how a process died."""

    time: datetime
    pid: int
    generation: int
    cause: str
    summary: str
    signal: str | None
    exit_code: int | None
    library: str | None
    symbol: str | None
    calls: list[str]
    log: list[str]


@dataclass(frozen=True, kw_only=True)
class OffshootStatus:
    """The state of an offshoot: an extra process of a container that one caller, such as a read, starts for itself."""

    state: str
    generation: int
    pids: list[int]
    dependencies: list[str]
    restarts: int
    last_crash: CrashReport | None
    purpose: str | None


@dataclass(frozen=True, kw_only=True)
class ContainerStatus:
    """A snapshot of a container's state."""

    id: str
    state: str
    generation: int
    pids: list[int]
    draining: list[int]
    restarts: int
    calls_in_flight: int
    module: ArtifactInfo
    dependencies: list[ArtifactInfo]
    actions: list[ActionInfo]
    settings: dict[str, str]
    env: list[str]
    error: str | None
    last_crash: CrashReport | None
    system_libraries: list[str]
    offshoots: list[OffshootStatus]


@dataclass(frozen=True, kw_only=True)
class Generation:
    """What a container ran between two swaps. `time` is `None` for a generation from before the daemon started."""

    number: int
    time: datetime | None
    module: ArtifactInfo
    dependencies: list[ArtifactInfo]
    settings: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class History:
    """A container's latest generations and crashes, the oldest first."""

    generations: list[Generation]
    crashes: list[CrashReport]


@dataclass(frozen=True, kw_only=True)
class LogLine:
    """A line of a container's log. `pid` is `None` for a line that the supervisor wrote."""

    time: datetime
    level: str
    pid: int | None
    message: str


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to a container."""

    time: datetime
    container: str
    kind: str
    message: str


# The classes that occur inside others. Each has the same name as its message.
_NESTED_CLASSES = {cls.__name__: cls for cls in (ArtifactInfo, ActionInfo, CrashReport, OffshootStatus, Generation)}

_EPOCH = datetime.fromtimestamp(0, timezone.utc)

T = TypeVar("T", ArtifactInfo, ActionInfo, CrashReport, OffshootStatus, ContainerStatus, History, LogLine, Event)


def from_message(cls: type[T], message: Message) -> T:
    """Builds one of this module's classes from its protobuf message."""
    values = {field.name: _read_field(message, field.name) for field in fields(cls)}
    return cls(**values)


def _read_field(message: Any, name: str) -> Any:
    """Returns the value for the dataclass field `name`, which is `None` if the message's optional field is absent."""
    wire_name = "time_micros" if name == "time" else name
    is_optional = message.DESCRIPTOR.fields_by_name[wire_name].has_presence
    if is_optional and not message.HasField(wire_name):
        return None

    value = _convert_value(getattr(message, wire_name))
    if name == "time":
        return _EPOCH + timedelta(microseconds=value)
    return value


def _convert_value(value: Any) -> Any:
    """Converts a scalar, a nested message, a map or a repeated field."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, Message):
        cls: Any = _NESTED_CLASSES[value.DESCRIPTOR.name]
        return from_message(cls, value)
    if hasattr(value, "items"):
        return dict(value)
    return [_convert_value(item) for item in value]
