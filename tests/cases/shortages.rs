//! The supervisor recovers when the system refuses it a thread, or when one of its own tasks panics.

use crate::support::{assert_error, c_plugin};
use crate::unprivileged::{become_owner, unprivileged_daemon};
use bulkhead_supervisor::{ContainerSpec, ErrorKind, State, Supervisor};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::web::{WebServer, respond_with_file};
use bulkhead_tests::{Daemon, Run, assert_has, built, plugin, wait_until};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Makes `pthread_create` fail, as it does at `ulimit -u`, while a file exists. Unlike that limit, it tells the
/// test when it has refused a thread.
fn thread_refuser(daemon: &Daemon) -> String {
    thread_refuser_if(daemon, "1")
}

/// `condition` is C, and may use the buffer `name`.
fn thread_refuser_if(daemon: &Daemon, condition: &str) -> String {
    let source = format!(
        r#"#include <sys/prctl.h>
        int pthread_create(void *thread, void *attributes, void *body, void *argument) {{
            char name[16];
            if (access("{}", F_OK) == 0 && {condition}) {{
                fclose(fopen("{}", "w"));
                return 11; /* EAGAIN */
            }}
            int (*real)(void *, void *, void *, void *) = dlsym((void *)-1 /* RTLD_NEXT */, "pthread_create");
            return real(thread, attributes, body, argument);
        }}"#,
        daemon.path("no-threads"),
        daemon.path("refused"),
    );
    daemon.library("librefuse.so", &source, &[])
}

#[test]
fn a_plugin_that_dies_while_the_daemon_gets_no_thread_comes_back_unaided() {
    let mut daemon = Daemon::prepare();
    let refuser = thread_refuser(&daemon);
    daemon.serve_with(daemon.command(&["serve"]).env("LD_PRELOAD", refuser));
    daemon.create("probe", "probe", &[]);
    let old = daemon.pid_of("probe");

    daemon.write("no-threads", "");
    process::signal(old, Signal::SIGKILL);
    wait_until("a thread is refused", || daemon.has("refused"));
    std::fs::remove_file(daemon.path("no-threads")).unwrap();

    assert_ne!(daemon.json(&["call", "probe", "pid"]), old);
    assert_eq!(daemon.inspect("probe")["restarts"], 1);
    daemon.run(&["close", "probe"]);
    assert!(daemon.stop_with(Signal::SIGTERM).success());
    assert!(!daemon.read("daemon.log").contains("panicked"));
}

#[test]
fn at_its_limit_of_processes_the_daemon_still_answers_logs_the_crash_and_recovers() {
    let daemon = unprivileged_daemon(&[]);
    daemon.run(&["create", "libprobe.so"]);
    let old = daemon.pid_of("probe");
    let prlimit = |options: &[&str]| {
        become_owner(Command::new("prlimit").arg(format!("--pid={}", daemon.pid()))).args(options).text()
    };
    let usual_limit = prlimit(&["--nproc", "--output=SOFT", "--noheadings"]);

    prlimit(&["--nproc=1:"]);
    process::signal(old, Signal::SIGKILL);
    let status = daemon.wait_for_status("probe", "the crash is known", |status| status["restarts"] == 1);
    assert_eq!((&status["state"], &status["pids"]), (&"starting".into(), &serde_json::json!([])));
    prlimit(&[&format!("--nproc={}:", usual_limit.trim())]);

    assert_ne!(daemon.json(&["call", "probe", "pid"]), old);
    assert_has(&daemon.run(&["logs", "probe"]), &["was killed by SIGKILL"]);
    assert!(!daemon.read("daemon.log").contains("panicked"));
}

#[test]
fn starts_that_fail_for_want_of_descriptors_do_not_use_up_max_restarts() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set=max_restarts=1"]);
    let old = daemon.pid_of("probe");
    let prlimit =
        |options: &[&str]| Command::new("prlimit").arg(format!("--pid={}", daemon.pid())).args(options).text();
    let usual_limit = prlimit(&["--nofile", "--output=SOFT", "--noheadings"]);

    prlimit(&["--nofile=3:"]);
    process::signal(old, Signal::SIGKILL);
    wait_until("two starts have failed", || daemon.read("daemon.log").matches("Too many open files").count() >= 2);
    prlimit(&[&format!("--nofile={}:", usual_limit.trim())]);
    assert_ne!(daemon.json(&["call", "probe", "pid"]), old);
}

#[test]
fn a_daemon_that_gets_no_thread_at_its_start_says_so() {
    let daemon = Daemon::prepare();
    let refuser = thread_refuser(&daemon);
    daemon.write("no-threads", "");
    let failure = daemon.command(&["serve"]).env("LD_PRELOAD", refuser).failure();
    failure.is("unavailable", &["cannot start a thread", "ulimit -u"]);
}

#[test]
fn a_download_that_gets_no_thread_does_not_spoil_the_next() {
    let mut daemon = Daemon::prepare();
    let library = daemon.version_library("libversion.so", "fetched");
    daemon.run(&["install", &library, "g:version:1", "--repository", "served"]);
    let served = daemon.path("served");
    let server = WebServer::start(move |request, out| respond_with_file(out, &served, &request.target));
    // This refuses only the threads that a working thread starts, which the HTTP client's is.
    let refuser = thread_refuser_if(&daemon, r#"(prctl(PR_GET_NAME, name), strcmp(name, "bulkhead-work") == 0)"#);
    daemon.serve_with(daemon.command(&["serve", "--repository", &server.url]).env("LD_PRELOAD", refuser));
    daemon.create("probe", "probe", &[]);

    daemon.write("no-threads", "");
    daemon.fails(&["deps", "add", "probe", "g:version:1"]).is("unavailable", &["cannot set up for downloads"]);
    std::fs::remove_file(daemon.path("no-threads")).unwrap();
    daemon.run(&["deps", "add", "probe", "g:version:1"]);
    assert_eq!(daemon.symbol("probe", "version"), "fetched");
}

/// A container may not set `LD_PRELOAD`, so a script in place of the host does.
fn serve_with_preloaded_host(daemon: &mut Daemon, library: &str) {
    let script = format!("#!/bin/sh\nLD_PRELOAD='{library}' exec '{}' \"$@\"\n", built("bulkhead-host"));
    let source = daemon.write("host.sh", script);
    // Another process writes the executable, so that no thread of this one can hold it open for writing.
    Command::new("install").args([&source, &daemon.path("host")]).text();
    daemon.serve_with(daemon.command(&["serve"]).env("BULKHEAD_HOST", daemon.path("host")));
}

#[test]
fn a_host_that_has_started_a_thread_refuses_to_fork() {
    let mut daemon = Daemon::prepare();
    let source = "#include <pthread.h>
        static void *idle(void *nothing) { for (;;) pause(); }
        __attribute__((constructor)) static void begin(void) { pthread_t thread; pthread_create(&thread, NULL, idle, NULL); }";
    let library = daemon.library("libthread.so", source, &[]);
    serve_with_preloaded_host(&mut daemon, &library);
    daemon.fails(&["create", &plugin("probe")]).is("load_failed", &["it has started a thread, and so cannot fork"]);
}

#[test]
fn a_call_that_finds_no_thread_in_its_worker_waits_for_one() {
    let mut daemon = Daemon::prepare();
    let refuser = thread_refuser(&daemon);
    serve_with_preloaded_host(&mut daemon, &refuser);
    // After one slow call, an action's calls need a thread of the handler pool.
    let module = c_plugin(&daemon, "libslow.so", "", &[("slow", "usleep(20000);")], &[]);
    daemon.run(&["create", &module, "--id", "c"]);
    daemon.run(&["call", "c", "slow"]);

    daemon.write("no-threads", "");
    std::thread::scope(|threads| {
        let call = threads.spawn(|| daemon.json(&["call", "c", "slow"]));
        wait_until("a thread is refused", || daemon.has("refused"));
        std::fs::remove_file(daemon.path("no-threads")).unwrap();
        assert_eq!(call.join().unwrap(), true);
    });
    assert_eq!(daemon.inspect("c")["restarts"], 0);
}

/// An application's logger, which panics while it is armed. The task that owns a container logs its swaps.
struct PanickingLogger(Arc<AtomicBool>);

impl<S: tracing::Subscriber> Layer<S> for PanickingLogger {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "bulkhead_supervisor::events" && self.0.load(Ordering::SeqCst) {
            panic!("the logger is broken");
        }
    }
}

#[tokio::test]
async fn a_panic_in_the_task_of_a_container_fails_it_visibly_until_it_is_started() {
    // With only one logger in the process, `tracing` would let the threads of other tests turn its events off.
    let _second_logger = tracing::Dispatch::new(tracing_subscriber::registry());
    let is_armed = Arc::new(AtomicBool::new(false));
    let logger = tracing_subscriber::registry().with(PanickingLogger(is_armed.clone()));
    let _logging = tracing::subscriber::set_default(logger);
    let supervisor = Supervisor::builder().host(built("bulkhead-host")).start().await.unwrap();
    let probe = supervisor.create(ContainerSpec::new(plugin("probe")).set("replicas", "2")).await.unwrap();

    is_armed.store(true, Ordering::SeqCst);
    assert_error(probe.restart().await, ErrorKind::Internal, &["the logger is broken"]);
    let status = probe.inspect().await.unwrap();
    assert_eq!((status.state, status.pids), (State::Failed, Vec::new()));
    assert_error(probe.call_raw("pid", "").await, ErrorKind::Unavailable, &["the logger is broken"]);

    is_armed.store(false, Ordering::SeqCst);
    probe.start().await.unwrap();
    assert_eq!(probe.call_raw("echo", "back").await.unwrap(), "back");
    supervisor.close().await;
}
