//! Accepts and serves connections, and bounds how many there are and how slow they may be.
//!
//! At the limit, a new connection replaces the oldest one that has no authorized request in progress.
//! Clients without a token therefore cannot lock others out by holding connections open.

use crate::limits::{CLIENT_TIMEOUT, MAX_CONNECTIONS};
use crate::state::Phase;
use axum::Router;
use bulkhead_threads::catch_panic;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use nix::sys::socket::{setsockopt, sockopt};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tower_service::Service;

/// The size of a connection's buffer, which also bounds a request's head.
const MAX_BUFFER_BYTES: usize = 128 << 10;

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// How long input is still read and discarded after a connection's last response.
const DISCARD_TIMEOUT: Duration = Duration::from_secs(5);

/// Marks a connection as busy for as long as a request holds a clone.
///
/// Every request gets a clone as an extension. Only admission, which comes after the token check, keeps
/// one until the response has been sent.
#[derive(Clone, Default)]
pub struct Activity(Arc<()>);

impl Activity {
    /// The accept loop has one reference, and the connection's task has another.
    const IDLE_REFERENCES: usize = 2;

    fn is_busy(&self) -> bool {
        Arc::strong_count(&self.0) > Self::IDLE_REFERENCES
    }
}

struct OpenConnection {
    task: AbortHandle,
    activity: Activity,
}

/// Serves connections until the gateway is closing, and then waits for them to end. Dropping the future
/// aborts them all.
pub async fn accept_loop(listener: TcpListener, router: Router, phase: watch::Receiver<Phase>) {
    let mut tasks = JoinSet::new();
    while catch_panic(accept_until_closing(&listener, &router, &phase, &mut tasks)).await.is_err() {
        tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
    }
    drop(listener);
    while tasks.join_next().await.is_some() {}
}

async fn accept_until_closing(
    listener: &TcpListener,
    router: &Router,
    phase: &watch::Receiver<Phase>,
    tasks: &mut JoinSet<()>,
) {
    // The oldest connection comes first.
    let mut connections = Vec::<OpenConnection>::new();
    loop {
        let socket = tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => socket,
                Err(error) => {
                    tracing::warn!("cannot accept an HTTP connection: {error}");
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                    continue;
                }
            },
            Some(_) = tasks.join_next() => continue,
            () = wait_for_closing(phase.clone()) => break,
        };

        connections.retain(|connection| !connection.task.is_finished());
        if connections.len() >= MAX_CONNECTIONS {
            let oldest_idle = connections.iter().position(|connection| !connection.activity.is_busy());
            let Some(index) = oldest_idle else { continue };
            connections.remove(index).task.abort();
        }

        let activity = Activity::default();
        let task = tasks.spawn(serve_connection(socket, router.clone(), activity.clone(), phase.clone()));
        connections.push(OpenConnection { task, activity });
    }
}

async fn wait_for_closing(mut phase: watch::Receiver<Phase>) {
    let _ = phase.wait_for(|phase| *phase == Phase::Closing).await;
}

async fn serve_connection(mut socket: TcpStream, router: Router, activity: Activity, phase: watch::Receiver<Phase>) {
    let _ = socket.set_nodelay(true);
    // With this option, the kernel ends a connection whose client has stopped reading or has vanished.
    let _ = setsockopt(&socket, sockopt::TcpUserTimeout, &(CLIENT_TIMEOUT.as_millis() as u32));

    let service = hyper::service::service_fn(|mut request| {
        request.extensions_mut().insert(activity.clone());
        router.clone().call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(CLIENT_TIMEOUT).max_buf_size(MAX_BUFFER_BYTES);
    {
        let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(&mut socket), service));
        tokio::select! {
            _ = connection.as_mut() => {}
            () = wait_for_closing(phase.clone()) => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
                return;
            }
        }
    }
    discard_remaining_input(&mut socket, phase).await;
}

/// Closing a socket while a refused body is still arriving would reset the connection, and the client
/// would never read why it was refused. So this closes only the sending side, and reads on for a while.
async fn discard_remaining_input(socket: &mut TcpStream, phase: watch::Receiver<Phase>) {
    let _ = socket.shutdown().await;
    let mut sink = tokio::io::sink();
    tokio::select! {
        _ = tokio::time::timeout(DISCARD_TIMEOUT, tokio::io::copy(socket, &mut sink)) => {}
        () = wait_for_closing(phase) => {}
    }
}
