//! The options that name a database.
//!
//! They are a part of their own, which the source and the sink both include, so that a form can check
//! a connection and list its tables before the other options are filled in.

use bulkhead_sdk::Result;
use bulkhead_sdk::components::Secret;
use bulkhead_sql_driver::Database;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-part" = "connection"))]
pub struct Connection {
    /// `sqlite:FILE`, or `postgresql://USER:PASSWORD@HOST:PORT/DATABASE`.
    #[schemars(extend("x-health-check" = "connection"))]
    url: Secret,
}

impl Connection {
    /// Returns the database. Requests to it fail if it does not exist.
    pub fn existing_database(&self) -> Result<Database> {
        Database::new(self.url.expose(), false)
    }

    /// Returns the database, which its driver may create on first use.
    pub fn new_or_existing_database(&self) -> Result<Database> {
        Database::new(self.url.expose(), true)
    }
}
