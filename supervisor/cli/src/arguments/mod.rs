//! The command line, defined with clap.
//!
//! Doc comments on commands and fields are the text of `--help`. A field's name is also its flag's name and its
//! placeholder in the help, so renaming a field changes the command line.

mod authoring;
mod faults;
mod jobs;
mod remote;
mod shared;

pub use authoring::{InstallArgs, NewArgs, PackArgs};
pub use faults::{ChaosArgs, FaultCommand, InjectArgs};
pub use jobs::{ComponentsArgs, MigrateArgs, PluginArgs, RunArgs};
pub use remote::{DepsCommand, RemoteCommand};
pub use shared::{CallArgs, ContainerArgs, RepositoryArgs};

use clap::{Args, Parser, Subcommand};
use std::path::PathBuf;

/// Runs plugins in supervised child processes, each with its own libraries
///
/// A MODULE or ARTIFACT is a path, a coordinate such as group:artifact:1.0, or a file name in a
/// repository.
#[derive(Parser)]
#[command(name = "bulkhead", version)]
pub struct Arguments {
    /// The daemon's folder [default: $BULKHEAD_HOME, or ~/.local/state/bulkhead]
    #[arg(long, global = true, value_name = "DIR", help_heading = "Global options")]
    pub home: Option<PathBuf>,
    /// Print JSON: one value, or one a line for a stream
    #[arg(long, global = true, overrides_with = "json", help_heading = "Global options")]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon until it gets SIGTERM or SIGINT
    Serve(ServeArgs),
    #[command(flatten)]
    Remote(RemoteCommand),
    /// Create and update the containers that a file declares
    Apply(ApplyArgs),
    /// Run one action of a plugin, with no daemon
    Exec(ExecArgs),
    /// Run a job: a TOML file, or a chain of URIs such as 'csv://read?path=in.csv'
    Run(RunArgs),
    /// List sources, processors and sinks, with their options
    Components(ComponentsArgs),
    /// Print a component's URI in the present version of its configuration, and run nothing
    Migrate(MigrateArgs),
    /// Kill, freeze and swap a plugin under calls, and check what its callers get. Needs no daemon
    Chaos(ChaosArgs),
    /// Write a new plugin crate
    New(NewArgs),
    /// Make one archive of a plugin, its libraries and its list of dependencies
    Pack(PackArgs),
    /// Put a file into a repository under a coordinate
    Install(InstallArgs),
    /// Print a completion script, such as for `source <(bulkhead completions bash)`
    Completions {
        /// The shell [default: $SHELL]
        shell: Option<clap_complete::Shell>,
    },
}

#[derive(Args)]
pub struct ApplyArgs {
    /// A bulkhead.toml, a plugins.properties, or an archive with TALEND-INF/plugins.properties
    pub file: PathBuf,
    /// Only resolve, and say what would be done
    #[arg(long)]
    pub dry_run: bool,
    /// Close the containers that this file declared before and no longer does
    #[arg(long)]
    pub prune: bool,
    /// Apply what can be applied, instead of all or nothing
    #[arg(long)]
    pub keep_going: bool,
}

#[derive(Args)]
pub struct ServeArgs {
    /// Apply this file at the start, as `apply --keep-going` does
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Also serve HTTP here, such as 127.0.0.1:8080: the API, metrics and the console. Tokens are in the home
    #[arg(long, value_name = "ADDR")]
    pub http: Option<String>,
    /// Let --http have any address, and be reached by any host name. It has no TLS: put a proxy in front
    #[arg(long, requires = "http")]
    pub http_public: bool,
    /// Let this group call plugins, but not administer them
    #[arg(long, value_name = "GROUP")]
    pub allow_group: Option<String>,
    /// Allow `bulkhead inject`, which is for tests
    #[arg(long)]
    pub allow_faults: bool,
    /// End when this process does. Without `--home`, use a temporary home, which `--json` reports
    #[arg(long, value_name = "PID", value_parser = clap::value_parser!(i32).range(1..))]
    pub owner: Option<i32>,
    #[command(flatten)]
    pub search: RepositoryArgs,
}

#[derive(Args)]
pub struct ExecArgs {
    #[command(flatten)]
    pub container: ContainerArgs,
    #[command(flatten)]
    pub call: CallArgs,
    #[command(flatten)]
    pub search: RepositoryArgs,
}

#[test]
fn the_command_line_is_consistent() {
    <Arguments as clap::CommandFactory>::command().debug_assert();
}
