//! `bulkhead chaos`: it passes a sound plugin, and fails each kind of unsound one.
//!
//! Every run has a seed, which fixes the order of its faults.

use crate::support::c_plugin;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, built, bulkhead_release, plugin, wait_until};
use serde_json::Value;
use std::process::{Command, Stdio};

/// The command's default is half a second, which a healthy process can exceed while other tests run.
const LONGER_STUCK_AFTER: &str = "--set=stuck_after=1500ms";

/// The kinds that end or replace a process. Tests that count on a seed's order of faults name them.
const REPLACING_KINDS: &str = "--kinds=kill,segfault,freeze,reload,swap,kill_in_swap";

/// Runs the command. Returns its report, and its error message if it failed.
fn chaos(command: &mut Command) -> (Value, Option<String>) {
    let output = command.args(["--json", LONGER_STUCK_AFTER]).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(i32::from(!error.is_empty())), "{error}");
    let report = serde_json::from_slice(&output.stdout).expect(&error);
    (report, Some(error).filter(|text| !text.is_empty()))
}

#[test]
fn a_seeded_run_of_chaos_finds_nothing_wrong_with_the_bundled_plugin() {
    let arguments = ["chaos", "dev.bulkhead:hello:1.0.0", "--action", "greet", r#"{"name": "Ada"}"#];
    let (report, error) = chaos(bulkhead_release().args(arguments).args(["--seed=1", "--faults=48", "--rate=100"]));
    assert_eq!(error, None);
    assert_eq!([&report["faults"], &report["wrong"], &report["leaked_processes"], &report["seed"]], [48, 0, 0, 1]);
    assert!(report["calls"] == report["answered"] && report["calls"].as_u64() > Some(48));
    assert!(report["bystander_calls"].as_u64() > Some(1));
    let rows = report["kinds"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["faults"])), [6; 8]);
    for (index, kind) in [(3, "reload"), (4, "swap"), (6, "pause"), (7, "vanishing_callers")] {
        assert_eq!((&rows[index]["kind"], &rows[index]["calls_cut"]), (&kind.into(), &0.into()));
    }
}

#[test]
fn chaos_sends_a_poison_beside_the_good_calls_and_fails_if_it_is_none() {
    let daemon = Daemon::prepare();
    let run = |options: &[&str]| {
        let mut command = daemon.command(&["chaos", &plugin("probe"), "--action=echo", "--seed=1", "--rate=100"]);
        command.args(options);
        command
    };
    let (report, error) =
        chaos(&mut run(&["--kinds=poison", "--poison-action=exit", r#"--poison={"code":3}"#, "--faults=5"]));
    assert_eq!(
        (error, &report["kinds"][0]["kind"], &report["kinds"][0]["faults"]),
        (None, &"poison".into(), &5.into())
    );

    let (_, error) = chaos(&mut run(&["--kinds=poison", "--poison=1"]));
    assert_has(&error.unwrap(), &["the poison must crash the plugin, and did not: it was answered"]);
    run(&["--kinds=poison"]).failure().is("invalid", &["needs `--poison`"]);
    run(&["--kinds=kill", "--poison=1"]).failure().is("invalid", &["never sent"]);
}

#[test]
fn chaos_fails_on_a_plugin_that_does_not_survive_a_pause_or_a_caller_that_vanishes() {
    let daemon = Daemon::prepare();
    let fragile = daemon.constructor("libfragile.so", "signal(SIGCONT, (void *)abort);");
    let paused = ["chaos", &plugin("probe"), "--dep", &fragile, "--action=sleep", r#"{"ms":1}"#, "--no-compare"];
    let (_, error) = chaos(daemon.command(&paused).args(["--kinds=pause", "--seed=1", "--faults=2"]));
    assert_has(&error.unwrap(), &["fault 1 (pause): its process should have lived", "SIGABRT"]);

    let wait = "for (int ms = 0; ms < 500; ms++) { if (host->check(call)) abort(); usleep(1000); }";
    let module = c_plugin(&daemon, "libcancel.so", "", &[("wait", wait)], &[]);
    let abandoned =
        ["chaos", &module, "--action=wait", "--kinds=vanishing_callers", "--seed=1", "--faults=3", "--rate=100"];
    let (_, error) = chaos(&mut daemon.command(&abandoned));
    assert_has(&error.unwrap(), &["SIGABRT"]);
}

#[test]
fn chaos_fails_on_a_call_that_gets_no_answer() {
    let daemon = Daemon::prepare();
    // The set-up starts three processes. In the fourth, one stream never ends, and no item of it is ever late.
    let source = r#"#include <sys/stat.h>
        static const bulkhead_host *host;
        static int is_fourth;
        static void items(void *data, bulkhead_call *call, bulkhead_slice input) {
            int is_endless = is_fourth && mkdir("endless", 0700) == 0;
            while (host->emit(call, bulkhead_text("1")) == BULKHEAD_OK && is_endless) usleep(10000);
        }
        static uint32_t start(const bulkhead_host *table, bulkhead_setup *setup) {
            host = table;
            is_fourth = mkdir("1", 0700) && mkdir("2", 0700) && mkdir("3", 0700) && !mkdir("4", 0700);
            bulkhead_action action = {sizeof action, BULKHEAD_STREAMING, bulkhead_text("items"), items, NULL};
            host->add_action(setup, &action);
            return BULKHEAD_OK;
        }
        BULKHEAD_PLUGIN(start)"#;
    let module = daemon.library("libendless.so", source, &[]);
    let arguments = ["chaos", &module, "--action=items", "--timeout=3s", "--kinds=swap", "--seed=1", "--faults=1"];
    let (report, error) = chaos(&mut daemon.command(&arguments));
    assert_has(&error.unwrap(), &["calls that got no answer: 1"]);
    assert_eq!(report["calls"].as_u64().unwrap() - report["answered"].as_u64().unwrap(), 1);
}

#[test]
fn chaos_takes_streams_programs_replicas_and_exclusive_containers() {
    let daemon = Daemon::prepare();
    let probe = plugin("probe");
    let program = built("program");
    for arguments in [
        &[&probe, "--action=count", r#"{"to": 50}"#, "--set=replicas=2"][..],
        &[&program, "--action=read", r#"{"path": "absent"}"#, "--set=exclusive=true"],
    ] {
        let table = daemon
            .command(&["chaos", "--seed=2", "--faults=8", "--rate=100", LONGER_STUCK_AFTER])
            .args(arguments)
            .text();
        assert_has(
            &table,
            &["kill in a swap", "vanishing callers", "8 faults", "seed 2", "Processes left: 0. Violations: 0."],
        );
    }
}

#[test]
fn chaos_fails_on_a_plugin_that_answers_wrongly_after_a_restart() {
    let daemon = Daemon::prepare();
    let source = r#"#include <sys/stat.h>
        static const char *answer;
        __attribute__((constructor)) static void begin(void) { answer = mkdir("ran", 0700) ? "stale" : "right"; }
        const char *ask(void) { return answer; }"#;
    let library = daemon.library("libforgetful.so", source, &[]);
    let probe = plugin("probe");
    let run = || {
        daemon.command(&[
            "chaos",
            &probe,
            "--dep",
            &library,
            "--action=symbol",
            r#"{"name":"ask"}"#,
            REPLACING_KINDS,
            "--seed=3",
            "--faults=2",
        ])
    };
    let (report, error) = chaos(&mut run());
    assert!(report["wrong"].as_u64() > Some(0) && report["calls"] == report["answered"]);
    assert_has(&error.unwrap(), &["stale", "in place of", "right", "--no-compare", "--seed 3 --faults 2"]);
    std::fs::remove_dir(daemon.path("ran")).unwrap();
    assert_eq!(chaos(run().arg("--no-compare")).1, None);
}

#[test]
fn chaos_fails_if_the_bystander_sees_anything() {
    let daemon = Daemon::prepare();
    let probe = plugin("probe");
    // With no probe in a repository, the bystander is a second copy of the target. The set-up starts three
    // processes. The fourth start changes the answer of both containers.
    let source = r#"#include <sys/stat.h>
        __attribute__((constructor)) static void begin(void) {
            (void)(mkdir("1", 0700) && mkdir("2", 0700) && mkdir("3", 0700) && mkdir("spoilt", 0700));
        }
        const char *ask(void) { return access("spoilt", F_OK) ? "right" : "spoilt"; }"#;
    let library = daemon.library("libspoiling.so", source, &[]);
    let arguments = ["chaos", &probe, "--dep", &library, "--action=symbol", r#"{"name":"ask"}"#];
    let (_, error) = chaos(daemon.command(&arguments).args([REPLACING_KINDS, "--seed=1", "--faults=6", "--rate=100"]));
    assert_has(&error.unwrap(), &["calls of the bystander that went wrong"]);
}

#[test]
fn chaos_fails_on_a_container_that_stays_down_and_on_an_action_that_never_worked() {
    let daemon = Daemon::prepare();
    let run = |action: &str| daemon.command(&["chaos", &plugin("probe"), "--action", action, "--rate=100"]);
    // The first fault of seed 2 is a kill, and that of seed 7 a freeze.
    for (seed, cause) in [("--seed=2", "SIGKILL"), ("--seed=7", "frozen")] {
        let (_, error) = chaos(run("echo").args(["--set=restart=never", REPLACING_KINDS, "--faults=6", seed]));
        assert_has(&error.unwrap(), &["did not come back", "is not running", cause]);
    }
    run("echo").args(["--seconds=0.000001", "--seed=1"]).failure().is("invalid", &["before its first fault"]);
    run("ecko").arg("--seed=1").failure().is("not_found", &["before any fault", "echo"]);
}

#[test]
fn chaos_fails_on_a_call_that_hangs_after_a_restart_or_is_lost_in_a_swap() {
    let daemon = Daemon::prepare();
    let probe = plugin("probe");
    // The set-up starts three processes, the bystander's among them. This seed's first fault is a reload,
    // which starts the fourth. Its first call hangs, and the later faults must not hide that.
    let source = r#"#include <sys/stat.h>
        static int hangs;
        __attribute__((constructor)) static void begin(void) {
            hangs = mkdir("1", 0700) && mkdir("2", 0700) && mkdir("3", 0700) && !mkdir("4", 0700);
        }
        const char *ask(void) { if (hangs && mkdir("hung", 0700) == 0) sleep(1000); return "same"; }"#;
    let library = daemon.library("libhanging.so", source, &[]);
    let hanging = ["chaos", &probe, "--dep", &library, "--action=symbol", r#"{"name":"ask"}"#, "--timeout=8s"];
    let (_, error) = chaos(daemon.command(&hanging).args([
        REPLACING_KINDS,
        "--seed=1",
        "--faults=6",
        "--rate=100",
        "--set=stop_timeout=1s",
    ]));
    assert_has(&error.unwrap(), &["no fault to explain it: 1", "got no answer within 8s"]);

    let lossy = ["chaos", &probe, "--action=sleep", r#"{"ms": 200}"#, "--no-compare", "--set=drain_timeout=0s"];
    let (_, error) = chaos(daemon.command(&lossy).args([REPLACING_KINDS, "--seed=1", "--faults=6", "--rate=100"]));
    assert_has(&error.unwrap(), &["no fault to explain it", "drain_timeout"]);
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
    let leaky = daemon.write("leaky.sh", script);
    let arguments =
        ["chaos", &leaky, "--action=read", r#"{"path": ""}"#, REPLACING_KINDS, "--seed=1", "--seconds=1000", "--json"];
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
    assert_eq!(output.status.code(), Some(1));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["leaked_processes"], 1);
    assert!(!process::exists(daemon.read("helper").trim().parse().unwrap()));
}
