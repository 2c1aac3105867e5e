//! Decides between artifacts that cannot both be in one container.
//!
//! Two artifacts of one [`Identity`] are versions of each other, so one displaces the other if the container's
//! `conflicts` setting allows it. Two different libraries with one SONAME are an error whatever the setting.

use crate::artifact::{Artifact, ProvidedName};
use crate::coordinate::Coordinate;
use crate::{file_name, version};
use bulkhead_api::{ConflictPolicy, Error, ErrorKind, Result};
use std::cmp::Ordering;
use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

/// What all versions of one artifact have in common. An artifact has the first of these that applies to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    Coordinate {
        group: String,
        artifact: String,
        classifier: Option<String>,
    },
    Soname(String),
    /// A file's name without its version and extension.
    FileName(String),
}

impl Identity {
    pub fn of(artifact: &Artifact) -> Self {
        if let Some(coordinate) = artifact.known_coordinate() {
            Self::of_coordinate(coordinate)
        } else if let Some(soname) = artifact.soname() {
            Self::Soname(soname.to_owned())
        } else {
            Self::FileName(file_name::split(artifact.file_name()).name.to_owned())
        }
    }

    pub fn of_coordinate(coordinate: &Coordinate) -> Self {
        Self::Coordinate {
            group: coordinate.group().to_owned(),
            artifact: coordinate.artifact().to_owned(),
            classifier: coordinate.classifier().map(str::to_owned),
        }
    }
}

/// Something that competes with other versions of itself: an artifact, or a coordinate that is yet to be resolved.
pub trait Candidate {
    fn identity(&self) -> Identity;
    fn name(&self) -> String;
    fn version(&self) -> Option<&str>;
    /// Whether this merely repeats another candidate of its identity, which is not a conflict.
    fn is_duplicate_of(&self, other: &Self) -> bool;
}

/// The highest version among the candidates of one identity.
pub struct Winner<T> {
    pub candidate: T,
    /// The names of the other versions.
    pub displaced: Vec<String>,
}

/// Keeps the highest version of each identity, at the position where that identity first appears.
pub fn keep_highest<T: Candidate>(candidates: Vec<T>, policy: ConflictPolicy) -> Result<Vec<Winner<T>>> {
    let mut winners: Vec<Winner<T>> = Vec::new();
    let mut index_by_identity: HashMap<Identity, usize> = HashMap::new();
    for candidate in candidates {
        match index_by_identity.entry(candidate.identity()) {
            Entry::Occupied(entry) => winners[*entry.get()].keep_higher(candidate, policy)?,
            Entry::Vacant(entry) => {
                entry.insert(winners.len());
                winners.push(Winner { candidate, displaced: Vec::new() });
            }
        }
    }
    Ok(winners)
}

impl<T: Candidate> Winner<T> {
    fn keep_higher(&mut self, other: T, policy: ConflictPolicy) -> Result<()> {
        if other.is_duplicate_of(&self.candidate) {
            return Ok(());
        }
        check_policy(policy, &self.candidate.name(), &other.name())?;

        let versions = other.version().zip(self.candidate.version());
        let loser = match versions.map(|(new, current)| version::compare(new, current)) {
            Some(Ordering::Greater) => std::mem::replace(&mut self.candidate, other),
            Some(Ordering::Less) => other,
            // The versions do not decide. Of two coordinates the first stays, but between files the user must choose.
            Some(Ordering::Equal) | None => match other.identity() {
                Identity::Coordinate { .. } => other,
                Identity::Soname(name) | Identity::FileName(name) => {
                    return Err(both_provide_error(&self.candidate.name(), &other.name(), &name));
                }
            },
        };

        let loser_name = loser.name();
        if !self.displaced.contains(&loser_name) {
            self.displaced.push(loser_name);
        }
        Ok(())
    }
}

/// Fails if the policy forbids one of these named artifacts to displace the other. New contents under the same name
/// are always allowed.
pub fn check_policy(policy: ConflictPolicy, a: &str, b: &str) -> Result<()> {
    if policy != ConflictPolicy::Fail || a == b {
        return Ok(());
    }
    let message =
        format!("{a} and {b} are versions of one dependency, and `conflicts` is `fail`; keep only one of them");
    Err(ErrorKind::Invalid.error(message))
}

/// Fails if two different libraries have one SONAME, since the dynamic loader would silently use the first.
///
/// A sibling does not conflict with a library that an artifact provides directly, because that library replaces it.
pub fn check_sonames(artifacts: &[&Artifact]) -> Result<()> {
    let direct_names: HashSet<_> =
        artifacts.iter().flat_map(|artifact| artifact.provided_names()).map(|provided| provided.name).collect();

    let mut first_providers = HashMap::new();
    for &artifact in artifacts {
        let siblings = artifact.sibling_names().into_iter().filter(|sibling| !direct_names.contains(sibling.name));
        for ProvidedName { name, digest } in artifact.provided_names().into_iter().chain(siblings) {
            let (first_provider, first_digest) = *first_providers.entry(name).or_insert((artifact, digest));
            if first_digest == digest {
                continue;
            }
            if std::ptr::eq(first_provider, artifact) {
                let message =
                    format!("{} holds two different libraries that provide {name}; leave one out", artifact.name());
                return Err(ErrorKind::Invalid.error(message));
            }
            return Err(both_provide_error(&first_provider.name(), &artifact.name(), name));
        }
    }
    Ok(())
}

fn both_provide_error(a: &str, b: &str, provided: &str) -> Error {
    ErrorKind::Invalid.error(format!(
        "{a} and {b} both provide {provided}, and a container can have only one; \
         give only one, or exchange them with `bulkhead deps add --remove`"
    ))
}

impl Candidate for Artifact {
    fn identity(&self) -> Identity {
        Identity::of(self)
    }

    fn name(&self) -> String {
        Artifact::name(self)
    }

    fn version(&self) -> Option<&str> {
        Artifact::version(self)
    }

    fn is_duplicate_of(&self, other: &Self) -> bool {
        self.is_same_as(other)
    }
}

impl Candidate for Coordinate {
    fn identity(&self) -> Identity {
        Identity::of_coordinate(self)
    }

    fn name(&self) -> String {
        self.to_string()
    }

    fn version(&self) -> Option<&str> {
        Some(Coordinate::version(self))
    }

    fn is_duplicate_of(&self, other: &Self) -> bool {
        self.version() == other.version() && self.file_names().iter().any(|name| other.file_names().contains(name))
    }
}
