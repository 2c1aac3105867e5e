//! Lets a sandboxed executable listen on its socket as any server would, and use no other.
//!
//! A Unix socket that the program created itself could be connected to any service of the machine,
//! and Landlock would not stop that. So the keeper creates the one socket in advance, and answers the
//! program's `socket` call with it: a socket that is listening can never connect. The `bind` that
//! follows is reported as successful without being run.
#![allow(unsafe_code)]

use super::error::unenforceable;
use super::syscalls::{self, unix_bind_rule, unix_socket_rule};
use nix::sys::prctl;
use seccompiler::SeccompAction;
use std::cell::Cell;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixListener;
use std::path::Path;

nix::ioctl_readwrite_bad!(receive_notification, libc::SECCOMP_IOCTL_NOTIF_RECV, libc::seccomp_notif);
nix::ioctl_write_ptr_bad!(add_descriptor, libc::SECCOMP_IOCTL_NOTIF_ADDFD, libc::seccomp_notif_addfd);
nix::ioctl_write_ptr_bad!(send_response, libc::SECCOMP_IOCTL_NOTIF_SEND, libc::seccomp_notif_resp);

pub struct SocketBroker {
    socket: UnixListener,
    /// Readable when a process below the keeper waits in `socket` or `bind`.
    notifications: OwnedFd,
    /// Whether the latest `socket` call asked for a non-blocking socket. The flag is applied only at
    /// `bind`, because looking up a user or a host also creates a Unix socket, and all copies of a
    /// descriptor share the flag.
    wants_non_blocking: Cell<bool>,
}

impl SocketBroker {
    /// Must be called in the keeper before it forks. The keeper can create no Unix socket afterwards.
    pub fn open(path: &Path) -> io::Result<Self> {
        let socket = UnixListener::bind(path)?;
        let notifications = intercept_socket_calls().map_err(|error| io::Error::other(unenforceable(error)))?;
        Ok(Self { socket, notifications, wants_non_blocking: Cell::new(false) })
    }

    /// Answers one intercepted call. Errors are ignored, because they mean that the calling process
    /// is gone or was interrupted.
    pub fn answer_request(&self) {
        // SAFETY: zeroes are valid for this struct of integers.
        let mut request: libc::seccomp_notif = unsafe { std::mem::zeroed() };
        // SAFETY: the kernel writes one `seccomp_notif`.
        if unsafe { receive_notification(self.notifications.as_raw_fd(), &mut request) }.is_err() {
            return;
        }
        let mut response = libc::seccomp_notif_resp { id: request.id, val: 0, error: 0, flags: 0 };
        if libc::c_long::from(request.data.nr) == libc::SYS_bind {
            if self.wants_non_blocking.get() {
                let _ = self.socket.set_nonblocking(true);
            }
        } else {
            match self.pass_socket(&request) {
                Ok(descriptor) => response.val = descriptor.into(),
                Err(_) => response.error = -libc::EMFILE,
            }
        }
        // SAFETY: the kernel reads one `seccomp_notif_resp`.
        let _ = unsafe { send_response(self.notifications.as_raw_fd(), &response) };
    }

    /// Copies the listening socket into the process that called `socket`, and returns its number there.
    fn pass_socket(&self, request: &libc::seccomp_notif) -> nix::Result<RawFd> {
        let socket_type = request.data.args[1] as i32;
        self.wants_non_blocking.set(socket_type & libc::SOCK_NONBLOCK != 0);
        let copy = libc::seccomp_notif_addfd {
            id: request.id,
            flags: 0,
            srcfd: self.socket.as_raw_fd() as u32,
            newfd: 0,
            newfd_flags: (socket_type & libc::SOCK_CLOEXEC) as u32,
        };
        // SAFETY: the kernel reads one `seccomp_notif_addfd`.
        unsafe { add_descriptor(self.notifications.as_raw_fd(), &copy) }
    }
}

impl AsFd for SocketBroker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.notifications.as_fd()
    }
}

/// Installs a seccomp filter that suspends the two calls, and returns the descriptor that reports them.
fn intercept_socket_calls() -> Result<OwnedFd, Box<dyn std::error::Error>> {
    let calls = [(libc::SYS_socket, vec![unix_socket_rule()?]), (libc::SYS_bind, vec![unix_bind_rule()?])];
    prctl::set_no_new_privs().map_err(io::Error::from)?;
    // seccompiler has no action for a notification, so the filter is compiled with `Trace` and then patched.
    let mut instructions = syscalls::compile(calls.into(), SeccompAction::Trace(0), SeccompAction::Allow)?;
    for instruction in &mut instructions {
        if instruction.k == libc::SECCOMP_RET_TRACE {
            instruction.k = libc::SECCOMP_RET_USER_NOTIF;
        }
    }
    let program = libc::sock_fprog { len: instructions.len() as u16, filter: instructions.as_mut_ptr().cast() };
    let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
    // nix has no `seccomp`.
    // SAFETY: the kernel copies the program, whose instructions have the layout of `sock_filter`.
    let descriptor = unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) };
    if descriptor < 0 {
        return Err(io::Error::last_os_error().into());
    }
    // SAFETY: the descriptor is new, so it has no other owner. The kernel closes it on `exec`.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}
