//! The sink `sql://write`.
//!
//! A group's batches are held until the group ends, and then written in one call to the driver. A
//! transaction therefore never stays open while the sink waits for records.

use crate::connection::Connection;
use bulkhead_sdk::components::{Batch, Inputs, Outputs, Processor};
use bulkhead_sdk::{Call, Result};
use bulkhead_sql_driver::{Database, TableName};
use schemars::JsonSchema;
use serde::Deserialize;

/// Adds records to a table, each group in a transaction. Creates the table if need be.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["url"], ["schema", "table"]]))]
pub struct Options {
    #[serde(flatten)]
    connection: Connection,
    /// The table's schema, if not the usual one.
    schema: Option<String>,
    /// The table, by its exact name.
    #[schemars(length(min = 1), extend("x-suggestions" = "tables"))]
    table: String,
}

pub struct Write {
    database: Database,
    table: TableName,
    /// The batches of the current group, which have not been written yet.
    group: Vec<Batch>,
}

impl Processor for Write {
    type Configuration = Options;

    const OUTPUTS: &[&str] = &[];

    fn open(_: &Call, Options { connection, schema, table }: Options) -> Result<Self> {
        let database = connection.new_or_existing_database()?;
        let table = TableName { schema, table };
        // This reports an unreachable database now. If a write failed instead, the job could not tell
        // whether its group had been committed.
        database.describe(&table)?;
        Ok(Self { database, table, group: Vec::new() })
    }

    fn process(&mut self, _: &Call, inputs: &Inputs, _: &mut Outputs) -> Result<()> {
        self.group.push(inputs.batch()?.clone());
        Ok(())
    }

    fn after_group(&mut self, _: &Call, _: &mut Outputs) -> Result<()> {
        let batches = std::mem::take(&mut self.group);
        self.database.write(&self.table, &batches)
    }
}
