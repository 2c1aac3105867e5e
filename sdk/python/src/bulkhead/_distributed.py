"""What the Spark and Beam integrations share: a description of a component that any worker can run.

Both engines build a job in one process, the driver, and pickle its parts for their workers. The classes here therefore
hold only plain data, and the process that uses one starts the plugin for itself. The engines also retry and parallelise
tasks, so sources and sinks that would lose records that way are rejected here.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from . import _container_cache
from ._arguments import Artifact, Setting, to_strings, working_folder
from ._component import Component
from ._component_spec import ComponentSpec
from ._concurrent_read import Batches
from ._errors import InvalidError
from ._sink_writer import commits_at_finish
from ._source_reader import SourceReader

# In a sink's URI, this is replaced by the number of the task that writes.
PARTITION_PLACEHOLDER = "${partition}"

# An SQL statement may run for a long time before it returns its first record.
_DEFAULT_SETTINGS = {"call_timeout": "1h"}

# A bundle size so large that the source has no reason to split.
_UNLIMITED_BUNDLE_SIZE = 1 << 62


@dataclass(frozen=True)
class ReadTask:
    """The part of a source that one task of the engine reads."""

    partitions: Sequence[Any]
    # The first partition of the whole source, if it has any. Neither engine has a step that follows all the reads, so
    # every task verifies the source.
    partitions_to_verify: Sequence[Any]


@dataclass(frozen=True)
class DistributedComponent:
    """Everything that a worker needs to run a component.

    The URI is kept unparsed, so that `${env.NAME}` is replaced on the worker, and the value stays out of the pickle.
    """

    uri: str = field(repr=False)
    plugin: str
    configuration: Mapping[str, object] = field(repr=False)
    dependencies: Sequence[str]
    repositories: Sequence[str]
    settings: Mapping[str, Setting]
    # The folder against which relative paths are resolved. By default it is the driver's working folder.
    folder: str = field(default_factory=lambda: os.fsdecode(working_folder()))

    @staticmethod
    def from_arguments(
        uri: str,
        plugin: Artifact,
        configuration: Mapping[str, object] | None,
        dependencies: Iterable[Artifact],
        repositories: Iterable[Artifact],
        settings: Mapping[str, Setting] | None,
    ) -> "DistributedComponent":
        """Copies the arguments of a public method into strings, lists and dictionaries."""
        return DistributedComponent(
            uri=uri,
            plugin=os.fspath(plugin),
            configuration=dict(configuration or {}),
            dependencies=to_strings(dependencies),
            repositories=to_strings(repositories),
            settings=dict(settings or {}),
        )

    def spec(self, partition: int) -> ComponentSpec:
        """Parses the URI for the task with this number."""
        uri = self.uri.replace(PARTITION_PLACEHOLDER, str(partition))
        return ComponentSpec.parse(uri, self.configuration)

    def start(self, kind: str, partition: int = 0) -> Component:
        """Starts the component, a `source` or a `sink`, in this process's supervisor. The caller must close it."""
        supervisor, container_id = _container_cache.get_or_create(
            module=self._resolve(self.plugin),
            dependencies=[self._resolve(name) for name in self.dependencies],
            repositories=[self._resolve(name) for name in self.repositories],
            settings={**_DEFAULT_SETTINGS, **self.settings},
        )
        folder = os.fsencode(self.folder) if os.path.isdir(self.folder) else working_folder()
        return Component(supervisor._connection, self.spec(partition), kind, container_id, folder, {})

    def check_outputs_differ(self, sink: Component) -> None:
        """Rejects a sink if its tasks would overwrite each other's output.

        That happens if the sink commits its output whole, and two task numbers lead to the same configuration.
        """
        first = sink.request({"do": "check", "configuration": self.spec(0).configuration})
        second = sink.request({"do": "check", "configuration": self.spec(1).configuration})
        if commits_at_finish(sink) and first == second:
            raise InvalidError(
                f"{sink.spec} writes its output whole, so each task would replace what the others wrote; "
                f"put {PARTITION_PLACEHOLDER} in its URI, as in path=part-{PARTITION_PLACEHOLDER}.csv, "
                "and give that option only there"
            )

    def split(self, bundle_size: int) -> list[ReadTask]:
        """Divides the source into tasks, usually one for each partition. There is always at least one task."""
        with closing(self.start("source")) as source:
            reader = _retryable_reader(source)
            partitions = reader.split(bundle_size)

        # A limit on records or time applies to all the partitions together, so one task must read them all.
        if reader.has_limit or not partitions:
            return [ReadTask(partitions, partitions[:1])]
        return [ReadTask([partition], partitions[:1]) for partition in partitions]

    def read(self, task: ReadTask) -> Batches:
        """Yields the records of one of the tasks that `split` returned."""
        with closing(self.start("source")) as source:
            yield from _retryable_reader(source).read(task.partitions, task.partitions_to_verify)

    def infer_schema(self) -> pa.Schema | None:
        """Returns the schema of the source's first batch, or `None` if it gives no batch."""
        with closing(self.start("source")) as source:
            for batch in _retryable_reader(source).read_all(_UNLIMITED_BUNDLE_SIZE):
                return batch.schema
        return None

    def _resolve(self, name: str) -> str:
        """Resolves a relative path against `folder` if this machine has the file there, and else leaves it as it is."""
        path = os.path.join(self.folder, name)
        return path if os.path.exists(path) else name


def _retryable_reader(source: Component) -> SourceReader:
    """Returns a reader, after checking that a task that reads the source can be retried and will end."""
    reader = SourceReader(source)
    if not reader.is_resumable:
        raise InvalidError(
            f"{source.spec} cannot read a partition twice, so a task that is retried would lose records; "
            "read it with `Client.read`, or in a job"
        )
    if reader.is_endless and not reader.has_limit:
        raise InvalidError(f"{source.spec} never ends; give it `$maxRecords` or `$maxDurationMs`")
    return reader
