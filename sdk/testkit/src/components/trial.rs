//! Runs a component or a job on a test's records, and returns what it produced.
//!
//! A single component is wrapped in a job, so a test exercises the same code as a real run.

use super::backend::TestBackend;
use super::records::{Records, invalid_records};
use super::test_family::{COLLECTOR, EMITTER, FAMILY};
use crate::{TestPlugin, block_on};
use bulkhead_api::{ErrorKind, Operations, Result, text};
use bulkhead_jobs::{Edge, Job, Node, Summary};
use bulkhead_records::Batch;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// What a trial runs.
pub(super) enum Subject {
    Component(Node),
    Job(Job),
}

/// A component or a job that is about to run, and the records that it is to get.
#[must_use = "nothing runs until `run`"]
pub struct Trial<'a> {
    plugin: &'a TestPlugin,
    /// Holds the first error from a builder method instead, if there was one, for `run` to return.
    subject: Result<Subject>,
    inputs: Records,
    bundle_size: Option<u64>,
}

/// The records and the summary that a [`Trial`] produced.
#[derive(Debug)]
pub struct Collected {
    outputs: Records,
    summary: Summary,
}

impl<'a> Trial<'a> {
    pub(super) fn new(plugin: &'a TestPlugin, subject: Result<Subject>) -> Self {
        Self { plugin, subject, inputs: Records::new(), bundle_size: None }
    }

    /// Adds records for an input branch or, in a job, for the emitter of this name.
    pub fn input<T: Serialize + DeserializeOwned>(mut self, name: &str, rows: &[T]) -> Self {
        let batches = self.inputs.entry(name.to_owned()).or_default();
        if rows.is_empty() {
            return self;
        }
        match Batch::from_rows(rows) {
            Ok(batch) => batches.push(batch),
            Err(error) if self.subject.is_ok() => self.subject = Err(invalid_records(error)),
            // Keep the earlier error.
            Err(_) => {}
        }
        self
    }

    /// Makes sources split into partitions of about this many bytes. With the default of 4 MiB, most tests get one.
    pub fn bundle_size(self, bytes: u64) -> Self {
        Self { bundle_size: Some(bytes), ..self }
    }

    /// Runs it to its end.
    pub fn run(self) -> Result<Collected> {
        let (backend, operations) = TestBackend::wrap(self.plugin, self.inputs);
        block_on(async {
            let mut job = match self.subject? {
                Subject::Job(job) => job,
                Subject::Component(node) => job_for_component(node, &backend, &operations).await?,
            };
            if let Some(bytes) = self.bundle_size {
                job = job.bundle_size(bytes);
            }
            let run = job.start(&operations);
            let summary = run.wait().await.map_err(|failure| failure.error)?;
            let family = std::mem::take(&mut *backend.family.lock());
            Ok(Collected { outputs: family.into_outputs()?, summary })
        })
    }
}

/// A job with an emitter for each input of a component, and a collector for each output.
async fn job_for_component(node: Node, backend: &TestBackend, operations: &Operations) -> Result<Job> {
    const SUBJECT: &str = "subject";
    let component = node.component(operations).await?;
    backend.family.lock().add_missing_inputs(&component.inputs);
    // This includes any input that the test named and the component lacks. The job rejects such an input, with an
    // error that lists the valid ones.
    let inputs = backend.family.lock().input_names();

    let mut job = Job::new().node(SUBJECT, node);
    for input in inputs {
        let id = format!("input {input}");
        let emitter = Node::new(FAMILY, EMITTER).set("name", input.as_str());
        job = job.node(&id, emitter);
        job = job.edge(Edge::new(id, SUBJECT).input(input));
    }
    for output in component.outputs {
        let id = format!("output {output}");
        let collector = Node::new(FAMILY, COLLECTOR).set("name", output.as_str());
        job = job.node(&id, collector);
        job = job.edge(Edge::new(SUBJECT, id).output(output));
    }
    Ok(job)
}

impl Collected {
    /// The records of an output branch or, in a job, of the collector of this name.
    pub fn rows<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        for batch in self.batches(name)?.iter().filter(|batch| !batch.is_empty()) {
            rows.extend(batch.rows().map_err(invalid_records)?);
        }
        Ok(rows)
    }

    /// Like [`rows`](Self::rows), but returns the batches.
    pub fn batches(&self, name: &str) -> Result<&[Batch]> {
        self.outputs.get(name).map(Vec::as_slice).ok_or_else(|| {
            let hint = text::suggest(name, "outputs", self.outputs.keys().map(String::as_str));
            ErrorKind::NotFound.error(format!("nothing collected `{name}`; {hint}"))
        })
    }

    /// Counts, partitions and notes. A single component is the first node.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}
