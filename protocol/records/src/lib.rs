//! Batches of records, as data components exchange them. The SDK and the job runner re-export this.
//!
//! A [`Batch`] is an Arrow record batch, and travels as Arrow IPC. It can be made from serde rows,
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
mod description;
mod ipc;
mod table;
mod types;
mod value;
#[doc(hidden)]
pub mod wire;

pub use batch::Batch;
pub use builder::BatchBuilder;
pub use description::{Commit, ComponentInfo, ComponentKind, FamilyInfo, TypedAction};
pub use table::Table;
pub use types::{Column, Type};
pub use value::Value;

/// The input or output that an edge means unless it names another.
pub const DEFAULT: &str = "__default__";

/// The usual name of an output for refused records.
pub const REJECT: &str = "REJECT";

/// Why records could not be read, written or converted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordError(String);

impl RecordError {
    fn new(message: impl std::fmt::Display) -> Self {
        Self(message.to_string())
    }
}

impl std::fmt::Display for RecordError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for RecordError {}

type Result<T> = std::result::Result<T, RecordError>;
