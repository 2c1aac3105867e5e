//! Recovers the options that `cargo test` was run with, so that a nested `cargo build` can repeat them.
//!
//! Cargo does not pass these options to a test, so they are read from the command line of the test's parent process.

use super::{command, messages};
use bulkhead_api::Result;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// The options that say how to build.
const BUILD_FLAGS: [&str; 5] = ["--release", "-r", "--offline", "--locked", "--frozen"];
const BUILD_OPTIONS_WITH_VALUE: [&str; 5] = ["--profile", "--target", "--target-dir", "--manifest-path", "--config"];

/// The options that select packages and features.
const SELECTION_FLAGS: [&str; 4] = ["--workspace", "--all", "--all-features", "--no-default-features"];
const SELECTION_OPTIONS_WITH_VALUE: [&str; 5] = ["--package", "-p", "--exclude", "--features", "-F"];

/// Where cargo was run, and the options that affect what it built.
#[derive(Default)]
pub struct Invocation {
    folder: PathBuf,
    build_options: Vec<String>,
    selection: Vec<String>,
}

impl Invocation {
    /// The invocation that started the current tests.
    pub fn of_current_tests(package_folder: &Path) -> Self {
        Self::of_parent_process().unwrap_or_else(|| Self::guess(package_folder))
    }

    /// Returns `None` if the parent is not cargo or nextest.
    fn of_parent_process() -> Option<Self> {
        let parent = PathBuf::from(format!("/proc/{}", std::os::unix::process::parent_id()));
        let command_line = std::fs::read_to_string(parent.join("cmdline")).ok()?;
        let program_path = command_line.split('\0').next()?;
        let is_nextest = match program_path.rsplit('/').next()? {
            "cargo" => false,
            "cargo-nextest" => true,
            _ => return None,
        };
        let folder = parent.join("cwd").read_link().ok()?;
        Some(Self { folder, ..Self::parse(command_line.split('\0'), is_nextest) })
    }

    /// For a test that something else started, such as a debugger. The profile is taken from the test's own path,
    /// which is `target/PROFILE/deps/TEST`.
    fn guess(package_folder: &Path) -> Self {
        let executable = std::env::current_exe().unwrap_or_default();
        let profile_folder = executable.ancestors().nth(2);
        let mut build_options = Vec::new();
        if profile_folder.is_some_and(|folder| folder.ends_with("release")) {
            build_options.push("--release".to_owned());
        }
        Self { folder: package_folder.to_owned(), build_options, selection: Vec::new() }
    }

    fn parse<'a>(arguments: impl Iterator<Item = &'a str>, is_nextest: bool) -> Self {
        let mut invocation = Self::default();
        // What follows `--` is for the test binary.
        let mut arguments = arguments.take_while(|argument| *argument != "--");
        while let Some(argument) = arguments.next() {
            let (name, attached_value) = split_option(argument);
            // Nextest has profiles of its own, and calls cargo's option `--cargo-profile`.
            let name = match name {
                "--profile" if is_nextest => continue,
                "--cargo-profile" => "--profile",
                name => name,
            };
            let kept = if BUILD_FLAGS.contains(&name) || BUILD_OPTIONS_WITH_VALUE.contains(&name) {
                &mut invocation.build_options
            } else if SELECTION_FLAGS.contains(&name) || SELECTION_OPTIONS_WITH_VALUE.contains(&name) {
                &mut invocation.selection
            } else {
                continue;
            };
            kept.push(name.to_owned());
            if BUILD_OPTIONS_WITH_VALUE.contains(&name) || SELECTION_OPTIONS_WITH_VALUE.contains(&name) {
                let value = attached_value.or_else(|| arguments.next()).unwrap_or_default();
                kept.push(value.to_owned());
            }
        }
        invocation
    }

    /// Builds the packages and features that the tests selected.
    pub fn build_tested_packages(&self) -> Result<HashMap<String, String>> {
        let selection: Vec<_> = self.selection.iter().map(String::as_str).collect();
        self.build(&selection)
    }

    /// Builds `selection` with the tests' build options. Returns the path of each package's module, by package name.
    pub fn build(&self, selection: &[&str]) -> Result<HashMap<String, String>> {
        let mut arguments = vec!["build", "--message-format=json-render-diagnostics"];
        arguments.extend(self.build_options.iter().map(String::as_str));
        arguments.extend(selection);
        let stdout = command::run(&self.folder, &arguments)?;
        Ok(messages::module_paths(&stdout))
    }
}

/// Splits `--name=value`, `-pvalue` and `-Fvalue` into a name and a value. Any other argument is only a name.
fn split_option(argument: &str) -> (&str, Option<&str>) {
    if argument.starts_with("--")
        && let Some((name, value)) = argument.split_once('=')
    {
        return (name, Some(value));
    }
    if argument.len() > 2 && (argument.starts_with("-p") || argument.starts_with("-F")) {
        let (name, value) = argument.split_at(2);
        return (name, Some(value));
    }
    (argument, None)
}

#[test]
fn the_options_that_decide_a_build_are_repeated() {
    let line = "cargo t --lib -pa -p b --features=x,y filter --profile ci --cargo-profile fast --locked -- --test no";
    let parsed = |is_nextest| Invocation::parse(line.split(' '), is_nextest);
    assert_eq!(parsed(true).selection.join(" "), "-p a -p b --features x,y");
    assert_eq!(parsed(true).build_options.join(" "), "--profile fast --locked");
    assert_eq!(parsed(false).build_options[..2], ["--profile", "ci"]);
}
