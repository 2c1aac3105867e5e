"""Encodes the requests of the component protocol, and decodes its replies.

Both have the same form: one line of JSON with the message and a list of batches, followed by each batch as an Arrow IPC
stream. `docs/components.md` lists the messages.
"""

import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from . import _errors, _payloads

Message = dict[str, Any]
"""The JSON part of a request, which names its kind in `do`, or of a reply, which names it in `is`."""

Reply = tuple[Message, list[pa.RecordBatch]]


def encode_request(message: Message, batches: Sequence[pa.RecordBatch], branch: str) -> bytes:
    """Encodes a request. `branch` names the component's input that the batches are for."""
    bodies = [_to_ipc_stream(batch) for batch in batches]
    batch_headers = [
        {"branch": branch, "rows": len(batch), "bytes": len(body)} for batch, body in zip(batches, bodies, strict=True)
    ]
    header = _payloads.encode({"message": message, "batches": batch_headers}, "the configuration", _errors.InvalidError)
    return b"".join([header, b"\n", *bodies])


def decode_reply(frame: bytes) -> Reply:
    """Decodes a reply. Raises `PluginError` if it is malformed in any way."""
    header_line, _, body = frame.partition(b"\n")
    try:
        header = json.loads(header_line)
        body_reader = pa.BufferReader(body)

        batches = []
        for batch_header in header.get("batches", ()):
            ipc_stream = body_reader.read_buffer(batch_header["bytes"])
            [batch] = pa.ipc.open_stream(ipc_stream)
            # Arrow trusts the offsets in a batch unless it is validated, and a plugin's bug must not crash its caller.
            batch.validate(full=True)
            batches.append(batch)

        return dict(header["message"]), batches
    except (ValueError, LookupError, TypeError, AttributeError, OSError, pa.ArrowException) as error:
        raise _errors.PluginError("the component's answer is not a message of the component protocol") from error


def _to_ipc_stream(batch: pa.RecordBatch) -> Any:
    output = pa.BufferOutputStream()
    with pa.ipc.new_stream(output, batch.schema) as writer:
        writer.write_batch(batch)
    return output.getvalue()
