//! What the SQL plugin and its drivers agree on. A driver implements [`Connection`] and offers it
//! with [`offer`]; the plugin finds it by a URL's scheme, as a [`Database`].

mod database;
mod pool;
mod provider;

pub use database::Database;
pub use provider::{Rows, offer};

use bulkhead_sdk::Result;
use bulkhead_sdk::components::{Column, Type, Value};
use serde::{Deserialize, Serialize};

/// The interface. A provider's name is the scheme that it serves.
pub const INTERFACE: &str = "dev.bulkhead.sql.Driver";

/// One statement.
#[derive(Default, Serialize, Deserialize)]
pub struct Statement {
    /// Its text.
    pub sql: String,
    /// The values of its parameters.
    pub params: Vec<serde_json::Value>,
    /// It only reads, and may give more rows than fit in memory.
    pub is_bulk: bool,
}

/// What a driver knows of a table or a view.
#[derive(Serialize, Deserialize)]
pub struct TableInfo {
    /// Its columns.
    pub columns: Vec<Column>,
    /// The names of those that take a value of any type as it is.
    #[serde(default)]
    pub untyped: Vec<String>,
    /// Expressions that together tell its rows apart and order them. Empty if there are none.
    pub key: Vec<String>,
    /// If a row's key can change unasked: aggregates over the table that change when one does.
    pub fingerprint: Option<String>,
}

/// A table by its name, and its schema if not the usual one.
#[derive(Clone, Serialize, Deserialize)]
pub struct TableName {
    /// The schema.
    pub schema: Option<String>,
    /// The table.
    pub table: String,
}

impl std::fmt::Display for TableName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.schema.iter().try_for_each(|schema| write!(f, "{}.", quote(schema)))?;
        f.write_str(&quote(&self.table))
    }
}

/// An identifier that stays one, whatever it holds.
pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Rows to insert, each with a cell for each column.
pub type Insertion<'a, 'b> = &'a mut dyn Iterator<Item = Result<Vec<Value<'b>>>>;

/// A driver's connection to one database.
pub trait Connection: Sized + Send + 'static {
    /// The SQL function that writes a value as a literal.
    const LITERAL: &str;

    /// Opens one. Only with `create` may a database that is not there be made.
    fn open(url: &str, create: bool) -> Result<Self>;

    /// Whether this URL's database lives in its connection, which must then be the only one.
    fn is_sole(_url: &str) -> bool {
        false
    }

    /// The column type that holds every value of this type exactly.
    fn type_name(kind: Type) -> String;

    /// Runs a statement, and gives up when `check` fails.
    fn run(&mut self, statement: &Statement, rows: &mut Rows, check: &dyn Fn() -> Result<()>) -> Result<()>;

    /// None if there is no such table.
    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>>;

    /// The names of the tables and views.
    fn tables(&mut self) -> Result<Vec<String>>;

    /// Runs a statement that gives no rows.
    fn execute(&mut self, sql: &str) -> Result<()>;

    /// Waits until no other transaction is creating a table, and keeps others from it until this one
    /// ends. Writers that begin side by side would otherwise all try to.
    fn take_turn_to_create(&mut self) -> Result<()> {
        Ok(())
    }

    /// Inserts rows that have been converted to these columns' types, in a transaction that is open.
    fn insert(&mut self, table: &TableName, columns: &[Column], rows: Insertion) -> Result<()>;
}

#[derive(Serialize, Deserialize)]
struct Request<T> {
    url: String,
    create: bool,
    about: T,
}
