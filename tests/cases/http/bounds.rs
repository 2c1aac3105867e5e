//! The HTTP gateway's limits: large bodies, slow clients and many connections.
//!
//! A stock client would not misbehave in these ways, so most requests are written to a socket directly.

use crate::support::gateway_with_plugin;
use bulkhead_tests::process;
use bulkhead_tests::{Gateway, SendRequest, assert_has, wait_until};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use std::io::{Read, Write};
use std::net::TcpStream;

/// The start of a request's head, with no line break at its end.
const ECHO_HEAD: &str = "POST /api/v1/containers/probe/actions/echo HTTP/1.1\r\nAuthorization: Bearer TOKEN";

/// Everything that the gateway sends until it closes the connection.
fn read_until_closed(mut socket: &TcpStream) -> String {
    let mut text = String::new();
    socket.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_body_over_its_limit_is_refused_without_being_read() {
    let gateway = Gateway::start(&[]);
    gateway.create("probe", "probe", &["--set=max_payload=1KiB"]);
    let echo = |bytes| gateway.request("POST containers/probe/actions/echo").body(vec![0; bytes]);
    echo(1024).expect_status(200);
    echo(1025).expect_error(413).is("too_large", &["1025 bytes", "`max_payload` limit of 1KiB"]);

    let huge = gateway.send_raw(&format!("{ECHO_HEAD}\r\nContent-Length: 99999999999\r\n\r\n"));
    assert_has(&read_until_closed(&huge), &["413", "too_large"]);
    let chunks =
        format!("{ECHO_HEAD}\r\nTransfer-Encoding: chunked\r\n\r\n{}", format!("200\r\n{:512}\r\n", "").repeat(3));
    assert_has(&read_until_closed(&gateway.send_raw(&chunks)), &["413", "too_large"]);

    // A client that reads nothing until it has sent everything still learns why.
    let mut eager = gateway.send_raw(&format!("{ECHO_HEAD}\r\nContent-Length: {}\r\n\r\n", 32 << 20));
    eager.write_all(&vec![0; 32 << 20]).unwrap();
    assert_has(&read_until_closed(&eager), &["413", "too_large"]);
    gateway.request("POST containers").body(vec![b' '; (4 << 20) + 1]).expect_error(413).is("too_large", &["4MiB"]);

    let long_header = gateway.send_raw(&format!("GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(1 << 20)));
    assert_has(&read_until_closed(&long_header), &["431"]);
}

#[test]
fn slow_clients_are_cut_off_and_hold_up_nobody() {
    let gateway = gateway_with_plugin("probe");
    gateway.create("specimen", "specimen", &["--set=call_timeout=10m"]);
    let silent = gateway.send_raw("");
    let stalled_in_head = gateway.send_raw("GET / HTTP/1.1\r\nX: ");
    let stalled_in_body = gateway.send_raw(&format!("{ECHO_HEAD}\r\nContent-Length: 100000\r\n\r\n1"));
    let trickling = gateway.send_raw(&format!("{ECHO_HEAD}\r\nContent-Length: 100000\r\n\r\n"));
    let endless = ECHO_HEAD.replace("probe/actions/echo", "specimen/actions/endless");
    let _not_reading = gateway.send_raw(&format!("{endless}\r\nContent-Length: 5\r\n\r\n65536"));
    let in_flight = || gateway.request("GET containers/specimen").expect_json()["calls_in_flight"].take();
    wait_until("the stream is open", || in_flight() == 1);
    assert_eq!(gateway.request("POST containers/probe/actions/echo").body("1").expect_json(), 1);

    std::thread::scope(|scope| {
        let answer = scope.spawn(|| read_until_closed(&trickling));
        wait_until("the slow body is refused", || (&trickling).write_all(b"1").is_err() || answer.is_finished());
        assert_has(&answer.join().unwrap(), &["408", "less than 16KiB a second"]);
    });
    assert_has(&read_until_closed(&stalled_in_body), &["408", "\"timeout\""]);
    assert_eq!(read_until_closed(&silent), "");
    assert_eq!(read_until_closed(&stalled_in_head), "");
    wait_until("the stream is cancelled", || in_flight() == 0);
}

#[test]
fn neither_strangers_nor_calls_to_a_hung_plugin_crowd_out_other_requests() {
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).unwrap();

    let gateway = gateway_with_plugin("probe");
    gateway.create("probe", "hung", &["--set=stuck_after=10m", "--set=call_timeout=10m"]);
    process::freeze(gateway.pid_of("hung"));
    let mut events = gateway.request("GET events").events();
    let in_flight = || gateway.inspect("hung")["calls_in_flight"].take();

    // A route can use at most half of the requests that the others leave, and the stream of events has one.
    let call_to_hung = ECHO_HEAD.replace("probe", "hung") + "\r\n\r\n";
    let _calls: Vec<_> = (0..1023).map(|_| gateway.send_raw(&call_to_hung)).collect();
    wait_until("all of them wait", || in_flight() == 1023);
    gateway.request("POST containers/hung/actions/pid").expect_error(503).is("unavailable", &["too many requests"]);

    let connect_without_token = |_| {
        let mut socket = gateway.send_raw("GET /healthz HTTP/1.1\r\n\r\n");
        socket.read_exact(&mut [0; 12]).unwrap();
        socket
    };
    let _idle_connections: Vec<_> = (0..1500).map(connect_without_token).collect();
    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", gateway.pid())).unwrap().count();
    assert!(descriptors < 2304 + 50, "{descriptors}");
    gateway.request("GET containers/hung").expect_status(200);
    gateway.request("POST containers/probe/restart").expect_status(200);
    assert_eq!(gateway.request("POST containers/probe/actions/echo").body("1").expect_json(), 1);
    assert!(events.any(|(_, event)| event.contains("restarted")));
    assert_eq!(in_flight(), 1023);
}
