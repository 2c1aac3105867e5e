//! How a container's processes are supervised: restart policies, hangs, memory limits and crash reports.
//!
//! A timeout that a test is about is set short, and one that could interfere is set to an hour.

use crate::support::{assert_error, connect, find_container, spawn_call};
use bulkhead_client::ErrorKind;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, assert_has, plugin, wait_until};
use serde_json::json;
use std::time::Duration;

#[test]
fn each_restart_policy_meets_each_kind_of_end() {
    let daemon = Daemon::start();
    for (policy, code, state) in [
        ("always", 0, "ready"),
        ("always", 1, "ready"),
        ("on-failure", 0, "stopped"),
        ("on-failure", 1, "ready"),
        ("never", 0, "stopped"),
        ("never", 1, "failed"),
    ] {
        let id = format!("{policy}-{code}");
        daemon.create("probe", &id, &["--set", &format!("restart={policy}")]);
        daemon.fails(&["call", &id, "exit", &json!({ "code": code }).to_string()]).is("crashed", &[]);
        let status = daemon.wait_for_status(&id, "its exit is recorded", |status| {
            !status["last_crash"].is_null() && status["state"] == state
        });
        assert_eq!(status["restarts"], u8::from(state == "ready"), "{id}");
        if state != "ready" {
            daemon
                .fails(&["call", &id, "pid"])
                .is("unavailable", &["bulkhead start", &format!("exited with code {code}")]);
            daemon.run(&["start", &id]);
        }
        daemon.run(&["call", &id, "pid"]);
    }
}

#[test]
fn max_restarts_gives_up_and_a_start_begins_the_count_anew() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "max_restarts=2"]);
    for restarts in [2, 4] {
        for _ in 0..3 {
            daemon.fails(&["call", "probe", "abort"]).is("crashed", &[]);
        }
        assert_eq!(daemon.wait_for_state("probe", "failed")["restarts"], restarts);
        daemon.run(&["start", "probe"]);
    }
}

#[test]
fn a_plugin_that_fails_for_a_while_comes_back_unaided_and_calls_wait_for_it() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--env", "REFUSE_WHILE=away"]);
    daemon.write("away", "");
    process::signal(daemon.pid_of("specimen"), Signal::SIGKILL);
    let status = daemon.wait_for_status("specimen", "it backs off", |status| {
        status["state"] == "backoff" && status["restarts"].as_u64() > Some(3)
    });
    assert_has(status["error"].as_str().unwrap(), &["the database is away"]);
    daemon.fails(&["call", "specimen", "add", "1", "--timeout", "50ms"]).is("timeout", &["the database is away"]);

    std::thread::scope(|threads| {
        let call = threads.spawn(|| daemon.json(&["call", "specimen", "add", "1"]));
        wait_until("the call waits", || daemon.inspect("specimen")["calls_in_flight"] == 1);
        std::fs::remove_file(daemon.path("away")).unwrap();
        assert_eq!(call.join().unwrap(), 1);
    });
    assert_eq!(daemon.inspect("specimen")["error"], json!(null));
}

#[test]
fn a_process_that_ignores_sigterm_or_is_stopped_goes_even_if_the_client_leaves() {
    let daemon = Daemon::start();
    let never_exits = daemon.constructor("libstubborn.so", "signal(SIGTERM, SIG_IGN); atexit((void (*)(void))pause);");
    daemon.create("probe", "stubborn", &["--dep", &never_exits, "--set", "stop_timeout=1s"]);
    daemon.create("probe", "paused", &["--set", "stop_timeout=1s", "--set", "stuck_after=1h"]);
    process::freeze(daemon.pid_of("paused"));

    for id in ["stubborn", "paused"] {
        let pid = daemon.pid_of(id);
        let mut client = daemon.command(&["stop", id]).stdout(std::process::Stdio::null()).spawn().unwrap();
        daemon.wait_for_state(id, "stopped");
        client.kill().unwrap();
        client.wait().unwrap();
        wait_until("it is gone", || !process::exists(pid) && daemon.inspect(id)["draining"] == json!([]));
        let status = daemon.inspect(id);
        assert_eq!(status["state"], "stopped");
        assert_eq!(status["restarts"], 0);
        assert_eq!(status["last_crash"], json!(null));
    }
    assert_eq!(daemon.run(&["events"]).matches("did not exit within the `stop_timeout` of 1s").count(), 2);
}

#[test]
fn twenty_restarts_and_changes_at_once_leave_one_process_with_every_dependency() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let compile = |n: u32| daemon.text_library(&format!("libn{n}.so"), &format!("n{n}"), &n.to_string());
    let libraries: Vec<_> = (0..10).map(compile).collect();

    std::thread::scope(|threads| {
        for library in &libraries {
            threads.spawn(|| daemon.run(&["deps", "add", "probe", library]));
            threads.spawn(|| daemon.run(&["restart", "probe"]));
        }
    });
    assert_eq!((0..10).map(|n| daemon.symbol("probe", &format!("n{n}"))).collect::<String>(), "0123456789");
    wait_until("one keeper is left", || process::children(daemon.pid()).len() == 1);
    let status = daemon.inspect("probe");
    assert_eq!([&status["generation"], &status["restarts"]], [11, 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stuck_handler_gets_its_process_replaced_with_the_other_calls_drained() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "stuck_after=1s"]);
    let probe = find_container(&daemon, "probe").await;
    let old = daemon.pid_of("probe");
    let slow_call = spawn_call(&probe, "sleep", r#"{"ms":4000}"#);
    wait_until("the slow call has begun", || daemon.inspect("probe")["calls_in_flight"] == 1);
    daemon.fails(&["call", "probe", "spin", "--timeout", "500ms"]).is("timeout", &[]);
    assert_eq!(slow_call.await.unwrap().unwrap(), old.to_string());

    let status = daemon.wait_for_status("probe", "it is reported", |status| !status["last_crash"].is_null());
    let crash = &status["last_crash"];
    assert_eq!(crash["cause"], "stuck");
    assert_has(crash["summary"].as_str().unwrap(), &["`spin` was still running"]);
    assert!(!process::exists(old));

    // A call that is slow but within its deadline does not count as stuck.
    let new = daemon.pid_of("probe");
    assert_eq!(probe.call_raw("sleep", r#"{"ms":3000}"#).json::<u32>().await.unwrap(), new);
    assert_eq!(probe.inspect().await.unwrap().restarts, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_container_that_fails_before_its_process_has_exited_gives_the_cause() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set=restart=never", "--set=stuck_after=2s", "--set=drain_timeout=1h"]);
    let probe = find_container(&daemon, "probe").await;
    let pid = daemon.pid_of("probe");
    // This call keeps the stuck process draining, so that it cannot exit before the checks below.
    let slow_call = tokio::spawn({
        let probe = probe.clone();
        async move { probe.call_raw("sleep", r#"{"ms":3600000}"#).timeout(Duration::from_secs(3600)).await }
    });
    wait_until("the slow call has begun", || daemon.inspect("probe")["calls_in_flight"] == 1);
    daemon.fails(&["call", "probe", "spin", "--timeout=500ms"]).is("timeout", &[]);

    let status = daemon.wait_for_state("probe", "failed");
    assert_eq!(status["draining"], json!([pid]));
    assert_has(status["error"].as_str().unwrap(), &["`spin` was still running"]);
    let refused = probe.call_raw("pid", "").await;
    assert_error(refused, ErrorKind::Unavailable, &["is not running", "`spin` was still running"]);

    slow_call.abort();
    wait_until("the process is killed", || !process::exists(pid));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frozen_process_is_replaced_whether_idle_or_blocked_in_a_non_blocking_action() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "stuck_after=1s"]);
    let paused = daemon.pid_of("specimen");
    process::freeze(paused);
    wait_until("it is replaced", || !process::exists(paused));
    let specimen = find_container(&daemon, "specimen").await;
    assert_error(
        specimen.call_raw("inline_sleep", "600000").await,
        ErrorKind::Crashed,
        &["frozen", "no heartbeat for 1s"],
    );

    process::freeze(daemon.pid_of("specimen"));
    assert_eq!(specimen.call_raw("add", "1").await.unwrap(), "1");
    assert_eq!(specimen.inspect().await.unwrap().restarts, 3);
}

#[test]
fn the_memory_limit_gives_its_own_error_and_counts_helpers() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "memory_limit=128MiB"]);
    daemon.run(&["call", "probe", "alloc", r#"{"mib":32}"#]);
    let error = daemon
        .fails(&["call", "probe", "alloc", r#"{"mib":4096}"#])
        .is("crashed", &["`probe`", "`memory_limit` of 128MiB"]);
    assert_eq!(error.json["crash"]["cause"], "memory_limit");

    let source = r#"const char *hog(void) { if (fork() == 0) { memset(malloc(200 << 20), 1, 200 << 20); for (;;) pause(); } return ""; }"#;
    daemon.run(&["deps", "add", "probe", &daemon.library("libhog.so", source, &[])]);
    daemon.symbol("probe", "hog");
    wait_until("the helper's memory is noticed", || daemon.inspect("probe")["restarts"] == 2);
}

#[test]
fn a_crash_report_names_the_library_and_the_function() {
    let daemon = Daemon::start();
    let source = r#"
        static const char *inner(void) { return *(const char **)8; }
        const char *faults(void) { puts("about to parse"); return inner(); }
        const char *misuses_libc(void) { return (const char *)strlen((const char *)8 + (getpid() < 0)); }
        const char *aborts(void) { abort(); }
        const char *overflows(void) { return overflows() + 1; }"#;
    daemon.create("probe", "probe", &["--dep", &daemon.library("libfoo.so.2", source, &["-Wl,-soname,libfoo.so.2"])]);

    for (function, symbol, signal) in [
        ("faults", "inner", "SIGSEGV"),
        ("misuses_libc", "misuses_libc", "SIGSEGV"),
        ("aborts", "aborts", "SIGABRT"),
        ("overflows", "overflows", "SIGSEGV"),
    ] {
        let location = format!("in libfoo.so.2, at `{symbol}`");
        let error = daemon
            .fails(&["call", "probe", "symbol", &json!({ "name": function }).to_string()])
            .is("crashed", &[signal, &location]);
        assert_eq!(error.json["crash"]["library"], "libfoo.so.2");
        assert_eq!(error.json["crash"]["symbol"], symbol);
        assert_eq!(error.message.contains("about to parse"), function == "faults");
        daemon.run(&["call", "probe", "pid"]);
        assert_has(&daemon.run(&["inspect", "probe"]), &[&location, "calls in flight: symbol"]);
    }
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &["in libprobe.so, at `probe::segv`"]);

    // A signal that is sent from outside has no faulting library to name.
    let pid = daemon.json(&["call", "probe", "pid"]).as_u64().unwrap() as u32;
    process::signal(pid, Signal::SIGSEGV);
    let status = daemon.wait_for_status("probe", "it is restarted", |status| status["restarts"] == 6);
    assert_eq!(status["last_crash"]["signal"], "SIGSEGV");
    assert_eq!(status["last_crash"]["library"], json!(null));
}

#[test]
fn a_constructor_that_hangs_holds_up_no_other_container() {
    let daemon = Daemon::start();
    daemon.create("probe", "other", &[]);
    let hangs = daemon.constructor("libhangs.so", r#"fclose(fopen("hanging", "w")); for (;;) pause();"#);
    std::thread::scope(|threads| {
        let creation =
            threads.spawn(|| daemon.fails(&["create", &plugin("probe"), "--dep", &hangs, "--set", "start_timeout=1h"]));
        wait_until("the constructor runs", || daemon.has("hanging"));
        daemon.run(&["restart", "other"]);
        assert_eq!(daemon.inspect("probe")["state"], "starting");
        daemon.run(&["close", "probe"]);
        creation.join().unwrap().is("cancelled", &["closed meanwhile"]);
    });
}

#[test]
fn timers_are_unaffected_when_the_wall_clock_jumps() {
    let mut daemon = Daemon::prepare();
    // Each reading of the wall clock is a day early or a day late, in turn.
    let source = r#"
        #include <sys/syscall.h>
        #include <time.h>
        int clock_gettime(clockid_t clock, struct timespec *time) {
            static int reads;
            int result = syscall(SYS_clock_gettime, clock, time);
            if (clock == CLOCK_REALTIME) time->tv_sec += (reads++ % 2 ? 1 : -1) * 86400;
            return result;
        }"#;
    let preload = daemon.library("libjump.so", source, &[]);
    daemon.serve_with(daemon.command(&["serve"]).env("LD_PRELOAD", preload));
    daemon.create("probe", "probe", &["--set", "idle_timeout=1h"]);
    let pid = daemon.pid_of("probe");
    assert_eq!(daemon.json(&["call", "probe", "sleep", r#"{"ms":1200}"#]), pid);
    daemon.fails(&["call", "probe", "sleep", r#"{"ms":600000}"#, "--timeout", "200ms"]).is("timeout", &[]);
    assert_eq!(daemon.pid_of("probe"), pid);

    for _ in 0..3 {
        daemon.fails(&["call", "probe", "abort"]).is("crashed", &[]);
    }
    let days: std::collections::HashSet<_> =
        daemon.read("daemon.log").lines().filter_map(|line| Some(line.get(..10)?.to_owned())).collect();
    assert!(days.len() > 1, "the clock did jump");
}

/// The resources of a process that a leak would make grow.
#[derive(Debug)]
struct Usage {
    descriptors: usize,
    threads: u64,
    memory_kib: u64,
}

impl Usage {
    fn of(pid: u32) -> Self {
        Self {
            descriptors: process::descriptors(pid).len(),
            threads: process::number(pid, "Threads"),
            memory_kib: process::number(pid, "RssAnon"),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_thousand_crash_restarts_the_daemon_is_as_it_was() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let client = connect(&daemon).await;
    let crash = async |times| {
        for _ in 0..times {
            let pid = client.call_raw("probe", "pid", "").json().await.unwrap();
            process::signal(pid, Signal::SIGKILL);
        }
        client.call_raw("probe", "pid", "").await.unwrap();
    };

    crash(100).await;
    let before = Usage::of(daemon.pid());
    crash(1000).await;
    assert_eq!(daemon.inspect("probe")["restarts"], 1100);

    // Memory may grow a little, as the latest events are kept. Threads for disk work exit after ten idle seconds.
    wait_until(&format!("it is back at {before:?}"), || {
        let after = Usage::of(daemon.pid());
        after.descriptors <= before.descriptors
            && after.threads <= before.threads
            && after.memory_kib < before.memory_kib + 2048
    });
    let [keeper] = process::children(daemon.pid())[..] else { panic!("a child is left over") };
    assert_eq!(process::children(keeper), [daemon.pid_of("probe")]);
}
