//! The Rust client against a daemon, above all when the daemon dies, restarts or is absent.

use crate::support::{assert_error, connect};
use bulkhead_client::{Client, ContainerSpec, ErrorKind};
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, plugin, wait_until};

#[tokio::test]
async fn a_client_and_its_handles_work_again_after_the_daemon_restarts() {
    let mut daemon = Daemon::start();
    let client = connect(&daemon).await;
    let probe = client.create(ContainerSpec::new(plugin("probe"))).await.unwrap();
    probe.add_dependency(daemon.version_library("libversion.so", "kept")).await.unwrap();

    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        daemon.stop_with(signal);
        assert_error(probe.call_raw("echo", "x").await, ErrorKind::Unavailable, &["bulkhead serve"]);
        daemon.serve(&[]);
        assert_eq!(probe.call_raw("symbol", r#"{"name":"version"}"#).await.unwrap(), r#""kept""#);
    }

    // This runtime has one thread, so the client cannot notice the lost connection before its next request.
    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    assert_eq!(probe.inspect().await.unwrap().generation, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_cut_by_the_daemons_death_fails_and_is_not_sent_again() {
    let mut daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let client = connect(&daemon).await;
    let gate = format!("{:?}", daemon.path("gate"));
    let call = tokio::spawn(async move { client.call_raw("specimen", "hold", gate).await });

    // The file exists a moment before its byte is written, and the plugin must not be killed in between.
    wait_until("the call has begun", || !daemon.read_or_empty("gate.entered").is_empty());
    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    assert_error(call.await.unwrap(), ErrorKind::Unavailable, &["may or may not"]);
    assert_eq!(daemon.read("gate.entered"), "x");
}

#[tokio::test]
async fn a_handle_on_a_closed_container_does_not_reach_its_namesake() {
    let daemon = Daemon::start();
    let client = connect(&daemon).await;
    let first = client.create(ContainerSpec::new(plugin("probe"))).await.unwrap();
    first.close().await.unwrap();
    let second = client.create(ContainerSpec::new(plugin("probe"))).await.unwrap();
    assert_error(first.call_raw("echo", "x").await, ErrorKind::NotFound, &["`probe` is closed"]);
    assert_error(first.close().await, ErrorKind::NotFound, &["`probe` is closed"]);
    assert_eq!(second.call_raw("echo", "x").await.unwrap(), "x");
}

#[tokio::test]
async fn connecting_with_no_daemon_says_how_to_start_one() {
    let daemon = Daemon::prepare();
    let remedy = format!("bulkhead serve --home {}", daemon.home.display());
    assert_error(Client::connect(&daemon.home).await, ErrorKind::Unavailable, &[&remedy]);
}
