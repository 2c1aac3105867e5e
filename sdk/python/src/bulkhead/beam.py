"""Sources and sinks as Beam transforms.

    rows = pipeline | ReadFromBulkhead("sql://read?url=${env.URL}&table=orders", plugin="sql.zip")
    rows | WriteToBulkhead("csv://write?path=orders.csv", plugin="csv.zip", schema=schema, shards=1)

`plugin` and `dependencies` are coordinates, or paths that exist on every worker. `configuration` has further options
for the component, and `settings` has the settings of its container.
"""

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import apache_beam as beam
import pyarrow as pa

from . import _casting
from ._arguments import Artifact, Setting
from ._component import Component
from ._distributed import PARTITION_PLACEHOLDER, DistributedComponent, ReadTask
from ._errors import InvalidError
from ._sink_writer import SinkWriter, commits_at_finish
from ._source_reader import DEFAULT_BUNDLE_SIZE

__all__ = ["ReadFromBulkhead", "WriteToBulkhead"]

# Beam collects this many rows before they are converted to Arrow for a sink.
_MIN_BATCH_ROWS = 100
_MAX_BATCH_ROWS = 10_000


class ReadFromBulkhead(beam.PTransform):
    """Reads a source's records as dictionaries or, with `batches`, as Arrow batches.

    Each of the source's partitions, of about `bundle_size` bytes, is one element that the runner assigns to a worker.
    """

    def __init__(
        self,
        uri: str,
        *,
        plugin: Artifact,
        configuration: Mapping[str, object] | None = None,
        dependencies: Iterable[Artifact] = (),
        repositories: Iterable[Artifact] = (),
        settings: Mapping[str, Setting] | None = None,
        bundle_size: int = DEFAULT_BUNDLE_SIZE,
        batches: bool = False,
    ) -> None:
        super().__init__()
        self._source = DistributedComponent.from_arguments(
            uri, plugin, configuration, dependencies, repositories, settings
        )
        self._bundle_size = bundle_size
        self._yields_batches = batches

    def expand(self, begin: Any) -> Any:
        # Beam pickles the functions below with what they capture, so they capture these values and not `self`.
        source = self._source
        bundle_size = self._bundle_size
        yields_batches = self._yields_batches

        def read(task: ReadTask) -> Iterator[Any]:
            for batch in source.read(task):
                if yields_batches:
                    yield batch
                else:
                    yield from _to_rows(batch)

        tasks = begin | beam.Impulse() | "Split" >> beam.FlatMap(lambda _: source.split(bundle_size))
        return tasks | beam.Reshuffle() | "Read" >> beam.FlatMap(read)


class WriteToBulkhead(beam.PTransform):
    """Writes dictionaries, named tuples or Arrow batches with the columns of `schema` to a sink.

    By default, each of Beam's bundles opens the sink anew. A sink that writes its output whole, such as a file, needs
    `shards` instead. That many sinks are then run, each with its number in place of `${partition}` in the URI.
    """

    def __init__(
        self,
        uri: str,
        *,
        plugin: Artifact,
        schema: pa.Schema,
        configuration: Mapping[str, object] | None = None,
        dependencies: Iterable[Artifact] = (),
        repositories: Iterable[Artifact] = (),
        settings: Mapping[str, Setting] | None = None,
        shards: int | None = None,
    ) -> None:
        super().__init__()
        is_missing = shards is None and PARTITION_PLACEHOLDER in uri
        is_too_small = shards is not None and shards < 1
        if is_missing or is_too_small:
            raise InvalidError(f"`shards` must say how many values {PARTITION_PLACEHOLDER} takes, from 1")

        self._sink = DistributedComponent.from_arguments(
            uri, plugin, configuration, dependencies, repositories, settings
        )
        self._schema = schema
        self._shards = shards

    def expand(self, records: Any) -> Any:
        groups = records | beam.BatchElements(
            min_batch_size=_MIN_BATCH_ROWS, max_batch_size=_MAX_BATCH_ROWS, element_size_fn=_row_count
        )
        batches = groups | "ToArrow" >> beam.FlatMap(_to_batches, self._schema)

        # An extra empty batch makes the sink write its header or create its table even if there are no records.
        empty_batch = pa.RecordBatch.from_pylist([], schema=self._schema)

        if self._shards is None:
            return _write_by_bundle(self._sink, batches, empty_batch)
        return _write_by_shard(self._sink, batches, empty_batch, self._shards)


def _write_by_bundle(sink: DistributedComponent, batches: Any, empty_batch: pa.RecordBatch) -> Any:
    """Adds the steps that write the batches on whichever worker has them."""
    empty_batches = batches.pipeline | "Columns" >> beam.Create([None]) | beam.Map(lambda _: empty_batch)
    return (batches, empty_batches) | beam.Flatten() | "Write" >> beam.ParDo(_WriteBundles(sink))


def _write_by_shard(sink: DistributedComponent, batches: Any, empty_batch: pa.RecordBatch, shard_count: int) -> Any:
    """Adds the steps that assign each batch to a random shard, and write each shard in one session of the sink."""

    def write_shard(shard: int, shard_batches: Iterable[pa.RecordBatch]) -> None:
        with closing(sink.start("sink", shard)) as component:
            if shard_count > 1:
                sink.check_outputs_differ(component)

            writer = SinkWriter(component)
            for batch in shard_batches:
                writer.write(batch)
            writer.finish()

    shard_numbers = batches.pipeline | "Columns" >> beam.Create(range(shard_count))
    empty_batches = shard_numbers | beam.Map(lambda shard: (shard, empty_batch))

    keyed = batches | "Spread" >> beam.Map(lambda batch: (random.randrange(shard_count), batch))
    # Beam groups by key and by window, and a shard must be written only once.
    in_one_window = keyed | beam.WindowInto(beam.window.GlobalWindows())

    shards = (in_one_window, empty_batches) | beam.Flatten() | beam.GroupByKey()
    return shards | "Write" >> beam.MapTuple(write_shard)


class _WriteBundles(beam.DoFn):
    """Writes each bundle in a session of its own. The sink's process starts with the first batch, and is reused."""

    def __init__(self, sink: DistributedComponent) -> None:
        super().__init__()
        self._sink = sink
        self._component: Component | None = None
        self._writer: SinkWriter | None = None

    def start_bundle(self) -> None:
        self._writer = None

    def process(self, batch: pa.RecordBatch) -> None:
        if self._component is None:
            self._component = self._sink.start("sink")
        if commits_at_finish(self._component):
            raise InvalidError(
                f"{self._component.spec} writes its output whole, so each bundle would replace the last; give `shards`"
            )

        if self._writer is None:
            self._writer = SinkWriter(self._component)
        self._writer.write(batch)

    def finish_bundle(self) -> None:
        if self._writer:
            self._writer.finish()

    def teardown(self) -> None:
        if self._component:
            self._component.close()


def _to_rows(batch: pa.RecordBatch) -> list[dict[str, Any]]:
    if len(set(batch.schema.names)) < batch.num_columns:
        raise InvalidError(f"of the columns {batch.schema.names}, two have one name; rename one, or read `batches`")
    return batch.to_pylist()


def _row_count(element: object) -> int:
    """Returns an element's size for `BatchElements`. An empty batch counts as one row."""
    if isinstance(element, pa.RecordBatch):
        return max(len(element), 1)
    return 1


def _to_batches(elements: Sequence[Any], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Converts each batch among the elements to the schema, and then all the single rows to one more batch."""
    rows = [_to_mapping(element) for element in elements if not isinstance(element, pa.RecordBatch)]
    batches = [element for element in elements if isinstance(element, pa.RecordBatch)]
    _check_no_unknown_columns(rows, batches, schema)

    for batch in batches:
        if sorted(batch.schema.names) != sorted(schema.names):
            raise InvalidError(f"a batch has the columns {batch.schema.names}, and the `schema` {schema.names}")
        columns = [_casting.cast(batch.column(field.name), field) for field in schema]
        yield pa.RecordBatch.from_arrays(columns, schema=schema)

    if rows:
        columns = [_casting.from_values([row.get(field.name) for row in rows], field) for field in schema]
        yield pa.RecordBatch.from_arrays(columns, schema=schema)


def _check_no_unknown_columns(
    rows: Sequence[Mapping[str, Any]], batches: Sequence[pa.RecordBatch], schema: pa.Schema
) -> None:
    names: set[str] = set()
    names.update(*rows)
    for batch in batches:
        names.update(batch.schema.names)

    unknown = names - set(schema.names)
    if unknown:
        raise InvalidError(f"records have {sorted(unknown)}, which the `schema` lacks; add those, or drop them first")


def _to_mapping(element: Any) -> Mapping[str, Any]:
    if isinstance(element, Mapping):
        return element
    if hasattr(element, "_asdict"):
        row: Mapping[str, Any] = element._asdict()
        return row
    raise InvalidError(
        f"a record must be a dictionary, a named tuple or a batch, and one is a {type(element).__name__}"
    )
