//! Serves an engine to other processes, on the Unix socket in its home. This is what makes a daemon.
//!
//! Each connection gets services of its own, which know its peer. So access is decided once for a
//! connection and not for each call.

mod access;
mod calls;
mod service;

pub use access::find_group;

use crate::blocking;
use crate::engine::Engine;
use access::Peer;
use bulkhead_api::places::{SOCKET, SocketAddress};
use bulkhead_api::{Error, Operations, Result};
use bulkhead_protocol::exchange;
use bulkhead_protocol::http2::{MAX_MESSAGE, Services};
use bulkhead_protocol::v1;
use bulkhead_protocol::v1::supervisor_server::{self, SupervisorServer};
use nix::sys::socket::{MsgFlags, recv};
use nix::unistd::Gid;
use std::fs::{self, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::Interest;
use tokio::net::{UnixListener, UnixStream};
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::CancellationToken;

/// How long clients have to read their last answers when the server closes.
const CLOSE_GRACE: Duration = Duration::from_secs(2);

/// The pause after a failed `accept`, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const SERVICE_NAMES: [&str; 2] = [supervisor_server::SERVICE_NAME, v1::calls_server::SERVICE_NAME];

/// Dropping it removes the socket and cuts every connection.
pub struct Server {
    socket: PathBuf,
    closing: CancellationToken,
    task: JoinHandle<()>,
}

impl Server {
    pub fn start(engine: Arc<Engine>, group: Option<Gid>) -> Result<Self> {
        let _entered = engine.tokio.enter();
        let socket = engine.home.path().join(SOCKET);
        let listener = bind(engine.home.path(), &socket, group)
            .map_err(|error| Error::io(format_args!("listen on {}", socket.display()), &error))?;
        let closing = CancellationToken::new();
        let task = tokio::spawn(accept(listener, engine.clone(), group, closing.clone()));
        Ok(Self { socket, closing, task })
    }

    /// Takes no new connection, and lets the requests under way be answered.
    pub async fn close(mut self) {
        self.closing.cancel();
        let _ = tokio::time::timeout(CLOSE_GRACE, &mut self.task).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        let _ = fs::remove_file(&self.socket);
    }
}

fn bind(home: &Path, socket: &Path, group: Option<Gid>) -> io::Result<UnixListener> {
    // The home is locked, so a socket in it was left by a supervisor that died.
    if socket.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
        fs::remove_file(socket)?;
    }
    let address = SocketAddress::of(home)?;
    let listener = UnixListener::bind(address.path.as_path())?;
    let mode = if group.is_some() { 0o660 } else { 0o600 };
    fs::set_permissions(socket, Permissions::from_mode(mode))?;
    if let Some(group) = group {
        // The group can pass through the home to the socket, and enter nothing else in it.
        chown(socket, None, Some(group.as_raw()))?;
        chown(home, None, Some(group.as_raw()))?;
        fs::set_permissions(home, Permissions::from_mode(0o710))?;
    }
    Ok(listener)
}

async fn accept(listener: UnixListener, engine: Arc<Engine>, group: Option<Gid>, closing: CancellationToken) {
    let standard = standard_services().await;
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => {
                    connections.spawn(serve(socket, engine.clone(), group, standard.clone(), closing.clone()));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = closing.cancelled() => break,
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// gRPC's own services, for health checks and reflection.
async fn standard_services() -> Services {
    let (reporter, health) = tonic_health::server::health_reporter();
    for name in SERVICE_NAMES {
        reporter.set_service_status(name, tonic_health::ServingStatus::Serving).await;
    }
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
    let role = blocking(move || access::role(credentials, group, &launcher)).await;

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
