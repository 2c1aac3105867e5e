"""Starts a plugin's handlers on threads, and delays new ones while the global interpreter lock (GIL) is contended.

Each thread that computes makes all the others wait longer for the GIL. With dozens of them, the plugin would answer the
supervisor's heartbeat too late, and no handler would finish any sooner. Handlers that are blocked do not contend, so
the pool measures the wait for the GIL instead of limiting the number of threads.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor

# Up to this many handlers run without the GIL being measured.
_UNMEASURED_HANDLERS = 4

# The wait for the GIL, in seconds, when about four threads are computing. A further handler starts once
# `_GIL_SAMPLES` measurements in a row are shorter.
_CONTENDED_GIL_WAIT = 0.02
_GIL_SAMPLES = 3

Task = Callable[[], None]
OnRejected = Callable[[Exception], None]


class HandlerPool:
    """Submits tasks to an executor in the order of their arrival."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._queue: queue.SimpleQueue[tuple[Task, OnRejected]] = queue.SimpleQueue()

        # The counts change only under this lock. A task counts as queued until it has been started, so that a later
        # task cannot overtake the one that the admission thread has taken from the queue.
        self._lock = threading.Lock()
        self._running_count = 0
        self._queued_count = 0

        threading.Thread(target=self._admit_queued_tasks, daemon=True).start()

    def submit(self, task: Task, on_rejected: OnRejected) -> None:
        """Starts the task now or later, without blocking.

        If no thread can be started, `on_rejected` is called. The executor may still run the task afterwards.
        """
        with self._lock:
            must_queue = self._running_count >= _UNMEASURED_HANDLERS or self._queued_count > 0
            if must_queue:
                self._queued_count += 1

        if must_queue:
            self._queue.put((task, on_rejected))
        else:
            self._start(task, on_rejected)

    def _admit_queued_tasks(self) -> None:
        while True:
            task, on_rejected = self._queue.get()

            # The loop needs no sleep, because measuring a contended GIL is itself a wait.
            while self._running_count >= _UNMEASURED_HANDLERS and _is_gil_contended():
                continue

            self._start(task, on_rejected)
            with self._lock:
                self._queued_count -= 1

    def _start(self, task: Task, on_rejected: OnRejected) -> None:
        def run_task() -> None:
            try:
                task()
            finally:
                with self._lock:
                    self._running_count -= 1

        with self._lock:
            self._running_count += 1
        try:
            self._executor.submit(run_task)
        except RuntimeError as error:
            on_rejected(error)


def _is_gil_contended() -> bool:
    return any(_measure_gil_wait() >= _CONTENDED_GIL_WAIT for _ in range(_GIL_SAMPLES))


def _measure_gil_wait() -> float:
    """Releases the GIL, and returns how many seconds it took to get it back."""
    start = time.monotonic()
    time.sleep(0)
    return time.monotonic() - start
