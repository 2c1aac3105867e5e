//! Turns the configuration that a user gave into a component's own struct.
//!
//! The steps are [`flatten`], [`migration`], [`parser`] and [`deserialize`]. The parser validates against the schema
//! before serde sees anything, because serde stops at the first error and may quote a secret value in it.

mod constraints;
mod flatten;
mod keys;
mod migration;
mod parser;
mod schema;
#[cfg(test)]
mod tests;

pub use keys::FlatMap;
pub use migration::{Migration, Part, Parts};
pub use schema::schema_of;

use crate::{Error, Result};
use bulkhead_records::wire::Checked;
use keys::VERSION_KEY;
use parser::Parser;
use schema::Node;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::cmp::Reverse;

/// Options that every component accepts. The job applies them, so they are not in the component's struct.
const JOB_OPTIONS: [&str; 3] = [MAX_BATCH_SIZE, MAX_RECORDS, MAX_DURATION_MS];
const MAX_BATCH_SIZE: &str = "$maxBatchSize";
const MAX_RECORDS: &str = "$maxRecords";
const MAX_DURATION_MS: &str = "$maxDurationMs";

const DEFAULT_MAX_BATCH_SIZE: u64 = 1000;

/// Reads a checked configuration into its struct. An empty one is also tried as `null`, which is what `()` needs.
pub fn deserialize<C: DeserializeOwned>(configuration: Value) -> Result<C> {
    let is_empty = configuration.as_object().is_some_and(|options| options.is_empty());
    let error = match serde_json::from_value(configuration) {
        Ok(configuration) => return Ok(configuration),
        Err(error) => error,
    };
    if is_empty && let Ok(configuration) = serde_json::from_value(Value::Null) {
        return Ok(configuration);
    }
    Err(Error::invalid(format!("the configuration is not valid: {error}")))
}

/// Migrates and validates the configurations of one component or typed action.
pub struct Validator {
    schema: Value,
    parts: Parts,
    /// The component's own migration. A typed action has none. It accepts any component's configuration, and
    /// ignores the options that it does not know.
    component_migration: Option<Migration>,
}

impl Validator {
    /// Also annotates `schema` in place, because the caller shows it to users.
    pub fn new(schema: &mut Value, parts: &Parts, component_migration: Option<Migration>) -> Self {
        schema::annotate(schema, parts);
        Self { schema: schema.clone(), parts: parts.clone(), component_migration }
    }

    /// Flattens a configuration and upgrades it to the current version. The result states the component's version.
    pub fn migrate(&self, given: &Value) -> Result<FlatMap> {
        let root = Node::new(&self.schema);
        let mut flat = flatten::flatten(given, root)?;
        for path in versioned_paths(&flat) {
            let part_name = root.find(&path).and_then(Node::part_name);
            if let Some(part) = part_name.and_then(|name| self.parts.get(name)) {
                part.migration.apply(&mut flat, &format!("{path}."))?;
            }
        }
        if let Some(migration) = self.component_migration {
            migration.apply(&mut flat, "")?;
            flat.insert(VERSION_KEY.to_owned(), migration.version.to_string());
        }
        Ok(flat)
    }

    /// Migrates and validates a configuration. The error lists every problem that was found.
    pub fn check(&self, given: &Value) -> Result<Checked> {
        let mut parser = Parser::new(self.migrate(given)?, &self.parts);
        let max_batch_size = parser.take_job_option(MAX_BATCH_SIZE).unwrap_or(DEFAULT_MAX_BATCH_SIZE) as usize;
        let max_records = parser.take_job_option(MAX_RECORDS);
        let max_duration_ms = parser.take_job_option(MAX_DURATION_MS);
        let configuration = parser.take_root(Node::new(&self.schema));
        if self.component_migration.is_some() {
            parser.report_unknown_keys(&JOB_OPTIONS);
        }
        match parser.into_messages().as_slice() {
            [] => Ok(Checked { configuration, max_batch_size, max_records, max_duration_ms }),
            [only] => Err(Error::invalid(format!("the configuration is not valid: {only}"))),
            all => Err(Error::invalid(format!("the configuration is not valid:\n  {}", all.join("\n  ")))),
        }
    }
}

/// The paths that state a version of their own. The deepest come first, so that each migration finds the parts
/// inside it already upgraded.
fn versioned_paths(flat: &FlatMap) -> Vec<String> {
    let suffix = format!(".{VERSION_KEY}");
    let mut paths: Vec<_> = flat.keys().filter_map(|key| key.strip_suffix(&suffix)).map(str::to_owned).collect();
    paths.sort_by_key(|path| Reverse(path.len()));
    paths
}
