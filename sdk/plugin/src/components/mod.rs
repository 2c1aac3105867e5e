//! Sources, processors and sinks of records. Needs the feature `components`.
//!
//! Each component becomes an ordinary streaming action, so neither the host nor the C ABI knows about records.
//!
//! ```
//! use bulkhead_sdk::components::{Family, Inputs, Outputs, Processor};
//! use bulkhead_sdk::{Call, Plugin, Result};
//!
//! /// Passes on the first records.
//! #[derive(serde::Deserialize, schemars::JsonSchema)]
//! struct Head {
//!     /// How many.
//!     rows: usize,
//! }
//!
//! impl Processor for Head {
//!     type Configuration = Self;
//!
//!     fn open(_: &Call, configuration: Self) -> Result<Self> {
//!         Ok(configuration)
//!     }
//!
//!     fn process(&mut self, _: &Call, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
//!         let (first, _) = inputs.batch()?.split_at(self.rows)?;
//!         self.rows -= first.len();
//!         outputs.emit(first)
//!     }
//! }
//!
//! fn start() -> Result<Plugin> {
//!     Ok(Plugin::new().family(Family::new("rows").processor::<Head>("head")))
//! }
//!
//! bulkhead_sdk::export!(start);
//! ```

mod configuration;
mod family;
mod outputs;
mod processor;
mod registration;
mod secret;
mod sessions;
mod source;

pub use bulkhead_records::{Batch, BatchBuilder, Column, Commit, DEFAULT, REJECT, RecordError, Table, Type, Value};
pub use configuration::{FlatMap, Part};
pub use family::{Choice, Family};
pub use outputs::Outputs;
pub use processor::{Inputs, Processor};
pub use secret::Secret;
pub use source::{Reading, Source};
