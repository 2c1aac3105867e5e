//! Faults on demand, and `bulkhead chaos`.

use crate::{assert_error, connect};
use bulkhead_client::{ErrorKind, Fault};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, built, bulkhead_release, plugin, wait_until};
use serde_json::Value;
use std::process::{Command, Stdio};
use std::time::Duration;

fn allowing() -> Daemon {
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
fn a_fault_now_strikes_every_replica_of_a_library_or_a_program() {
    let daemon = allowing();
    for (id, module, action) in [("library", plugin("probe"), "pid"), ("program", built("program"), "env")] {
        daemon.run(&["create", &module, "--id", id, "--set=replicas=2", "--set=stuck_after=1s"]);
        for (round, (fault, told)) in
            (1..).zip([("kill", "SIGKILL, by"), ("segfault", "SIGSEGV"), ("freeze", "was frozen")])
        {
            let old = daemon.inspect(id)["pids"].clone();
            daemon.run(&["inject", id, fault]);
            wait_until("both are replaced", || {
                let status = daemon.inspect(id);
                let is_gone = old.as_array().unwrap().iter().all(|pid| !process::exists(pid.as_u64().unwrap() as u32));
                is_gone && status["restarts"] == round * 2 && status["error"].is_null() && status["state"] == "ready"
            });
            assert_has(daemon.inspect(id)["last_crash"]["summary"].as_str().unwrap(), &[told, "fault on demand"]);
            daemon.run(&["call", id, action]);
        }
    }
    assert_has(&daemon.run(&["events"]), &["a segfault now"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fault_at_a_call_cuts_that_call_and_no_other() {
    let daemon = allowing();
    daemon.create("specimen", "s", &["--set=stuck_after=1s"]);
    let container = connect(&daemon).await.find("s").await.unwrap();
    let add = async || container.call::<u32>("add", &1).await.map_err(|error| error.kind());
    for (fault, call) in [(Fault::Kill, 3), (Fault::Freeze, 5), (Fault::Segfault, 6)] {
        container.inject_at_call(fault, call).await.unwrap();
    }
    assert_error(container.inject_at_call(Fault::Kill, 5).await, ErrorKind::Invalid, &["has a fault already"]);
    assert_error(container.inject_at_call(Fault::Kill, 0).await, ErrorKind::Invalid, &["count from 1"]);
    let cut = Err(ErrorKind::Crashed);
    for expected in [Ok(1), Ok(2), cut, Ok(1), cut, cut, Ok(1)] {
        let before = container.inspect().await.unwrap().restarts;
        assert_eq!(add().await, expected);
        assert_eq!(container.inspect().await.unwrap().restarts - before, u64::from(expected == cut));
    }

    daemon.write("tally", "x");
    daemon.run(&["inject", "s", "kill", "--at-call=1"]);
    assert_eq!(daemon.json(&["call", "s", "die_once_idempotent", r#""tally""#]), 2);
    assert_eq!(container.inspect().await.unwrap().restarts, 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delay_holds_one_call_or_all_until_it_is_cleared() {
    let daemon = allowing();
    daemon.create("probe", "probe", &[]);
    let probe = connect(&daemon).await.find("probe").await.unwrap();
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

/// Beside other tests, a sound process can miss the command's own half second.
const PATIENT: &str = "--set=stuck_after=1500ms";

/// The report, and what was said of it if the run failed.
fn chaos(command: &mut Command) -> (Value, Option<String>) {
    let output = command.args(["--json", PATIENT]).output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(i32::from(!complaint.is_empty())), "{complaint}");
    (serde_json::from_slice(&output.stdout).expect(&complaint), Some(complaint).filter(|text| !text.is_empty()))
}

#[test]
fn a_seeded_run_of_chaos_finds_nothing_wrong_with_the_bundled_plugin() {
    let arguments = ["chaos", "dev.bulkhead:hello:1.0.0", "--action", "greet", r#"{"name": "Ada"}"#];
    let (report, complaint) = chaos(bulkhead_release().args(arguments).args(["--seed=1", "--faults=36", "--rate=100"]));
    assert_eq!(complaint, None);
    assert_eq!([&report["faults"], &report["wrong"], &report["leaked_processes"], &report["seed"]], [36, 0, 0, 1]);
    assert!(report["calls"] == report["answered"] && report["calls"].as_u64() > Some(36));
    assert!(report["bystander_calls"].as_u64() > Some(1));
    let rows = report["kinds"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["faults"])), [6; 6]);
    assert_eq!([&rows[3]["kind"], &rows[4]["kind"]], ["reload", "swap"]);
    assert_eq!([&rows[3]["calls_cut"], &rows[4]["calls_cut"]], [0, 0]);
}

#[test]
fn chaos_takes_streams_programs_replicas_and_exclusive_containers() {
    let daemon = Daemon::prepare();
    let (probe, program) = (plugin("probe"), built("program"));
    for arguments in [
        &[&probe, "--action=count", r#"{"to": 50}"#, "--set=replicas=2"][..],
        &[&program, "--action=read", r#"{"path": "absent"}"#, "--set=exclusive=true"],
    ] {
        let table = daemon.command(&["chaos", "--seed=2", "--faults=6", "--rate=100", PATIENT]).args(arguments).text();
        assert_has(&table, &["kill in a swap", "6 faults", "seed 2", "Processes left: 0. Violations: 0."]);
    }
}

#[test]
fn chaos_fails_on_a_plugin_that_answers_wrongly_after_a_restart() {
    let daemon = Daemon::prepare();
    let source = r#"#include <sys/stat.h>
        static const char *answer;
        __attribute__((constructor)) static void begin(void) { answer = mkdir("ran", 0700) ? "stale" : "right"; }
        const char *ask(void) { return answer; }"#;
    let (library, probe) = (daemon.library("libforgetful.so", source, &[]), plugin("probe"));
    let run = || {
        daemon.command(&[
            "chaos",
            &probe,
            "--dep",
            &library,
            "--action=symbol",
            r#"{"name":"ask"}"#,
            "--seed=3",
            "--faults=2",
        ])
    };
    let (report, complaint) = chaos(&mut run());
    assert!(report["wrong"].as_u64() > Some(0) && report["calls"] == report["answered"]);
    assert_has(&complaint.unwrap(), &["stale", "in place of", "right", "--no-compare", "--seed 3 --faults 2"]);
    std::fs::remove_dir(daemon.path("ran")).unwrap();
    assert_eq!(chaos(run().arg("--no-compare")).1, None);
}

#[test]
fn chaos_fails_if_the_bystander_sees_anything() {
    let (daemon, probe) = (Daemon::prepare(), plugin("probe"));
    // With no probe in a repository, the bystander is a second copy. A start after the three of the set-up spoils both.
    let source = r#"#include <sys/stat.h>
        __attribute__((constructor)) static void begin(void) {
            (void)(mkdir("1", 0700) && mkdir("2", 0700) && mkdir("3", 0700) && mkdir("spoilt", 0700));
        }
        const char *ask(void) { return access("spoilt", F_OK) ? "right" : "spoilt"; }"#;
    let library = daemon.library("libspoiling.so", source, &[]);
    let arguments = ["chaos", &probe, "--dep", &library, "--action=symbol", r#"{"name":"ask"}"#];
    let (_, complaint) = chaos(daemon.command(&arguments).args(["--seed=1", "--faults=6", "--rate=100"]));
    assert_has(&complaint.unwrap(), &["calls of the bystander that went wrong"]);
}

#[test]
fn chaos_fails_on_a_container_that_stays_down_and_on_an_action_that_never_worked() {
    let daemon = Daemon::prepare();
    let run = |action: &str| daemon.command(&["chaos", &plugin("probe"), "--action", action, "--rate=100"]);
    let (_, complaint) = chaos(run("echo").args(["--set=restart=never", "--faults=6"]));
    assert_has(&complaint.unwrap(), &["did not come back", "is not running"]);
    run("echo").args(["--seconds=0.000001", "--seed=1"]).failure().is("invalid", &["before its first fault"]);
    run("ecko").failure().is("not_found", &["before any fault", "echo"]);
}

#[test]
fn chaos_fails_on_a_call_that_hangs_after_a_restart_or_is_lost_in_a_swap() {
    let (daemon, probe) = (Daemon::prepare(), plugin("probe"));
    // Three processes are those of the set-up, the bystander's among them. The fourth, which this
    // seed's first fault reloads, leaves its first call hanging. The later faults must not hide that.
    let source = r#"#include <sys/stat.h>
        static int hangs;
        __attribute__((constructor)) static void begin(void) {
            hangs = mkdir("1", 0700) && mkdir("2", 0700) && mkdir("3", 0700) && !mkdir("4", 0700);
        }
        const char *ask(void) { if (hangs && mkdir("hung", 0700) == 0) sleep(1000); return "same"; }"#;
    let library = daemon.library("libhanging.so", source, &[]);
    let hanging = ["chaos", &probe, "--dep", &library, "--action=symbol", r#"{"name":"ask"}"#, "--timeout=8s"];
    let (_, complaint) =
        chaos(daemon.command(&hanging).args(["--seed=1", "--faults=6", "--rate=100", "--set=stop_timeout=1s"]));
    assert_has(&complaint.unwrap(), &["no fault to explain it: 1", "got no answer within 8s"]);

    let lossy = ["chaos", &probe, "--action=sleep", r#"{"ms": 200}"#, "--no-compare", "--set=drain_timeout=0s"];
    let (_, complaint) = chaos(daemon.command(&lossy).args(["--faults=6", "--rate=100"]));
    assert_has(&complaint.unwrap(), &["no fault to explain it", "drain_timeout"]);
}

#[test]
fn chaos_counts_a_process_that_is_left_and_reports_when_it_is_interrupted() {
    let daemon = Daemon::prepare();
    // A helper in a session of its own escapes only if its keeper is killed, which this plugin does once.
    let script = format!(
        "#!/bin/sh\nif [ -e armed ] && mkdir fired; then setsid sh -c 'echo $$ > helper; exec sleep 1000' & \\
         until [ -s helper ]; do :; done; kill -9 $PPID; fi\nexec {}",
        built("program")
    );
    let arguments =
        ["chaos", &daemon.write("leaky.sh", script), "--action=read", r#"{"path": ""}"#, "--seconds=1000", "--json"];
    let run = daemon.command(&arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut keepers = std::collections::BTreeSet::new();
    wait_until("faults have begun", || {
        keepers.extend(process::children(run.id()));
        keepers.len() > 4
    });
    daemon.write("armed", "");
    wait_until("the helper runs", || daemon.has("helper"));
    let _ = process::try_signal(run.id(), Signal::SIGINT);
    let output = run.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &serde_json::from_slice::<Value>(&output.stdout).unwrap()["leaked_processes"]),
        (Some(1), &1.into())
    );
    assert!(!process::exists(daemon.read("helper").trim().parse().unwrap()));
}
