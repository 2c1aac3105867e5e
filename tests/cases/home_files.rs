//! Something outside deletes, empties or replaces the files of a running daemon's home.
//!
//! The daemon mends what it can, and deletes only what is its own.

use crate::support::{bytes_of, c_plugin, field_of_each, find_container};
use bulkhead_client::LogQuery;
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, Run, WAIT_LIMIT, assert_has, built, plugin, wait_until};
use std::fs::{self, File, TryLockError};
use std::os::unix::fs::symlink;
use std::process::Command;

fn answers(daemon: &Daemon) -> bool {
    daemon.command(&["list"]).output().unwrap().status.success()
}

fn shell(daemon: &Daemon, script: &str) {
    Command::new("sh").args(["-ec", script]).current_dir(&daemon.home).text();
}

#[test]
fn a_deleted_socket_is_bound_again_and_a_file_in_its_place_is_left_alone() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let worker = daemon.pid_of("probe");
    let socket = daemon.path("home/bulkhead.sock");

    fs::remove_file(&socket).unwrap();
    wait_until("the daemon answers again", || answers(&daemon));
    assert_eq!(daemon.json(&["call", "probe", "pid"]), worker);

    fs::rename(daemon.write("notes", "mine"), &socket).unwrap();
    wait_until("the daemon says so", || daemon.read("daemon.log").contains("no client can connect"));
    daemon.fails(&["list"]).is("unavailable", &["bulkhead.sock should be the daemon's socket"]);
    assert!(daemon.stop_with(Signal::SIGTERM).success());
    assert_eq!(daemon.read("home/bulkhead.sock"), "mine");
}

#[test]
fn a_daemon_whose_home_was_moved_leaves_the_socket_of_its_successor_alone() {
    let mut first = Daemon::start();
    fs::rename(first.path("home"), first.path("moved")).unwrap();
    let mut second = Daemon::prepare();
    second.home = first.home.clone();
    second.serve(&[]);
    second.create("probe", "probe", &[]);

    wait_until("the first daemon notices", || first.read("daemon.log").contains("no client can connect"));
    assert!(first.stop_with(Signal::SIGTERM).success());
    assert_eq!(second.inspect("probe")["state"], "ready");
}

#[tokio::test]
async fn a_temporary_home_is_locked_so_that_a_sweep_of_old_files_spares_it() {
    let supervisor = bulkhead_supervisor::Supervisor::builder().host(built("bulkhead-host")).start().await.unwrap();
    let locked = File::open(supervisor.home()).unwrap().try_lock();
    assert!(matches!(locked, Err(TryLockError::WouldBlock)), "{locked:?}");
    supervisor.close().await;
}

#[test]
fn a_daemon_whose_home_was_moved_changes_nothing_in_its_successors_and_recovers_when_it_is_back() {
    let first = Daemon::start();
    first.create("probe", "probe", &[]);
    fs::rename(first.path("home"), first.path("moved")).unwrap();
    let mut second = Daemon::prepare();
    second.home = first.home.clone();
    second.serve(&[]);
    second.create("probe", "probe", &[]);
    let record = first.read("home/containers/probe.json");

    // The first daemon's socket has moved with its home.
    let moved = ["--home", &first.path("moved")];
    let to_first = |arguments: &[&str]| first.command(&[arguments, &moved].concat());
    to_first(&["close", "probe"]).failure().is("unavailable", &["has been moved or removed; move it back"]);
    to_first(&["restart", "probe"]).failure().is("unavailable", &["has been moved or removed; move it back"]);
    assert_eq!(to_first(&["call", "probe", "echo", "1"]).json(), 1);
    wait_until("it says so", || first.read("daemon.log").contains("may be missing at the next start"));
    assert_eq!(first.read("home/containers/probe.json"), record);
    assert_eq!(second.json_lines(&["logs", "probe"]).len(), 1);

    second.stop_with(Signal::SIGTERM);
    fs::remove_dir_all(first.path("home")).unwrap();
    fs::rename(first.path("moved"), first.path("home")).unwrap();
    assert_eq!(first.json(&["restart", "probe"])["state"], "ready");
}

#[test]
fn what_was_in_scratch_is_made_again_from_the_store() {
    let daemon = Daemon::start();
    let library = daemon.version_library("libversion.so", "kept");
    let archive = daemon.archive("notes.zip", &[("deep/note", b"inside")]);
    let manifest = br#"command = ["bin/program"]"#;
    let program = [("BULKHEAD-INF/plugin.toml", &manifest[..]), ("bin/program", &bytes_of(&built("program")))];
    let program = daemon.archive("program.zip", &program);
    daemon.create("probe", "probe", &["--dep", &library]);
    daemon.create("specimen", "specimen", &["--dep", &archive]);
    daemon.run(&["create", &program, "--id", "program"]);
    for original in [library, archive, program] {
        fs::remove_file(original).unwrap();
    }

    for damage in [
        "rm -r store/scratch/.tmp*",
        "rm -r store/scratch store/checked",
        "find store/scratch ! -type d -delete",
        "chmod -x store/scratch/.tmp*/bin/program",
        "cd store/scratch; for file in .tmp*/bin/program; do rm $file; mkdir $file; done",
        "cd store/scratch; for folder in .tmp*/deep; do rm -r $folder; : > $folder; done",
        "find store/scratch -type f -exec sh -c 'rm -f $0; : > $0' {} ';'",
    ] {
        shell(&daemon, damage);
        daemon.fails(&["call", "probe", "segv"]).is("crashed", &[]);
        assert_eq!(daemon.symbol("probe", "version"), "kept", "{damage}");
        for id in ["specimen", "program"] {
            daemon.run(&["restart", id]);
            daemon.wait_for_status(id, "the old process has gone", |status| status["draining"][0].is_null());
        }
        assert_eq!(daemon.json(&["call", "specimen", "resource", r#""deep/note""#]), "inside", "{damage}");
        // The old layouts are deleted in the background, and must not vanish under the next `find`.
        wait_until("three layouts and two archives are left", || daemon.count_entries("home/store/scratch") == 5);
    }
}

#[test]
fn a_deleted_store_is_filled_again_by_a_reload_and_a_file_in_a_folders_place_is_named() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    shell(&daemon, "rm -r store");
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &[]);
    assert_has(&daemon.wait_for_state("probe", "failed")["error"].to_string(), &["is missing", "bulkhead reload"]);

    daemon.write("home/store", "mine");
    daemon.fails(&["reload", "probe"]).is("unavailable", &["home/store should be a folder"]);
    assert_eq!(daemon.read("home/store"), "mine");
    shell(&daemon, "rm store");
    assert_eq!(daemon.json(&["reload", "probe"])["state"], "ready");
}

#[test]
fn state_files_and_the_marker_are_written_again_and_a_replacement_is_kept() {
    let mut daemon = Daemon::start();
    for id in ["deleted", "emptied", "replaced", "touched"] {
        daemon.create("probe", id, &[]);
    }
    let record = daemon.read("home/containers/deleted.json");
    shell(&daemon, "rm .bulkhead-home; cd containers; rm deleted.json; : > emptied.json; touch touched.json");
    fs::rename(daemon.write("notes", "mine"), daemon.path("home/containers/replaced.json")).unwrap();
    wait_until("all are mended", || daemon.read("daemon.log").matches("is written again").count() == 3);
    wait_until("the marker is back", || daemon.has("home/.bulkhead-home"));
    assert_eq!(daemon.read("home/containers/deleted.json"), record);
    assert_eq!(daemon.read("home/containers/replaced.damaged-1"), "mine");
    assert!(!daemon.has("home/containers/touched.damaged-1"));

    // A stop does not wait for the next check.
    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    shell(&daemon, "mv containers ../gone; rm .bulkhead-home");
    assert!(daemon.stop_with(Signal::SIGTERM).success());
    daemon.serve(&[]);
    for id in ["deleted", "emptied", "replaced", "touched"] {
        assert_eq!(daemon.json(&["call", id, "echo", "1"]), 1);
    }
}

#[test]
fn files_of_others_in_the_home_outlast_a_close_and_a_restart() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let foreign =
        ["home/logs/probe/0.log.1", "home/logs/nginx/access.log", "home/store/sha256/README", "outside/2024.log"];
    for file in foreign {
        daemon.write(file, "mine");
    }
    for link in ["home/store/scratch/link", "home/logs/link"] {
        symlink(daemon.path("outside"), daemon.path(link)).unwrap();
    }

    daemon.run(&["close", "probe"]);
    daemon.stop_with(Signal::SIGTERM);
    daemon.serve(&[]);
    assert_eq!(foreign.map(|file| daemon.read(file)), ["mine"; 4]);
    assert_eq!(
        ["logs/probe", "store/sha256", "store/scratch"].map(|name| daemon.count_entries(&format!("home/{name}"))),
        [1, 1, 0]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_goes_on_however_the_log_is_rotated() {
    let daemon = Daemon::start();
    let module = c_plugin(&daemon, "libsay.so", "", &[("say", r#"printf("%.*s\n", (int)input.len, input.ptr);"#)], &[]);
    daemon.run(&["create", &module, "--id", "c"]);
    let container = find_container(&daemon, "c").await;
    let mut follower = container.logs(LogQuery::default().follow()).await.unwrap();
    assert_has(&follower.next().await.unwrap().unwrap().message, &["is ready"]);
    daemon.write("outside", "mine");

    for rotation in [
        "mv $last $last.1",
        "mv $last $last.1; : > $last",
        "cp $last $last.1; : > $last",
        "rm $last",
        "echo stray >> $last",
        "rm $last; mkfifo $last",
        "ln -sf ../../../outside $last",
        "rm -r logs",
    ] {
        shell(&daemon, &format!("last=$(ls -v logs/c/*.log | tail -n 1); {rotation}"));
        container.call_raw("say", rotation).await.unwrap();
        let line = tokio::time::timeout(WAIT_LIMIT, follower.next()).await.unwrap();
        assert_eq!(line.unwrap().unwrap().message, rotation);
        assert_eq!(daemon.json_lines(&["logs", "c"]).pop().unwrap()["message"], rotation);
    }
    assert_eq!(daemon.read("outside"), "mine");
    // Only the stray line, the pipe and the link changed the number, so a rotating tool finds its earlier files.
    assert!(daemon.has("home/logs/c/3.log"));
}

/// A library for `LD_PRELOAD`: `function` fails with EIO while the file `broken` exists and `condition` holds.
fn failing_disk(daemon: &Daemon, function: &str, condition: &str) -> String {
    let source = format!(
        r#"#include <errno.h>
        #include <sys/stat.h>
        static int is_folder(long descriptor) {{ struct stat about; return !fstat(descriptor, &about) && S_ISDIR(about.st_mode); }}
        long replacement(long first, long second, long third) __asm__("{function}");
        long replacement(long first, long second, long third) {{
            if (access("{}", F_OK) == 0 && ({condition})) return errno = EIO, -1;
            return ((long (*)(long, long, long))dlsym((void *)-1 /* RTLD_NEXT */, "{function}"))(first, second, third);
        }}"#,
        daemon.path("broken"),
    );
    daemon.library("libdisk.so", &source, &[])
}

#[test]
fn a_passing_error_of_the_disk_is_not_taken_for_a_damaged_copy() {
    let mut daemon = Daemon::prepare();
    let disk = failing_disk(&daemon, "open64", r#"strstr((char *)first, "/store/sha256/")"#);
    daemon.serve_with(daemon.command(&["serve"]).env("LD_PRELOAD", disk));
    daemon.create("probe", "probe", &[]);

    daemon.write("broken", "");
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &[]);
    let status = daemon.wait_for_state("probe", "backoff");
    assert_has(&status["error"].to_string(), &["cannot read the store's copy", "Input/output error"]);
    fs::remove_file(daemon.path("broken")).unwrap();
    assert_eq!(daemon.json(&["call", "probe", "echo", "1"]), 1);
}

#[test]
fn a_change_that_is_refused_because_its_folder_cannot_be_synced_is_not_there_after_a_restart() {
    let mut daemon = Daemon::prepare();
    let disk = failing_disk(&daemon, "fsync", "is_folder(first)");
    daemon.serve_with(daemon.command(&["serve"]).env("LD_PRELOAD", disk));
    daemon.create("probe", "changed", &[]);
    daemon.create("probe", "closed", &[]);

    daemon.write("broken", "");
    daemon.fails(&["reload", "changed", "--set=call_timeout=7s"]).is("internal", &["is unchanged", "cannot save"]);
    daemon.fails(&["close", "closed"]).is("internal", &["cannot remove"]);
    daemon.fails(&["create", &plugin("probe"), "--id=new"]).is("internal", &["cannot save"]);
    daemon.stop_with(Signal::SIGKILL);

    daemon.serve(&[]);
    let list = daemon.json(&["list"]);
    assert_eq!(field_of_each(&list, "id"), ["changed", "closed"]);
    assert_eq!(field_of_each(&list, "generation"), [1, 1]);
}
