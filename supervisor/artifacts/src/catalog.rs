//! Resolving: from names to a dependency set in the store.

use crate::{Artifact, DependencySet, Repositories, Store, import, set};
use bulkhead_api::{ConflictPolicy, Result};
use std::path::Path;

/// A supervisor's repositories and its store.
pub struct Catalog {
    repositories: Repositories,
    store: Store,
}

impl Catalog {
    /// Finds artifacts in `repositories`, and copies them into `store`.
    pub fn new(repositories: Repositories, store: Store) -> Self {
        Self { repositories, store }
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Finds a module. Here and below, relative paths start from `folder`.
    pub fn module(&self, reference: &str, folder: &Path) -> Result<Artifact> {
        import::import(&self.store, self.repositories.locate(reference, folder)?)
    }

    /// The set of a module and these dynamic dependencies.
    pub fn resolve(
        &self,
        module: Artifact,
        dynamics: &[String],
        folder: &Path,
        policy: ConflictPolicy,
    ) -> Result<DependencySet> {
        self.change(DependencySet::new(module, Vec::new()), dynamics, &[], folder, policy)
    }

    /// The set of a module and the dynamic dependencies of another, read from their originals.
    pub fn reload(&self, module: Artifact, old: &DependencySet, policy: ConflictPolicy) -> Result<DependencySet> {
        self.resolve(module, &old.dynamic_names(), Path::new(""), policy)
    }

    /// A set after removals and then additions. Only what is added is read from its original.
    pub fn change(
        &self,
        mut set: DependencySet,
        add: &[String],
        remove: &[String],
        folder: &Path,
        policy: ConflictPolicy,
    ) -> Result<DependencySet> {
        set::check_count(add.len().max(remove.len()))?;
        set.remove(remove, folder)?;
        // All are found before any is copied, so that a wrong name costs no time.
        let found =
            add.iter().map(|reference| self.repositories.locate(reference, folder)).collect::<Result<Vec<_>>>()?;
        set.add(found.into_iter().map(|found| import::import(&self.store, found)).collect::<Result<_>>()?, policy)?;
        Ok(set)
    }
}
