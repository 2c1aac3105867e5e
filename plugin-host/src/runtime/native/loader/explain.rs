//! Rewrites the dynamic loader's error messages with the user's names for the libraries, and a remedy.
//!
//! `dlerror` gives only text, so the cases are recognised by glibc's wording.

use crate::paths::noexec_advice;
use bulkhead_protocol::keeper::{Launch, Library};
use std::cmp::Reverse;
use std::error::Error;
use std::path::PathBuf;

const HOW_TO_ADD: &str = "with `--dep` or `bulkhead deps add`";

/// A part of the loader's message, and the hint to append if it occurs.
const HINTS: [(&str, &str); 2] = [
    ("static TLS block", "make room with `--env GLIBC_TUNABLES=glibc.rtld.optional_static_tls=65536`"),
    ("cannot enable executable stack", "link it with `-z noexecstack`"),
];

/// `paths` has the path by which each library of the launch was opened.
pub fn load_error(error: &libloading::Error, launch: &Launch, paths: &[PathBuf]) -> String {
    let message = match error.source() {
        Some(source) => source.to_string(),
        None => error.to_string(),
    };
    if let Some((missing, _)) = message.split_once(": cannot open shared object file: No such file") {
        return missing_library(missing, launch);
    }
    let message = replace_paths_with_names(message, &launch.libraries, paths);
    if let Some((library, symbol)) = message.split_once(": undefined symbol: ") {
        return format!(
            "{library} uses `{symbol}`, which no library of the container defines; add the one that does {HOW_TO_ADD}"
        );
    }
    if message.contains("failed to map segment")
        && let Some(advice) = paths.iter().find_map(|path| noexec_advice(path))
    {
        return format!("{message}; {advice}");
    }
    match HINTS.iter().find(|(pattern, _)| message.contains(pattern)) {
        Some((_, hint)) => format!("{message}; {hint}"),
        None => message,
    }
}

fn missing_library(missing: &str, launch: &Launch) -> String {
    let dependent = launch.libraries.iter().find(|library| library.needs.iter().any(|need| need == missing));
    let dependent = dependent.map_or("a library of the system", |library| &library.name);
    let sandbox_hint = if launch.sandbox.is_some() { ", or grant its folder with `sandbox_read`" } else { "" };
    format!(
        "{dependent} needs {missing}, which no dependency provides and the system does not have; \
         add it {HOW_TO_ADD}{sandbox_hint}"
    )
}

fn replace_paths_with_names(mut message: String, libraries: &[Library], paths: &[PathBuf]) -> String {
    let mut replacements: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).zip(libraries).collect();
    // The longest first, because one path may begin with another.
    replacements.sort_by_key(|(path, _)| Reverse(path.len()));
    for (path, library) in replacements {
        message = message.replace(&*path, &library.name);
    }
    message
}
