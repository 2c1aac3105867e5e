//! The plugin and the client in `sdk/examples/node`.
//!
//! They use a stock gRPC library and none of Bulkhead's code, so they show that the protocol alone is enough.

use crate::support::{assert_error, connect};
use bulkhead_client::{Callbacks, ContainerSpec, ErrorKind};
use bulkhead_tests::{Daemon, Run, assert_has, node_example, wait_until};
use futures_util::future::join_all;
use serde_json::json;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

fn client(daemon: &Daemon, arguments: &[&str]) -> Command {
    let mut node = Command::new("node");
    node.arg(node_example() + "/client.js").arg(&daemon.home).args(arguments);
    node
}

#[test]
fn the_client_creates_calls_streams_and_is_called_back() {
    let daemon = Daemon::start();
    assert_has(&client(&daemon, &["--create", &node_example(), "js"]).text(), &["ready"]);
    daemon.create("specimen", "rust", &[]);
    assert_eq!(client(&daemon, &["js", "count", r#"{"to": 3}"#]).text(), "1\n2\n3\n");
    assert_eq!(client(&daemon, &["rust", "ask", r#"["upper", "é"]"#]).text(), "\"É\"\n");
    assert_eq!(client(&daemon, &["js", "ask", r#"["nested", {"name": "Ada"}]"#]).text(), "\"Hello, Ada!\"\n");

    let failed = client(&daemon, &["js", "exit", r#"{"code": 3}"#]).output().unwrap();
    assert_has(&String::from_utf8_lossy(&failed.stderr), &["ERROR_KIND_CRASHED", "exited with code 3"]);
}

#[test]
fn the_plugin_is_supervised_limited_and_sandboxed_as_a_library_is() {
    let daemon = Daemon::start();
    // Node may be installed outside the system's folders.
    let node = Command::new("node").args(["-p", "process.execPath"]).text();
    let read_node = format!("--set=sandbox_read={}", node.trim());
    let settings = [&read_node, "--set=stuck_after=1h", "--set=memory_limit=300MiB", "--set=sandbox=true"];
    daemon.command(&["create", &node_example(), "--id=js"]).args(settings).text();
    daemon.fails(&["call", "js", "greet", "1"]).is("invalid", &[]);
    daemon.fails(&["call", "js", "alloc", r#"{"mib": 1000}"#]).is("crashed", &["memory_limit"]);

    // `stuck_after` is short only from here on. Allocating blocks the heartbeat, and on a busy machine the process
    // could have been found frozen before it reached its memory limit.
    daemon.wait_for_state("js", "ready");
    daemon.run(&["reload", "js", "--set=stuck_after=2s"]);
    daemon.wait_for_status("js", "the old process has exited", |status| status["draining"] == json!([]));
    daemon.fails(&["call", "js", "spin"]).is("crashed", &["frozen"]);

    daemon.pid_of("js");
    // The handler has to begin before the call times out.
    daemon.fails(&["call", "js", "hang", "--timeout=2s"]).is("timeout", &[]);
    wait_until("it is found stuck", || daemon.inspect("js")["last_crash"]["cause"] == "stuck");
    assert_eq!(daemon.json(&["call", "js", "greet", r#"{"name": "Ada"}"#]), "Hello, Ada!");

    daemon.run(&["stop", "js"]);
    assert!(!daemon.run(&["events"]).contains("stop_failed"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_plugin_is_swapped_under_load_and_takes_large_payloads() {
    let daemon = Daemon::start();
    let js = connect(&daemon).await.create(ContainerSpec::new(node_example())).await.unwrap();
    let calling = js.with_callbacks(Callbacks::new().with("id", async |n: u32| Ok(n)));
    let is_done = AtomicBool::new(false);
    let load = join_all((0..4).map(async |n| {
        while !is_done.load(SeqCst) {
            assert_eq!(calling.call::<u32>("ask", &("id", n)).await.unwrap(), n);
            assert_eq!(js.call_raw("echo", "x").await.unwrap(), "x");
        }
    }));
    let swaps = async {
        for version in ["1.0", "2.0", "3.0"] {
            let notes = daemon.archive(&format!("notes-{version}.zip"), &[("note", version.as_bytes())]);
            js.add_dependency(notes).await.unwrap();
            let dependencies: serde_json::Value = js.call_raw("dependencies", "").json().await.unwrap();
            assert_eq!(dependencies[0]["version"], version);
        }
        is_done.store(true, SeqCst);
    };
    tokio::join!(load, swaps);
    assert!(js.call_raw("echo", vec![7; 32 << 20]).await.unwrap() == vec![7; 32 << 20]);
    assert_error(calling.call::<u32>("ask", &json!(["other", 1])).await, ErrorKind::NotFound, &["no callback"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_plugin_lives_through_more_cancellations_than_its_server_allows_resets() {
    let supervisor = crate::embedded::builder().start().await.unwrap();
    let js = supervisor.create(ContainerSpec::new(node_example())).await.unwrap();
    let called = std::sync::Arc::new(tokio::sync::Notify::new());
    let notifier = called.clone();
    let calling = js.with_callbacks(Callbacks::new().with("hang", move |(): ()| {
        notifier.notify_one();
        std::future::pending::<Result<(), _>>()
    }));

    for _ in 0..2000 {
        tokio::select! {
            outcome = calling.call_raw("ask", r#"["hang", null]"#) => panic!("{outcome:?}"),
            () = called.notified() => {}
        }
    }

    let mut numbers = js.call_raw("count", r#"{"to": 1e9}"#).stream().await.unwrap();
    assert_eq!(numbers.next().await.unwrap().unwrap(), "1");
    drop(numbers);
    assert_eq!(js.stop().await.unwrap().restarts, 0);
}
