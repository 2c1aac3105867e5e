//! Daemons that do not run as root, who passes every permission check and some resource limits.

use bulkhead_tests::{Daemon, Run, built, plugin};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

const USER: u32 = 61_001;
pub const GROUP: u32 = 61_003;

pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// Starts a daemon that does not run as root. It runs from copies of the binaries, because other users may not be
/// able to read the build folder.
pub fn unprivileged_daemon(options: &[&str]) -> Daemon {
    let mut daemon = Daemon::prepare();
    Command::new("cp").args([&built("bulkhead"), &built("bulkhead-host"), &plugin("probe"), &daemon.path("")]).text();
    std::fs::set_permissions(daemon.path(""), PermissionsExt::from_mode(0o777)).unwrap();
    let mut serve = as_owner(&daemon, &["serve"]);
    daemon.serve_with(serve.args(options));
    daemon
}

/// A `bulkhead` command that runs as [`USER`] if the tests run as root, and otherwise as the tests do.
pub fn as_owner(daemon: &Daemon, arguments: &[&str]) -> Command {
    let mut command = Command::new(daemon.path("bulkhead"));
    command.env_clear().env("BULKHEAD_HOME", &daemon.home).current_dir(daemon.path("")).args(arguments);
    become_owner(&mut command);
    command
}

pub fn become_owner(command: &mut Command) -> &mut Command {
    if is_root() {
        command.uid(USER).gid(GROUP);
    }
    command
}
