//! Looking up providers, resources and symbols across a container's module and dependencies.
//!
//! The order of the results is part of the contract, so the tests compare whole lists.

use crate::support::bytes_of;
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, Run, plugin};
use serde_json::{Value, json};

const INTERFACE: &str = "org.example.Case";

/// The providers of an interface. It asserts that the plugin and the command see the same ones.
#[track_caller]
fn providers(daemon: &Daemon, interface: &str) -> Value {
    let seen = daemon.json(&["services", "specimen", interface]);
    assert_eq!(daemon.json(&["call", "specimen", "providers", &json!(interface).to_string()]), seen);
    seen
}

#[test]
fn debians_maven_repository_resolves_and_its_driver_is_listed_once_added() {
    let mut daemon = Daemon::prepare();
    daemon.serve(&["--repository", "/usr/share/maven-repo"]);
    let entries = std::fs::read_dir("/usr/share/maven-repo/org/apache/commons/commons-lang3").unwrap();
    let mut versions = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let version = versions.find(|version| version.starts_with("3.1")).unwrap();
    let commons_lang = format!("org.apache.commons:commons-lang3:{version}");

    daemon.create("specimen", "specimen", &["--dep", &commons_lang, "--dep", "com.google.guava:guava:debian"]);
    assert!(daemon.run(&["resource", "specimen", "META-INF/MANIFEST.MF"]).contains("org.apache.commons.lang3"));
    assert_eq!(providers(&daemon, "java.sql.Driver"), json!([]));
    daemon.run(&["deps", "add", "specimen", "org.postgresql:postgresql:jar:debian"]);
    assert_eq!(providers(&daemon, "java.sql.Driver"), json!(["org.postgresql.Driver"]));

    daemon.run(&["deps", "remove", "specimen", "postgresql"]);
    assert_eq!(providers(&daemon, "java.sql.Driver"), json!([]));
}

#[test]
fn providers_and_resources_come_from_the_module_then_static_then_dynamic_dependencies() {
    let mut daemon = Daemon::start();
    let services = format!("META-INF/services/{INTERFACE}");
    let jar = |name: &str, listed: &str, text: &str| {
        daemon.archive(name, &[(&services, listed.as_bytes()), ("conf/who.txt", text.as_bytes())])
    };
    jar("specimen/MAVEN-INF/repository/g/static/1/static-1.jar", "\u{feff}listed # why\r\n\r\nown\r\nlisted", "static");
    daemon.copy(&plugin("specimen"), "specimen/lib/libspecimen.so");
    daemon.write("specimen/BULKHEAD-INF/dependencies.txt", "g:static:1");
    daemon.write(&format!("specimen/{services}"), "# none but\nown\n");
    daemon.write("specimen/conf/who.txt", "module");
    daemon.run(&["create", "specimen"]);
    assert_eq!(providers(&daemon, INTERFACE), json!(["own", "listed"]));

    daemon.run(&["deps", "add", "specimen", &plugin("provider"), &jar("last.jar", "last", "dynamic")]);
    for _ in ["before a restart", "after it"] {
        assert_eq!(providers(&daemon, INTERFACE), json!(["own", "listed", "upper", "lower", "last"]));
        assert_eq!(
            daemon.json(&["call", "specimen", "resources", r#""conf/who.txt""#]),
            json!(["module", "static", "dynamic"])
        );
        assert_eq!(daemon.json(&["call", "specimen", "resource", r#""/conf/who.txt""#]), "module");
        assert_eq!(daemon.run(&["resource", "specimen", "conf/who.txt"]), "module");
        assert_eq!(
            daemon.json(&["resource", "specimen", "conf/who.txt", "--all"])[1],
            json!({ "artifact": "g:static:1", "text": "static" })
        );
        daemon.stop_with(Signal::SIGKILL);
        let _ = std::fs::remove_dir_all(daemon.path("specimen"));
        daemon.serve(&[]);
    }
    assert_eq!(daemon.json(&["call", "specimen", "resource", r#""conf""#]), json!(null));
    daemon.fails(&["resource", "specimen", "absent"]).is("not_found", &["`absent`"]);
    daemon.fails(&["resource", "specimen", "../../containers/specimen.json"]).is("invalid", &["`..`"]);
    daemon.fails(&["call", "specimen", "resource", r#""../x""#]).is("invalid", &["`..`"]);
    daemon
        .fails(&["call", "specimen", "provide", r#"["listed","apply",""]"#])
        .is("not_found", &["Java classes are not run"]);
}

#[test]
fn a_plugin_calls_providers_written_in_rust_and_in_c() {
    let daemon = Daemon::start();
    let source = r#"
        static const bulkhead_host *host;
        static void apply(void *data, bulkhead_call *call, bulkhead_slice input) { host->reply(call, input); }
        static uint32_t start(const bulkhead_host *table, bulkhead_setup *setup) {
            bulkhead_action action = {sizeof action, 0, bulkhead_text("apply"), apply, NULL};
            (host = table)->add_provider(setup, bulkhead_text("org.example.Case"), bulkhead_text("same"), &action);
            return BULKHEAD_OK;
        }
        BULKHEAD_PROVIDERS(start)"#;
    let library = daemon.library("libsame.so", source, &[]);
    let packed = daemon.archive("same.zip", &[("lib/libsame.so", &bytes_of(&library))]);
    let pids = daemon.create("specimen", "specimen", &["--dep", &plugin("provider"), "--dep", &packed])["pids"].take();
    let provide = |name: &str, action: &str| {
        daemon.command(&["call", "specimen", "provide", &json!([name, action, "Ada"]).to_string(), "--timeout=1000s"])
    };
    assert_eq!(["upper", "lower", "same"].map(|name| provide(name, "apply").json()), ["ADA", "ada", "Ada"]);

    let remaining_seconds: i32 = provide("upper", "remaining_s").json().as_str().unwrap().parse().unwrap();
    assert!((900..=1000).contains(&remaining_seconds));
    assert_eq!(daemon.run(&["call", "specimen", "letters", r#""ab""#]), "\"a\"\n\"b\"\n");
    provide("upper", "panic").failure().is("plugin_error", &["the provider panicked"]);
    provide("upper", "aply").failure().is("not_found", &["did you mean `apply`?"]);
    assert_eq!(daemon.inspect("specimen")["pids"], pids);
}

#[test]
fn a_symbol_is_looked_up_in_the_named_dependency() {
    let daemon = Daemon::start();
    let library = |name: &str| daemon.text_library(&format!("lib{name}.so"), "who", name);
    let packed = daemon.archive("packed-1.0.zip", &[("lib/libsecond.so", &bytes_of(&library("second")))]);
    daemon.create("probe", "probe", &["--dep", &library("first"), "--dep", &packed]);
    let query = |dependency: &str, name: &str| json!({ "name": name, "dependency": dependency }).to_string();
    let who = |dependency| daemon.json(&["call", "probe", "symbol", &query(dependency, "who")]);
    assert_eq!(who("first"), "first");
    assert_eq!(who("packed"), "second");
    assert_eq!(who("libsecond.so"), "second");
    daemon
        .fails(&["call", "probe", "symbol", &query("first", "gnu_get_libc_version")])
        .is("plugin_error", &["no dependency named `first`"]);
}
