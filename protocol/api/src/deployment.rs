//! Declarative management: the containers that should exist, and the result of applying that declaration.

use crate::named_enum::named_enum;
use crate::{ContainerSpec, Error};
use serde::Serialize;

/// A named set of containers in their desired state, for [`Operations::apply`](crate::Operations::apply).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Deployment {
    /// Distinguishes this deployment's containers from those of others. For a file, it is the path.
    pub name: String,
    /// The declared containers. Each must have an id.
    pub containers: Vec<ContainerSpec>,
    /// Only resolve the artifacts, and report what would be done.
    pub dry_run: bool,
    /// Close the containers that this deployment declared earlier and no longer declares.
    pub prune: bool,
    /// Apply what can be applied. A new container that fails is left `failed`, with the reason.
    pub keep_going: bool,
}

impl Deployment {
    /// A deployment that is applied completely or not at all, and closes no container.
    pub fn new(name: impl Into<String>, containers: Vec<ContainerSpec>) -> Self {
        Self { name: name.into(), containers, dry_run: false, prune: false, keep_going: false }
    }
}

named_enum! {
    /// What a deployment did to one container, or would do.
    Outcome {
        /// It was created.
        Created = "created",
        /// It was swapped.
        Updated = "updated",
        /// It needed no change.
        Unchanged = "unchanged",
        /// It is no longer declared, and was left as it is.
        Undeclared = "undeclared",
        /// It is no longer declared, and was closed.
        Closed = "closed",
        /// Its declaration could not be applied.
        Failed = "failed",
        /// A newer daemon gave an outcome that this release does not know.
        Other = "other",
    }
}

/// The result of a deployment for one container.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Applied {
    /// The container's id.
    pub id: String,
    /// What was done to it.
    pub outcome: Outcome,
    /// Why it failed.
    pub error: Option<Error>,
}

impl Applied {
    #[doc(hidden)]
    pub fn new(id: impl Into<String>, outcome: Outcome, error: Option<Error>) -> Self {
        Self { id: id.into(), outcome, error }
    }
}
