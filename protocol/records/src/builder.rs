use crate::{Batch, Column, RecordError, Result, Type, Value, value};
use arrow_array::builder::*;
use arrow_array::types::Date32Type;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{Schema, SchemaRef};
use chrono::Timelike;
use std::sync::Arc;

/// Makes batches cell by cell, for code that learns its columns as it runs.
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
    cells: Vec<Cells>,
    rows: usize,
    bytes: usize,
}

enum Cells {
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

/// Well under the default limit on a payload.
const FULL: usize = 4 << 20;

impl BatchBuilder {
    /// An empty one with these columns.
    pub fn new(columns: Vec<Column>) -> Self {
        let cells = columns.iter().map(|column| match column.kind {
            Type::Text | Type::Number => Cells::Text(StringBuilder::new()),
            Type::Bool => Cells::Bool(BooleanBuilder::new()),
            Type::Int => Cells::Int(Int64Builder::new()),
            Type::Float => Cells::Float(Float64Builder::new()),
            Type::Decimal(..) => {
                Cells::Decimal(Decimal128Builder::new().with_data_type(column.field().data_type().clone()))
            }
            Type::Bytes => Cells::Bytes(BinaryBuilder::new()),
            Type::Date => Cells::Date(Date32Builder::new()),
            Type::Time => Cells::Time(Time64MicrosecondBuilder::new()),
            Type::Timestamp | Type::TimestampTz => {
                Cells::Timestamp(TimestampMicrosecondBuilder::new().with_data_type(column.field().data_type().clone()))
            }
        });
        let schema = Arc::new(Schema::new(columns.iter().map(Column::field).collect::<Vec<_>>()));
        Self { cells: cells.collect(), columns, schema, rows: 0, bytes: 0 }
    }

    /// Adds a record, with each cell converted as by [`Value::convert`]. On an error it adds nothing.
    pub fn push<'a>(&mut self, record: impl IntoIterator<Item = Value<'a>>) -> Result<()> {
        let (mut record, mut converted) = (record.into_iter(), Vec::with_capacity(self.columns.len()));
        for (column, value) in self.columns.iter().zip(&mut record) {
            converted.push(
                value
                    .convert(column.kind)
                    .map_err(|error| RecordError::new(format!("column `{}`: {error}", column.name)))?,
            );
        }
        if converted.len() < self.columns.len() || record.next().is_some() {
            return Err(RecordError::new(format!("a record must have {} cells", self.columns.len())));
        }
        for ((cells, column), value) in self.cells.iter_mut().zip(&self.columns).zip(converted) {
            self.bytes += cells.append(column.kind, &value);
        }
        self.rows += 1;
        Ok(())
    }

    /// The records that it holds.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether it holds no record.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Whether it is time to send a batch: it has `rows` records, or fewer that are large.
    pub fn is_full(&self, rows: usize) -> bool {
        self.rows >= rows || self.bytes >= FULL
    }

    /// Takes the records out, and leaves it empty for the next batch.
    pub fn finish(&mut self) -> Result<Batch> {
        let options = RecordBatchOptions::new().with_row_count(Some(std::mem::take(&mut self.rows)));
        self.bytes = 0;
        let arrays = self.cells.iter_mut().map(Cells::finish).collect();
        RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)
            .map(Batch::new)
            .map_err(RecordError::new)
    }
}

impl Cells {
    /// Takes a value that was converted to this type, and returns about how many bytes it takes.
    fn append(&mut self, kind: Type, value: &Value) -> usize {
        let text = if let Value::Text(text) = value { Some(&**text) } else { None };
        let bytes = if let Value::Bytes(bytes) = value { Some(&**bytes) } else { None };
        match self {
            Self::Text(cells) => cells.append_option(text),
            Self::Bytes(cells) => cells.append_option(bytes),
            Self::Bool(cells) => cells.append_option(if let Value::Bool(flag) = value { Some(*flag) } else { None }),
            Self::Int(cells) => cells.append_option(if let Value::Int(number) = value { Some(*number) } else { None }),
            Self::Float(cells) => {
                cells.append_option(if let Value::Float(number) = value { Some(*number) } else { None })
            }
            Self::Decimal(cells) => {
                cells.append_option(text.and_then(|text| value::decimal(&text.replace('.', ""), 38, 0)))
            }
            Self::Date(cells) => cells.append_option(text.and_then(value::date).map(Date32Type::from_naive_date)),
            Self::Time(cells) => {
                let micros = |time: chrono::NaiveTime| {
                    i64::from(time.num_seconds_from_midnight()) * 1_000_000 + i64::from(time.nanosecond() / 1000)
                };
                cells.append_option(text.and_then(value::time).map(micros));
            }
            Self::Timestamp(cells) => {
                let read = if kind == Type::Timestamp { value::timestamp } else { value::moment };
                cells.append_option(text.and_then(read).map(|moment| moment.and_utc().timestamp_micros()));
            }
        }
        8 + text.map_or(0, str::len) + bytes.map_or(0, <[u8]>::len)
    }

    fn finish(&mut self) -> ArrayRef {
        let cells: &mut dyn ArrayBuilder = match self {
            Self::Text(cells) => cells,
            Self::Bool(cells) => cells,
            Self::Int(cells) => cells,
            Self::Float(cells) => cells,
            Self::Decimal(cells) => cells,
            Self::Bytes(cells) => cells,
            Self::Date(cells) => cells,
            Self::Time(cells) => cells,
            Self::Timestamp(cells) => cells,
        };
        cells.finish()
    }
}
