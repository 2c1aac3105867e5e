// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod catalog;
mod check;
mod flow;
mod groups;
mod job;
mod join;
mod link;
mod node;
mod processing;
mod reading;
mod run;
mod summary;

pub use bulkhead_records::{Commit, ComponentInfo, ComponentKind, DEFAULT, FamilyInfo, REJECT, TypedAction};
#[doc(hidden)]
pub use catalog::families_of;
pub use catalog::{Offered, families};
pub use job::{Edge, Job};
pub use node::Node;
pub use run::{JobError, Run};
pub use summary::{NodeSummary, Summary};

use bulkhead_api::{Error, ErrorKind};

fn invalid(message: impl Into<String>) -> Error {
    ErrorKind::Invalid.error(message)
}

fn bad_records(error: bulkhead_records::RecordError) -> Error {
    ErrorKind::PluginError.error(error.to_string())
}
