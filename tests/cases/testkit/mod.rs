//! The test kit, used as a plugin's author would use it.
//!
//! A test of what the kit prints, or of the variables that it reads, runs itself again in a child process.

mod components;
mod http;

use crate::support::assert_error;
use bulkhead_testkit::{
    Callbacks, Environment, ErrorKind, Fault, Setup, Value, block_on, built, credentials_from, json,
};
use bulkhead_tests::web::{WebServer, respond};
use bulkhead_tests::{Daemon, Folder, Run, assert_has, process};
use std::process::Command;

fn specimen() -> Setup {
    Setup::new(built("bulkhead-specimen"))
}

#[test]
fn one_body_runs_in_each_environment_with_dependencies_callbacks_and_fresh_state() {
    let mut seen = Vec::new();
    let callbacks = Callbacks::new().with("each", async |n: u32| Ok(n * n));
    specimen().dependency(built("bulkhead-provider")).callbacks(callbacks).each_environment(|plugin| {
        assert_eq!(plugin.call::<u32>("add", 2).unwrap(), 2);
        assert_eq!(plugin.stream::<u32>("ask_each", 3).unwrap(), [1, 4, 9]);
        assert_eq!(plugin.call_raw("zeroes", "2").unwrap(), &[0, 0][..]);
        assert_error(plugin.call::<u32>("parse", "x"), ErrorKind::PluginError, &["invalid digit"]);
        assert_eq!(plugin.services("org.example.Case").unwrap(), ["upper", "lower"]);
        assert_eq!(plugin.call_provider::<String>("org.example.Case", "upper", "apply", "é").unwrap(), "É");
        block_on(plugin.container().restart()).unwrap();
        assert_eq!(plugin.call::<u32>("add", 3).unwrap(), 3);
        let is_in_process = plugin.call::<Value>("env", ()).unwrap()["BULKHEAD_CONTAINER"].is_null();
        seen.push((plugin.environment(), is_in_process, plugin.home().join("bulkhead.sock").exists()));
    });
    use Environment::*;
    assert_eq!(seen, [(Container, false, false), (Daemon, false, true), (InProcess, true, false)]);
}

#[test]
fn an_environment_is_configured_or_left_out() {
    let daemon = Daemon::start();
    let mut seen = Vec::new();
    let setup = specimen().env("A", "all").on(Environment::Daemon, |setup| setup.env("A", "own")).daemon(&daemon.home);
    setup.clone().without(Environment::InProcess).each_environment(|plugin| {
        let listed = daemon.json(&["list"]).as_array().unwrap().len();
        seen.push(json!([plugin.call::<Value>("env", ()).unwrap()["A"], listed]));
    });
    assert_eq!(seen, [json!(["all", 0]), json!(["own", 1])]);
    assert_eq!(daemon.json(&["list"]), json!([]));
    assert_error(
        setup.environment(Environment::InProcess).try_start(),
        ErrorKind::Invalid,
        &["without(Environment::InProcess)"],
    );

    let confined = specimen().set("sandbox", "true").environment(Environment::InProcess).try_start();
    assert_error(confined, ErrorKind::LoadFailed, &["process of their own"]);
}

#[test]
fn plugins_in_the_tests_own_process_keep_their_libraries_apart() {
    let folder = Folder::new();
    let plugins = ["one", "two"].map(|text| {
        let library = folder.version_library(&format!("{text}/libversion.so"), text);
        Setup::new(built("bulkhead-probe")).dependency(library).environment(Environment::InProcess).start()
    });
    let versions =
        plugins.each_ref().map(|plugin| plugin.call::<String>("symbol", json!({ "name": "version" })).unwrap());
    assert_eq!(versions, ["one", "two"]);
    assert_eq!(plugins[0].call::<u32>("pid", ()).unwrap(), std::process::id());
    assert_error(plugins[0].inject(Fault::Kill), ErrorKind::Invalid, &["own process"]);
}

#[test]
fn a_library_of_providers_alone_and_a_program_are_tested_too() {
    Setup::new(built("bulkhead-provider")).each_environment(|plugin| {
        assert_eq!(plugin.stream::<char>("org.example.Case/upper/letters", "ab").unwrap(), ['a', 'b']);
    });
    assert_eq!(Setup::new(built("bulkhead-program")).start().call::<Vec<String>>("arguments", ()).unwrap().len(), 1);
}

#[tokio::test]
async fn an_application_is_tested_against_faults_in_an_async_test_and_nothing_is_left() {
    let plugin = specimen().start();
    plugin.inject_at_call(Fault::Kill, 2).unwrap();
    let add = async || plugin.container().call::<u32>("add", &1).await.map_err(|error| error.kind());
    assert_eq!([add().await, add().await, add().await], [Ok(1), Err(ErrorKind::Crashed), Ok(1)]);

    let home = plugin.home().to_owned();
    let pid = plugin.container().inspect().await.unwrap().pids[0];
    drop(plugin);
    assert!(!home.exists());
    assert!(!process::exists(pid));
}

/// The child process, which has `FAILING_MODULE` set, is the failing test.
#[test]
fn a_failing_test_shows_the_log_and_the_crash_report_in_the_environment_that_was_asked_for() {
    if let Ok(module) = std::env::var("FAILING_MODULE") {
        let plugin = Setup::new(module).start();
        plugin.call::<()>("log", ()).unwrap();
        if plugin.environment() != Environment::InProcess {
            let _ = plugin.call::<u32>("die_once", std::env::var("COUNTER_FILE").unwrap());
        }
        panic!("on purpose");
    }

    let output = |environment: &str| {
        let folder = Folder::new();
        let mut child = Command::new(std::env::current_exe().unwrap());
        child
            .arg("testkit::a_failing_test")
            .env("COUNTER_FILE", folder.path("counter"))
            .env("FAILING_MODULE", built("bulkhead-specimen"))
            .env("BULKHEAD_HOST", built("bulkhead-host"));
        child.env("BULKHEAD_TEST_ENVIRONMENTS", environment);
        String::from_utf8(child.output().unwrap().stdout).unwrap()
    };
    assert_has(
        &output("daemon"),
        &["on purpose", "environment `daemon`", "a warning", "printed", "crash report: its process", "SIGABRT"],
    );
    assert_has(&output("in-process"), &["on purpose", "environment `in-process`", "a warning"]);
    assert_has(&output("docker"), &["names `docker`", "in-process"]);
}

/// The child process, which has `OWN_SERVER` set, is the test that the variables affect.
#[test]
fn variables_name_the_settings_turn_replay_into_capture_and_leave_no_test_unrun() {
    if let Ok(url) = std::env::var("OWN_SERVER") {
        let folder = std::path::PathBuf::from(std::env::var("BULKHEAD_TEST_SETTINGS").unwrap()).with_file_name("");
        let recording = bulkhead_testkit::http::Recording::at(folder.join("api.json"));
        let setup = Setup::new(std::env::var("MODULE").unwrap()).proxy(&recording.replay().unwrap());
        let user = bulkhead_testkit::credentials("db").unwrap().username;
        setup.each_environment(|plugin| {
            plugin.call::<Value>("fetch", json!({ "url": format!("{url}/{user}") })).unwrap();
        });
        return;
    }

    let folder = Folder::new();
    let server = WebServer::start(|_, out| respond(out, "200 OK", b"real"));
    let settings = "<settings><servers><server><id>db</id><username>ada</username></server></servers></settings>";
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.arg("testkit::variables_name").env("OWN_SERVER", &server.url).env("MODULE", built("bulkhead-fetcher"));
    child
        .env("BULKHEAD_HOST", built("bulkhead-host"))
        .env("BULKHEAD_TEST_SETTINGS", folder.write("settings.xml", settings));
    child.env("BULKHEAD_TEST_CAPTURE", "1").env("BULKHEAD_TEST_ENVIRONMENTS", "in-process").text();
    assert_has(&folder.read("api.json"), &["/ada", "real"]);
    assert_eq!(server.take_requests().len(), 1);
}

#[test]
fn credentials_come_from_mavens_settings() {
    let folder = Folder::new();
    let server = "<server><id>db</id><username>ada</username><password>a&amp;b</password></server>";
    let file = folder.write("settings.xml", format!("<settings><servers>{server}</servers></settings>"));
    let found = credentials_from(&file, "db").unwrap();
    assert_eq!([found.username, found.password], ["ada", "a&b"]);
    assert_error(
        credentials_from(&file, "other").map(drop),
        ErrorKind::NotFound,
        &["settings.xml", "`other`", "<server>"],
    );
}
