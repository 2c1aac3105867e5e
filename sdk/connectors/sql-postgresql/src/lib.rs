//! The SQL plugin's driver for `postgresql://USER:PASSWORD@HOST:PORT/DATABASE`.
//!
//! Values are exchanged with the server in its text format, which exists for every type and loses no digit.

mod connect;
mod copy;
mod types;

use bulkhead_sdk::components::{Column, Type, Value};
use bulkhead_sdk::{Error, Result};
use bulkhead_sql_driver::{Connection, RowSender, RowsToInsert, Statement, TableInfo, TableName, quote};
use postgres::types::ToSql;
use postgres::{Client, SimpleQueryMessage};
use std::io::{BufRead, Write};

/// Returns a relation's `relkind`, such as `r` for an ordinary table and `m` for a materialized view, or
/// `inherited` for a table that has child tables.
const RELATION_KIND_QUERY: &str = "select case when relhassubclass and relkind = 'r' then 'inherited' \
    else relkind::text end from pg_class where oid = to_regclass($1)";

/// Returns the columns of a table's primary key, in the key's order.
const PRIMARY_KEY_QUERY: &str = "select attname::text from pg_index \
    join pg_attribute on attrelid = indrelid and attnum = any(indkey[0:indnkeyatts - 1]) \
    where indrelid = to_regclass($1) and indisprimary order by array_position(indkey::int2[], attnum)";

const TABLES_QUERY: &str = "select table_name::text from information_schema.tables \
    where table_schema = any(current_schemas(false)) order by 1";

struct Postgres {
    client: Client,
}

bulkhead_sdk::export_providers!(|| Ok(bulkhead_sql_driver::providers::<Postgres>(&["postgresql", "postgres"])));

impl Connection for Postgres {
    const LITERAL_FUNCTION: &str = "quote_literal";

    fn open(url: &str, _create: bool) -> Result<Self> {
        Ok(Self { client: connect::connect(url)? })
    }

    fn type_name(kind: Type) -> String {
        types::type_name(kind)
    }

    fn run(&mut self, statement: &Statement, rows: &mut RowSender, _: &dyn Fn() -> Result<()>) -> Result<()> {
        // This prepares the statement, which also rejects a text that holds several statements.
        rows.set_columns(self.result_columns(&statement.sql)?);
        if statement.is_bulk {
            self.run_as_copy(&statement.sql, rows)
        } else {
            self.run_as_simple_query(statement, rows)
        }
    }

    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>> {
        let name = table.to_string();
        let Some(relation_kind) = self.query_strings(RELATION_KIND_QUERY, &[&name])?.pop() else { return Ok(None) };
        let primary_key = self.query_strings(PRIMARY_KEY_QUERY, &[&name])?;
        let columns = self.result_columns(&format!("select * from {table}"))?;

        let mut info = TableInfo { columns, untyped: Vec::new(), key: Vec::new(), fingerprint: None };
        match relation_kind.as_str() {
            // Child tables can repeat their parent's primary key, so it does not identify a row.
            "inherited" => {}
            // `ctid` is a row's location on disk. An update changes it, and the row's `xmin` with it. A full
            // vacuum changes it too, and moves the table to a new file.
            "r" | "m" if primary_key.is_empty() => {
                let file = format!("pg_relation_filenode({})", string_literal(&name));
                info.key = vec!["ctid".to_owned()];
                info.fingerprint = Some(format!("concat_ws(' ', count(*), sum(xmin::text::bigint), {file})"));
            }
            _ => info.key = primary_key.iter().map(|column| quote(column)).collect(),
        }
        Ok(Some(info))
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.query_strings(TABLES_QUERY, &[])
    }

    fn execute(&mut self, sql: &str) -> Result<()> {
        Ok(self.client.batch_execute(sql)?)
    }

    /// Taking an advisory lock does not refresh the session's cache of the catalogue, so a table that was
    /// created during the wait would not be found. The second statement locks a table, which refreshes it.
    fn lock_table_creation(&mut self) -> Result<()> {
        self.execute("select pg_advisory_xact_lock(hashtext('dev.bulkhead.sql')); select from pg_catalog.pg_am")
    }

    fn insert(&mut self, table: &TableName, columns: &[Column], rows: RowsToInsert) -> Result<()> {
        let names: Vec<_> = columns.iter().map(|column| quote(&column.name)).collect();
        let column_list = names.join(", ");

        // A `numeric` column that no `Type::Decimal` can describe is reported as `Type::Number`. It may still
        // have a scale, which the conversion to that type has not checked.
        let has_number_column = columns.iter().any(|column| column.kind == Type::Number);
        let scales = if has_number_column { self.declared_scales(table, &column_list)? } else { Vec::new() };

        let mut text = String::new();
        for row in rows {
            let row = row?;
            check_scales(&row, &scales, &names)?;
            copy::write_row(&row, &mut text);
        }

        let mut writer = self.client.copy_in(&format!("copy {table} ({column_list}) from stdin"))?;
        writer.write_all(text.as_bytes())?;
        writer.finish()?;
        Ok(())
    }
}

impl Postgres {
    /// Returns the columns of a statement's result, without running it.
    fn result_columns(&mut self, sql: &str) -> Result<Vec<Column>> {
        let prepared = self.client.prepare(sql)?;
        Ok(prepared.columns().iter().map(types::to_record_column).collect())
    }

    fn declared_scales(&mut self, table: &TableName, column_list: &str) -> Result<Vec<Option<i64>>> {
        let prepared = self.client.prepare(&format!("select {column_list} from {table}"))?;
        Ok(prepared.columns().iter().map(types::declared_scale).collect())
    }

    /// Runs a query, and returns the first cell of each row.
    fn query_strings(&mut self, sql: &str, params: &[&(dyn ToSql + Sync)]) -> Result<Vec<String>> {
        let mut strings = Vec::new();
        for row in self.client.query(sql, params)? {
            strings.push(row.try_get(0)?);
        }
        Ok(strings)
    }

    /// Streams the rows of a query, so that they need not fit in memory.
    fn run_as_copy(&mut self, sql: &str, rows: &mut RowSender) -> Result<()> {
        self.execute("begin read only")?;
        // The line feed ends a `--` comment at the end of `sql`.
        let reader = self.client.copy_out(&format!("copy ({sql}\n) to stdout"))?;
        for line in reader.split(b'\n') {
            let line = String::from_utf8(line?)?;
            rows.push(copy::parse_row(&line))?;
        }
        self.execute("commit")
    }

    /// Runs a statement with the simple query protocol, which returns every value as text.
    fn run_as_simple_query(&mut self, statement: &Statement, rows: &mut RowSender) -> Result<()> {
        for message in self.client.simple_query(&with_inline_parameters(statement))? {
            let SimpleQueryMessage::Row(row) = message else { continue };
            let cells = (0..row.len()).map(|index| match row.get(index) {
                Some(text) => Value::Text(text.into()),
                None => Value::Null,
            });
            rows.push(cells)?;
        }
        Ok(())
    }
}

/// The simple query protocol has no parameters, so they are passed as the arguments of an `execute`.
fn with_inline_parameters(statement: &Statement) -> String {
    let Statement { sql, params, .. } = statement;
    if params.is_empty() {
        return sql.clone();
    }

    let mut literals = Vec::new();
    for param in params {
        literals.push(match param.as_str() {
            Some(text) => string_literal(text),
            None if param.is_null() => "null".to_owned(),
            None => string_literal(&param.to_string()),
        });
    }
    format!("prepare given as {sql}\n; execute given({}); deallocate given", literals.join(", "))
}

/// A backslash needs no escape, because each session sets `standard_conforming_strings`.
fn string_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Fails if a cell has more digits than the scale of its column allows. `scales` may be empty.
fn check_scales(row: &[Value], scales: &[Option<i64>], quoted_names: &[String]) -> Result<()> {
    for ((value, scale), name) in row.iter().zip(scales).zip(quoted_names) {
        let Some(scale) = *scale else { continue };
        if value.text().is_some_and(|number| types::would_round(&number, scale)) {
            return Err(Error::invalid(format!("column {name} would round a value; give it a larger scale")));
        }
    }
    Ok(())
}
