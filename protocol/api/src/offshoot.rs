use crate::{Container, Stream};
use bytes::Bytes;
use std::path::PathBuf;

/// What to make an [`Offshoot`] with.
#[derive(Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct OffshootSpec {
    /// What it is for, as `inspect` shows.
    pub purpose: String,
    /// It has the dependencies that the plugin names for this configuration, if one is given.
    pub configuration: Bytes,
    /// Its working folder. By default, the caller's.
    pub folder: Option<PathBuf>,
}

impl OffshootSpec {
    /// One with the container's own dependencies.
    pub fn new(purpose: impl Into<String>) -> Self {
        Self { purpose: purpose.into(), ..Self::default() }
    }
}

/// A private copy of a container, with a process of its own. It dereferences to a handle that can
/// call and inspect it, but not change it.
///
/// It keeps the generation that it was made from. It ends when it is dropped, when the connection
/// to its daemon is lost, or when its container is stopped or closed.
#[derive(Debug)]
pub struct Offshoot {
    container: Container,
    /// It lives while this stream is open. The lock only makes the handle `Sync`.
    _lease: std::sync::Mutex<Stream<u64>>,
}

impl Offshoot {
    pub(crate) fn new(container: Container, lease: Stream<u64>) -> Self {
        Self { container, _lease: lease.into() }
    }

    /// Ends it, and waits until its process is gone.
    pub async fn close(self) {
        // If this fails it has ended already, or ends as it is dropped.
        let _ = self.container.close().await;
    }
}

impl std::ops::Deref for Offshoot {
    type Target = Container;

    fn deref(&self) -> &Container {
        &self.container
    }
}
