//! Containers that a file declares, through `apply` and `serve --config`.
//!
//! The files are in `etc/` and the commands run outside it, so a relative path works only if it is taken from the file.

use crate::support::{bytes_of, field_of_each};
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, assert_has, plugin, wait_for};
use serde_json::{Value, json};

/// The report of `apply` in one line, such as `one created, two unchanged`.
fn outcomes(report: Value) -> String {
    let describe = |entry: &Value| format!("{} {}", entry["id"].as_str().unwrap(), entry["outcome"].as_str().unwrap());
    let descriptions: Vec<_> = report.as_array().unwrap().iter().map(describe).collect();
    descriptions.join(", ")
}

/// A daemon that is not running yet, with the files that [`DECLARE_ONE`] and [`DECLARE_TWO`] name.
fn prepare_daemon() -> Daemon {
    let daemon = Daemon::prepare();
    daemon.copy(&plugin("probe"), "etc/libprobe.so");
    daemon.version_library("etc/libversion.so", "declared");
    daemon
}

/// Waits until a container of `serve --config` has this state, and returns its status.
///
/// The daemon waits only briefly for its declarations before it lets clients in, so the container may not exist yet.
#[track_caller]
fn wait_for_declared(daemon: &Daemon, id: &str, state: &str) -> Value {
    wait_for(&format!("{id} is {state}"), || {
        let statuses = daemon.json(&["list"]);
        statuses.as_array().unwrap().iter().find(|status| status["id"] == id && status["state"] == state).cloned()
    })
}

const DECLARE_ONE: &str = "[containers.one]\nmodule = 'libprobe.so'\ndependencies = [\n  'libversion.so',\n]\nenv.TOKEN = 'hunter2'\nsettings.call_timeout = '7s'\n";
const DECLARE_TWO: &str = "[containers.two]\nmodule = 'libprobe.so'\n";

#[test]
fn applying_twice_changes_nothing_and_a_dry_run_nothing_at_all() {
    let mut daemon = prepare_daemon();
    daemon.serve(&[]);
    daemon.write("etc/bulkhead.toml", [DECLARE_ONE, DECLARE_TWO].concat());
    assert_eq!(outcomes(daemon.json(&["apply", "etc/bulkhead.toml", "--dry-run"])), "one created, two created");
    assert_eq!(daemon.json(&["list"]), json!([]));
    assert_eq!(outcomes(daemon.json(&["apply", "etc/bulkhead.toml"])), "one created, two created");

    let before = daemon.json(&["list"]);
    assert_eq!(daemon.symbol("one", "version"), "declared");
    assert_eq!(before[0]["settings"]["call_timeout"], "7s");
    assert_eq!(outcomes(daemon.json(&["apply", "etc/bulkhead.toml"])), "one unchanged, two unchanged");
    assert_eq!(daemon.json(&["list"]), before);

    daemon.create("probe", "own", &[]);
    daemon.write("etc/bulkhead.toml", DECLARE_ONE);
    assert_eq!(outcomes(daemon.json(&["apply", "etc/bulkhead.toml"])), "one unchanged, two undeclared");
    assert_eq!(outcomes(daemon.json(&["apply", "etc/bulkhead.toml", "--prune"])), "one unchanged, two closed");
    assert_eq!(daemon.json(&["list"]).as_array().unwrap().len(), 2);
}

#[test]
fn only_what_changed_in_a_declaration_is_applied_so_changes_by_hand_stay() {
    let mut daemon = prepare_daemon();
    let file = daemon.write("etc/bulkhead.toml", DECLARE_ONE);
    daemon.serve(&["--config", &file]);
    wait_for_declared(&daemon, "one", "ready");
    let by_hand = daemon.library("libhand.so", "", &[]);
    daemon.run(&["deps", "add", "one", &by_hand]);
    daemon.run(&["reload", "one", "--set", "stop_timeout=9s"]);
    daemon.stop_with(Signal::SIGTERM);
    daemon.serve(&["--config", &file]);
    assert_eq!(daemon.wait_for_state("one", "ready")["generation"], 3);

    daemon.write("etc/bulkhead.toml", "[containers.one]\nmodule = 'libprobe.so'\nsettings = { replicas = 2 }\n");
    assert_eq!(outcomes(daemon.json(&["apply", &file])), "one updated");
    let status = daemon.inspect("one");
    assert_eq!(status["generation"], 4);
    assert_eq!(status["env"], json!([]));

    let settings = ["call_timeout", "stop_timeout", "replicas"].map(|name| &status["settings"][name]);
    assert_eq!(settings, ["30s", "9s", "2"]);
    assert_eq!(field_of_each(&status["dependencies"], "name"), [by_hand]);
}

#[test]
fn a_mistake_is_reported_with_its_line_and_applies_nothing() {
    let mut daemon = prepare_daemon();
    daemon.serve(&[]);
    daemon.constructor("etc/libaborts.so", "abort();");
    daemon.write("etc/bulkhead.toml", DECLARE_TWO);
    daemon.run(&["apply", "etc/bulkhead.toml"]);

    for (wrong, right, kind, words) in [
        ("call_timout", "call_timeout", "invalid", ":12: there is no setting"),
        ("dependences", "dependencies", "invalid", ":8: unknown field"),
        ("hunter2'", "'hunter2'", "invalid", ":11: "),
        ("containers.'a/b'", "containers.one", "invalid", ":6: \"a/b\" cannot be"),
        ("libabsent.so", "libversion.so", "not_found", ":9: container `one`: cannot find"),
        ("libaborts.so", "libversion.so", "load_failed", ":9: container `one`: its process"),
    ] {
        let valid = [DECLARE_TWO, "settings.replicas = 2\n[containers.new]\nmodule = 'libprobe.so'\n"].concat();
        daemon.write("etc/bulkhead.toml", valid + &DECLARE_ONE.replace(right, wrong));
        let error = daemon.fails(&["apply", "etc/bulkhead.toml"]).is(kind, &[&format!("bulkhead.toml{words}")]);
        assert!(!error.message.contains("hunter2"));
        let all = daemon.json(&["list"]);
        assert_eq!(all.as_array().unwrap().len(), 1);
        assert_eq!(all[0]["generation"], 1);
        assert_eq!(all[0]["settings"]["replicas"], "1");
    }

    daemon.write("etc/bulkhead.toml", "[containers.one\n");
    daemon.fails(&["serve", "--home", "other", "--config", "etc/bulkhead.toml"]).is("invalid", &["bulkhead.toml:1:"]);
}

#[test]
fn at_boot_the_good_one_serves_and_the_others_show_why_and_can_be_closed() {
    let mut daemon = prepare_daemon();
    daemon.constructor("etc/libran.so", r#"fclose(fopen("ran", "w"));"#);
    let pinned = format!("[containers.pinned]\nmodule = 'libran.so'\nsettings.sha256 = '{}'\n", "0".repeat(64));
    let file = daemon
        .write("etc/bulkhead.toml", [DECLARE_TWO, "[containers.missing]\nmodule = 'liblate.so'\n", &pinned].concat());
    daemon.serve(&["--config", &file]);
    wait_for_declared(&daemon, "two", "ready");
    assert_has(&wait_for_declared(&daemon, "missing", "failed")["error"].to_string(), &["cannot find liblate.so"]);
    wait_for_declared(&daemon, "pinned", "failed");
    daemon.fails(&["call", "pinned", "pid"]).is("unavailable", &["fails its checksum"]);
    assert!(!daemon.has("etc/ran"));

    daemon.run(&["close", "pinned"]);
    daemon.copy(&plugin("probe"), "etc/liblate.so");
    daemon.fails(&["apply", &file, "--keep-going"]).is("load_failed", &["bulkhead.toml:6:"]);
    daemon.run(&["call", "missing", "pid"]);
}

#[test]
fn properties_declare_containers_and_one_archive_deploys_a_whole_set() {
    let mut daemon = prepare_daemon();
    daemon.serve(&[]);
    daemon.write(
        "etc/plugins.properties",
        "\u{feff}# mine\r\ncafé = libprobe.so  \r\n! old\r\nother: \\\r\n  libprobe.so\r\n",
    );
    assert_eq!(outcomes(daemon.json(&["apply", "etc/plugins.properties"])), "café created, other created");

    daemon.write("etc/plugins.properties", "a = libprobe.so\na = libprobe.so\n");
    daemon.fails(&["apply", "etc/plugins.properties"]).is("invalid", &["plugins.properties:2:", "line 1"]);

    let module = daemon.archive(
        "module.zip",
        &[("lib/libprobe.so", &bytes_of(&plugin("probe"))), ("BULKHEAD-INF/dependencies.txt", b"g:version:1")],
    );

    for (version, expected) in
        [("first", "packed created"), ("first", "packed unchanged"), ("second", "packed updated")]
    {
        let library = daemon.version_library("libversion.so", version);
        daemon.archive(
            "all.jar",
            &[
                ("TALEND-INF/plugins.properties", b"packed = g:module:1"),
                ("MAVEN-INF/repository/g/module/1/module-1.zip", &bytes_of(&module)),
                ("MAVEN-INF/repository/g/version/1/version-1.so", &bytes_of(&library)),
            ],
        );
        assert_eq!(outcomes(daemon.json(&["apply", "all.jar"])), expected);
        assert_eq!(daemon.symbol("packed", "version"), version);
    }
    assert_eq!(daemon.json(&["reload", "packed"])["generation"], 2);
}

#[test]
fn a_file_gives_the_same_dependencies_in_the_same_order_whatever_came_before() {
    let mut daemon = prepare_daemon();
    daemon.serve(&[]);
    for name in ["a", "b", "c"] {
        daemon.text_library(&format!("release/lib{name}.so"), "who", name);
    }

    std::os::unix::fs::symlink("../release", daemon.path("etc/vendor")).unwrap();
    let apply = |names: &[&str]| {
        let paths: Vec<_> = names.iter().map(|name| format!("vendor/lib{name}.so")).collect();
        daemon.run(&["apply", &daemon.write("etc/bulkhead.toml", format!("{DECLARE_TWO}dependencies = {paths:?}"))]);
    };

    for names in [["a", "b"], ["b", "a"], ["c", "a"]] {
        apply(&names);
        assert_eq!(daemon.symbol("two", "who"), names[0]);
    }

    daemon.run(&["reload", "two"]);
    std::fs::remove_file(daemon.path("etc/vendor")).unwrap();
    apply(&[]);
    assert_eq!(daemon.inspect("two")["dependencies"], json!([]));

    let file = daemon.write("etc/bulkhead.toml", format!("{DECLARE_TWO}env = 'A=hunter2'"));
    let error = daemon.fails(&["apply", &file]).is("invalid", &[":3:"]);
    assert!(!error.message.contains("hunter2"));
}
