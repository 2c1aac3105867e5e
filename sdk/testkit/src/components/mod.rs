//! Sources, processors, sinks and jobs. They run as in a real job, each in a process of its own.
//!
//! ```no_run
//! use bulkhead_testkit::components::{DEFAULT, REJECT};
//! use bulkhead_testkit::{Result, Value, json, plugin};
//!
//! # fn example() -> Result<()> {
//! let plugin = plugin!().start();
//! let rows = [json!({ "state": "paid" }), json!({ "state": "open" })];
//! let out = plugin.processor("filter://rows?column=state&value=paid").input(DEFAULT, &rows).run()?;
//! assert_eq!(out.rows::<Value>(REJECT)?, rows[1..]);
//! # Ok(())
//! # }
//! ```

mod backend;
mod configuration;
mod records;
mod test_family;
mod trial;

pub use bulkhead_jobs::{Edge, Job, Node, Summary};
pub use bulkhead_records::{Batch, DEFAULT, REJECT};
pub use configuration::{flat_map, uri};
pub use trial::{Collected, Trial};

use crate::{TestPlugin, block_on};
use backend::TestBackend;
use bulkhead_api::Result;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use trial::Subject;

/// A component with its configuration: a URI, or a [`Node`].
pub trait IntoNode {
    /// Fails if it is text that is not a valid URI.
    fn into_node(self) -> Result<Node>;
}

impl IntoNode for Node {
    fn into_node(self) -> Result<Node> {
        Ok(self)
    }
}

impl IntoNode for &str {
    fn into_node(self) -> Result<Node> {
        self.parse()
    }
}

impl IntoNode for String {
    fn into_node(self) -> Result<Node> {
        self.parse()
    }
}

impl IntoNode for &String {
    fn into_node(self) -> Result<Node> {
        self.parse()
    }
}

impl TestPlugin {
    /// The records of a source, over all its partitions and in their order.
    pub fn collect<T: DeserializeOwned>(&self, source: impl IntoNode) -> Result<Vec<T>> {
        self.source(source).run()?.rows(DEFAULT)
    }

    /// A source, for a test that wants more than its records.
    pub fn source(&self, source: impl IntoNode) -> Trial<'_> {
        Trial::new(self, source.into_node().map(Subject::Component))
    }

    /// A processor or a sink, to be fed by input branch and read by output branch.
    pub fn processor(&self, processor: impl IntoNode) -> Trial<'_> {
        Trial::new(self, processor.into_node().map(Subject::Component))
    }

    /// A job that may have the source `test://emitter` and the sink `test://collector`. Each takes a
    /// `name`, which the test uses to supply or read its records. The default name is [`DEFAULT`].
    pub fn job(&self, job: Job) -> Trial<'_> {
        Trial::new(self, Ok(Subject::Job(job)))
    }

    /// A component's configuration after the plugin's migrations have run.
    pub fn migrate(&self, component: impl IntoNode) -> Result<BTreeMap<String, String>> {
        let (_, operations) = TestBackend::wrap(self, BTreeMap::new());
        let node = component.into_node()?;
        let migrated = block_on(node.migrate(&operations))?;
        flat_map(migrated.configuration())
    }
}
