//! A home that the first release wrote. Its libraries run only on the machine that they were built for.
#![cfg(target_arch = "x86_64")]

use super::frozen;
use crate::support::connect;
use bulkhead_client::{ContainerSpec, Deployment, Outcome};
use bulkhead_tests::{Daemon, Run};
use serde_json::Value;
use std::process::Command;

/// Asserts that `now` has everything that `first` has. A later release may add fields to objects.
#[track_caller]
fn assert_subset(first: &Value, now: &Value, json_path: &str) {
    match (first, now) {
        (Value::Object(first), _) => {
            for (key, value) in first {
                let json_path = format!("{json_path}.{key}");
                assert_subset(value, now.get(key).expect(&json_path), &json_path);
            }
        }
        (Value::Array(first), Value::Array(now)) if first.len() == now.len() => {
            for (first, now) in first.iter().zip(now) {
                assert_subset(first, now, json_path);
            }
        }
        _ => assert_eq!(now, first, "{json_path}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_home_of_the_first_format_opens_whole() {
    let mut daemon = Daemon::prepare();
    Command::new("cp").arg("--recursive").args([&frozen("home"), &daemon.home]).text();
    daemon.serve(&[]);
    let first: Value = serde_json::from_slice(&std::fs::read(frozen("home.json")).unwrap()).unwrap();
    assert_eq!(daemon.run(&["call", "swapped", "version"]), "two");
    assert_eq!(daemon.run(&["call", "packed", "version"]), "one");
    assert_eq!(daemon.run(&["call", "declared", "echo", "hi"]), "hi");
    assert_subset(&first["list"], &daemon.json(&["list"]), "list");
    assert_subset(&first["history"], &daemon.json(&["history", "swapped"]), "history");
    assert_subset(&first["log"], &daemon.json_lines(&["logs", "swapped"])[..2].into(), "log");
    assert_eq!(daemon.run(&["resource", "packed", "note.txt"]), "a note");

    let environment = std::fs::read_to_string(format!("/proc/{}/environ", daemon.pid_of("swapped"))).unwrap();
    assert!(environment.split('\0').any(|variable| variable == "GREETING=héllo"));

    daemon.run(&["rollback", "swapped"]);
    assert_eq!(daemon.run(&["call", "swapped", "version"]), "one");

    // The declared files do not exist, so the outcome is "unchanged" only if the home remembers the declaration.
    let spec = ContainerSpec::new("/srv/example/libold.so").id("declared").dependency("/srv/example/one/libversion.so");
    let mut spec = spec.env("NAME", "value").set("call_timeout", "5s").set("exclude", "refuse");
    spec.folder = Some("/srv/example".into());
    let deployment = Deployment::new("/srv/example/bulkhead.toml", vec![spec]);
    let applied = connect(&daemon).await.apply(deployment).await;
    assert_eq!(applied.unwrap()[0].outcome, Outcome::Unchanged);
}
