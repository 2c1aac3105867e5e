// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod answer;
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
mod name_patterns;
mod named_enum;
mod offshoot;
mod operations;
#[doc(hidden)]
pub mod places;
mod resource;
mod rfc3339;
mod settings;
mod spec;
mod stats;
mod status;
mod stream;
#[doc(hidden)]
pub mod text;

pub use answer::Answer;
pub use bytes::Bytes;
pub use call::Call;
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
pub use name_patterns::Names;
pub use offshoot::Offshoot;
pub use operations::Operations;
pub use resource::Resource;
#[doc(hidden)]
pub use settings::{ConflictPolicy, RestartPolicy, Settings};
pub use spec::{ContainerSpec, DependencyChange, OffshootSpec, Reload};
pub use stats::{ContainerStats, Histogram};
pub use status::{ActionInfo, ArtifactInfo, ContainerStatus, Download, OffshootStatus, State};
pub use stream::Stream;
