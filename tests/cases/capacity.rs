//! Replicas, lazy and exclusive containers, full queues, and handlers that block.
//!
//! To keep calls in flight for as long as it needs, a test freezes the worker or uses the action `hold`, which
//! blocks until a file appears.

use crate::support::{Load, assert_error, find_container, spawn_call};
use bulkhead_client::{ErrorKind, limits};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, plugin, wait_until};
use serde_json::json;
use std::collections::BTreeSet;

#[tokio::test(flavor = "multi_thread")]
async fn a_call_goes_to_the_least_busy_replica() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "replicas=3"]);
    let specimen = find_container(&daemon, "specimen").await;
    let calls = [1, 2, 3].map(|count| {
        let specimen = specimen.clone();
        let call = tokio::spawn(async move { specimen.call_raw("hold", r#""gate""#).json::<u32>().await.unwrap() });
        wait_until("it has begun", || daemon.read_or_empty("gate.entered").len() == count);
        call
    });
    daemon.write("gate.open", "");
    let pids = BTreeSet::from_iter(futures_util::future::try_join_all(calls).await.unwrap());
    assert_eq!(pids, BTreeSet::from_iter(specimen.inspect().await.unwrap().pids));
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_are_swapped_one_by_one_and_restarted_alone() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "replicas=3"]);
    let probe = find_container(&daemon, "probe").await;
    let old = probe.inspect().await.unwrap().pids;
    let load = Load::start(&probe, 16);
    let new = probe.add_dependency(daemon.version_library("libversion.so", "")).await.unwrap().pids;
    load.finish().await;
    assert_eq!(new.len(), 3);
    assert!(new.iter().all(|pid| !old.contains(pid)));

    process::signal(new[0], Signal::SIGKILL);
    wait_until("it is replaced", || {
        let pids: Vec<u32> = serde_json::from_value(daemon.inspect("probe")["pids"].take()).unwrap();
        pids.len() == 3 && pids[..2] == new[1..]
    });
}

#[test]
fn a_lazy_container_rests_until_called_and_proves_a_change_by_starting_once() {
    let daemon = Daemon::start();
    let assert_idle = |status: serde_json::Value| {
        assert_eq!(status["state"], "idle");
        assert_eq!(status["pids"], json!([]));
        assert_eq!(process::children(daemon.pid()), [0; 0]);
    };
    assert_idle(daemon.create("probe", "probe", &["--set", "lazy=true", "--set", "idle_timeout=500ms"]));
    daemon.fails(&["deps", "add", "probe", &daemon.constructor("libaborts.so", "abort();")]).is("load_failed", &[]);
    assert_idle(daemon.json(&["deps", "add", "probe", &daemon.version_library("libversion.so", "proved")]));
    assert_eq!(daemon.symbol("probe", "version"), "proved");

    let pid = daemon.json(&["call", "probe", "sleep", r#"{"ms":1200}"#]).as_u64().unwrap() as u32;
    wait_until("the idle process has exited", || !process::exists(pid));
    assert_eq!(daemon.wait_for_state("probe", "idle")["restarts"], 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_exclusive_container_never_has_two_processes_and_gets_its_old_generation_back() {
    let daemon = Daemon::start();
    // A second process aborts while the first holds the lock.
    let lock = daemon.constructor("liblock.so", r#"if (lockf(fileno(fopen("lock", "w")), F_TLOCK, 0)) abort();"#);
    daemon.create("probe", "probe", &["--dep", &lock]);
    daemon.fails(&["restart", "probe"]).is("load_failed", &["SIGABRT"]);

    daemon.run(&["reload", "probe", "--set", "exclusive=true"]);
    let load = Load::start(&find_container(&daemon, "probe").await, 8);
    daemon.run(&["deps", "add", "probe", &daemon.version_library("libversion.so", "kept")]);
    daemon.fails(&["deps", "add", "probe", &daemon.constructor("libaborts.so", "abort();")]).is("load_failed", &[]);

    let status = daemon.inspect("probe");
    assert_eq!(status["state"], "ready");
    assert_eq!(status["generation"], 3);
    assert_eq!(status["restarts"], 0);
    assert_eq!(daemon.symbol("probe", "version"), "kept");

    load.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_queue_answers_unavailable_at_once() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "call_timeout=1h", "--set", "stuck_after=1h"]);
    let probe = find_container(&daemon, "probe").await;
    let pid = daemon.pid_of("probe");
    process::freeze(pid);
    let waiting: Vec<_> = (0..limits::MAX_CALLS).map(|_| spawn_call(&probe, "echo", "x")).collect();
    wait_until("the queue is full", || daemon.inspect("probe")["calls_in_flight"] == limits::MAX_CALLS);
    assert_error(probe.call_raw("echo", "x").await, ErrorKind::Unavailable, &["4096 calls under way"]);

    process::signal(pid, Signal::SIGCONT);
    for call in waiting {
        assert_eq!(call.await.unwrap().unwrap(), "x");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_handler_that_blocks_the_serving_thread_holds_up_no_other_call() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "stuck_after=1h"]);
    let specimen = find_container(&daemon, "specimen").await;
    let pid = daemon.pid_of("specimen");

    // The worker is frozen so that it reads these calls together, and the later ones queue behind the first.
    process::freeze(pid);
    let mut queued = 0;
    let [held, adds @ ..] = [("hold", r#""gate""#), ("add", "1"), ("add", "1"), ("add", "1")].map(|(action, input)| {
        let specimen = specimen.clone();
        let call = tokio::spawn(async move { specimen.call_raw(action, input).json::<u32>().await.unwrap() });
        queued += 1;
        wait_until("it is sent", || daemon.inspect("specimen")["calls_in_flight"] == queued);
        call
    });
    process::signal(pid, Signal::SIGCONT);
    assert_eq!(BTreeSet::from_iter(futures_util::future::try_join_all(adds).await.unwrap()), [1, 2, 3].into());

    let serving_threads = || process::threads(pid).iter().filter(|name| *name == "server").count();
    wait_until("one serving thread is held, and another serves", || {
        daemon.has("gate.entered") && serving_threads() == 2
    });
    assert_eq!(specimen.call_raw("add", "1").await.unwrap(), "4");

    daemon.write("gate.open", "");
    assert_eq!(held.await.unwrap(), pid);
    wait_until("the held thread has gone", || serving_threads() == 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_answer_of_another_thread_is_missed_during_a_rush_of_quick_calls() {
    let supervisor = crate::embedded::builder().start().await.unwrap();
    let probe = supervisor.create(bulkhead_client::ContainerSpec::new(plugin("probe"))).await.unwrap();
    let load = Load::start(&probe, 2);
    for _ in 0..500 {
        let numbers = probe.call_raw("count", r#"{"to": 3}"#).stream().await.unwrap();
        assert_eq!(numbers.into_vec().await.unwrap(), ["1", "2", "3"]);
    }

    load.finish().await;
    assert_eq!(probe.inspect().await.unwrap().restarts, 0);
}
