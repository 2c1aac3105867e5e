//! Large payloads, slow readers and floods, on both hops; and what stock gRPC clients get.
//!
//! The two hops are from the client to the daemon, and from the daemon to the plugin's process.

use crate::support::{assert_error, connect, find_container};
use bulkhead_client::{Bytes, ErrorKind};
use bulkhead_protocol::http2::Channel;
use bulkhead_protocol::v1;
use bulkhead_tests::{Daemon, process, wait_until};
use futures_util::{FutureExt, TryStreamExt};
use std::time::Duration;

fn resident_mib(pid: u32) -> u64 {
    process::number(pid, "RssAnon") >> 10
}

#[tokio::test(flavor = "multi_thread")]
async fn large_payloads_pass_every_hop_and_one_byte_over_the_limit_fails_alone() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &["--set", "max_payload=32MiB"]);
    daemon.create("specimen", "specimen", &["--set", "max_payload=5MiB"]);
    let client = connect(&daemon).await;
    let payload = Bytes::from((0..=250).collect::<Vec<u8>>().repeat(134_000));
    let echo = |size: usize| client.call_raw("probe", "echo", payload.slice(..size)).into_future();
    let (small, large, over) = tokio::join!(echo(5 << 20), echo(32 << 20), echo((32 << 20) + 1));
    // Not `assert_eq`, which would print the payloads.
    assert!(small.unwrap() == payload[..5 << 20]);
    assert!(large.unwrap() == payload[..32 << 20]);
    assert_error(over, ErrorKind::TooLarge, &["33554433 bytes", "limit of 32MiB"]);
    assert_eq!(client.call_raw("specimen", "zeroes", (5 << 20).to_string()).await.unwrap().len(), 5 << 20);
    assert_error(
        client.call_raw("specimen", "zeroes", ((5 << 20) + 1).to_string()).await,
        ErrorKind::TooLarge,
        &["reply", "5MiB"],
    );
    assert!(client.list().await.unwrap().iter().all(|status| status.restarts == 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn eight_unread_streams_stall_no_call_or_heartbeat_and_take_bounded_memory() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &["--set", "stuck_after=1s", "--set", "call_timeout=2s"]);
    let specimen = find_container(&daemon, "specimen").await;
    let open = |_| specimen.call_raw("endless", (1 << 20).to_string()).stream();
    let mut streams = futures_util::future::try_join_all((0..8).map(open)).await.unwrap();
    // Longer than the streams' time-out and `stuck_after` together.
    let held = specimen.call_raw("hold", r#""gate""#).timeout(Duration::from_secs(4)).await;
    assert_error(held, ErrorKind::Timeout, &[]);
    assert_eq!(specimen.call_raw("add", "1").await.unwrap(), "1");
    assert!(resident_mib(daemon.pid()) < 150);
    assert!(resident_mib(daemon.pid_of("specimen")) < 150);
    for _ in 0..20 {
        assert_eq!(streams[0].next().await.unwrap().unwrap().len(), 1 << 20);
    }
    assert_eq!(specimen.inspect().await.unwrap().restarts, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn fifty_thousand_tiny_items_reach_a_reader_that_pauses() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let items = connect(&daemon).await.call_raw("specimen", "ones", "50000").stream().await.unwrap();
    wait_until("all are on their way", || daemon.inspect("specimen")["calls_in_flight"] == 0);
    assert_eq!(items.into_vec().await.unwrap(), vec![Bytes::from("1"); 50_000]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_lives_through_five_thousand_cancelled_calls() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    let mut items = specimen.call_raw("endless", "1000").stream().await.unwrap();
    for _ in 0..2500 {
        drop(specimen.call_raw("one_then", r#""silence""#).stream().await.unwrap());
        assert!(specimen.call_raw("hold", r#""gate""#).into_future().now_or_never().is_none());
    }
    for _ in 0..5000 {
        assert_eq!(items.next().await.unwrap().unwrap().len(), 1000);
    }
    wait_until("only the stream is left", || daemon.inspect("specimen")["calls_in_flight"] == 1);
    assert_eq!(specimen.inspect().await.unwrap().restarts, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_streams_time_out_bounds_the_plugins_silence() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let client = connect(&daemon).await;
    let items =
        client.call_raw("specimen", "one_then", r#""silence""#).timeout(Duration::from_secs(1)).stream().await.unwrap();
    assert_error(items.into_vec().await, ErrorKind::Timeout, &["`one_then`"]);
}

#[tokio::test]
async fn a_stock_client_gets_unary_calls_status_codes_health_and_reflection() {
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_client, server_reflection_request, server_reflection_response,
    };
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    let socket = tokio::net::UnixStream::connect(daemon.home.join("bulkhead.sock")).await.unwrap();
    let channel = Channel::new(socket, None).await.unwrap();
    let mut client = v1::supervisor_client::SupervisorClient::with_origin(channel.clone(), Channel::origin());
    let call = |action: &str, input: &'static str| v1::Call {
        container: "probe".into(),
        action: action.into(),
        input: input.into(),
        ..Default::default()
    };
    assert_eq!(client.call(call("echo", "x")).await.unwrap().into_inner().output, "x");
    let stream = client.stream(call("count", r#"{"to":2}"#)).await.unwrap().into_inner();
    let items: Vec<_> = stream.map_ok(|item| item.output).try_collect().await.unwrap();
    assert_eq!(items, ["1", "2"]);
    assert_eq!(client.call(call("abort", "")).await.unwrap_err().code(), tonic::Code::Aborted);

    let mut health = tonic_health::pb::health_client::HealthClient::with_origin(channel.clone(), Channel::origin());
    let status = health.check(tonic_health::pb::HealthCheckRequest::default()).await.unwrap().into_inner().status();
    assert_eq!(status.as_str_name(), "SERVING");
    let message_request = Some(server_reflection_request::MessageRequest::ListServices(String::new()));
    let request = futures_util::stream::iter([ServerReflectionRequest { message_request, ..Default::default() }]);
    let mut reflection = server_reflection_client::ServerReflectionClient::with_origin(channel, Channel::origin());
    let mut answers = reflection.server_reflection_info(request).await.unwrap().into_inner();
    let answer = answers.message().await.unwrap().unwrap();
    let Some(server_reflection_response::MessageResponse::ListServicesResponse(list)) = answer.message_response else {
        panic!("the answer is not a list of services")
    };
    let names: Vec<_> = list.service.into_iter().map(|service| service.name).collect();
    assert_eq!(names, ["bulkhead.v1.Supervisor", "bulkhead.v1.Calls", "grpc.health.v1.Health"]);
}
