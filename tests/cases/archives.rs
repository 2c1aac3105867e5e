//! Archives and folders as modules and dependencies, and the manifests and dependency lists inside them.
//!
//! Each version of a test library returns its own text, so a call shows which one was resolved.

use crate::support::{bytes_of, field_of_each};
use bulkhead_tests::{Daemon, Folder, Run, assert_has, built, bulkhead, plugin, wait_until};
use serde_json::{Value, json};
use std::io::Write;
use zip::write::SimpleFileOptions;

/// A daemon whose repository is the folder `repository`, with `g:version:1` to `3` in it.
fn daemon_with_versions() -> Daemon {
    let mut daemon = Daemon::prepare();
    for version in ["1", "2", "3"] {
        daemon.version_library(&format!("repository/g/version/{version}/version-{version}.so"), version);
    }

    daemon.serve(&["--repository", &daemon.path("repository")]);
    daemon
}

/// For each dependency of a container: its name, whether it is dynamic, and those that it displaced.
fn dependency_summary(daemon: &Daemon, id: &str) -> Value {
    let all = daemon.json(&["deps", "list", id]);
    all.as_array().unwrap().iter().map(|entry| json!([entry["name"], entry["dynamic"], entry["displaced"]])).collect()
}

#[test]
fn a_module_brings_its_listed_dependencies_whichever_list_it_has() {
    let daemon = daemon_with_versions();
    let lists = [
        "BULKHEAD-INF/dependencies.txt",
        "TALEND-INF/dependencies.txt",
        "META-INF/talend/dependencies.list",
        "own.txt",
    ];

    for (id, list) in ["a", "b", "c", "d"].into_iter().zip(lists) {
        daemon.copy(&plugin("probe"), &format!("{id}/lib/libprobe.so"));
        daemon.write(&format!("{id}/{list}"), "g:version:1\r\ng:version:so:2:runtime\r\ng:absent:jar:1:test\r\n");
        let mut create = daemon.command(&["create", id]);
        if list == "own.txt" {
            create.arg("--set=dependency_list=own.txt");
        }
        create.text();
        assert_eq!(daemon.symbol(id, "version"), "2");
        assert_eq!(dependency_summary(&daemon, id), json!([["g:version:so:2", false, ["g:version:1"]]]));
    }

    daemon.write("a/BULKHEAD-INF/dependencies.txt", "g:version:1\ng:absent:1\n");
    daemon
        .fails(&["reload", "a"])
        .is("not_found", &["lists a dependency", "g:absent:1", "repository/g/absent/1/absent-1.jar"]);

    daemon.write("a/BULKHEAD-INF/dependencies.txt", "g:version:1\n\ng:version\n");
    daemon.fails(&["reload", "a"]).is("invalid", &["a!/BULKHEAD-INF/dependencies.txt:3:"]);
    daemon
        .fails(&["create", "b", "--id=strict", "--set=conflicts=fail"])
        .is("invalid", &["g:version:1 and g:version:so:2"]);
}

#[test]
fn a_dynamic_dependency_replaces_a_static_one_and_removing_it_brings_that_back() {
    let daemon = daemon_with_versions();
    let module = daemon.archive(
        "probe-7.3-FIX-2285-SNAPSHOT.jar",
        &[("lib/libprobe.so", &bytes_of(&plugin("probe"))), ("BULKHEAD-INF/dependencies.txt", b"g:version:2")],
    );
    daemon.run(&["create", &module]);
    assert_has(&daemon.run(&["deps", "add", "probe", "g:version:1"]), &["g:version:1 displaced g:version:2"]);
    assert_eq!(daemon.symbol("probe", "version"), "1");
    assert_eq!(dependency_summary(&daemon, "probe"), json!([["g:version:1", true, ["g:version:2"]]]));

    daemon.run(&["deps", "remove", "probe", "g:version"]);
    assert_eq!(daemon.symbol("probe", "version"), "2");
    assert_eq!(dependency_summary(&daemon, "probe"), json!([["g:version:2", false, []]]));
    daemon.fails(&["deps", "remove", "probe", "g:version:2"]).is("invalid", &["listed by the module"]);

    let rival = daemon.version_library("libversion.so", "rival");
    daemon.fails(&["deps", "add", "probe", &rival]).is("invalid", &["g:version:2 and", &rival, "libversion.so.1"]);
}

#[test]
fn the_nested_repository_comes_first_and_then_each_repository_in_turn() {
    let mut daemon = Daemon::prepare();
    let nested = bytes_of(&daemon.version_library("nested.so", "nested"));
    daemon.version_library("first/lib/version-1.so", "first, flat");
    daemon.version_library("second/g/version/1/version-1.so", "second");
    daemon.version_library("second/g/version/2/version-2-arm.so", "classified");
    daemon.version_library("second/lib/libbare.so", "bare");
    daemon.serve(&["--repository", &daemon.path("first"), "--repository", &daemon.path("second")]);
    let module = daemon.archive(
        "whole.zip",
        &[("lib/libprobe.so", &bytes_of(&plugin("probe"))), ("MAVEN-INF/repository/g/version/1/version-1.so", &nested)],
    );
    daemon.run(&["create", &module, "--dep", "g:version:1"]);
    assert_eq!(daemon.symbol("whole", "version"), "nested");
    assert_eq!(
        daemon.json(&["deps", "list", "whole"])[0]["source"],
        format!("{module}!/MAVEN-INF/repository/g/version/1/version-1.so")
    );

    for (id, reference, expected) in [
        ("a", "g:version:1:so", "first, flat"),
        ("b", "g:version:so:arm:2:compile", "classified"),
        ("c", "libbare.so", "bare"),
    ] {
        daemon.create("probe", id, &["--dep", reference]);
        assert_eq!(daemon.symbol(id, "version"), expected);
    }
}

#[test]
fn by_default_the_repository_beside_the_binaries_is_searched_and_then_the_users() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("bin")).unwrap();
    std::process::Command::new("cp").args([&built("bulkhead-host"), &folder.path("bin")]).text();
    folder.version_library("repository/g/version/1/version-1.so", "bundled");
    folder.version_library("user/.m2/repository/g/version/1/version-1.so", "the user's");
    folder.copy(&plugin("probe"), "user/.m2/repository/g/probe/1/probe-1.so");
    let mut exec = bulkhead();
    exec.env("HOME", folder.path("user")).env("BULKHEAD_HOST", folder.path("bin/bulkhead-host"));
    assert_eq!(
        exec.args(["exec", "g:probe:1", "symbol", r#"{"name":"version"}"#, "--dep", "g:version:1"]).json(),
        "bundled"
    );
}

#[test]
fn a_manifest_names_the_plugin_and_gives_defaults_that_the_operator_overrides() {
    let daemon = Daemon::start();
    daemon.copy(&plugin("probe"), "two/lib/libprobe.so");
    daemon.copy(&plugin("hello"), "two/lib/libhello.so");
    daemon.fails(&["create", "two"]).is("load_failed", &["libhello.so and", "libprobe.so are both plugins"]);

    let manifest = "\u{feff}library = 'lib/libprobe.so'\r\n[settings]\r\ncall_timeout = '7s'\r\nreplicas = 2\r\nexclude = ['segv', 'abort']\r\n";
    daemon.write("two/BULKHEAD-INF/plugin.toml", manifest);
    let settings = &daemon.json(&["create", "two", "--set", "replicas=1"])["settings"];
    assert_eq!(settings["call_timeout"], "7s");
    assert_eq!(settings["replicas"], "1");
    assert_eq!(settings["exclude"], "segv,abort");

    daemon.write("two/BULKHEAD-INF/plugin.toml", "[settings]\n\ncall_timeout = 7\n");
    daemon.fails(&["reload", "two"]).is("invalid", &["plugin.toml:3:", "`call_timeout`"]);
}

#[test]
fn include_and_exclude_filter_the_actions_and_exclusions_win() {
    let daemon = Daemon::start();
    daemon.copy(&plugin("probe"), "scanned/lib/libprobe.so");
    daemon.write(
        "scanned/TALEND-INF/scanning.properties",
        "# mine\nclassloader.includes = echo, \\\n  s*\nclassloader.excludes: segv,spin,typo\n",
    );
    let actions = |status: Value| field_of_each(&status["actions"], "name");
    assert_eq!(actions(daemon.json(&["create", "scanned"])), ["echo", "sleep", "symbol"]);
    daemon.fails(&["call", "scanned", "segv"]).is("not_found", &["no action `segv`"]);
    assert_has(&daemon.run(&["logs", "scanned"]), &["nothing matches typo"]);
    assert_eq!(
        actions(daemon.create("probe", "set", &["--set", "include=pid,echo", "--set", "exclude=echo"])),
        ["pid"]
    );
}

/// Writes an archive with entries that [`Folder::archive`] cannot make, and returns its path.
fn custom_archive(folder: &Folder, add_entries: impl FnOnce(&mut zip::ZipWriter<std::fs::File>)) -> String {
    let path = folder.path("built.zip");
    let mut writer = zip::ZipWriter::new(std::fs::File::create(&path).unwrap());
    add_entries(&mut writer);
    writer.finish().unwrap();
    path
}

#[test]
fn a_bad_archive_is_refused_and_changes_nothing() {
    let daemon = Daemon::start();
    let before = daemon.create("probe", "probe", &[]);
    let add = |archive: &str| daemon.fails(&["deps", "add", "probe", archive]);
    for entry in ["../escaped", "a/../../escaped", "..\\escaped", "C:/escaped", &daemon.path("escaped")] {
        add(&daemon.archive("climbs.zip", &[("fine", b"x"), (entry, b"x")]))
            .is("invalid", &["climbs.zip", "leads out of the archive"]);
    }

    let with_link = custom_archive(&daemon, |zip| {
        zip.add_symlink("lib/libx.so", "/etc/hostname", SimpleFileOptions::default()).unwrap();
    });
    add(&with_link).is("invalid", &["is a link"]);
    add(&daemon.archive("deep.zip", &[(&"a/".repeat(70), b"")])).is("too_large", &["64 levels"]);
    add(&daemon.archive("clash.zip", &[("a", b"x"), ("a/b", b"x")])).is("invalid", &["clash.zip"]);
    add(&daemon.archive("text.zip", &[("lib/libx.so", b"hello")]))
        .is("invalid", &["text.zip!/lib/libx.so", "it is text"]);

    let compressed = custom_archive(&daemon, |zip| {
        zip.start_file("big", SimpleFileOptions::default()).unwrap();
        zip.write_all(&[0; 100_000]).unwrap();
    });
    let valid = bytes_of(&compressed);
    add(&daemon.write("cut.zip", &valid[..valid.len() - 30])).is("invalid", &["cut.zip", "damaged or cut"]);

    // The entry's uncompressed size is 24 bytes into its header in the central directory.
    let size_offset = valid.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap() + 24;
    let with_stated_size = |size: u32| {
        daemon.write("stated.zip", [&valid[..size_offset], &size.to_le_bytes(), &valid[size_offset + 4..]].concat())
    };
    add(&with_stated_size(3 << 30)).is("too_large", &["200 times"]);
    add(&with_stated_size(10)).is("invalid", &["damaged"]);
    daemon.fails(&["create", &daemon.archive("classes.jar", &[("A.class", b"x")])]).is("load_failed", &["no plugin"]);
    assert_eq!(daemon.inspect("probe"), before);
    assert!(!daemon.has("escaped"));
    assert_eq!(daemon.count_entries("home/store/sha256"), 1);
}

#[test]
fn a_folder_or_a_list_past_a_limit_is_refused() {
    let daemon = Daemon::start();
    std::fs::File::create(daemon.write("huge/sparse", "")).unwrap().set_len(5 << 30).unwrap();
    daemon.fails(&["create", "huge"]).is("too_large", &["4GiB"]);
    daemon.fails(&["deps", "read", "huge/sparse"]).is("too_large", &["16MiB"]);

    daemon.write("long.txt", (0..5000).map(|number| format!("g:a{number}:1\n")).collect::<String>());
    daemon.fails(&["deps", "read", "long.txt"]).is("too_large", &["4096"]);
    daemon.write("circle/file", "");
    std::os::unix::fs::symlink(".", daemon.path("circle/again")).unwrap();
    daemon.fails(&["create", "circle"]).is("invalid", &["circle"]);
    daemon.fails(&["create", "g:..:1"]).is("invalid", &["group:artifact:version"]);
}

#[test]
fn deps_read_needs_no_daemon() {
    let daemon = Daemon::prepare();
    daemon.write("list.txt", "me:app:jar:1\n+- g:a:jar:1.9:compile\n\\- g:a:jar:1.10:runtime\n");
    let entry = json!({ "name": "g:a:jar:1.10", "group": "g", "artifact": "a", "version": "1.10", "type": "jar", "classifier": null, "displaced": ["g:a:jar:1.9"] });
    assert_eq!(daemon.json(&["deps", "read", "list.txt"]), json!([entry]));
    daemon.fails(&["deps", "read", &plugin("hello")]).is("invalid", &["libhello.so"]);
}

#[test]
fn the_store_keeps_what_a_rollback_needs_and_no_more() {
    let daemon = daemon_with_versions();
    let wait_for_stored_files =
        |count| wait_until("the store is swept", || daemon.count_entries("home/store/sha256") == count);
    daemon.create("probe", "probe", &["--dep", "g:version:1"]);
    daemon.run(&["deps", "add", "probe", "g:version:2"]);
    daemon.run(&["deps", "add", "probe", "g:version:3"]);
    wait_for_stored_files(3);
    std::fs::remove_dir_all(daemon.path("repository")).unwrap();
    daemon.run(&["rollback", "probe"]);
    assert_eq!(daemon.symbol("probe", "version"), "2");

    daemon.run(&["close", "probe"]);
    wait_for_stored_files(0);
}

#[test]
fn a_dependency_that_was_given_stays_when_the_modules_list_comes_and_goes() {
    let daemon = daemon_with_versions();
    daemon.copy(&plugin("probe"), "probe/lib/libprobe.so");
    daemon.write("probe/BULKHEAD-INF/dependencies.txt", "g:version:2");
    daemon.run(&["create", "probe", "--dep", "g:version:2"]);

    for list in ["g:version:1", "g:version:2", ""] {
        daemon.write("probe/BULKHEAD-INF/dependencies.txt", list);
        daemon.run(&["reload", "probe"]);
        assert_eq!(daemon.symbol("probe", "version"), "2");
    }
}

#[test]
fn a_jar_may_have_a_launch_script_a_root_entry_or_a_folder_twice() {
    let daemon = Daemon::start();
    let entries: [(&str, &[u8]); 5] =
        [("/", b""), ("one/", b""), ("two/", b""), ("one/note", b"inside"), ("two/note", b"")];
    let jar = std::fs::read(daemon.archive("plain.jar", &entries)).unwrap();
    // The writer refuses to repeat a name, so names are changed afterwards.
    let rename = |from: &[u8], to: &[u8]| {
        let mut bytes = jar.clone();
        for start in (0..jar.len()).filter(|start| jar[*start..].starts_with(from)) {
            bytes[start..start + to.len()].copy_from_slice(to);
        }
        bytes
    };
    let launchable = [&b"#!/bin/sh\nexec java -jar \"$0\"\n"[..], &rename(b"two/PK", b"one/")].concat();
    daemon.create("probe", "probe", &["--dep", &daemon.write("odd.jar", launchable)]);
    assert_eq!(daemon.run(&["resource", "probe", "one/note"]), "inside");

    let ambiguous = daemon.write("twice.jar", rename(b"two/note", b"one/"));
    daemon.fails(&["deps", "add", "probe", &ambiguous]).is("invalid", &["two entries of one name, \"one/note\""]);
}
