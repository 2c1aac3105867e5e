//! Lets an embedding application keep its own data on a container.
//!
//! Values are keyed by type, so that two listeners cannot collide on a name.

use parking_lot::Mutex;
use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::Arc;

type Values = HashMap<TypeId, Arc<dyn Any + Send + Sync>>;

/// The application's own data on one container: at most one value of each type. Clones share it.
///
/// It stays through swaps and crashes, is never saved, and is dropped once the listeners have seen
/// the container close.
#[derive(Clone, Default)]
pub struct Attachments(Arc<Mutex<Values>>);

impl Attachments {
    /// Attaches a value, and returns the one that it replaces.
    pub fn insert<T: Any + Send + Sync>(&self, value: T) -> Option<Arc<T>> {
        self.0.lock().insert(TypeId::of::<T>(), Arc::new(value))?.downcast().ok()
    }

    /// The value of this type.
    pub fn get<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.0.lock().get(&TypeId::of::<T>())?.clone().downcast().ok()
    }

    /// Takes the value of this type away.
    pub fn remove<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.0.lock().remove(&TypeId::of::<T>())?.downcast().ok()
    }

    pub(crate) fn clear(&self) {
        // Dropped outside the lock, as a value's destructor may come back here.
        let values = std::mem::take(&mut *self.0.lock());
        drop(values);
    }
}

impl std::fmt::Debug for Attachments {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Attachments")
    }
}
