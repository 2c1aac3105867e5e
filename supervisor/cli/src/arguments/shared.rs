//! Groups of arguments that several commands take, and their conversion to the libraries' types.

use bulkhead_api::{ContainerSpec, ErrorKind, Result, text};
use bulkhead_artifacts::{RepositorySpec, SearchOptions};
use clap::Args;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Where a supervisor looks for artifacts.
#[derive(Args, Default)]
#[command(next_help_heading = "Repositories")]
pub struct RepositoryArgs {
    /// Search this folder, URL, ID::URL or `central`, before the bundled repository [default: Maven's local repository, after it]
    #[arg(long = "repository", value_name = "DIR|URL")]
    pub repositories: Vec<PathBuf>,
    /// Take from remote repositories only what was downloaded before
    #[arg(long)]
    pub offline: bool,
    /// The file with the servers' credentials [default: ~/.m2/settings.xml]
    #[arg(long, value_name = "FILE")]
    pub maven_settings: Option<PathBuf>,
    /// How long a remote repository may be silent, in each of three attempts [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub download_timeout: Option<Duration>,
}

impl RepositoryArgs {
    /// For a supervisor with a permanent home, which keeps its downloads there.
    pub fn into_search(self) -> SearchOptions {
        SearchOptions {
            repositories: self.repositories.into_iter().map(RepositorySpec::Location).collect(),
            offline: self.offline,
            maven_settings: self.maven_settings,
            downloads: None,
            download_timeout: self.download_timeout,
        }
    }

    /// For a command with a temporary home. Its downloads go to the user's cache, where the next run finds them.
    pub fn into_search_with_user_cache(self) -> SearchOptions {
        SearchOptions { downloads: user_download_cache(), ..self.into_search() }
    }
}

/// The folder for downloads in the user's XDG cache. Returns `None` if the cache's parent folder does not exist, as
/// for a system user without a home.
fn user_download_cache() -> Option<PathBuf> {
    let cache = match std::env::var_os("XDG_CACHE_HOME") {
        Some(folder) => PathBuf::from(folder),
        None => std::env::home_dir()?.join(".cache"),
    };
    let parent_exists = cache.parent().is_some_and(Path::is_dir);
    parent_exists.then(|| cache.join("bulkhead/downloads"))
}

#[derive(Args)]
pub struct ContainerArgs {
    /// The artifact that holds the plugin
    pub module: String,
    /// Give it a dependency
    #[arg(long = "dep", value_name = "ARTIFACT")]
    pub dependencies: Vec<String>,
    /// Give it an environment variable. A NAME alone passes on this shell's value
    #[arg(long, value_name = "NAME=VALUE")]
    pub env: Vec<String>,
    /// Set a setting, such as call_timeout=5s
    #[arg(long = "set", value_name = "SETTING=VALUE", value_parser = parse_setting)]
    pub settings: Vec<(String, String)>,
    /// Start with the dependencies that the plugin names for this configuration
    #[arg(long, value_name = "JSON")]
    pub configuration: Option<String>,
}

impl ContainerArgs {
    pub fn into_spec(self) -> Result<ContainerSpec> {
        let mut spec = ContainerSpec::new(self.module);
        spec.dependencies = self.dependencies;
        spec.configuration = self.configuration.map(Into::into);
        spec.settings = self.settings.into_iter().collect();
        spec.env = self.env.iter().map(|argument| resolve_env(argument)).collect::<Result<_>>()?;
        Ok(spec)
    }
}

/// Turns an `--env` argument into a name and a value. A name alone takes its value from this process's environment.
fn resolve_env(argument: &str) -> Result<(String, String)> {
    if let Some((name, value)) = argument.split_once('=') {
        return Ok((name.to_owned(), value.to_owned()));
    }
    let Ok(value) = std::env::var(argument) else {
        let name = text::brief(argument);
        let message = format!("`--env {name}` names no variable that is set to text here; write NAME=VALUE");
        return Err(ErrorKind::Invalid.error(message));
    };
    Ok((argument.to_owned(), value))
}

#[derive(Args)]
#[group(skip)]
pub struct CallArgs {
    /// The action
    pub action: String,
    /// Its input [default: none]
    #[arg(value_name = "JSON", allow_negative_numbers = true)]
    pub text: Option<OsString>,
    /// Read the input from a file, or from standard input with -
    #[arg(long, value_name = "FILE", conflicts_with = "text")]
    pub input: Option<PathBuf>,
    /// How long to wait, such as 5s; in a stream, for each item [default: its call_timeout]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub timeout: Option<Duration>,
}

/// Splits a `--set` argument into a name and a value. The supervisor validates both.
pub fn parse_setting(argument: &str) -> Result<(String, String), &'static str> {
    let (name, value) = argument.split_once('=').ok_or("write it as SETTING=VALUE")?;
    Ok((name.trim().to_owned(), value.to_owned()))
}
