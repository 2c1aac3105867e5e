// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod catalog;
mod channels;
mod check;
mod component_client;
mod errors;
mod execution;
mod groups;
mod job;
mod join;
mod node;
mod node_queries;
mod partition_reader;
mod processor;
mod run;
mod source;
mod summary;

pub use bulkhead_records::{Commit, ComponentInfo, ComponentKind, DEFAULT, FamilyInfo, REJECT, TypedAction};
#[doc(hidden)]
pub use catalog::families_of;
pub use catalog::{Offered, families};
pub use job::{Edge, Job};
pub use node::Node;
pub use run::{JobError, Run};
pub use summary::{NodeSummary, Summary};
