"""The argument types that the public methods share, and their conversion to what a daemon expects."""

import os
from collections.abc import Iterable, Mapping

Artifact = str | os.PathLike[str]
"""A module or a dependency, given as a path or as a coordinate such as `dev.bulkhead:csv:1.0.0`."""

Setting = str | int | bool | Iterable[str]
"""The value of one of a container's settings."""


def to_strings(names: Artifact | Iterable[Artifact]) -> list[str]:
    """Converts one name or several to a list. A single string is one name, not an iterable of characters."""
    if isinstance(names, str | os.PathLike):
        return [os.fspath(names)]
    return [os.fspath(name) for name in names]


def format_settings(settings: Mapping[str, Setting] | None) -> dict[str, str]:
    """Writes each value as text: a boolean in lower case, and a list with commas between its items."""
    return {name: _format_setting(value) for name, value in (settings or {}).items()}


def _format_setting(value: Setting) -> str:
    if isinstance(value, int | float):
        return str(value).lower()
    return ",".join(to_strings(value))


def working_folder() -> bytes:
    """Returns the folder against which the daemon resolves this process's relative paths.

    If the folder has been deleted, the result is empty, and the daemon does not look for relative paths.
    """
    try:
        return os.getcwdb()
    except FileNotFoundError:
        return b""
