//! Serves an engine on the socket in its home.

mod access;
mod calls;
mod service;

pub use access::find_group;

use crate::engine::Engine;
use access::Role;
use bulkhead_api::places::{SOCKET, SocketAddress};
use bulkhead_api::{Error, ErrorKind, Operations, Result};
use bulkhead_protocol::exchange;
use bulkhead_protocol::http2::{MAX_MESSAGE, Services};
use bulkhead_protocol::v1;
use bulkhead_protocol::v1::supervisor_server::{self, SupervisorServer};
use nix::unistd::Gid;
use std::fs::{self, Permissions};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

/// How long clients have to read their last answers.
const FAREWELL: Duration = Duration::from_secs(2);

/// The pause after a failed `accept`, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Dropping it removes the socket and cuts every connection.
pub struct Server {
    socket: PathBuf,
    closing: watch::Sender<bool>,
    task: JoinHandle<()>,
}

impl Server {
    pub fn start(engine: Arc<Engine>, group: Option<Gid>) -> Result<Self> {
        let _runtime = engine.runtime.enter();
        let socket = engine.home.path().join(SOCKET);
        let bind = || {
            // The home is locked, so a socket in it is a dead supervisor's.
            if socket.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
                fs::remove_file(&socket)?;
            }
            let listener = UnixListener::bind(SocketAddress::of(engine.home.path())?.path.as_path())?;
            fs::set_permissions(&socket, Permissions::from_mode(if group.is_some() { 0o660 } else { 0o600 }))?;
            if let Some(group) = group {
                // The group can pass through the home to the socket, and enter nothing else in it.
                [&socket, engine.home.path()]
                    .iter()
                    .try_for_each(|path| std::os::unix::fs::chown(path, None, Some(group.as_raw())))?;
                fs::set_permissions(engine.home.path(), Permissions::from_mode(0o710))?;
            }
            Ok(listener)
        };
        let listener = bind().map_err(|error| Error::io(format_args!("listen on {}", socket.display()), &error))?;
        let closing = watch::Sender::new(false);
        let task = tokio::spawn(accept(listener, engine.clone(), group, closing.subscribe()));
        Ok(Self { socket, closing, task })
    }

    /// Lets what is under way be answered.
    pub async fn close(mut self) {
        self.closing.send_replace(true);
        let _ = tokio::time::timeout(FAREWELL, &mut self.task).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        let _ = fs::remove_file(&self.socket);
    }
}

async fn accept(listener: UnixListener, engine: Arc<Engine>, group: Option<Gid>, closing: watch::Receiver<bool>) {
    let (mut connections, standard) = (JoinSet::new(), standard_services().await);
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => drop(connections.spawn(serve(socket, engine.clone(), group, standard.clone(), closing.clone()))),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = closed(closing.clone()) => break,
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

async fn closed(mut closing: watch::Receiver<bool>) {
    let _ = closing.wait_for(|closing| *closing).await;
}

/// gRPC's own services for health and reflection.
async fn standard_services() -> Services {
    let (reporter, health) = tonic_health::server::health_reporter();
    for service in [supervisor_server::SERVICE_NAME, v1::calls_server::SERVICE_NAME] {
        reporter.set_service_status(service, tonic_health::ServingStatus::Serving).await;
    }
    let reflection = || {
        let builder =
            tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(v1::DESCRIPTORS);
        let builder = builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
        [supervisor_server::SERVICE_NAME, v1::calls_server::SERVICE_NAME, "grpc.health.v1.Health"]
            .into_iter()
            .fold(builder, |builder, name| builder.with_service_name(name))
    };
    let services = reflection().build_v1().into_iter().fold(Services::default().with(health), Services::with);
    reflection().build_v1alpha().into_iter().fold(services, Services::with)
}

/// The other end of one connection.
struct Peer {
    operations: Operations,
    /// A refused peer is served too, so that it is told why.
    role: Result<Role>,
}

impl Peer {
    fn acting_as(&self, needed: Role) -> Result<&Operations> {
        if self.role.clone()? < needed {
            return Err(ErrorKind::Denied
                .error("this user may call plugins, but not administer them; run as the daemon's user"));
        }
        Ok(&self.operations)
    }
}

async fn serve(
    socket: UnixStream,
    engine: Arc<Engine>,
    group: Option<Gid>,
    standard: Services,
    closing: watch::Receiver<bool>,
) {
    let (Ok(credentials), facilities) = (socket.peer_cred(), engine.facilities.clone()) else { return };
    let role = crate::blocking(move || access::role(credentials, group, &facilities.launcher)).await;
    // A client that has said nothing is owed no farewell.
    let peek = || Ok(rustix::net::recv(&socket, &mut [0], rustix::net::RecvFlags::PEEK)?.1);
    tokio::select! {
        biased;
        _ = socket.async_io(tokio::io::Interest::READABLE, peek) => {}
        () = closed(closing.clone()) => return,
    }
    let peer = Arc::new(Peer { operations: Operations::new(engine), role });
    let supervisor = SupervisorServer::from_arc(peer.clone()).max_decoding_message_size(MAX_MESSAGE);
    let (calls, debts) = exchange::service(peer);
    let closing = async move {
        closed(closing).await;
        debts.drain().await;
    };
    standard.with(calls).with(supervisor).serve(socket, closing).await;
}
