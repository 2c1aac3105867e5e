//! Loading a plugin and its dependencies: the declared library is the one that runs, and one that cannot run is
//! rejected with an error message. The finer points of dynamic linking are in `linking`.

use crate::support::daemon_with_plugins;
use bulkhead_tests::{Daemon, Run, assert_has, plugin, sqlite, wait_until};
use serde_json::json;
use std::process::Command;

#[test]
fn two_versions_of_one_soname_run_side_by_side() {
    let daemon = Daemon::start();
    for version in ["one", "two"] {
        daemon.version_library(&format!("{version}/libversion.so.1"), version);
        daemon.create("probe", version, &["--dep", &format!("{version}/libversion.so.1")]);
    }
    assert_eq!(daemon.symbol("one", "version"), "one");
    assert_eq!(daemon.symbol("two", "version"), "two");
}

#[test]
fn one_plugin_runs_on_two_real_sqlite_releases() {
    let daemon = daemon_with_plugins(&[]);
    let versions = ["3.45.0", "3.50.2"];
    for version in versions {
        daemon.create("sql", version, &["--dep", &sqlite(version)]);
    }

    for version in versions {
        let query = json!({ "sql": "select sqlite_version() as v, ? + 1 as n", "params": [41] }).to_string();
        assert_eq!(
            daemon.json(&["call", version, "query", &query]),
            json!({ "columns": ["v", "n"], "rows": [[version, 42]] })
        );
    }
}

#[test]
fn a_module_and_a_dependency_are_found_by_coordinate() {
    let mut daemon = Daemon::prepare();
    daemon.copy(&plugin("probe"), "repository/org/example/prober/1.2/prober-1.2.so");
    let library = daemon.version_library("repository/org/example/version/3/version-3.so", "three");
    daemon.serve(&["--repository", &daemon.path("repository")]);
    daemon.run(&["create", "org.example:prober:1.2"]);
    daemon.run(&["deps", "add", "prober", "org.example:version:3"]);
    assert_eq!(daemon.symbol("prober", "version"), "three");

    let sha256 = Command::new("sha256sum").arg(&library).text()[..64].to_owned();
    let listed = &daemon.json(&["deps", "list", "prober"])[0];
    let fields = ["group", "artifact", "version", "dynamic", "source", "sha256"].map(|field| &listed[field]);
    assert_eq!(json!(fields), json!(["org.example", "version", "3", true, library, sha256]));
}

#[test]
fn overwriting_or_deleting_an_original_changes_nothing_that_runs() {
    let daemon = Daemon::start();
    let module = daemon.copy(&plugin("probe"), "libprobe.so");
    let library = daemon.version_library("libversion.so", "kept");
    daemon.run(&["create", &module, "--dep", &library]);
    std::fs::write(&library, "").unwrap();
    std::fs::remove_file(&module).unwrap();
    assert_eq!(daemon.symbol("probe", "version"), "kept");
    daemon.fails(&["call", "probe", "abort"]);
    assert_eq!(daemon.symbol("probe", "version"), "kept");
}

#[test]
fn a_missing_file_and_a_non_plugin_each_get_a_clear_error_and_leave_nothing() {
    let daemon = Daemon::start();
    daemon.fails(&["create", "./absent.so"]).is("not_found", &["absent.so"]);
    daemon.fails(&["create", "org.example:absent:1"]).is("not_found", &["org/example/absent/1/absent-1.so"]);
    daemon.fails(&["create", &plugin("probe"), "--dep", "./absent.so"]).is("not_found", &["absent.so"]);
    daemon.fails(&["create", &daemon.write("notes.so", "hello")]).is("invalid", &["notes.so", "it is text"]);
    daemon
        .fails(&["create", &daemon.version_library("libplain.so", "")])
        .is("load_failed", &["libplain.so", "no plugin"]);
    assert_eq!(daemon.json(&["list"]), json!([]));

    for folder in ["home/containers", "home/logs", "home/store/sha256", "home/store/scratch"] {
        wait_until(&format!("{folder} is empty"), || daemon.count_entries(folder) == 0);
    }
}

#[test]
fn a_library_cut_short_or_for_another_cpu_gets_a_sentence_and_no_signal() {
    let daemon = Daemon::start();
    let valid = std::fs::read(daemon.version_library("libsound.so", "")).unwrap();
    let refusal =
        |bytes: &[u8]| daemon.fails(&["create", &plugin("probe"), "--dep", &daemon.write("libbad.so", bytes)]);

    for length in [10, 100, 5000, valid.len() - 1] {
        refusal(&valid[..length]).is("load_failed", &["libbad.so", "cut short"]);
    }
    let mut foreign = valid;

    // This is `e_machine` in the ELF header, and the number of s390.
    foreign[18] = 22;
    refusal(&foreign).is("load_failed", &["libbad.so", "another CPU", "s390x"]);
}

#[test]
fn a_function_that_no_library_defines_is_refused_at_load_by_name() {
    let daemon = Daemon::start();
    let user =
        daemon.library("libuser.so", "const char *version(void); const char *used(void) { return version(); }", &[]);
    daemon
        .fails(&["create", &plugin("probe"), "--dep", &user])
        .is("load_failed", &["libuser.so uses `version`", "deps add"]);

    daemon.create("probe", "probe", &["--dep", &user, "--dep", &daemon.version_library("libversion.so", "given")]);
    assert_eq!(daemon.symbol("probe", "used"), "given");
}

#[test]
fn what_a_constructor_prints_is_in_the_log() {
    let daemon = Daemon::start();
    let chatty = daemon
        .constructor("libchatty.so", r#"puts("hello from C"); for (int i = 0; i < 1 << 14; i++) printf("%064d", 0);"#);
    daemon.create("probe", "probe", &["--dep", &chatty]);
    assert_has(&daemon.run(&["logs", "probe"]), &["hello from C"]);

    let lines = daemon.json_lines(&["logs", "probe"]);
    let zeroes = lines.iter().map(|line| line["message"].as_str().unwrap()).filter(|text| text.starts_with('0'));
    assert_eq!(zeroes.map(str::len).sum::<usize>(), 1 << 20);
}
