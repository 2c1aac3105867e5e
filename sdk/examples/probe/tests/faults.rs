//! Tests that the probe's actions reply, stream and fail as documented.

use bulkhead_testkit::{Environment, ErrorKind, json, plugin};

#[test]
fn it_echoes_counts_and_panics_anywhere() {
    plugin!().each_environment(|probe| {
        assert_eq!(probe.call_raw("echo", &b"\0\xff"[..]).unwrap(), &b"\0\xff"[..]);
        assert_eq!(probe.stream::<u32>("count", json!({ "to": 3 })).unwrap(), [1, 2, 3]);
        assert_eq!(probe.call::<()>("panic", ()).unwrap_err().kind(), ErrorKind::PluginError);
    });
}

#[test]
fn it_dies_in_each_way() {
    plugin!().without(Environment::InProcess).each_environment(|probe| {
        for (action, expected_cause) in [("segv", "SIGSEGV"), ("abort", "SIGABRT"), ("exit", "code 3")] {
            let input = (action == "exit").then(|| json!({ "code": 3 }));
            let error = probe.call::<()>(action, input).unwrap_err();
            assert!(error.crash().unwrap().summary.contains(expected_cause), "{error}");
        }
    });
}
