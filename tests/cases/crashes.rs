//! A plugin's crash affects only its own container, and leaves no process behind.
//!
//! These tests cover what callers and other containers see. Restart policies and crash reports are in `processes`.

use crate::support::{assert_error, connect, find_container};
use bulkhead_client::ErrorKind;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, plugin, wait_until};
use serde_json::json;

#[test]
fn segfault_abort_and_exit_each_give_their_own_error_and_touch_no_sibling() {
    let daemon = Daemon::start();
    daemon.create("probe", "victim", &[]);
    daemon.create("specimen", "sibling", &[]);
    let sibling = daemon.pid_of("sibling");
    let crashes = [
        ("segv", "SIGSEGV", json!("SIGSEGV"), json!(null)),
        ("abort", "SIGABRT", json!("SIGABRT"), json!(null)),
        ("exit", "exited with code 3", json!(null), json!(3)),
    ];

    std::thread::scope(|threads| {
        let held = threads.spawn(|| daemon.json(&["call", "sibling", "hold", r#""gate""#]));
        wait_until("the sibling is in a call", || daemon.has("gate.entered"));
        for (restarts, (action, words, signal, code)) in crashes.into_iter().enumerate() {
            let before = daemon.pid_of("victim");
            let error = daemon.fails(&["call", "victim", action, r#"{"code":3}"#]).is("crashed", &["`victim`", words]);
            let crash = &error.json["crash"];
            assert_eq!(crash["signal"], signal);
            assert_eq!(crash["exit_code"], code);
            assert_eq!(crash["pid"], json!(before));
            assert_eq!(crash["calls"], json!([action]));
            assert_ne!(daemon.json(&["call", "victim", "pid"]), before);
            assert!(!process::exists(before));
            let status = daemon.inspect("victim");
            assert_eq!(status["restarts"], json!(restarts + 1));
            assert_eq!(status["generation"], 1);
            assert_eq!(status["last_crash"], *crash);
        }
        daemon.write("gate.open", "");
        assert_eq!(held.join().unwrap(), sibling);
    });
    assert_eq!(daemon.inspect("sibling")["restarts"], 0);
}

#[test]
fn a_panic_is_a_plugin_error_and_the_process_lives() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let pid = daemon.pid_of("probe");
    daemon.fails(&["call", "probe", "panic"]).is("plugin_error", &["`probe`", "the probe was asked to panic"]);
    assert_eq!(daemon.json(&["call", "probe", "pid"]), pid);
}

#[tokio::test]
async fn a_call_that_never_reached_the_dead_process_goes_to_its_successor() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let client = connect(&daemon).await;
    let mut pid: u32 = client.call_raw("probe", "pid", "").json().await.unwrap();

    for _ in 0..30 {
        process::signal(pid, Signal::SIGKILL);
        let next: u32 = client.call_raw("probe", "pid", "").json().await.unwrap();
        assert_ne!(pid, next);
        pid = next;
    }
    assert_eq!(daemon.inspect("probe")["restarts"], 30);
}

#[tokio::test]
async fn only_an_idempotent_call_is_sent_again_and_only_once() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    assert_error(specimen.call_raw("die_once", r#""plain""#).await, ErrorKind::Crashed, &["SIGABRT"]);
    assert_eq!(specimen.call_raw("die_once_idempotent", r#""again""#).await.unwrap(), "2");
    assert_error(specimen.call_raw("die_idempotent", r#""always""#).await, ErrorKind::Crashed, &["SIGABRT"]);
    assert_eq!(specimen.call_raw("add", "1").await.unwrap(), "1");
    assert_eq!(["plain", "again", "always"].map(|counter_file| daemon.read(counter_file).len()), [1, 2, 2]);
}

#[tokio::test]
async fn a_stream_cut_by_a_crash_ends_with_the_cause() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let client = connect(&daemon).await;
    let mut items = client.call_raw("specimen", "one_then", r#""silence""#).stream().await.unwrap();
    assert_eq!(items.next().await.unwrap().unwrap(), "1");

    process::signal(daemon.pid_of("specimen"), Signal::SIGKILL);
    assert_error(items.into_vec().await, ErrorKind::Crashed, &["SIGKILL"]);
}

#[test]
fn a_killed_keeper_takes_its_plugin_along_and_both_are_replaced() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let pid = daemon.pid_of("probe");
    process::signal(process::parent(pid).unwrap(), Signal::SIGKILL);
    wait_until("it has been restarted", || daemon.inspect("probe")["restarts"] == 1);
    wait_until("the plugin is gone", || !process::is_running(pid));
    assert_ne!(daemon.json(&["call", "probe", "pid"]), pid);
}

#[test]
fn nothing_outlives_a_killed_supervisor() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "idle", &[]);
    // It must not be replaced as stuck before the processes are counted.
    daemon.create("probe", "spinning", &["--set", "stuck_after=1h"]);
    daemon.fails(&["call", "spinning", "spin", "--timeout", "100ms"]).is("timeout", &[]);

    let hanging = daemon.constructor("libhang.so", r#"fclose(fopen("hanging", "w")); for (;;) pause();"#);
    let mut creation = daemon.command(&["create", &plugin("probe"), "--dep", &hanging]);
    let creation = std::thread::spawn(move || creation.failure());
    wait_until("the constructor runs", || daemon.has("hanging"));
    let all = [process::children(daemon.pid()), process::workers(daemon.pid())].concat();
    assert_eq!(all.len(), 6);

    daemon.stop_with(Signal::SIGKILL);
    wait_until("all are gone", || !all.iter().any(|pid| process::is_running(*pid)));
    creation.join().unwrap().is("unavailable", &[]);
    daemon.serve(&[]);
    assert_eq!(daemon.json(&["list"]).as_array().unwrap().len(), 2);
}

#[test]
fn no_helper_outlives_a_plugin_that_crashes_or_is_closed() {
    let daemon = Daemon::start();
    // Three helpers that ignore SIGTERM: a plain child, one in its own session, and one that is also an orphan.
    // Each worker appends a line with the ids of its helpers.
    let forks = r#"
        int ready[2], pids[3];
        pipe(ready);
        for (int kind = 0; kind < 3; kind++) {
            if (fork() == 0) {
                if (kind > 0) setsid();
                if (kind > 1 && fork() != 0) _exit(0);
                signal(SIGTERM, SIG_IGN);
                int me = getpid();
                write(ready[1], &me, sizeof me);
                for (;;) pause();
            }
            read(ready[0], &pids[kind], sizeof(int));
        }
        FILE *file = fopen("helpers", "a");
        fprintf(file, "%d %d %d\n", pids[0], pids[1], pids[2]);
        fclose(file);"#;
    daemon.create("probe", "probe", &["--dep", &daemon.constructor("libhelpers.so", forks)]);
    let living_helpers = |worker_index: usize| {
        let lines = daemon.read("helpers");
        let pids = lines.lines().nth(worker_index).unwrap().split(' ');
        pids.filter(|pid| process::exists(pid.parse().unwrap())).count()
    };
    assert_eq!(living_helpers(0), 3);
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &["SIGSEGV"]);
    assert_eq!(living_helpers(0), 0);

    daemon.pid_of("probe");
    assert_eq!(living_helpers(1), 3);
    daemon.run(&["close", "probe"]);
    assert_eq!(living_helpers(1), 0);
    assert_eq!(process::children(daemon.pid()), [0; 0]);
}
