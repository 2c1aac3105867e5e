"""Tests sources and sinks on Beam, with its local `FnApiRunner`."""

import os
import pickle
import random
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from bulkhead.beam import ReadFromBulkhead, WriteToBulkhead
from processes import descendants, filter_by_name
from support import CSV, SEED

SCHEMA = pa.schema([("n", pa.int64()), ("s", pa.string())])


@pytest.fixture(autouse=True)
def _seed_random():
    """`WriteToBulkhead` assigns batches to shards with the global generator, and so does Beam's `Reshuffle`."""
    random.seed(SEED)


def new_pipeline(**options):
    return beam.Pipeline("FnApiRunner", PipelineOptions([], **options))


def write_csv(records, uri, **options):
    with new_pipeline() as pipeline:
        pipeline | beam.Create(records) | WriteToBulkhead(uri, plugin=CSV, schema=SCHEMA, **options)


def supervisor_pids():
    return filter_by_name(descendants(os.getpid()), "bulkhead")


def test_sql_gives_the_same_rows_as_locally_on_two_worker_processes(postgres, sql_archive, local_rows, tmp_path):
    def save_row(row):
        """Appends the row, as one line, to a file that only this worker process writes."""
        with open(tmp_path / f"{os.getpid()}.rows", "ab") as file:
            file.write(pickle.dumps(row).hex().encode() + b"\n")

    supervisors_before = supervisor_pids()
    with new_pipeline(direct_num_workers=2, direct_running_mode="multi_processing") as pipeline:
        uri = f"sql://read?url={postgres.url}&table=gated&key=id"
        pipeline | ReadFromBulkhead(uri, plugin=sql_archive, bundle_size=500_000) | beam.Map(save_row)

    files = list(tmp_path.glob("*.rows"))
    rows = []
    for file in files:
        rows.extend(pickle.loads(bytes.fromhex(line)) for line in file.read_text().split())
    assert sorted(rows, key=lambda row: row["id"]) == local_rows
    assert len(files) == 2
    assert supervisor_pids() == supervisors_before


@pytest.mark.parametrize("batches", [False, True])
def test_a_table_is_copied(postgres, sql_archive, local_rows, batches):
    schema = pa.Table.from_pylist(local_rows[:100]).drop_columns("passed").schema
    schema = schema.set(2, pa.field("price", pa.decimal128(12, 3)))
    copy_table = f"beam_{batches}".lower()
    source_uri = f"sql://read?url={postgres.url}&table=orders"
    sink_uri = f"sql://write?url={postgres.url}&table={copy_table}"

    with new_pipeline() as pipeline:
        rows = pipeline | ReadFromBulkhead(source_uri, plugin=sql_archive, bundle_size=500_000, batches=batches)
        rows | WriteToBulkhead(sink_uri, plugin=sql_archive, schema=schema)
    assert postgres.count_differing_rows("orders", copy_table) == 0


def test_a_file_is_written_in_shards():
    write_csv([beam.Row(n=n, s="x") for n in range(5000)], "csv://write?path=${partition}.csv", shards=2)
    lines = [Path(f"{shard}.csv").read_text().split() for shard in range(2)]
    assert sorted(lines[0] + lines[1]) == sorted(["n,s"] * 2 + [f"{n},x" for n in range(5000)])

    write_csv([], "csv://write?path=empty.csv", shards=1)
    assert Path("empty.csv").read_text() == "n,s\n"


@pytest.mark.parametrize(
    ("record", "shards", "message"),
    [
        ({"n": 1}, None, "give `shards`"),
        ({"n": 1}, 2, "each task would replace"),
        ({"n": 1, "other": 2}, 1, "which the `schema` lacks"),
        ((1, "x"), 1, "is a tuple"),
        ({"n": 1.5}, 1, "does not fit"),
    ],
)
def test_a_write_that_would_lose_records_is_rejected(record, shards, message):
    with pytest.raises(Exception, match=message):
        write_csv([record], "csv://write?path=out.csv", shards=shards)
    assert not Path("out.csv").exists()


def test_a_partition_placeholder_that_an_option_overrides_is_rejected():
    with pytest.raises(Exception, match="each task would replace"):
        write_csv([{"n": 1}], "csv://write?path=${partition}.csv", configuration={"path": "all.csv"}, shards=2)


def test_a_failing_sink_reports_how_many_records_it_had_committed(postgres, sql_archive):
    postgres.sql("create table refusing (n bigint check (n <> 1500), s text)")
    batch = pa.RecordBatch.from_pylist([{"n": n} for n in range(2000)], schema=SCHEMA)
    sink = WriteToBulkhead(f"sql://write?url={postgres.url}&table=refusing", plugin=sql_archive, schema=SCHEMA)
    with pytest.raises(Exception, match="had committed 1000 records"), new_pipeline() as pipeline:
        pipeline | beam.Create([batch]) | sink
    assert postgres.sql("select count(*) from refusing") == "1000"
