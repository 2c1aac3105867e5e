//! The commands for plugin authors: `new`, `pack` and `install`. None of them needs a running daemon.

use crate::support::bytes_of;
use bulkhead_tests::{Daemon, Run, assert_has, built, plugin};
use std::process::Command;

#[test]
fn new_writes_a_crate_that_passes_its_test_and_answers() {
    let daemon = Daemon::prepare();
    daemon.run(&["new", "my-greeter"]);
    let target = built("new-crate");
    let mut cargo = Command::new(env!("CARGO"));

    // The test kit builds a `bulkhead-host` when it finds none.
    cargo
        .args(["test", "--offline", "--target-dir", &target])
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .env_remove("BULKHEAD_HOST");
    assert_has(&cargo.current_dir(daemon.path("my-greeter")).text(), &["it_greets_by_name ... ok"]);
    assert_eq!(
        daemon.json(&["exec", &format!("{target}/debug/libmy_greeter.so"), "greet", r#"{"name":"Ada"}"#]),
        "Hello, Ada!"
    );
    daemon.fails(&["new", "my-greeter"]).is("already_exists", &["not empty"]);
    daemon.fails(&["new", "2 fast"]).is("invalid", &["cannot name a crate"]);
}

#[test]
fn new_names_the_commit_that_cargo_installed() {
    let daemon = Daemon::prepare();
    let key = format!("bulkhead-cli {} (git+file:///srv/bulkhead?branch=main#0a1b)", env!("CARGO_PKG_VERSION"));
    daemon.write("prefix/.crates2.json", serde_json::json!({ "installs": { key: {} } }).to_string());

    // Another process makes the copy. If this one wrote it, a child that another test forks at that moment would
    // inherit the open file, and running the copy would fail with ETXTBSY.
    Command::new("install").args(["-D", &built("bulkhead"), &daemon.path("prefix/bin/bulkhead")]).text();
    Command::new(daemon.path("prefix/bin/bulkhead")).args(["new", &daemon.path("greeter")]).text();
    let line = r#"bulkhead-sdk = { git = "file:///srv/bulkhead", rev = "0a1b" }"#;
    assert_has(&daemon.read("greeter/Cargo.toml"), &[line]);
}

#[test]
fn pack_makes_an_archive_with_or_without_its_dependencies() {
    let daemon = Daemon::prepare();
    let library = daemon.version_library("libversion.so", "packed");
    daemon.run(&["install", &library, "g:version:1", "--repository", "repository"]);
    daemon.library("libuser.so", "const char *version(void); const char *used(void) { return version(); }", &[]);
    daemon.write("list.txt", "g:version:so:1:compile\ng:junit:jar:4:test\n");
    let pack = |file: &str| {
        daemon.command(&["pack", &plugin("probe"), "--list", "list.txt", "--dep", "libuser.so", "-o", file])
    };
    pack("thin.zip").text();
    pack("whole.zip").arg("--nest").failure().is("not_found", &["g:version"]);
    assert!(!daemon.has("whole.zip"));

    for file in ["whole.zip", "again.zip"] {
        pack(file).args(["--nest", "--repository", "repository"]).text();
    }
    assert!(bytes_of(&daemon.path("whole.zip")) == bytes_of(&daemon.path("again.zip")));

    let exec = |module| daemon.command(&["exec", module, "symbol", r#"{"name":"used"}"#]);
    exec("thin.zip").failure().is("not_found", &["g:version"]);
    assert_eq!(exec("thin.zip").args(["--repository", "repository"]).json(), "packed");
    assert_eq!(exec("whole.zip").json(), "packed");
}

#[test]
fn install_puts_a_file_under_its_coordinate_and_keeps_a_release() {
    let daemon = Daemon::prepare();
    let install =
        |file: &str, coordinate: &str| daemon.command(&["install", file, coordinate, "--repository", "repository"]);
    let one = daemon.version_library("one.so", "1");
    let two = daemon.version_library("two.so", "2");

    for _ in 0..2 {
        assert_eq!(install(&one, "org.example:v:so:arm:1").json()["path"], "repository/org/example/v/1/v-1-arm.so");
    }
    install(&two, "org.example:v:so:arm:1").failure().is("already_exists", &["--force"]);
    assert_eq!(bytes_of(&daemon.path("repository/org/example/v/1/v-1-arm.so")), bytes_of(&one));
    install(&one, "g:v:2-SNAPSHOT").text();
    install(&daemon.archive("some.jar", &[("a", b"")]), "g:v:2-SNAPSHOT").text();
    let has_snapshot = |suffix: &str| daemon.has(&format!("repository/g/v/2-SNAPSHOT/v-2-SNAPSHOT.{suffix}"));
    assert!(!has_snapshot("so"));
    assert!(has_snapshot("jar"));
    assert!(has_snapshot("jar.sha1"));
    install(&one, "g:v:jar:3").failure().is("invalid", &["not of the type"]);
    install(&one, "g:../../v:3").failure().is("invalid", &["not a coordinate"]);
    install(&daemon.write("notes.txt", "x"), "g:v:3").failure().is("invalid", &["it is text"]);
}
