//! One caller or one plugin that misbehaves does not harm the others.

use crate::support::{assert_error, c_plugin, events_of_kind, find_container, spawn_call};
use bulkhead_client::{Container, ErrorKind};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, plugin, wait_until, wait_until_async};
use futures_util::future::join_all;
use std::process::Command;
use std::time::Duration;

const HELD_BACK: &str = "held back because calls like it were under way in repeated crashes";

#[tokio::test]
async fn an_input_that_kills_its_process_before_the_handler_is_sent_twice_at_most() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "memory_limit=48MiB"]);
    let probe = find_container(&daemon, "probe").await;

    let outcome = probe.call_raw("echo", vec![b'x'; 60_000_000]).await.map(|reply| reply.len());
    assert_error(outcome, ErrorKind::Crashed, &["over the `memory_limit` of 48MiB"]);
    assert_eq!(probe.call_raw("echo", "fine").await.unwrap(), "fine");
    // On a busy machine the handler can begin before the keeper acts, and the call is then not sent again.
    assert!(matches!(daemon.inspect("probe")["restarts"].as_u64(), Some(1 | 2)));
}

#[tokio::test]
async fn a_call_that_keeps_crashing_is_held_back_and_the_container_never_backs_off() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let probe = find_container(&daemon, "probe").await;

    for _ in 0..7 {
        assert_error(probe.call_raw("segv", "bad").await, ErrorKind::Crashed, &["SIGSEGV"]);
        assert_ne!(probe.inspect().await.unwrap().state.to_string(), "backoff");
    }
    // Of several callers with that input, one a second gets through.
    let retry = async || probe.call_raw("segv", "bad").timeout(Duration::from_millis(300)).await.unwrap_err();
    let errors = join_all((0..8).map(|_| retry())).await;
    let held_back = errors.iter().filter(|error| error.message().contains(HELD_BACK));
    assert!(held_back.count() >= 7, "{errors:?}");

    assert_eq!(probe.call_raw("echo", "good").await.unwrap(), "good");
    assert_eq!(events_of_kind(&daemon, "backoff"), [""; 0]);
}

/// Asserts that calls with this input come to be held back, and that the container has never backed off.
async fn assert_held_back(daemon: &Daemon, action: &str, input: Vec<u8>) {
    let container = find_container(daemon, "c").await;
    let try_once = async || {
        let items = container.call_raw(action, input.clone()).timeout(Duration::from_millis(100)).stream().await?;
        items.into_vec().await
    };
    let is_held_back = async || try_once().await.unwrap_err().message().contains(HELD_BACK);
    wait_until_async("it is held back", is_held_back).await;
    assert_eq!(events_of_kind(daemon, "backoff"), [""; 0]);
}

#[tokio::test]
async fn a_call_that_crashes_after_its_caller_has_gone_is_held_back_too() {
    let daemon = Daemon::start();
    let late = "while (!host->check(call)) usleep(1000); usleep(20000); abort();";
    daemon.run(&["create", &c_plugin(&daemon, "liblate.so", "", &[("late", late)], &[]), "--id", "c"]);
    for restarts in 1..=3 {
        daemon.fails(&["call", "c", "late", "--timeout=500ms"]).is("timeout", &[]);
        daemon.wait_for_status("c", "it has crashed", |status| {
            status["restarts"] == restarts && status["state"] == "ready"
        });
    }
    assert_held_back(&daemon, "late", Vec::new()).await;
}

#[tokio::test]
async fn a_large_input_that_crashes_a_stream_is_held_back_too() {
    let daemon = Daemon::start();
    let source = r#"static void items(void *data, bulkhead_call *call, bulkhead_slice input) { usleep(10000); abort(); }
        static uint32_t start(const bulkhead_host *host, bulkhead_setup *setup) {
            bulkhead_action action = {sizeof action, BULKHEAD_STREAMING, bulkhead_text("items"), items, NULL};
            host->add_action(setup, &action);
            return BULKHEAD_OK;
        }
        BULKHEAD_PLUGIN(start)"#;
    daemon.run(&["create", &daemon.library("libitems.so", source, &[]), "--id", "c"]);
    assert_held_back(&daemon, "items", vec![b'x'; 100_000]).await;
}

/// An action, and the input of a caller's nth call.
type Workload = (&'static str, fn(u32, u32) -> String);

#[tokio::test(flavor = "multi_thread")]
async fn good_callers_are_served_beside_callers_that_keep_crashing_the_plugin() {
    let daemon = Daemon::start();
    let actions = [("parse", "usleep(5000); if (input.ptr[0] == 'b') abort();"), ("slow", "usleep(100000);")];
    let module = c_plugin(&daemon, "libparse.so", "", &actions, &[]);
    let same_good: Workload = ("parse", |_, _| "good".into());
    let new_good: Workload = ("parse", |caller, nth| format!("good {caller} {nth}"));
    let slow_good: Workload = ("slow", |caller, nth| format!("{caller} {nth}"));
    let same_bad: Workload = ("parse", |_, _| "bad".into());
    let new_bad: Workload = ("parse", |caller, nth| format!("bad {caller} {nth}"));

    let mut scenarios = Vec::new();
    for good in [same_good, new_good, slow_good] {
        for bad in [same_bad, new_bad] {
            let id = format!("c{}", scenarios.len());
            daemon.run(&["create", &module, "--id", &id]);
            scenarios.push(cut_calls_among(find_container(&daemon, &id).await, good, bad));
        }
    }
    let cut_counts = join_all(scenarios).await;
    // It takes a few crashes to tell the callers apart, and each cuts up to four calls.
    assert!(cut_counts.iter().all(|cut| *cut <= 40), "{cut_counts:?}");
    assert_eq!(events_of_kind(&daemon, "backoff"), [""; 0]);
}

/// Returns how many calls of four good callers were cut until each had 25 answers, with two bad callers beside them.
async fn cut_calls_among(container: Container, good: Workload, bad: Workload) -> usize {
    let bad_caller = async |caller| {
        for nth in 0.. {
            container.call_raw(bad.0, bad.1(caller, nth)).await.unwrap_err();
        }
    };
    let good_caller = async |caller| {
        let mut answered = 0;
        let mut cut = 0;
        while answered < 25 && cut <= 40 {
            match container.call_raw(good.0, good.1(caller, answered + cut)).await {
                Ok(_) => answered += 1,
                outcome => {
                    assert_error(outcome, ErrorKind::Crashed, &["SIGABRT"]);
                    cut += 1;
                }
            }
        }
        cut as usize
    };
    tokio::select! {
        _ = join_all((0..2).map(bad_caller)) => unreachable!(),
        cut_counts = join_all((0..4).map(good_caller)) => cut_counts.into_iter().sum(),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_time_out_in_the_queue_of_a_busy_worker_leave_it() {
    let daemon = Daemon::start();
    let gate = std::fs::File::open(daemon.write("gate", "")).unwrap();
    gate.lock().unwrap();
    // The handlers sleep on a lock. So many that polled would leave the worker no processor for its heartbeats.
    let hold = r#"int entered = open("entered", O_WRONLY | O_CREAT | O_APPEND, 0600); write(entered, "x", 1); close(entered);
        static int gate; if (!gate) gate = open("gate", O_RDONLY); flock(gate, LOCK_SH);"#;
    let module = c_plugin(&daemon, "libhold.so", "#include <fcntl.h>\n#include <sys/file.h>", &[("hold", hold)], &[]);
    daemon.run(&["create", &module, "--id=c", "--set=call_timeout=10m"]);
    let container = find_container(&daemon, "c").await;
    let holders: Vec<_> = (0..512).map(|_| spawn_call(&container, "hold", "")).collect();
    wait_until_async("every thread is busy", async || daemon.read_or_empty("entered").len() == 512).await;
    let worker = daemon.pid_of("c");
    let peak_before = process::peak_kib(worker).unwrap();

    // These are 190 MB in all, and 4 MB at a time.
    let input = bulkhead_client::Bytes::from(vec![b' '; 60_000]);
    for _ in 0..50 {
        let call = async || container.call_raw("hold", input.clone()).timeout(Duration::from_millis(100)).await;
        for outcome in join_all((0..64).map(|_| call())).await {
            assert_error(outcome, ErrorKind::Timeout, &[]);
        }
    }
    let growth_mib = (process::peak_kib(worker).unwrap() - peak_before) / 1024;
    assert!(growth_mib < 64, "the worker grew by {growth_mib} MiB");

    gate.unlock().unwrap();
    for holder in holders {
        assert_eq!(holder.await.unwrap().unwrap(), "true");
    }
}

/// Restarts the daemon on one processor, so that it starts all its saved containers at once.
fn restart_on_one_processor(daemon: &mut Daemon) {
    assert!(daemon.stop_with(Signal::SIGTERM).success());
    daemon.write("restarted", "");
    let allowed = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = allowed.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let processor = allowed.trim().split(['-', ',']).next().unwrap();
    let serve = daemon.command(&["serve"]);
    let mut pinned = Command::new("taskset");
    pinned.args(["--cpu-list", processor]).arg(serve.get_program()).args(serve.get_args());
    pinned.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
    daemon.serve_with(&mut pinned);
}

#[test]
fn starts_that_compete_for_one_processor_all_succeed_at_the_first_attempt() {
    let mut daemon = Daemon::start();
    let burn = r#"if (access("restarted", F_OK) == 0) { long clock(void); while (clock() < 300000) {} }"#;
    let burner = daemon.constructor("libburn.so", burn);
    let ids: Vec<_> = (0..16).map(|number| format!("slow-{number}")).collect();
    for id in &ids {
        daemon.create("probe", id, &["--dep", &burner, "--set", "start_timeout=2s"]);
    }

    restart_on_one_processor(&mut daemon);
    for id in &ids {
        assert_eq!(daemon.wait_for_state(id, "ready")["restarts"], 0, "{id}");
    }
}

#[test]
fn starts_that_sleep_or_spin_for_ever_do_not_keep_another_from_its_turn() {
    let mut daemon = Daemon::start();
    let sleeper = daemon.constructor("libsleep.so", r#"while (access("restarted", F_OK) == 0) pause();"#);
    let spinner = daemon.constructor("libspin.so", r#"while (access("restarted", F_OK) == 0) {}"#);
    for (number, library) in [&sleeper, &sleeper, &sleeper, &spinner, &spinner, &spinner].into_iter().enumerate() {
        daemon.create("probe", &format!("hangs-{number}"), &["--dep", library, "--set", "start_timeout=1h"]);
    }

    restart_on_one_processor(&mut daemon);
    assert_eq!(daemon.create("probe", "late", &[])["state"], "ready");
    assert_eq!(daemon.inspect("hangs-0")["state"], "starting");
}

#[test]
fn a_start_that_spins_still_runs_out_of_time() {
    let daemon = Daemon::start();
    let spinner = daemon.constructor("libspin.so", "for (;;) {}");
    let create = ["create", &plugin("probe"), "--dep", &spinner, "--set", "start_timeout=300ms"];
    daemon.fails(&create).is("timeout", &["`start_timeout` of 300ms"]);
}

#[test]
fn the_keeper_of_an_idle_container_with_a_memory_limit_stops_reading_proc() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "memory_limit=64MiB", "--set", "stuck_after=1h"]);
    let keeper = process::parent(daemon.pid_of("probe")).unwrap();
    let reads = || {
        let counters = std::fs::read_to_string(format!("/proc/{keeper}/io")).unwrap();
        counters.lines().find(|line| line.starts_with("syscr")).unwrap().to_owned()
    };
    let wake_ups = || process::number(keeper, "voluntary_ctxt_switches");

    wait_until("the keeper wakes three times and reads nothing", || {
        let (reads_before, wake_ups_before) = (reads(), wake_ups());
        wait_until("the keeper has woken", || wake_ups() >= wake_ups_before + 3);
        reads() == reads_before
    });
    daemon.fails(&["call", "probe", "alloc", r#"{"mib": 2000}"#]).is("crashed", &["`memory_limit` of 64MiB"]);
}

#[test]
fn helpers_die_of_sigpipe_and_the_worker_does_not() {
    let daemon = Daemon::start();
    let write_to_closed_pipe = r#"int ends[2]; pipe(ends); close(ends[0]); int written = write(ends[1], "x", 1);"#;
    let in_worker = format!("{write_to_closed_pipe} if (written != -1) abort();");
    let in_fork = format!(
        "if (!fork()) {{ {write_to_closed_pipe} _exit(0); }} int how; wait(&how); if (WTERMSIG(how) != SIGPIPE) abort();"
    );
    let actions = [
        ("worker", in_worker.as_str()),
        ("fork", in_fork.as_str()),
        ("shell", r#"if (system("while :; do echo y; done | head -1") != 0) abort();"#),
    ];
    daemon.run(&["create", &c_plugin(&daemon, "libpipes.so", "#include <sys/wait.h>", &actions, &[]), "--id", "pipes"]);
    for (action, _) in actions {
        assert_eq!(daemon.json(&["call", "pipes", action]), true, "{action}");
    }
}
