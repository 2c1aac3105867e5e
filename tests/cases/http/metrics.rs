//! The Prometheus metrics at `/metrics`: what they count, and that a caller cannot add series to them.

use crate::support::gateway_with_plugin;
use bulkhead_tests::{Gateway, SendRequest, wait_until};
use std::collections::BTreeMap;

/// The value of each series, by its name and labels, without the prefix `bulkhead_`.
fn scrape(gateway: &Gateway) -> BTreeMap<String, f64> {
    let request = gateway.anonymous("GET /metrics").bearer_auth(gateway.token("http-read-token"));
    let text = request.expect_status(200).text().unwrap();

    let mut samples = BTreeMap::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let (series, value) = line.rsplit_once(' ').unwrap();
        samples.insert(series.strip_prefix("bulkhead_").unwrap().to_owned(), value.parse().unwrap());
    }
    samples
}

#[test]
fn calls_crashes_and_swaps_are_counted_and_no_caller_adds_a_series() {
    let gateway = gateway_with_plugin("probe");
    let before = scrape(&gateway);
    let call = |path: &str, status| gateway.request(&format!("POST containers/{path}")).expect_status(status);
    for number in 0..3 {
        call("probe/actions/echo", 200);
        call(&format!("probe/actions/unknown{number}"), 404);
        call(&format!("unknown{number}/actions/echo"), 404);
    }
    call("probe/actions/segv", 502);
    gateway.run(&["deps", "add", "probe", &gateway.version_library("libversion.so", "1")]);
    let _open =
        gateway.request("POST containers/probe/actions/count").body(r#"{"to": 1000000000000}"#).expect_status(200);

    let after = scrape(&gateway);
    assert!(before.keys().eq(after.keys()));
    let metric = |name: &str, label: &str| after[&format!("{name}{{container=\"probe\"{label}}}")];
    let outcomes =
        ["ok", "not_found", "crashed", "timeout"].map(|name| metric("calls_total", &format!(",outcome=\"{name}\"")));
    assert_eq!(outcomes, [3.0, 3.0, 1.0, 0.0]);
    assert_eq!(metric("restarts_total", ",cause=\"signal\""), 1.0);
    assert_eq!(metric("restarts_total", ",cause=\"exit\""), 0.0);
    assert_eq!(
        [metric("swaps_total", ""), metric("calls_in_flight", ""), metric("state", ",state=\"ready\"")],
        [1.0; 3]
    );
    assert!(metric("memory_bytes", "") > 1e6);
    assert!(metric("call_duration_seconds_sum", "") > 0.0);

    let (_, last_bucket) = after.iter().find(|(name, _)| name.contains("le=\"+Inf\"")).unwrap();
    assert_eq!(*last_bucket, 7.0);
    assert_eq!(metric("call_duration_seconds_count", ""), 7.0);
}

#[test]
fn processor_time_is_kept_when_a_process_is_replaced() {
    let gateway = Gateway::start(&[]);
    gateway.create("probe", "probe", &["--set=stuck_after=10m", "--set=drain_timeout=1ms", "--set=stop_timeout=100ms"]);
    let cpu = || scrape(&gateway)["cpu_seconds_total{container=\"probe\"}"];

    // The handler has to begin before the call times out, even on a busy machine.
    gateway.request("POST containers/probe/actions/spin?timeout=2s").expect_status(504);
    wait_until("it has spun", || cpu() >= 0.3);
    gateway.run(&["stop", "probe"]);
    let first = cpu();
    assert!(first >= 0.3);

    // A process that starts and ends between two scrapes counts too.

    gateway.run(&["start", "probe"]);
    gateway.run(&["stop", "probe"]);
    assert!(cpu() > first);
    gateway.run(&["close", "probe"]);
    assert_eq!(scrape(&gateway), [("containers".to_owned(), 0.0)].into());
}
