//! Runs SQL on whichever SQLite its container is given. The plugin itself contains none.
//!
//! The database is the file named by the environment variable `SQL_DATABASE`, or else in memory.

mod sqlite;

use bulkhead_sdk::{Call, Plugin, Result, tracing};
use serde::Deserialize;
use serde_json::Value;
use sqlite::{Database, Rows};
use std::sync::{Mutex, PoisonError};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Query {
    sql: String,
    #[serde(default)]
    params: Vec<Value>,
}

fn query(call: &Call<Mutex<Database>>, query: Query) -> Result<Rows> {
    let mut database = call.state().lock().unwrap_or_else(PoisonError::into_inner);
    database.query(&query.sql, &query.params, &|| call.check())
}

fn start() -> Result<Plugin<Mutex<Database>>> {
    let path = std::env::var("SQL_DATABASE").unwrap_or_else(|_| ":memory:".to_owned());
    let database = Database::open(&path)?;
    tracing::info!("opened the database with SQLite {}", sqlite::version());
    Ok(Plugin::with_state(Mutex::new(database)).action("query", query))
}

bulkhead_sdk::export!(start);
