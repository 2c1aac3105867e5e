//! The daemon copes with what happens around it: to its files, its repositories and its clients.

use crate::support::{find_container, spawn_call};
use bulkhead_protocol::http2::Channel;
use bulkhead_protocol::v1;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::web::WebServer;
use bulkhead_tests::{Daemon, Run, built, wait_until, wait_until_async};
use std::fs::{File, TryLockError};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

fn answers(daemon: &Daemon) -> bool {
    daemon.command(&["list"]).output().unwrap().status.success()
}

#[test]
fn a_deleted_socket_is_bound_again_and_a_file_in_its_place_is_left_alone() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let worker = daemon.pid_of("probe");
    let socket = daemon.path("home/bulkhead.sock");

    std::fs::remove_file(&socket).unwrap();
    wait_until("the daemon answers again", || answers(&daemon));
    assert_eq!(daemon.json(&["call", "probe", "pid"]), worker);

    std::fs::rename(daemon.write("notes", "mine"), &socket).unwrap();
    wait_until("the daemon says so", || daemon.read("daemon.log").contains("no client can connect"));
    assert!(daemon.stop_with(Signal::SIGTERM).success());
    assert_eq!(daemon.read("home/bulkhead.sock"), "mine");
}

#[test]
fn a_daemon_whose_home_was_moved_leaves_the_socket_of_its_successor_alone() {
    let mut first = Daemon::start();
    std::fs::rename(first.path("home"), first.path("moved")).unwrap();
    let mut second = Daemon::prepare();
    second.home = first.home.clone();
    second.serve(&[]);
    second.create("probe", "probe", &[]);

    wait_until("the first daemon notices", || first.read("daemon.log").contains("no client can connect"));
    assert!(first.stop_with(Signal::SIGTERM).success());
    assert_eq!(second.inspect("probe")["state"], "ready");
}

#[test]
fn plugins_still_start_after_the_folder_of_the_host_is_removed() {
    let mut daemon = Daemon::prepare();
    let host = daemon.path("release/bulkhead-host");
    Command::new("install").args(["-D", &built("bulkhead-host"), &host]).text();
    daemon.serve_with(daemon.command(&["serve"]).env("BULKHEAD_HOST", &host));
    daemon.create("probe", "probe", &[]);

    std::fs::remove_dir_all(daemon.path("release")).unwrap();
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &[]);
    assert_eq!(daemon.json(&["call", "probe", "echo", "7"]), 7);
}

#[tokio::test]
async fn a_temporary_home_is_locked_so_that_a_sweep_of_old_files_spares_it() {
    let supervisor = bulkhead_supervisor::Supervisor::builder().host(built("bulkhead-host")).start().await.unwrap();
    let locked = File::open(supervisor.home()).unwrap().try_lock();
    assert!(matches!(locked, Err(TryLockError::WouldBlock)), "{locked:?}");
    supervisor.close().await;
}

#[test]
fn stop_start_and_restart_do_not_wait_for_a_download_and_the_change_still_arrives() {
    let mut daemon = Daemon::prepare();
    let library = daemon.version_library("libversion.so", "late");
    daemon.run(&["install", &library, "g:version:1", "--repository", "served"]);
    let (served, asked) = (daemon.path("served"), daemon.path("asked"));
    let (release, released) = mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let server = WebServer::start(move |request, out| {
        std::fs::write(&asked, "").unwrap();
        let _ = released.lock().unwrap().recv();
        bulkhead_tests::web::respond_with_file(out, &served, &request.target);
    });
    daemon.serve(&["--repository", &server.url]);
    daemon.create("probe", "probe", &[]);

    let mut change = daemon.command(&["deps", "add", "probe", "g:version:1"]).stdout(Stdio::null()).spawn().unwrap();
    wait_until("the download has begun", || daemon.has("asked"));
    for (command, state) in [("restart", "ready"), ("stop", "stopped"), ("start", "ready"), ("stop", "stopped")] {
        assert_eq!(daemon.json(&[command, "probe", "--json"])["state"], state);
    }
    assert!(change.try_wait().unwrap().is_none());

    drop(release);
    assert!(change.wait().unwrap().success());
    let status = daemon.inspect("probe");
    assert_eq!((&status["state"], &status["generation"]), (&"stopped".into(), &2.into()));
}

async fn stock_channel(daemon: &Daemon) -> Channel {
    let socket = tokio::net::UnixStream::connect(daemon.home.join("bulkhead.sock")).await.unwrap();
    Channel::new(socket, None).await.unwrap()
}

#[tokio::test]
async fn the_deadline_of_a_stock_client_reaches_the_plugin_unless_the_call_has_a_shorter_one() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "call_timeout=1h"]);
    let mut client =
        v1::supervisor_client::SupervisorClient::with_origin(stock_channel(&daemon).await, Channel::origin());

    for (own_seconds, expected) in
        [(None, 240_000..=300_000), (Some(120), 60_000..=120_000), (Some(900), 240_000..=300_000)]
    {
        let mut request = tonic::Request::new(v1::Call {
            container: "specimen".into(),
            action: "remaining_ms".into(),
            input: "null".into(),
            timeout_micros: own_seconds.map(|seconds| seconds * 1_000_000),
            ..Default::default()
        });
        request.set_timeout(Duration::from_secs(300));
        let reply = client.call(request).await.unwrap().into_inner();
        let remaining_ms: u64 = serde_json::from_slice(&reply.output).unwrap();
        assert!(expected.contains(&remaining_ms), "{remaining_ms} ms of {own_seconds:?} s");
    }
}

#[tokio::test]
async fn grpc_health_says_not_serving_during_a_drain() {
    let mut daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let held = spawn_call(&find_container(&daemon, "specimen").await, "hold", r#""gate""#);
    wait_until_async("the call is under way", async || daemon.has("gate.entered")).await;
    let health = HealthClient::with_origin(stock_channel(&daemon).await, Channel::origin());
    let status = async |service: &str| {
        let request = HealthCheckRequest { service: service.to_owned() };
        health.clone().check(request).await.unwrap().into_inner().status()
    };
    assert_eq!(status("").await, ServingStatus::Serving);

    process::signal(daemon.pid(), Signal::SIGTERM);
    wait_until_async("it stops serving", async || status("").await == ServingStatus::NotServing).await;
    assert_eq!(status("bulkhead.v1.Supervisor").await, ServingStatus::NotServing);

    daemon.write("gate.open", "");
    held.await.unwrap().unwrap();
    assert!(daemon.wait().success());
}
