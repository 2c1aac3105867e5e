//! Reads a file that declares containers: a `bulkhead.toml`, a `plugins.properties`, or an archive with the latter.
//!
//! The file's text and the line of each container are kept, so that an error that happens later, while the deployment
//! is applied, can still point to a line.

use crate::file_kind::ArtifactFile;
use crate::setting_value::SettingValue;
use crate::text_file::TextFile;
use crate::{archive, paths};
use bulkhead_api::{ContainerSpec, Deployment, Error, ErrorKind, Result, Settings, limits, text};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;
use toml::Spanned;

/// The entry in which an archive declares containers.
const ARCHIVE_ENTRY: &str = "TALEND-INF/plugins.properties";

/// The contents of a `bulkhead.toml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DeploymentToml {
    #[serde(default)]
    containers: BTreeMap<Spanned<String>, Container>,
}

/// A `[containers.ID]` table. Serde puts the name of this type into its error messages.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Container {
    module: String,
    #[serde(default)]
    dependencies: Vec<String>,
    #[serde(default)]
    env: BTreeMap<String, SettingValue>,
    #[serde(default)]
    settings: BTreeMap<Spanned<String>, SettingValue>,
}

/// One container of either format, before its id and its module are checked.
struct Declaration {
    line: usize,
    id: String,
    spec: ContainerSpec,
}

/// A file of container declarations that has been read and checked.
pub struct Declarations {
    /// What the file declares. Relative paths start from the file's folder.
    pub deployment: Deployment,
    file: TextFile,
    /// The line on which each container is declared.
    lines_by_id: BTreeMap<String, usize>,
}

impl Declarations {
    /// Reads and checks a file. It is parsed as TOML unless it is an archive, or its name ends in `.properties`.
    pub fn read(path: &Path) -> Result<Self> {
        let path = paths::absolute_keeping_links(path);
        let name = paths::to_utf8(&path)?;
        let is_bundle = path.is_file() && ArtifactFile::open(&path)?.is_archive();
        let file = if is_bundle { archive::read_text(&path, ARCHIVE_ENTRY)? } else { TextFile::read(&path)? };
        let is_properties = is_bundle || name.to_lowercase().ends_with(".properties");
        let declarations = if is_properties { parse_properties(&file)? } else { parse_toml(&file)? };

        let mut containers = Vec::new();
        let mut lines_by_id = BTreeMap::new();
        for Declaration { line, id, mut spec } in declarations {
            limits::check_id(&id).map_err(|error| file.error_at(line, error))?;
            if spec.module.is_empty() {
                return Err(file.error_at(line, format!("`{id}` is given no module")));
            }
            if let Some(first_line) = lines_by_id.insert(id.clone(), line) {
                return Err(file.error_at(line, format!("`{id}` is declared on line {first_line} already")));
            }

            spec.id = Some(id);
            spec.folder = path.parent().map(Into::into);
            spec.bundle = is_bundle.then(|| name.clone());
            containers.push(spec);
        }
        Ok(Self { deployment: Deployment::new(&name, containers), file, lines_by_id })
    }

    /// Prefixes an error about one of the containers with the file's name and a line number: that of the artifact
    /// which the error mentions, or else the container's. Any other error is returned unchanged.
    pub fn add_location(&self, error: Error) -> Error {
        let Some(id) = error.container() else { return error };
        let Some(&container_line) = self.lines_by_id.get(id) else { return error };
        let line = self.line_of_mentioned_artifact(id, container_line, error.message()).unwrap_or(container_line);
        error.context(format_args!("{}:{line}", self.file.name()))
    }

    fn line_of_mentioned_artifact(&self, id: &str, container_line: usize, message: &str) -> Option<usize> {
        let spec = self.deployment.containers.iter().find(|spec| spec.id.as_deref() == Some(id))?;
        let references = spec.dependencies.iter().chain([&spec.module]);
        let mentioned = references.filter(|reference| message.contains(reference.trim_start_matches("./")));
        // A shorter reference may match only because it is a part of a longer one.
        let reference = mentioned.max_by_key(|reference| reference.len())?;

        let mut lines_from_container = self.file.lines().skip(container_line - 1);
        let (number, _) = lines_from_container.find(|(_, line)| line.contains(reference))?;
        Some(number)
    }
}

/// Parses lines of the form `ID=MODULE`.
fn parse_properties(file: &TextFile) -> Result<Vec<Declaration>> {
    let properties = file.properties()?.into_iter();
    Ok(properties.map(|(line, id, module)| Declaration { line, id, spec: ContainerSpec::new(module) }).collect())
}

fn parse_toml(file: &TextFile) -> Result<Vec<Declaration>> {
    let line_of = |key: &Spanned<String>| file.line_at(key.span().start);
    let mut declarations = Vec::new();
    for (id, container) in file.toml::<DeploymentToml>()?.containers {
        let mut spec = ContainerSpec::new(container.module);
        spec.dependencies = container.dependencies;
        spec.env = container.env.into_iter().map(|(name, SettingValue(value))| (name, value)).collect();
        for (name, SettingValue(value)) in container.settings {
            // The setting is parsed here only to check it while its line is known.
            Settings::default().set(name.get_ref(), &value).map_err(|error| file.error_at(line_of(&name), error))?;
            spec.settings.insert(name.into_inner(), value);
        }
        declarations.push(Declaration { line: line_of(&id), id: id.into_inner(), spec });
    }

    // The map was sorted by id. This restores the order of the file.
    declarations.sort_by_key(|declaration| declaration.line);
    if declarations.len() > limits::MAX_DECLARED {
        let message =
            format!("{} declares more than the limit of {} containers", text::brief(file.name()), limits::MAX_DECLARED);
        return Err(ErrorKind::TooLarge.error(message));
    }
    Ok(declarations)
}
