"""Reads several iterators of batches at once, each on its own thread, and yields the batches as they arrive.

An endless source needs this, because its first partition would never make way for the second. So does a read with a
time limit, because a thread that is waiting for the plugin cannot watch the clock.
"""

import queue
import threading
import time
from collections.abc import Iterator, Sequence

import pyarrow as pa

from ._calls import MAX_TIMEOUT

Batches = Iterator[pa.RecordBatch]


def read_concurrently(readers: Sequence[Batches], max_duration_ms: int | None) -> Batches:
    """Yields the readers' batches until all the readers have ended, one has failed, or the time is up.

    A thread that is still waiting for its plugin at that point ends when the component is closed.
    """
    # After its batches, a reader puts `None` if it has ended, or the exception that it has failed with.
    results: queue.Queue[pa.RecordBatch | Exception | None] = queue.Queue(len(readers))
    stopped = threading.Event()

    def forward(reader: Batches) -> None:
        failure = None
        try:
            for batch in reader:
                if stopped.is_set():
                    break
                results.put(batch)
        except Exception as error:
            failure = error
        if not stopped.is_set():
            results.put(failure)

    duration = MAX_TIMEOUT if max_duration_ms is None else min(MAX_TIMEOUT, max_duration_ms / 1e3)
    deadline = time.monotonic() + duration
    for reader in readers:
        threading.Thread(target=forward, args=(reader,), daemon=True).start()

    unfinished_readers = len(readers)
    try:
        while unfinished_readers:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return

            result = results.get(timeout=remaining)
            if isinstance(result, Exception):
                raise result
            if result is None:
                unfinished_readers -= 1
            else:
                yield result
    except queue.Empty:
        return
    finally:
        # Once stopped, each thread puts at most one more result. The emptied queue has room for one from each, so no
        # thread stays blocked on it.
        stopped.set()
        for _ in range(results.qsize()):
            results.get()
