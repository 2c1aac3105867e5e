//! Swaps, by which every change takes effect: a new process starts, takes the new calls, and the old one drains.
//!
//! A swap must lose no call, so most tests keep calls in flight during it.

use crate::support::{Load, assert_error, field_of_each, find_container};
use bulkhead_client::ErrorKind;
use bulkhead_tests::{Daemon, plugin, process, wait_until};
use serde_json::json;
use std::collections::BTreeSet;

#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_swaps_under_64_callers_fail_no_call() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let libraries = ["even", "odd"].map(|text| (text, daemon.version_library(&format!("{text}/libversion.so"), text)));
    let probe = find_container(&daemon, "probe").await;
    let mut pids = BTreeSet::from([daemon.pid_of("probe")]);
    let load = Load::start(&probe, 64);

    for (text, library) in libraries.iter().cycle().take(100) {
        pids.extend(probe.add_dependency(library).await.unwrap().pids);
        assert_eq!(probe.call_raw("symbol", r#"{"name":"version"}"#).json::<String>().await.unwrap(), *text);
    }

    let answered = load.finish().await;
    assert!(answered.is_subset(&pids), "{} processes answered the callers", answered.len());
    assert!(answered.len() > 50, "{} processes answered the callers", answered.len());
    let status = probe.inspect().await.unwrap();
    assert_eq!(pids.len(), 101);
    assert_eq!(status.generation, 101);
    assert_eq!(status.restarts, 0);
    assert_eq!(status.dependencies.len(), 1);
    wait_until("one keeper is left", || process::children(daemon.pid()).len() == 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dependency_that_aborts_or_hangs_on_load_leaves_the_old_process_serving() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "start_timeout=3s"]);
    let before = daemon.inspect("probe");
    let saved = daemon.read("home/containers/probe.json");
    let load = Load::start(&find_container(&daemon, "probe").await, 8);
    let aborts = daemon.constructor("libaborts.so", r#"puts("no licence found"); abort();"#);
    daemon
        .fails(&["deps", "add", "probe", &aborts])
        .is("load_failed", &["`probe` is unchanged", "SIGABRT", "no licence found"]);

    let hangs = daemon.constructor("libhangs.so", "for (;;) pause();");
    daemon.fails(&["deps", "add", "probe", &hangs]).is("timeout", &["`probe` is unchanged", "`start_timeout` of 3s"]);
    assert_eq!(json!(load.finish().await), before["pids"]);
    assert_eq!(daemon.inspect("probe"), before);
    assert_eq!(daemon.read("home/containers/probe.json"), saved);
    assert_eq!(process::children(daemon.pid()).len(), 1);
}

#[test]
fn a_batch_is_one_swap_and_all_or_nothing_and_no_change_is_no_swap() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    for name in ["a", "b", "c"] {
        daemon.text_library(&format!("lib{name}.so"), name, name);
    }
    daemon.fails(&["deps", "add", "probe", "liba.so", "libabsent.so"]).is("not_found", &["libabsent.so"]);

    let swapped = daemon.json(&["deps", "add", "probe", "liba.so", "libb.so"]);
    assert_eq!(swapped["generation"], 2);
    assert_eq!(daemon.symbol("probe", "a"), "a");
    assert_eq!(daemon.symbol("probe", "b"), "b");

    let same = daemon.json(&["deps", "add", "probe", "libb.so"]);
    assert_eq!(same["generation"], 2);
    assert_eq!(same["pids"], swapped["pids"]);
    assert_eq!(daemon.json(&["deps", "add", "probe", "libc.so", "--remove", "liba.so"])["generation"], 3);

    let names = field_of_each(&daemon.json(&["deps", "list", "probe"]), "name");
    assert_eq!(names, [daemon.path("libb.so"), daemon.path("libc.so")]);
    daemon.fails(&["call", "probe", "symbol", r#"{"name":"a"}"#]).is("plugin_error", &["defines `a`"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_under_way_ends_on_the_old_process_and_later_ones_reach_the_new() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    let old = daemon.pid_of("specimen");
    let caller = specimen.clone();
    let held = tokio::spawn(async move { caller.call_raw("hold", r#""gate""#).json::<u32>().await });
    wait_until("the call has begun", || daemon.has("gate.entered"));
    let status = specimen.add_dependency(daemon.version_library("libversion.so", "")).await.unwrap();
    assert_eq!(status.draining, [old]);

    daemon.write("other.open", "");
    assert_eq!(status.pids, [specimen.call_raw("hold", r#""other""#).json::<u32>().await.unwrap()]);
    daemon.write("gate.open", "");
    assert_eq!(held.await.unwrap().unwrap(), old);
    wait_until("the old process is gone", || !process::exists(old));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_endless_stream_ends_with_an_error_at_the_drain_timeout() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "drain_timeout=200ms"]);
    let specimen = find_container(&daemon, "specimen").await;
    let mut items = specimen.call_raw("endless", "1000").stream().await.unwrap();
    specimen.restart().await.unwrap();
    let end = loop {
        if let end @ Err(_) = items.next().await.unwrap() {
            break end;
        }
    };
    assert_error(end, ErrorKind::Cancelled, &["`drain_timeout` of 200ms"]);
    assert_eq!(specimen.inspect().await.unwrap().restarts, 0);
}

#[test]
fn a_swap_or_a_creation_fails_unless_every_replica_starts() {
    let daemon = Daemon::start();
    // Only the first process that loads this library starts.
    let once = daemon.constructor("libonce.so", r#"if (!fopen("lock", "wx")) abort();"#);
    let before = daemon.create("probe", "probe", &["--set", "replicas=3"]);
    daemon.fails(&["deps", "add", "probe", &once]).is("load_failed", &["SIGABRT"]);

    let after = daemon.inspect("probe");
    assert_eq!(after["pids"].as_array().unwrap()[..2], before["pids"].as_array().unwrap()[1..]);
    assert_eq!(after["pids"].as_array().unwrap().len(), 3);
    assert_eq!(after["generation"], 1);
    assert_eq!(after["dependencies"], json!([]));
    assert!(!daemon.read("home/containers/probe.json").contains("libonce"));

    std::fs::remove_file(daemon.path("lock")).unwrap();
    let create = ["create", &plugin("probe"), "--id", "other", "--set", "replicas=2", "--dep", &once];
    daemon.fails(&create).is("load_failed", &["SIGABRT"]);
}
