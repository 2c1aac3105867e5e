//! The test kit's HTTP proxy, which records a plugin's requests and replays the responses.
//!
//! Replayed hosts end in `.invalid` or are the test's own server, so a request that bypassed the proxy would be noticed.

use crate::support::assert_error;
use bulkhead_testkit::http::{Proxy, Recording};
use bulkhead_testkit::{ErrorKind, Setup, TestPlugin, Value, built, json};
use bulkhead_tests::web::{WebServer, respond};
use bulkhead_tests::{Folder, Run, assert_has};
use std::process::Command;

/// Starts the fixture `fetcher`, with its requests going through the proxy.
fn fetcher_behind(proxy: &Proxy) -> TestPlugin {
    Setup::new(built("bulkhead-fetcher")).proxy(proxy).start()
}

/// The response to a request that the plugin made.
struct Fetched {
    status: u16,
    body: Vec<u8>,
    header_names: Vec<String>,
}

fn fetch(plugin: &TestPlugin, request: Value) -> Fetched {
    let (status, body, header_names) = plugin.call("fetch", request).unwrap();
    Fetched { status, body, header_names }
}

/// The response's status and body, with a space between them.
fn fetch_text(plugin: &TestPlugin, request: Value) -> String {
    let response = fetch(plugin, request);
    format!("{} {}", response.status, String::from_utf8(response.body).unwrap())
}

/// Writes a recording in which each request gets status 201 and its payload.
fn recording(folder: &Folder, entries: &[(Value, &str)]) -> Recording {
    let entry = |(request, payload): &(Value, &str)| {
        let response = json!({ "status": 201, "payload": payload });
        json!({ "request": request, "response": response })
    };
    Recording::at(folder.write("api.json", Value::from_iter(entries.iter().map(entry)).to_string()))
}

#[test]
fn the_first_entry_that_matches_is_replayed_for_real_urls_and_no_match_gives_400() {
    let folder = Folder::new();
    let url = "https://api.example.invalid/v1/rows?n=1";
    let entries = [
        (json!({ "uri": url, "method": "GET", "headers": { "X-Mode": "a" } }), "by header"),
        (json!({ "uri": "https://api.example.invalid:443/v1/rows?n=1", "method": "GET" }), "any"),
        (json!({ "uri": url, "method": "GET" }), "never"),
        (json!({ "uri": url, "method": "POST", "payload": r#"{"a": 1, "b": 2}"# }), "by payload"),
        (json!({ "uri": "/plain", "method": "POST" }), "by path"),
    ];
    let proxy = recording(&folder, &entries).replay().unwrap();
    let plugin = fetcher_behind(&proxy);
    assert_eq!(fetch_text(&plugin, json!({ "url": url, "headers": { "x-mode": "a" } })), "201 by header");
    assert_eq!(fetch_text(&plugin, json!({ "url": url, "headers": { "x-mode": "b" } })), "201 any");
    assert_eq!(fetch_text(&plugin, json!({ "url": url, "body": r#"{"b":2,"a":1}"# })), "201 by payload");
    assert_eq!(fetch_text(&plugin, json!({ "url": "http://other.invalid/plain", "body": "" })), "201 by path");
    assert_eq!(proxy.failures(), [""; 0]);
    assert_has(
        &fetch_text(&plugin, json!({ "url": url, "body": "{}" })),
        &["400 POST", url, "api.json", "entry 4 differs in its payload"],
    );
    assert_has(
        &fetch_text(&plugin, json!({ "url": "https://other.invalid/v1/rows?n=1" })),
        &["400 GET https://other.invalid/"],
    );
    assert_eq!(proxy.failures().len(), 2);

    // Some clients tunnel plain HTTP too. That must not slip past to the real server.
    let server = WebServer::start(|_, out| respond(out, "200 OK", b"real"));
    let curl = |url: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-qs", "--proxytunnel", "--noproxy", "", "--proxy", &proxy.url(), "--data", "x", url, "--cacert"])
            .arg(proxy.certificate())
            .text()
    };
    assert_eq!([curl(&format!("{}/plain", server.url)), curl("https://127.0.0.1:1/plain")], ["by path"; 2]);
    assert!(server.take_requests().is_empty());
}

#[test]
fn a_test_supplies_its_own_matcher() {
    let folder = Folder::new();
    let by_path = recording(&folder, &[(json!({ "uri": "https://a.invalid/now" }), "noon")])
        .matcher(|recorded, made| made.uri.split('?').next() == Some(&recorded.uri));
    let proxy = by_path.replay().unwrap();
    let plugin = fetcher_behind(&proxy);
    assert_eq!(fetch_text(&plugin, json!({ "url": "https://a.invalid/now?nonce=7" })), "201 noon");
}

#[test]
fn what_is_captured_has_no_credentials_and_replays_with_the_server_unasked() {
    let folder = Folder::new();
    let head = "200 OK\r\nSet-Cookie: hunter2\r\nX-Next-Token: hunter2\r\nX-Kept: yes";
    let server = WebServer::start_https(&folder, move |request, out| match &*request.target {
        "/moved" => respond(out, "302 Found\r\nLocation: /image", b""),
        "/image" => respond(out, head, b"\xff\x00"),
        _ => respond(out, "404 Not Found", "Zoë".as_bytes()),
    });
    let secrets = ["Authorization", "Cookie", "X-Client-Secret", "Db-Password", "X-Auth-Key", "X-Own"];
    let secrets = Value::from_iter(secrets.map(|name| (name, "hunter2")).into_iter().chain([("X-Mode", "a")]));
    let requests = [
        json!({ "url": format!("{}/moved", server.url), "headers": secrets }),
        json!({ "url": format!("{}/absent", server.url) }),
    ];
    let file = Recording::at(folder.path("new/api.json"));
    let proxy = file.trust(folder.read("certificate.pem")).omit_header("X-Own").capture().unwrap();
    let captured = requests.clone().map(|request| fetch(&fetcher_behind(&proxy), request));
    assert_eq!(captured[0].status, 200);
    assert_eq!(captured[0].body, b"\xff\x00");
    assert_eq!(captured[1].status, 404);
    assert_eq!(captured[1].body, "Zoë".as_bytes());
    assert!(captured[0].header_names.contains(&"set-cookie".to_owned()));
    assert_eq!(server.take_requests()[0].authorization.as_deref(), Some("hunter2"));

    let written = folder.read("new/api.json");
    assert!(!written.contains("hunter2"), "{written}");
    let absent = json!({
        "request": { "uri": format!("{}/absent", server.url), "method": "GET", "headers": { "accept": "*/*" } },
        "response": { "status": 404, "headers": {}, "payload": "Zoë" },
    });
    assert_eq!(serde_json::from_str::<Value>(&written).unwrap()[2], absent);

    let proxy = Recording::at(folder.path("new/api.json")).replay().unwrap();
    for (request, original) in requests.into_iter().zip(captured) {
        let replayed = fetch(&fetcher_behind(&proxy), request);
        assert_eq!(replayed.status, original.status);
        assert_eq!(replayed.body, original.body);
    }
    assert!(server.take_requests().is_empty());

    let without_trust = Recording::at(folder.path("none.json")).capture().unwrap();
    assert_has(&fetch_text(&fetcher_behind(&without_trust), json!({ "url": server.url })), &["502", "certificate"]);
    assert!(!folder.has("none.json"));
}

#[test]
fn a_recording_is_read_as_editors_save_it_and_a_wrong_one_says_where() {
    let folder = Folder::new();
    let good = "[\r\n{\"request\": {\"uri\": \"/a\", \"headers\": null}, \"response\": {\"payload\": {\"n\": 1}}}]";
    let replay = |bytes: &[u8]| Recording::at(folder.write("api.json", bytes)).replay();
    let utf16 = Vec::from_iter(format!("\u{feff}{good}").encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(
        fetch_text(&fetcher_behind(&replay(&utf16).unwrap()), json!({ "url": "http://a.invalid/a" })),
        r#"200 {"n":1}"#
    );

    for (from, to, words) in
        [("payload", "body", "api.json:2"), ("/a", "a", "whole URL"), ("null", r#"{"a b": 1}"#, "\"a b\"")]
    {
        assert_error(replay(good.replacen(from, to, 1).as_bytes()), ErrorKind::Invalid, &[words]);
    }
    assert_error(replay(b"[\"\xe9\"]"), ErrorKind::Invalid, &["not UTF-8"]);
    assert_error(Recording::at(folder.path("absent.json")).replay(), ErrorKind::NotFound, &["BULKHEAD_TEST_CAPTURE"]);
}
