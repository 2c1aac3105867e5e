use bytes::Bytes;

/// A file inside one of a container's archives.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Resource {
    /// The name of the artifact that has it.
    pub artifact: String,
    /// Its bytes.
    pub content: Bytes,
}

impl Resource {
    #[doc(hidden)]
    pub fn new(artifact: String, content: Bytes) -> Self {
        Self { artifact, content }
    }
}
