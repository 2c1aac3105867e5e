//! The HTTP gateway's routes. Where the command has the same operation, the two must give the same JSON.
//!
//! The console and the OpenAPI description have their tests in `tests/web`.

mod access;
mod bounds;
mod metrics;

use crate::support::gateway_with_plugin;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Failure, Gateway, SendRequest, assert_has, plugin, wait_until};
use serde_json::{Value, json};
use std::io::Read;

#[test]
fn containers_are_created_changed_and_closed_as_by_the_command() {
    let gateway = Gateway::start(&[]);
    assert_eq!(gateway.request("GET containers").expect_json(), json!([]));
    let spec = json!({ "module": plugin("probe"), "id": "é", "env": { "A": "b" }, "settings": { "replicas": 1, "lazy": false } });
    gateway.request("POST containers").body(spec.to_string()).expect_status(201);
    gateway.request("POST containers").body(spec.to_string()).expect_error(409).is("already_exists", &["é"]);
    assert_eq!(gateway.request("GET containers").expect_json(), gateway.json(&["list"]));

    let library = gateway.version_library("libversion.so", "added");
    let add = |artifact: &str| {
        gateway.request("POST containers/é/dependencies").body(json!({ "add": [artifact] }).to_string())
    };
    assert_eq!(add(&library).expect_json()["generation"], 2);
    assert_eq!(gateway.symbol("é", "version"), "added");
    assert_eq!(gateway.request("GET containers/é/dependencies").expect_json(), gateway.json(&["deps", "list", "é"]));
    add("no.such:thing:1").expect_error(404).is("not_found", &["is unchanged", "no.such:thing:1"]);
    assert_eq!(gateway.request("POST containers/é/rollback").expect_json()["dependencies"], json!([]));

    let reload = gateway.request("POST containers/é/reload").body("\u{feff}{\"settings\": {\"call_timeout\": \"9s\"}}");
    assert_eq!(reload.expect_json()["settings"]["call_timeout"], "9s");
    assert_eq!(gateway.request("POST containers/é/reload").expect_json()["generation"], 4);

    let before = gateway.pid_of("é");
    assert_ne!(gateway.request("POST containers/é/restart").expect_json()["pids"], json!([before]));
    assert_eq!(gateway.request("POST containers/é/stop").expect_json()["state"], "stopped");
    gateway.request("POST containers/é/actions/pid").expect_error(503).is("unavailable", &["is stopped"]);
    assert_eq!(gateway.request("POST containers/é/start").expect_json()["state"], "ready");
    assert_eq!(gateway.request("GET containers/é/history").expect_json(), gateway.json(&["history", "é"]));
    gateway.request("DELETE containers/é").expect_status(204);
    gateway.request("GET containers/é").expect_error(404).is("not_found", &["no container `é`"]);
}

#[test]
fn a_mistake_in_a_request_gets_the_usual_error() {
    let gateway = gateway_with_plugin("probe");
    for (body, part) in [("[]", "a JSON object"), ("{", "EOF"), ("{}", "`module`"), (r#"{"modul": ""}"#, "`modul`")] {
        gateway.request("POST containers").body(body).expect_error(400).is("invalid", &[part]);
    }
    gateway.request("GET containers/%ff").expect_error(400).is("invalid", &["UTF-8"]);
    gateway.request("GET containers/probe/logs?tial=1").expect_error(400).is("invalid", &["`tial`", "`tail`"]);
    gateway
        .request("POST containers/probe/actions/pid?timeout=soon")
        .expect_error(400)
        .is("invalid", &["500ms", "soon"]);
    gateway.request("GET contaners").expect_error(404).is("not_found", &["/api/v1/contaners", "/docs/"]);
    assert_eq!(gateway.request("GET containers/probe/actions/pid").expect_status(405).headers()["allow"], "POST");
    gateway.request("POST /healthz").expect_error(405).is("invalid", &["POST"]);
}

#[test]
fn a_body_passes_through_both_ways_and_each_fault_has_its_status() {
    let gateway = gateway_with_plugin("probe");
    let call = |action: &str| gateway.request(&format!("POST containers/probe/actions/{action}"));
    let large: Vec<u8> = (0..=255).cycle().take(5 << 20).collect();
    let json = "application/json";
    let binary = "application/octet-stream";

    for (body, kind) in [(&b"{ \"n\":  1e999 }"[..], json), (b"", binary), (b"<script>", binary), (&large, binary)] {
        let reply = call("echo").header("content-type", "text/html").body(body.to_vec()).expect_status(200);
        assert_eq!(reply.headers()["content-type"], kind);
        assert!(reply.bytes().unwrap() == body);
    }
    call("ehco").expect_error(404).is("not_found", &["did you mean `echo`?"]);
    call("sleep").body("1").expect_error(400).is("invalid", &["`sleep`"]);
    call("panic").expect_error(422).is("plugin_error", &["panicked"]);
    call("sleep?timeout=50ms").body(r#"{"ms": 600000}"#).expect_error(504).is("timeout", &["50ms"]);

    let crash = call("segv").expect_error(502).is("crashed", &["SIGSEGV"]).json;
    assert_eq!(crash["container"], "probe");
    assert_eq!(crash["crash"]["signal"], "SIGSEGV");
    assert_eq!(call("echo").body("1").expect_json(), 1);
}

#[test]
fn a_stream_comes_as_lines_or_events_and_never_fails_unnoticed() {
    let gateway = gateway_with_plugin("specimen");
    gateway.create("awkward", "awkward", &[]);
    let call = |action: &str| gateway.request(&format!("POST containers/specimen/actions/{action}"));
    assert_eq!(call("ones").body("3").expect_status(200).text().unwrap(), "1\n1\n1\n");
    assert_eq!(call("ones").body("0").expect_status(200).text().unwrap(), "");
    call("ones").body("x").expect_error(400).is("invalid", &[]);

    let mut lines = Vec::new();
    assert!(call("one_then").body("\"broken\"").expect_status(200).read_to_end(&mut lines).is_err());
    let after_first_item = str::from_utf8(&lines).unwrap().strip_prefix("1\n").unwrap();
    Failure::parse(after_first_item).is("plugin_error", &["broken"]);

    let events: Vec<_> = call("one_then").body("\"broken\"").events().collect();
    let [(_, first_data), (last_name, last_data)] = &events[..] else { panic!("{events:?}") };
    assert_eq!(first_data, "1");
    assert_eq!(last_name, "error");
    Failure::parse(last_data).is("plugin_error", &["broken"]);

    let events = gateway.request("POST containers/awkward/actions/items").events().skip(1);
    let events: Vec<_> = events.map(|(name, data)| format!("{name}:{data}")).collect();
    assert_eq!(events, [":two\nlines", "empty:{}", "base64:/w0=", "end:{}"]);
}

/// Calls the action `hold`, waits until its handler runs, and returns the connection.
fn start_held_call(gateway: &Gateway) -> std::net::TcpStream {
    let gate = json!(gateway.path("gate")).to_string();
    let path = "/api/v1/containers/specimen/actions/hold";
    let head = format!("POST {path} HTTP/1.1\r\nAuthorization: Bearer TOKEN\r\nContent-Length: {}", gate.len());
    let socket = gateway.send_raw(&format!("{head}\r\n\r\n{gate}"));
    wait_until("the call is under way", || gateway.has("gate.entered"));
    socket
}

#[test]
fn hanging_up_cancels_the_call() {
    let gateway = gateway_with_plugin("specimen");
    drop(start_held_call(&gateway));
    wait_until("the handler sees the cancellation", || gateway.read_or_empty("gate.left") == "the caller has gone");
}

#[test]
fn logs_and_events_are_followed_until_their_end() {
    let gateway = gateway_with_plugin("specimen");
    let field = |(_, data): &(String, String), name: &str| serde_json::from_str::<Value>(data).unwrap()[name].take();
    let mut events = gateway.request("GET events").events();
    let mut log = gateway.request("GET containers/specimen/logs?tail=0").events();
    gateway.run(&["call", "specimen", "log"]);
    assert!(log.any(|line| field(&line, "message") == "printed"));

    process::signal(gateway.pid_of("specimen"), Signal::SIGKILL);
    let kinds: Vec<_> = events.by_ref().take(2).map(|event| field(&event, "kind")).collect();
    assert_eq!(kinds, ["created", "crashed"]);
    assert_eq!(gateway.request("GET containers/specimen/logs?follow=false&tail=2").events().count(), 3);

    gateway.run(&["close", "specimen"]);
    assert_eq!(log.last().unwrap().0, "end");
    assert!(events.any(|event| field(&event, "kind") == "closed"));
    assert_eq!(gateway.request("GET events?follow=false").events().last().unwrap().0, "end");
}

#[test]
fn at_sigterm_it_is_alive_but_not_ready_and_answers_what_is_under_way() {
    let mut gateway = gateway_with_plugin("specimen");
    gateway.create("probe", "down", &["--set=restart=never"]);
    gateway.fails(&["call", "down", "segv"]);
    gateway.anonymous("GET /readyz").expect_status(200);
    let events = gateway.request("GET events").events();
    let mut held = start_held_call(&gateway);
    process::signal(gateway.pid(), Signal::SIGTERM);
    wait_until("it is not ready", || gateway.anonymous("GET /readyz").send().unwrap().status() == 503);
    gateway.anonymous("GET /healthz").expect_status(200);
    gateway.write("gate.open", "");
    let mut answer = String::new();
    held.read_to_string(&mut answer).unwrap();
    assert_has(&answer, &["HTTP/1.1 200"]);
    assert_eq!(events.last().unwrap().0, "end");
    assert!(gateway.daemon.wait().success());
}

#[test]
fn components_are_listed_migrated_and_checked_and_a_frozen_plugin_hides_no_other() {
    let gateway = gateway_with_plugin("csv");
    gateway.create("filter", "rows", &[]);
    let catalog = gateway.request("GET components").expect_json();
    assert_eq!(catalog, json!({ "families": gateway.json(&["components"]), "errors": [] }));

    let icon = gateway.request("GET containers/csv/components/csv/icon").expect_status(200);
    assert_has(icon.headers()["content-security-policy"].to_str().unwrap(), &["sandbox", "default-src 'none'"]);
    assert_eq!(icon.text().unwrap(), catalog["families"][0]["icon"]);
    gateway.request("GET containers/rows/components/filter/icon").expect_error(404).is("not_found", &["icon"]);

    let ask = |what: &str, body: Value| {
        gateway.request(&format!("POST containers/rows/components/filter/{what}")).body(body.to_string())
    };
    let old = json!({ "__version": 1, "field": "state", "equals": "paid" });
    assert_eq!(
        ask("rows/migrate", old.clone()).expect_json(),
        json!({ "__version": "2", "column": "state", "value": "paid" })
    );
    ask("rows/check", old).expect_status(204);
    ask("rows/check", json!({ "negate": 3 }))
        .expect_error(400)
        .is("invalid", &["`column` is required", "`negate` must be"]);
    ask("row/check", json!({})).expect_error(404).is("not_found", &["did you mean `rows`?"]);

    gateway.run(&["reload", "csv", "--set=stuck_after=10m"]);
    process::freeze(gateway.pid_of("csv"));
    let partial = gateway.request("GET components").expect_json();
    assert_eq!(partial["families"], gateway.request("GET containers/rows/components").expect_json());
    assert_eq!(partial["errors"][0]["container"], "csv");
    assert_eq!(partial["errors"][0]["kind"], "timeout");
}
