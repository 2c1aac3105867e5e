use crate::{Result, host};

/// The first file of this name in the container's archives: in the module, the static
/// dependencies, then the dynamic ones.
pub fn resource(name: &str) -> Result<Option<Vec<u8>>> {
    Ok(read(name, 1)?.pop())
}

/// Every file of this name, in that order.
pub fn resources(name: &str) -> Result<Vec<Vec<u8>>> {
    read(name, usize::MAX)
}

fn read(name: &str, most: usize) -> Result<Vec<Vec<u8>>> {
    let mut found = Vec::new();
    host::resources(name, most, &mut |content| {
        found.push(content.to_vec());
        Ok(())
    })?;
    Ok(found)
}
