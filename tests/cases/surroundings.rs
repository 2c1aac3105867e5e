//! The daemon copes with what happens around it: to its releases, its repositories and its clients.

use crate::support::{assert_error, connect, field_of_each, find_container, spawn_call};
use bulkhead_client::ErrorKind;
use bulkhead_protocol::http2::Channel;
use bulkhead_protocol::v1;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::web::WebServer;
use bulkhead_tests::{Daemon, Run, WAIT_LIMIT, assert_has, built, plugin, wait_for, wait_until, wait_until_async};
use futures_util::StreamExt;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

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

/// Points the link `current` at a new release, whose files give its name as their version.
fn switch_release(daemon: &Daemon, name: &str) {
    daemon.version_library(&format!("{name}/libversion.so"), name);
    daemon.text_library(&format!("{name}/repository/listed-1.so"), "listed", name);
    daemon.copy(&plugin("probe"), &format!("{name}/libprobe.so"));
    symlink(name, daemon.path("next")).unwrap();
    std::fs::rename(daemon.path("next"), daemon.path("current")).unwrap();
}

#[test]
fn a_reload_follows_a_link_that_has_moved_and_says_whether_it_swapped() {
    let mut daemon = Daemon::prepare();
    switch_release(&daemon, "one");
    let options = ["--repository", &daemon.path("current/repository")];
    daemon.serve(&options);
    daemon.run(&["create", "current/libprobe.so", "--dep", "one/libversion.so", "--dep", "g:listed:1"]);
    // These are the same bytes, but from now on the link is to be followed.
    let status = daemon.json(&["deps", "add", "probe", "current/libversion.so"]);
    assert_eq!(status["module"]["name"], daemon.path("current/libprobe.so"));
    assert_eq!(status["dependencies"][0]["name"], daemon.path("current/libversion.so"));
    assert_eq!(status["dependencies"][0]["source"], daemon.path("one/libversion.so"));
    assert_has(&daemon.run(&["reload", "probe"]), &["generation 2", "not swapped"]);

    daemon.stop_with(Signal::SIGTERM);
    daemon.serve(&options);
    switch_release(&daemon, "two");
    std::fs::remove_dir_all(daemon.path("one")).unwrap();
    assert_has(&daemon.run(&["reload", "probe"]), &["generation 3", "swapped from generation 2"]);
    assert_eq!([daemon.symbol("probe", "version"), daemon.symbol("probe", "listed")], ["two"; 2]);

    switch_release(&daemon, "three");
    let status = daemon.json(&["deps", "remove", "probe", "current/libversion.so"]);
    assert_eq!(field_of_each(&status["dependencies"], "name"), ["g:listed:1"]);
}

/// A repository with `g:version:1`. It creates the file `asked` at a request, and answers once the sender is dropped.
fn stalled_repository(daemon: &Daemon) -> (WebServer, mpsc::Sender<()>) {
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
    (server, release)
}

#[tokio::test(flavor = "multi_thread")]
async fn declared_containers_are_starting_during_their_downloads_and_systemd_has_an_abstract_socket() {
    let mut daemon = Daemon::prepare();
    let (server, release) = stalled_repository(&daemon);
    let declare = |id, dependency| {
        format!("[containers.{id}]\nmodule = '{}'\ndependencies = ['{dependency}']\n", plugin("probe"))
    };
    let config = daemon.write(
        "bulkhead.toml",
        declare("late", "g:version:1") + &declare("unwanted", "g:version:1") + &declare("wrong", "g:absent:1"),
    );
    let name = daemon.path("notify");
    let systemd = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    systemd.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    let mut serve = daemon.command(&["serve", "--repository", &server.url, "--config", &config]);
    let mut early_list = daemon.command(&["list", "--json"]);
    let first_answer = std::thread::spawn(move || {
        wait_for("it answers", || early_list.output().ok().filter(|list| list.status.success()))
    });
    daemon.serve_with(serve.env("NOTIFY_SOCKET", format!("@{name}")));
    let first_list = serde_json::from_slice(&first_answer.join().unwrap().stdout).unwrap();
    assert_eq!(field_of_each(&first_list, "state"), ["starting"; 3]);

    let mut message = [0; 8];
    systemd.recv(&mut message).unwrap();
    assert_eq!(&message, b"READY=1\n");
    assert_eq!(field_of_each(&daemon.json(&["list"]), "state"), ["starting"; 3]);
    let client = connect(&daemon).await;
    let [late, wrong] = ["late", "wrong"].map(|id| {
        let client = client.clone();
        tokio::spawn(async move { client.call_raw(id, "symbol", r#"{"name":"version"}"#).await })
    });
    wait_until("both calls wait", || field_of_each(&daemon.json(&["list"]), "calls_in_flight") == [1, 0, 1]);
    daemon.fails(&["stop", "unwanted"]).is("unavailable", &["still fetching its artifacts", "bulkhead close unwanted"]);
    daemon.run(&["close", "unwanted"]);

    drop(release);
    assert_eq!(late.await.unwrap().unwrap(), r#""late""#);
    assert_error(wrong.await.unwrap(), ErrorKind::NotFound, &["could not be created", "cannot find g:absent:1"]);
    wait_until("the file is applied", || daemon.read("daemon.log").contains("ERROR"));
    assert_eq!(field_of_each(&daemon.json(&["list"]), "state"), ["ready", "failed"]);
}

#[test]
fn closing_a_container_ends_the_wait_for_its_download() {
    let mut daemon = Daemon::prepare();
    let (server, _release) = stalled_repository(&daemon);
    daemon.serve(&["--repository", &server.url, "--download-timeout=1h"]);
    let declare = |module: &str| daemon.write("bulkhead.toml", format!("[containers.c]\nmodule = '{module}'\n"));
    let file = declare("g:version:1");
    let give_up = |arguments: &[&str]| {
        std::thread::scope(|threads| {
            let waiting = threads.spawn(|| daemon.fails(arguments));
            wait_until("the download has begun", || std::fs::remove_file(daemon.path("asked")).is_ok());
            daemon.run(&["close", "c"]);
            waiting.join().unwrap().is("not_found", &["`c` is closed"]);
        });
    };

    give_up(&["create", "g:version:1", "--id=c"]);
    give_up(&["apply", &file]);
    daemon.run(&["apply", &declare(&plugin("probe"))]);
    give_up(&["deps", "add", "c", "g:version:1"]);
}

#[test]
fn stop_start_and_restart_do_not_wait_for_a_download_and_the_change_still_arrives() {
    let mut daemon = Daemon::prepare();
    let (server, release) = stalled_repository(&daemon);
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

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_fetches_no_parked_reply_gets_further_ones_in_their_frames() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let client = v1::calls_client::CallsClient::with_origin(stock_channel(&daemon).await, Channel::origin());
    let mut client = client.max_decoding_message_size(usize::MAX);
    let call = v1::Call {
        container: "specimen".into(),
        action: "zeroes".into(),
        input: (16 << 20).to_string().into(),
        accept_parked: true,
        ..Default::default()
    };
    let frames = (1..=20).map(move |id| v1::CallerFrame { id, kind: Some(v1::caller_frame::Kind::Call(call.clone())) });
    let frames = futures_util::stream::iter(frames).chain(futures_util::stream::pending());
    let answers = client.exchange(frames).await.unwrap().into_inner();

    let length_in_frame = |frame: Result<v1::CalleeFrame, _>| match frame.unwrap().kind.unwrap() {
        v1::callee_frame::Kind::Parked(_) => 0,
        v1::callee_frame::Kind::Reply(reply) => reply.len(),
        other => panic!("{other:?}"),
    };
    let lengths: Vec<_> = answers.take(20).map(length_in_frame).collect().await;
    assert_eq!(lengths, [&[0; 16][..], &[16 << 20; 4]].concat());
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
