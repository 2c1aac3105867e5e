//! Large bodies and slow clients.

use super::with;
use bulkhead_tests::process;
use bulkhead_tests::{Ask, Gateway, assert_has, wait_until};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io::{Read, Write};
use std::net::TcpStream;

const ECHO: &str = "POST /api/v1/containers/probe/actions/echo HTTP/1.1\r\nAuthorization: Bearer TOKEN";

/// All that the gateway says before it hangs up.
fn rest(mut socket: &TcpStream) -> String {
    let mut text = String::new();
    socket.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_body_over_its_limit_is_refused_without_being_read() {
    let gateway = Gateway::start(&[]);
    gateway.create("probe", "probe", &["--set=max_payload=1KiB"]);
    let echo = |bytes| gateway.request("POST containers/probe/actions/echo").body(vec![0; bytes]);
    echo(1024).gives(200);
    echo(1025).fails(413).is("too_large", &["1025 bytes", "`max_payload` limit of 1KiB"]);
    assert_has(&rest(&gateway.raw(&format!("{ECHO}\r\nContent-Length: 99999999999\r\n\r\n"))), &["413", "too_large"]);
    let chunks = format!("{ECHO}\r\nTransfer-Encoding: chunked\r\n\r\n{}", format!("200\r\n{:512}\r\n", "").repeat(3));
    assert_has(&rest(&gateway.raw(&chunks)), &["413", "too_large"]);

    // A client that reads nothing until it has sent everything still learns why.
    let mut eager = gateway.raw(&format!("{ECHO}\r\nContent-Length: {}\r\n\r\n", 32 << 20));
    eager.write_all(&vec![0; 32 << 20]).unwrap();
    assert_has(&rest(&eager), &["413", "too_large"]);
    gateway.request("POST containers").body(vec![b' '; (4 << 20) + 1]).fails(413).is("too_large", &["4MiB"]);
    assert_has(&rest(&gateway.raw(&format!("GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(1 << 20)))), &["431"]);
}

#[test]
fn slow_clients_are_cut_off_and_hold_up_nobody() {
    let gateway = with("probe");
    gateway.create("specimen", "specimen", &["--set=call_timeout=10m"]);
    let (silent, in_head) = (gateway.raw(""), gateway.raw("GET / HTTP/1.1\r\nX: "));
    let in_body = gateway.raw(&format!("{ECHO}\r\nContent-Length: 100000\r\n\r\n1"));
    let dripping = gateway.raw(&format!("{ECHO}\r\nContent-Length: 100000\r\n\r\n"));
    let endless = ECHO.replace("probe/actions/echo", "specimen/actions/endless");
    let _not_reading = gateway.raw(&format!("{endless}\r\nContent-Length: 5\r\n\r\n65536"));
    let in_flight = || gateway.request("GET containers/specimen").value()["calls_in_flight"].take();
    wait_until("the stream is open", || in_flight() == 1);
    assert_eq!(gateway.request("POST containers/probe/actions/echo").body("1").value(), 1);

    std::thread::scope(|scope| {
        let answer = scope.spawn(|| rest(&dripping));
        wait_until("the drip is refused", || (&dripping).write_all(b"1").is_err() || answer.is_finished());
        assert_has(&answer.join().unwrap(), &["408", "less than 16KiB a second"]);
    });
    assert_has(&rest(&in_body), &["408", "\"timeout\""]);
    assert_eq!([rest(&silent), rest(&in_head)], ["", ""]);
    wait_until("the stream is cancelled", || in_flight() == 0);
}

#[test]
fn neither_strangers_nor_calls_to_a_hung_plugin_crowd_out_other_requests() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let gateway = with("probe");
    gateway.create("probe", "hung", &["--set=stuck_after=10m", "--set=call_timeout=10m"]);
    process::freeze(gateway.pid_of("hung"));
    let mut events = gateway.request("GET events").events();
    let in_flight = || gateway.inspect("hung")["calls_in_flight"].take();
    // Half of the room that the stream of events leaves.
    let _calls: Vec<_> = (0..1023)
        .map(|_| {
            gateway.raw(
                &(ECHO.replace("probe", "hung")
                    + "

"),
            )
        })
        .collect();
    wait_until("all of them wait", || in_flight() == 1023);
    gateway.request("POST containers/hung/actions/pid").fails(503).is("unavailable", &["too many requests"]);

    let stranger = |_| {
        let mut socket = gateway.raw(
            "GET /healthz HTTP/1.1

",
        );
        socket.read_exact(&mut [0; 12]).unwrap();
        socket
    };
    let _strangers: Vec<_> = (0..1500).map(stranger).collect();
    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", gateway.pid())).unwrap().count();
    assert!(descriptors < 2304 + 50, "{descriptors}");
    gateway.request("GET containers/hung").gives(200);
    gateway.request("POST containers/probe/restart").gives(200);
    assert_eq!(gateway.request("POST containers/probe/actions/echo").body("1").value(), 1);
    assert!(events.any(|(_, event)| event.contains("restarted")));
    assert_eq!(in_flight(), 1023);
}
