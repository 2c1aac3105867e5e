//! Plugins that are programs and serve the protocol themselves.
//!
//! Most tests use the fixture `program`, whose actions report what its process was given.

use crate::support::bytes_of;
use bulkhead_supervisor::ContainerSpec;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Folder, Run, assert_has, built, wait_until};
use futures_util::future::join_all;
use serde_json::{Value, json};

fn call(daemon: &Daemon, id: &str, action: &str, input: Value) -> Value {
    daemon.json(&["call", id, action, &input.to_string()])
}

/// Writes a Python wheel. `stem` is its distribution and version, and also the content of its file `which`.
fn wheel(folder: &Folder, file: &str, stem: &str) -> String {
    folder.archive(file, &[(&format!("{stem}.dist-info/WHEEL"), b""), ("which", stem.as_bytes())])
}

#[test]
fn a_program_is_run_from_the_store_with_its_own_libraries_and_is_told_its_dependencies() {
    let mut daemon = Daemon::prepare();
    // Neither a URI nor a search path could hold this name as it is.
    daemon.home = daemon.path(&format!("a:b $LIB?#%{}", "x".repeat(120))).into();
    daemon.serve(&[]);
    let original = daemon.copy(&built("program"), "tool-1.0");
    let old = daemon.version_library("old/libv.so", "old");
    let new = daemon.version_library("new/libv.so", "new");
    let notes = daemon.archive("notes-2.0.zip", &[("note", b"inside")]);
    daemon.run(&["create", &original, "--dep", &old, "--dep", &notes]);
    std::fs::remove_file(original).unwrap();
    let version =
        |daemon: &Daemon| call(daemon, "tool", "symbol", json!({ "library": "libversion.so.1", "name": "version" }));
    assert_eq!(version(&daemon), "old");

    let read = |path: &Value| call(&daemon, "tool", "read", json!({ "path": path }));
    let environment = call(&daemon, "tool", "env", json!(null));
    let listing = read(&environment["BULKHEAD_DEPENDENCIES"]);
    let dependencies: Vec<Value> = serde_json::from_str(listing.as_str().unwrap()).unwrap();
    let summarize = |entry: &Value| json!([entry["name"], entry["version"], entry["folder"].is_null()]);
    let summaries: Vec<_> = dependencies.iter().map(summarize).collect();
    assert_eq!(summaries, [json!([old, null, true]), json!([notes, "2.0", false])]);
    assert_eq!(bytes_of(dependencies[0]["path"].as_str().unwrap()), bytes_of(&old));
    assert!(dependencies[1]["path"].as_str().unwrap().ends_with("/notes-2.0.zip"));
    assert_eq!(read(&json!(format!("{}/note", dependencies[1]["folder"].as_str().unwrap()))), "inside");

    daemon.run(&["deps", "add", "tool", &new]);
    daemon.stop_with(Signal::SIGKILL);
    daemon.serve(&[]);
    assert_eq!(version(&daemon), "new");
}

#[test]
fn a_command_finds_the_modules_files_and_takes_its_words_as_they_are() {
    let daemon = Daemon::start();
    let manifest = br#"command = ["bin/run", "data/a b.txt", "absent.txt", "$HOME; *", "data"]"#;
    let program = bytes_of(&built("program"));
    let archive = daemon
        .archive("tool.zip", &[("BULKHEAD-INF/plugin.toml", manifest), ("bin/run", &program), ("data/a b.txt", b"")]);
    daemon.run(&["create", &archive]);

    let module = call(&daemon, "tool", "env", json!(null))["BULKHEAD_MODULE"].as_str().unwrap().to_owned();
    let expected =
        json!([format!("{module}/bin/run"), format!("{module}/data/a b.txt"), "absent.txt", "$HOME; *", "data"]);
    assert_eq!(call(&daemon, "tool", "arguments", json!(null)), expected);
}

#[test]
fn a_call_that_an_executables_death_cuts_is_not_run_twice() {
    let daemon = Daemon::start();
    daemon.run(&["create", &built("program")]);
    daemon.fails(&["call", "program", "die", r#"{"path": "ran"}"#]).is("crashed", &["exited with code 3"]);
    daemon
        .fails(&["call", "program", "babble"])
        .is("crashed", &["broke the plugin protocol", "must begin with `reply`"]);

    daemon.pid_of("program");
    assert_eq!(daemon.inspect("program")["restarts"], 2);
}

#[test]
fn what_is_no_plugin_is_refused_with_the_cause_and_leaves_the_old_one_serving() {
    let daemon = Daemon::start();
    daemon.run(&["create", &built("program"), "--id=p"]);
    let pid = daemon.pid_of("p");
    let manifest = |text: &str| daemon.archive("m.zip", &[("BULKHEAD-INF/plugin.toml", text.as_bytes())]);
    let assert_refused = |module: String, kind, parts: &[&str]| {
        daemon.fails(&["reload", "p", &module]).is(kind, parts);
    };
    assert_refused(
        daemon.write("quits.sh", "#!/bin/sh\necho no config"),
        "load_failed",
        &["quits.sh", "BULKHEAD_SOCKET", "no config"],
    );
    assert_refused(daemon.write("dos.sh", "#!/bin/sh\r\n"), "load_failed", &["dos.sh", "`#!` line"]);
    assert_refused(daemon.write("plain.py", "import bulkhead"), "invalid", &["plain.py", "`#!` line"]);
    assert_refused(
        manifest(r#"command = ["no-such-runtime"]"#),
        "load_failed",
        &["cannot run no-such-runtime", "install it"],
    );
    assert_refused(manifest(r#"command = ["bin/absent"]"#), "invalid", &["bin/absent", "not in it"]);
    assert_refused(manifest("\ncommand = []"), "invalid", &["plugin.toml:2", "names no program"]);
    assert_refused(
        manifest(r#"command = "node plugin.js""#),
        "invalid",
        &["plugin.toml:1", r#"["node", "plugin.js"]"#],
    );
    assert_refused(manifest("library = 'a'\ncommand = ['b']"), "invalid", &["either `library` or `command`"]);
    daemon.fails(&["reload", "p", "--set=system_libraries=none"]).is("invalid", &["cannot be enforced"]);
    daemon.fails(&["deps", "add", "p", &built("program")]).is("load_failed", &["not a shared library"]);
    assert_eq!(daemon.pid_of("p"), pid);

    // The timeout is long enough for the script to have started, even on a busy machine.
    let never_listens = daemon.write("deaf.sh", "#!/bin/sh\nexec sleep 1000");
    daemon
        .fails(&["create", &never_listens, "--set=start_timeout=2s"])
        .is("timeout", &["start_timeout", "BULKHEAD_SOCKET"]);

    for (defect, cause) in
        [("no_plugin", "Plugin.Handshake"), ("no_calls", "Calls.Exchange"), ("duplicate_action", "two actions")]
    {
        daemon.fails(&["create", &built("program"), &format!("--env=DEFECT={defect}")]).is("load_failed", &[cause]);
    }
}

#[test]
fn a_wrappers_children_end_with_the_container() {
    let daemon = Daemon::start();
    let script = format!("#!/bin/sh\nsetsid sleep 1000 &\necho $! > helper\n{}", built("program"));
    daemon.run(&["create", &daemon.write("wrapper.sh", script)]);
    let helper: u32 = daemon.read("helper").trim().parse().unwrap();
    assert!(process::is_running(helper));

    daemon.run(&["close", "wrapper"]);
    assert!(!process::exists(helper));
}

#[test]
fn a_program_is_packed_and_installed() {
    let mut daemon = Daemon::prepare();
    let install =
        |file: &str, coordinate: &str| daemon.command(&["install", file, coordinate, "--repository=repository"]);
    install(&built("program"), "org.example:bare:1.0").failure().is("invalid", &["type `exe`"]);
    install(&built("program"), "org.example:bare:exe:1.0").text();
    daemon.run(&["pack", &built("program"), "--dep", &wheel(&daemon, "a.whl", "Six-1.9"), "-o", "packed.zip"]);
    install("packed.zip", "org.example:packed:1.0").text();
    daemon.serve(&["--repository", &daemon.path("repository")]);
    daemon.run(&["create", "org.example:bare:exe:1.0"]);
    assert_eq!(daemon.json(&["create", "org.example:packed:1.0"])["dependencies"][0]["name"], "pypi:six:whl:1.9");
}

#[test]
fn wheels_of_one_distribution_are_versions_of_each_other_whatever_their_files_are_called() {
    let daemon = Daemon::start();
    let old = wheel(&daemon, "b.whl", "Foo_Bar-1.9");
    let new = wheel(&daemon, "a.whl", "foo.bar-1.10");
    let which = |id: &str| {
        let path = call(&daemon, id, "env", json!(null))["PYTHONPATH"].as_str().unwrap().to_owned();
        call(&daemon, id, "read", json!({ "path": format!("{path}/which") }))
    };
    daemon.run(&["create", &built("program"), "--id=both", "--dep", &new, "--dep", &old]);
    assert_eq!(which("both"), "foo.bar-1.10");

    daemon.copy(&old, "wheels/a.whl");
    daemon.fails(&["deps", "add", "both", "wheels"]).is("invalid", &["give each as a dependency"]);
    daemon.run(&["pack", &built("program"), "--dep", &new, "-o", "packed.zip"]);
    daemon.run(&["create", "packed.zip"]);
    daemon.run(&["deps", "add", "packed", &old]);
    assert_eq!(which("packed"), "Foo_Bar-1.9");

    daemon.run(&["deps", "remove", "packed", "foo-bar"]);
    assert_eq!(which("packed"), "foo.bar-1.10");
}

#[tokio::test(flavor = "multi_thread")]
async fn eight_executables_are_installed_and_started_at_once_twenty_times() {
    let folder = Folder::new();
    let supervisor = crate::embedded::builder().start().await.unwrap();
    for round in 0..20 {
        let containers = (0..8).map(async |n| {
            let script = folder.write(&format!("p{n}"), format!("#!/bin/sh\n# {round} {n}\nexec {}", built("program")));
            let container = supervisor.create(ContainerSpec::new(script)).await.unwrap();
            container.call_raw("env", "").await.unwrap();
            container.close().await.unwrap();
        });
        join_all(containers).await;
    }
}

/// Forces what the test above meets by chance: another process has the store's file open for writing, so
/// running it fails with ETXTBSY.
#[test]
fn a_start_waits_for_a_file_that_is_busy() {
    let daemon = Daemon::start();
    let status = daemon.json(&["create", &built("program")]);
    let copy = daemon.home.join("store/sha256").join(status["module"]["sha256"].as_str().unwrap());
    daemon.run(&["stop", "program"]);
    std::fs::set_permissions(&copy, std::os::unix::fs::PermissionsExt::from_mode(0o700)).unwrap();
    let writer = std::fs::File::options().append(true).open(copy).unwrap();
    let mut start = daemon.command(&["start", "program"]).stdout(std::process::Stdio::null()).spawn().unwrap();
    wait_until("its process has tried, and waits", || {
        let workers = process::workers(daemon.pid()).into_iter();
        let mut stats = workers.filter_map(|pid| std::fs::read_to_string(format!("/proc/{pid}/stat")).ok());
        stats.any(|stat| stat.contains(") S "))
    });
    drop(writer);
    assert!(start.wait().unwrap().success());
}

#[test]
fn a_daemon_ends_with_its_owner_and_leaves_no_home() {
    let mut owner = std::process::Command::new("sleep").arg("1000").spawn().unwrap();
    let mut daemon = Daemon::prepare();
    std::fs::create_dir(daemon.path("tmp")).unwrap();
    let mut serve = daemon.command(&["serve", &format!("--owner={}", owner.id())]);
    daemon.serve_with(serve.env("TMPDIR", daemon.path("tmp")));
    assert!(!daemon.home.exists());

    daemon.home = std::fs::read_dir(daemon.path("tmp")).unwrap().next().unwrap().unwrap().path();
    daemon.create("probe", "probe", &[]);
    let worker = daemon.pid_of("probe");
    owner.kill().unwrap();
    assert!(daemon.wait().success());
    assert!(!process::exists(worker));
    assert!(!daemon.home.exists());

    owner.wait().unwrap();
    assert_has(&daemon.fails(&["serve", "--owner=2147483647"]).message, &["cannot watch the owner"]);
}

#[test]
fn a_linked_program_finds_its_libraries_and_a_look_up_leaves_its_sandboxed_socket_blocking() {
    let daemon = Daemon::start();
    let library = daemon.version_library("app/lib/libversion.so.1", "beside");
    let source = r#"#include <fcntl.h>
        #include <pwd.h>
        #include <stdio.h>
        #include <sys/socket.h>
        #include <sys/un.h>
        const char *version(void);
        int main(void) {
            struct sockaddr_un address = {AF_UNIX, "any"};
            getpwuid(0);
            int own = socket(AF_UNIX, SOCK_STREAM, 0), bound = bind(own, (struct sockaddr *)&address, sizeof address);
            printf("%s %d %s\n", version(), bound, fcntl(own, F_GETFL) & O_NONBLOCK ? "non-blocking" : "blocking");
        }"#;
    let source = daemon.write("main.c", source);
    let program = daemon.write("app/bin/program", "");
    std::process::Command::new("cc").args([&source, &library, "-Wl,-rpath,$ORIGIN/../lib", "-o", &program]).text();
    std::os::unix::fs::symlink(program, daemon.path("link")).unwrap();
    daemon.fails(&["create", "./link", "--set=sandbox=true"]).is("load_failed", &["beside 0 blocking"]);
}
