//! Limits that several modules of this crate enforce. The limits on an archive's contents are in `archive::limits`.

use bulkhead_api::limits::MAX_DEPENDENCIES;
use bulkhead_api::{ErrorKind, Result};

/// The size of the largest artifact, in bytes.
pub const MAX_ARTIFACT_SIZE: u64 = 8 << 30;

/// Fails if a container may not have this many dependencies.
pub fn check_dependency_count(count: usize) -> Result<()> {
    if count > MAX_DEPENDENCIES {
        let message = format!("{count} dependencies are over the limit of {MAX_DEPENDENCIES} for a container");
        return Err(ErrorKind::TooLarge.error(message));
    }
    Ok(())
}
