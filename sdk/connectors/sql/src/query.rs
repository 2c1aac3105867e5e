//! The action `query`, which runs one statement outside any job.
//!
//! Its input and its reply are plain JSON, so a caller needs no Arrow. The whole result is held in memory.

use bulkhead_sdk::components::{Batch, Secret, Value};
use bulkhead_sdk::{Call, Result};
use bulkhead_sql_driver::{Database, Statement};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

const BATCH_SIZE: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Query {
    /// By default the SQLite file that `SQL_DATABASE` names, or else a database in memory.
    url: Option<Secret>,
    sql: String,
    #[serde(default)]
    params: Vec<Json>,
}

#[derive(Default, Serialize)]
pub struct QueryResult {
    columns: Vec<String>,
    rows: Vec<Vec<Json>>,
}

pub fn query(_: &Call, Query { url, sql, params }: Query) -> Result<QueryResult> {
    let url = match url {
        Some(url) => url.expose().to_owned(),
        None => default_url(),
    };
    let create = true;
    let database = Database::new(&url, create)?;

    let mut result = QueryResult::default();
    database.run(&Statement { sql, params, is_bulk: false }, BATCH_SIZE, |batch| result.append(&batch))?;
    Ok(result)
}

fn default_url() -> String {
    format!("sqlite:{}", std::env::var("SQL_DATABASE").as_deref().unwrap_or(":memory:"))
}

impl QueryResult {
    fn append(&mut self, batch: &Batch) -> Result<()> {
        let table = batch.table()?;
        self.columns = table.columns().iter().map(|column| column.name.clone()).collect();
        for row in 0..batch.len() {
            let mut cells = Vec::with_capacity(self.columns.len());
            for column in 0..self.columns.len() {
                cells.push(to_json(table.get(row, column)?));
            }
            self.rows.push(cells);
        }
        Ok(())
    }
}

fn to_json(value: Value) -> Json {
    match value {
        Value::Bool(flag) => flag.into(),
        Value::Int(number) => number.into(),
        // JSON has no infinity or NaN. They become text, since null would hide them.
        Value::Float(number) if number.is_finite() => number.into(),
        other => other.text().into(),
    }
}
