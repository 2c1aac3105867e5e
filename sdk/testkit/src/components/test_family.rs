//! The components `test://emitter` and `test://collector`.
//!
//! The emitter is a source of the test's inputs, and the collector is a sink that keeps what it receives. They answer
//! the same requests as a plugin's components, but in the test's own process, where the records are.

use super::records::Records;
use bulkhead_api::{ErrorKind, Result, text};
use bulkhead_records::DEFAULT;
use bulkhead_records::wire::{Branches, Checked, Reply, Request};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

pub const FAMILY: &str = "test";
pub const EMITTER: &str = "emitter";
pub const COLLECTOR: &str = "collector";

/// The description that a plugin's `$families` action would return.
pub fn description() -> Value {
    let emitter = json!({ "name": EMITTER, "kind": "source", "outputs": [DEFAULT] });
    let collector = json!({ "name": COLLECTOR, "kind": "sink", "inputs": [DEFAULT] });
    json!([{ "name": FAMILY, "components": [emitter, collector] }])
}

/// The state of all the emitters and collectors of one job.
#[derive(Default)]
pub struct TestFamily {
    inputs: Records,
    /// The names of the inputs that an emitter has read.
    emitted: BTreeSet<String>,
    outputs: Records,
    /// The name of each open collector. A session id is an index into this list.
    sessions: Vec<String>,
}

impl TestFamily {
    pub fn new(inputs: Records) -> Self {
        Self { inputs, ..Self::default() }
    }

    /// Adds an empty input for each of these names that the test gave no records for.
    pub fn add_missing_inputs(&mut self, names: &[String]) {
        for name in names {
            self.inputs.entry(name.clone()).or_default();
        }
    }

    pub fn input_names(&self) -> Vec<String> {
        self.inputs.keys().cloned().collect()
    }

    /// Returns what was collected. Fails if no emitter read one of the inputs, which is a mistake in the test.
    pub fn into_outputs(self) -> Result<Records> {
        if let Some(name) = self.inputs.keys().find(|name| !self.emitted.contains(*name)) {
            let message = format!("the input `{name}` went nowhere; add test://emitter?name={name}");
            return Err(ErrorKind::Invalid.error(message));
        }
        Ok(self.outputs)
    }

    /// Serves a request to either component, and returns the replies with their records.
    pub fn serve(&mut self, request: Request, batches: Branches) -> Result<Vec<(Reply, Branches)>> {
        let single = |reply| Ok(vec![(reply, Branches::new())]);
        match request {
            Request::Check { configuration } => single(Reply::Checked(check(configuration)?)),
            Request::Split { .. } => single(Reply::Partitions { size: 0, partitions: vec![Value::Null] }),
            Request::Read { configuration, .. } => self.emit(name_option(&configuration)),
            Request::Open { configuration } => {
                let session = self.open_collector(name_option(&configuration));
                single(Reply::Opened { session })
            }
            Request::Group { session, .. } => {
                self.collect(session, batches);
                Ok(Vec::new())
            }
            Request::Migrate { .. } | Request::Verify { .. } | Request::Finish { .. } => Ok(Vec::new()),
        }
    }

    fn emit(&mut self, name: String) -> Result<Vec<(Reply, Branches)>> {
        let Some(batches) = self.inputs.get(&name) else {
            let hint = text::suggest(&name, "inputs", self.inputs.keys().map(String::as_str));
            return Err(ErrorKind::NotFound.error(format!("the test gave no `input` named `{name}`; {hint}")));
        };
        self.emitted.insert(name);
        let mut replies = Vec::new();
        for batch in batches {
            let reply = Reply::Records { cursor: None, counts: BTreeMap::new() };
            replies.push((reply, vec![(DEFAULT.to_owned(), batch.clone())]));
        }
        Ok(replies)
    }

    /// Returns the session id.
    fn open_collector(&mut self, name: String) -> u64 {
        // The output exists from now on, even if no records arrive.
        self.outputs.entry(name.clone()).or_default();
        let session = self.sessions.len() as u64;
        self.sessions.push(name);
        session
    }

    fn collect(&mut self, session: u64, batches: Branches) {
        let name = self.sessions[session as usize].clone();
        let collected = self.outputs.entry(name).or_default();
        collected.extend(batches.into_iter().map(|(_, batch)| batch));
    }
}

fn name_option(configuration: &Value) -> String {
    configuration["name"].as_str().unwrap_or(DEFAULT).to_owned()
}

fn check(configuration: Value) -> Result<Checked> {
    if let Some(options) = configuration.as_object()
        && let Some(key) = options.keys().find(|key| *key != "name")
    {
        return Err(ErrorKind::Invalid.error(format!("it has no option `{key}`; its only one is `name`")));
    }
    Ok(Checked { configuration, max_batch_size: 1000, max_records: None, max_duration_ms: None })
}
