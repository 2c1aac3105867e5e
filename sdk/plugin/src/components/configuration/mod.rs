//! From what a user gave to a component's own struct: flatten, migrate, type and validate.

mod flat;
mod schema;
#[cfg(test)]
mod tests;
mod typing;

use super::Part;
use crate::{Error, Result};
use bulkhead_records::wire::Checked;
use schema::Node;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::collections::BTreeMap;

/// A configuration as text by path, such as `datastore.url` and `rows[1].name`.
pub type FlatMap = BTreeMap<String, String>;

pub type Migrate = fn(u32, &mut FlatMap) -> Result<()>;
pub type Parts = BTreeMap<String, Part>;

const VERSION: &str = "__version";
const RUNTIME: [&str; 3] = ["$maxBatchSize", "$maxRecords", "$maxDurationMs"];

pub fn schema_of<C: JsonSchema>() -> Value {
    let settings =
        schemars::generate::SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<C>().to_value()
}

pub fn deserialize<C: DeserializeOwned>(configuration: Value) -> Result<C> {
    let is_empty = configuration.as_object().is_some_and(|options| options.is_empty());
    let read = serde_json::from_value(configuration)
        .or_else(|error| serde_json::from_value(Value::Null).ok().filter(|_| is_empty).ok_or(error));
    read.map_err(|error| Error::invalid(format!("the configuration is not valid: {error}")))
}

/// The shape of one configuration.
pub struct Form {
    schema: Value,
    parts: Parts,
    /// None for a typed action, which takes the options that it knows from any configuration.
    own: Option<(u32, Migrate)>,
}

impl Form {
    /// Also completes the schema as it is shown.
    pub fn new(schema: &mut Value, parts: &Parts, own: Option<(u32, Migrate)>) -> Self {
        schema::annotate(schema, parts);
        Self { schema: schema.clone(), parts: parts.clone(), own }
    }

    /// The same in the present version, which it then states.
    pub fn migrate(&self, given: &Value) -> Result<FlatMap> {
        let mut flat = flat::flatten(given, Node::new(&self.schema))?;
        // The deepest first, so that each handler finds its own parts up to date.
        let mut prefixes: Vec<_> =
            flat.keys().filter_map(|key| key.strip_suffix(VERSION)?.strip_suffix('.')).map(str::to_owned).collect();
        prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
        for prefix in prefixes {
            let part =
                Node::new(&self.schema).at(&prefix).and_then(|node| self.parts.get(node.get("x-part")?.as_str()?));
            if let Some(part) = part {
                upgrade(&mut flat, &format!("{prefix}."), part.version, part.migrate)?;
            }
        }
        if let Some((version, migrate)) = self.own {
            upgrade(&mut flat, "", version, migrate)?;
            flat.insert(VERSION.to_owned(), version.to_string());
        }
        Ok(flat)
    }

    /// Reports all mistakes together.
    pub fn check(&self, given: &Value) -> Result<Checked> {
        let mut typing = typing::Typing::new(self.migrate(given)?, &self.parts);
        let [max_batch_size, max_records, max_duration_ms] = RUNTIME.map(|key| typing.runtime(key));
        let configuration = typing.root(Node::new(&self.schema));
        match typing.finish(self.own.is_some().then_some(&RUNTIME)).as_slice() {
            [] => Ok(Checked {
                configuration,
                max_batch_size: max_batch_size.unwrap_or(1000) as usize,
                max_records,
                max_duration_ms,
            }),
            [only] => Err(Error::invalid(format!("the configuration is not valid: {only}"))),
            all => Err(Error::invalid(format!("the configuration is not valid:\n  {}", all.join("\n  ")))),
        }
    }
}

fn upgrade(flat: &mut FlatMap, prefix: &str, present: u32, migrate: Migrate) -> Result<()> {
    let key = format!("{prefix}{VERSION}");
    let Some(stated) = flat.remove(&key) else { return Ok(()) };
    let stated: u32 = stated.trim().parse().map_err(|_| Error::invalid(format!("`{key}` must be a whole number")))?;
    if stated > present {
        return Err(Error::invalid(format!(
            "`{key}` is {stated}, and this plugin knows versions up to {present}; upgrade the plugin"
        )));
    }
    if stated < present {
        let mut own: FlatMap = flat
            .extract_if(.., |key, _| key.starts_with(prefix))
            .map(|(key, value)| (key[prefix.len()..].to_owned(), value))
            .collect();
        migrate(stated, &mut own)?;
        flat.extend(own.into_iter().map(|(key, value)| (format!("{prefix}{key}"), value)));
    }
    flat.insert(key, present.to_string());
    Ok(())
}
