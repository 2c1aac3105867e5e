//! The trait that an author implements for a processor or a sink, and the input that it receives.
//!
//! `sessions` calls these methods as a job's requests arrive.

use super::configuration::FlatMap;
use super::outputs::Outputs;
use crate::{Call, Error, Result};
use bulkhead_records::{Batch, Commit, DEFAULT};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;

/// A component that takes records. One with no [`OUTPUTS`](Self::OUTPUTS) is a sink. `S` is the
/// plugin's state, which all its components share.
///
/// A job opens one for each node, and gives it its records in groups of up to `$maxBatchSize`.
pub trait Processor<S = ()>: Sized + Send + 'static {
    /// Its options.
    type Configuration: DeserializeOwned + JsonSchema;

    /// The version of its configuration.
    const VERSION: u32 = 1;
    /// The branches that it takes records on. Several are joined, by key or by position.
    const INPUTS: &[&str] = &[DEFAULT];
    /// The branches that it sends records on.
    const OUTPUTS: &[&str] = &[DEFAULT];
    /// When a sink commits. A job that fails uses this to report what was committed. An error made with
    /// [`Error::invalid`] means that the failed step committed nothing. After any other error, that is unknown.
    const COMMIT: Commit = Commit::EachGroup;

    /// Upgrades a configuration of an older version to [`VERSION`](Self::VERSION).
    fn migrate(_from: u32, _configuration: &mut FlatMap) -> Result<()> {
        Ok(())
    }

    /// Creates the processor from a validated configuration.
    fn open(call: &Call<S>, configuration: Self::Configuration) -> Result<Self>;

    /// Runs before each group.
    fn before_group(&mut self, _call: &Call<S>) -> Result<()> {
        Ok(())
    }

    /// Processes some of a group's records. If there are no records at all, a processor with one input
    /// gets one empty batch, which declares the columns.
    fn process(&mut self, call: &Call<S>, inputs: &Inputs, outputs: &mut Outputs) -> Result<()>;

    /// Runs after each group, the last one too.
    fn after_group(&mut self, _call: &Call<S>, _outputs: &mut Outputs) -> Result<()> {
        Ok(())
    }

    /// Runs after the last group. For a sink, it runs only if nothing in the job has failed.
    fn finish(&mut self, _call: &Call<S>, _outputs: &mut Outputs) -> Result<()> {
        Ok(())
    }

    /// Runs at the end, also after an error, a panic or a cancellation.
    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Records that belong together.
///
/// In a join by key, they are all the records of one key. In a join by position, the records at
/// the same index in each batch go together, and an input that has run out is shorter or absent.
pub struct Inputs(pub(super) BTreeMap<String, Batch>);

impl Inputs {
    /// The records of the default input.
    pub fn batch(&self) -> Result<&Batch> {
        self.get(DEFAULT)
            .ok_or_else(|| Error::new("there are no records on the default input; ask for an input by its name"))
    }

    /// The records of a named input, if it has any here.
    pub fn get(&self, input: &str) -> Option<&Batch> {
        self.0.get(input)
    }
}
