//! Inspects an unpacked archive for what it gives a container: libraries, a command, settings and service providers.
//!
//! This is done once, at import. The result is part of a container's saved state, so its serialised names are a stored
//! format.

use super::listing::list_names;
use super::manifest::Manifest;
use super::wheel::Wheel;
use crate::elf::{self, LinkInfo};
use crate::file_kind::ArtifactFile;
use crate::text_file::TextFile;
use crate::{digest, file_name, paths, siblings};
use bulkhead_api::limits::MAX_DEPENDENCIES;
use bulkhead_api::{Error, ErrorKind, Result, entries};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use std::collections::{BTreeMap, HashSet};
use std::path::Path;

/// As in Java, each file in this folder is named after an interface, and lists the providers of it.
const SERVICES_FOLDER: &str = "META-INF/services";

/// What was found in an archive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArchiveContents {
    /// The plugin that the manifest names, if any, and then the other libraries in `lib/`.
    pub libraries: Vec<ArchivedLibrary>,
    /// Libraries elsewhere in the archive that `libraries` find through `$ORIGIN`.
    pub siblings: Vec<ArchivedLibrary>,
    /// The entry that the manifest names as the plugin.
    pub plugin: Option<String>,
    /// The program and arguments that the manifest says to run. It is empty if the manifest has no command.
    #[serde(default)]
    pub command: Vec<String>,
    pub wheel: Option<Wheel>,
    /// Default settings for a container that has this archive as its module.
    pub settings: BTreeMap<String, String>,
    /// Provider names by interface.
    pub services: BTreeMap<String, Vec<String>>,
}

/// A library in an archive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArchivedLibrary {
    pub entry: String,
    pub sha256: String,
    #[serde(rename = "facts")]
    pub link_info: LinkInfo,
}

impl ArchiveContents {
    /// Inspects and checks the archive that is unpacked in `folder`.
    pub fn read(folder: &Path, archive_name: &str) -> Result<Self> {
        let Manifest { library, command, settings } = Manifest::read(folder, archive_name)?;
        let plugin = match library {
            Some(entry) => Some(find_manifest_entry(folder, archive_name, "library", &entry)?),
            None => None,
        };
        // A bare name may be found on `PATH`, and an absolute path is outside the archive.
        if let Some(program) = command.first()
            && program.contains('/')
            && !program.starts_with('/')
        {
            find_manifest_entry(folder, archive_name, "program", program)?;
        }

        let wheel = Wheel::read(folder, archive_name)?;
        check_not_only_wheels(folder, archive_name)?;
        let libraries = read_libraries(folder, archive_name, plugin.as_deref())?;
        let siblings = read_siblings(folder, archive_name, &libraries)?;
        let services = read_services(folder, archive_name)?;
        Ok(Self { libraries, siblings, plugin, command, wheel, settings, services })
    }
}

impl ArchivedLibrary {
    fn read(folder: &Path, archive_name: &str, entry: String) -> Result<Self> {
        let name = format!("{archive_name}!/{entry}");
        let opened = ArtifactFile::open(&folder.join(&entry))?;
        opened.check_is_elf(&name, "a shared library")?;
        let sha256 =
            digest::hash::<Sha256>(&opened.file).map_err(|error| Error::io(format_args!("read {name}"), &error))?;
        let link_info = elf::read_library(opened.file).map_err(|error| error.into_load_error(&name))?;
        Ok(Self { entry, sha256, link_info })
    }
}

/// Checks that a file which the manifest names is in the archive, and returns its normalised entry.
fn find_manifest_entry(folder: &Path, archive_name: &str, description: &str, entry: &str) -> Result<String> {
    match entries::inner_path(entry) {
        Some(path) if folder.join(&path).is_file() => Ok(path.to_string_lossy().into_owned()),
        _ => Err(ErrorKind::Invalid
            .error(format!("the manifest of {archive_name} names the {description} {entry:?}, which is not in it"))),
    }
}

fn check_not_only_wheels(folder: &Path, archive_name: &str) -> Result<()> {
    let top_level = list_names(folder, archive_name, "", |_| true)?;
    if !top_level.is_empty() && top_level.iter().all(|name| name.ends_with(".whl")) {
        let message =
            format!("{archive_name} only holds wheels, which would not be found there; give each as a dependency");
        return Err(ErrorKind::Invalid.error(message));
    }
    Ok(())
}

fn read_libraries(folder: &Path, archive_name: &str, plugin: Option<&str>) -> Result<Vec<ArchivedLibrary>> {
    let mut entries = Vec::from_iter(plugin.map(str::to_owned));
    for file in list_names(folder, archive_name, "lib", Path::is_file)? {
        let entry = format!("lib/{file}");
        if file_name::is_library(&file) && Some(entry.as_str()) != plugin {
            entries.push(entry);
        }
    }

    if entries.len() > MAX_DEPENDENCIES {
        let message = format!("{archive_name} has more than the limit of {MAX_DEPENDENCIES} libraries");
        return Err(ErrorKind::TooLarge.error(message));
    }
    entries.into_iter().map(|entry| ArchivedLibrary::read(folder, archive_name, entry)).collect()
}

fn read_siblings(folder: &Path, archive_name: &str, libraries: &[ArchivedLibrary]) -> Result<Vec<ArchivedLibrary>> {
    let mut found = Vec::<ArchivedLibrary>::new();
    for library in libraries {
        siblings::walk(&folder.join(&library.entry), &library.link_info, folder, |path| {
            let normalized = paths::normalize_lexically(path);
            let entry = normalized.strip_prefix(folder).unwrap_or(path).to_string_lossy().into_owned();
            if let Some(known) = libraries.iter().chain(&found).find(|known| known.entry == entry) {
                return Ok(Some(known.link_info.clone()));
            }

            let link_info = siblings::inspect(ArtifactFile::open(path)?.file, &format!("{archive_name}!/{entry}"))?;
            if link_info.is_some() {
                found.push(ArchivedLibrary::read(folder, archive_name, entry)?);
            }
            Ok(link_info)
        })?;
    }
    Ok(found)
}

fn read_services(folder: &Path, archive_name: &str) -> Result<BTreeMap<String, Vec<String>>> {
    let mut services = BTreeMap::new();
    for interface in list_names(folder, archive_name, SERVICES_FOLDER, Path::is_file)? {
        if interface.starts_with('.') {
            continue;
        }
        let file = TextFile::read_entry(folder, archive_name, &format!("{SERVICES_FOLDER}/{interface}"))?;
        let providers = file.as_ref().map(parse_providers).unwrap_or_default();
        services.insert(interface, providers);
    }
    Ok(services)
}

/// Reads one name from each line, leaving out `#` comments and repeated names.
fn parse_providers(file: &TextFile) -> Vec<String> {
    let mut providers = Vec::new();
    let mut seen = HashSet::new();
    for (_, line) in file.lines() {
        let name = line.split('#').next().unwrap_or_default().trim();
        if !name.is_empty() && seen.insert(name) {
            providers.push(name.to_owned());
        }
    }
    providers
}
