//! Reads files that are packed in the container's archives.
//!
//! The host does the search, because only it knows the container's artifacts and their order.

use crate::{Result, host};

/// The first file of this name in the container's archives: in the module, the static
/// dependencies, then the dynamic ones.
pub fn resource(name: &str) -> Result<Option<Vec<u8>>> {
    Ok(read(name, 1)?.pop())
}

/// Every file of this name, in the order that [`resource`] searches.
pub fn resources(name: &str) -> Result<Vec<Vec<u8>>> {
    read(name, usize::MAX)
}

fn read(name: &str, limit: usize) -> Result<Vec<Vec<u8>>> {
    let mut found = Vec::new();
    host::resources(name, limit, &mut |content| {
        found.push(content.to_vec());
        Ok(())
    })?;
    Ok(found)
}
