"""Tests the pytest plugin `bulkhead.testing`.

Its options, marks and failure reports affect a whole run, so most of these tests run a small suite in a second pytest.
"""

import subprocess
import sys
from pathlib import Path

import pytest

import bulkhead
from support import PROBE, SPECIMEN

SUITE = f"""
import pyarrow as pa
import pytest

CSV = "dev.bulkhead:csv:1.0.0"

@pytest.fixture(scope="session")
def bulkhead_spark_options():
    return {{"spark.master": "local[1]"}}

def test_round_trip(bulkhead_environment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pa.table({{"n": range(100), "s": ["Zoë", "", None, "a,b"] * 25}})
    bulkhead_environment.write("csv://write?path=${{partition}}.csv", table, plugin=CSV)
    types = {{"types.n": "int"}}
    read = bulkhead_environment.read("csv://read?path=0.csv", plugin=CSV, configuration=types, bundle_size=300)
    assert read.sort_by("n").to_pylist() == table.to_pylist()
    if bulkhead_environment.name == "spark":
        import pyspark
        assert pyspark.SparkContext.getOrCreate().master == "local[1]"

@pytest.mark.bulkhead(without=["spark", "beam"])
def test_few(bulkhead_environment):
    assert bulkhead_environment.name == "local"

def test_failing(bulkhead_supervisor):
    bulkhead_supervisor.create({str(SPECIMEN)!r})
    bulkhead_supervisor.call("specimen", "log")
    bulkhead_supervisor.call("specimen", "segv")
"""


def run_suite(*options):
    """Runs `SUITE`, and returns the outcome of each test by its name, and pytest's whole output."""
    Path("test_suite.py").write_text(SUITE)
    output = subprocess.run([sys.executable, "-m", "pytest", "-v", *options], capture_output=True, text=True).stdout

    results = {}
    for line in output.splitlines():
        if line.startswith("test_suite.py::"):
            name, outcome = line.removeprefix("test_suite.py::").split()[:2]
            results[name] = outcome
    return results, output


def test_one_test_runs_on_three_engines_and_a_failure_shows_the_log_and_the_crash():
    results, output = run_suite()
    passed = ["test_round_trip[local]", "test_round_trip[beam]", "test_round_trip[spark]", "test_few[local]"]
    assert results == {**dict.fromkeys(passed, "PASSED"), "test_failing": "FAILED"}, output
    assert "warn  two\nlines" in output
    assert "crash report: CrashReport(" in output


def test_environments_are_chosen_on_the_command_line():
    results, _ = run_suite("--bulkhead-environments=local", "-kround")
    assert results == {"test_round_trip[local]": "PASSED"}

    _, output = run_suite("--bulkhead-environments=flink")
    assert "no Bulkhead environment `flink`" in output


def test_faults_are_injected_where_they_are_allowed(client, bulkhead_supervisor):
    with pytest.raises(bulkhead.DeniedError, match="--allow-faults"):
        client.inject("probe", "kill")

    plugins = bulkhead_supervisor
    old_pids = plugins.create(PROBE).pids
    plugins.inject("probe", "segfault")
    assert [plugins.call("probe", "pid")] != old_pids

    plugins.inject("probe", "kill", at_call=1)
    with pytest.raises(bulkhead.CrashedError, match="fault on demand"):
        plugins.call("probe", "sleep", {"ms": 0})

    plugins.inject("probe", "delay", seconds=3600)
    with pytest.raises(bulkhead.TimeoutError):
        plugins.call("probe", "echo", timeout=0.05)
    plugins.clear_faults("probe")
    assert plugins.call("probe", "echo", 1) == 1

    for fault, options in [("delay", {}), ("kill", {"seconds": 1}), ("burn", {})]:
        with pytest.raises(bulkhead.InvalidError, match="a fault is"):
            plugins.inject("probe", fault, **options)
