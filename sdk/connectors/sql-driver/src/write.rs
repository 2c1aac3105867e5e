//! Writes a group of batches to a table, in the same way for every driver.
//!
//! Each cell is converted to its column's type before the driver sees it. That conversion fails on a
//! value that does not fit exactly, which a database would round silently.

use crate::connection::Connection;
use crate::protocol::{TableInfo, TableName, quote};
use bulkhead_sdk::components::{Batch, Column, Table, Value};
use bulkhead_sdk::{Error, Result};

/// Writes all the batches or none. Nothing is committed if `check_call` fails after the last batch.
pub fn write_in_transaction(
    connection: &mut impl Connection,
    table: &TableName,
    batches: &[Batch],
    check_call: &dyn Fn() -> Result<()>,
) -> Result<()> {
    connection.execute("begin")?;
    let written = batches.iter().try_for_each(|batch| write_batch(connection, table, batch));
    let Err(error) = written.and_then(|()| check_call()) else {
        return connection.execute("commit");
    };

    match connection.execute("rollback") {
        // The kind `invalid` tells the job that the group was certainly not committed.
        Ok(()) => Err(Error::invalid(error)),
        // A lost connection fails the rollback too, and the first error is the more informative one.
        Err(_) => Err(error),
    }
}

fn write_batch(connection: &mut impl Connection, table: &TableName, batch: &Batch) -> Result<()> {
    let records = batch.table()?;
    let info = describe_or_create(connection, table, records.columns())?;
    let columns = target_columns(table, &info, records.columns())?;

    let mut rows = (0..batch.len()).map(|row| convert_row(&records, row, table, &columns));
    connection.insert(table, &columns, &mut rows)
}

/// Describes the table. If it does not exist, it is first created with `columns`.
fn describe_or_create<C: Connection>(connection: &mut C, table: &TableName, columns: &[Column]) -> Result<TableInfo> {
    if let Some(info) = connection.describe(table)? {
        return Ok(info);
    }

    connection.lock_table_creation()?;
    // Another writer may have created the table while this one waited for the lock.
    if let Some(info) = connection.describe(table)? {
        return Ok(info);
    }

    let definitions: Vec<_> =
        columns.iter().map(|column| format!("{} {}", quote(&column.name), C::type_name(column.kind))).collect();
    connection.execute(&format!("create table {table} ({})", definitions.join(", ")))?;
    Ok(connection.describe(table)?.ok_or("the new table cannot be found")?)
}

/// For each column of the records, returns the table's column that it is written to.
fn target_columns(table: &TableName, info: &TableInfo, record_columns: &[Column]) -> Result<Vec<Column>> {
    let mut targets = Vec::new();
    for source in record_columns {
        let target = find_column(table, info, &source.name)?;
        let kind = if info.untyped.contains(&target.name) { source.kind } else { target.kind };
        targets.push(Column::new(&target.name, kind));
    }

    for (index, target) in targets.iter().enumerate() {
        if targets[..index].iter().any(|earlier| earlier.name == target.name) {
            return Err(Error::invalid(format!("two columns of the records would go to the column {:?}", target.name)));
        }
    }
    Ok(targets)
}

/// Finds a column by its exact name, or else by a name that differs only in case.
fn find_column<'a>(table: &TableName, info: &'a TableInfo, name: &str) -> Result<&'a Column> {
    let exact = info.columns.iter().find(|column| column.name == name);
    let found = exact.or_else(|| info.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)));
    found.ok_or_else(|| {
        let names: Vec<_> = info.columns.iter().map(|column| column.name.as_str()).collect();
        Error::invalid(format!("the table {table} has no column {name:?}; it has {}", names.join(", ")))
    })
}

fn convert_row<'a>(records: &'a Table, row: usize, table: &TableName, columns: &[Column]) -> Result<Vec<Value<'a>>> {
    let mut values = Vec::with_capacity(columns.len());
    for (index, column) in columns.iter().enumerate() {
        let with_column_name = |error| Error::invalid(format!("column `{}` of {table}: {error}", column.name));
        let cell = records.get(row, index)?;
        values.push(cell.convert(column.kind).map_err(with_column_name)?);
    }
    Ok(values)
}
