#!/usr/bin/env python3
"""A test plugin that uses each feature of the package.

The actions `ask`, `ask_at_once` and `ask_each` match those of the Rust plugin in `tests/fixtures/specimen`, so the same
tests of callbacks run on both. An action that cannot reply, because its caller has gone, reports through a file.
"""

import ctypes
import itertools
import logging
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import bulkhead

# The first call makes `logging` install its default handler, which `Plugin` must replace.
logging.info("this sets up a handler")
plugin = bulkhead.Plugin()
logging.info("loaded")


@plugin.action(raw=True)
def echo(call, data):
    return data


@plugin.action(name="ask")
def call_back(call, name_and_input):
    return call.callback(*name_and_input)


@plugin.action
def ask_at_once(call, thread_count):
    with ThreadPoolExecutor(thread_count) as pool:
        return list(pool.map(lambda n: call.callback("each", n), range(thread_count)))


@plugin.action
def ask_each(call, count):
    for n in range(1, count + 1):
        yield call.callback("each", n)


@plugin.action
def endless(call, progress_file):
    """Streams items of 64 KiB forever, and records how many it has produced and that it was closed."""
    try:
        for n in itertools.count():
            yield "x" * 65536
            Path(progress_file).write_text(str(n))
    finally:
        Path(f"{progress_file}.closed").touch()


@plugin.action
def fail(call, mode):
    """Fails in the way that `mode` names. An unknown mode raises `KeyError`."""
    if mode == "set":
        # JSON has no sets.
        return {1}
    exception_types = {"invalid": bulkhead.InvalidError, "crashed": bulkhead.CrashedError, "exit": SystemExit}
    raise exception_types[mode]("on purpose")


@plugin.action
def wait(call, marker_file):
    """Runs until `check` raises, and then creates the file."""
    try:
        while True:
            call.check()
            time.sleep(0.005)
    finally:
        Path(marker_file).touch()


@plugin.action
def compute(call, seconds):
    """Uses this much CPU time, while competing for the global interpreter lock."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        sum(range(1000))


@plugin.action
def in_a_child(call, number):
    """Returns the absolute value from a child process, which runs this script again."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(abs, number).result()


@plugin.action
def hang(call, _):
    time.sleep(1000)


@plugin.action
def segv(call, _):
    print("last words")
    ctypes.string_at(0)


@plugin.action
def log(call, _):
    logging.warning("two\nlines")


@plugin.action
def notes(call, _):
    """Returns the content of the file `note` in each dependency."""
    return [(folder / "note").read_text() for folder in plugin.dependency_paths()]


@plugin.action
def read(call, path):
    return Path(path).read_text()


@plugin.on_stop
def stop():
    if "STOP_FILE" in os.environ:
        Path(os.environ["STOP_FILE"]).touch()


plugin.serve()
