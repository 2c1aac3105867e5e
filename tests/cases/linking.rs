//! Dynamic linking: a container's own libraries win over the system's, whose use is shown and can be limited.
//!
//! The tests compile rival libraries with one SONAME that return different text, so a call shows which one was loaded.

use crate::support::bytes_of;
use bulkhead_tests::{Daemon, Run, plugin, wait_until};
use std::process::Command;

/// A library whose function `used` returns what `version` returns, from whichever library defines that.
const USER_SOURCE: &str = "const char *version(void); const char *used(void) { return version(); }";

/// The file names of the system's libraries that a container has loaded.
fn system_libraries(daemon: &Daemon, id: &str) -> Vec<String> {
    let paths: Vec<String> = serde_json::from_value(daemon.inspect(id)["system_libraries"].take()).unwrap();
    paths.iter().map(|path| path.rsplit('/').next().unwrap().to_owned()).collect()
}

#[test]
fn the_declared_library_wins_whatever_the_order_and_the_rpath() {
    let daemon = Daemon::start();
    let decoy = daemon.version_library("decoy/libversion.so.1", "decoy");
    let declared = daemon.version_library("any-name.so", "declared");
    let absolute = format!("-Wl,-rpath,{}", daemon.path("decoy"));

    for (index, rpath) in [&*absolute, "-Wl,-rpath,$ORIGIN/decoy"].into_iter().enumerate() {
        for tags in ["disable", "enable"] {
            let user = daemon.library("libuser.so", USER_SOURCE, &[&decoy, rpath, &format!("-Wl,--{tags}-new-dtags")]);
            let id = format!("{index}-{tags}");
            daemon.create("probe", &id, &["--dep", &user]);
            assert_eq!(daemon.symbol(&id, "used"), "decoy");
            daemon.run(&["deps", "add", &id, &declared]);
            assert_eq!(daemon.symbol(&id, "used"), "declared");
        }
    }
}

#[test]
fn the_declared_library_wins_over_the_systems_also_in_a_later_dlopen() {
    let daemon = Daemon::start();
    let late = r#"const char *late(void) { return ((const char *(*)(void))dlsym(dlopen("libz.so.1", RTLD_NOW), "zlibVersion"))(); }"#;
    daemon.create("probe", "probe", &["--dep", &daemon.library("liblate.so", late, &[])]);
    assert!(daemon.symbol("probe", "late").starts_with("1."));
    wait_until("the status lists libz", || system_libraries(&daemon, "probe").contains(&"libz.so.1".to_owned()));
    let own =
        daemon.library("own.so", r#"const char *zlibVersion(void) { return "own"; }"#, &["-Wl,-soname,libz.so.1"]);
    daemon.run(&["deps", "add", "probe", &own]);
    assert_eq!(daemon.symbol("probe", "late"), "own");

    daemon.create("probe", "limited", &["--dep", "liblate.so", "--set", "system_libraries=none"]);
    daemon
        .fails(&["call", "limited", "symbol", r#"{"name":"late"}"#])
        .is("plugin_error", &["does not allow libz.so.1"]);
}

#[test]
fn siblings_are_found_through_origin_from_the_store() {
    let daemon = Daemon::start();
    let sibling = daemon.version_library("vendor/private/libversion.so.1", "sibling");
    let user = daemon.library("vendor/lib/libuser.so", USER_SOURCE, &[&sibling, "-Wl,-rpath,$ORIGIN/../private"]);
    let archive = daemon.archive(
        "vendor.zip",
        &[("lib/libuser.so", &bytes_of(&user)), ("private/libversion.so.1", &bytes_of(&sibling))],
    );

    for (id, dependency) in [("file", &*user), ("folder", "vendor"), ("archive", &archive)] {
        daemon.create("probe", id, &["--dep", dependency, "--set", "system_libraries="]);
    }
    std::fs::remove_dir_all(daemon.path("vendor")).unwrap();

    for id in ["file", "folder", "archive"] {
        daemon.run(&["restart", id]);
        assert_eq!(daemon.symbol(id, "used"), "sibling");
    }
}

#[test]
fn libpq_and_its_whole_chain_load_in_the_wrong_order_with_nothing_from_the_system() {
    let daemon = Daemon::start();
    let source =
        "int PQlibVersion(void); const char *pq(void) { return PQlibVersion() > 100000 ? \"recent\" : \"old\"; }";
    let user = daemon.library("libuser.so", source, &["-l:libpq.so.5"]);

    // `ldd` lists each library before those that it needs.
    let ldd_output = Command::new("ldd").arg(&user).text();
    let chain: Vec<_> = ldd_output
        .lines()
        .filter_map(|line| line.split_whitespace().nth(2))
        .filter(|path| !path.ends_with("/libc.so.6"))
        .collect();
    assert!(chain.len() > 10, "{chain:?}");
    assert!(chain[0].ends_with("libpq.so.5"), "{chain:?}");

    let create = |id: &str, allowed: &str| {
        let setting = format!("system_libraries={allowed}");
        daemon.command(&["create", &plugin("probe"), "--id", id, "--dep", &user, "--set", &setting])
    };
    create("refused", "").failure().is("load_failed", &["does not allow libpq.so.5 from"]);
    create("refused", "libpq.so").failure().is("load_failed", &["libssl.so.3"]);
    create("system", "lib*").text();
    assert!(system_libraries(&daemon, "system").contains(&"libssl.so.3".to_owned()));

    create("own", "").args(chain.iter().flat_map(|path| ["--dep", path])).text();
    assert_eq!(daemon.symbol("own", "pq"), "recent");
    let mapped = std::fs::read_to_string(format!("/proc/{}/maps", daemon.pid_of("own"))).unwrap();
    assert!(!mapped.contains("libpq.so"), "{mapped}");
    assert!(!mapped.contains("libssl.so"), "{mapped}");

    for name in system_libraries(&daemon, "own") {
        let is_linked_by_host = ["libc.", "libm.", "libgcc_s.", "ld-"].iter().any(|prefix| name.starts_with(prefix));
        assert!(is_linked_by_host, "{name}");
    }
}

#[test]
fn a_need_that_nothing_provides_is_named() {
    let daemon = Daemon::start();
    let out_of_reach = daemon.version_library("away/libversion.so.1", "");
    let user = daemon.library("libuser.so", USER_SOURCE, &[&out_of_reach]);
    daemon
        .fails(&["create", &plugin("probe"), "--dep", &user])
        .is("load_failed", &["libuser.so needs libversion.so.1", "deps add"]);
}

#[test]
fn an_unchanged_large_library_is_not_read_again_for_a_start() {
    let daemon = Daemon::start();
    let large = daemon.library("liblarge.so", "const char ballast[32 << 20] = {1};", &[]);
    daemon.create("probe", "probe", &["--dep", &large]);
    let bytes_read = || {
        let counters = std::fs::read_to_string(format!("/proc/{}/io", daemon.pid())).unwrap();
        counters.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    let before = bytes_read();
    daemon.run(&["restart", "probe"]);
    daemon.fails(&["call", "probe", "abort"]);
    daemon.run(&["deps", "add", "probe", &daemon.version_library("libversion.so", "")]);
    assert!(before > 32 << 20);
    assert!(bytes_read() - before < 4 << 20);
}

#[test]
fn a_sibling_beats_the_system_is_checked_and_conflicts_as_a_declared_library_does() {
    let daemon = Daemon::start();
    let vendor = |name: &str| {
        let source = format!(r#"const char *zlibVersion(void) {{ return "{name}"; }}"#);
        let sibling = daemon.library(&format!("{name}/private/libz.so.1"), &source, &["-Wl,-soname,libz.so.1"]);
        daemon.library(&format!("{name}/lib/lib{name}.so"), "", &[&sibling, "-Wl,-rpath,$ORIGIN/../private"])
    };
    let one = vendor("one");
    let two = vendor("two");
    let plain = daemon.library("libplain.so", "", &["-l:libz.so.1"]);

    for (id, dependency) in [("file", &*one), ("folder", "one")] {
        daemon.create("probe", id, &["--dep", &plain, "--dep", dependency]);
        assert_eq!(daemon.symbol(id, "zlibVersion"), "one");
        daemon.fails(&["deps", "add", id, &two]).is("invalid", &["both provide libz.so.1"]);
    }

    daemon.write("two/private/libz.so.1", &bytes_of(&daemon.path("one/private/libz.so.1"))[..6000]);
    daemon.fails(&["deps", "add", "file", "two"]).is("load_failed", &["two!/private/libz.so.1", "cut short"]);
}

#[test]
fn a_nested_library_brings_its_siblings_and_takes_them_along_when_replaced() {
    let mut daemon = Daemon::prepare();
    for version in ["1", "2"] {
        let sibling = daemon.version_library(&format!("repository/g/top/{version}/libversion.so.1"), version);
        let path = format!("repository/g/top/{version}/top-{version}.so");
        daemon.library(&path, USER_SOURCE, &[&sibling, "-Wl,-rpath,$ORIGIN"]);
    }

    let mut pack = daemon.command(&["pack", &plugin("probe"), "--dep", "g:top:1", "--nest"]);
    pack.args(["--repository", "repository", "-o", "probe.zip"]).text();
    std::fs::remove_dir_all(daemon.path("repository/g/top/1")).unwrap();
    daemon.serve(&["--repository", &daemon.path("repository")]);
    daemon.run(&["create", "probe.zip"]);
    assert_eq!(daemon.symbol("probe", "used"), "1");

    daemon.run(&["deps", "add", "probe", "g:top:2"]);
    assert_eq!(daemon.symbol("probe", "used"), "2");
}

#[test]
fn a_library_with_no_soname_is_known_by_its_files_name() {
    let daemon = Daemon::start();
    let without_soname = |path: &str| daemon.text_library(path, "version", path);
    let original = without_soname("libnameless.so");
    let user = daemon.library("libuser.so", USER_SOURCE, &[&original]);
    daemon.create("probe", "probe", &["--dep", &user, "--dep", &original, "--set=system_libraries="]);

    std::fs::write(&original, "").unwrap();
    daemon.run(&["restart", "probe"]);
    assert_eq!(daemon.symbol("probe", "used"), "libnameless.so");
    without_soname("other/lib/libnameless.so");
    daemon.fails(&["deps", "add", "probe", "other"]).is("invalid", &["both provide libnameless.so"]);
}
