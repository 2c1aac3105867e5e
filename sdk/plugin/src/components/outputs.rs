//! Sends a component's records, counts and notes to its job.
//!
//! Each message is one item of the component's streaming action, so a slow reader slows the component down.

use crate::{Error, Items, Result, json, redaction};
use bulkhead_records::wire::{self, Reply};
use bulkhead_records::{Batch, DEFAULT};
use serde::Serialize;
use std::collections::BTreeMap;

/// Where a component sends its records, and its counts and notes for the job's summary.
pub struct Outputs<'a> {
    items: &'a Items<'a>,
    branches: &'static [&'static str],
    /// The counts that have not been sent yet.
    counts: BTreeMap<String, u64>,
}

impl<'a> Outputs<'a> {
    /// Runs `work` with new outputs. If it succeeds, sends any counts that it added after its last batch.
    pub(super) fn scope<T>(
        items: &'a Items,
        branches: &'static [&'static str],
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut outputs = Self { items, branches, counts: BTreeMap::new() };
        let outcome = work(&mut outputs)?;
        if !outputs.counts.is_empty() {
            send_reply(items, &Reply::Records { cursor: None, counts: outputs.counts })?;
        }
        Ok(outcome)
    }

    /// Sends records on the default output. Waits while the next component is behind.
    ///
    /// An empty batch still declares the columns, so that a sink can write a header or create a table.
    pub fn emit(&mut self, batch: Batch) -> Result<()> {
        self.send(DEFAULT, batch, None)
    }

    /// Sends records on a named output.
    pub fn emit_to(&mut self, output: &str, batch: Batch) -> Result<()> {
        self.send(output, batch, None)
    }

    /// For a source: sends records, with the cursor at which reading would resume after them.
    pub fn emit_with_cursor(&mut self, batch: Batch, cursor: &impl Serialize) -> Result<()> {
        let cursor = String::from_utf8(json::write(cursor)?)?;
        self.send(DEFAULT, batch, Some(cursor))
    }

    /// Adds to a count in the summary. It is sent with the next batch, so a resumed source counts nothing twice.
    pub fn count(&mut self, what: &str, more: u64) {
        if more > 0 {
            *self.counts.entry(what.to_owned()).or_default() += more;
        }
    }

    /// Adds a note to the summary.
    pub fn note(&mut self, text: &str) -> Result<()> {
        let text = redaction::redact(text).into_owned();
        send_reply(self.items, &Reply::Note { text })
    }

    fn send(&mut self, output: &str, batch: Batch, cursor: Option<String>) -> Result<()> {
        if !self.branches.contains(&output) {
            return Err(Error::new(format!(
                "the component emits to `{output}`, which is not among its outputs {:?}",
                self.branches
            )));
        }
        let counts = std::mem::take(&mut self.counts);
        let message = wire::encode(&Reply::Records { cursor, counts }, &[(output.to_owned(), batch)])?;
        self.items.send_raw(&message)
    }
}

/// Sends a reply that has no records attached.
pub(super) fn send_reply(items: &Items, reply: &Reply) -> Result<()> {
    items.send_raw(&wire::encode(reply, &[])?)
}
