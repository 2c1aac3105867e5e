//! Who may use a daemon, and what a sandboxed plugin can reach.
//!
//! Root passes every permission check, so when the tests run as root, most daemons here run as another user.

use crate::support::{bytes_of, daemon_with_plugins};
use crate::unprivileged::{GROUP, as_owner, is_root, unprivileged_daemon};
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, Run, assert_has, built, plugin, wait_until};
use serde_json::json;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

const OTHER_USER: u32 = 61_002;

/// A `bulkhead` command of a user who does not own the daemon. Only root can become one, so others need `sudo`.
fn as_other_user(daemon: &Daemon, main_group: u32, further_group: u32, arguments: &[&str]) -> Command {
    let mut command = Command::new(if is_root() { "setpriv" } else { "sudo" });
    if !is_root() {
        let may_sudo =
            Command::new("sudo").args(["--non-interactive", "true"]).status().is_ok_and(|exit| exit.success());
        assert!(may_sudo, "this test acts as a second user: run it as root, or after `sudo --validate`");
        command.args(["--non-interactive", "setpriv"]);
    }
    command.args([
        format!("--reuid={OTHER_USER}"),
        format!("--regid={main_group}"),
        format!("--groups={further_group}"),
    ]);
    command.arg(daemon.path("bulkhead")).arg("--home").arg(&daemon.home).args(arguments).current_dir(daemon.path(""));
    command
}

#[test]
fn a_user_other_than_root_runs_swaps_crashes_and_restores() {
    let mut daemon = unprivileged_daemon(&[]);
    daemon.run(&["create", "libprobe.so", "--set", "memory_limit=64MiB"]);
    assert_ne!(bulkhead_tests::process::number(daemon.pid_of("probe"), "Uid"), 0);
    daemon.run(&["deps", "add", "probe", &daemon.version_library("libversion.so", "kept")]);
    daemon.fails(&["call", "probe", "segv"]).is("crashed", &["probe::segv"]);
    daemon.fails(&["call", "probe", "alloc", r#"{"mib":4096}"#]).is("crashed", &["memory_limit"]);

    daemon.stop_with(Signal::SIGKILL);
    daemon.serve_with(&mut as_owner(&daemon, &["serve"]));
    assert_eq!(daemon.symbol("probe", "version"), "kept");
}

#[test]
fn the_home_is_private_and_a_group_may_call_but_not_administer() {
    let mode = |daemon: &Daemon, name: &str| daemon.home.join(name).metadata().unwrap().mode() & 0o777;
    let private = unprivileged_daemon(&[]);
    assert_eq!(["", "bulkhead.sock", "containers"].map(|name| mode(&private, name)), [0o700, 0o600, 0o700]);
    let group = if is_root() { GROUP } else { nix::unistd::getegid().as_raw() };
    let shared = unprivileged_daemon(&["--allow-group", &group.to_string()]);
    assert_eq!(["", "bulkhead.sock", "containers"].map(|name| mode(&shared, name)), [0o710, 0o660, 0o700]);

    shared.run(&["create", "libprobe.so"]);
    let echo = ["call", "probe", "echo", "1"];
    assert_eq!(as_other_user(&shared, group, group, &echo).json(), 1);
    assert_eq!(as_other_user(&shared, OTHER_USER, group, &echo).json(), 1);

    for command in [
        &["close", "probe"][..],
        &["restart", "probe"],
        &["create", "libprobe.so", "--id=x"],
        &["logs", "probe"],
        &["events"],
    ] {
        as_other_user(&shared, group, group, command).failure().is("denied", &["not administer"]);
    }
    as_other_user(&private, group, group, &["list"]).failure().is("denied", &["may not reach"]);

    // The daemon checks its peer too, so opening up the files is not enough.
    for name in ["", "bulkhead.sock"] {
        std::fs::set_permissions(private.home.join(name), PermissionsExt::from_mode(0o777)).unwrap();
    }
    as_other_user(&private, group, group, &["call", "probe", "pid"]).failure().is("denied", &["only its own user"]);
}

#[test]
fn a_containers_processes_are_refused_by_the_daemon() {
    let daemon = Daemon::start();
    let command = format!("setsid {} --home home --json list >answer 2>&1", built("bulkhead"));
    let library = daemon.constructor("libcalls.so", &format!(r#"system("{command}");"#));
    daemon.create("probe", "probe", &["--dep", &library]);
    assert_has(&daemon.read("answer"), &["denied", "may not use its daemon"]);
}

/// A library whose constructor attempts each operation on the test's own files, socket and process. Its function
/// `report` returns the names of those that succeeded.
const ATTEMPTS_SOURCE: &str = r#"
    #include <arpa/inet.h>
    #include <fcntl.h>
    #include <sys/ptrace.h>
    #include <sys/stat.h>
    #include <sys/un.h>
    #include <sys/wait.h>
    static char worked[500];
    #define TRY(name, attempt) if ((attempt) >= 0) strcat(worked, name " ");
    static int traces(int pid) { return ptrace(PTRACE_SEIZE, pid, 0, 0); }
    static int child_reads(void) { int status; if (fork() == 0) _exit(open("secret", O_RDONLY) < 0); wait(&status); return -status; }
    __attribute__((constructor)) static void try(void) {
        struct sockaddr_un daemon = {AF_UNIX, "home/bulkhead.sock"};
        struct sockaddr_in server = {AF_INET, htons(atoi(getenv("PORT"))), {htonl(INADDR_LOOPBACK)}};
        int other = atoi(getenv("OTHER")), pair[2];
        TRY("read-granted", open("readable/file", O_RDONLY))
        TRY("write-granted", open("writable/file", O_WRONLY | O_CREAT | O_TRUNC, 0600))
        TRY("signal-self", kill(getpid(), 0))
        TRY("tcp", connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&server, sizeof server))
        TRY("udp", socket(AF_INET, SOCK_DGRAM, 0))
        TRY("read", open("secret", O_RDONLY))
        TRY("child-read", child_reads())
        TRY("records", open("home/containers", O_RDONLY))
        TRY("write", open("readable/file", O_WRONLY))
        TRY("truncate", truncate("readable/file", 1))
        TRY("chmod", chmod("writable/file", 0644))
        TRY("daemon", connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&daemon, sizeof daemon))
        TRY("datagram", socketpair(AF_UNIX, SOCK_DGRAM, 0, pair))
        TRY("signal", kill(other, 0))
        TRY("signal-keeper", kill(getppid(), 0))
        TRY("sigio", fcntl(0, F_SETOWN, other))
        if (getenv("TRACE")) TRY("ptrace", traces(other))
    }
    const char *report(void) { return worked; }"#;

#[test]
fn a_sandbox_allows_only_what_is_granted_from_the_first_constructor_on() {
    for daemon in [unprivileged_daemon(&[]), Daemon::start()] {
        daemon.copy(&plugin("probe"), "module.so");
        for file in ["secret", "readable/file", "writable/file"] {
            std::fs::set_permissions(daemon.write(file, "x"), PermissionsExt::from_mode(0o666)).unwrap();
        }
        let owner = daemon.home.metadata().unwrap().uid();
        std::os::unix::fs::chown(daemon.path("writable/file"), Some(owner), None).unwrap();
        daemon.run(&["create", "module.so", "--id", "other"]);
        let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let env = [
            format!("--env=PORT={}", server.local_addr().unwrap().port()),
            format!("--env=OTHER={}", daemon.pid_of("other")),
        ];
        let attempts = daemon.library("libtries.so", ATTEMPTS_SOURCE, &[]);
        let report = |id: &str, options: &[&str]| {
            daemon.command(&["create", "module.so", "--id", id, "--dep", &attempts]).args(&env).args(options).text();
            daemon.symbol(id, "report")
        };
        let granted = ["--env=TRACE=1", "--set=sandbox_read=readable", "--set=sandbox_write=writable"];
        assert_eq!(report("free", &[]).split_whitespace().count(), 16);
        assert_eq!(report("bare", &["--env=TRACE=1", "--set=sandbox=true"]), "signal-self ");
        assert_eq!(report("files", &granted), "read-granted write-granted signal-self ");
        assert_eq!(report("network", &["--env=TRACE=1", "--set=sandbox_network=true"]), "signal-self tcp udp ");

        daemon.copy(&built("program"), "program");
        let report = |id: &str, options: &[&str]| {
            daemon.command(&["create", "program", "--id", id, "--dep", &attempts]).args(&env).args(options).text();
            daemon.json(&["call", id, "symbol", r#"{"library": "libtries.so", "name": "report"}"#])
        };
        assert_eq!(report("free-program", &[]).as_str().unwrap().split_whitespace().count(), 16);
        assert_eq!(report("bare-program", &["--env=TRACE=1", "--set=sandbox=true"]), "signal-self ");
        assert_eq!(report("files-program", &granted), "read-granted write-granted signal-self ");
        assert_eq!(report("network-program", &["--env=TRACE=1", "--set=sandbox_network=true"]), "signal-self tcp udp ");

        assert_eq!(daemon.run(&["call", "bare", "count", r#"{"to":2}"#]), "1\n2\n");
        daemon.fails(&["call", "bare", "abort"]).is("crashed", &["SIGABRT", "module.so"]);
        daemon
            .fails(&["create", "module.so", "--set=sandbox_read=absent"])
            .is("load_failed", &["cannot grant", "absent"]);
    }
}

#[test]
fn a_sandboxed_plugin_has_its_archives_and_the_systems_libraries() {
    let daemon = Daemon::start();
    let user = daemon.library("libuser.so", "", &["-l:libz.so.1"]);
    let archive = daemon.archive("all.zip", &[("lib/libuser.so", &bytes_of(&user)), ("note", b"inside")]);
    daemon.create(
        "specimen",
        "specimen",
        &["--dep", &archive, "--dep", &plugin("provider"), "--set=sandbox=true", "--set=system_libraries=libz.so"],
    );
    assert_eq!(daemon.json(&["call", "specimen", "resource", r#""note""#]), "inside");
    assert_eq!(daemon.json(&["call", "specimen", "provide", r#"["upper","apply","a"]"#]), "A");
}

#[test]
fn each_sandboxed_process_has_a_temporary_folder_that_no_other_can_use_and_that_goes_with_it() {
    let daemon = unprivileged_daemon(&[]);
    // The tree is too deep for a deletion that recurses, and its last folder cannot be entered.
    let source = r#"#include <fcntl.h>
        #include <sys/stat.h>
        const char *folder(void) { return getenv("TMPDIR"); }
        const char *fill(void) {
            if (chdir(folder()) || !fopen("file", "w")) return "refused";
            for (int depth = 0; depth < 5000; depth++) if (mkdir("d", 0700) || chdir("d")) return "refused";
            return mkdir("closed", 0) ? "refused" : "filled";
        }
        const char *peek(void) { return open(getenv("OTHER"), O_RDONLY) < 0 ? "refused" : "seen"; }"#;
    let library = daemon.library("libtemporary.so", source, &[]);
    let create = ["create", "libprobe.so", "--dep", &library, "--set=sandbox=true"];
    daemon.command(&create).arg("--id=first").text();
    let folder = daemon.symbol("first", "folder");
    assert_eq!(daemon.symbol("first", "fill"), "filled");
    daemon.command(&create).args(["--id=second", &format!("--env=OTHER={folder}/file")]).text();
    assert_eq!(daemon.symbol("second", "peek"), "refused");

    daemon.fails(&["call", "first", "abort"]).is("crashed", &[]);
    assert_ne!(daemon.symbol("first", "folder"), folder);
    wait_until("the folder is deleted", || !std::path::Path::new(&folder).exists());
}

#[test]
fn a_sandboxed_sqlite_can_sort_more_than_fits_in_its_cache() {
    let daemon = daemon_with_plugins(&[]);
    daemon.create("sql", "sql", &["--set=sandbox=true"]);
    let sql = "with recursive n(i) as (select 1 union all select i + 1 from n where i < 20000) \
               select count(*) as rows from (select distinct printf('%1000d', i) from n)";
    assert_has(&daemon.run(&["call", "sql", "query", &json!({ "sql": sql }).to_string()]), &["20000"]);
}

#[test]
fn where_the_kernel_cannot_enforce_a_sandbox_creation_fails() {
    let mut daemon = Daemon::prepare();
    // This filter makes `landlock_create_ruleset` (444) fail with ENOSYS (38), as it does on an old kernel.
    let without_landlock = r#"
        #include <linux/filter.h>
        #include <linux/seccomp.h>
        #include <sys/prctl.h>
        __attribute__((constructor)) static void hide(void) {
            struct sock_filter steps[] = {
                BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 444, 0, 1),
                BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | 38), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
            };
            prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, steps});
        }"#;
    let preload = daemon.library("libhide.so", without_landlock, &[]);
    daemon.serve_with(daemon.command(&["serve"]).env("LD_PRELOAD", preload));
    let ran = daemon.constructor("libran.so", r#"fclose(fopen("ran", "w"));"#);
    daemon
        .fails(&["create", &plugin("probe"), "--dep", &ran, "--set=sandbox=true"])
        .is("load_failed", &["cannot enforce", "Landlock"]);
    assert!(!daemon.has("ran"));
    assert_eq!(daemon.json(&["list"]), json!([]));
}

#[test]
fn the_values_of_variables_are_shown_nowhere() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &["--env", "TOKEN=hunter2"]);
    let crash = daemon.fails(&["call", "probe", "segv"]).json.to_string();
    let pid = daemon.json(&["call", "probe", "pid"]);
    let arguments = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap();
    let shown = [&["inspect", "probe"][..], &["inspect", "probe", "--json"], &["logs", "probe"], &["events"]]
        .map(|command| daemon.run(command))
        .concat();
    daemon.stop_with(Signal::SIGTERM);
    assert!(shown.contains("TOKEN"));
    assert!(![shown, crash, arguments, daemon.read("daemon.log")].concat().contains("hunter2"));
}
