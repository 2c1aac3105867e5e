//! Jobs of millions of rows. They run on the release build, because the debug build would take too long.

use crate::support::{connect, source_pids};
use bulkhead_jobs::Job;
use bulkhead_tests::postgres::Postgres;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, bulkhead_release, wait_until};
use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(20);

/// A daemon of the release build, with containers of the bundled CSV and SQL connectors.
fn release_daemon() -> Daemon {
    let mut daemon = Daemon::prepare();
    daemon.serve_with(bulkhead_release().arg("serve").env("BULKHEAD_HOME", &daemon.home));
    for name in ["csv", "sql"] {
        daemon.run(&["create", &format!("dev.bulkhead:{name}:1.0.0")]);
    }
    daemon
}

/// Writes `in.csv`, with nulls, empty strings, quotes and line breaks among its cells.
fn write_rows(daemon: &Daemon, rows: u64) {
    let mut file = std::io::BufWriter::new(std::fs::File::create(daemon.path("in.csv")).unwrap());
    writeln!(file, "id,code,note,price,seen").unwrap();
    for n in 0..rows {
        let note = ["", "\"\"", "Zoë", "\"two\nlines, \"\"quoted\"\"\""][n as usize % 4];
        writeln!(file, "{n},{n:08},{note},{}.{:02},2031-12-24 18:{:02}:00", n / 3, n % 100, n % 60).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_million_rows_go_through_two_databases_and_come_out_equal_though_each_source_is_killed() {
    let daemon = release_daemon();
    let postgres = Postgres::start();
    write_rows(&daemon, 1_000_000);
    let client = connect(&daemon).await;
    let url = &postgres.url;

    for (source, sink) in [
        (
            "csv://read?path=in.csv&types.id=int&types.price=decimal(12,2)&types.seen=timestamp".into(),
            format!("sql://write?url={url}&table=t"),
        ),
        (format!("sql://read?url={url}&table=t"), "sql://write?url=sqlite:local.db&table=t".into()),
        ("sql://read?url=sqlite:local.db&table=t&key=id".into(), "csv://write?path=out.csv".into()),
    ] {
        let job = Job::chain([source.parse().unwrap(), sink.parse().unwrap()]).folder(daemon.path(""));
        let run = job.start(&client);
        for progress in (1..=6).map(|step| step * 100_000) {
            wait_until(&format!("{progress} records are read"), || {
                run.summary().nodes.first().is_some_and(|source| source.records_out >= progress)
            });
            for pid in source_pids(&client, &source).await {
                // A fast job may be over by now.
                let _ = process::try_signal(pid, Signal::SIGKILL);
            }
        }
        let summary = run.wait().await.unwrap();
        assert_eq!(summary.nodes[1].committed, Some(1_000_000));
        println!("{}: resumed {} times", &source[..10], summary.nodes[0].resumed);
    }
    assert!(daemon.run(&["events"]).matches("SIGKILL").count() >= 6);
    assert!(daemon.read("out.csv") == daemon.read("in.csv"));
}

/// Copies a CSV file of this many rows, and returns the peak memory of the job and its workers together.
fn peak_kib_of_copy(daemon: &Daemon, rows: u64) -> u64 {
    write_rows(daemon, rows);
    let mut command = bulkhead_release();
    command.args(["run", "csv://read?path=in.csv", "csv://write?path=out.csv"]);
    command.args(["--plugin=dev.bulkhead:csv:1.0.0", "--parallelism=2"]);
    let mut job = command.current_dir(daemon.path("")).stdout(Stdio::null()).spawn().unwrap();

    // The kernel forgets a process's peak when it exits, so the peaks are sampled while the job runs.
    let mut peak = 0;
    while job.try_wait().unwrap().is_none() {
        let pids = process::workers(job.id()).into_iter().chain([job.id()]);
        peak = peak.max(pids.filter_map(process::peak_kib).sum());
        std::thread::sleep(SAMPLE_INTERVAL);
    }

    let size = |name| std::fs::metadata(daemon.path(name)).unwrap().len();
    assert_eq!(size("out.csv"), size("in.csv"));
    peak
}

#[test]
fn memory_at_ten_million_rows_is_about_that_at_one_million() {
    let daemon = release_daemon();
    let peaks = [1_000_000, 10_000_000].map(|rows| peak_kib_of_copy(&daemon, rows));
    println!("peak memory of all processes, in KiB: {peaks:?}");
    assert!(peaks[1] < peaks[0] * 3 / 2);
}
