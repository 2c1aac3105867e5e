//! Maven repositories over HTTP and HTTPS: downloads, the cache, credentials and proxies.
//!
//! Each test runs its own servers on loopback, and so can make them fail and can see each request.

use bulkhead_tests::process::Signal;
use bulkhead_tests::web::{WebServer, respond, respond_with_file};
use bulkhead_tests::{Daemon, Run, built, plugin, wait_until};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// The output of `mvn --encrypt-master-password`, and of `mvn --encrypt-password` for `open sesame, please`.
pub const MASTER: &str = "{u0L5tB8nUq0HlDoKi/Ur1DB3za3CPHMb4VWE8otKk7c=}";
pub const PASSWORD: &str = "{EbXEktLY5cMHr7JmknMRiJg65ZyrJHLhgNHW2+CDiJTKc4m+cLh42CbacVmQdF3G}";

/// The header for the user `ada` and the password `open sesame, please`.
pub const AUTHORIZATION: &str = "Basic YWRhOm9wZW4gc2VzYW1lLCBwbGVhc2U=";

/// Where `g:version:1` is in a repository.
const LIBRARY_PATH: &str = "/g/version/1/version-1.so";

/// Installs `g:version:1` into the folder `served`, and returns the folder's path.
pub fn publish(daemon: &Daemon) -> String {
    let library = daemon.version_library("libversion.so", "remote");
    daemon.run(&["install", &library, "g:version:1", "--repository", "served"]);
    daemon.path("served")
}

pub fn serve_files(root: String) -> WebServer {
    WebServer::start(move |request, out| respond_with_file(out, &root, &request.target))
}

/// A command that resolves `dependency` in `repository`, and prints what its function `version` returns.
pub fn exec(daemon: &Daemon, dependency: &str, repository: &str) -> Command {
    let mut command = daemon.command(&["exec", &plugin("probe"), "symbol", r#"{"name":"version"}"#]);
    command.args(["--dep", dependency, "--repository", repository]);
    command
}

#[test]
fn a_release_is_downloaded_once_and_serves_offline() {
    let mut daemon = Daemon::prepare();
    let server = serve_files(publish(&daemon));
    daemon.serve(&["--repository", &server.url]);
    let status = daemon.create("probe", "first", &["--dep", "g:version:1"]);
    assert_eq!(status["dependencies"][0]["source"], format!("{}{LIBRARY_PATH}", server.url));

    let targets: Vec<_> = server.take_requests().into_iter().map(|request| request.target).collect();
    assert_eq!(targets, ["", ".sha512", ".sha256"].map(|suffix| format!("{LIBRARY_PATH}{suffix}")));
    daemon
        .fails(&["deps", "add", "first", "g:absent:1"])
        .is("not_found", &[&format!("{}/g/absent/1/absent-1.zip", server.url)]);

    daemon.stop_with(Signal::SIGTERM);
    server.take_requests();

    daemon.serve(&["--repository", &server.url, "--offline"]);
    daemon.create("probe", "second", &["--dep", "g:version:1"]);
    assert_eq!(daemon.symbol("second", "version"), "remote");
    daemon.fails(&["deps", "add", "first", "g:absent:1"]).is("not_found", &["offline"]);
    assert!(server.take_requests().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn embedded_supervisors_can_share_their_downloads() {
    let daemon = Daemon::prepare();
    let server = serve_files(publish(&daemon));
    for is_offline in [false, true] {
        let builder = crate::embedded::builder()
            .repository(&server.url)
            .download_folder(daemon.path("shared"))
            .offline(is_offline)
            .maven_settings(daemon.write("settings.xml", "<settings/>"))
            .download_timeout(Duration::MAX);
        let supervisor = builder.start().await.unwrap();

        let spec = bulkhead_client::ContainerSpec::new(plugin("probe"));
        supervisor.create(spec.clone().dependency("g:version:1")).await.unwrap();
        supervisor.create(spec.id("other").dependency("g:absent:1")).await.unwrap_err();
        assert_eq!(server.take_requests().is_empty(), is_offline);
    }
}

#[test]
fn a_snapshot_is_found_through_its_metadata_and_fetched_anew() {
    let mut daemon = Daemon::prepare();
    let server = serve_files(daemon.path("served"));
    daemon.serve(&["--repository", &server.url]);
    let deploy = |build: &str| {
        daemon.version_library(&format!("served/g/version/2-SNAPSHOT/version-2-20200101.000000-{build}.so"), build);
        let entry = |build| {
            format!(
                "<snapshotVersion><extension>so</extension><value>2-20200101.000000-{build}</value></snapshotVersion>"
            )
        };
        daemon.write(
            "served/g/version/2-SNAPSHOT/maven-metadata.xml",
            format!("\n<?xml version='1.0'?><metadata>{}{}{}</metadata>", entry("3"), entry(build), entry("1")),
        );
    };
    deploy("9");
    daemon.create("probe", "probe", &["--dep", "g:version:2-SNAPSHOT"]);
    deploy("10");
    assert_eq!(daemon.symbol("probe", "version"), "9");

    daemon.run(&["reload", "probe"]);
    assert_eq!(daemon.symbol("probe", "version"), "10");

    // As a folder, the repository has the same latest build, until one is installed there.
    daemon.write("served/g/version/2-SNAPSHOT/version-2-20210101.000000-11-sources.so", "");
    assert_eq!(exec(&daemon, "g:version:2-SNAPSHOT", "served").json(), "10");
    daemon.version_library("served/g/version/2-SNAPSHOT/version-2-SNAPSHOT.so", "installed");
    assert_eq!(exec(&daemon, "g:version:2-SNAPSHOT", "served").json(), "installed");
}

#[test]
fn a_wrong_checksum_a_cut_download_or_a_silent_server_leaves_nothing_behind() {
    let mut daemon = Daemon::prepare();
    let root = publish(&daemon);
    daemon.write(&format!("served{LIBRARY_PATH}.sha256"), "0".repeat(64));
    let server = WebServer::start(move |request, out| match &*request.target {
        "/g/cut/1/cut-1.so" => _ = out.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n\x7fELF"),
        "/g/huge/1/huge-1.so" => _ = out.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n"),
        "/g/page/1/page-1.so" => respond(out, "200 OK", b"<html>Sign in</html>"),
        "/g/silent/1/silent-1.so" => loop {
            std::thread::park();
        },
        target => respond_with_file(out, &root, target),
    });
    daemon.serve(&["--repository", &server.url, "--download-timeout", "2s"]);

    for (name, kind, words) in [
        ("version", "invalid", "fails its checksum"),
        ("cut", "unavailable", "in 3 attempts: it was cut"),
        ("huge", "too_large", "8GiB"),
        ("page", "invalid", "it is text"),
        ("silent", "unavailable", "timed out"),
    ] {
        daemon.fails(&["create", &format!("g:{name}:1")]).is(kind, &[words]);
    }
    assert_eq!(Command::new("find").arg(&daemon.home).args(["-type", "f", "-size", "+0"]).text(), "");
}

#[test]
fn a_passing_fault_is_retried() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let count = AtomicUsize::new(0);
    let server = WebServer::start(move |request, out| match count.fetch_add(1, SeqCst) {
        0 => respond(out, "503 Service Unavailable", b""),
        1 => _ = out.write_all(&[&b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n"[..], &[1; 99_999]].concat()),
        _ => respond_with_file(out, &root, &request.target),
    });
    assert_eq!(exec(&daemon, "g:version:1", &server.url).json(), "remote");
}

#[test]
fn a_server_that_asks_for_a_wait_gets_it() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let first_request = OnceLock::new();
    let server = WebServer::start(move |request, out| {
        if first_request.get_or_init(Instant::now).elapsed() < Duration::from_secs(3) {
            return respond(out, "429 Too Many Requests\r\nRetry-After: 3", b"");
        }
        respond_with_file(out, &root, &request.target)
    });
    assert_eq!(exec(&daemon, "g:version:1", &server.url).json(), "remote");
    assert_eq!(server.take_requests().iter().filter(|request| request.target == LIBRARY_PATH).count(), 2);
}

#[test]
fn a_server_that_answers_403_for_an_absent_file_serves_the_others() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let library = std::fs::read(daemon.path("libversion.so")).unwrap();
    daemon.archive("served/g/packed/1/packed-1.zip", &[("lib/libversion.so", &library)]);
    daemon.version_library("later/other-1.so", "later");
    let server = WebServer::start(move |request, out| match std::fs::read(format!("{root}{}", request.target)) {
        Ok(body) => respond(out, "200 OK", &body),
        Err(_) => respond(out, "403 Forbidden", b""),
    });
    let resolve = |name: &str| {
        let mut command = exec(&daemon, &format!("g:{name}:1"), &server.url);
        command.args(["--repository", "later"]);
        command
    };
    assert_eq!(["version", "packed", "other"].map(|name| resolve(name).json()), ["remote", "remote", "later"]);
    resolve("absent").failure().is("denied", &["cannot find g:absent:1", "403 Forbidden", "if it needs credentials"]);

    let public = serve_files(daemon.path("public"));
    resolve("absent").args(["--repository", &public.url]).failure().is("denied", &[]);
    assert!(public.take_requests().is_empty());

    // With credentials, 403 may mean that they have expired.
    let settings =
        "<settings><servers><server><id>127.0.0.1</id><username>ada</username></server></servers></settings>";
    let mut with_credentials = resolve("other");
    with_credentials.args(["--maven-settings", &daemon.write("settings.xml", settings)]);
    with_credentials.failure().is("denied", &["403 Forbidden", "check its server's credentials"]);
}

#[test]
fn plain_http_needs_no_certificates_and_may_come_in_gzip() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let server = WebServer::start(move |request, out| {
        let packed = Command::new("gzip").args(["--stdout", &format!("{root}{}", request.target)]).output().unwrap();
        let head = if packed.status.success() { "200 OK\r\nContent-Encoding: gzip" } else { "404 Not Found" };
        respond(out, head, &packed.stdout)
    });
    let mut command = exec(&daemon, "g:version:1", &server.url);
    command.env("SSL_CERT_FILE", daemon.write("none/empty.pem", "")).env("SSL_CERT_DIR", daemon.path("none"));
    assert_eq!(command.json(), "remote");
}

#[test]
fn credentials_come_from_settings_and_go_to_their_own_server_only() {
    let mut daemon = Daemon::prepare();
    let root = publish(&daemon);
    let mirror = WebServer::start(move |request, out| match request.target.strip_prefix("/moved") {
        Some(path) => respond_with_file(out, &root, path),
        None => respond(out, &format!("302 Found\r\nLocation: /moved{}", request.target), b""),
    });
    let elsewhere = mirror.url.clone();
    let server = WebServer::start(move |request, out| match request.authorization.as_deref() {
        Some(AUTHORIZATION) => respond(out, &format!("302 Found\r\nLocation: {elsewhere}{}", request.target), b""),
        _ => respond(out, "401 Unauthorized", b""),
    });
    let servers = [
        ("sealed", format!("until May {PASSWORD}")),
        ("variable", "${env.SECRET}".into()),
        ("wrong", "guess{me}".into()),
    ];
    let servers = servers.map(|(id, password)| {
        format!("<server><id>{id}</id><username>ada</username><password>{password}</password></server>")
    });
    let mirrors = format!("<mirrors><mirror><id>sealed</id><url>{}/</url></mirror></mirrors>", server.url);
    daemon.write(
        "user/.m2/settings.xml",
        format!("<settings xmlns='urn:test'><servers>{}</servers>{mirrors}</settings>", servers.concat()),
    );
    let as_user = |id: &str| {
        let mut command = exec(&daemon, "g:version:1", &format!("{id}{}", server.url));
        command.env("HOME", daemon.path("user")).env("XDG_CACHE_HOME", daemon.path(&format!("cache-{id}")));
        command
    };
    as_user("sealed::").failure().is("invalid", &["settings.xml:1: server `sealed`", "master password"]);

    daemon.write(
        "user/.m2/settings-security.xml",
        format!("<settingsSecurity><master>{MASTER}</master></settingsSecurity>"),
    );
    assert_eq!([as_user("sealed::").json(), as_user("").json()], ["remote", "remote"]);
    as_user("variable::").failure().is("invalid", &["SECRET is not set"]);
    assert_eq!(as_user("variable::").env("SECRET", "open sesame, please").json(), "remote");
    assert!(!as_user("wrong::").failure().is("denied", &["401"]).message.contains("guess"));
    as_user("unknown::").failure().is("invalid", &["no server `unknown`"]);
    assert!(mirror.take_requests().iter().all(|request| request.authorization.is_none()));

    let password_in_url = exec(&daemon, "g:version:1", "http://ada:hunter2@127.0.0.1/").failure();
    assert!(!password_in_url.is("invalid", &["settings.xml"]).message.contains("hunter2"));

    let options = ["serve", "--repository", &server.url, "--maven-settings", &daemon.path("user/.m2/settings.xml")];
    daemon.serve_with(daemon.command(&options).env("BULKHEAD_LOG", "trace"));
    let shown = daemon.create("probe", "probe", &["--dep", "g:version:1"]).to_string();
    daemon.stop_with(Signal::SIGTERM);
    let everything = [shown, daemon.read("daemon.log"), daemon.read("home/containers/probe.json")].concat();
    assert!(!everything.contains("sesame"));
    assert!(!everything.contains(&AUTHORIZATION[6..]));
}

#[test]
fn https_is_verified() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let server = WebServer::start_https(&daemon, move |request, out| respond_with_file(out, &root, &request.target));
    exec(&daemon, "g:version:1", &server.url).failure().is("unavailable", &["certificate"]);

    let mut trusting = exec(&daemon, "g:version:1", &server.url);
    trusting.env("SSL_CERT_FILE", daemon.path("certificate.pem"));
    assert_eq!(trusting.json(), "remote");
}

#[test]
fn the_proxy_variables_are_followed() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let origin = serve_files(root.clone());
    let prefix = origin.url.clone();
    let proxy = WebServer::start(move |request, out| {
        respond_with_file(out, &root, request.target.strip_prefix(&prefix).unwrap())
    });

    for (exempt, expected) in [("", [3, 0]), ("127.0.0.1", [0, 3]), ("*", [0, 3])] {
        let mut command = exec(&daemon, "g:version:1", &origin.url);
        command.env("http_proxy", &proxy.url).env("no_proxy", exempt);
        assert_eq!(command.json(), "remote");
        assert_eq!([proxy.take_requests().len(), origin.take_requests().len()], expected);
    }
}

#[test]
fn a_terminal_shows_a_downloads_progress() {
    let mut daemon = Daemon::prepare();
    let root = publish(&daemon);
    let gate = std::path::PathBuf::from(daemon.path("seen"));
    let server = WebServer::start(move |request, out| {
        let mut response = Vec::new();
        respond_with_file(&mut response, &root, &request.target);
        let (first, rest) = response.split_at(response.len() / 2);
        out.write_all(first).unwrap();
        wait_until("the bar has been seen", || gate.exists());
        out.write_all(rest).unwrap();
    });
    daemon.serve(&["--repository", &server.url]);
    let create = format!("'{}' create '{}' --dep g:version:1", built("bulkhead"), plugin("probe"));
    let mut terminal = Command::new("script");
    terminal
        .args(["--return", "--flush", "--command", &create, &daemon.write("screen", "")])
        .env("BULKHEAD_HOME", &daemon.home)
        .env("TERM", "xterm");

    std::thread::scope(|threads| {
        threads.spawn(|| terminal.text());
        wait_until("the bar is drawn", || {
            ["version-1.so ", "KiB/"].iter().all(|part| daemon.read("screen").contains(part))
        });
        daemon.write("seen", "");
    });
    assert_eq!(daemon.symbol("probe", "version"), "remote");
}

#[test]
fn the_cache_keeps_no_bad_file_and_does_not_change_which_type_is_found() {
    let mut daemon = Daemon::prepare();
    let valid = std::fs::read(daemon.version_library("libversion.so", "library")).unwrap();
    daemon.write(&format!("served{LIBRARY_PATH}"), &valid[..5000]);
    daemon.archive("served/g/version/1/version-1.jar", &[("a", b"")]);
    let server = serve_files(daemon.path("served"));
    daemon.serve(&["--repository", &server.url]);
    daemon.create("probe", "probe", &["--dep", "g:version:jar:1"]);
    daemon.fails(&["deps", "add", "probe", "g:version:1"]).is("load_failed", &["cut short"]);

    daemon.write(&format!("served{LIBRARY_PATH}"), valid);
    daemon.run(&["deps", "add", "probe", "g:version:1"]);
    assert_eq!(daemon.symbol("probe", "version"), "library");
}
