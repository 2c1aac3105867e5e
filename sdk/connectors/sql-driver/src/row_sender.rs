//! Streams a statement's rows from a driver to the plugin.
//!
//! Each batch is sent as soon as it is full, so a result need not fit in memory.

use bulkhead_sdk::components::{BatchBuilder, Column, Value};
use bulkhead_sdk::{Error, Items, Result};

/// Collects a statement's rows into batches, and sends them to the plugin.
pub struct RowSender<'a> {
    items: &'a Items<'a>,
    /// `None` until the columns are known.
    builder: Option<BatchBuilder>,
    batch_size: usize,
}

impl<'a> RowSender<'a> {
    pub(crate) fn new(items: &'a Items<'a>, batch_size: usize) -> Self {
        Self { items, builder: None, batch_size }
    }

    /// Declares the columns. It must be called once, before the first row.
    pub fn set_columns(&mut self, columns: Vec<Column>) {
        self.builder = Some(BatchBuilder::new(columns));
    }

    /// Adds a row. Blocks while the reader of the stream is behind.
    pub fn push<'v>(&mut self, row: impl IntoIterator<Item = Value<'v>>) -> Result<()> {
        let builder = self.builder.as_mut().ok_or("a row came before its columns")?;
        if let Err(error) = builder.push(row) {
            return Err(Error::invalid(format!("{error}; read it with a `query` that casts it to text")));
        }
        if builder.is_full(self.batch_size) {
            self.flush()?;
        }
        Ok(())
    }

    /// Sends the current batch. An empty one is sent too, since it tells the plugin the columns.
    pub(crate) fn flush(&mut self) -> Result<()> {
        let Some(builder) = &mut self.builder else { return Ok(()) };
        let batch = builder.finish()?;
        self.items.send_raw(&batch.to_ipc()?)
    }
}
