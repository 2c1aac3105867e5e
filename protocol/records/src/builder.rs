//! Builds batches one record at a time, from cells whose types are known only at run time.
//!
//! A record's cells are all converted before any is appended. A record that is rejected therefore
//! cannot leave the columns with different lengths.

use crate::batch::Batch;
use crate::error::{RecordError, Result};
use crate::types::{Column, Type};
use crate::value::Value;
use crate::{datetime, decimal};
use arrow_array::builder::*;
use arrow_array::types::Date32Type;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{Schema, SchemaRef};
use chrono::{NaiveTime, Timelike};
use std::sync::Arc;

/// The size at which a batch counts as full. It is well under the default limit on a payload.
const FULL_BATCH_BYTES: usize = 4 << 20;

/// The estimated size of a cell, not counting the contents of text and bytes.
const CELL_BYTES: usize = 8;

/// Makes batches cell by cell, for code whose columns are known only at run time.
///
/// ```
/// # use bulkhead_records::{BatchBuilder, Column, Type, Value};
/// let mut prices = BatchBuilder::new(vec![Column::new("price", Type::Decimal(5, 2))]);
/// prices.push([Value::Text("1.5".into())])?;
/// assert_eq!(prices.finish()?.table()?.get(0, 0)?, Value::Text("1.50".into()));
/// # Ok::<(), bulkhead_records::RecordError>(())
/// ```
pub struct BatchBuilder {
    columns: Vec<Column>,
    schema: SchemaRef,
    builders: Vec<ColumnBuilder>,
    rows: usize,
    estimated_bytes: usize,
}

/// The Arrow array builder of one column.
enum ColumnBuilder {
    Text(StringBuilder),
    Bool(BooleanBuilder),
    Int(Int64Builder),
    Float(Float64Builder),
    Decimal(Decimal128Builder),
    Bytes(BinaryBuilder),
    Date(Date32Builder),
    Time(Time64MicrosecondBuilder),
    Timestamp(TimestampMicrosecondBuilder),
}

impl BatchBuilder {
    /// Makes an empty builder with these columns.
    pub fn new(columns: Vec<Column>) -> Self {
        let fields: Vec<_> = columns.iter().map(Column::to_field).collect();
        let schema = Arc::new(Schema::new(fields));
        let builders = columns.iter().map(ColumnBuilder::new).collect();
        Self { columns, schema, builders, rows: 0, estimated_bytes: 0 }
    }

    /// Adds a record, with each cell converted as by [`Value::convert`]. On an error it adds nothing.
    pub fn push<'a>(&mut self, record: impl IntoIterator<Item = Value<'a>>) -> Result<()> {
        let mut cells = record.into_iter();
        let mut converted = Vec::with_capacity(self.columns.len());
        for (column, cell) in self.columns.iter().zip(&mut cells) {
            let with_column_name = |error| RecordError::new(format!("column `{}`: {error}", column.name));
            converted.push(cell.convert(column.kind).map_err(with_column_name)?);
        }
        if converted.len() < self.columns.len() || cells.next().is_some() {
            return Err(RecordError::new(format!("a record must have {} cells", self.columns.len())));
        }

        for ((builder, column), value) in self.builders.iter_mut().zip(&self.columns).zip(converted) {
            builder.append(column.kind, &value);
            self.estimated_bytes += estimated_size(&value);
        }
        self.rows += 1;
        Ok(())
    }

    /// The number of records added since the last [`finish`](Self::finish).
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether the builder holds no records.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Whether it is time to send a batch: the builder holds `rows` records, or about 4 MiB of data.
    pub fn is_full(&self, rows: usize) -> bool {
        self.rows >= rows || self.estimated_bytes >= FULL_BATCH_BYTES
    }

    /// Returns the records as a batch, and leaves the builder empty for the next one.
    pub fn finish(&mut self) -> Result<Batch> {
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        self.rows = 0;
        self.estimated_bytes = 0;

        let arrays = self.builders.iter_mut().map(ColumnBuilder::finish).collect();
        RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)
            .map(Batch::new)
            .map_err(RecordError::new)
    }
}

impl ColumnBuilder {
    fn new(column: &Column) -> Self {
        let data_type = column.kind.to_arrow();
        match column.kind {
            Type::Text | Type::Number => Self::Text(StringBuilder::new()),
            Type::Bool => Self::Bool(BooleanBuilder::new()),
            Type::Int => Self::Int(Int64Builder::new()),
            Type::Float => Self::Float(Float64Builder::new()),
            Type::Decimal(..) => Self::Decimal(Decimal128Builder::new().with_data_type(data_type)),
            Type::Bytes => Self::Bytes(BinaryBuilder::new()),
            Type::Date => Self::Date(Date32Builder::new()),
            Type::Time => Self::Time(Time64MicrosecondBuilder::new()),
            Type::Timestamp | Type::TimestampTz => {
                Self::Timestamp(TimestampMicrosecondBuilder::new().with_data_type(data_type))
            }
        }
    }

    /// Appends a value that has already been converted to `kind`, the type of this column.
    fn append(&mut self, kind: Type, value: &Value) {
        let text = if let Value::Text(text) = value { Some(&**text) } else { None };
        match self {
            Self::Text(builder) => builder.append_option(text),
            Self::Bytes(builder) => match value {
                Value::Bytes(bytes) => builder.append_value(bytes),
                _ => builder.append_null(),
            },
            Self::Bool(builder) => match value {
                Value::Bool(flag) => builder.append_value(*flag),
                _ => builder.append_null(),
            },
            Self::Int(builder) => match value {
                Value::Int(number) => builder.append_value(*number),
                _ => builder.append_null(),
            },
            Self::Float(builder) => match value {
                Value::Float(number) => builder.append_value(*number),
                _ => builder.append_null(),
            },
            Self::Decimal(builder) => builder.append_option(text.and_then(unscaled_integer)),
            Self::Date(builder) => {
                let date = text.and_then(datetime::parse_date);
                builder.append_option(date.map(Date32Type::from_naive_date));
            }
            Self::Time(builder) => {
                let time = text.and_then(datetime::parse_time);
                builder.append_option(time.map(microseconds_since_midnight));
            }
            Self::Timestamp(builder) => {
                let parse =
                    if kind == Type::Timestamp { datetime::parse_timestamp } else { datetime::parse_timestamp_tz };
                let timestamp = text.and_then(parse);
                builder.append_option(timestamp.map(|timestamp| timestamp.and_utc().timestamp_micros()));
            }
        }
    }

    fn finish(&mut self) -> ArrayRef {
        let builder: &mut dyn ArrayBuilder = match self {
            Self::Text(builder) => builder,
            Self::Bool(builder) => builder,
            Self::Int(builder) => builder,
            Self::Float(builder) => builder,
            Self::Decimal(builder) => builder,
            Self::Bytes(builder) => builder,
            Self::Date(builder) => builder,
            Self::Time(builder) => builder,
            Self::Timestamp(builder) => builder,
        };
        builder.finish()
    }
}

fn estimated_size(value: &Value) -> usize {
    match value {
        Value::Text(text) => CELL_BYTES + text.len(),
        Value::Bytes(bytes) => CELL_BYTES + bytes.len(),
        _ => CELL_BYTES,
    }
}

/// A converted decimal has exactly as many digits after the point as its column's scale, so removing
/// the point gives the integer that Arrow stores.
fn unscaled_integer(converted: &str) -> Option<i128> {
    decimal::parse_unscaled(&converted.replace('.', ""), decimal::MAX_PRECISION, 0)
}

fn microseconds_since_midnight(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * 1_000_000 + i64::from(time.nanosecond() / 1000)
}

#[test]
fn a_conversion_is_exact_or_fails() {
    for (kind, text, expected) in [
        ("decimal(5,2)", "-1.5", Some("-1.50")),
        ("decimal(5,2)", "1.230", Some("1.23")),
        ("decimal(5,2)", "5e-2", Some("0.05")),
        ("decimal(5,2)", "1.234", None),
        ("decimal(5,2)", "1000", None),
        ("decimal(5,2)", "1,5", None),
        ("int", " 007", Some("7")),
        ("int", "3.0", Some("3")),
        ("int", "3.5", None),
        ("int", "9223372036854775808", None),
        ("float", "0.1", Some("0.1")),
        ("float", "-Infinity", Some("-Infinity")),
        ("float", "9007199254740993", None),
        ("float", "1e999", None),
        ("number", "0.10000000000000000000000000000000000000001", Some("0.10000000000000000000000000000000000000001")),
        ("date", "2031-02-29", None),
        ("date", "01-02-03", None),
        ("time", "10:00:00.1234567", None),
        ("timestamp", "2031-12-24T18:00:00.000001", Some("2031-12-24 18:00:00.000001")),
        ("timestamp", "2031-12-24 18:00:00+01", None),
        ("timestamptz", "2031-12-24 18:00:00+01", Some("2031-12-24 17:00:00+00:00")),
        ("timestamptz", "2031-12-24T18:00:00Z", Some("2031-12-24 18:00:00+00:00")),
        ("timestamptz", "2031-12-24 18:00:00", None),
        ("bytes", "\\x00ff", Some("\\x00ff")),
        ("bytes", "00ff", None),
        ("bool", "T", Some("true")),
    ] {
        let kind: Type = kind.parse().unwrap();
        let converted = Value::Text(text.into()).convert(kind).ok();
        assert_eq!(converted.as_ref().and_then(Value::text).as_deref(), expected, "{text} as {kind}");

        let mut builder = BatchBuilder::new(vec![Column::new("c", kind)]);
        let pushed = builder.push([Value::Text(text.into())]);
        let table = builder.finish().unwrap().table().unwrap();
        let read_back = pushed.ok().map(|()| table.get(0, 0).unwrap());
        assert_eq!(read_back, converted, "{text} through Arrow");
    }
}
