//! Batches of records, as data components exchange them. The SDK and the job runner re-export this crate.
//!
//! A [`Batch`] is an Arrow record batch, and is sent as Arrow IPC. It can be made from serde rows,
//! from cells, or, with the feature `arrow-59` or `arrow-60`, from that release's `RecordBatch`.
//!
//! ```
//! use bulkhead_records::{Batch, Value};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct City {
//!     name: String,
//! }
//!
//! let batch = Batch::from_rows(&[City { name: "Lyon".into() }])?;
//! assert_eq!(batch.table()?.get(0, 0)?, Value::Text("Lyon".into()));
//! assert_eq!(batch.rows::<City>()?[0].name, "Lyon");
//! # Ok::<(), bulkhead_records::RecordError>(())
//! ```

mod batch;
mod builder;
mod datetime;
mod decimal;
mod description;
mod error;
mod ipc;
mod table;
mod types;
mod value;
#[doc(hidden)]
pub mod wire;

pub use batch::Batch;
pub use builder::BatchBuilder;
pub use description::{Commit, ComponentInfo, ComponentKind, FamilyInfo, TypedAction};
pub use error::RecordError;
pub use table::Table;
pub use types::{Column, Type};
pub use value::Value;

/// The input or output that an edge of a job connects to, unless the edge names another.
pub const DEFAULT: &str = "__default__";

/// The usual name of an output for rejected records.
pub const REJECT: &str = "REJECT";
