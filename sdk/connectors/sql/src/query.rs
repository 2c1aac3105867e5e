//! The action `query`: one statement, with JSON both ways.

use bulkhead_sdk::components::{Secret, Value};
use bulkhead_sdk::{Call, Result};
use bulkhead_sql_driver::{Database, Statement};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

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
pub struct Answer {
    columns: Vec<String>,
    rows: Vec<Vec<Json>>,
}

pub fn query(_: &Call, Query { url, sql, params }: Query) -> Result<Answer> {
    let usual = || format!("sqlite:{}", std::env::var("SQL_DATABASE").as_deref().unwrap_or(":memory:"));
    let (database, mut answer) =
        (Database::new(&url.map_or_else(usual, |url| url.expose().to_owned()), true)?, Answer::default());
    database.run(&Statement { sql, params, is_bulk: false }, 1000, |batch| {
        let table = batch.table()?;
        answer.columns = table.columns().iter().map(|column| column.name.clone()).collect();
        for row in 0..batch.len() {
            answer.rows.push(
                (0..answer.columns.len()).map(|column| table.get(row, column).map(json)).collect::<Result<_, _>>()?,
            );
        }
        Ok(())
    })?;
    Ok(answer)
}

fn json(value: Value) -> Json {
    match value {
        Value::Bool(flag) => flag.into(),
        Value::Int(number) => number.into(),
        // JSON has no infinity, and null would hide it.
        Value::Float(number) if number.is_finite() => number.into(),
        other => other.text().into(),
    }
}
