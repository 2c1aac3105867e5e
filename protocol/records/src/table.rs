//! Reads a batch cell by cell.
//!
//! Arrow has many physical types. This module maps them onto the few variants of [`Value`], so that
//! a component can read a batch from any producer without naming Arrow.

use crate::batch::Batch;
use crate::decimal::format_unscaled;
use crate::error::{RecordError, Result};
use crate::types::Column;
use crate::value::Value;
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array};
use arrow_schema::{DataType, TimeUnit};
use chrono::NaiveDateTime;

/// A decoded batch, whose cells can be read by row and column.
#[derive(Clone, Debug)]
pub struct Table {
    batch: RecordBatch,
    columns: Vec<Column>,
}

impl Batch {
    /// Gives access to individual cells, for code that does not know the columns beforehand.
    pub fn table(&self) -> Result<Table> {
        self.decoded().map(Table::new)
    }
}

impl Table {
    fn new(batch: RecordBatch) -> Self {
        let columns = batch.schema_ref().fields().iter().map(|field| Column::from_field(field)).collect();
        Self { batch, columns }
    }

    /// The columns, in order.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Returns the index of the column with this name. The error lists the columns that exist.
    pub fn place_of(&self, name: &str) -> Result<usize> {
        self.columns.iter().position(|column| column.name == name).ok_or_else(|| {
            let names: Vec<_> = self.columns.iter().map(|column| column.name.as_str()).collect();
            RecordError::new(format!("there is no column `{name}`; the columns are {}", names.join(", ")))
        })
    }

    /// Reads one cell. A list, a struct or another nested value cannot be read as a cell, and gives an error.
    pub fn get(&self, row: usize, column: usize) -> Result<Value<'_>> {
        let Some(array) = self.batch.columns().get(column).filter(|array| row < array.len()) else {
            return Err(RecordError::new(format!("there is no cell {column} in record {row}")));
        };
        read_cell(array, row).ok_or_else(|| {
            RecordError::new(format!(
                "column `{}` holds {}, which cannot be read as a cell",
                self.columns[column].name,
                array.data_type()
            ))
        })
    }

    /// Returns the same records with only the first `columns` columns.
    pub fn truncate(&self, columns: usize) -> Result<Batch> {
        let indices = Vec::from_iter(0..columns.min(self.columns.len()));
        self.batch.project(&indices).map(Batch::new).map_err(RecordError::new)
    }
}

/// Returns `None` if [`Value`] cannot represent the array's type, or if a date or time is out of range.
fn read_cell(array: &dyn Array, row: usize) -> Option<Value<'_>> {
    macro_rules! primitive {
        ($type:ty) => {
            array.as_primitive::<$type>().value(row)
        };
    }
    let text = |text: String| Value::Text(text.into());

    if array.is_null(row) {
        return Some(Value::Null);
    }
    Some(match array.data_type() {
        DataType::Null => Value::Null,
        DataType::Utf8 => Value::Text(array.as_string::<i32>().value(row).into()),
        DataType::LargeUtf8 => Value::Text(array.as_string::<i64>().value(row).into()),
        DataType::Utf8View => Value::Text(array.as_string_view().value(row).into()),
        DataType::Binary => Value::Bytes(array.as_binary::<i32>().value(row).into()),
        DataType::LargeBinary => Value::Bytes(array.as_binary::<i64>().value(row).into()),
        DataType::BinaryView => Value::Bytes(array.as_binary_view().value(row).into()),
        DataType::FixedSizeBinary(_) => Value::Bytes(array.as_fixed_size_binary().value(row).into()),
        DataType::Boolean => Value::Bool(array.as_boolean().value(row)),
        DataType::Int8 => Value::Int(primitive!(Int8Type).into()),
        DataType::Int16 => Value::Int(primitive!(Int16Type).into()),
        DataType::Int32 => Value::Int(primitive!(Int32Type).into()),
        DataType::Int64 => Value::Int(primitive!(Int64Type)),
        DataType::UInt8 => Value::Int(primitive!(UInt8Type).into()),
        DataType::UInt16 => Value::Int(primitive!(UInt16Type).into()),
        DataType::UInt32 => Value::Int(primitive!(UInt32Type).into()),
        DataType::UInt64 => text(primitive!(UInt64Type).to_string()),
        DataType::Float32 => Value::Float(primitive!(Float32Type).into()),
        DataType::Float64 => Value::Float(primitive!(Float64Type)),
        DataType::Decimal128(_, scale) => {
            text(format_unscaled(&primitive!(Decimal128Type).to_string(), (*scale).into()))
        }
        DataType::Decimal256(_, scale) => {
            text(format_unscaled(&primitive!(Decimal256Type).to_string(), (*scale).into()))
        }
        DataType::Date32 => text(array.as_primitive::<Date32Type>().value_as_date(row)?.to_string()),
        DataType::Time64(TimeUnit::Microsecond) => {
            text(array.as_primitive::<Time64MicrosecondType>().value_as_time(row)?.to_string())
        }
        DataType::Time64(TimeUnit::Nanosecond) => {
            text(array.as_primitive::<Time64NanosecondType>().value_as_time(row)?.to_string())
        }
        DataType::Timestamp(unit, zone) => {
            let timestamp = read_timestamp(array, *unit, row)?;
            // Arrow stores a timestamp that has a time zone in UTC, whichever zone it is.
            let offset = if zone.is_some() { "+00:00" } else { "" };
            text(format!("{timestamp}{offset}"))
        }
        DataType::Dictionary(..) => {
            downcast_dictionary_array!(array => read_cell(array.values(), array.key(row)?)?, _ => return None)
        }
        _ => return None,
    })
}

fn read_timestamp(array: &dyn Array, unit: TimeUnit, row: usize) -> Option<NaiveDateTime> {
    match unit {
        TimeUnit::Second => array.as_primitive::<TimestampSecondType>().value_as_datetime(row),
        TimeUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().value_as_datetime(row),
        TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().value_as_datetime(row),
        TimeUnit::Nanosecond => array.as_primitive::<TimestampNanosecondType>().value_as_datetime(row),
    }
}
