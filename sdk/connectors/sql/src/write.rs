//! `sql://write`.

use crate::Connection;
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
    group: Vec<Batch>,
}

impl Processor for Write {
    type Configuration = Options;

    const OUTPUTS: &[&str] = &[];

    fn open(_: &Call, Options { connection, schema, table }: Options) -> Result<Self> {
        let (database, table) = (connection.open(true)?, TableName { schema, table });
        // A database that cannot be reached fails here, where no group is in doubt.
        database.describe(&table)?;
        Ok(Self { database, table, group: Vec::new() })
    }

    fn process(&mut self, _: &Call, inputs: &Inputs, _: &mut Outputs) -> Result<()> {
        self.group.push(inputs.batch()?.clone());
        Ok(())
    }

    fn after_group(&mut self, _: &Call, _: &mut Outputs) -> Result<()> {
        self.database.write(&self.table, &std::mem::take(&mut self.group))
    }
}
