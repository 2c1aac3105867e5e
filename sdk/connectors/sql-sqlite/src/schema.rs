//! Reads the definitions of tables, and chooses the key by which a table is split and resumed.
//!
//! The row id is preferred to the primary key, because a primary key may hold nulls unless the table
//! was created `without rowid`.

use crate::ffi::Database;
use crate::query::text_rows;
use crate::types::parse_declared_type;
use bulkhead_sdk::Result;
use bulkhead_sdk::components::{Column, Type, Value};
use bulkhead_sql_driver::{TableInfo, TableName, quote};

/// The names by which the row id can be selected. A column with one of these names hides that alias.
const ROW_ID_ALIASES: [&str; 3] = ["_rowid_", "rowid", "oid"];

/// A column, as the table's definition gives it.
pub struct DeclaredColumn {
    pub name: String,
    pub declared_type: String,
    /// Counts from 1. It is 0 if the column is not in the primary key.
    primary_key_position: u32,
}

/// Returns the names of the tables and views, except for SQLite's own.
pub fn table_names(database: &Database) -> Result<Vec<String>> {
    let sql = "select name from sqlite_master where type in ('table', 'view') and name not glob 'sqlite_*' order by 1";
    Ok(text_rows(database, sql, &[])?.concat())
}

/// Returns no columns if the table does not exist.
pub fn declared_columns(database: &Database, table: &TableName) -> Result<Vec<DeclaredColumn>> {
    let sql = "select name, type, pk from pragma_table_xinfo(?, ?) where hidden != 1";
    let mut columns = Vec::new();
    for row in text_rows(database, sql, &name_and_schema(table))? {
        columns.push(DeclaredColumn {
            name: row[0].clone(),
            declared_type: row[1].clone(),
            primary_key_position: row[2].parse()?,
        });
    }
    Ok(columns)
}

pub fn is_strict(database: &Database, table: &TableName) -> bool {
    let sql = "select 1 from pragma_table_list(?) where schema = ? and strict";
    // A release of SQLite that is too old for this query has no strict tables.
    has_rows(database, sql, &name_and_schema(table)).unwrap_or(false)
}

/// Returns `None` if there is no such table or view.
pub fn describe(database: &Database, table: &TableName) -> Result<Option<TableInfo>> {
    let declared = declared_columns(database, table)?;
    let primary_key = primary_key(&declared);
    let is_table = is_table(database, table)?;
    let has_stable_row_ids = has_stable_row_ids(database, table, &primary_key)?;
    if declared.is_empty() {
        return Ok(None);
    }

    let mut info = TableInfo { columns: Vec::new(), untyped: Vec::new(), key: Vec::new(), fingerprint: None };
    for column in &declared {
        let kind = parse_declared_type(&column.declared_type);
        if kind.is_none() {
            info.untyped.push(column.name.clone());
        }
        info.columns.push(Column::new(&column.name, kind.unwrap_or(Type::Text)));
    }

    if is_table && let Some(alias) = unused_row_id_alias(&declared) {
        let has_row_ids = database.prepare(&format!("select {alias} from {table}")).is_ok();
        if has_row_ids {
            info.key = vec![alias.to_owned()];
            if !has_stable_row_ids {
                info.fingerprint = Some(format!("count(*) || ' ' || ifnull(max({alias}), 0)"));
            }
        } else {
            info.key = primary_key.iter().map(|column| quote(&column.name)).collect();
        }
    }
    Ok(Some(info))
}

/// Returns the columns of the primary key, in the key's order.
fn primary_key(columns: &[DeclaredColumn]) -> Vec<&DeclaredColumn> {
    let mut key: Vec<_> = columns.iter().filter(|column| column.primary_key_position != 0).collect();
    key.sort_by_key(|column| column.primary_key_position);
    key
}

/// Whether `table` is a table rather than a view.
fn is_table(database: &Database, table: &TableName) -> Result<bool> {
    let sql = "select 1 from sqlite_master where type = 'table' and name = ? collate nocase";
    has_rows(database, sql, &[Value::Text(table.table.as_str().into())])
}

/// `VACUUM` renumbers a table's rows, unless an `integer primary key` or an index holds their ids.
fn has_stable_row_ids(database: &Database, table: &TableName, primary_key: &[&DeclaredColumn]) -> Result<bool> {
    if let [only] = primary_key
        && only.declared_type.eq_ignore_ascii_case("integer")
    {
        return Ok(true);
    }
    has_rows(database, "select 1 from pragma_index_list(?, ?)", &name_and_schema(table))
}

fn unused_row_id_alias(columns: &[DeclaredColumn]) -> Option<&'static str> {
    let is_column_name = |alias: &str| columns.iter().any(|column| column.name.eq_ignore_ascii_case(alias));
    ROW_ID_ALIASES.into_iter().find(|alias| !is_column_name(alias))
}

fn has_rows(database: &Database, sql: &str, params: &[Value]) -> Result<bool> {
    Ok(!text_rows(database, sql, params)?.is_empty())
}

/// The two parameters by which the queries in this module name a table.
fn name_and_schema(table: &TableName) -> [Value<'_>; 2] {
    let schema = table.schema.as_deref().unwrap_or("main");
    [Value::Text(table.table.as_str().into()), Value::Text(schema.into())]
}
