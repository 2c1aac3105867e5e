//! What the daemon saves in its home and restores from it, and the changes that an operator makes by hand.
//!
//! The tests kill and restart the daemon, because only a restart shows what was saved.

use crate::support::{assert_error, connect};
use bulkhead_client::{Client, ContainerSpec, ErrorKind};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, WAIT_LIMIT, assert_has, plugin, wait_until};
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use serde_json::json;
use std::process::Command;

#[test]
fn stop_start_and_restart_are_no_crashes_and_a_stop_is_saved() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let first = daemon.pid_of("probe");
    assert_eq!(daemon.json(&["start", "probe"])["pids"], json!([first]));
    assert_ne!(daemon.json(&["restart", "probe"])["pids"], json!([first]));
    assert_eq!(daemon.json(&["stop", "probe"])["state"], "stopped");
    assert_eq!(process::children(daemon.pid()), [0; 0]);

    let library = daemon.version_library("libversion.so", "later");
    assert_eq!(daemon.json(&["deps", "add", "probe", &library])["state"], "stopped");
    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    daemon.fails(&["call", "probe", "pid"]).is("unavailable", &["is stopped"]);

    let status = daemon.json(&["start", "probe"]);
    assert_eq!(status["generation"], 2);
    assert_eq!(status["restarts"], 0);
    assert_eq!(daemon.symbol("probe", "version"), "later");
}

#[test]
fn reload_reads_the_originals_again_and_rollback_returns_from_the_store() {
    let daemon = Daemon::start();
    let before = daemon.create("probe", "probe", &["--dep", &daemon.version_library("libversion.so", "one")]);
    daemon.fails(&["rollback", "probe"]).is("invalid", &["first generation"]);
    assert_eq!(daemon.json(&["reload", "probe"]), before);

    daemon.version_library("libversion.so", "two");
    for (command, generation, version) in
        [("restart", 1, "one"), ("reload", 2, "two"), ("rollback", 3, "one"), ("rollback", 4, "two")]
    {
        assert_eq!(daemon.json(&[command, "probe"])["generation"], json!(generation));
        assert_eq!(daemon.symbol("probe", "version"), version);
    }

    daemon.run(&["reload", "probe", &plugin("hello")]);
    assert_eq!(daemon.json(&["call", "probe", "greet", r#"{"name":"Ada"}"#]), "Hello, Ada!");
    daemon.run(&["rollback", "probe"]);
    assert_eq!(daemon.symbol("probe", "version"), "two");
}

#[test]
fn a_pinned_module_must_have_its_checksum() {
    let daemon = Daemon::start();
    let pin = |name| format!("sha256={}", &Command::new("sha256sum").arg(plugin(name)).text()[..64]);
    daemon
        .fails(&["create", &plugin("probe"), "--set", &pin("hello")])
        .is("load_failed", &["fails its checksum", &pin("probe")[7..]]);

    daemon.create("probe", "probe", &["--set", &pin("probe")]);
    daemon.fails(&["reload", "probe", &plugin("hello")]).is("load_failed", &["fails its checksum"]);
    daemon.run(&["reload", "probe", &plugin("hello"), "--set", &pin("hello")]);
    assert_eq!(daemon.json(&["reload", "probe", "--set", "sha256=default"])["settings"].get("sha256"), None);
}

/// Creates a container, adds a library to it and closes it. Returns how many of these three steps were acknowledged.
async fn create_change_and_close(client: Client, id: String, library: String) -> u64 {
    let spec = ContainerSpec::new(plugin("probe")).id(id).set("call_timeout", "7s").env("KEPT", "x");
    let Ok(container) = client.create(spec).await else { return 0 };
    if container.add_dependency(library).await.is_err() {
        return 1;
    }

    if container.close().await.is_err() {
        return 2;
    }
    3
}

#[tokio::test(flavor = "multi_thread")]
async fn after_sigkill_at_any_moment_what_was_acknowledged_is_there_and_nothing_half_made() {
    let mut daemon = Daemon::start();
    let library = daemon.version_library("libversion.so", "added");
    let client = connect(&daemon).await;
    for round in 0..12 {
        let id = format!("r{round}");
        let work = tokio::spawn(create_change_and_close(client.clone(), id.clone(), library.clone()));
        // This delay is the test's input: the kill comes a little later in each round. Any moment must pass.
        std::thread::sleep(std::time::Duration::from_millis(round * round));
        daemon.stop_with(Signal::SIGKILL);
        let acknowledged = work.await.unwrap();

        daemon.serve(&[]);
        let Ok(container) = client.find(&id).await else {
            assert_ne!(acknowledged, 1, "{id} was lost");
            continue;
        };
        let status = container.inspect().await.unwrap();
        assert!(
            (acknowledged..=acknowledged + 1).contains(&status.generation),
            "{acknowledged} were acknowledged: {status:?}"
        );
        assert_eq!(status.settings["call_timeout"], "7s");
        assert_eq!(status.env, ["KEPT"]);
        assert_eq!(status.dependencies.len() as u64, status.generation - 1);
        assert_eq!(container.call_raw("symbol", r#"{"name":"version"}"#).await.is_ok(), status.generation == 2);
        container.close().await.unwrap();
    }
}

#[test]
fn a_damaged_state_file_or_copy_affects_only_its_container_and_is_never_overwritten() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "good", &[]);
    daemon.create("hello", "cut", &[]);
    let ran = daemon.constructor("libran.so", r#"fclose(fopen("ran", "w"));"#);
    let digest = daemon.create("probe", "tampered", &["--dep", &ran])["dependencies"][0]["sha256"].take();
    daemon.stop_with(Signal::SIGTERM);
    let record = daemon.read("home/containers/cut.json");
    let copy = daemon.path(&format!("home/store/sha256/{}", digest.as_str().unwrap()));
    daemon.write("home/containers/cut.json", &record[..100]);
    std::fs::remove_file(daemon.path("ran")).unwrap();
    std::fs::remove_file(&copy).unwrap();
    std::fs::write(&copy, [std::fs::read(&ran).unwrap(), vec![0]].concat()).unwrap();
    daemon.serve(&[]);
    daemon.run(&["call", "good", "pid"]);
    assert_has(
        &daemon.wait_for_state("tampered", "failed")["error"].to_string(),
        &["fails its checksum", "bulkhead reload"],
    );
    assert!(!daemon.has("ran"));
    assert_eq!(daemon.json(&["reload", "tampered"])["state"], "ready");
    daemon.fails(&["call", "cut", "greet"]).is("unavailable", &["cut.json is damaged"]);
    daemon.fails(&["create", &plugin("hello"), "--id", "cut"]).is("already_exists", &[]);
    daemon.fails(&["restart", "cut"]).is("invalid", &["damaged"]);

    daemon.run(&["close", "cut"]);
    assert_eq!(daemon.read("home/containers/cut.damaged-1"), record[..100]);
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    daemon.stop_with(Signal::SIGTERM);
    let record = daemon.read("home/containers/probe.json");
    daemon.write("home/containers/probe.json", record.replace(r#""format": 1"#, r#""format": 2"#));
    daemon.fails(&["serve"]).is("invalid", &["format 2", "up to 1"]);

    daemon.write("home/containers/probe.json", record);
    daemon.serve(&[]);
    daemon.run(&["call", "probe", "pid"]);
}

#[test]
fn with_no_room_on_the_disk_changes_are_refused_and_calls_go_on() {
    let mut daemon = Daemon::start();
    let before = daemon.create("specimen", "specimen", &[]);
    // A file size limit of zero stands in for a full disk. `prlimit` comes from rustix, because nix lacks it.
    let limit_file_size = |current| {
        let pid = Pid::from_raw(daemon.pid() as i32);
        prlimit(pid, Resource::Fsize, Rlimit { current, maximum: None }).unwrap()
    };
    limit_file_size(Some(0));
    daemon
        .fails(&["deps", "add", "specimen", &daemon.version_library("libversion.so", "")])
        .is("unavailable", &["is unchanged"]);
    daemon.fails(&["stop", "specimen"]).is("unavailable", &["cannot save"]);

    daemon.run(&["call", "specimen", "log"]);
    daemon.run(&["logs", "specimen"]);
    assert_eq!(daemon.inspect("specimen"), before);
    limit_file_size(None);
    daemon.run(&["call", "specimen", "log"]);
    assert_has(&daemon.run(&["logs", "specimen"]), &["4 lines are missing here"]);

    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    assert_eq!(daemon.wait_for_state("specimen", "ready")["dependencies"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_drains_and_systemd_is_told() {
    let mut daemon = Daemon::prepare();
    let systemd = std::os::unix::net::UnixDatagram::bind(daemon.path("notify")).unwrap();
    systemd.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    let next_notification = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };
    daemon.serve_with(daemon.command(&["serve"]).env("NOTIFY_SOCKET", daemon.path("notify")));
    assert_eq!(next_notification(), "READY=1");

    daemon.create("specimen", "specimen", &["--env", "STOP_FILE=stopped"]);
    let client = connect(&daemon).await;
    let caller = client.clone();
    let held = tokio::spawn(async move { caller.call_raw("specimen", "hold", r#""gate""#).await });
    wait_until("the call has begun", || daemon.has("gate.entered"));
    process::signal(daemon.pid(), Signal::SIGTERM);
    assert_eq!(next_notification(), "STOPPING=1");

    daemon.wait_for_state("specimen", "stopped");
    assert_error(client.call_raw("specimen", "add", "1").await, ErrorKind::Unavailable, &["shutting down"]);
    daemon.write("gate.open", "");
    held.await.unwrap().unwrap();
    assert!(daemon.wait().success());
    assert!(daemon.has("stopped"));
    assert!(!daemon.has("home/bulkhead.sock"));
}
