//! The serving core: everything that a worker does for calls, except running the plugin's code.
//!
//! It answers the handshake and heartbeats, tracks deadlines and cancellation, records begun calls in
//! the ledger, and chooses a thread for each handler. It knows the plugin only as a [`Runtime`], so
//! that all runtimes behave alike in these things.
//!
//! | File | Job |
//! |---|---|
//! | `service` | Receives the supervisor's requests, and dispatches each call |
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
mod service;
#[cfg(test)]
mod tests;

pub use handler_pool::HANDLER_STACK_SIZE;

use crate::crash_handler;
use crate::ledger::Ledger;
use crate::runtime::Runtime;
use bulkhead_api::limits;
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

/// Serves the plugin protocol on a connected socket.
///
/// If `runtime` is an error, the handshake reports it to the supervisor. Returns after a request to
/// stop, once the stop hooks have run. If `killed` completes first, returns an error without running them.
pub fn serve(
    runtime: Result<Box<dyn Runtime>, String>,
    ledger: &'static Ledger,
    socket: OwnedFd,
    killed: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    let tokio = build_tokio()?;
    let runtime = runtime.map(|runtime| -> &'static dyn Runtime { Box::leak(runtime) });
    let pool = Box::leak(Box::new(HandlerPool::new(tokio.handle().clone())));
    let executor = Box::leak(Box::new(InlineExecutor::new(pool)));
    let service = Arc::new(Service::new(runtime.clone(), ledger, pool, executor));

    let socket = UnixStream::from(socket);
    socket.set_nonblocking(true)?;
    let stopped = tokio.spawn(service.clone().wait_for_stop(killed));
    let future = Box::pin(serve_until_stopped(service, socket, stopped));
    executor.run(Connection { tokio, future })?;

    if let Ok(runtime) = runtime {
        runtime.stop();
    }
    Ok(())
}

/// Tokio drives the socket, and its blocking threads are the threads of the handler pool.
fn build_tokio() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // A handler that waits for a callback gives up its permit, but keeps its thread.
        .max_blocking_threads(limits::MAX_HANDLERS + limits::MAX_CALLS)
        .thread_stack_size(HANDLER_STACK_SIZE)
        .thread_name("handler")
        .on_thread_start(crash_handler::install_signal_stack)
        .build()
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
