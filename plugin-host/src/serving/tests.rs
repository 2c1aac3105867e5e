//! Drives the serving core over a socket pair, with a runtime whose handlers are plain functions.
//! No library is loaded and no process is started, which shows that the core needs only the traits.

use super::Stopped;
use super::serve;
use crate::ledger::Ledger;
use crate::runtime::{Action, Call, Handler, Runtime};
use bulkhead_api::backend::{CallRequest, Target};
use bulkhead_api::{Error, ErrorKind};
use bulkhead_protocol::plugin::{HandshakeError, PluginConnection, Server};
use bulkhead_protocol::transport::{Opened, TransportError};
use bytes::Bytes;
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

const MAX_PAYLOAD: u64 = 16;

/// Bounds every wait. A test that passes never waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

struct Function(fn(&dyn Call, &[u8]));

impl Handler for Function {
    fn run(&self, call: &dyn Call, input: &[u8]) {
        (self.0)(call, input);
    }
}

fn echo(call: &dyn Call, input: &[u8]) {
    call.reply(input);
}

fn fail_twice(call: &dyn Call, _: &[u8]) {
    call.reply(b"discarded");
    call.fail(ErrorKind::Invalid, "first");
    call.fail(ErrorKind::NotFound, "second");
}

fn split(call: &dyn Call, input: &[u8]) {
    for item in input.chunks(1) {
        call.emit(item).unwrap();
    }
}

fn wait_until_cancelled(call: &dyn Call, _: &[u8]) {
    while call.check().is_ok() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[derive(Default)]
struct InMemoryRuntime {
    has_stopped: Arc<AtomicBool>,
}

impl Runtime for InMemoryRuntime {
    fn actions(&self) -> Vec<Action<'_>> {
        let plain = Action {
            name: "echo",
            is_streaming: false,
            is_idempotent: false,
            is_configured: false,
            is_non_blocking: false,
            handler: &Function(echo),
        };
        vec![
            plain,
            Action { name: "echo_non_blocking", is_non_blocking: true, ..plain },
            Action { name: "fail", handler: &Function(fail_twice), ..plain },
            Action { name: "split", is_streaming: true, handler: &Function(split), ..plain },
            Action { name: "wait", handler: &Function(wait_until_cancelled), ..plain },
        ]
    }

    fn stop(&self) {
        self.has_stopped.store(true, Ordering::SeqCst);
    }
}

/// The core on a thread, and the supervisor's end of its socket.
struct Core {
    connection: PluginConnection,
    ledger: &'static Ledger,
    thread: JoinHandle<io::Result<Stopped>>,
}

impl Core {
    async fn start(runtime: Result<InMemoryRuntime, String>) -> Self {
        let (supervisor_end, worker_end) = UnixStream::pair().unwrap();
        let ledger = Ledger::new().unwrap();
        let thread = std::thread::spawn(move || {
            let runtime = runtime.map(|runtime| Box::new(runtime) as Box<dyn Runtime>);
            serve(runtime, ledger, worker_end.into(), std::future::pending())
        });
        supervisor_end.set_nonblocking(true).unwrap();
        let socket = tokio::net::UnixStream::from_std(supervisor_end).unwrap();
        let Ok(connection) = PluginConnection::open(socket, Server::Worker).await else { panic!("cannot connect") };
        Self { connection, ledger, thread }
    }

    async fn ready() -> Self {
        let core = Self::start(Ok(InMemoryRuntime::default())).await;
        assert!(core.connection.handshake(MAX_PAYLOAD).await.is_ok());
        core
    }

    async fn call(&self, action: &str, input: &'static str) -> Result<Bytes, Error> {
        match self.connection.calls.call(request(action, input)).await {
            Ok(reply) => Ok(reply),
            Err(TransportError::Answered(error)) => Err(error),
            Err(other) => panic!("the call got no answer: {other:?}"),
        }
    }

    async fn wait_for_running_handlers(&self, count: u32) {
        let reached = async {
            while self.connection.heartbeats.ping().await.unwrap().running != count {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        tokio::time::timeout(TIMEOUT / 2, reached).await.expect("the number of running handlers did not change");
    }

    async fn stop(self) {
        self.connection.stop(TIMEOUT).await;
        assert_eq!(self.thread.join().unwrap().unwrap(), Stopped::Cleanly);
    }
}

fn request(action: &str, input: &'static str) -> CallRequest {
    CallRequest::new(Target::any(""), action.to_owned(), Bytes::from(input), Some(TIMEOUT))
}

#[tokio::test]
async fn the_handshake_lists_the_actions_and_a_stop_runs_the_stop_hooks() {
    let runtime = InMemoryRuntime::default();
    let has_stopped = runtime.has_stopped.clone();
    let core = Core::start(Ok(runtime)).await;
    let Ok(description) = core.connection.handshake(MAX_PAYLOAD).await else { panic!("the handshake failed") };
    let names: Vec<_> = description.actions.iter().map(|action| action.name.as_str()).collect();
    assert_eq!(names, ["echo", "echo_non_blocking", "fail", "split", "wait"]);
    assert!(!has_stopped.load(Ordering::SeqCst));
    core.stop().await;
    assert!(has_stopped.load(Ordering::SeqCst));
}

#[tokio::test]
async fn the_handshake_reports_why_a_runtime_could_not_start() {
    let core = Core::start(Err("no such module".to_owned())).await;
    let Err(HandshakeError::Refused(reason)) = core.connection.handshake(MAX_PAYLOAD).await else {
        panic!("the handshake was not refused")
    };
    assert_eq!(reason, "no such module");
    core.stop().await;
}

#[tokio::test]
async fn a_call_gets_its_reply_or_its_first_failure() {
    let core = Core::ready().await;
    assert_eq!(core.call("echo", "hello").await.unwrap(), "hello");
    assert_eq!(core.call("echo_non_blocking", "hello").await.unwrap(), "hello");
    assert_eq!(core.call("fail", "").await, Err(ErrorKind::Invalid.error("first")));
    assert_eq!(core.call("echo", "this is over sixteen bytes").await.unwrap_err().kind(), ErrorKind::TooLarge);
    core.stop().await;
}

#[tokio::test]
async fn the_ledger_has_only_calls_that_reached_a_handler() {
    let core = Core::ready().await;
    let begun_count = || core.ledger.begun_calls().into_iter().filter(|id| *id != 0).count();
    assert_eq!(core.call("missing", "").await.unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(begun_count(), 0);
    core.call("echo", "").await.unwrap();
    assert_eq!(begun_count(), 1);
    core.stop().await;
}

#[tokio::test]
async fn a_stream_delivers_its_items_in_order() {
    let core = Core::ready().await;
    let Ok(Opened::Stream(mut items)) = core.connection.calls.open(request("split", "ab")).await else {
        panic!("the answer is not a stream")
    };
    assert_eq!(items.next(Some(TIMEOUT)).await.unwrap(), Some(Bytes::from("a")));
    assert_eq!(items.next(Some(TIMEOUT)).await.unwrap(), Some(Bytes::from("b")));
    assert_eq!(items.next(Some(TIMEOUT)).await.unwrap(), None);
    core.stop().await;
}

#[tokio::test]
async fn a_blocked_handler_holds_up_no_heartbeat_or_call_and_sees_its_cancellation() {
    let core = Core::ready().await;
    let calls = core.connection.calls.clone();
    let blocked = tokio::spawn(async move { calls.call(request("wait", "")).await });
    core.wait_for_running_handlers(1).await;
    assert_eq!(core.call("echo", "hello").await.unwrap(), "hello");
    // Dropping a call's future cancels the call.
    blocked.abort();
    core.wait_for_running_handlers(0).await;
    core.stop().await;
}
