//! What all the containers of one supervisor share.

use crate::clock::Clock;
use crate::events::Events;
use crate::log::Logs;
use crate::process::Launcher;
use crate::state_files::StateFiles;
use bulkhead_artifacts::Catalog;
use bulkhead_threads::blocking_urgent;
use std::sync::Arc;

/// Containers hold this and not the engine, so that they can reach neither it nor each other.
pub struct SharedServices {
    pub catalog: Arc<Catalog>,
    pub clock: Arc<Clock>,
    pub launcher: Arc<Launcher>,
    pub logs: Logs,
    pub state_files: StateFiles,
    pub events: Events,
}

impl SharedServices {
    /// Deletes from the store the files that no plan needs.
    pub async fn sweep_store(self: Arc<Self>) {
        let _ = blocking_urgent(move || {
            self.catalog.store().sweep();
            Ok(())
        })
        .await;
    }
}
