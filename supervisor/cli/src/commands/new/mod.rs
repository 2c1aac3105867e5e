//! `bulkhead new`: writes a plugin crate from the files in `template/`.
//!
//! The templates are compiled into the program, so the command works wherever the program is installed.

mod sdk_source;

use crate::arguments::NewArgs;
use crate::output::{CommandResult, Output};
use bulkhead_api::{Error, ErrorKind, Result, text};
use sdk_source::SdkSource;
use serde_json::json;
use std::path::Path;
use std::{fs, io};

/// Each file's path in the new crate, and its template.
const TEMPLATES: [(&str, &str); 4] = [
    ("Cargo.toml", include_str!("../../../template/Cargo.toml.txt")),
    ("src/lib.rs", include_str!("../../../template/lib.rs.txt")),
    ("tests/greet.rs", include_str!("../../../template/greet.rs.txt")),
    (".gitignore", "/target/\n"),
];

/// Names that cargo refuses, or that the new crate's own dependencies have.
const RESERVED_NAMES: [&str; 13] = [
    "test",
    "std",
    "core",
    "alloc",
    "build",
    "deps",
    "examples",
    "self",
    "crate",
    "super",
    "serde",
    "bulkhead_sdk",
    "bulkhead_testkit",
];

pub fn run(NewArgs { folder, sdk }: NewArgs, output: Output) -> CommandResult {
    let name = crate_name(&folder)?;
    let sdk = match sdk {
        Some(argument) => SdkSource::from_argument(argument)?,
        None => SdkSource::detect(),
    };
    if is_occupied(&folder) {
        let message = format!("{} is there and not empty; name a new folder", folder.display());
        return Err(ErrorKind::AlreadyExists.error(message).into());
    }

    write_crate(&folder, &name, &sdk).map_err(|error| Error::io(format_args!("write {}", folder.display()), &error))?;

    let library = format!("target/release/lib{}.so", name.replace('-', "_"));
    output.show(&json!({ "path": folder.to_string_lossy(), "library": library }), |_| {
        let call = format!(r#"bulkhead exec {library} greet '{{"name": "Ada"}}'"#);
        format!(
            "wrote the plugin `{name}`. In {}, try it with:\n\n    cargo test\n    cargo build --release\n    {call}",
            folder.display()
        )
    })
}

/// The folder's name, if it is a valid name for the crate.
fn crate_name(folder: &Path) -> Result<String> {
    let absolute = std::path::absolute(folder).unwrap_or_default();
    let name = absolute.file_name().unwrap_or_default().to_string_lossy().into_owned();

    let starts_with_letter = name.starts_with(|c: char| c.is_ascii_alphabetic());
    let has_valid_characters = name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_'));
    let is_reserved = RESERVED_NAMES.contains(&name.replace('-', "_").as_str());
    if starts_with_letter && has_valid_characters && !is_reserved {
        return Ok(name);
    }
    Err(ErrorKind::Invalid.error(format!(
        "{:?} cannot name a crate: begin with a letter, go on with letters, digits, `-` and `_`, \
         and avoid Rust's own names",
        text::brief(&name)
    )))
}

/// Whether anything other than an empty folder exists at this path.
fn is_occupied(path: &Path) -> bool {
    match fs::read_dir(path) {
        Ok(mut entries) => entries.next().is_some(),
        Err(_) => path.exists(),
    }
}

fn write_crate(folder: &Path, name: &str, sdk: &SdkSource) -> io::Result<()> {
    fs::create_dir_all(folder.join("src"))?;
    fs::create_dir_all(folder.join("tests"))?;
    for (path, template) in TEMPLATES {
        let contents = template
            .replace("{name}", name)
            .replace("{sdk/plugin}", &sdk.cargo_dependency("sdk/plugin"))
            .replace("{sdk/testkit}", &sdk.cargo_dependency("sdk/testkit"));
        fs::write(folder.join(path), contents)?;
    }

    // With Bulkhead's lock file, the crate builds with the versions that Bulkhead was tested with.
    if let SdkSource::Folder(root) = sdk
        && root.join("Cargo.lock").exists()
    {
        // `fs::copy` would also copy the permissions, and an installed release may be read-only.
        let lock_file = fs::read(root.join("Cargo.lock"))?;
        fs::write(folder.join("Cargo.lock"), lock_file)?;
    }
    Ok(())
}
