//! Serves an engine to other processes, on the Unix socket in its home. This is what makes a daemon.
//!
//! Each connection gets services of its own, which know its peer. So access is decided once for a
//! connection and not for each call.

mod access;
mod calls;
mod grpc_timeout;
mod service;
mod socket_file;

pub use access::find_group;

use crate::engine::Engine;
use access::Peer;
use bulkhead_api::places::SOCKET;
use bulkhead_api::{Error, Operations, Result};
use bulkhead_protocol::exchange;
use bulkhead_protocol::http2::{MAX_MESSAGE, Services};
use bulkhead_protocol::v1;
use bulkhead_protocol::v1::supervisor_server::{self, SupervisorServer};
use bulkhead_threads::{blocking_urgent, restart_after_panic};
use nix::sys::socket::{MsgFlags, recv};
use nix::unistd::Gid;
use parking_lot::Mutex;
use socket_file::SocketFile;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;
use tokio::io::Interest;
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio::time::MissedTickBehavior;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

/// How long clients have to read their last answers when the server closes.
const CLOSE_GRACE: Duration = Duration::from_secs(2);

/// The pause after a failed `accept`, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const SOCKET_CHECK_INTERVAL: Duration = Duration::from_secs(1);

const SERVICE_NAMES: [&str; 2] = [supervisor_server::SERVICE_NAME, v1::calls_server::SERVICE_NAME];

/// Dropping it removes the socket and cuts every connection.
pub struct Server {
    /// The task has it only weakly, so that dropping the server removes the file at once.
    socket: Arc<Mutex<SocketFile>>,
    health: HealthReporter,
    closing: CancellationToken,
    task: AbortOnDropHandle<()>,
}

impl Server {
    pub fn start(engine: Arc<Engine>, group: Option<Gid>) -> Result<Self> {
        let _entered = engine.tokio.enter();
        let socket = SocketFile::bind(&engine.home.folder, group).map_err(|error| listen_error(&engine, &error))?;
        let socket = Arc::new(Mutex::new(socket));
        let closing = CancellationToken::new();
        let health = HealthReporter::new();
        let accepting = {
            let socket = Arc::downgrade(&socket);
            let engine = engine.clone();
            let health = health.clone();
            let closing = closing.clone();
            async move {
                set_health(health.clone(), ServingStatus::Serving).await;
                let standard = standard_services(health);
                restart_after_panic(|| accept(&socket, &engine, group, &standard, &closing)).await;
            }
        };
        Ok(Self { socket, health, closing, task: AbortOnDropHandle::new(tokio::spawn(accepting)) })
    }

    /// Has gRPC's health service say that the daemon takes no more calls.
    pub fn report_draining(&self) -> impl Future<Output = ()> + use<> {
        set_health(self.health.clone(), ServingStatus::NotServing)
    }

    /// Takes no new connection, and lets the requests under way be answered.
    pub async fn close(self) {
        self.closing.cancel();
        drop(self.socket);
        let _ = tokio::time::timeout(CLOSE_GRACE, self.task).await;
    }
}

fn listen_error(engine: &Engine, error: &io::Error) -> Error {
    Error::io(format_args!("listen on {}", engine.home.path().join(SOCKET).display()), error)
}

async fn accept(
    socket: &Weak<Mutex<SocketFile>>,
    engine: &Arc<Engine>,
    group: Option<Gid>,
    standard: &Services,
    closing: &CancellationToken,
) {
    let mut connections = JoinSet::new();
    let mut checks = tokio::time::interval(SOCKET_CHECK_INTERVAL);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut has_warned = false;
    loop {
        let next_client = std::future::poll_fn(|context| match socket.upgrade() {
            Some(socket) => socket.lock().listener.poll_accept(context),
            None => Poll::Pending,
        });
        tokio::select! {
            accepted = next_client => match accepted {
                Ok((socket, _)) => {
                    connections.spawn(serve(socket, engine.clone(), group, standard.clone(), closing.clone()));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            _ = checks.tick() => {
                let outcome = socket.upgrade().map_or(Ok(()), |socket| mend(&mut socket.lock()));
                if let Err(error) = &outcome && !has_warned {
                    tracing::warn!("the socket has gone, and no client can connect: {}", listen_error(engine, error));
                }
                has_warned = outcome.is_err();
            }
            Some(_) = connections.join_next() => {}
            () = closing.cancelled() => break,
        }
    }
    while connections.join_next().await.is_some() {}
}

fn mend(socket: &mut SocketFile) -> io::Result<()> {
    if !socket.is_in_place() {
        socket.bind_again()?;
        tracing::warn!("the socket had been removed or replaced, and is bound again");
    }
    Ok(())
}

async fn set_health(reporter: HealthReporter, status: ServingStatus) {
    // The empty name stands for the whole server.
    for name in SERVICE_NAMES.into_iter().chain([""]) {
        reporter.set_service_status(name, status).await;
    }
}

/// gRPC's own services, for health checks and reflection.
fn standard_services(reporter: HealthReporter) -> Services {
    let health = HealthServer::new(HealthService::from_health_reporter(reporter));
    let reflection = || {
        let mut builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(v1::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
        for name in SERVICE_NAMES {
            builder = builder.with_service_name(name);
        }
        builder.with_service_name("grpc.health.v1.Health")
    };
    let mut services = Services::default().with(health);
    if let Ok(service) = reflection().build_v1() {
        services = services.with(service);
    }
    if let Ok(service) = reflection().build_v1alpha() {
        services = services.with(service);
    }
    services
}

async fn serve(
    socket: UnixStream,
    engine: Arc<Engine>,
    group: Option<Gid>,
    standard: Services,
    closing: CancellationToken,
) {
    let Ok(credentials) = socket.peer_cred() else { return };
    let launcher = engine.services.launcher.clone();
    let role = blocking_urgent(move || access::role(credentials, group, &launcher)).await;

    // A client that has sent nothing would hold up the close of HTTP/2, and is simply dropped.
    let peek = || Ok(recv(socket.as_raw_fd(), &mut [0], MsgFlags::MSG_PEEK)?);
    tokio::select! {
        biased;
        _ = socket.async_io(Interest::READABLE, peek) => {}
        () = closing.cancelled() => return,
    }

    let peer = Arc::new(Peer::new(Operations::new(engine), role));
    let supervisor = SupervisorServer::from_arc(peer.clone()).max_decoding_message_size(MAX_MESSAGE);
    let (calls, pending_replies) = exchange::service(peer);
    let closed = async move {
        closing.cancelled().await;
        pending_replies.drain().await;
    };
    standard.with(calls).with(supervisor).serve(socket, closed).await;
}
