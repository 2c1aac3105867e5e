//! Tells systemd, or another service manager with its protocol, what the daemon is doing.
//!
//! The `sd-notify` crate cannot reach a socket with an abstract name.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

/// How long a manager that reads nothing can hold the daemon up.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// Sends a state such as `READY=1`, if `NOTIFY_SOCKET` says where to.
pub fn notify(state: &str) {
    if let Err(error) = send(state) {
        tracing::warn!("cannot send {state} to the service manager's NOTIFY_SOCKET: {error}");
    }
}

fn send(state: &str) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else { return Ok(()) };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(abstract_name) => SocketAddr::from_abstract_name(abstract_name)?,
        None => SocketAddr::from_pathname(&name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(SEND_TIMEOUT))?;
    socket.send_to_addr(format!("{state}\n").as_bytes(), &address)?;
    Ok(())
}
