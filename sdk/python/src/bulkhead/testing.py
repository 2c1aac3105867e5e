"""Fixtures for pytest, which finds them by itself once this package is installed.

    def test_orders(bulkhead_environment):  # Runs locally, on Beam and on Spark.
        table = bulkhead_environment.read("csv://read?path=orders.csv", plugin="dev.bulkhead:csv:1.0.0")
        assert table.num_rows == 3

`--bulkhead-environments=local,beam`, or the same in the ini option `bulkhead_environments`, chooses among them; by
default they are those that are installed. `@pytest.mark.bulkhead(without=["spark"])` leaves some out of one test. To
configure one, override the fixture `bulkhead_local_options`, `bulkhead_beam_options` or `bulkhead_spark_options`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

from ._errors import Error
from ._status import ContainerStatus
from ._supervisor import Supervisor

if TYPE_CHECKING:
    from ._environments import Environment

# The package that each environment needs.
_REQUIRED_PACKAGES = {"local": "pyarrow", "beam": "apache_beam", "spark": "pyspark"}

# How many of the last lines of a container's log a failed test shows.
_LOG_TAIL_LINES = 200

__all__ = ["Environment"]


def __getattr__(name: str) -> Any:
    # `Environment` is imported on demand, because it imports Arrow, and pytest loads this module in every run.
    if name != "Environment":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._environments import Environment

    return Environment


def pytest_addoption(parser: pytest.Parser) -> None:
    names = ", ".join(_REQUIRED_PACKAGES)
    help_text = f"where `bulkhead_environment` runs, among {names} (default: those that are installed)"
    parser.addoption("--bulkhead-environments", help=help_text)
    parser.addini("bulkhead_environments", help_text)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "bulkhead(without): leave these out of `bulkhead_environment`")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Runs each test that uses `bulkhead_environment` once for each environment that its marks do not exclude."""
    if "bulkhead_environment" not in metafunc.fixturenames:
        return

    selected = _selected_environments(metafunc.config)
    excluded: set[str] = set()
    for mark in metafunc.definition.iter_markers("bulkhead"):
        excluded.update(_excluded_by_mark(*mark.args, **mark.kwargs))

    environments = [name for name in selected if name not in excluded]
    metafunc.parametrize("bulkhead_environment", environments, indirect=True)


def _selected_environments(config: pytest.Config) -> list[str]:
    """Returns the environments named on the command line or in the ini file, or else all that are installed."""
    option = config.getoption("bulkhead_environments") or config.getini("bulkhead_environments")
    requested = _parse_environment_names(option)
    if not requested:
        return [name for name, package in _REQUIRED_PACKAGES.items() if find_spec(package)]

    for name in requested:
        if not find_spec(_REQUIRED_PACKAGES[name]):
            raise pytest.UsageError(f"the environment `{name}` needs `pip install 'bulkhead-plugins[{name}]'`")
    return requested


def _excluded_by_mark(without: str | list[str] = "", **unknown: object) -> list[str]:
    """Takes the arguments of one `pytest.mark.bulkhead`, and returns the environments that it excludes."""
    if unknown:
        raise pytest.UsageError(f"the mark `bulkhead` takes only `without`, and was given `{next(iter(unknown))}`")
    return _parse_environment_names(without)


def _parse_environment_names(value: str | list[str]) -> list[str]:
    """Accepts a list, or a string with commas or spaces between the names."""
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    for name in names:
        if name not in _REQUIRED_PACKAGES:
            known = ", ".join(_REQUIRED_PACKAGES)
            raise pytest.UsageError(f"there is no Bulkhead environment `{name}`; there are {known}")
    return names


@pytest.fixture(scope="session")
def bulkhead_local_options() -> dict[str, Any]:
    """The keyword arguments for `bulkhead.Supervisor`."""
    return {}


@pytest.fixture(scope="session")
def bulkhead_beam_options() -> dict[str, Any]:
    """The keyword arguments for Beam's `PipelineOptions`. The runner must be able to access this machine's files."""
    return {}


@pytest.fixture(scope="session")
def bulkhead_spark_options() -> dict[str, Any]:
    """Spark's settings, such as `spark.master`."""
    return {}


@pytest.fixture
def bulkhead_supervisor(bulkhead_local_options: dict[str, Any]) -> Iterator[Supervisor]:
    """A supervisor for one test, which allows faults. If the test fails, its plugins' logs and crashes are shown."""
    options: dict[str, Any] = {"allow_faults": True, **bulkhead_local_options}
    with Supervisor(**options) as supervisor:
        yield supervisor

        # This is always printed. pytest captures it, and shows it only for a test that has failed.
        try:
            for status in supervisor.list():
                _close_and_print_log(supervisor, status)
        except Error as error:
            print(error)


def _close_and_print_log(supervisor: Supervisor, status: ContainerStatus) -> None:
    print(f"---- container `{status.id}` ----")

    # The log is followed while the container closes, so it includes lines still in transit and the stop hooks' output.
    # Reading one line first makes sure that the daemon has opened the log before the container is gone.
    lines = supervisor.logs(status.id, tail=_LOG_TAIL_LINES, follow=True)
    first_line = next(lines)
    supervisor.close(status.id)

    for line in [first_line, *lines]:
        print(f"{line.level:5} {line.message}")
    if status.last_crash:
        print(f"crash report: {status.last_crash}")


@pytest.fixture(scope="session")
def _bulkhead_spark(bulkhead_spark_options: dict[str, Any]) -> Iterator[Environment]:
    """One Spark environment for all tests, since a session is slow to start."""
    from ._environments import SparkEnvironment

    with closing(SparkEnvironment(bulkhead_spark_options)) as spark:
        yield spark


@pytest.fixture
def bulkhead_environment(request: pytest.FixtureRequest) -> Environment:
    """Reads from sources and writes to sinks. A test that uses it runs once for each environment."""
    from ._environments import BeamEnvironment, LocalEnvironment

    if request.param == "local":
        return LocalEnvironment(request.getfixturevalue("bulkhead_supervisor"))
    if request.param == "beam":
        return BeamEnvironment(request.getfixturevalue("bulkhead_beam_options"))
    spark: Environment = request.getfixturevalue("_bulkhead_spark")
    return spark
