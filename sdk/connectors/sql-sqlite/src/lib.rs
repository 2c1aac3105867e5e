//! The SQL plugin's driver for `sqlite:FILE`.
//!
//! It does not contain SQLite. It uses the one among its container's dependencies, so an operator
//! can choose the release.

mod ffi;
mod query;
mod schema;
mod types;

use bulkhead_sdk::components::{Column, Type};
use bulkhead_sdk::{Error, Result};
use bulkhead_sql_driver::{Connection, RowSender, RowsToInsert, Statement, TableInfo, TableName, quote};
use std::path::Path;

struct Sqlite {
    database: ffi::Database,
}

bulkhead_sdk::export_providers!(|| Ok(bulkhead_sql_driver::providers::<Sqlite>(&["sqlite"])));

impl Connection for Sqlite {
    const LITERAL_FUNCTION: &str = "quote";

    fn open(url: &str, create: bool) -> Result<Self> {
        let path = path_of(url);
        if path.is_empty() {
            return Err(Error::invalid("the `url` names no file; write it as sqlite:FILE"));
        }
        if !create && !Self::is_in_memory(url) && !Path::new(path).exists() {
            return Err(Error::not_found(format!("there is no database {path}")));
        }

        let database = ffi::Database::open(path).map_err(|error| Error::new(format!("cannot open {path}: {error}")))?;
        Ok(Self { database })
    }

    fn is_in_memory(url: &str) -> bool {
        path_of(url) == ":memory:"
    }

    fn type_name(kind: Type) -> String {
        types::type_name(kind)
    }

    fn run(&mut self, statement: &Statement, rows: &mut RowSender, check_call: &dyn Fn() -> Result<()>) -> Result<()> {
        query::run(&self.database, statement, rows, check_call)
    }

    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>> {
        schema::describe(&self.database, table)
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        schema::table_names(&self.database)
    }

    fn execute(&mut self, sql: &str) -> Result<()> {
        // The write lock is taken at once. A transaction that has already read cannot wait for another
        // writer, and would fail instead.
        let sql = if sql == "begin" { "begin immediate" } else { sql };
        query::text_rows(&self.database, sql, &[])?;
        Ok(())
    }

    fn insert(&mut self, table: &TableName, columns: &[Column], rows: RowsToInsert) -> Result<()> {
        let numeric_columns = self.columns_that_store_text_as_numbers(table, columns)?;
        let names: Vec<_> = columns.iter().map(|column| quote(&column.name)).collect();
        let placeholders = vec!["?"; names.len()];
        let sql = format!("insert into {table} ({}) values ({})", names.join(", "), placeholders.join(", "));
        let prepared = self.database.prepare(&sql)?;

        for row in rows {
            let row = row?;
            for &index in &numeric_columns {
                if types::changes_as_number(&row[index], columns[index].kind) {
                    return Err(Error::invalid(format!(
                        "column {} would change a value by storing it as a number; declare it as text",
                        names[index]
                    )));
                }
            }
            prepared.bind(&row)?;
            prepared.step()?;
        }
        Ok(())
    }
}

impl Sqlite {
    /// Returns the indices in `columns` of those that may store text as a number.
    fn columns_that_store_text_as_numbers(&self, table: &TableName, columns: &[Column]) -> Result<Vec<usize>> {
        let declared_columns = schema::declared_columns(&self.database, table)?;
        let is_strict = schema::is_strict(&self.database, table);

        let mut indices = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            let declared = declared_columns.iter().find(|declared| declared.name == column.name);
            if declared.is_some_and(|declared| types::may_store_text_as_number(&declared.declared_type, is_strict)) {
                indices.push(index);
            }
        }
        Ok(indices)
    }
}

/// Accepts both `sqlite:FILE` and `sqlite://FILE`.
fn path_of(url: &str) -> &str {
    let path = url.trim_start_matches("sqlite:");
    path.strip_prefix("//").unwrap_or(path)
}
