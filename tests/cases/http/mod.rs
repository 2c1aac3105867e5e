//! The HTTP gateway. Its console and its OpenAPI description have their tests in `tests/web`.

mod access;
mod bounds;
mod metrics;

use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Ask, Failure, Gateway, assert_has, plugin, wait_until};
use serde_json::{Value, json};
use std::io::Read;

fn with(name: &str) -> Gateway {
    let gateway = Gateway::start(&[]);
    gateway.create(name, name, &[]);
    gateway
}

#[test]
fn containers_are_created_changed_and_closed_as_by_the_command() {
    let gateway = Gateway::start(&[]);
    assert_eq!(gateway.request("GET containers").value(), json!([]));
    let spec = json!({ "module": plugin("probe"), "id": "é", "env": { "A": "b" }, "settings": { "replicas": 1, "lazy": false } });
    gateway.request("POST containers").body(spec.to_string()).gives(201);
    gateway.request("POST containers").body(spec.to_string()).fails(409).is("already_exists", &["é"]);
    assert_eq!(gateway.request("GET containers").value(), gateway.json(&["list"]));

    let library = gateway.version_library("libversion.so", "added");
    let add = |artifact: &str| {
        gateway.request("POST containers/é/dependencies").body(json!({ "add": [artifact] }).to_string())
    };
    assert_eq!(add(&library).value()["generation"], 2);
    assert_eq!(gateway.symbol("é", "version"), "added");
    assert_eq!(gateway.request("GET containers/é/dependencies").value(), gateway.json(&["deps", "list", "é"]));
    add("no.such:thing:1").fails(404).is("not_found", &["is unchanged", "no.such:thing:1"]);
    assert_eq!(gateway.request("POST containers/é/rollback").value()["dependencies"], json!([]));
    let reload = gateway.request("POST containers/é/reload").body("\u{feff}{\"settings\": {\"call_timeout\": \"9s\"}}");
    assert_eq!(reload.value()["settings"]["call_timeout"], "9s");
    assert_eq!(gateway.request("POST containers/é/reload").value()["generation"], 4);

    let before = gateway.pid_of("é");
    assert_ne!(gateway.request("POST containers/é/restart").value()["pids"], json!([before]));
    assert_eq!(gateway.request("POST containers/é/stop").value()["state"], "stopped");
    gateway.request("POST containers/é/actions/pid").fails(503).is("unavailable", &["is stopped"]);
    assert_eq!(gateway.request("POST containers/é/start").value()["state"], "ready");
    assert_eq!(gateway.request("GET containers/é/history").value(), gateway.json(&["history", "é"]));
    gateway.request("DELETE containers/é").gives(204);
    gateway.request("GET containers/é").fails(404).is("not_found", &["no container `é`"]);
}

#[test]
fn a_mistake_in_a_request_gets_the_usual_error() {
    let gateway = with("probe");
    for (body, part) in [("[]", "a JSON object"), ("{", "EOF"), ("{}", "`module`"), (r#"{"modul": ""}"#, "`modul`")] {
        gateway.request("POST containers").body(body).fails(400).is("invalid", &[part]);
    }
    gateway.request("GET containers/%ff").fails(400).is("invalid", &["UTF-8"]);
    gateway.request("GET containers/probe/logs?tial=1").fails(400).is("invalid", &["`tial`", "`tail`"]);
    gateway.request("POST containers/probe/actions/pid?timeout=soon").fails(400).is("invalid", &["500ms", "soon"]);
    gateway.request("GET contaners").fails(404).is("not_found", &["/api/v1/contaners", "/docs/"]);
    assert_eq!(gateway.request("GET containers/probe/actions/pid").gives(405).headers()["allow"], "POST");
    gateway.request("POST /healthz").fails(405).is("invalid", &["POST"]);
}

#[test]
fn a_body_passes_through_both_ways_and_each_fault_has_its_status() {
    let gateway = with("probe");
    let call = |action: &str| gateway.request(&format!("POST containers/probe/actions/{action}"));
    let large: Vec<u8> = (0..=255).cycle().take(5 << 20).collect();
    let (json, other) = ("application/json", "application/octet-stream");
    for (body, kind) in [(&b"{ \"n\":  1e999 }"[..], json), (b"", other), (b"<script>", other), (&large, other)] {
        let reply = call("echo").header("content-type", "text/html").body(body.to_vec()).gives(200);
        assert_eq!(reply.headers()["content-type"], kind);
        assert!(reply.bytes().unwrap() == body);
    }
    call("ehco").fails(404).is("not_found", &["did you mean `echo`?"]);
    call("sleep").body("1").fails(400).is("invalid", &["`sleep`"]);
    call("panic").fails(422).is("plugin_error", &["panicked"]);
    call("sleep?timeout=50ms").body(r#"{"ms": 500}"#).fails(504).is("timeout", &["50ms"]);
    let crash = call("segv").fails(502).is("crashed", &["SIGSEGV"]).json;
    assert_eq!((&crash["container"], &crash["crash"]["signal"]), (&json!("probe"), &json!("SIGSEGV")));
    assert_eq!(call("echo").body("1").value(), 1);
}

#[test]
fn a_stream_comes_as_lines_or_events_and_never_fails_unnoticed() {
    let gateway = with("specimen");
    gateway.create("awkward", "awkward", &[]);
    let call = |action: &str| gateway.request(&format!("POST containers/specimen/actions/{action}"));
    assert_eq!(call("ones").body("3").gives(200).text().unwrap(), "1\n1\n1\n");
    assert_eq!(call("ones").body("0").gives(200).text().unwrap(), "");
    call("ones").body("x").fails(400).is("invalid", &[]);

    let mut lines = Vec::new();
    assert!(call("one_then").body("\"broken\"").gives(200).read_to_end(&mut lines).is_err());
    Failure::of(str::from_utf8(&lines).unwrap().strip_prefix("1\n").unwrap()).is("plugin_error", &["broken"]);
    let [first, last] = &call("one_then").body("\"broken\"").events().collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!((&*first.1, &*last.0), ("1", "error"));
    Failure::of(&last.1).is("plugin_error", &["broken"]);

    let events = gateway.request("POST containers/awkward/actions/items").events().skip(1);
    let events: Vec<_> = events.map(|(name, data)| format!("{name}:{data}")).collect();
    assert_eq!(events, [":two\nlines", "empty:{}", "base64:/w0=", "end:{}"]);
}

fn hold(gateway: &Gateway) -> std::net::TcpStream {
    let (gate, path) = (json!(gateway.path("gate")).to_string(), "/api/v1/containers/specimen/actions/hold");
    let head = format!("POST {path} HTTP/1.1\r\nAuthorization: Bearer TOKEN\r\nContent-Length: {}", gate.len());
    let socket = gateway.raw(&format!("{head}\r\n\r\n{gate}"));
    wait_until("the call is under way", || std::fs::exists(gateway.path("gate.entered")).unwrap());
    socket
}

#[test]
fn hanging_up_cancels_the_call() {
    let gateway = with("specimen");
    drop(hold(&gateway));
    wait_until("it is given up", || {
        std::fs::read_to_string(gateway.path("gate.left")).is_ok_and(|why| why == "the caller has gone")
    });
}

#[test]
fn logs_and_events_are_followed_until_their_end() {
    let gateway = with("specimen");
    let field = |(_, data): &(String, String), name: &str| serde_json::from_str::<Value>(data).unwrap()[name].take();
    let mut events = gateway.request("GET events").events();
    let mut log = gateway.request("GET containers/specimen/logs?tail=0").events();
    gateway.run(&["call", "specimen", "log"]);
    assert!(log.any(|line| field(&line, "message") == "printed"));
    process::signal(gateway.pid_of("specimen"), Signal::KILL);
    assert_eq!(events.by_ref().take(2).map(|event| field(&event, "kind")).collect::<Vec<_>>(), ["created", "crashed"]);
    assert_eq!(gateway.request("GET containers/specimen/logs?follow=false&tail=2").events().count(), 3);
    gateway.run(&["close", "specimen"]);
    assert_eq!(log.last().unwrap().0, "end");
    assert!(events.any(|event| field(&event, "kind") == "closed"));
    assert_eq!(gateway.request("GET events?follow=false").events().last().unwrap().0, "end");
}

#[test]
fn at_sigterm_it_is_alive_but_not_ready_and_answers_what_is_under_way() {
    let mut gateway = with("specimen");
    gateway.create("probe", "down", &["--set=restart=never"]);
    gateway.fails(&["call", "down", "segv"]);
    gateway.anonymous("GET /readyz").gives(200);
    let (events, mut held) = (gateway.request("GET events").events(), hold(&gateway));
    process::signal(gateway.pid(), Signal::TERM);
    wait_until("it is not ready", || gateway.anonymous("GET /readyz").send().unwrap().status() == 503);
    gateway.anonymous("GET /healthz").gives(200);
    gateway.write("gate.open", "");
    let mut answer = String::new();
    held.read_to_string(&mut answer).unwrap();
    assert_has(&answer, &["HTTP/1.1 200"]);
    assert_eq!(events.last().unwrap().0, "end");
    assert!(gateway.daemon.wait().success());
}

#[test]
fn components_are_listed_migrated_and_checked_and_a_frozen_plugin_hides_no_other() {
    let gateway = with("csv");
    gateway.create("filter", "rows", &[]);
    let catalog = gateway.request("GET components").value();
    assert_eq!(catalog, json!({ "families": gateway.json(&["components"]), "errors": [] }));
    let icon = gateway.request("GET containers/csv/components/csv/icon").gives(200);
    assert_has(icon.headers()["content-security-policy"].to_str().unwrap(), &["sandbox", "default-src 'none'"]);
    assert_eq!(icon.text().unwrap(), catalog["families"][0]["icon"]);
    gateway.request("GET containers/rows/components/filter/icon").fails(404).is("not_found", &["icon"]);

    let ask = |what: &str, body: Value| {
        gateway.request(&format!("POST containers/rows/components/filter/{what}")).body(body.to_string())
    };
    let old = json!({ "__version": 1, "field": "state", "equals": "paid" });
    assert_eq!(
        ask("rows/migrate", old.clone()).value(),
        json!({ "__version": "2", "column": "state", "value": "paid" })
    );
    ask("rows/check", old).gives(204);
    ask("rows/check", json!({ "negate": 3 })).fails(400).is("invalid", &["`column` is required", "`negate` must be"]);
    ask("row/check", json!({})).fails(404).is("not_found", &["did you mean `rows`?"]);

    gateway.run(&["reload", "csv", "--set=stuck_after=10m"]);
    process::freeze(gateway.pid_of("csv"));
    let partial = gateway.request("GET components").value();
    assert_eq!(partial["families"], gateway.request("GET containers/rows/components").value());
    assert_eq!([&partial["errors"][0]["container"], &partial["errors"][0]["kind"]], ["csv", "timeout"]);
}
