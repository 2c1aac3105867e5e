//! Who may use the HTTP gateway: tokens, requests from other sites, and the addresses that it listens on.
//!
//! The routes are read from the OpenAPI description, so a new route is checked without a new test.

use crate::support::gateway_with_plugin;
use bulkhead_tests::process::Signal;
use bulkhead_tests::{Daemon, Gateway, SendRequest, assert_has};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

const TOKEN_FILES: [&str; 2] = ["http-token", "http-read-token"];

#[test]
fn every_route_with_data_or_an_effect_needs_a_token_and_the_second_only_reads() {
    let gateway = gateway_with_plugin("probe");
    let before = gateway.inspect("probe");
    let [token, read_token] = TOKEN_FILES.map(|file| gateway.token(file));
    let description = gateway.anonymous("GET /openapi.json").expect_json();
    let mut guarded_routes = 0;

    for (path, methods) in description["paths"].as_object().unwrap() {
        if ["/healthz", "/readyz"].contains(&path.as_str()) {
            continue;
        }
        for method in methods.as_object().unwrap().keys() {
            let request = || gateway.anonymous(&format!("{} {}", method.to_uppercase(), path.replace("{id}", "probe")));
            assert_eq!(request().expect_status(401).headers()["www-authenticate"], "Bearer");
            for wrong in ["", &token[1..], &format!("{token}0")] {
                request().bearer_auth(wrong).expect_error(401).is("denied", &["http-token"]);
            }
            request().header("cookie", format!("token={token}")).expect_status(401);

            let with_read_token = request().bearer_auth(&read_token);
            if method == "get" {
                // The probe has no icon.
                with_read_token.expect_status(if path.ends_with("icon") { 404 } else { 200 });
            } else {
                with_read_token.expect_error(403).is("denied", &["only read"]);
            }
            guarded_routes += 1;
        }
    }
    assert_eq!(guarded_routes, 23);
    assert_eq!(gateway.inspect("probe"), before);
    gateway.anonymous("GET /api/v1/unknown").expect_status(401);
    assert!(!gateway.read("daemon.log").contains(&token));
}

#[test]
fn another_site_is_refused_even_with_the_token() {
    let gateway = gateway_with_plugin("probe");
    let stop = || gateway.request("POST containers/probe/stop");
    for (name, value) in [("origin", "http://site.example"), ("origin", "null"), ("sec-fetch-site", "same-site")] {
        stop().header(name, value).expect_error(403).is("denied", &["another site"]);
    }
    stop()
        .header("host", "site.example")
        .header("origin", "http://site.example")
        .expect_error(403)
        .is("denied", &["--http-public"]);

    let preflight =
        gateway.anonymous("OPTIONS /api/v1/containers").header("origin", "http://site.example").expect_status(401);
    assert!(!preflight.headers().keys().any(|name| name.as_str().starts_with("access-control")));
    for page in ["GET /", "GET /docs/"] {
        let page = gateway.anonymous(page).expect_status(200);
        assert_has(page.headers()["content-security-policy"].to_str().unwrap(), &["frame-ancestors 'none'"]);
    }
    assert_eq!(gateway.inspect("probe")["state"], "ready");
    assert_eq!(stop().header("origin", gateway.url()).expect_json()["state"], "stopped");

    let proxied = Gateway::start(&["--http-public"]);
    let request = proxied.request("GET containers").header("host", "plugins.example");
    request.header("origin", "https://plugins.example").expect_status(200);
}

#[test]
fn tokens_are_private_and_last_until_their_files_are_changed() {
    let mut gateway = Gateway::start(&[]);
    let home = gateway.home.clone();
    let first = TOKEN_FILES.map(|file| gateway.token(file));
    let modes = || TOKEN_FILES.map(|file| home.join(file).metadata().unwrap().mode() & 0o777);
    assert_eq!(modes(), [0o600; 2]);
    assert_eq!(first[0].len(), 64);

    let restart = |gateway: &mut Gateway| {
        gateway.daemon.stop_with(Signal::SIGTERM);
        gateway.daemon.serve(&["--http=127.0.0.1:0"]);
    };
    std::fs::remove_file(home.join(TOKEN_FILES[1])).unwrap();
    restart(&mut gateway);
    gateway.anonymous("GET /metrics").bearer_auth(&first[0]).expect_status(200);
    gateway.anonymous("GET /metrics").bearer_auth(&first[1]).expect_status(401);

    let own = "a-token-of-the-operator's-own-choice";
    std::fs::write(home.join(TOKEN_FILES[0]), format!("\u{feff}{own}\r\n")).unwrap();
    std::fs::set_permissions(home.join(TOKEN_FILES[0]), PermissionsExt::from_mode(0o644)).unwrap();
    restart(&mut gateway);
    gateway.anonymous("GET /metrics").header("authorization", format!("bearer {own}")).expect_status(200);
    assert_eq!(modes(), [0o600; 2]);

    gateway.daemon.stop_with(Signal::SIGTERM);
    for (text, problem) in [("", "32 to 1024"), (own, "the same token")] {
        std::fs::write(home.join(TOKEN_FILES[1]), text).unwrap();
        gateway.fails(&["serve", "--http=127.0.0.1:0"]).is("invalid", &[TOKEN_FILES[1], problem, "delete"]);
    }
}

#[test]
fn it_is_off_by_default_and_a_wrong_address_is_refused_before_anything_starts() {
    let plain = Daemon::start();
    assert!(plain.announcement["http"].is_null());
    assert!(!plain.home.join(TOKEN_FILES[0]).exists());
    let daemon = Daemon::prepare();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();

    for address in ["0.0.0.0:0", "[::]:0"] {
        daemon.fails(&["serve", "--http", address]).is("denied", &["--http-public", "TLS"]);
    }
    daemon.fails(&["serve", "--http", "8080"]).is("invalid", &["127.0.0.1:PORT"]);
    daemon.fails(&["serve", "--http", &taken.local_addr().unwrap().to_string()]).is("already_exists", &["in use"]);
    assert!(!daemon.home.exists());
}
