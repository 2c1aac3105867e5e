//! The serving core: everything that a worker does for calls, except running the plugin's code.
//!
//! It answers the handshake and heartbeats, tracks deadlines and cancellation, records begun calls in
//! the ledger, and chooses a thread for each handler. It knows the plugin only as a [`Runtime`], so
//! that all runtimes behave alike in these things.
//!
//! | File | Job |
//! |---|---|
//! | `service` | Receives the supervisor's requests, and dispatches each call |
//! | `job` | Runs one call's handler, on whichever thread it is given |
//! | `call` | What a handler can do with its call, and the answer that results |
//! | `inline_executor` | The thread that serves the socket and runs quick handlers itself |
//! | `handler_pool` | Threads for all other handlers |
//! | `busy_poll` | When the serving thread polls instead of sleeping |
//! | `deadlines` | The running handlers, and how overdue they are |
//!
//! Most state here is leaked. It lives as long as the worker, and a `&'static` reference costs a call
//! no reference counting.
#![forbid(unsafe_code)]

mod busy_poll;
mod call;
mod deadlines;
mod handler_pool;
mod inline_executor;
mod job;
mod service;
#[cfg(test)]
mod tests;

pub use handler_pool::HANDLER_STACK_SIZE;

use crate::ledger::Ledger;
use crate::runtime::Runtime;
use bulkhead_protocol::exchange;
use bulkhead_protocol::http2::Services;
use bulkhead_protocol::v1::plugin_server::PluginServer;
use handler_pool::HandlerPool;
use inline_executor::{Connection, InlineExecutor};
use service::Service;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use tokio::task::JoinHandle;

/// How a worker ended after a request to stop.
#[derive(Debug, PartialEq)]
pub enum Stopped {
    /// The stop hooks have run.
    Cleanly,
    /// A stop hook frees what handlers use, so none was run. The ledger names one of the handlers.
    WithHandlersRunning,
}

/// Serves the plugin protocol on a connected socket.
///
/// If `runtime` is an error, the handshake reports it to the supervisor. Returns after a request to
/// stop. If `killed` completes first, returns an error without running the stop hooks.
pub fn serve(
    runtime: Result<Box<dyn Runtime>, String>,
    ledger: &'static Ledger,
    socket: OwnedFd,
    killed: impl Future<Output = ()> + Send + 'static,
) -> io::Result<Stopped> {
    let tokio = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let runtime = runtime.map(|runtime| -> &'static dyn Runtime { Box::leak(runtime) });
    let pool = Box::leak(Box::new(HandlerPool::new()));
    let executor = Box::leak(Box::new(InlineExecutor::new(pool)));
    let service = Arc::new(Service::new(runtime.clone(), ledger, pool, executor));

    let socket = UnixStream::from(socket);
    socket.set_nonblocking(true)?;
    let stopped = tokio.spawn(service.clone().wait_for_stop(killed));
    let future = Box::pin(serve_until_stopped(service.clone(), socket, stopped));
    executor.run(Connection { tokio, future })?;

    if let Some(action) = service.refuse_further_handlers() {
        ledger.record_unfinished_action(action);
        return Ok(Stopped::WithHandlersRunning);
    }
    if let Ok(runtime) = runtime {
        runtime.stop();
    }
    Ok(Stopped::Cleanly)
}

async fn serve_until_stopped(
    service: Arc<Service>,
    socket: UnixStream,
    stopped: JoinHandle<io::Result<()>>,
) -> io::Result<()> {
    let socket = tokio::net::UnixStream::from_std(socket)?;
    let (calls, _) = exchange::service(service.clone());
    let services = Services::default().with(calls).with(PluginServer::from_arc(service));
    let serve_forever = async {
        services.serve(socket, std::future::pending()).await;
        // Do not exit when the connection breaks. The supervisor has this process killed, and can
        // then report the real cause.
        std::future::pending().await
    };
    tokio::select! {
        biased;
        never = serve_forever => never,
        stopped = stopped => stopped?,
    }
}
