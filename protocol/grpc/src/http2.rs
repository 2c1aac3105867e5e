//! HTTP/2 on a connected Unix socket, for generated gRPC clients and servers.
//!
//! This uses hyper directly, in place of tonic's own transport. That allows the limits that both hops
//! need, and runs a whole connection as one task (see `task_group`).

pub use crate::task_group::Spawner;
use crate::task_group::TaskGroup;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use hyper::body::Incoming;
use hyper::client::conn::http2::SendRequest;
use hyper_util::rt::{TokioIo, TokioTimer};
use nix::sys::socket::{setsockopt, sockopt};
use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::net::UnixStream;
use tonic::body::Body;
use tonic::server::NamedService;
use tower_service::Service;

/// The largest gRPC message: the largest payload, and room for what goes with it.
pub const MAX_MESSAGE: usize = bulkhead_api::limits::MAX_PAYLOAD as usize + (1 << 20);

/// The most that HTTP/2 allows. Unread streams then cannot use up the connection's window and
/// stall the others; memory is bounded by each stream's window instead. h2's budget of small unread
/// frames also follows this number.
const CONNECTION_WINDOW: u32 = (1 << 31) - 1;
const STREAM_WINDOW: u32 = 1 << 20;
const MAX_FRAME: u32 = 256 << 10;
const MAX_HEADERS: u32 = 1 << 20;

/// A connection's sending end, for generated clients. Clones share the connection.
#[derive(Clone)]
pub struct Channel {
    sender: SendRequest<Body>,
    spawner: Spawner,
}

impl Channel {
    /// Begins HTTP/2 without waiting for the other side.
    ///
    /// With `keep_alive`, the connection is closed if the peer leaves an HTTP/2 ping unanswered that long.
    pub async fn new(socket: UnixStream, keep_alive: Option<Duration>) -> Result<Self, hyper::Error> {
        let (group, spawner) = TaskGroup::new();
        let mut builder = hyper::client::conn::http2::Builder::new(spawner.clone());
        builder
            .initial_connection_window_size(CONNECTION_WINDOW)
            .initial_stream_window_size(STREAM_WINDOW)
            .max_frame_size(MAX_FRAME)
            .max_header_list_size(MAX_HEADERS)
            // h2 would close the connection, with every call on it, after 1,024 cancelled streams.
            .max_local_error_reset_streams(None);
        if let Some(keep_alive) = keep_alive {
            builder.timer(TokioTimer::new()).keep_alive_interval(keep_alive).keep_alive_timeout(keep_alive);
        }
        let (sender, connection) = builder.handshake(with_large_send_buffer(socket)).await?;
        spawner.spawn(connection);
        tokio::spawn(group);
        Ok(Self { sender, spawner })
    }

    /// Runs a future in the connection's task. It must never take long.
    pub(crate) fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.spawner.spawn(future);
    }

    /// Whether the connection is known to have ended.
    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    /// The origin to give a generated client.
    pub fn origin() -> http::Uri {
        http::Uri::from_static("http://localhost")
    }
}

impl Service<http::Request<Body>> for Channel {
    type Response = http::Response<Incoming>;
    type Error = hyper::Error;
    type Future = BoxFuture<'static, Result<Self::Response, hyper::Error>>;

    /// Always ready: on a closed connection, the request itself fails. A generated client would drop
    /// the source of an error from here, and the error would then look as if the peer had sent it.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), hyper::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        self.sender.send_request(request).boxed()
    }
}

type Route = Arc<dyn Fn(http::Request<Incoming>) -> BoxFuture<'static, http::Response<Body>> + Send + Sync>;

/// The gRPC services of one connection.
#[derive(Clone, Default)]
pub struct Services(Vec<(&'static str, Route)>);

impl Services {
    /// Adds a generated server.
    pub fn with<S>(mut self, service: S) -> Self
    where
        S: Service<http::Request<Incoming>, Response = http::Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send,
    {
        let route = move |request| service.clone().call(request).unwrap_or_else(|never| match never {}).boxed();
        self.0.push((S::NAME, Arc::new(route)));
        self
    }

    /// Serves until the peer goes away, or until `closing` is done and open requests have ended.
    pub async fn serve(self, socket: UnixStream, closing: impl Future<Output = ()> + Send + 'static) {
        let (group, spawner) = TaskGroup::new();
        let request_spawner = spawner.clone();
        let service = hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
            request.extensions_mut().insert(request_spawner.clone());
            let service_name = request.uri().path().split('/').nth(1);
            let response = match self.0.iter().find(|(name, _)| Some(*name) == service_name) {
                Some((_, route)) => route(request),
                None => std::future::ready(tonic::Status::unimplemented("no such service").into_http()).boxed(),
            };
            response.map(Ok::<_, Infallible>)
        });
        let connection = hyper::server::conn::http2::Builder::new(spawner.clone())
            .initial_connection_window_size(CONNECTION_WINDOW)
            .initial_stream_window_size(STREAM_WINDOW)
            .max_frame_size(MAX_FRAME)
            .max_concurrent_streams(None)
            .max_local_error_reset_streams(None)
            .max_pending_accept_reset_streams(usize::MAX)
            .auto_date_header(false)
            .serve_connection(with_large_send_buffer(socket), service);
        spawner.spawn(async move {
            let mut connection = std::pin::pin!(connection);
            // How the connection ended does not matter: its calls are cancelled as their streams are dropped.
            tokio::select! {
                biased;
                _ = &mut connection => return,
                () = closing => connection.as_mut().graceful_shutdown(),
            }
            let _ = connection.await;
        });
        group.await;
    }
}

/// With the default buffer, the writer and the reader would alternate several times for one large message.
fn with_large_send_buffer(socket: UnixStream) -> TokioIo<UnixStream> {
    // The system may allow less. Only what is unread takes memory.
    let _ = setsockopt(&socket, sockopt::SndBuf, &(STREAM_WINDOW as usize));
    TokioIo::new(socket)
}
