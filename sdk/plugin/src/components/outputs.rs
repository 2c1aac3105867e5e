use super::{Batch, DEFAULT};
use crate::{Error, Items, Result, json};
use bulkhead_records::wire::{self, Reply};
use serde::Serialize;
use std::collections::BTreeMap;

/// Where a component gives its records, and what it wants the job's summary to say.
pub struct Outputs<'a> {
    items: &'a Items<'a>,
    branches: &'static [&'static str],
    counts: BTreeMap<String, u64>,
}

impl<'a> Outputs<'a> {
    /// Runs `work`, and sends the counts that it made after its last batch.
    pub(super) fn during<T>(
        items: &'a Items,
        branches: &'static [&'static str],
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut outputs = Self { items, branches, counts: BTreeMap::new() };
        let outcome = work(&mut outputs)?;
        if !outputs.counts.is_empty() {
            reply(items, &Reply::Records { cursor: None, counts: outputs.counts })?;
        }
        Ok(outcome)
    }

    /// Gives records on the default output. Waits while the next component is behind.
    ///
    /// An empty batch tells the columns, so that a sink can write a header or create a table.
    pub fn emit(&mut self, batch: Batch) -> Result<()> {
        self.send(DEFAULT, batch, None)
    }

    /// Gives records on a named output.
    pub fn emit_to(&mut self, output: &str, batch: Batch) -> Result<()> {
        self.send(output, batch, None)
    }

    /// For a source: gives records, and the cursor from which the rest of the partition follows them.
    pub fn emit_with_cursor(&mut self, batch: Batch, cursor: &impl Serialize) -> Result<()> {
        self.send(DEFAULT, batch, Some(String::from_utf8(json::write(cursor)?)?))
    }

    /// Adds to a count in the summary. It goes with the next batch, so a resumed source counts nothing twice.
    pub fn count(&mut self, what: &str, more: u64) {
        if more > 0 {
            *self.counts.entry(what.to_owned()).or_default() += more;
        }
    }

    /// Adds a remark to the summary.
    pub fn note(&mut self, text: &str) -> Result<()> {
        reply(self.items, &Reply::Note { text: crate::redaction::redact(text).into_owned() })
    }

    fn send(&mut self, output: &str, batch: Batch, cursor: Option<String>) -> Result<()> {
        if !self.branches.contains(&output) {
            return Err(Error::new(format!(
                "the component emits to `{output}`, which is not among its outputs {:?}",
                self.branches
            )));
        }
        let records = Reply::Records { cursor, counts: std::mem::take(&mut self.counts) };
        self.items.send_raw(&wire::encode(&records, &[(output.to_owned(), batch)])?)
    }
}

pub(super) fn reply(items: &Items, reply: &Reply) -> Result<()> {
    items.send_raw(&wire::encode(reply, &[])?)
}
