//! Jobs: graphs, the order of hooks, joins, and what a job reports when it fails.
//!
//! The family `t://` is the fixture `tracer`, which writes each hook that runs to a file and fails on request.

use crate::support::{connect, daemon_with_plugins, node_pid};
use bulkhead_jobs::{Edge, Job, Node, REJECT};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, checkout, plugin, wait_until};
use serde_json::json;
use std::process::Stdio;

fn node(uri: &str) -> Node {
    uri.parse().unwrap()
}

#[test]
fn a_chain_runs_with_no_daemon_and_the_tutorials_source_is_this_one() {
    let daemon = Daemon::prepare();
    let summary = daemon.json(&[
        "run",
        "numbers://squares?below=4",
        "csv://write?path=out.csv",
        "--plugin",
        &plugin("numbers"),
        "--plugin",
        &plugin("csv"),
    ]);
    assert_eq!(daemon.read("out.csv"), "number,square\n0,0\n1,1\n2,4\n3,9\n");
    assert_eq!(summary["nodes"][0]["records_out"], 4);
    assert_eq!(summary["nodes"][1]["records_in"], 4);
    assert_eq!(summary["nodes"][1]["committed"], 4);

    let read = |path| std::fs::read_to_string(checkout().join(path)).unwrap();
    assert!(read("docs/tutorial.md").contains(&read("sdk/examples/numbers/src/lib.rs")));
}

#[test]
fn hooks_run_around_groups_and_what_the_last_one_emits_is_delivered() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    daemon.write("in.csv", "k,v\n1,a\n2,b\n3,c\n4,d\n5,e\n");
    daemon.run(&[
        "run",
        "csv://read?path=in.csv&$maxBatchSize=3",
        "t://hold?trace=trace&$maxBatchSize=2",
        "csv://write?path=out.csv",
    ]);
    assert_eq!(daemon.read("trace").replace('\n', " "), "open before after2 before after2 before after1 finish close ");
    assert_eq!(daemon.read("out.csv"), daemon.read("in.csv") + ",end\n");
    assert_eq!(process::children(daemon.pid()).len(), 2);
}

#[test]
fn a_failure_closes_every_component_publishes_nothing_and_shows_no_secret() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    daemon.write("out/kept.csv", "before");
    for (source_failure, middle_failure, kind, words) in [
        ("read error", "", "plugin_error", "cannot sign in with [secret]"),
        ("read panic", "", "plugin_error", "at read"),
        ("", "finish error", "plugin_error", "node `2` (t://hold)"),
        ("", "after4 abort", "crashed", "SIGABRT"),
    ] {
        daemon.write("source", "");
        daemon.write("middle", "");
        let source = format!("t://count?rows=2&trace=source&password=hunter2&fail={source_failure}");
        let middle = format!("t://hold?trace=middle&fail={middle_failure}");
        daemon
            .fails(&["run", &source, &middle, "csv://write?path=out/kept.csv"])
            .is(kind, &[words, "(csv://write) committed 0 records"]);
        let closed_all_it_opened =
            |trace| daemon.read(trace).matches("open").count() == daemon.read(trace).matches("close").count();
        assert!(closed_all_it_opened("source"));
        assert_eq!(closed_all_it_opened("middle"), kind != "crashed");
        assert_eq!(daemon.read("out/kept.csv"), "before");
        assert_eq!(daemon.count_entries("out"), 1);
    }

    let log = daemon.run(&["logs", "tracer"]);
    assert!(log.contains("the password is [secret]"));
    assert!(!log.contains("hunter2"));
}

#[test]
fn the_graph_and_every_configuration_are_checked_before_anything_runs() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    let nodes = "[nodes.a]\nuri = 't://count?trace=ran'\n[nodes.b]\nuri = 't://hold'\n[nodes.c]\nuri = 'csv://write'\nconfiguration.path = 'out.csv'\n";
    for (edges, words) in [
        ("{from='a',to='bb'}", "an edge names `bb`"),
        ("{from='a',to='b'},{from='b',to='b'},{from='b',to='c'}", "a cycle, through `b`"),
        ("{from='a',to='b'},{from='b',to='c',output='REJECT'}", "no output `REJECT`"),
        ("{from='a',to='b'},{from='a',to='c'}", "node `b` (t://hold): its records go nowhere"),
        ("{from='a',to='c'},{from='b',to='c'}", "nothing feeds"),
        ("{from='a',to='b'},{from='a',to='b'}", "there twice"),
    ] {
        let job_file = daemon.write("job.toml", format!("edges = [{edges}]\n{nodes}"));
        daemon.fails(&["run", &job_file]).is("invalid", &[words]);
    }
    daemon
        .fails(&["run", "t://count?trace=ran&rows=x", "csv://write?pth=out.csv"])
        .is("invalid", &["`rows` must be a whole number", "`path` is required", "the nearest is `path`"]);
    daemon.fails(&["run", "t://cont", "csv://write?path=x"]).is("not_found", &["did you mean `count`?"]);
    daemon.fails(&["run", "sql://read", "csv://write?path=x"]).is("not_found", &["family `sql`"]);
    assert!(!daemon.has("ran"));
    assert!(!daemon.has("out.csv"));
}

#[tokio::test(flavor = "multi_thread")]
async fn fan_out_union_and_an_uneven_diamond_lose_nothing() {
    let daemon = daemon_with_plugins(&["tracer", "csv", "filter"]);
    let rows: String = (0..3000).map(|n| format!("{n},{}\n", if n < 2998 { "x" } else { "y" })).collect();
    daemon.write("in.csv", format!("k,v\n{rows}"));

    let job = Job::new()
        .folder(daemon.path(""))
        .node("in", node("csv://read?path=in.csv&$maxBatchSize=20"))
        .node("few", node("filter://rows?column=v&value=y&$maxBatchSize=50"))
        .node("join", node("t://join?pairs"))
        .node("pairs", node("csv://write?path=pairs.csv"))
        .node("union", node("csv://write?path=union.csv"));
    let edges = [
        Edge::new("in", "few"),
        Edge::new("in", "join").input("left"),
        Edge::new("few", "join").input("right"),
        Edge::new("join", "pairs"),
        Edge::new("few", "union"),
        Edge::new("few", "union").output(REJECT),
    ];
    let job = edges.into_iter().fold(job, Job::edge);

    let summary = job.start(&*connect(&daemon).await).wait().await.unwrap();
    assert_eq!(summary.nodes.iter().map(|node| node.records_in).collect::<Vec<_>>(), [0, 3000, 3002, 3000, 3000]);
    assert!(daemon.read("pairs.csv").starts_with("k,v\n0,x+y\n1,x+y\n2,x+\n"));
    let sorted = |name| daemon.read(name).lines().map(str::to_owned).collect::<std::collections::BTreeSet<_>>();
    assert_eq!(sorted("union.csv"), sorted("in.csv"));
}

#[test]
fn a_join_by_key_keeps_repeated_unmatched_and_null_keys_also_past_memory() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    let job = "edges = [{from='l',to='j',input='left'},{from='r',to='j',input='right'},{from='j',to='o'}]\n\
               [nodes]\nl.uri = 'csv://read?path=l.csv'\nr.uri = 'csv://read?path=${env.RIGHT}'\no.uri = 'csv://write?path=out.csv&raw'\n\
               j = { uri = 't://join?$maxBatchSize=2', keys = { left = ['k'], right = ['k'] } }\n";
    daemon.write("r.csv", "v,k\nX,2\nY,1\nZ,1\nW,3\nN,\n");

    // Forty rows of 1 MiB are more than a join keeps in memory.
    for large_row_count in [0, 40] {
        let padding = "p".repeat(1 << 20);
        let large_rows: String = (0..large_row_count).map(|n| format!("p{n},p,{padding}\n")).collect();
        daemon.write("l.csv", format!("k,v,pad\n1,a,\n2,b,\n1,c,\n,n,\n{large_rows}"));
        daemon.command(&["run", &daemon.write("job.toml", job)]).env("RIGHT", "r.csv").text();
        let out = daemon.read("out.csv");
        let mut rows: Vec<_> = out.lines().skip(1).collect();
        rows.sort_unstable();
        assert_eq!(rows[..5], [",+N", ",n+", "1,ac+YZ", "2,b+X", "3,+W"]);
        assert_eq!(rows.len(), 5 + large_row_count);
    }
}

#[test]
fn an_endless_source_ends_by_its_limits() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    let written = |source| daemon.json(&["run", source, "csv://write?path=out.csv"])["nodes"][1]["committed"].take();
    assert_eq!(written("t://endless?rows=1000000000&$maxRecords=25"), 25);
    assert_eq!(written("t://endless?$maxDurationMs=200"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_source_resumes_from_its_cursor_and_without_one_the_job_fails() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    for cursors in [true, false] {
        let source = node("t://endless?rows=3").set("cursors", cursors);
        let job = Job::chain([source, node("csv://write?path=out.csv")]).folder(daemon.path(""));
        let run = job.start(&*connect(&daemon).await);
        wait_until("all have been read", || run.summary().nodes.get(1).is_some_and(|sink| sink.records_in == 6));
        let pid = node_pid(&daemon, "tracer");
        // A job keeps the generation that it started with.
        daemon.run(&["restart", "tracer"]);
        assert_ne!(pid, daemon.pid_of("tracer"));
        assert_eq!(pid, node_pid(&daemon, "tracer"));
        process::signal(pid, Signal::SIGKILL);
        if cursors {
            wait_until("both partitions have resumed", || run.summary().nodes[0].resumed == 2);
            run.cancel();
        }
        let failure = run.wait().await.unwrap_err();
        assert_has(failure.error.message(), &[if cursors { "cancelled" } else { "came with no cursor" }]);
        assert_eq!(failure.summary.nodes[0].records_out, 6);
        assert!(!daemon.has("out.csv"));
    }
}

#[test]
fn ctrl_c_cancels_cleanly_and_a_killed_client_leaves_nothing_either() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        daemon.write("trace", "");
        let mut command =
            daemon.command(&["run", "t://endless?rows=1", "t://hold?trace=trace", "csv://write?path=out.csv"]);
        let client = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        wait_until("it is under way", || daemon.read("trace").contains("after"));
        process::signal(client.id(), signal);
        let output = client.wait_with_output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("the job was cancelled"), signal == Signal::SIGINT);
        wait_until("its processes are gone", || process::children(daemon.pid()).len() == 2);
        assert!(daemon.read("trace").ends_with("close\n"));
        assert!(!daemon.has("out.csv"));
    }
}

#[test]
fn components_are_listed_filtered_and_migrated() {
    let daemon = daemon_with_plugins(&["filter", "probe"]);
    daemon.create("csv", "files", &["--set", "exclude=write"]);
    let listing = daemon.run(&["components"]);
    assert_has(
        &listing,
        &[
            "csv://read (source",
            "filter://rows (processor, version 2",
            "equals|contains|is_empty",
            "Only if test is equals or contains",
        ],
    );
    assert!(!listing.contains("csv://write"));
    assert_eq!(daemon.json(&["components", "filter"])[0]["components"][0]["outputs"], json!(["__default__", "REJECT"]));

    let old = "filter://rows?__version=1&field=state&equals=a%26b";
    assert_eq!(daemon.run(&["migrate", old]), "filter://rows?__version=2&column=state&value=a%26b\n");
    daemon.fails(&["migrate", "filter://rows?__version=3"]).is("invalid", &["up to 2"]);

    daemon.create("csv", "csv", &[]);
    daemon.write("in.csv", "state\na&b\nc\n");
    assert_has(
        &daemon.run(&["run", "csv://read?path=in.csv", old, "csv://write?path=out.csv"]),
        &["1 to REJECT", "1 dropped"],
    );
    assert_eq!(daemon.read("out.csv"), "state\na&b\n");
}

#[test]
fn two_writers_of_one_file_and_a_join_that_could_never_end_fail() {
    let daemon = daemon_with_plugins(&["tracer", "csv"]);
    let nodes = "[nodes]\nb.uri = 'csv://write?path=out.csv'\n";
    let twice = format!(
        "edges = [{{from='a',to='b'}},{{from='a',to='c'}}]\n{nodes}a.uri = 't://count?rows=1'\nc.uri = 'csv://write?path=./out.csv'"
    );
    daemon.fails(&["run", &daemon.write("job.toml", twice)]).is("invalid", &["its own `path`"]);

    let edges = "edges = [{from='a',to='j',input='left'},{from='a',to='j',input='right'},{from='j',to='b'}]";
    let endless = format!("{edges}\n{nodes}a.uri = 't://endless'\nj.uri = 't://join'");
    daemon.fails(&["run", &daemon.write("job.toml", endless)]).is("invalid", &["join an endless source"]);
}
