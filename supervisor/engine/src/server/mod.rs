//! Serves an engine on the socket in its home.

mod calls;
mod service;

use crate::engine::Engine;
use bulkhead_api::places::{SOCKET, SocketAddress};
use bulkhead_api::{Error, ErrorKind, Operations, Result};
use bulkhead_protocol::exchange;
use bulkhead_protocol::transport::{MAX_MESSAGE, Services};
use bulkhead_protocol::v1::supervisor_server::SupervisorServer;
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
    pub fn start(engine: Arc<Engine>) -> Result<Self> {
        let _runtime = engine.runtime.enter();
        let socket = engine.home.path().join(SOCKET);
        let bind = || {
            // The home is locked, so a socket in it is a dead supervisor's.
            if socket.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
                fs::remove_file(&socket)?;
            }
            let listener = UnixListener::bind(SocketAddress::of(engine.home.path())?.path.as_path())?;
            fs::set_permissions(&socket, Permissions::from_mode(0o600)).map(|()| listener)
        };
        let listener = bind().map_err(|error| Error::io(format_args!("listen on {}", socket.display()), &error))?;
        let closing = watch::Sender::new(false);
        let task = tokio::spawn(accept(listener, Operations::new(engine.clone()), closing.subscribe()));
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

async fn accept(listener: UnixListener, operations: Operations, closing: watch::Receiver<bool>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => drop(connections.spawn(serve(socket, operations.clone(), closing.clone()))),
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

/// What one connection may reach.
struct Peer {
    /// A refused peer is served too, so that it is told why.
    operations: Result<Operations>,
}

async fn serve(socket: UnixStream, operations: Operations, closing: watch::Receiver<bool>) {
    let own = rustix::process::geteuid().as_raw();
    let operations = match socket.peer_cred() {
        Ok(peer) if [0, own].contains(&peer.uid()) => Ok(operations),
        _ => Err(ErrorKind::Denied.error(format!("this daemon serves only its own user (uid {own}) and root"))),
    };
    let peer = Arc::new(Peer { operations });
    let supervisor = SupervisorServer::from_arc(peer.clone()).max_decoding_message_size(MAX_MESSAGE);
    let (calls, debts) = exchange::service(peer);
    let closing = async {
        closed(closing).await;
        debts.settle().await;
    };
    Services::default().with(calls).with(supervisor).serve(socket, closing).await;
}
