//! The `bulkhead` command, with an empty environment, so that it finds none of the user's own configuration.

use crate::built::{built, release_binary};
use std::process::{Command, Stdio};

/// The command from the build folder.
pub fn bulkhead() -> Command {
    isolated(Command::new(built("bulkhead")))
}

/// The command from a release build, which has the bundled repository of plugins beside it.
pub fn bulkhead_release() -> Command {
    isolated(Command::new(release_binary()))
}

fn isolated(mut command: Command) -> Command {
    command.env_clear();
    command.env("PATH", std::env::var_os("PATH").unwrap());
    command.env("HOME", "/nonexistent");
    command.stdin(Stdio::null());
    command
}
