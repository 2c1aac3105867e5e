//! Opens the parts of a home, and reads the containers that an earlier supervisor saved in it.
//!
//! The order matters. The state files are checked first, because a home of a newer format must not
//! be touched. The store is swept last, once every saved container holds its files.

use crate::clock::Clock;
use crate::container::Origin;
use crate::events::Events;
use crate::home::{Home, STORE};
use crate::log::Logs;
use crate::process::{InProcess, Launcher};
use crate::services::SharedServices;
use crate::state_files::StateFiles;
use bulkhead_api::Result;
use bulkhead_artifacts::{Catalog, Repositories, Store};
use std::path::PathBuf;
use std::sync::Arc;

/// Each container's id, and what was found of it.
type SavedContainers = Vec<(String, Origin)>;

/// Blocks.
pub fn open_home(
    home: &Home,
    host: PathBuf,
    in_process: Option<InProcess>,
    repositories: Repositories,
) -> Result<(Arc<SharedServices>, SavedContainers)> {
    let state_files = StateFiles::new(home);
    let files = state_files.load()?;
    let store = Store::open(home.folder.clone(), STORE, home.durability)?;
    let logs = Logs::open(home, files.iter().map(|(id, _)| id.as_str()))?;

    let mut containers = Vec::new();
    for (id, contents) in files {
        let origin = match contents.and_then(|bytes| state_files.parse(&id, &bytes, &store)) {
            Ok(saved) => Origin::Saved(saved),
            Err(error) => Origin::Damaged(error, store.hold_all()),
        };
        containers.push((id, origin));
    }
    store.sweep();

    let catalog = Arc::new(Catalog::new(repositories, store));
    let launcher = Arc::new(Launcher::new(host, in_process, catalog.clone()));
    let services =
        SharedServices { catalog, clock: Clock::start(), launcher, logs, state_files, events: Events::default() };
    Ok((Arc::new(services), containers))
}
