"""Tests sources and sinks on Spark.

The session is a `local-cluster` with two executor processes. As on a real cluster, they have only the installed wheel
and the files that Spark sends them.
"""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from processes import descendants, filter_by_name, has_file_open_in, is_running, parent_pid
from support import CSV, fixture_library, wait_for

# The name by which the executors know the archive that the session has distributed with `addFile`.
SQL_PLUGIN = "sql-with-driver.zip"


@pytest.fixture(scope="module")
def spark(sql_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    settings = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.task.maxFailures": "2"}
    earlier_pids = set(descendants(os.getpid()))

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        spark = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()

    spark.sparkContext.addFile(str(sql_archive))
    tracker = spark.sparkContext._jsc.sc().statusTracker()
    wait_for("the driver and both executors are up", lambda: len(tracker.getExecutorInfos()) == 3)

    yield spark

    supervisors = filter_by_name(set(descendants(os.getpid())) - earlier_pids, "bulkhead")
    assert supervisors
    spark.stop()
    wait_for("each worker's supervisor has ended with it", lambda: not any(map(is_running, supervisors)))


def read_sql(spark, uri, **options):
    return spark.read.format("bulkhead").options(plugin=SQL_PLUGIN, **options).load(uri)


def sorted_rows(frame):
    return sorted(frame.toArrow().to_pylist(), key=lambda row: row["id"])


def jvm_of_supervisor(supervisor_pid):
    """A supervisor is the child of a Python worker, which is forked by the PySpark daemon that a JVM has started."""
    python_worker_pid = parent_pid(supervisor_pid)
    pyspark_daemon_pid = parent_pid(python_worker_pid)
    return parent_pid(pyspark_daemon_pid)


def failed_task_counts(spark, job_group):
    """Returns the number of failed tasks in each stage of the group's jobs."""
    tracker = spark.sparkContext.statusTracker()
    counts = []
    for job_id in tracker.getJobIdsForGroup(job_group):
        for stage_id in tracker.getJobInfo(job_id).stageIds:
            counts.append(tracker.getStageInfo(stage_id).numFailedTasks)
    return counts


def test_sql_gives_the_same_rows_as_locally_also_when_a_plugin_is_killed_mid_read(spark, postgres, local_rows):
    frame = read_sql(spark, f"sql://read?url={postgres.url}&table=gated&key=id", bundle_size=500_000)
    assert frame.rdd.getNumPartitions() > 4
    assert sorted_rows(frame) == local_rows

    # The driver and both executors have run the plugin.
    supervisors = filter_by_name(descendants(os.getpid()), "bulkhead")
    jvms = {jvm_of_supervisor(pid) for pid in supervisors}
    assert len(filter_by_name(jvms, "java")) == 3

    def read_in_job_group():
        spark.sparkContext.setJobGroup("killed", "")
        return sorted_rows(frame)

    with ThreadPoolExecutor() as pool:
        with postgres.gate_closed():
            reading = pool.submit(read_in_job_group)
            reader_pid = postgres.wait_for_blocked_reader()
            assert filter_by_name([reader_pid], "bulkhead-host")
            os.kill(reader_pid, signal.SIGKILL)
        assert reading.result() == local_rows

    # The read resumed inside its task, so Spark saw no failure.
    assert set(failed_task_counts(spark, "killed")) == {0}


def test_a_task_that_is_retried_writes_again_what_it_had_committed(spark, postgres):
    postgres.sql("""
        create table retried (id bigint);
        create sequence inserts;
        create function fail_once() returns trigger language plpgsql as $$ begin
            if nextval('inserts') = 1500 then raise 'once'; end if;
            return new;
        end $$;
        create trigger once before insert on retried for each row execute function fail_once()""")

    writer = spark.range(2000, numPartitions=1).write.format("bulkhead").option("plugin", SQL_PLUGIN)
    writer.mode("append").save(f"sql://write?url={postgres.url}&table=retried")
    assert postgres.sql("select count(distinct id), count(*) from retried") == "2000|3000"


def test_a_table_is_copied_and_a_file_is_written_for_each_partition(spark, postgres, tmp_path):
    configuration = json.dumps({"url": postgres.url})
    frame = read_sql(spark, "sql://read?table=orders", configuration=configuration, bundle_size=1_000_000)
    writer = frame.write.format("bulkhead").mode("append")
    writer.option("plugin", SQL_PLUGIN).save(f"sql://write?url={postgres.url}&table=spark")
    assert postgres.count_differing_rows("orders", "spark") == 0

    csv_writer = spark.range(0, 3, numPartitions=4).write.format("bulkhead").option("plugin", CSV).mode("append")
    csv_writer.save(f"csv://write?path={tmp_path}/${{partition}}.csv")
    assert [(tmp_path / f"{n}.csv").read_text() for n in range(4)] == ["id\n", "id\n0\n", "id\n1\n", "id\n2\n"]

    with pytest.raises(PySparkException, match="each task would replace"):
        csv_writer.save(f"csv://write?path={tmp_path}/one.csv")
    with pytest.raises(PySparkException, match="append"):
        writer.mode("overwrite").save(f"sql://write?url={postgres.url}&table=spark")


def test_a_task_whose_input_fails_midway_replaces_no_file(spark, tmp_path):
    (tmp_path / "0.csv").write_text("earlier")
    frame = spark.range(50_000, numPartitions=1).selectExpr("if(id = 45000, raise_error('broke off'), id) as id")
    writer = frame.write.format("bulkhead").option("plugin", CSV).mode("append")
    with pytest.raises(Exception, match="broke off"):
        writer.save(f"csv://write?path={tmp_path}/${{partition}}.csv")

    def is_any_output_open():
        return any(has_file_open_in(pid, tmp_path) for pid in descendants(os.getpid()))

    wait_for("the task's sinks have ended", lambda: not is_any_output_open())
    assert (tmp_path / "0.csv").read_text()[:20] == "earlier"


def test_types_that_spark_lacks_come_as_text_and_a_given_schema_converts(spark, postgres, tmp_path):
    frame = read_sql(spark, f"sql://read?url={postgres.url}&query=select time '12:30' t, 0.5::numeric n")
    assert frame.toArrow().to_pylist() == [{"t": "12:30:00.000000", "n": "0.5"}]

    (tmp_path / "in.csv").write_text("a,b\n1,x\n2,y\n3,z\n")
    reader = spark.read.format("bulkhead").option("plugin", CSV).schema("a int")
    rows = reader.load(f"csv://read?path={tmp_path}/in.csv&$maxRecords=2").collect()
    assert [row.a for row in rows] == [1, 2]


def test_mistakes_are_explained_before_any_task_runs(spark):
    with pytest.raises(PySparkException, match="no option `table`"):
        read_sql(spark, "sql://read", table="orders")
    with pytest.raises(PySparkException, match="never ends"):
        spark.read.format("bulkhead").option("plugin", str(fixture_library("tracer"))).load("t://endless")
