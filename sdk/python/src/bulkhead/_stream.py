"""The iterator that every streaming method returns.

A generator cannot be closed while another thread is waiting in it. `Stream` pairs an iterator with a function that
cancels the underlying request, which any thread can call at any time.
"""

import weakref
from collections.abc import Callable, Iterator
from typing import TypeVar

from ._errors import Error

T = TypeVar("T")


class Stream(Iterator[T]):
    """An iterator over items that arrive over time. It ends after raising an error.

    Any thread can cancel it with `close`. Leaving its `with` block or dropping the last reference also cancels it.
    """

    def __init__(self, items: Iterator[T], cancel: Callable[[], object]) -> None:
        self._items = items
        # A finalizer runs at most once: when it is called, or when the stream is garbage-collected.
        self._cancel = weakref.finalize(self, cancel)

    def __next__(self) -> T:
        if not self._cancel.alive:
            raise StopIteration

        try:
            return next(self._items)
        except BaseException as error:
            was_closed = not self._cancel.alive
            self.close()
            # Closing the stream fails the read that is in progress. To the reader, that is a normal end.
            if was_closed and isinstance(error, Error):
                raise StopIteration from None
            raise

    def close(self) -> None:
        """Cancels the stream, and discards the items that have not been read."""
        self._cancel()

    def __enter__(self) -> "Stream[T]":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
