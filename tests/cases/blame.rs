//! A healthy process is not killed, and a report names the code that was at fault.

use crate::support::{c_plugin, connect, events_of_kind};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, wait_until, wait_until_async};
use serde_json::Value;
use std::time::Duration;

/// A handler that ignores cancellation, and returns once the file `open` exists.
const WAIT_FOR_FILE: &str = r#"touch("entered"); while (access("open", F_OK)) usleep(5000); touch("returned");"#;

/// Creates the container `c`, and leaves a handler running in it whose caller has gone. Returns its pid.
fn container_with_abandoned_handler(daemon: &Daemon, settings: &[&str]) -> u32 {
    let module = c_plugin(daemon, "libwait.so", "", &[("wait", WAIT_FOR_FILE)], &[]);
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    daemon.run(&["create", &module, "--id", "c"].into_iter().chain(settings).collect::<Vec<_>>());
    let mut caller = daemon.command(&["call", "c", "wait", "--timeout", "1h"]).spawn().unwrap();
    wait_until("the handler runs", || daemon.has("entered"));
    caller.kill().unwrap();
    caller.wait().unwrap();
    daemon.wait_for_status("c", "the call is cancelled", |status| status["calls_in_flight"] == 0);
    daemon.pid_of("c")
}

#[test]
fn a_drain_waits_for_a_handler_whose_caller_has_gone_and_runs_the_stop_hook_after_it() {
    let daemon = Daemon::start();
    let old = container_with_abandoned_handler(&daemon, &["stop_timeout=2s", "drain_timeout=1h"]);
    daemon.run(&["restart", "c"]);

    // Time has to pass here, to show that `stop_timeout` is not what the handler gets.
    std::thread::sleep(Duration::from_millis(2500));
    assert!(process::is_running(old) && !daemon.has("hook-ran"));
    daemon.write("open", "");
    daemon.wait_for_status("c", "the old process has gone", |status| status["draining"] == Value::Array(Vec::new()));
    assert!(daemon.has("returned") && daemon.has("hook-ran"));
    assert_eq!(events_of_kind(&daemon, "stop_failed"), [""; 0]);
}

#[test]
fn no_stop_hook_runs_beside_a_handler_that_outlasts_the_drain() {
    let daemon = Daemon::start();
    let old = container_with_abandoned_handler(&daemon, &["stop_timeout=4s", "drain_timeout=100ms"]);
    daemon.run(&["stop", "c"]);

    assert!(!daemon.has("returned") && !daemon.has("hook-ran"));
    let expected =
        format!("its process (pid {old}) exited without running its stop hooks, as `wait` was still running");
    assert_eq!(events_of_kind(&daemon, "stop_failed"), [expected]);
}

#[test]
fn a_pause_of_the_daemon_and_its_plugins_does_not_make_a_handler_stuck() {
    let daemon = Daemon::start();
    let module = c_plugin(&daemon, "libwait.so", "", &[("wait", WAIT_FOR_FILE)], &[]);
    daemon.run(&["create", &module, "--id", "c", "--set", "stuck_after=3s"]);
    let worker = daemon.pid_of("c");
    let tree = [daemon.pid(), process::parent(worker).unwrap(), worker];

    std::thread::scope(|threads| {
        let call = threads.spawn(|| daemon.fails(&["call", "c", "wait", "--timeout", "2s"]));
        wait_until("the handler runs", || daemon.has("entered"));
        tree.into_iter().for_each(process::freeze);
        std::thread::sleep(Duration::from_secs(6));
        tree.into_iter().rev().for_each(|pid| process::signal(pid, Signal::SIGCONT));
        call.join().unwrap().is("timeout", &[]);
    });
    // Two heartbeats find the handler more than `stuck_after` past its deadline.
    std::thread::sleep(Duration::from_millis(1200));
    daemon.write("open", "");
    assert_eq!(daemon.json(&["call", "c", "wait"]), true);
    assert_eq!((daemon.pid_of("c"), events_of_kind(&daemon, "crashed")), (worker, Vec::new()));
}

#[test]
fn a_pause_does_not_use_up_the_time_for_a_start() {
    let daemon = Daemon::start();
    let wait = r#"fclose(fopen("entered", "w")); while (access("open", F_OK)) usleep(5000);"#;
    let library = daemon.constructor("libwait.so", wait);

    std::thread::scope(|threads| {
        let creation = threads.spawn(|| daemon.create("probe", "c", &["--dep", &library, "--set", "start_timeout=3s"]));
        wait_until("the start has begun", || daemon.has("entered"));
        process::freeze(daemon.pid());
        std::thread::sleep(Duration::from_secs(4));
        process::signal(daemon.pid(), Signal::SIGCONT);
        daemon.run(&["list"]);
        daemon.write("open", "");
        assert_eq!(creation.join().unwrap()["state"], "ready");
    });
}

const FILL: &str = "#include <string.h>\nvoid fill(size_t mib) { memset(malloc(mib << 20), 1, mib << 20); }";

#[tokio::test]
async fn pages_that_a_fork_shares_count_once_and_a_helper_counts_everywhere() {
    let daemon = Daemon::start();
    let actions = [
        ("share", "fill(70); if (!fork()) for (;;) pause();"),
        ("helper", r#"if (!fork()) { fill(30); touch("filled"); for (;;) pause(); }"#),
        ("hog", "if (!fork()) { fill(60); for (;;) pause(); }"),
    ];
    let module = c_plugin(&daemon, "libforks.so", FILL, &actions, &[]);
    daemon.run(&["create", &module, "--id", "c", "--set", "memory_limit=160MiB"]);
    let client = connect(&daemon).await;

    // Their resident sizes add up to 240 MiB.
    daemon.run(&["call", "c", "share"]);
    daemon.run(&["call", "c", "helper"]);
    wait_until("the helper has its memory", || daemon.has("filled"));
    let shown_mib = client.stats().await.unwrap()[0].memory_bytes >> 20;
    assert!((100..140).contains(&shown_mib), "{shown_mib} MiB");

    // Had the limit counted shared pages again, it would report 240 MiB or more.
    daemon.run(&["call", "c", "hog"]);
    wait_until_async("the limit is hit", async || daemon.inspect("c")["restarts"] == 1).await;
    let crash = events_of_kind(&daemon, "crashed").remove(0);
    let used_mib: u64 = crash.split_once("used ").unwrap().1.split_once("MiB").unwrap().0.parse().unwrap();
    assert!((161..200).contains(&used_mib), "{crash}");
}

#[test]
fn the_crash_of_a_forked_helper_is_not_blamed_for_a_later_exit_or_crash() {
    let daemon = Daemon::start();
    let prelude = "#include <sys/wait.h>
        void helper_fault(void) { *(volatile int *)0 = 1; }
        void own_fault(void) { *(volatile int *)0 = 2; }";
    let actions =
        [("helper", "if (!fork()) helper_fault(); wait(NULL);"), ("exit", "exit(3);"), ("segv", "own_fault();")];
    daemon.run(&["create", &c_plugin(&daemon, "libforks.so", prelude, &actions, &[]), "--id", "c"]);

    for (action, symbol) in [("exit", Value::Null), ("segv", "own_fault".into())] {
        daemon.run(&["call", "c", "helper"]);
        let failure = daemon.fails(&["call", "c", action]).is("crashed", &[]);
        assert_eq!(failure.json["crash"]["symbol"], symbol);
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn an_uncaught_cpp_exception_is_named_with_the_plugin_that_threw_it() {
    let daemon = Daemon::start();
    let actions = [("parse", r#"throw std::invalid_argument("row 7 has no id");"#)];
    let module = c_plugin(&daemon, "libthrows.so", "#include <stdexcept>", &actions, &["-xc++", "-lstdc++"]);
    daemon.run(&["create", &module, "--id", "c"]);

    let failure = daemon.fails(&["call", "c", "parse"]);
    let failure = failure.is("crashed", &["uncaught C++ exception `std::invalid_argument`: row 7 has no id"]);
    assert_eq!(failure.json["crash"]["library"], "libthrows.so");
}
