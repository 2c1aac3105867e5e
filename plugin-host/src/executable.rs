//! Replaces the worker with a plugin that is a program, and serves the plugin protocol itself.
//!
//! Such a plugin uses neither the serving core nor a runtime. It is told in `BULKHEAD_SOCKET` where
//! to listen, so that any gRPC library can serve it.

use crate::paths;
use crate::sandbox::{self, PluginKind, SocketBroker};
use bulkhead_api::places::SOCKET;
use bulkhead_protocol::keeper::{Executable, Sandbox, SearchPath};
use nix::fcntl::FdFlag;
use std::convert::Infallible;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

/// A descriptor of three digits makes the socket's address longer than an IPv6 address. The sandbox
/// tells the two apart by their length.
const MIN_FOLDER_DESCRIPTOR: i32 = 100;

/// The socket on which the program is to listen. The keeper prepares it, and holds it until it exits.
pub struct Socket {
    /// Leads through the keeper's descriptor of the folder. So it is short and has no character that
    /// is special in a URI, whatever the supervisor's home is called.
    path: PathBuf,
    _folder: OwnedFd,
    /// Only a sandboxed program needs the keeper to listen for it.
    pub broker: Option<SocketBroker>,
}

impl Socket {
    pub fn prepare(executable: &Executable, is_sandboxed: bool) -> io::Result<Self> {
        let socket_folder = paths::from_bytes(&executable.socket_folder);
        // nix's `fcntl` cannot return an owned descriptor.
        let folder = rustix::io::fcntl_dupfd_cloexec(File::open(socket_folder)?, MIN_FOLDER_DESCRIPTOR)?;
        let path = paths::own_proc_folder()?.join(format!("fd/{}/{SOCKET}", folder.as_raw_fd()));
        let broker = if is_sandboxed { Some(SocketBroker::open(&path)?) } else { None };
        Ok(Self { path, _folder: folder, broker })
    }
}

/// Returns only if the program cannot be run.
pub fn run(executable: &Executable, socket: &Socket, sandbox: Option<&Sandbox>) -> ExitCode {
    let Err(reason) = try_run(executable, socket, sandbox);
    eprintln!("bulkhead-host: {reason}");
    ExitCode::from(127)
}

fn try_run(executable: &Executable, socket: &Socket, sandbox: Option<&Sandbox>) -> Result<Infallible, String> {
    let (program, arguments) = executable.command.split_first().ok_or("the command is empty")?;
    let program = OsStr::from_bytes(program);
    let mut command = Command::new(program);
    command.args(arguments.iter().map(|argument| OsStr::from_bytes(argument)));
    command.env("BULKHEAD_SOCKET", &socket.path);
    command.envs(executable.env.iter().map(|(name, value)| (name, OsStr::from_bytes(value))));
    for search_path in &executable.search_paths {
        if search_path.folders.is_empty() {
            continue;
        }
        let variable = &search_path.variable;
        let value = search_path_value(search_path).map_err(|error| format!("cannot set {variable}: {error}"))?;
        command.env(variable, value);
    }
    if let Some(sandbox) = sandbox {
        sandbox::enter(sandbox, PluginKind::Executable)?;
    }
    let error = exec_when_not_busy(&mut command);
    let noexec_advice =
        paths::noexec_advice(program.as_ref()).filter(|_| error.kind() == io::ErrorKind::PermissionDenied);
    let remedy = noexec_advice.as_deref().unwrap_or(remedy(&error, program, sandbox.is_some()));
    Err(format!("cannot run {}: {error}; {remedy}", program.display()))
}

/// If the supervisor's process forked while it was writing the program's file, the child holds the
/// file open until its own `exec`. The container's `start_timeout` bounds the wait for that.
fn exec_when_not_busy(command: &mut Command) -> io::Error {
    loop {
        let error = command.exec();
        if error.kind() != io::ErrorKind::ExecutableFileBusy {
            return error;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn remedy(error: &io::Error, program: &OsStr, is_sandboxed: bool) -> &'static str {
    let is_path = program.as_bytes().contains(&b'/');
    match error.kind() {
        io::ErrorKind::NotFound if is_path => "check the interpreter on its `#!` line, and that line's end",
        io::ErrorKind::NotFound => "install it, or add its folder with `--env PATH=…`",
        io::ErrorKind::PermissionDenied if is_sandboxed => "grant it and its interpreter with `sandbox_read`",
        io::ErrorKind::PermissionDenied => "check that it and its interpreter are executable",
        _ => "it must be a program for this machine, or a script that begins with `#!`",
    }
}

/// The search path's folders, followed by the value that the container gave the variable.
fn search_path_value(search_path: &SearchPath) -> io::Result<OsString> {
    let mut parts = Vec::new();
    for folder in &search_path.folders {
        // Without FD_CLOEXEC, because the program must inherit a descriptor that the path leads through.
        let folder = paths::literal_folder(paths::from_bytes(folder), FdFlag::empty())?;
        parts.push(folder.into_os_string());
    }
    if let Some(inherited) = std::env::var_os(&search_path.variable)
        && !inherited.is_empty()
    {
        parts.push(inherited);
    }
    Ok(parts.join(OsStr::new(":")))
}
