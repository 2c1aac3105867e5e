//! The arguments of `run`, `components` and `migrate`.

use super::shared::{RepositoryArgs, parse_setting};
use clap::Args;

#[derive(Args)]
pub struct RunArgs {
    /// A job file, or URIs of which each feeds the next. ${env.NAME} in a value is replaced
    #[arg(required = true, value_name = "JOB.toml|URI")]
    pub job: Vec<String>,
    /// Partitions of a source to read at once [default: one for each processor, from 2 to 8]
    #[arg(long, value_name = "N")]
    pub parallelism: Option<usize>,
    #[command(flatten)]
    pub plugins: PluginArgs,
}

#[derive(Args)]
pub struct ComponentsArgs {
    /// Only this family, or this family://component
    pub name: Option<String>,
    #[command(flatten)]
    pub plugins: PluginArgs,
}

#[derive(Args)]
pub struct MigrateArgs {
    /// The URI, with the `__version` that it was saved in
    pub uri: String,
    #[command(flatten)]
    pub plugins: PluginArgs,
}

/// Where components come from: the daemon, unless modules are given.
#[derive(Args)]
pub struct PluginArgs {
    /// Use this plugin, and no daemon
    #[arg(long = "plugin", value_name = "MODULE")]
    pub modules: Vec<String>,
    /// Set a setting of each of those plugins [default: call_timeout=1h]
    #[arg(long = "set", value_name = "SETTING=VALUE", value_parser = parse_setting)]
    pub settings: Vec<(String, String)>,
    #[command(flatten)]
    pub search: RepositoryArgs,
}
