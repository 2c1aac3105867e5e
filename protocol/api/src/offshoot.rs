//! Private offshoots: extra processes of a container that one caller starts for itself.
//!
//! An offshoot is tied to an open stream from the backend. The supervisor stops the offshoot when that stream
//! is dropped, so a client that dies or disconnects leaves no process behind.

use crate::backend::Target;
use crate::{Container, ErrorKind, OffshootSpec, Result, Stream};
use std::sync::Mutex;

/// An extra process of a container that one caller, such as a job's node, starts for itself with
/// [`Container::offshoot`].
///
/// It is a private copy of the container: it runs the same plugin, and gets no calls from other
/// callers. It dereferences to a handle that can call and inspect it, but not change it.
///
/// It keeps the generation that it was made from. It ends when it is dropped, when the connection
/// to its daemon is lost, or when its container is stopped or closed.
#[derive(Debug)]
pub struct Offshoot {
    container: Container,
    /// The offshoot runs while this stream is open. The mutex is only there to make the handle `Sync`.
    _lease: Mutex<Stream<u64>>,
}

impl Container {
    /// Starts an [`Offshoot`], a private copy of the container, and returns once it is ready.
    pub async fn offshoot(&self, spec: OffshootSpec) -> Result<Offshoot> {
        let mut lease = self.operations.backend().offshoot(self.target(), spec).await?;
        let Some(instance) = lease.next().await.transpose()? else {
            return Err(ErrorKind::Unavailable.error("the offshoot ended at once"));
        };

        let target = Target { id: self.id().to_owned(), instance };
        let container = Self::new(self.operations.clone(), target);
        Ok(Offshoot { container, _lease: Mutex::new(lease) })
    }
}

impl Offshoot {
    /// Ends the offshoot, and waits until its process is gone.
    pub async fn close(self) {
        // If this fails, the offshoot has already ended, or it ends when `self` is dropped.
        let _ = self.container.close().await;
    }
}

impl std::ops::Deref for Offshoot {
    type Target = Container;

    fn deref(&self) -> &Container {
        &self.container
    }
}
