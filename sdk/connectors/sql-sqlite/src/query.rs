//! Runs statements and reads their rows.
//!
//! In SQLite each value has a type of its own, whereas a column of a batch has one type. A value that
//! would be altered by conversion to its column's type is therefore an error.

use crate::ffi::{Database, PreparedStatement};
use crate::types::parse_declared_type;
use bulkhead_sdk::components::{Column, Type, Value};
use bulkhead_sdk::{Error, Result};
use bulkhead_sql_driver::{RowSender, Statement};

/// The type of a column of a result.
struct ColumnType {
    kind: Type,
    /// The column has no declared type, so `kind` was inferred from its first value.
    is_inferred: bool,
}

/// Runs a statement and sends its rows. It is interrupted when `check_call` fails.
pub fn run(
    database: &Database,
    statement: &Statement,
    rows: &mut RowSender,
    check_call: &dyn Fn() -> Result<()>,
) -> Result<()> {
    let prepared = database.prepare(&statement.sql)?;
    if statement.is_bulk && !prepared.is_read_only() {
        return Err(Error::invalid("the `query` must only read"));
    }
    prepared.bind(&parameter_values(statement)?)?;
    database.run_interruptibly(check_call, || send_rows(&prepared, rows))
}

/// Runs a statement, and returns the cells of each row as text. Null becomes empty text.
pub fn text_rows(database: &Database, sql: &str, params: &[Value]) -> Result<Vec<Vec<String>>> {
    let prepared = database.prepare(sql)?;
    prepared.bind(params)?;

    let mut rows = Vec::new();
    while prepared.step()? {
        let cells = prepared.values().map(|value| value.text().unwrap_or_default().into_owned());
        rows.push(cells.collect());
    }
    Ok(rows)
}

fn parameter_values(statement: &Statement) -> Result<Vec<Value<'_>>> {
    let mut values = Vec::new();
    for (position, param) in (1..).zip(&statement.params) {
        let value = if param.is_null() {
            Value::Null
        } else if let Some(number) = param.as_i64() {
            Value::Int(number)
        } else if let Some(number) = param.as_f64()
            // An integer that is too large for an `i64` is rejected rather than rounded.
            && param.is_f64()
        {
            Value::Float(number)
        } else if let Some(text) = param.as_str() {
            Value::Text(text.into())
        } else if let Some(flag) = param.as_bool() {
            Value::Bool(flag)
        } else {
            return Err(Error::invalid(format!("parameter {position} is not a value that SQLite can hold")));
        };
        values.push(value);
    }
    Ok(values)
}

fn send_rows(prepared: &PreparedStatement, rows: &mut RowSender) -> Result<()> {
    // The first row is fetched before the columns are declared, because some types are inferred from it.
    let mut has_row = prepared.step()?;

    let mut columns = Vec::new();
    let mut types = Vec::new();
    for column in prepared.columns() {
        let column_type = match parse_declared_type(&column.declared_type) {
            Some(kind) => ColumnType { kind, is_inferred: false },
            None if has_row => ColumnType::infer(&prepared.value(column.index)),
            None => ColumnType::infer(&Value::Null),
        };
        columns.push(Column::new(column.name, column_type.kind));
        types.push(column_type);
    }
    rows.set_columns(columns);

    while has_row {
        let values: Vec<_> = prepared.values().collect();
        if let Some(index) = types.iter().zip(&values).position(|(column_type, value)| column_type.would_alter(value)) {
            return Err(Error::invalid(format!(
                "column {} holds values of several types; read it with a `query` that casts it",
                index + 1
            )));
        }
        rows.push(values)?;
        has_row = prepared.step()?;
    }
    Ok(())
}

impl ColumnType {
    fn infer(first_value: &Value) -> Self {
        let kind = match first_value {
            Value::Int(_) => Type::Int,
            Value::Float(_) => Type::Float,
            Value::Bytes(_) => Type::Bytes,
            _ => Type::Text,
        };
        Self { kind, is_inferred: true }
    }

    /// Whether conversion to this type could succeed and yet alter the value, as by turning the text `007`
    /// into 7, or bytes into hexadecimal digits.
    fn would_alter(&self, value: &Value) -> bool {
        match value {
            Value::Text(_) => self.is_inferred && self.kind != Type::Text,
            Value::Bytes(_) => self.kind != Type::Bytes,
            _ => false,
        }
    }
}
