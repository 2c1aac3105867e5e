"""Writes to a sink: opens a session, sends the records in groups of one request each, and finishes the session.

Nothing is retried, because a sink may have committed some records before it failed. An error says how many.
"""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from . import _errors
from ._component import Component
from ._component_frames import Message

# A group of large records is split further, to stay well under the limit on a payload.
_MAX_GROUP_BYTES = 8 << 20


def commits_at_finish(sink: Component) -> bool:
    """Returns whether the sink commits its whole output at the end, as for a file, rather than group by group."""
    return bool(sink.description["commit"] == "at_finish")


class SinkWriter:
    """One session of a running sink."""

    def __init__(self, component: Component) -> None:
        if len(component.description["inputs"]) != 1:
            raise _errors.InvalidError(
                f"{component.spec} has several inputs, and only a sink with one can be written to"
            )

        self._component = component
        reply = component.request({"do": "open", "configuration": component.configuration})
        self._session = reply["session"]
        self._committed_records = 0

    def write(self, batch: pa.RecordBatch) -> None:
        """Sends a batch. An empty one is sent too, since it tells the sink the columns."""
        input_name = self._component.description["inputs"][0]
        max_records = self._component.check_reply["max_batch_size"]

        for group in _split_into_groups(batch, max_records):
            self._send({"do": "group", "steps": [{input_name: len(group)}]}, [group])
            if not commits_at_finish(self._component):
                self._committed_records += len(group)

    def finish(self) -> None:
        """Tells the sink that it has all the records."""
        self._send({"do": "finish"})

    def _send(self, message: Message, batches: Sequence[pa.RecordBatch] = ()) -> None:
        try:
            self._component.request({**message, "session": self._session}, batches)
        except _errors.Error as error:
            spec = self._component.spec
            progress = f"\nBefore this step, {spec} had committed {self._committed_records} records of this task."
            _errors.extend_message(error, suffix=progress)
            raise error from None


def _split_into_groups(batch: pa.RecordBatch, max_records: int) -> Iterator[pa.RecordBatch]:
    """Yields slices of up to `max_records`, and halves those with too many bytes. An empty batch gives one group."""
    for start in range(0, max(len(batch), 1), max_records):
        group = batch.slice(start, max_records)
        if group.nbytes > _MAX_GROUP_BYTES and len(group) > 1:
            yield from _split_into_groups(group, (len(group) + 1) // 2)
        else:
            yield group
