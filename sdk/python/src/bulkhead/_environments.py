"""The environments behind the fixture `bulkhead_environment`: one interface to read and write, on three engines.

Beam and Spark are optional, so each is imported only inside the methods of its own class.
"""

import json
import os
import sys
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa

from ._arguments import Artifact, Setting, working_folder
from ._component import Component
from ._distributed import DistributedComponent
from ._sink_writer import SinkWriter
from ._source_reader import DEFAULT_BUNDLE_SIZE, SourceReader
from ._supervisor import Supervisor

_DEFAULT_SPARK_OPTIONS = {
    "spark.master": "local[2]",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


class Environment(ABC):
    """An engine on which a test runs its components. The fixture `bulkhead_environment` provides one."""

    name: str
    """`local`, `beam` or `spark`."""

    def read(
        self,
        uri: str,
        *,
        plugin: Artifact,
        configuration: Mapping[str, object] | None = None,
        dependencies: Iterable[Artifact] = (),
        settings: Mapping[str, Setting] | None = None,
        bundle_size: int = DEFAULT_BUNDLE_SIZE,
    ) -> pa.Table:
        """Returns the records of all a source's partitions. Only the local environment guarantees their order."""
        source = DistributedComponent.from_arguments(uri, plugin, configuration, dependencies, (), settings)
        return self._read(source, bundle_size)

    def write(
        self,
        uri: str,
        table: pa.Table,
        *,
        plugin: Artifact,
        configuration: Mapping[str, object] | None = None,
        dependencies: Iterable[Artifact] = (),
        settings: Mapping[str, Setting] | None = None,
    ) -> None:
        """Writes a table to a sink in one task. A file's name must contain `${partition}`, which becomes 0."""
        sink = DistributedComponent.from_arguments(uri, plugin, configuration, dependencies, (), settings)
        self._write(sink, table)

    @abstractmethod
    def _read(self, source: DistributedComponent, bundle_size: int) -> pa.Table: ...

    @abstractmethod
    def _write(self, sink: DistributedComponent, table: pa.Table) -> None: ...


def _to_table(batches: list[pa.RecordBatch]) -> pa.Table:
    """Combines batches. Empty ones are used only if there are no others, to give the table its columns."""
    if not batches:
        return pa.table({})
    with_records = [batch for batch in batches if len(batch) > 0]
    return pa.Table.from_batches(with_records or batches)


def _to_batches(table: pa.Table) -> list[pa.RecordBatch]:
    """Returns at least one batch, so that a sink learns the columns of an empty table too."""
    return table.to_batches() or [pa.RecordBatch.from_pylist([], schema=table.schema)]


class LocalEnvironment(Environment):
    """Runs components in the test's own supervisor, without an engine."""

    name = "local"

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor

    def _read(self, source: DistributedComponent, bundle_size: int) -> pa.Table:
        with closing(self._start(source, "source")) as component:
            batches = list(SourceReader(component).read_all(bundle_size))
            return _to_table(batches)

    def _write(self, sink: DistributedComponent, table: pa.Table) -> None:
        with closing(self._start(sink, "sink")) as component:
            writer = SinkWriter(component)
            for batch in _to_batches(table):
                writer.write(batch)
            writer.finish()

    def _start(self, component: DistributedComponent, kind: str) -> Component:
        """Creates a new container for the component's plugin, and starts the component in it."""
        supervisor = self._supervisor
        id = f"plugin-{len(supervisor.list()) + 1}"
        supervisor.create(component.plugin, id=id, dependencies=component.dependencies, settings=component.settings)
        return Component(supervisor._connection, component.spec(0), kind, id, working_folder(), supervisor._callbacks)


class BeamEnvironment(Environment):
    """Runs a Beam pipeline for each read and each write."""

    name = "beam"

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = {"runner": "FnApiRunner", **options}

    def _new_pipeline(self) -> Any:
        import apache_beam as beam

        options = beam.options.pipeline_options.PipelineOptions([], **self._options)
        return beam.Pipeline(options=options)

    def _read(self, source: DistributedComponent, bundle_size: int) -> pa.Table:
        import apache_beam as beam

        from .beam import ReadFromBulkhead

        read = ReadFromBulkhead(source.uri, bundle_size=bundle_size, batches=True, **_beam_arguments(source))

        # A pipeline cannot return its elements, so it saves each batch in a file.
        with tempfile.TemporaryDirectory() as folder:
            with self._new_pipeline() as pipeline:
                pipeline | read | beam.Map(_save_batch, folder)
            return _to_table(_load_batches(folder))

    def _write(self, sink: DistributedComponent, table: pa.Table) -> None:
        import apache_beam as beam

        from .beam import WriteToBulkhead

        write = WriteToBulkhead(sink.uri, schema=table.schema, shards=1, **_beam_arguments(sink))
        with self._new_pipeline() as pipeline:
            pipeline | beam.Create(_to_batches(table), reshuffle=False) | write


def _beam_arguments(component: DistributedComponent) -> dict[str, Any]:
    return {
        "plugin": component.plugin,
        "configuration": component.configuration,
        "dependencies": component.dependencies,
        "settings": component.settings,
    }


def _save_batch(batch: pa.RecordBatch, folder: str) -> None:
    path = os.path.join(folder, uuid.uuid4().hex)
    with pa.ipc.new_stream(path, batch.schema) as writer:
        writer.write_batch(batch)


def _load_batches(folder: str) -> list[pa.RecordBatch]:
    batches: list[pa.RecordBatch] = []
    for file in Path(folder).iterdir():
        batches.extend(pa.ipc.open_stream(file.read_bytes()))
    return batches


class SparkEnvironment(Environment):
    """Runs a Spark job for each read and each write, in the active session or else in a new one."""

    name = "spark"

    def __init__(self, options: Mapping[str, Any]) -> None:
        from pyspark.sql import SparkSession

        # Spark's workers must run the Python that has this package.
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")

        self._owns_session = SparkSession.getActiveSession() is None
        self._session = SparkSession.builder.config(map={**_DEFAULT_SPARK_OPTIONS, **options}).getOrCreate()

    def close(self) -> None:
        """Stops the session, unless it was active before this environment was created."""
        if self._owns_session:
            self._session.stop()

    def _read(self, source: DistributedComponent, bundle_size: int) -> pa.Table:
        reader = self._session.read.format("bulkhead").options(bundle_size=bundle_size, **_spark_options(source))
        return reader.load().toArrow()

    def _write(self, sink: DistributedComponent, table: pa.Table) -> None:
        from pyspark.sql.pandas.types import from_arrow_schema

        schema = from_arrow_schema(table.schema, prefer_timestamp_ntz=True)
        frame = self._session.createDataFrame(table, schema).coalesce(1)
        frame.write.format("bulkhead").options(**_spark_options(sink)).mode("append").save()


def _spark_options(component: DistributedComponent) -> dict[str, str]:
    return {
        "uri": component.uri,
        "plugin": component.plugin,
        "folder": component.folder,
        "dependencies": ",".join(component.dependencies),
        "configuration": json.dumps(component.configuration),
        "settings": json.dumps(component.settings, default=list),
    }
