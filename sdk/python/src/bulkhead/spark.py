"""Sources and sinks as the Spark data source `bulkhead`, which Spark finds by itself once this package is installed.

orders = spark.read.format("bulkhead").option("plugin", "sql.zip").load("sql://read?url=${env.URL}&table=orders")
orders.write.format("bulkhead").option("plugin", "csv.zip").mode("append").save("csv://write?path=${partition}.csv")
"""

import dataclasses
import io
import json
import os
import select
import traceback
from collections.abc import Iterator, MutableMapping, Sequence
from contextlib import closing
from typing import Any

import pyarrow as pa
from pyspark import SparkFiles, TaskContext
from pyspark.sql import datasource
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from . import _casting
from ._concurrent_read import Batches
from ._distributed import DistributedComponent
from ._errors import CancelledError, InvalidError
from ._sink_writer import SinkWriter
from ._source_reader import DEFAULT_BUNDLE_SIZE

__all__ = ["BulkheadDataSource"]

_DOCUMENTED_OPTIONS = (
    "uri",
    "plugin",
    "configuration",
    "dependencies",
    "repositories",
    "settings",
    "folder",
    "bundle_size",
)

# Spark passes the argument of `load` or `save` as the option `path`.
_ACCEPTED_OPTIONS = {"path", *_DOCUMENTED_OPTIONS}

_MAX_BUNDLE_SIZE = (1 << 63) - 1


class BulkheadDataSource(datasource.DataSource):
    """Takes a component's URI, in `load`, `save` or the option `uri`, and these options:

    - `plugin`: the module, as a path, a coordinate, or the name of a file that was given to `SparkContext.addFile`.
    - `dependencies`, `repositories`: comma-separated lists.
    - `configuration`, `settings`: JSON objects, with further options for the component and settings for its container.
    - `folder`: the folder against which relative paths are resolved, by default the driver's working folder.
    - `bundle_size`: the approximate size of a partition, in bytes.
    """

    def __init__(self, options: MutableMapping[str, str]) -> None:
        super().__init__(options)
        unknown = sorted(set(options) - _ACCEPTED_OPTIONS)
        if unknown:
            known = ", ".join(_DOCUMENTED_OPTIONS)
            raise InvalidError(f"there is no option `{unknown[0]}`; there are {known}. A component's own go in its URI")

        uri = options.get("uri") or options.get("path")
        if not uri or "plugin" not in options:
            raise InvalidError("give the option `plugin`, and a component's URI such as csv://read?path=in.csv")

        self._component = DistributedComponent(
            uri=uri,
            plugin=options["plugin"],
            configuration=self._json_option("configuration"),
            dependencies=self._list_option("dependencies"),
            repositories=self._list_option("repositories"),
            settings=self._json_option("settings"),
            folder=options.get("folder") or os.getcwd(),
        )
        self._is_schema_inferred = False

    @classmethod
    def name(cls) -> str:
        return "bulkhead"

    def schema(self) -> StructType:
        """Infers the schema from the source's first batch. Spark calls this only if the user has given none."""
        source_schema = _with_local_files(self._component).infer_schema()
        if source_schema is None:
            raise InvalidError("the source gave no batch to take its columns from; give them with `schema`")

        self._is_schema_inferred = True
        fields = [pa.field(field.name, _to_supported_type(field.type)) for field in source_schema]
        return from_arrow_schema(pa.schema(fields), prefer_timestamp_ntz=True)

    def reader(self, schema: StructType) -> datasource.DataSourceReader:
        bundle_size = self.options.get("bundle_size", str(DEFAULT_BUNDLE_SIZE))
        if not bundle_size.isdecimal() or not 0 < int(bundle_size) <= _MAX_BUNDLE_SIZE:
            raise InvalidError(f"`bundle_size` must be a number of bytes, and is {bundle_size!r}")

        arrow_schema = to_arrow_schema(schema, timezone="UTC")
        return _Reader(self._component, arrow_schema, self._is_schema_inferred, int(bundle_size))

    def writer(self, schema: StructType, overwrite: bool) -> datasource.DataSourceWriter:
        if overwrite:
            raise InvalidError('a sink decides by its own options what it replaces; write with mode("append")')

        with closing(_with_local_files(self._component).start("sink")) as sink:
            self._component.check_outputs_differ(sink)
        return _Writer(self._component, to_arrow_schema(schema, timezone="UTC"))

    def _list_option(self, option: str) -> list[str]:
        items = self.options.get(option, "").split(",")
        return [item.strip() for item in items if item.strip()]

    def _json_option(self, option: str) -> dict[str, Any]:
        try:
            value = json.loads(self.options.get(option, "{}"))
            # Unpacking raises `TypeError` for any JSON value but an object.
            return {**value}
        except (ValueError, TypeError):
            raise InvalidError(f"the option `{option}` must be a JSON object") from None


@dataclasses.dataclass
class _Reader(datasource.DataSourceReader):
    """Spark calls `partitions` on the driver, and `read` on a pickled copy in each task."""

    source: DistributedComponent
    schema: pa.Schema
    is_schema_inferred: bool
    bundle_size: int

    def partitions(self) -> Sequence[datasource.InputPartition]:
        tasks = _with_local_files(self.source).split(self.bundle_size)
        return [datasource.InputPartition(task) for task in tasks]

    def read(self, partition: datasource.InputPartition) -> Batches:
        for batch in _with_local_files(self.source).read(partition.value):
            columns = [self._convert_column(batch, field) for field in self.schema]
            yield pa.RecordBatch.from_arrays(columns, schema=self.schema)

    def _convert_column(self, batch: pa.RecordBatch, field: "pa.Field[Any]") -> "pa.Array[Any]":
        if batch.schema.names.count(field.name) != 1:
            raise InvalidError(f"the source must give one column `{field.name}`, and gave {batch.schema.names}")
        column: pa.Array[Any] = batch.column(field.name)

        # A conversion can turn '007' into 7, so a column of another type is converted only if the user gave the schema.
        has_other_type = not pa.types.is_nested(field.type) and _to_supported_type(column.type) != field.type
        has_values = column.null_count < len(column)
        if self.is_schema_inferred and has_other_type and has_values:
            raise InvalidError(
                f"column `{field.name}` is {field.type} at first and {column.type} later; give a `schema`"
            )
        return _casting.cast(column, field)


@dataclasses.dataclass
class _Writer(datasource.DataSourceArrowWriter):
    """Spark calls `write` on a pickled copy in each task, which runs a sink of its own."""

    sink: DistributedComponent
    schema: pa.Schema

    # Spark's Arrow writer inherits from its row writer, whose `write` takes rows.
    def write(self, iterator: Iterator[pa.RecordBatch]) -> datasource.WriterCommitMessage:  # type: ignore[override]
        task = TaskContext.get()
        assert task is not None

        with closing(_with_local_files(self.sink).start("sink", task.partitionId())) as component:
            writer = SinkWriter(component)
            is_empty = True
            for batch in iterator:
                writer.write(batch)
                is_empty = False

            if _is_task_aborted():
                raise CancelledError("Spark ended the task before its last record, so the sink is not finished")

            # An empty batch tells the sink the columns, so that it can write its header or create its table.
            if is_empty:
                writer.write(pa.RecordBatch.from_pylist([], schema=self.schema))
            writer.finish()
        return datasource.WriterCommitMessage()


def _is_task_aborted() -> bool:
    """Returns whether Spark has abandoned the current task, because it failed or another attempt finished first.

    Spark aborts a task by closing its worker's socket, which Arrow treats as the normal end of the records. No API
    tells the two apart, so this finds the socket in a frame of PySpark's on the stack, and polls it for a hang-up.
    """
    for frame, _ in traceback.walk_stack(None):
        if frame.f_globals.get("__package__") == "pyspark" and "infile" in frame.f_locals:
            hangups = select.poll()
            try:
                hangups.register(frame.f_locals["infile"], select.POLLRDHUP)
            except io.UnsupportedOperation:
                # Without `spark.python.use.daemon`, the file does not expose the socket's descriptor.
                return False
            return bool(hangups.poll(0))
    return False


def _with_local_files(component: DistributedComponent) -> DistributedComponent:
    """Returns a copy in which the name of each file given to `addFile` is replaced by its path on this machine."""

    def local_path(name: str) -> str:
        path = SparkFiles.get(name)
        return path if os.path.isfile(path) else name

    plugin = local_path(component.plugin)
    dependencies = [local_path(name) for name in component.dependencies]
    return dataclasses.replace(component, plugin=plugin, dependencies=dependencies)


def _to_supported_type(data_type: pa.DataType) -> pa.DataType:
    """Returns an Arrow type that Spark supports and that can hold the values of `data_type`."""
    if isinstance(data_type, pa.DictionaryType):
        return _to_supported_type(data_type.value_type)
    if isinstance(data_type, pa.TimestampType):
        return pa.timestamp("us", "UTC") if data_type.tz else pa.timestamp("us")
    if pa.types.is_unsigned_integer(data_type):
        return pa.decimal128(20, 0) if data_type == pa.uint64() else pa.int64()

    if pa.types.is_large_string(data_type) or pa.types.is_string_view(data_type):
        return pa.string()
    if pa.types.is_time(data_type) or pa.types.is_decimal256(data_type) or pa.types.is_null(data_type):
        return pa.string()

    is_binary = (
        pa.types.is_large_binary(data_type)
        or pa.types.is_binary_view(data_type)
        or pa.types.is_fixed_size_binary(data_type)
    )
    return pa.binary() if is_binary else data_type
