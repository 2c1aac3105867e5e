//! Files that an application reads out of a container's module and dependencies.

use bytes::Bytes;

/// A file inside one of a container's archives.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Resource {
    /// The name of the artifact that contains the file.
    pub artifact: String,
    /// The file's contents.
    pub content: Bytes,
}

impl Resource {
    #[doc(hidden)]
    pub fn new(artifact: String, content: Bytes) -> Self {
        Self { artifact, content }
    }
}
