//! The opt-in sandbox: Landlock limits files, and seccomp limits system calls.
//!
//! It is entered while the worker has one thread and no plugin code has run, so every thread and
//! process that the worker starts inherits it. If the kernel cannot enforce it, the plugin does not start.

mod error;
mod files;
mod plugin_kind;
mod socket_broker;
mod syscalls;

pub use plugin_kind::PluginKind;
pub use socket_broker::SocketBroker;

use bulkhead_protocol::keeper::Sandbox;
use error::unenforceable;
use nix::sys::prctl;
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};
use std::io;

pub fn enter(sandbox: &Sandbox, kind: PluginKind) -> Result<(), String> {
    prctl::set_no_new_privs().map_err(io::Error::from).map_err(unenforceable)?;
    files::confine(sandbox, kind)?;
    drop_capabilities().map_err(unenforceable)?;
    syscalls::confine(sandbox.network, kind).map_err(unenforceable)
}

/// With root's capabilities a plugin could ignore file permissions and open raw sockets. nix has no `capset`.
fn drop_capabilities() -> rustix::io::Result<()> {
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
}
