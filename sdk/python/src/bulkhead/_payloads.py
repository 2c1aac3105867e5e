"""Converts between JSON values and the bytes of a call, and checks the size of those bytes.

Applications and plugins share these functions. The caller names the value in `description` and chooses the error's
class, because the same failure is an invalid request in one place and a plugin's mistake in another.
"""

import json
from typing import Any

from ._errors import Error, TooLargeError

MAX_PAYLOAD = 1 << 30

# A message holds a payload and a few other fields.
_MAX_MESSAGE_BYTES = MAX_PAYLOAD + (1 << 20)

GRPC_MESSAGE_LIMITS = [
    ("grpc.max_send_message_length", _MAX_MESSAGE_BYTES),
    ("grpc.max_receive_message_length", _MAX_MESSAGE_BYTES),
]


def encode(value: object, description: str, error_type: type[Error]) -> bytes:
    """Writes a value as compact JSON. NaN and the infinities are rejected."""
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise error_type(f"{description} cannot be written as JSON: {error}") from error


def decode(payload: bytes, description: str, error_type: type[Error]) -> Any:
    """Parses JSON. An empty payload is `None`."""
    try:
        return json.loads(payload) if payload else None
    except (ValueError, RecursionError) as error:
        raise error_type(f"{description} is not JSON: {error}") from error


def check_size(payload: bytes, limit: int, description: str) -> None:
    """Raises `TooLargeError` if the payload has more than `limit` bytes."""
    if len(payload) > limit:
        raise TooLargeError(
            f"{description} has {len(payload)} bytes, over the `max_payload` limit of {limit}; send it in parts"
        )
