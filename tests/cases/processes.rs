//! Restarts, hangs, limits and crash reports.

use crate::{assert_error, connect};
use bulkhead_client::ErrorKind;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, assert_has, wait_for, wait_until};
use serde_json::json;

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
        let status = wait_for("its end is known", || {
            Some(daemon.inspect(&id)).filter(|it| !it["last_crash"].is_null() && it["state"] == state)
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
        (0..3).for_each(|_| drop(daemon.fails(&["call", "probe", "abort"]).is("crashed", &[])));
        assert_eq!(daemon.wait_for_state("probe", "failed")["restarts"], restarts);
        daemon.run(&["start", "probe"]);
    }
}

#[test]
fn a_plugin_that_fails_for_a_while_comes_back_unaided_and_calls_wait_for_it() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--env", "REFUSE_WHILE=away"]);
    daemon.write("away", "");
    process::signal(daemon.pid_of("specimen"), Signal::KILL);
    let status = wait_for("it backs off", || {
        Some(daemon.inspect("specimen")).filter(|it| it["state"] == "backoff" && it["restarts"].as_u64() > Some(3))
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
    let stubborn = "signal(SIGTERM, SIG_IGN); atexit((void (*)(void))pause);";
    daemon.create(
        "probe",
        "stubborn",
        &["--dep", &daemon.constructor("libstubborn.so", stubborn), "--set", "stop_timeout=1s"],
    );
    daemon.create("probe", "paused", &["--set", "stop_timeout=1s", "--set", "stuck_after=1h"]);
    process::freeze(daemon.pid_of("paused"));
    for id in ["stubborn", "paused"] {
        let pid = daemon.pid_of(id);
        let mut client = daemon.command(&["stop", id]).stdout(std::process::Stdio::null()).spawn().unwrap();
        daemon.wait_for_state(id, "stopped");
        client.kill().and_then(|()| client.wait()).unwrap();
        wait_until("it is gone", || !process::exists(pid) && daemon.inspect(id)["draining"] == json!([]));
        let status = daemon.inspect(id);
        assert_eq!(json!([status["state"], status["restarts"], status["last_crash"]]), json!(["stopped", 0, null]));
    }
    assert_eq!(daemon.run(&["events"]).matches("did not exit within the `stop_timeout` of 1s").count(), 2);
}

#[test]
fn twenty_restarts_and_changes_at_once_leave_one_process_with_every_dependency() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let libraries: Vec<_> = (0..10)
        .map(|n| daemon.library(&format!("libn{n}.so"), &format!(r#"const char *n{n}(void) {{ return "{n}"; }}"#), &[]))
        .collect();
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
    let (probe, old) = (connect(&daemon).await.find("probe").await.unwrap(), daemon.pid_of("probe"));
    let slow = probe.call_raw("sleep", r#"{"ms":4000}"#).json::<u32>();
    let stuck = async {
        wait_until("the slow call has begun", || daemon.inspect("probe")["calls_in_flight"] == 1);
        daemon.fails(&["call", "probe", "spin", "--timeout", "500ms"]).is("timeout", &[]);
    };
    assert_eq!(tokio::join!(biased; slow, stuck).0.unwrap(), old);
    let crash = wait_for("it is reported", || {
        Some(daemon.inspect("probe")["last_crash"].take()).filter(|crash| !crash.is_null())
    });
    assert_eq!(crash["cause"], "stuck");
    assert_has(crash["summary"].as_str().unwrap(), &["`spin` was still running"]);
    assert!(!process::exists(old));

    let new = daemon.pid_of("probe");
    assert_eq!(probe.call_raw("sleep", r#"{"ms":3000}"#).json::<u32>().await.unwrap(), new);
    assert_eq!(probe.inspect().await.unwrap().restarts, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frozen_process_is_replaced_whether_idle_or_blocked_in_a_non_blocking_action() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "stuck_after=1s"]);
    let paused = daemon.pid_of("specimen");
    process::freeze(paused);
    wait_until("it is replaced", || !process::exists(paused));
    let specimen = connect(&daemon).await.find("specimen").await.unwrap();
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
        let place = format!("in libfoo.so.2, at `{symbol}`");
        let error = daemon
            .fails(&["call", "probe", "symbol", &json!({ "name": function }).to_string()])
            .is("crashed", &[signal, &place]);
        assert_eq!([&error.json["crash"]["library"], &error.json["crash"]["symbol"]], ["libfoo.so.2", symbol]);
        assert_eq!(error.message.contains("about to parse"), function == "faults");
        daemon.run(&["call", "probe", "pid"]);
        assert_has(&daemon.run(&["inspect", "probe"]), &[&place, "calls in flight: symbol"]);
    }
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &["in libprobe.so, at `probe::segv`"]);
    process::signal(daemon.json(&["call", "probe", "pid"]).as_u64().unwrap() as u32, Signal::SEGV);
    let status = wait_for("it is restarted", || Some(daemon.inspect("probe")).filter(|status| status["restarts"] == 6));
    assert_eq!(json!([status["last_crash"]["signal"], status["last_crash"]["library"]]), json!(["SIGSEGV", null]));
}

#[test]
fn a_constructor_that_hangs_holds_up_no_other_container() {
    let daemon = Daemon::start();
    daemon.create("probe", "other", &[]);
    let hangs = daemon.constructor("libhangs.so", r#"fclose(fopen("hanging", "w")); for (;;) pause();"#);
    std::thread::scope(|threads| {
        let creation = threads.spawn(|| {
            daemon.fails(&["create", &bulkhead_tests::plugin("probe"), "--dep", &hangs, "--set", "start_timeout=1h"])
        });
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
    let source = r#"
        #include <sys/syscall.h>
        #include <time.h>
        int clock_gettime(clockid_t clock, struct timespec *time) {
            static int reads;
            int result = syscall(SYS_clock_gettime, clock, time);
            if (clock == CLOCK_REALTIME) time->tv_sec += (reads++ % 2 ? 1 : -1) * 86400;
            return result;
        }"#;
    daemon.serve_by(daemon.command(&["serve"]).env("LD_PRELOAD", daemon.library("libjump.so", source, &[])));
    daemon.create("probe", "probe", &["--set", "idle_timeout=1h"]);
    let pid = daemon.pid_of("probe");
    assert_eq!(daemon.json(&["call", "probe", "sleep", r#"{"ms":1200}"#]), pid);
    daemon.fails(&["call", "probe", "sleep", r#"{"ms":600000}"#, "--timeout", "200ms"]).is("timeout", &[]);
    assert_eq!(daemon.pid_of("probe"), pid);
    (0..3).for_each(|_| drop(daemon.fails(&["call", "probe", "abort"]).is("crashed", &[])));
    let days: std::collections::HashSet<_> =
        daemon.read("daemon.log").lines().filter_map(|line| Some(line.get(..10)?.to_owned())).collect();
    assert!(days.len() > 1, "the clock did jump");
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_thousand_crash_restarts_the_daemon_is_as_it_was() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let client = connect(&daemon).await;
    let crash = async |times| {
        for _ in 0..times {
            process::signal(client.call_raw("probe", "pid", "").json().await.unwrap(), Signal::KILL);
        }
        client.call_raw("probe", "pid", "").await.unwrap();
    };
    let reading = || {
        (
            process::descriptors(daemon.pid()).len(),
            process::number(daemon.pid(), "Threads"),
            process::number(daemon.pid(), "RssAnon"),
        )
    };
    crash(100).await;
    let before = reading();
    crash(1000).await;
    assert_eq!(daemon.inspect("probe")["restarts"], 1100);
    // The latest events are kept, and threads for disk work linger ten seconds.
    wait_until(&format!("it is back at {before:?}"), || {
        let after = reading();
        after.0 <= before.0 && after.1 <= before.1 && after.2 < before.2 + 2048
    });
    let [keeper] = process::children(daemon.pid())[..] else { panic!("a child is left over") };
    assert_eq!(process::children(keeper), [daemon.pid_of("probe")]);
}
