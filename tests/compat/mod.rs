//! Programs and data that were written for an earlier release still work.
//!
//! They are frozen in a folder for each release, which `README.md` describes. These modules run them.

#[path = "0.1/application.rs"]
mod application;
#[path = "0.1/grpc.rs"]
mod grpc;
mod home;
mod names;
mod protocol;

use crate::support::{assert_error, find_container};
use bulkhead_client::{Callbacks, ErrorKind};
use bulkhead_protocol::http2::Channel;
use bulkhead_tests::{Daemon, Folder, Run, built, checkout, plugin};
use std::path::PathBuf;
use std::process::Command;

/// The path of one of the first release's frozen files.
fn frozen(name: &str) -> PathBuf {
    checkout().join("tests/compat/0.1").join(name)
}

/// Compiles the frozen C plugin against the frozen header, and returns the library's path.
fn c_plugin(folder: &Folder) -> String {
    let library = folder.path("libold.so");
    Command::new("cc").args(["-shared", "-fPIC", "-Wall", "-Werror", "-o", &library]).arg(frozen("plugin.c")).text();
    library
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plugin_on_the_first_c_header_has_every_function_of_the_host() {
    let daemon = Daemon::start();
    let notes = daemon.archive("notes.zip", &[("note.txt", b"a note")]);
    daemon.run(&["create", &c_plugin(&daemon), "--dep", &notes, "--dep", &daemon.version_library("libv.so", "one")]);
    let callbacks = Callbacks::new().with_raw("shout", async |text| Ok(text.to_ascii_uppercase().into()));
    let old = find_container(&daemon, "old").await.with_callbacks(callbacks);
    let items = old.call_raw("tour", "hi").stream().await.unwrap().into_vec().await.unwrap();
    assert_eq!(items, ["in time", "plain", "hi", "a note", "HI"]);
    assert_eq!(old.call_raw("version", "").await.unwrap(), "one");
    assert_error(old.call_raw("refuse", "why").await, ErrorKind::Invalid, &["why"]);

    let unwelcome = daemon.library("libunwelcome.so", "int unwelcome;", &[]);
    daemon.fails(&["deps", "add", "old", &unwelcome]).is("load_failed", &["not with that library"]);
    daemon.run(&["stop", "old"]);
    let log = daemon.json_lines(&["logs", "old"]);
    let level_of = |message: &str| log.iter().find(|line| line["message"] == message).unwrap()["level"].clone();
    assert_eq!(["on tour", "goodbye"].map(level_of), ["warn", "info"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_on_the_first_protocol_manages_and_calls() {
    let daemon = Daemon::start();
    let socket = tokio::net::UnixStream::connect(daemon.home.join("bulkhead.sock")).await.unwrap();
    let channel = Channel::new(socket, None).await.unwrap();
    grpc::run(channel, &c_plugin(&daemon), &daemon.version_library("libv.so", "one")).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_application_and_a_plugin_on_the_first_rust_api_run() {
    let folder = Folder::new();
    let library = folder.version_library("libv.so", "one");
    application::run(&built("bulkhead-host"), &folder.path("home"), &plugin("compat_0_1"), &library).await.unwrap();
}

#[test]
fn a_plugin_can_be_tested_with_the_first_kit() {
    bulkhead_testkit::Setup::new(plugin("compat_0_1")).each_environment(|plugin| {
        assert_eq!(plugin.call::<u64>("add", 2).unwrap(), 2);
        assert_eq!(plugin.stream::<u64>("count", 2).unwrap(), [1, 2]);
    });
}
