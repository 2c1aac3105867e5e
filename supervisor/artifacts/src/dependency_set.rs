//! A module with its dependencies, and the rules for adding and removing them.
//!
//! A *static* dependency is one that the module lists. A *dynamic* one is added to the container. A dynamic dependency
//! overrides a static one of the same [`Identity`], and the static one is *in force* again once that is removed.
//!
//! A set is part of a container's saved state, so its field names are a stored format.

use crate::artifact::Artifact;
use crate::conflicts::{self, Identity};
use crate::coordinate::Coordinate;
use crate::limits::check_dependency_count;
use crate::store::Store;
use crate::{file_name, paths};
use bulkhead_api::{ArtifactInfo, ConflictPolicy, ErrorKind, Result, text};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::iter::once;
use std::path::Path;

/// Everything that one generation of a container loads. Its files stay in the store for as long as it lives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DependencySet {
    module: Artifact,
    /// This includes those that a dynamic dependency overrides.
    statics: Vec<Artifact>,
    dynamics: Vec<Artifact>,
}

/// What to do with a new dependency that is identical to one in force.
#[derive(Clone, Copy, PartialEq)]
enum IfIdentical {
    Skip,
    Insert,
}

impl DependencySet {
    pub(crate) fn new(module: Artifact, statics: Vec<Artifact>) -> Self {
        Self { module, statics, dynamics: Vec::new() }
    }

    /// The artifact that holds the plugin.
    pub fn module(&self) -> &Artifact {
        &self.module
    }

    /// The dependencies in force, as a container's status shows them.
    pub fn dependencies(&self) -> Vec<ArtifactInfo> {
        let statics = self.statics_in_force().map(|artifact| artifact.info(false));
        let dynamics = self.dynamics.iter().map(|artifact| artifact.info(true));
        statics.chain(dynamics).collect()
    }

    /// Whether swapping this set for the other would change nothing.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let ours: Vec<_> = self.in_search_order().collect();
        let theirs: Vec<_> = other.in_search_order().collect();
        self.dynamics.len() == other.dynamics.len()
            && ours.len() == theirs.len()
            && ours.iter().zip(theirs).all(|(a, b)| {
                // Another link would make a later reload differ.
                Identity::of(a) == Identity::of(b) && a.is_same_as(b) && a.given_path == b.given_path
            })
    }

    /// Reduces `wanted` to the highest version of each artifact, and returns those that the set does not have in
    /// exactly that version. The result is sorted, so it does not depend on the order of `wanted`.
    pub fn missing(&self, wanted: Vec<Coordinate>, policy: ConflictPolicy) -> Result<Vec<Coordinate>> {
        let highest = conflicts::keep_highest(wanted, policy)?.into_iter().map(|winner| winner.candidate);
        let mut missing: Vec<_> = highest.filter(|coordinate| !self.contains(coordinate)).collect();
        missing.sort_by_cached_key(ToString::to_string);
        Ok(missing)
    }

    /// For each dynamic dependency, the reference by which a deployment declared it, if one did.
    pub fn declared(&self) -> impl Iterator<Item = Option<&String>> {
        self.dynamics.iter().map(|artifact| artifact.declared_as.as_ref())
    }

    /// Whether any version of this coordinate is a dynamic dependency.
    pub fn has_dynamic(&self, coordinate: &Coordinate) -> bool {
        let identity = Identity::of_coordinate(coordinate);
        self.dynamics.iter().any(|artifact| Identity::of(artifact) == identity)
    }

    /// Protects the set's files from [`Store::sweep`]. A set that was read from saved state holds none until then.
    pub fn hold(&mut self, store: &Store) {
        let artifacts = once(&mut self.module).chain(&mut self.statics).chain(&mut self.dynamics);
        for blob in artifacts.flat_map(Artifact::blobs_mut) {
            store.hold(blob);
        }
    }

    /// Fails unless every file still has the bytes that it was stored with.
    pub fn verify(&self, store: &Store) -> Result<()> {
        for (blob, name) in self.in_search_order().flat_map(Artifact::named_blobs) {
            store.verify(blob, &name)?;
        }
        Ok(())
    }

    pub(crate) fn take_dynamics(&mut self) -> Vec<Artifact> {
        std::mem::take(&mut self.dynamics)
    }

    /// Copies [`Artifact::declared_as`] from the dynamic dependencies of `old` to those of the same names here.
    pub(crate) fn copy_declarations_from(&mut self, old: &Self) {
        for artifact in &mut self.dynamics {
            let previous = old.dynamics.iter().find(|previous| previous.name() == artifact.name());
            artifact.declared_as = previous.and_then(|previous| previous.declared_as.clone());
        }
    }

    pub(crate) fn dynamic_names(&self) -> Vec<String> {
        self.dynamics.iter().map(Artifact::name).collect()
    }

    /// The module, then the static dependencies in force, then the dynamic ones.
    pub(crate) fn in_search_order(&self) -> impl Iterator<Item = &Artifact> {
        once(&self.module).chain(self.statics_in_force()).chain(&self.dynamics)
    }

    /// Adds dynamic dependencies, each of which replaces any other version of itself.
    ///
    /// One that is in force already, even as a static dependency, changes nothing.
    pub(crate) fn add(&mut self, batch: Vec<Artifact>, policy: ConflictPolicy) -> Result<()> {
        self.insert_batch(batch, policy, IfIdentical::Skip)
    }

    /// Like [`Self::add`], but one that is identical to a static dependency still becomes dynamic, and so stays when
    /// the module's list changes.
    pub(crate) fn pin(&mut self, batch: Vec<Artifact>, policy: ConflictPolicy) -> Result<()> {
        self.insert_batch(batch, policy, IfIdentical::Insert)
    }

    /// Removes dynamic dependencies. Each may be named in any way that is not ambiguous.
    pub(crate) fn remove(&mut self, references: &[String], base_folder: &Path) -> Result<()> {
        let mut removed = HashSet::new();
        for reference in references {
            removed.insert(Identity::of(self.find_dynamic(reference, base_folder)?));
        }
        self.dynamics.retain(|artifact| !removed.contains(&Identity::of(artifact)));
        Ok(())
    }

    fn statics_in_force(&self) -> impl Iterator<Item = &Artifact> {
        let overridden: HashSet<_> = self.dynamics.iter().map(Identity::of).collect();
        self.statics.iter().filter(move |artifact| !overridden.contains(&Identity::of(artifact)))
    }

    /// Whether this coordinate is in force in exactly its version, and in its type if it names one.
    fn contains(&self, coordinate: &Coordinate) -> bool {
        let has_type = |artifact: &Artifact| {
            coordinate.kind().is_none()
                || coordinate.file_names().iter().any(|name| file_name::have_same_extension(name, &artifact.source))
        };
        self.in_search_order().any(|artifact| has_type(artifact) && has_coordinate(artifact, coordinate))
    }

    fn insert_batch(&mut self, batch: Vec<Artifact>, policy: ConflictPolicy, if_identical: IfIdentical) -> Result<()> {
        for winner in conflicts::keep_highest(batch, policy)? {
            let artifact = Artifact { displaced: winner.displaced, ..winner.candidate };
            self.insert(artifact, policy, if_identical)?;
        }

        check_dependency_count(self.statics.len() + self.dynamics.len())?;
        let in_force: Vec<_> = self.in_search_order().collect();
        conflicts::check_sonames(&in_force)
    }

    fn insert(&mut self, mut artifact: Artifact, policy: ConflictPolicy, if_identical: IfIdentical) -> Result<()> {
        let identity = Identity::of(&artifact);
        let dynamic_index = self.dynamics.iter().position(|other| Identity::of(other) == identity);
        let old_dynamic = dynamic_index.map(|index| &self.dynamics[index]);
        let old_static = self.statics.iter().find(|other| Identity::of(other) == identity);

        let has_new_link = old_dynamic.is_some_and(|old| old.given_path != artifact.given_path);
        if let Some(in_force) = old_dynamic.or(old_static) {
            if !in_force.is_same_as(&artifact) {
                conflicts::check_policy(policy, &in_force.name(), &artifact.name())?;
            } else if if_identical == IfIdentical::Skip && !has_new_link {
                return Ok(());
            }
        }

        for old in [old_dynamic, old_static].into_iter().flatten() {
            let old_name = old.name();
            let is_displaced = !old.is_same_as(&artifact) && old_name != artifact.name();
            if is_displaced && !artifact.displaced.contains(&old_name) {
                artifact.displaced.push(old_name);
            }
        }

        match dynamic_index {
            Some(index) => self.dynamics[index] = artifact,
            None => self.dynamics.push(artifact),
        }
        Ok(())
    }

    /// Finds the one dynamic dependency that a reference names. A full coordinate or path takes precedence over the
    /// shorter names of [`Artifact::known_as`].
    fn find_dynamic(&self, reference: &str, base_folder: &Path) -> Result<&Artifact> {
        let coordinate = reference.parse::<Coordinate>().ok();
        let path = base_folder.join(reference);
        let given_path = paths::absolute_keeping_links(&path);
        // The original may have been deleted since it was added, and its folder too.
        let path = paths::canonicalize_folder(&path).unwrap_or_else(|_| paths::normalize_lexically(&path));
        let matches_exactly = |artifact: &Artifact| match &coordinate {
            Some(coordinate) => has_coordinate(artifact, coordinate),
            None => Path::new(&artifact.source) == path || Path::new(&artifact.name()) == given_path,
        };
        let matches_loosely = |artifact: &Artifact| artifact.known_as().iter().any(|name| name == reference);

        let mut matches: Vec<_> = self.dynamics.iter().filter(|artifact| matches_exactly(artifact)).collect();
        if matches.is_empty() {
            matches.extend(self.dynamics.iter().filter(|artifact| matches_loosely(artifact)));
        }

        let reference = text::brief(reference);
        match matches[..] {
            [only] => Ok(only),
            [a, b, ..] => {
                let message = format!("`{reference}` could be {} or {}; name one of them in full", a.name(), b.name());
                Err(ErrorKind::Invalid.error(message))
            }
            [] if self.statics.iter().any(|artifact| matches_exactly(artifact) || matches_loosely(artifact)) => {
                Err(ErrorKind::Invalid.error(format!(
                    "`{reference}` is listed by the module and cannot be removed; add another version to replace it"
                )))
            }
            [] => {
                let names = self.dynamic_names();
                let hint = text::suggest(&reference, "dynamic dependencies", names.iter().map(String::as_str));
                Err(ErrorKind::NotFound.error(format!("`{reference}` is not a dependency; {hint}")))
            }
        }
    }
}

/// Whether an artifact has the identity and the version of a coordinate. The type is not compared.
fn has_coordinate(artifact: &Artifact, coordinate: &Coordinate) -> bool {
    artifact.version() == Some(coordinate.version()) && Identity::of(artifact) == Identity::of_coordinate(coordinate)
}
