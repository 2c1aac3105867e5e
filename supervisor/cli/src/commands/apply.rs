//! `bulkhead apply`: creates and updates the containers that a file declares. `serve --config` uses it too.

use super::connection::connect;
use super::progress::with_download_bar;
use crate::arguments::ApplyArgs;
use crate::output::{CommandResult, Output};
use crate::views;
use bulkhead_api::{Applied, Operations, Result};
use bulkhead_artifacts::Declarations;
use std::path::Path;

/// Prints every container's result, and then fails with the first error among them, if there is one.
pub async fn run(home: &Path, arguments: ApplyArgs, output: Output) -> CommandResult {
    let mut declarations = Declarations::read(&arguments.file)?;
    declarations.deployment.dry_run = arguments.dry_run;
    declarations.deployment.prune = arguments.prune;
    declarations.deployment.keep_going = arguments.keep_going;

    let client = connect(home).await?;
    let results = with_download_bar(&client, apply_declarations(&client, &declarations)).await?;
    output.show(results.as_slice(), |results| views::containers::applied(results, arguments.dry_run))?;

    match results.into_iter().find_map(|applied| applied.error) {
        Some(error) => Err(error.into()),
        None => Ok(()),
    }
}

/// Applies a file's deployment, and adds to each error the line of the file that it concerns.
pub async fn apply_declarations(supervisor: &Operations, declarations: &Declarations) -> Result<Vec<Applied>> {
    let add_location = |error| declarations.add_location(error);
    let mut results = supervisor.apply(declarations.deployment.clone()).await.map_err(add_location)?;
    for applied in &mut results {
        applied.error = applied.error.take().map(add_location);
    }
    Ok(results)
}
