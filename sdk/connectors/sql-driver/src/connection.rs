//! The trait that a driver implements.
//!
//! It has only what differs from one database to another. Pooling, batching, transactions and the
//! conversion of cells are in this crate, so that every driver behaves alike.

use crate::protocol::{Statement, TableInfo, TableName};
use crate::row_sender::RowSender;
use bulkhead_sdk::Result;
use bulkhead_sdk::components::{Column, Type, Value};

/// Rows to insert, each with one cell for each column.
pub type RowsToInsert<'a, 'b> = &'a mut dyn Iterator<Item = Result<Vec<Value<'b>>>>;

/// A driver's connection to one database.
pub trait Connection: Sized + Send + 'static {
    /// The name of the SQL function that formats a value as a literal.
    const LITERAL_FUNCTION: &str;

    /// Opens a connection. A database that does not exist may be created only if `create` is set.
    fn open(url: &str, create: bool) -> Result<Self>;

    /// Whether the database at this URL exists only within its connection. All calls then share one
    /// connection, which is never closed.
    fn is_in_memory(_url: &str) -> bool {
        false
    }

    /// Returns the SQL column type that holds every value of this type exactly.
    fn type_name(kind: Type) -> String;

    /// Runs a statement and sends its rows. `check_call` fails once the call has been cancelled or has
    /// timed out, and the statement should then be abandoned.
    fn run(&mut self, statement: &Statement, rows: &mut RowSender, check_call: &dyn Fn() -> Result<()>) -> Result<()>;

    /// Describes a table or a view. Returns `None` if it does not exist.
    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>>;

    /// Returns the names of the tables and views.
    fn tables(&mut self) -> Result<Vec<String>>;

    /// Runs a statement that returns no rows.
    fn execute(&mut self, sql: &str) -> Result<()>;

    /// Takes a lock on creating tables, and holds it until the current transaction ends. Without it,
    /// writers that start together would all try to create the same table.
    fn lock_table_creation(&mut self) -> Result<()> {
        Ok(())
    }

    /// Inserts rows within the current transaction. Their cells already have the types of `columns`.
    fn insert(&mut self, table: &TableName, columns: &[Column], rows: RowsToInsert) -> Result<()>;
}
