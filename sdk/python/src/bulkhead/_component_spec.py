"""Parses a component's URI, such as `csv://read?path=in.csv`, into the component's name and its configuration.

A URI or a configuration may contain a secret, so neither appears in an error message or a `repr`.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote

from ._errors import InvalidError

_ADDRESS = re.compile(r"\s*([\w.-]+)://([\w.-]+)\s*")
_ENV_VARIABLE = re.compile(r"\$\{env\.([^}]*)\}")

# An option's name means the same with or without this prefix.
_OPTIONAL_PREFIX = "configuration."


@dataclass(frozen=True)
class ComponentSpec:
    """Which component to run, and with what configuration."""

    family: str
    name: str
    configuration: dict[str, object] = field(repr=False)

    @staticmethod
    def parse(uri: str, configuration: Mapping[str, object] | None) -> "ComponentSpec":
        """Parses a URI. The options in `configuration` override those in its query."""
        address, _, query = uri.partition("?")
        match = _ADDRESS.fullmatch(address)
        if not match:
            raise InvalidError("a component's URI is written family://name?key=value&key=value")
        family, name = match.groups()

        options: list[tuple[str, object]] = [_parse_option(option) for option in query.split("&") if option]
        options.extend((configuration or {}).items())
        return ComponentSpec(family, name, {key.removeprefix(_OPTIONAL_PREFIX): value for key, value in options})

    @property
    def action(self) -> str:
        """The name of the streaming action that serves the component."""
        return f"{self.family}.{self.name}"

    def __str__(self) -> str:
        return f"{self.family}://{self.name}"


def _parse_option(option: str) -> tuple[str, str]:
    """Parses `key=value`. A key alone means `key=true`."""
    key, separator, value = option.partition("=")
    if not separator:
        value = "true"
    return _percent_decode(key), _decode_value(value)


def _percent_decode(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise InvalidError("in a component's URI, a % escape is not UTF-8; write % as %25") from None


def _decode_value(text: str) -> str:
    """Replaces each `${env.NAME}` by the variable's value, and percent-decodes the text around them.

    The variables are found first, so their values are not decoded, and an escaped `$` does not begin a variable.
    """
    # Literal text is at the even indices, and the variables' names are at the odd ones.
    parts = _ENV_VARIABLE.split(text)

    for name in parts[1::2]:
        if name not in os.environ:
            raise InvalidError(f"a component's URI names the environment variable {name}, which is not set")

    parts[0::2] = [_percent_decode(literal) for literal in parts[0::2]]
    parts[1::2] = [os.environ[name] for name in parts[1::2]]
    return "".join(parts)
