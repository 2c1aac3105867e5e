//! Dependencies that a plugin asks for because of a call's configuration.
//!
//! Such a call runs in an offshoot: an extra process of the container that has those dependencies. Each version of
//! the test's driver holds its number in a file, so a reply shows which version the process has.

use crate::support::{assert_error, field_of_each, find_container};
use bulkhead_client::{ContainerSpec, ErrorKind};
use bulkhead_supervisor::{Coordinate, Refusal, Resolver};
use bulkhead_tests::{Daemon, Folder, plugin, process, wait_until};
use serde_json::json;
use std::path::PathBuf;

fn daemon_with_drivers() -> Daemon {
    let mut daemon = Daemon::prepare();
    for version in ["1", "2"] {
        daemon.archive(&format!("repository/driver-{version}.jar"), &[("driver.txt", version.as_bytes())]);
    }

    daemon.serve(&["--repository", &daemon.path("repository")]);
    daemon
}

/// What a call with some configuration saw.
#[derive(Clone, Debug, PartialEq)]
struct Driver {
    /// The process that served the call.
    pid: u32,
    /// The version of the driver in that process, if it has one.
    version: Option<String>,
}

/// Makes a call whose configuration needs these coordinates.
fn driver(daemon: &Daemon, needs: &[&str]) -> Driver {
    let configuration = json!({ "needs": needs }).to_string();
    let reply = daemon.json(&["call", "specimen", "driver", &configuration]);
    let (pid, version) = serde_json::from_value(reply).unwrap();
    Driver { pid, version }
}

#[test]
fn configurations_that_need_different_versions_get_separate_processes() {
    let daemon = daemon_with_drivers();
    let before = daemon.create("specimen", "specimen", &[]);
    let saved = daemon.read("home/containers/specimen.json");
    assert_eq!(daemon.count_entries("home/store/sha256"), 1);

    let one = driver(&daemon, &["g:driver:1"]);
    let two = driver(&daemon, &["g:driver:2"]);
    assert_eq!(one.version.as_deref(), Some("1"));
    assert_eq!(two.version.as_deref(), Some("2"));
    assert_eq!(driver(&daemon, &["g:driver:1", "g:driver:1"]), one);
    assert_eq!(driver(&daemon, &["g:driver:2"]), two);
    assert_eq!(driver(&daemon, &[]), Driver { pid: daemon.pid_of("specimen"), version: None });

    let status = daemon.inspect("specimen");
    assert_eq!(field_of_each(&status["offshoots"], "pids"), [json!([one.pid]), json!([two.pid])]);
    assert_eq!(field_of_each(&status["offshoots"], "dependencies"), [json!(["g:driver:1"]), json!(["g:driver:2"])]);
    assert_eq!(status["pids"], before["pids"]);
    assert_eq!(status["generation"], 1);
    assert_eq!(daemon.read("home/containers/specimen.json"), saved);

    daemon.run(&["close", "specimen"]);
    assert_eq!(process::children(daemon.pid()), [0; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn offshoots_follow_swaps_and_lose_no_call() {
    let daemon = daemon_with_drivers();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    let calls = ["1", "2", "1", "2"].map(|version| {
        let specimen = specimen.clone();
        let stop = PathBuf::from(daemon.path("stop"));
        tokio::spawn(async move {
            while !stop.exists() {
                let configuration = json!({ "needs": [format!("g:driver:{version}")] });
                let (_, seen_version): (u32, String) = specimen.call("driver", &configuration).await.unwrap();
                assert_eq!(seen_version, version);
            }
        })
    });

    for _ in 0..8 {
        let old = driver(&daemon, &["g:driver:2"]).pid;
        let status = daemon.json(&["deps", "add", "specimen", "g:driver:1"]);
        assert_eq!(status["pids"], json!([driver(&daemon, &["g:driver:1"]).pid]));
        wait_until("the old offshoot is gone", || !process::exists(old));
        daemon.run(&["deps", "remove", "specimen", "g:driver:1"]);
    }

    daemon.write("stop", "");
    futures_util::future::try_join_all(calls).await.unwrap();
}

#[test]
fn an_offshoot_is_stopped_when_idle() {
    let daemon = daemon_with_drivers();
    daemon.create("specimen", "specimen", &["--set", "idle_timeout=300ms"]);
    let first = driver(&daemon, &["g:driver:1"]).pid;
    wait_until("it is gone", || !process::exists(first) && daemon.inspect("specimen")["offshoots"] == json!([]));
    assert_eq!(driver(&daemon, &["g:driver:1"]).version.unwrap(), "1");
}

#[test]
fn a_plugin_names_coordinates_only_and_a_missing_one_fails_only_its_call() {
    let daemon = daemon_with_drivers();
    daemon.create("specimen", "specimen", &[]);
    let ask = |need: &str| daemon.fails(&["call", "specimen", "driver", &json!({ "needs": [need] }).to_string()]);
    ask(&daemon.path("repository/driver-1.jar")).is("invalid", &["coordinates only"]);
    ask("driver-1.jar").is("invalid", &["coordinates only"]);

    daemon.copy(&daemon.path("repository/driver-1.jar"), "g:driver:3");
    ask("g:driver:3").is("not_found", &["repository/g/driver/3/driver-3.jar"]);
    daemon.archive("repository/driver-3.jar", &[("driver.txt", b"3")]);
    assert_eq!(driver(&daemon, &["g:driver:3"]).version.unwrap(), "3");
}

#[test]
fn at_creation_the_answer_becomes_part_of_the_container() {
    let daemon = daemon_with_drivers();
    let status = daemon.create("specimen", "specimen", &["--configuration", r#"{"needs":["g:driver:2"]}"#]);
    assert_eq!(status["generation"], 1);
    assert_eq!(status["dependencies"][0]["name"], "g:driver:2");
    assert_eq!(driver(&daemon, &["g:driver:2"]), Driver { pid: daemon.pid_of("specimen"), version: Some("2".into()) });

    let lazy = daemon.create("specimen", "lazy", &["--env", "NEEDS=g:driver:1", "--set", "lazy=true"]);
    assert_eq!(lazy["state"], "idle");
    assert_eq!(lazy["dependencies"][0]["name"], "g:driver:1");
    daemon
        .fails(&["create", &plugin("specimen"), "--id=x", "--env", "NEEDS=g:driver:9"])
        .is("not_found", &["g:driver:9"]);
    daemon.fails(&["create", &plugin("probe"), "--configuration", "{}"]).is("invalid", &["no dependency function"]);
}

#[tokio::test]
async fn an_application_plugs_in_its_own_resolver() {
    struct OwnResolver(Folder);
    impl Resolver for OwnResolver {
        fn resolve(&self, coordinate: &Coordinate) -> Result<Option<PathBuf>, Refusal> {
            match coordinate.artifact() {
                "probe" => Ok(Some(plugin("probe").into())),
                "version" => Ok(Some(self.0.version_library("built.so", coordinate.version()).into())),
                "broken" => Err("the vault is sealed".into()),
                _ => Ok(None),
            }
        }
    }

    let supervisor = crate::embedded::builder().resolver(OwnResolver(Folder::new())).start().await.unwrap();
    let probe = supervisor.create(ContainerSpec::new("own:probe:1").dependency("own:version:4.2")).await.unwrap();
    assert_eq!(probe.call_raw("symbol", r#"{"name":"version"}"#).await.unwrap(), r#""4.2""#);
    assert_error(probe.add_dependency("own:broken:1").await, ErrorKind::Unavailable, &["the vault is sealed"]);
    assert_error(probe.add_dependency("own:other:1").await, ErrorKind::NotFound, &["the application's resolver"]);
}

#[test]
fn the_operators_version_stands_and_a_configuration_still_gets_its_own() {
    let daemon = daemon_with_drivers();
    daemon.create("specimen", "specimen", &["--dep", "g:driver:2", "--env", "NEEDS=g:driver:1"]);
    assert_eq!(
        driver(&daemon, &["g:driver:1", "g:driver:2"]),
        Driver { pid: daemon.pid_of("specimen"), version: Some("2".into()) }
    );

    daemon.run(&["reload", "specimen", "--set", "conflicts=fail"]);
    assert_eq!(driver(&daemon, &["g:driver:1"]).version.unwrap(), "1");
}
