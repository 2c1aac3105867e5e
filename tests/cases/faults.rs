//! Faults on demand: `bulkhead inject`, and the same operation in the Rust API.
//!
//! A frozen process is found only after `stuck_after`, so tests that freeze one set it short.

use crate::support::{assert_error, find_container};
use bulkhead_client::{ErrorKind, Fault};
use bulkhead_tests::process;
use bulkhead_tests::{Daemon, assert_has, built, plugin, wait_until};
use std::time::Duration;

fn daemon_allowing_faults() -> Daemon {
    let mut daemon = Daemon::prepare();
    daemon.serve(&["--allow-faults"]);
    daemon
}

#[tokio::test(flavor = "multi_thread")]
async fn faults_are_denied_unless_they_were_allowed() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    daemon.fails(&["inject", "probe", "kill"]).is("denied", &["--allow-faults"]);
    assert_eq!(daemon.inspect("probe")["restarts"], 0);
    let embedded = crate::embedded::builder().start().await.unwrap();
    let probe = embedded.create(bulkhead_client::ContainerSpec::new(plugin("probe"))).await.unwrap();
    assert_error(probe.inject_at_call(Fault::Kill, 1).await, ErrorKind::Denied, &["allow_faults"]);
}

#[test]
fn a_fault_now_reaches_every_replica_of_a_library_or_a_program() {
    let daemon = daemon_allowing_faults();
    for (id, module, action) in [("library", plugin("probe"), "pid"), ("program", built("program"), "env")] {
        daemon.run(&["create", &module, "--id", id, "--set=replicas=2", "--set=stuck_after=1s"]);
        let faults = [("kill", "SIGKILL, by"), ("segfault", "SIGSEGV"), ("freeze", "was frozen")];
        for (round, (fault, expected_summary)) in (1..).zip(faults) {
            let old_pids: Vec<u32> = serde_json::from_value(daemon.inspect(id)["pids"].clone()).unwrap();
            daemon.run(&["inject", id, fault]);
            wait_until("both are replaced", || {
                let status = daemon.inspect(id);
                let are_gone = old_pids.iter().all(|&pid| !process::exists(pid));
                are_gone && status["restarts"] == round * 2 && status["error"].is_null() && status["state"] == "ready"
            });
            let crash = &daemon.inspect(id)["last_crash"];
            assert_has(crash["summary"].as_str().unwrap(), &[expected_summary, "fault on demand"]);
            daemon.run(&["call", id, action]);
        }
    }
    assert_has(&daemon.run(&["events"]), &["a segfault now"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fault_at_a_call_cuts_that_call_and_no_other() {
    let daemon = daemon_allowing_faults();
    daemon.create("specimen", "s", &["--set=stuck_after=1s"]);
    let container = find_container(&daemon, "s").await;
    let add = async || container.call::<u32>("add", &1).await.map_err(|error| error.kind());
    for (fault, call) in [(Fault::Kill, 3), (Fault::Freeze, 5), (Fault::Segfault, 6)] {
        container.inject_at_call(fault, call).await.unwrap();
    }
    assert_error(container.inject_at_call(Fault::Kill, 5).await, ErrorKind::Invalid, &["has a fault already"]);
    assert_error(container.inject_at_call(Fault::Kill, 0).await, ErrorKind::Invalid, &["count from 1"]);
    let crashed = Err(ErrorKind::Crashed);
    for expected in [Ok(1), Ok(2), crashed, Ok(1), crashed, crashed, Ok(1)] {
        let before = container.inspect().await.unwrap().restarts;
        assert_eq!(add().await, expected);
        assert_eq!(container.inspect().await.unwrap().restarts - before, u64::from(expected == crashed));
    }

    // An idempotent call is sent again after the fault, and succeeds.
    daemon.write("tally", "x");
    daemon.run(&["inject", "s", "kill", "--at-call=1"]);
    assert_eq!(daemon.json(&["call", "s", "die_once_idempotent", r#""tally""#]), 2);
    assert_eq!(container.inspect().await.unwrap().restarts, 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delay_holds_one_call_or_all_until_it_is_cleared() {
    let daemon = daemon_allowing_faults();
    daemon.create("probe", "probe", &[]);
    let probe = find_container(&daemon, "probe").await;
    let times_out = async || {
        assert_error(probe.call_raw("echo", "").timeout(Duration::from_millis(50)).await, ErrorKind::Timeout, &[])
    };
    probe.inject_at_call(Fault::Delay(Duration::MAX), 1).await.unwrap();
    times_out().await;
    probe.call_raw("echo", "").await.unwrap();
    daemon.run(&["inject", "probe", "delay", "1h"]);
    probe.inject_at_call(Fault::Kill, 3).await.unwrap();
    times_out().await;
    times_out().await;
    daemon.run(&["inject", "probe", "clear"]);
    probe.call_raw("echo", "").await.unwrap();
    assert_eq!(probe.inspect().await.unwrap().restarts, 0);
}
