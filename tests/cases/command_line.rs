//! What the `bulkhead` command prints, and how it exits. Scripts depend on both.

use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, Folder, Run, assert_has, bulkhead, plugin};
use serde_json::{Value, json};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

#[test]
fn containers_are_created_listed_inspected_and_closed() {
    let daemon = Daemon::start();
    assert_eq!(daemon.json(&["list"]), json!([]));
    daemon.run(&["create", &plugin("probe")]);
    daemon.create("hello", "greeter", &[]);
    let pid = daemon.json(&["call", "probe", "pid"]);
    let status = daemon.inspect("probe");
    let expected =
        json!({"id": "probe", "state": "ready", "generation": 1, "pids": [pid], "restarts": 0, "dependencies": []});

    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&status[field], value, "{field}");
    }
    assert_eq!(daemon.json(&["list"]), json!([daemon.inspect("greeter"), status]));

    let table = daemon.run(&["list"]);
    let row: Vec<_> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(row, ["probe", "ready", "1", &pid.to_string(), "0", "0", &plugin("probe")]);

    daemon.fails(&["create", &plugin("hello"), "--id", "probe"]).is("already_exists", &["`probe`"]);
    daemon.fails(&["create", &plugin("probe")]).is("already_exists", &["`probe`"]);
    daemon.run(&["close", "probe"]);
    assert!(!bulkhead_tests::process::exists(pid.as_u64().unwrap() as u32));

    for command in [
        &["close", "probe"][..],
        &["inspect", "probe"],
        &["call", "probe", "pid"],
        &["deps", "list", "probe"],
        &["logs", "probe"],
    ] {
        daemon.fails(command).is("not_found", &["no container `probe`", "greeter"]);
    }
}

#[test]
fn a_wrong_id_setting_or_variable_is_refused_and_leaves_nothing() {
    let daemon = Daemon::start();
    for (option, expected) in [
        ("--id=../up", "cannot be a container's id"),
        ("--id=", "cannot be a container's id"),
        ("--set=call_timout=1s", "did you mean `call_timeout`?"),
        ("--set=replicas=many", "a whole number"),
        ("--env==x", "name that is empty"),
        ("--env=LD_PRELOAD=x", "not allowed"),
        ("--env=UNSET", "write NAME=VALUE"),
    ] {
        daemon.fails(&["create", &plugin("probe"), option]).is("invalid", &[expected]);
    }
    assert_eq!(daemon.json(&["list"]), json!([]));
}

#[test]
fn a_reply_goes_to_stdout_as_it_is_and_a_stream_one_item_a_line() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let bytes: Vec<u8> = (0..=255).cycle().take(300_000).collect();
    let file = daemon.write("input", &bytes);
    let from_file = daemon.command(&["call", "probe", "echo", "--input", "input"]).output().unwrap();
    let mut piped = daemon.command(&["call", "probe", "echo", "--input", "-"]);
    let from_stdin = piped.stdin(std::fs::File::open(file).unwrap()).output().unwrap();
    assert!(from_file.stdout == bytes);
    assert!(from_stdin.stdout == bytes);
    assert_eq!(daemon.run(&["call", "probe", "echo"]), "");
    assert_eq!(daemon.run(&["call", "probe", "echo", "-1"]), "-1");
    assert_eq!(daemon.run(&["call", "probe", "count", r#"{"to":3}"#]), "1\n2\n3\n");
    daemon.fails(&["call", "probe", "echo", "--input", "absent"]).is("not_found", &["absent"]);
}

#[test]
fn an_unknown_action_is_named_with_the_nearest_one() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    daemon
        .fails(&["call", "probe", "ecko"])
        .is("not_found", &["container `probe` has no action `ecko`; did you mean `echo`?"]);
    daemon.fails(&["call", "probe", "resize"]).is("not_found", &["the actions are abort, alloc"]);
}

#[test]
fn with_no_daemon_the_error_says_how_to_start_one() {
    let mut daemon = Daemon::prepare();
    daemon.fails(&["list"]).is("unavailable", &["bulkhead serve"]);
    daemon.serve(&[]);
    daemon.stop_with(Signal::SIGKILL);
    daemon.fails(&["list"]).is("unavailable", &["bulkhead serve"]);
}

#[test]
fn only_arguments_that_do_not_parse_exit_with_2() {
    for arguments in
        [&["--json", "frobnicate"][..], &["call", "--json"], &["call", "a", "b", "--timeout", "soon", "--json"]]
    {
        let output = bulkhead().args(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        let stderr = String::from_utf8(output.stderr).unwrap();
        let last_line: Value = serde_json::from_str(stderr.lines().last().unwrap()).unwrap();
        assert_eq!(last_line["error"]["kind"], "invalid");
    }
    assert_has(&bulkhead().arg("--help").text(), &["serve", "create", "deps", "exec"]);
}

#[test]
fn any_path_will_do_as_a_home_and_the_option_goes_anywhere() {
    let mut daemon = Daemon::prepare();
    daemon.home = daemon.home.join("long ".repeat(40)).join(OsStr::from_bytes(b"$LIB:\xff%'\n"));
    daemon.serve(&[]);
    daemon.create("probe", "probe", &["--dep", &daemon.version_library("libversion.so", "found")]);
    assert_eq!(daemon.symbol("probe", "version"), "found");

    let before = bulkhead().arg("--home").arg(&daemon.home).args(["--json", "deps", "list", "probe"]).text();
    let after = bulkhead().args(["deps", "list", "probe", "--json", "--home"]).arg(&daemon.home).text();
    assert_eq!(before, after);
    assert_has(&after, &["libversion.so"]);
}

#[test]
fn a_home_has_one_daemon_and_is_nobody_elses_folder() {
    let daemon = Daemon::start();
    daemon.fails(&["serve"]).is("already_exists", &["another supervisor"]);
    assert_eq!(daemon.json(&["list"]), json!([]));
    daemon.write("project/logs/precious.log", "kept");
    daemon.fails(&["serve", "--home", "project"]).is("invalid", &["`logs`"]);
    assert_eq!(daemon.read("project/logs/precious.log"), "kept");
}

#[test]
fn exec_needs_no_daemon_and_leaves_nothing() {
    let folder = Folder::new();
    folder.copy(&plugin("hello"), "repository/org/example/hello/2.0/hello-2.0.so");
    folder.version_library("libversion.so", "given");
    std::fs::create_dir(folder.path("tmp")).unwrap();
    let exec = |arguments: &[&str]| {
        let mut command = bulkhead();
        command.current_dir(folder.path("")).env("TMPDIR", folder.path("tmp")).arg("exec").args(arguments);
        command
    };
    let greeting = exec(&["org.example:hello:2.0", "greet", r#"{"name":"Ada"}"#, "--repository", "repository"]).json();
    assert_eq!(greeting, "Hello, Ada!");
    assert_eq!(exec(&[&plugin("probe"), "symbol", r#"{"name":"version"}"#, "--dep", "libversion.so"]).json(), "given");
    exec(&[&plugin("probe"), "segv"]).failure().is("crashed", &["SIGSEGV"]);

    let logged = exec(&[&plugin("specimen"), "log"]).output().unwrap();
    assert_has(&String::from_utf8(logged.stderr).unwrap(), &["WARN", "a warning"]);
    assert_eq!(folder.count_entries("tmp"), 0);
}

#[test]
fn a_missing_or_wrong_host_is_named_with_the_remedy() {
    let exec = |host: &str| bulkhead().env("BULKHEAD_HOST", host).args(["exec", &plugin("probe"), "pid"]).failure();
    exec("/nonexistent/host").is("not_found", &["/nonexistent/host", "BULKHEAD_HOST"]);
    exec("/bin/true").is("load_failed", &["true cannot run plugins", "install the one of this release"]);
}
