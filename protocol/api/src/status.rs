//! Snapshots of a container and its parts, and of downloads in progress.
//!
//! These types are serialized as they are, so their field names are also the field names of the JSON output.

use crate::CrashReport;
use crate::named_enum::named_enum;
use serde::Serialize;
use std::collections::BTreeMap;

named_enum! {
    /// What a container is doing.
    #[derive(Default)]
    State {
        /// A process is starting, and calls wait for it.
        #[default]
        Starting = "starting",
        /// It serves calls.
        Ready = "ready",
        /// It has no process, and the next call starts one.
        Idle = "idle",
        /// Its processes keep failing. It waits to try again, and calls wait too.
        Backoff = "backoff",
        /// It was stopped, or its process exited successfully and is not to be restarted.
        Stopped = "stopped",
        /// It cannot run, and the supervisor has stopped trying. [`ContainerStatus::error`] says why.
        Failed = "failed",
    }
}

/// A container at one moment. As JSON it is what `bulkhead inspect --json` prints.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ContainerStatus {
    /// The container's id.
    pub id: String,
    /// Distinguishes this container from others that had the same id before or after it.
    #[doc(hidden)]
    #[serde(skip)]
    pub instance: u64,
    /// What it is doing.
    pub state: State,
    /// 1 at creation, and one more with each swap.
    pub generation: u64,
    /// The processes that serve it, or are starting to.
    pub pids: Vec<u32>,
    /// Processes that take no new calls and are being shut down.
    pub draining: Vec<u32>,
    /// Restarts after a crash, since the supervisor started.
    pub restarts: u64,
    /// Calls that are running or waiting.
    pub calls_in_flight: u64,
    /// The artifact that holds the plugin.
    pub module: ArtifactInfo,
    /// Its dependencies, in the order they are searched.
    pub dependencies: Vec<ArtifactInfo>,
    /// The libraries that its processes took from the system, by path.
    pub system_libraries: Vec<String>,
    /// Its offshoots, which are temporary copies of it. Their processes are not among `pids`.
    pub offshoots: Vec<OffshootStatus>,
    /// What the plugin offers. Empty until a process has started.
    pub actions: Vec<ActionInfo>,
    /// Every setting that has a value, defaults included.
    pub settings: BTreeMap<String, String>,
    /// The names of the environment variables that it was given.
    pub env: Vec<String>,
    /// Why it is not running, if a failure is the reason.
    pub error: Option<String>,
    /// The latest crash.
    pub last_crash: Option<CrashReport>,
}

/// A module or a dependency.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ArtifactInfo {
    /// Its coordinate, or else its absolute path.
    pub name: String,
    /// The coordinate's group; none for an artifact given by path.
    pub group: Option<String>,
    /// The coordinate's artifact; none for an artifact given by path.
    pub artifact: Option<String>,
    /// The coordinate's version; none for an artifact given by path.
    pub version: Option<String>,
    /// The coordinate's classifier, if it has one.
    pub classifier: Option<String>,
    /// Whether it was added to the container, as opposed to listed by the module.
    pub dynamic: bool,
    /// Where it was copied from.
    pub source: String,
    /// The SHA-256 of the copy that runs, in hexadecimal.
    pub sha256: String,
    /// The name by which other libraries ask for it, if it is a library and has one.
    pub soname: Option<String>,
    /// Other versions of it that were also requested, and that this version replaced.
    pub displaced: Vec<String>,
}

/// An action of a plugin.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ActionInfo {
    /// The name that callers use.
    pub name: String,
    /// It answers with a stream.
    pub streaming: bool,
    /// A call that a crash interrupts is sent once more.
    pub idempotent: bool,
    /// Its input is a configuration, which decides the dependencies that the call runs with.
    pub configured: bool,
}

/// An offshoot: a temporary copy of a container, with its own process and possibly more dependencies.
///
/// A private offshoot belongs to the one caller that started it. A shared offshoot is started by the
/// supervisor, for calls whose configuration needs dependencies that the container lacks.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OffshootStatus {
    /// What a private offshoot was started for. A shared offshoot has no purpose.
    pub purpose: Option<String>,
    /// What it is doing.
    pub state: State,
    /// The container's generation that it was made from.
    pub generation: u64,
    /// Its processes.
    pub pids: Vec<u32>,
    /// The coordinates that it has beyond the container's.
    pub dependencies: Vec<String>,
    /// Its restarts after a crash.
    pub restarts: u64,
    /// Its latest crash.
    pub last_crash: Option<CrashReport>,
}

/// An artifact that is being downloaded from a remote repository.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Download {
    /// Where it comes from.
    pub url: String,
    /// The number of bytes received so far.
    pub received: u64,
    /// The total size in bytes, if the server reports it.
    pub size: Option<u64>,
}

impl Download {
    #[doc(hidden)]
    pub fn new(url: String, size: Option<u64>) -> Self {
        Self { url, received: 0, size }
    }
}
