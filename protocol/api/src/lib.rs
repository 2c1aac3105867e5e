// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

#[doc(hidden)]
pub mod backend;
mod call;
mod callbacks;
mod container;
mod crash;
mod deployment;
#[doc(hidden)]
pub mod entries;
mod error;
mod event;
mod fault;
mod history;
pub mod limits;
mod log;
mod names;
mod offshoot;
mod operations;
#[doc(hidden)]
pub mod places;
mod resource;
mod settings;
mod spec;
mod stats;
mod status;
mod stream;
#[doc(hidden)]
pub mod text;

pub use bytes::Bytes;
pub use call::{Answer, Call};
pub use callbacks::Callbacks;
pub use container::Container;
pub use crash::{CrashCause, CrashReport};
pub use deployment::{Applied, Deployment, Outcome};
pub use error::{Error, ErrorKind, Result};
pub use event::{Event, EventKind};
pub use fault::Fault;
pub use history::{Generation, History};
pub use log::{Level, LogLine, LogQuery};
#[doc(hidden)]
pub use names::Names;
pub use offshoot::{Offshoot, OffshootSpec};
pub use operations::Operations;
pub use resource::Resource;
#[doc(hidden)]
pub use settings::{ConflictPolicy, RestartPolicy, Settings};
pub use spec::{ContainerSpec, DependencyChange, Reload};
pub use stats::{ContainerStats, Histogram};
pub use status::{ActionInfo, ArtifactInfo, ContainerStatus, Download, OffshootStatus, State};
pub use stream::Stream;
