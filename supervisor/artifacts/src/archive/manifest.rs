//! Reads a module's manifest, which names its plugin and gives default settings.
//!
//! The manifest is `BULKHEAD-INF/plugin.toml`. Two settings are also taken from Talend's
//! `TALEND-INF/scanning.properties`, so that its archives work unchanged. Where both give one, the manifest wins.

use crate::setting_value::SettingValue;
use crate::text_file::TextFile;
use bulkhead_api::{ErrorKind, Result, Settings};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;
use toml::Spanned;

/// The entry that holds the manifest.
pub const MANIFEST: &str = "BULKHEAD-INF/plugin.toml";
const SCANNING_PROPERTIES: &str = "TALEND-INF/scanning.properties";

/// The contents of a `plugin.toml`, before they are checked. The spans give errors their line numbers.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct ManifestToml {
    library: Option<String>,
    command: Option<Spanned<Command>>,
    settings: BTreeMap<String, Spanned<SettingValue>>,
}

/// This is an untagged enum only so that `expecting` replaces serde's whole error message.
#[derive(Deserialize)]
#[serde(untagged, expecting = r#"`command` is a list of words, like ["node", "plugin.js"]"#)]
enum Command {
    Words(Vec<String>),
}

/// A checked manifest. That of an archive with neither file is empty.
#[derive(Default)]
pub struct Manifest {
    /// The entry that is the plugin.
    pub library: Option<String>,
    /// The program and arguments to run instead of loading a library. It is empty if there is no command.
    pub command: Vec<String>,
    pub settings: BTreeMap<String, String>,
}

impl Manifest {
    /// Reads the manifest of the archive that is unpacked in `folder`.
    pub fn read(folder: &Path, archive_name: &str) -> Result<Self> {
        let mut manifest = Self::default();
        if let Some(file) = TextFile::read_entry(folder, archive_name, SCANNING_PROPERTIES)? {
            manifest.add_scanning_properties(&file)?;
        }
        if let Some(file) = TextFile::read_entry(folder, archive_name, MANIFEST)? {
            manifest.add_toml(&file)?;
        }
        Ok(manifest)
    }

    fn add_scanning_properties(&mut self, file: &TextFile) -> Result<()> {
        for (_, key, value) in file.properties()? {
            let setting = match key.as_str() {
                "classloader.includes" => "include",
                "classloader.excludes" => "exclude",
                _ => continue,
            };
            if !value.is_empty() {
                self.settings.insert(setting.to_owned(), value);
            }
        }
        Ok(())
    }

    fn add_toml(&mut self, file: &TextFile) -> Result<()> {
        let parsed: ManifestToml = file.toml()?;
        self.library = parsed.library;

        if let Some(command) = parsed.command {
            let line = file.line_at(command.span().start);
            let Command::Words(words) = command.into_inner();
            self.command = words;
            self.check_command().map_err(|problem| file.error_at(line, ErrorKind::Invalid.error(problem)))?;
        }

        for (name, value) in parsed.settings {
            let line = file.line_at(value.span().start);
            let SettingValue(value) = value.into_inner();
            Settings::check_default(&name, &value).map_err(|error| file.error_at(line, error))?;
            self.settings.insert(name, value);
        }
        Ok(())
    }

    fn check_command(&self) -> Result<(), &'static str> {
        if self.library.is_some() {
            return Err("give either `library` or `command`");
        }
        if self.command.iter().any(|word| word.contains('\0')) {
            return Err("`command` holds a NUL");
        }
        if self.command.first().is_none_or(String::is_empty) {
            return Err(r#"`command` names no program; write it like ["node", "plugin.js"]"#);
        }
        Ok(())
    }
}
