//! Starts and stops a gateway.
//!
//! Starting has two steps, [`Port::bind`] and [`Port::serve`], so that a wrong address is reported before
//! any plugin starts.

use crate::access::Reach;
use crate::connections;
use crate::router::router;
use crate::state::{GatewayState, Phase};
use crate::tokens::Tokens;
use bulkhead_api::{Error, ErrorKind, Operations, Result, text};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::Path;
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinHandle;

/// How long clients have to read their last responses when the gateway closes.
const CLOSE_GRACE_PERIOD: Duration = Duration::from_secs(2);

/// A port that is bound but not served yet, so that a wrong address fails before any plugin starts.
#[derive(Debug)]
pub struct Port {
    listener: TcpListener,
    reach: Reach,
}

impl Port {
    /// Listens on `HOST:PORT`. Port 0 takes a free one.
    pub fn bind(address: &str, reach: Reach) -> Result<Self> {
        let label = text::brief(address);
        let unresolvable = |error| {
            ErrorKind::Invalid.error(format!("`{label}` is no address to listen on ({error}); write 127.0.0.1:PORT"))
        };
        let addresses: Vec<_> = address.to_socket_addrs().map_err(unresolvable)?.collect();

        let is_loopback = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        if reach == Reach::Loopback && !is_loopback {
            return Err(ErrorKind::Denied.error(format!(
                "{label} is not a loopback address, and tokens would cross the network in the clear; use \
                 127.0.0.1, or add `--http-public` and put a TLS proxy in front"
            )));
        }

        let listener = TcpListener::bind(&addresses[..]).map_err(|error| match error.kind() {
            std::io::ErrorKind::AddrInUse => ErrorKind::AlreadyExists
                .error(format!("{label} is in use; stop what listens there, or take another port")),
            _ => Error::io(format_args!("listen on {label}"), &error),
        })?;
        Ok(Self { listener, reach })
    }

    /// Serves a supervisor on the current Tokio runtime. The two tokens are read from `folder`, or
    /// created there.
    pub fn serve(self, supervisor: &Operations, folder: impl AsRef<Path>) -> Result<Gateway> {
        let tokens = Tokens::load_or_create(folder.as_ref())?;
        let (address, listener) = into_async(self.listener).map_err(|error| Error::io("serve HTTP", &error))?;

        let phase = watch::Sender::new(Phase::Serving);
        let state = GatewayState { supervisor: supervisor.clone(), phase: phase.subscribe() };
        let router = router(state, tokens, self.reach);
        let task = tokio::spawn(connections::accept_loop(listener, router, phase.subscribe()));
        Ok(Gateway { address, phase, task })
    }
}

/// Registers a listener with the current runtime, and returns it with its address.
fn into_async(listener: TcpListener) -> std::io::Result<(SocketAddr, tokio::net::TcpListener)> {
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    Ok((address, tokio::net::TcpListener::from_std(listener)?))
}

/// A running gateway. Dropping it closes every connection.
#[must_use = "dropping it stops it"]
pub struct Gateway {
    address: SocketAddr,
    phase: watch::Sender<Phase>,
    task: JoinHandle<()>,
}

impl Gateway {
    /// Returns the address that the gateway listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Closes the gateway gracefully. While `drain` runs, the gateway still answers but reports that it is
    /// not ready. Clients then have a short time to read their last responses.
    pub async fn close_after(mut self, drain: impl Future<Output = ()>) {
        self.phase.send_replace(Phase::Draining);
        drain.await;
        self.phase.send_replace(Phase::Closing);
        let _ = tokio::time::timeout(CLOSE_GRACE_PERIOD, &mut self.task).await;
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl std::fmt::Debug for Gateway {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Gateway").field("address", &self.address).finish_non_exhaustive()
    }
}
