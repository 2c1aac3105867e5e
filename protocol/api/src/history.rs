//! A container's recent generations and crashes, as `bulkhead history` shows them.

use crate::{ArtifactInfo, CrashReport, rfc3339};
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::SystemTime;

/// A container's latest 16 generations and 16 crashes, the oldest first. From before the supervisor
/// started, it has only the generation that was current then and the previous one.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct History {
    /// The last generation is the current one. A rollback returns to what the one before it ran.
    pub generations: Vec<Generation>,
    /// The crashes of the container's processes, including those of its offshoots.
    pub crashes: Vec<CrashReport>,
}

/// What a container ran between two swaps.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Generation {
    /// 1 at creation, and one more with each swap.
    pub number: u64,
    /// When it became the current generation, unless that was before the supervisor started.
    #[serde(serialize_with = "rfc3339::serialize_optional")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub time: Option<SystemTime>,
    /// The artifact that held the plugin.
    pub module: ArtifactInfo,
    /// Its dependencies, in the order they were searched.
    pub dependencies: Vec<ArtifactInfo>,
    /// The settings that it was given.
    pub settings: BTreeMap<String, String>,
}
