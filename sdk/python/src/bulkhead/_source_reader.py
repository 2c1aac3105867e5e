"""Reads a source: splits it into partitions, reads those, and has the source verify the result.

A source sends a cursor with its records to mark how far it has got. If its process crashes, the partition is resumed
from the last cursor, provided that this can neither repeat nor lose a record.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from . import _calls, _errors
from ._arguments import working_folder
from ._component import Component
from ._component_frames import Message
from ._component_spec import ComponentSpec
from ._concurrent_read import Batches, read_concurrently
from ._connection import Connection
from ._stream import Stream

# The approximate size of a partition, in bytes.
DEFAULT_BUNDLE_SIZE = 4 << 20

# A request is given up after this many crashes in a row with no progress between them.
_MAX_ATTEMPTS_WITHOUT_PROGRESS = 10


def read_source(
    connection: Connection, spec: ComponentSpec, container_id: str | None, callbacks: _calls.Callbacks
) -> Stream[pa.RecordBatch]:
    """Starts a source and reads all of it. Closing the stream ends the source's process."""
    component = Component(connection, spec, "source", container_id, working_folder(), callbacks)
    batches = SourceReader(component).read_all(DEFAULT_BUNDLE_SIZE)
    return Stream(batches, component.close)


class SourceReader:
    """Reads from a running source. Partitions and cursors are JSON values that only the source interprets."""

    def __init__(self, component: Component) -> None:
        self._component = component
        self._max_records: int | None = component.check_reply.get("max_records")
        self._max_duration_ms: int | None = component.check_reply.get("max_duration_ms")
        self.is_endless: bool = component.description["endless"]
        self.is_resumable: bool = component.description["resumable"]
        self.has_limit = self._max_records is not None or self._max_duration_ms is not None

    def split(self, bundle_size: int) -> list[Any]:
        """Returns the source's partitions, of about `bundle_size` bytes each."""
        reply = self._request_with_retries({"do": "split", "bundle_size": bundle_size})
        return list(reply["partitions"])

    def read_all(self, bundle_size: int) -> Batches:
        """Splits the source, and reads every partition."""
        partitions = self.split(bundle_size)
        yield from self.read(partitions, partitions_to_verify=partitions[:1])

    def read(self, partitions: Sequence[Any], partitions_to_verify: Sequence[Any]) -> Batches:
        """Yields the records of these partitions, up to the source's limits.

        Empty batches are dropped. If there is no record at all, the first empty batch is yielded to give the columns.
        `partitions_to_verify` holds the first partition of the whole source, or nothing if the source has none.
        """
        record_count = 0
        first_empty_batch = None

        for batch in self._read_partitions(partitions, partitions_to_verify):
            if self._max_records is not None:
                batch = batch.slice(0, self._max_records - record_count)

            if len(batch) > 0:
                record_count += len(batch)
                yield batch
            elif first_empty_batch is None:
                first_empty_batch = batch

            if record_count == self._max_records:
                break

        if record_count == 0 and first_empty_batch is not None:
            yield first_empty_batch

    def _read_partitions(self, partitions: Sequence[Any], partitions_to_verify: Sequence[Any]) -> Batches:
        """Reads an endless source's partitions all at once. Reads any other's in order, and then verifies it."""
        readers = [self._read_partition(partition) for partition in partitions]
        if self.is_endless:
            return read_concurrently(readers, self._max_duration_ms)

        in_order = itertools.chain(*readers, self._verify(partitions_to_verify))
        if self._max_duration_ms is None:
            return in_order
        return read_concurrently([in_order], self._max_duration_ms)

    def _verify(self, partitions: Sequence[Any]) -> Batches:
        """Has the source check that no record was missed.

        This is a generator that yields nothing, so that it runs only when the readers before it have been exhausted.
        """
        for partition in partitions:
            self._request_with_retries({"do": "verify", "partition": partition})
        yield from ()

    def _request_with_retries(self, message: Message) -> Message:
        """Sends a request with the configuration added. A resumable source gets it again after a crash."""
        message = {**message, "configuration": self._component.configuration}
        retries = _MAX_ATTEMPTS_WITHOUT_PROGRESS - 1 if self.is_resumable else 0
        for _ in range(retries):
            try:
                return self._component.request(message)
            except _errors.CrashedError:
                continue
        return self._component.request(message)

    def _read_partition(self, partition: object) -> Batches:
        request = {
            "do": "read",
            "configuration": self._component.configuration,
            "partition": partition,
            "cursor": None,
            "batch_size": self._component.check_reply["max_batch_size"],
        }
        # An endless source may send nothing for days.
        timeout = _calls.MAX_TIMEOUT if self.is_endless else None

        # Records that arrived after the last cursor would be repeated if the partition were resumed from it.
        has_records_after_cursor = False
        attempts_without_progress = 0
        while True:
            attempts_without_progress += 1
            try:
                for reply, batches in self._component.stream(request, timeout=timeout):
                    has_records = any(len(batch) > 0 for batch in batches)
                    cursor = reply.get("cursor")
                    if cursor is not None and (has_records or cursor != request["cursor"]):
                        request["cursor"] = cursor
                        has_records_after_cursor = False
                        attempts_without_progress = 0
                    elif has_records:
                        has_records_after_cursor = True
                    yield from batches
                return
            except _errors.CrashedError as error:
                reason = self._reason_not_to_resume(has_records_after_cursor, attempts_without_progress)
                if reason:
                    _errors.extend_message(error, prefix=f"a partition cannot be resumed, as {reason}: ")
                    raise error from None

    def _reason_not_to_resume(self, has_records_after_cursor: bool, attempts_without_progress: int) -> str | None:
        if not self.is_resumable:
            return "this source cannot read again"
        if has_records_after_cursor:
            return "its last records came with no cursor"
        if attempts_without_progress >= _MAX_ATTEMPTS_WITHOUT_PROGRESS:
            return "its process keeps dying at the same place"
        return None
