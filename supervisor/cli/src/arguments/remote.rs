//! The arguments of the commands that send a request to a daemon.

use super::faults::InjectArgs;
use super::shared::{CallArgs, ContainerArgs, parse_setting};
use clap::Subcommand;
use std::path::PathBuf;

/// The commands that send a request to a daemon.
#[derive(Subcommand)]
pub enum RemoteCommand {
    /// Create a container, and wait until it is ready
    Create {
        #[command(flatten)]
        container: ContainerArgs,
        /// The container's id [default: the module's name]
        #[arg(long)]
        id: Option<String>,
    },
    /// List the containers
    List,
    /// Show the details of one container
    Inspect {
        /// The container
        id: String,
    },
    /// Show a container's latest generations and crashes
    History {
        /// The container
        id: String,
    },
    /// Let a container's calls finish, and stop it until `start`
    Stop {
        /// The container
        id: String,
    },
    /// Start a container that is stopped, failed, idle or waiting to restart
    Start {
        /// The container
        id: String,
    },
    /// Replace a container's processes, with no failed call
    Restart {
        /// The container
        id: String,
    },
    /// Read a container's artifacts again from where they were found, and swap if any has changed
    Reload {
        /// The container
        id: String,
        /// A module to replace the current one, such as a newer version
        module: Option<String>,
        /// Change a setting in the same swap. The value `default` resets it
        #[arg(long = "set", value_name = "SETTING=VALUE", value_parser = parse_setting)]
        settings: Vec<(String, String)>,
    },
    /// Swap back to what the previous generation ran
    Rollback {
        /// The container
        id: String,
    },
    /// Let a container's calls finish, stop it and forget it
    Close {
        /// The container
        id: String,
    },
    /// Show or change a container's dependencies
    #[command(subcommand)]
    Deps(DepsCommand),
    /// Call an action. The reply goes to standard output as it is; a stream's items, one a line
    Call {
        /// The container
        id: String,
        #[command(flatten)]
        call: CallArgs,
    },
    /// List the providers of an interface, as the plugin sees them
    Services {
        /// The container
        id: String,
        /// Such as java.sql.Driver
        interface: String,
    },
    /// Print a file from a container's archives: the module's first, then the dependencies'
    Resource {
        /// The container
        id: String,
        /// Its path inside an archive
        path: String,
        /// Print every file of that path, and not only the first
        #[arg(long)]
        all: bool,
    },
    /// Inject a fault, to test an application. The daemon needs --allow-faults
    Inject(InjectArgs),
    /// Show what has happened to the containers since the daemon started
    Events {
        /// Keep printing new events
        #[arg(long, short)]
        follow: bool,
    },
    /// Show memory, CPU, calls, latency and crashes: live on a terminal, once anywhere else
    Top,
    /// Show what a container's processes wrote
    Logs {
        /// The container
        id: String,
        /// Keep printing new lines until the container is closed
        #[arg(long, short)]
        follow: bool,
        /// Begin with the last N lines
        #[arg(long, short = 'n', value_name = "N")]
        tail: Option<usize>,
    },
}

#[derive(Subcommand)]
pub enum DepsCommand {
    /// Add dependencies in one swap, which fails no call
    Add {
        /// The container
        id: String,
        /// What to add. Each replaces any other version of itself
        #[arg(required = true, value_name = "ARTIFACT")]
        artifacts: Vec<String>,
        /// Remove this dependency in the same swap
        #[arg(long, value_name = "ARTIFACT")]
        remove: Vec<String>,
    },
    /// Remove dynamic dependencies in one swap
    Remove {
        /// The container
        id: String,
        /// What to remove, by coordinate, path, file name or SONAME
        #[arg(required = true, value_name = "ARTIFACT")]
        artifacts: Vec<String>,
    },
    /// Show what a dependency list yields. Needs no daemon
    Read {
        /// What `mvn dependency:list` or `dependency:tree` wrote, or coordinates one a line
        file: PathBuf,
    },
    /// List the dependencies, in the order they are searched
    List {
        /// The container
        id: String,
    },
}
