//! The commands that work on files alone: `pack`, `install` and `deps read`.

use super::progress;
use crate::arguments::{Install, Pack, Sources};
use crate::output::{Done, Output};
use crate::views;
use bulkhead_api::places::base_folder;
use bulkhead_api::{ConflictPolicy, Error, ErrorKind, Result};
use bulkhead_artifacts::disk::Durability;
use bulkhead_artifacts::typed::TextFile;
use bulkhead_artifacts::{Catalog, Coordinate, Packing, Store, list};
use serde_json::json;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub async fn pack(arguments: Pack, output: Output) -> Done {
    let Pack { module, mut dependencies, list, nest, file, sources } = arguments;
    let listed = list.iter().map(|path| TextFile::read(path)).collect::<Result<Vec<_>>>()?;
    dependencies.extend(list::read(&listed, ConflictPolicy::Replace)?.iter().map(|entry| entry.coordinate.to_string()));
    let packing = Packing { module, dependencies, nest, folder: base_folder(None) };
    let file = with_catalog(sources, move |catalog| catalog.pack(&packing, &file).map(|()| file)).await?;
    wrote(&file, output)
}

pub async fn install(Install { file, coordinate, repository, force }: Install, output: Output) -> Done {
    let coordinate: Coordinate = coordinate.parse()?;
    let repository = repository.or_else(bulkhead_artifacts::maven_repository);
    let repository = repository.filter(|folder| !folder.to_string_lossy().contains("://"));
    let repository = repository.ok_or_else(|| ErrorKind::Invalid.error("give a folder as `--repository`"))?;
    let install = move |catalog: &Catalog| catalog.install(&file, &base_folder(None), &coordinate, &repository, force);
    wrote(&with_catalog(Sources::default(), install).await?, output)
}

pub fn read_list(file: &Path, output: Output) -> Done {
    let listed = list::read(&[TextFile::read(file)?], ConflictPolicy::Replace)?;
    let entries = listed.iter().map(|list::Listed { coordinate: it, displaced }| {
        json!({
            "name": it.to_string(), "group": it.group(), "artifact": it.artifact(), "version": it.version(),
            "type": it.kind(), "classifier": it.classifier(), "displaced": displaced,
        })
    });
    output.show(&entries.collect::<Vec<_>>(), |_| views::listed(&listed))
}

fn wrote(file: &Path, output: Output) -> Done {
    output.show(&json!({ "path": file.to_string_lossy() }), |_| format!("wrote {}", file.display()))
}

async fn with_catalog(
    sources: Sources,
    work: impl FnOnce(&Catalog) -> Result<PathBuf> + Send + 'static,
) -> Result<PathBuf> {
    let folder = tempfile::tempdir().map_err(|error| Error::io("create a temporary folder", &error))?;
    let installation = std::env::current_exe().unwrap_or_default();
    let repositories = sources.into_search(true).open(&installation, folder.path())?;
    let catalog =
        Arc::new(Catalog::new(repositories, Store::open(&folder.path().join("store"), Durability::Temporary)?));
    let worker = catalog.clone();
    let done =
        progress::watching(async || catalog.downloads(), tokio::task::spawn_blocking(move || work(&worker))).await;
    done.unwrap_or_else(|error| Err(ErrorKind::Internal.error(error.to_string())))
}
