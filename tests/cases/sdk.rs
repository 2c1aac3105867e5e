//! What the Rust SDK gives a plugin's author: state, hooks, logging, deadlines and streams.
//!
//! They are tested from outside, through the fixture `specimen`, which uses each feature.

use crate::support::{assert_error, connect, find_container, spawn_call};
use bulkhead_client::ErrorKind;
use bulkhead_tests::{Daemon, checkout, plugin, wait_until};
use serde_json::json;
use std::time::Duration;

#[test]
fn hello_is_under_twenty_lines_with_no_unsafe_and_checks_its_input() {
    let source = std::fs::read_to_string(checkout().join("sdk/examples/hello/src/lib.rs")).unwrap();
    assert!(source.lines().count() < 20);
    assert!(!source.contains("unsafe"));
    let daemon = Daemon::start();
    daemon.create("hello", "hello", &[]);
    assert_eq!(daemon.json(&["call", "hello", "greet", r#"{"name":"Ada"}"#]), "Hello, Ada!");
    daemon
        .fails(&["call", "hello", "greet", "{}"])
        .is("invalid", &["`greet` in container `hello`", "missing field `name`"]);
    daemon.fails(&["call", "hello", "greet", "Ada"]).is("invalid", &["not JSON"]);
}

#[test]
fn state_lasts_between_calls_and_the_hooks_run_around_it() {
    let daemon = Daemon::start();
    daemon.write("away", "");
    let options = ["--env", "REFUSE_WHILE=away", "--env", "STOP_FILE=total"];
    daemon
        .fails(&[&["create", &plugin("specimen")], &options[..]].concat())
        .is("load_failed", &["the database is away"]);

    std::fs::remove_file(daemon.path("away")).unwrap();
    daemon.create("specimen", "specimen", &options);
    assert_eq!(daemon.json(&["call", "specimen", "add", "2"]), 2);
    assert_eq!(daemon.json(&["call", "specimen", "add", "3"]), 5);
    daemon.fails(&["call", "specimen", "parse", r#""x""#]).is("plugin_error", &["invalid digit"]);
    assert!(!daemon.has("total"));

    daemon.run(&["close", "specimen"]);
    assert_eq!(daemon.read("total"), "5");
}

#[test]
fn tracing_events_reach_the_log_with_their_level() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    daemon.run(&["call", "specimen", "log"]);
    let pid = daemon.pid_of("specimen");
    let lines = daemon.json_lines(&["logs", "specimen"]);
    let own: Vec<_> =
        lines.iter().filter(|line| line["pid"] == pid).map(|line| [&line["level"], &line["message"]]).collect();
    let expected = [
        ["error", "specimen: an error"],
        ["warn", "specimen: a warning rows=3"],
        ["debug", "specimen: a detail"],
        ["info", "printed"],
    ];
    assert_eq!(json!(own), json!(expected));
    assert_eq!(daemon.json_lines(&["logs", "specimen", "--tail", "2"]), lines[lines.len() - 2..]);
}

#[test]
fn a_plugin_gets_a_short_environment_and_its_own_variables() {
    let mut daemon = Daemon::prepare();
    daemon.serve_with(daemon.command(&["serve"]).env("DAEMONS_SECRET", "x").env("TZ", "UTC"));
    daemon.create("specimen", "specimen", &["--env", "OWN=a=b"]);
    let path = std::env::var("PATH").unwrap();
    let expected =
        json!({ "BULKHEAD_CONTAINER": "specimen", "HOME": "/nonexistent", "OWN": "a=b", "PATH": path, "TZ": "UTC" });
    assert_eq!(daemon.json(&["call", "specimen", "env"]), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_run_side_by_side_and_a_blocked_one_holds_up_no_other() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    let held: Vec<_> = (0..50).map(|_| spawn_call(&specimen, "hold", r#""gate""#)).collect();
    wait_until("all have begun", || daemon.read_or_empty("gate.entered").len() == 50);
    assert_eq!(specimen.call_raw("add", "1").await.unwrap(), "1");

    daemon.write("gate.open", "");
    for call in held {
        call.await.unwrap().unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn deadlines_and_cancellation_reach_the_handler() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "call_timeout=1h"]);
    let specimen = find_container(&daemon, "specimen").await;
    let minutes = |ms: u64| ms.div_ceil(60_000);
    assert_eq!(minutes(specimen.call_raw("remaining_ms", "").json().await.unwrap()), 60);

    let with_timeout = specimen.call_raw("remaining_ms", "").timeout(Duration::from_secs(120));
    assert_eq!(minutes(with_timeout.json().await.unwrap()), 2);
    let late = specimen.call_raw("hold", r#""late""#).timeout(Duration::from_millis(100)).await;
    assert_error(late, ErrorKind::Timeout, &["`hold` in container `specimen`"]);

    let call = spawn_call(&specimen, "hold", r#""gate""#);
    wait_until("the call has begun", || daemon.has("gate.entered"));
    call.abort();
    wait_until("the handler sees the cancellation", || daemon.read_or_empty("gate.left") == "the caller has gone");
}

#[tokio::test]
async fn a_stream_gives_its_items_before_its_error() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let client = connect(&daemon).await;
    let mut items = client.call_raw("specimen", "one_then", r#""the disk broke""#).stream().await.unwrap();
    assert_eq!(items.next().await.unwrap().unwrap(), "1");
    assert_error(items.next().await.unwrap(), ErrorKind::PluginError, &["the disk broke"]);
    assert!(items.next().await.is_none());
    assert_eq!(daemon.command(&["call", "specimen", "one_then", r#""x""#]).output().unwrap().stdout, b"1\n");
}
