use crate::value::show_decimal;
use crate::{Batch, Column, RecordError, Result, Value};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array};
use arrow_schema::{DataType, TimeUnit};

/// A batch, read cell by cell.
#[derive(Clone, Debug)]
pub struct Table {
    batch: RecordBatch,
    columns: Vec<Column>,
}

impl Table {
    pub(crate) fn new(batch: RecordBatch) -> Self {
        Self { columns: batch.schema_ref().fields().iter().map(|field| Column::of(field)).collect(), batch }
    }

    /// Its columns, in order.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The place of the column with this name. The error lists those that there are.
    pub fn place_of(&self, name: &str) -> Result<usize> {
        self.columns.iter().position(|column| column.name == name).ok_or_else(|| {
            let names: Vec<_> = self.columns.iter().map(|column| column.name.as_str()).collect();
            RecordError::new(format!("there is no column `{name}`; the columns are {}", names.join(", ")))
        })
    }

    /// One cell. Lists, structs and other nested values are no cells, and give an error.
    pub fn get(&self, row: usize, column: usize) -> Result<Value<'_>> {
        let array = self.batch.columns().get(column).filter(|array| row < array.len());
        let array = array.ok_or_else(|| RecordError::new(format!("there is no cell {column} in record {row}")))?;
        cell(array, row).ok_or_else(|| {
            RecordError::new(format!(
                "column `{}` holds {}, which cannot be read as a cell",
                self.columns[column].name,
                array.data_type()
            ))
        })
    }

    /// The same records with only the first `columns` columns.
    pub fn truncate(&self, columns: usize) -> Result<Batch> {
        self.batch
            .project(&Vec::from_iter(0..columns.min(self.columns.len())))
            .map(Batch::new)
            .map_err(RecordError::new)
    }
}

fn cell(array: &dyn Array, row: usize) -> Option<Value<'_>> {
    macro_rules! at {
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
        DataType::Int8 => Value::Int(at!(Int8Type).into()),
        DataType::Int16 => Value::Int(at!(Int16Type).into()),
        DataType::Int32 => Value::Int(at!(Int32Type).into()),
        DataType::Int64 => Value::Int(at!(Int64Type)),
        DataType::UInt8 => Value::Int(at!(UInt8Type).into()),
        DataType::UInt16 => Value::Int(at!(UInt16Type).into()),
        DataType::UInt32 => Value::Int(at!(UInt32Type).into()),
        DataType::UInt64 => text(at!(UInt64Type).to_string()),
        DataType::Float32 => Value::Float(at!(Float32Type).into()),
        DataType::Float64 => Value::Float(at!(Float64Type)),
        DataType::Decimal128(_, scale) => text(show_decimal(&at!(Decimal128Type).to_string(), (*scale).into())),
        DataType::Decimal256(_, scale) => text(show_decimal(&at!(Decimal256Type).to_string(), (*scale).into())),
        DataType::Date32 => text(array.as_primitive::<Date32Type>().value_as_date(row)?.to_string()),
        DataType::Time64(TimeUnit::Microsecond) => {
            text(array.as_primitive::<Time64MicrosecondType>().value_as_time(row)?.to_string())
        }
        DataType::Time64(TimeUnit::Nanosecond) => {
            text(array.as_primitive::<Time64NanosecondType>().value_as_time(row)?.to_string())
        }
        DataType::Timestamp(unit, zone) => {
            let moment = match unit {
                TimeUnit::Second => array.as_primitive::<TimestampSecondType>().value_as_datetime(row),
                TimeUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().value_as_datetime(row),
                TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().value_as_datetime(row),
                TimeUnit::Nanosecond => array.as_primitive::<TimestampNanosecondType>().value_as_datetime(row),
            };
            text(format!("{}{}", moment?, if zone.is_some() { "+00:00" } else { "" }))
        }
        DataType::Dictionary(..) => {
            downcast_dictionary_array!(array => cell(array.values(), array.key(row)?)?, _ => return None)
        }
        _ => return None,
    })
}
