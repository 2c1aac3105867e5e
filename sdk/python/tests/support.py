"""Paths, coordinates and small helpers that the test modules share.

The tests run against the installed wheel, so they use the `bulkhead` command and the plugins that it contains.
"""

import os
import random
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[3]
COMMAND = Path(sys.executable).parent / "bulkhead"
SPECIMEN = Path(__file__).with_name("specimen.py")

PROBE = "dev.bulkhead:probe:1.0.0"
CSV = "dev.bulkhead:csv:1.0.0"
SQL = "dev.bulkhead:sql:1.0.0"

# Everything random in the tests starts from this seed, so that a failure can be repeated.
SEED = 1

# This is generous, because only a failing test waits this long.
_WAIT_TIMEOUT_SECONDS = 120


def fixture_library(name):
    """Returns the path of the debug build of a Rust plugin in `tests/fixtures`."""
    return CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target") / f"debug/lib{name}.so"


def random_bytes(size):
    """Returns pseudo-random bytes, which are the same in every run."""
    return random.Random(SEED).randbytes(size)


def wait_for(description, condition):
    """Polls `condition` until it returns a true value, and returns that value."""
    deadline = time.monotonic() + _WAIT_TIMEOUT_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {description}"
        time.sleep(0.01)
    return value


def run(*command, **options):
    """Runs a command that must succeed, and returns its standard output."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout
