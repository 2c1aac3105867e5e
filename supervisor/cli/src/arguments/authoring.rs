//! The arguments of the commands for plugin authors: `new`, `pack` and `install`.

use super::shared::RepositoryArgs;
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub struct NewArgs {
    /// The folder to make. Its name is the crate's
    pub folder: PathBuf,
    /// Where the crate gets the SDK: Bulkhead's source folder or git URL [default: this release's source]
    #[arg(long, value_name = "DIR|URL")]
    pub sdk: Option<String>,
}

#[derive(Args)]
pub struct PackArgs {
    /// A plugin's library or program; or a folder or an archive with `lib/`, resources and a manifest
    pub module: String,
    /// A coordinate to list, a library to put beside the plugin, or a wheel to put inside
    #[arg(long = "dep", value_name = "ARTIFACT")]
    pub dependencies: Vec<String>,
    /// A dependency list, whose coordinates are listed too
    #[arg(long, value_name = "FILE")]
    pub list: Vec<PathBuf>,
    /// Put the listed dependencies inside, so that the archive needs no repository
    #[arg(long)]
    pub nest: bool,
    /// The archive to write
    #[arg(long = "output", short = 'o', value_name = "FILE")]
    pub file: PathBuf,
    #[command(flatten)]
    pub search: RepositoryArgs,
}

#[derive(Args)]
pub struct InstallArgs {
    /// A library, an archive, or a folder to pack
    pub file: String,
    /// Such as org.example:resize:2.1
    pub coordinate: String,
    /// The repository's folder [default: Maven's local repository]
    #[arg(long, value_name = "DIR")]
    pub repository: Option<PathBuf>,
    /// Replace a release that is there with other contents
    #[arg(long)]
    pub force: bool,
}
