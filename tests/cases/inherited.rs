//! The daemon works whatever it inherits, and its plugins begin with none of that.
//!
//! The namespaces here are the tests' own, and need no privileges.

use crate::support::c_plugin;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, built, plugin, wait_until};
use std::os::unix::fs::MetadataExt;
use std::process::Command;

/// `bulkhead serve` for this daemon, as the last arguments of another command.
fn serve_through(daemon: &Daemon, wrapper: &[&str]) -> Command {
    let mut command = Command::new(wrapper[0]);
    command.args(&wrapper[1..]).args([&built("bulkhead"), "serve"]).env("BULKHEAD_HOME", &daemon.home);
    command
}

#[test]
fn blocked_and_ignored_signals_an_odd_umask_and_leaked_descriptors_harm_nothing_and_reach_no_plugin() {
    let mut daemon = Daemon::prepare();
    let script =
        format!(r#"umask 0727; exec 9>'{}'; exec env --block-signal --ignore-signal "$@""#, daemon.path("leaked"));
    daemon.serve_with(&mut serve_through(&daemon, &["sh", "-c", &script, "sh"]));
    let helper = r#"system("exec > seen; grep -E 'Umask|SigBlk|SigIgn' /proc/self/status; ls /proc/self/fd");"#;
    daemon.run(&["create", &c_plugin(&daemon, "liblook.so", "", &[("look", helper)], &[]), "--id", "c"]);
    daemon.run(&["restart", "c"]);
    daemon.run(&["call", "c", "look"]);

    // `system` leaves the C library's own two signals ignored, and the fourth descriptor is that of `ls` itself.
    let seen = daemon.read("seen").replace("0000000180000000", "0000000000000000");
    assert_eq!(seen, "Umask:\t0027\nSigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n0\n1\n2\n3\n");
    let mode = |name: &str| daemon.home.join(name).metadata().unwrap().mode() & 0o777;
    assert_eq!(["containers", "containers/c.json", "logs/c"].map(mode), [0o700, 0o600, 0o700]);
    assert!(daemon.stop_with(Signal::SIGTERM).success());
}

#[test]
fn as_pid_1_the_daemon_reaps_orphans_and_still_reports_crashes() {
    let mut daemon = Daemon::prepare();
    let namespace = ["unshare", "--map-root-user", "--pid", "--mount-proc", "--kill-child"];
    daemon.serve_with(&mut serve_through(&daemon, &namespace));
    assert_eq!(daemon.announcement["pid"], 1);
    let init = process::children(daemon.pid())[0];

    let orphans = "for n in 1 2 3; do (until [ -e go ]; do sleep 0.01; done) >/dev/null 2>&1 & done";
    let mut enter = Command::new("nsenter");
    enter.args(["--target", &init.to_string(), "--user", "--pid", "--preserve-credentials", "sh", "-c", orphans]);
    enter.current_dir(daemon.path("")).text();
    assert_eq!(process::children(init).len(), 3);
    daemon.write("go", "");
    wait_until("they are reaped", || process::children(init).is_empty());

    daemon.create("probe", "probe", &[]);
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &["SIGSEGV"]);
    assert_eq!(daemon.json(&["call", "probe", "echo", "1"]), 1);
    process::signal(init, Signal::SIGTERM);
    assert!(daemon.wait().success());
}

#[test]
fn a_home_that_is_mounted_noexec_is_named_for_a_script_and_a_library() {
    let mut daemon = Daemon::prepare();
    daemon.home = daemon.path("mount/home").into();
    std::fs::create_dir(daemon.path("mount")).unwrap();
    // The mount is seen only inside the namespace, so the clients reach the home through the daemon's root.
    let script = format!(r#"mount -t tmpfs -o noexec none '{}' && exec "$@""#, daemon.path("mount"));
    daemon
        .serve_with(&mut serve_through(&daemon, &["unshare", "--map-root-user", "--mount", "sh", "-c", &script, "sh"]));
    let home = daemon.home.display().to_string();
    daemon.home = format!("/proc/{}/root{home}", daemon.pid()).into();

    let script = daemon.write("plugin.sh", "#!/bin/sh\n");
    for module in [&script, &plugin("probe")] {
        for sandbox in ["--set=sandbox=false", "--set=sandbox=true"] {
            let failure = daemon.fails(&["create", module, sandbox]);
            assert_has(
                &failure.message,
                &[&format!("{home}/store/sha256 is on a file system that is mounted `noexec`")],
            );
        }
    }
}

#[test]
fn a_paused_keeper_still_ends_its_plugin_when_the_daemon_is_killed() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let worker = daemon.pid_of("probe");
    let keeper = process::parent(worker).unwrap();

    process::freeze(worker);
    process::freeze(keeper);
    daemon.stop_with(Signal::SIGKILL);
    wait_until("both are gone", || !process::is_running(worker) && !process::is_running(keeper));
}
