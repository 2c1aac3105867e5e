//! `bulkhead pack`, `install` and `deps read`.
//!
//! They work only on files, so they use `bulkhead-artifacts` directly and need no supervisor.

use super::progress::with_download_bar_from;
use crate::arguments::{InstallArgs, PackArgs, RepositoryArgs};
use crate::output::{CommandResult, Output};
use crate::views;
use bulkhead_api::places::base_folder;
use bulkhead_api::{ConflictPolicy, Error, ErrorKind, Result};
use bulkhead_artifacts::disk::{Durability, PinnedFolder};
use bulkhead_artifacts::list::{self, Listed};
use bulkhead_artifacts::text_file::TextFile;
use bulkhead_artifacts::{Catalog, Coordinate, PackOptions, Store};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub async fn pack(arguments: PackArgs, output: Output) -> CommandResult {
    let PackArgs { module, mut dependencies, list: list_paths, nest, file: archive, search } = arguments;
    let list_files = list_paths.iter().map(|path| TextFile::read(path)).collect::<Result<Vec<_>>>()?;
    for entry in list::read(&list_files, ConflictPolicy::Replace)? {
        dependencies.push(entry.coordinate.to_string());
    }

    let options = PackOptions { module, dependencies, nest, folder: base_folder(None) };
    let pack = move |catalog: &Catalog| {
        catalog.pack(&options, &archive)?;
        Ok(archive)
    };
    let written = with_temporary_catalog(search, pack).await?;
    show_written_file(&written, output)
}

pub async fn install(arguments: InstallArgs, output: Output) -> CommandResult {
    let InstallArgs { file, coordinate, repository, force } = arguments;
    let coordinate: Coordinate = coordinate.parse()?;
    let repository = match repository.or_else(|| bulkhead_artifacts::maven_repositories(None).into_iter().next()) {
        Some(folder) if !folder.to_string_lossy().contains("://") => folder,
        _ => return Err(ErrorKind::Invalid.error("give a folder as `--repository`").into()),
    };

    let install = move |catalog: &Catalog| catalog.install(&file, &base_folder(None), &coordinate, &repository, force);
    let written = with_temporary_catalog(RepositoryArgs::default(), install).await?;
    show_written_file(&written, output)
}

pub fn read_list(path: &Path, output: Output) -> CommandResult {
    let file = TextFile::read(path)?;
    let entries = list::read(&[file], ConflictPolicy::Replace)?;
    let json: Vec<_> = entries.iter().map(entry_to_json).collect();
    output.show(&json, |_| views::dependencies::listed(&entries))
}

fn entry_to_json(entry: &Listed) -> Value {
    let coordinate = &entry.coordinate;
    json!({
        "name": coordinate.to_string(),
        "group": coordinate.group(),
        "artifact": coordinate.artifact(),
        "version": coordinate.version(),
        "type": coordinate.kind(),
        "classifier": coordinate.classifier(),
        "displaced": entry.displaced,
    })
}

fn show_written_file(path: &Path, output: Output) -> CommandResult {
    output.show(&json!({ "path": path.to_string_lossy() }), |_| format!("wrote {}", path.display()))
}

/// Runs `work` with a catalog whose store is deleted afterwards.
///
/// The catalog blocks, so `work` gets a thread of its own. This thread stays free to draw the progress bar and to
/// notice an interrupt.
async fn with_temporary_catalog(
    search: RepositoryArgs,
    work: impl FnOnce(&Catalog) -> Result<PathBuf> + Send + 'static,
) -> Result<PathBuf> {
    let folder_error = |error| Error::io("create a temporary folder", &error);
    let folder = tempfile::tempdir().map_err(folder_error)?;
    let executable = std::env::current_exe().unwrap_or_default();
    let repositories = search.into_search_with_user_cache().open(&executable, folder.path())?;
    let home = PinnedFolder::new(folder.path()).map_err(folder_error)?;
    let store = Store::open(home, "store", Durability::Temporary)?;
    let catalog = Arc::new(Catalog::new(repositories, store));

    let task_catalog = Arc::clone(&catalog);
    let task = bulkhead_threads::blocking_slow(move || work(&task_catalog));
    with_download_bar_from(async || catalog.downloads(), task).await
}
