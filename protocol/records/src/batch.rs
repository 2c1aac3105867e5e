//! A batch of records, held either in Arrow's arrays or as the Arrow IPC bytes that it arrived in.
//!
//! Decoding is deferred until something reads the records, so a batch that is only forwarded from
//! one component to the next is never decoded.

use crate::error::{RecordError, Result};
use crate::ipc;
use arrow_array::{RecordBatch, UInt64Array};
use arrow_buffer::Buffer;
use arrow_schema::{DataType, Field, FieldRef};
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_arrow::schema::{SchemaLike, TracingOptions};

/// A sequence of records that have the same columns. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Batch(Representation);

#[derive(Clone, Debug)]
enum Representation {
    /// An Arrow IPC stream. `rows` is what the sender declared, and is checked on decoding.
    Encoded {
        bytes: Bytes,
        rows: usize,
    },
    Decoded(RecordBatch),
}

impl Batch {
    /// Makes a batch with a column for each field of `T`.
    pub fn from_rows<T: Serialize + DeserializeOwned>(rows: &[T]) -> Result<Self> {
        let options = TracingOptions::default()
            .allow_null_fields(true)
            .strings_as_large_utf8(false)
            .enums_without_data_as_strings(true);
        let build =
            |fields: &[FieldRef]| serde_arrow::to_record_batch(fields, &rows).map(Self::new).map_err(RecordError::new);

        if let Ok(fields) = Vec::<FieldRef>::from_type::<T>(options.clone()) {
            return build(&fields);
        }

        // The fields of some types, such as maps, can be found only by looking at values.
        let sampled = Vec::<FieldRef>::from_samples(rows, options.coerce_numbers(true)).map_err(RecordError::new)?;
        // JSON represents every integer that is not negative as unsigned, and an unsigned 64-bit column
        // reads as a decimal. Signed columns are therefore tried first.
        let signed: Vec<_> = sampled.iter().map(to_signed).collect();
        build(&signed).or_else(|_| build(&sampled))
    }

    /// Deserializes each record as a `T`. Columns for which `T` has no field are ignored.
    pub fn rows<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        serde_arrow::from_record_batch(&self.decoded()?).map_err(RecordError::new)
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        match &self.0 {
            Representation::Encoded { rows, .. } => *rows,
            Representation::Decoded(batch) => batch.num_rows(),
        }
    }

    /// Whether the batch has no records. An empty batch still has columns.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Splits the batch after its first `rows` records. If it has no more than that, the second part is empty.
    pub fn split_at(&self, rows: usize) -> Result<(Self, Self)> {
        let batch = self.decoded()?;
        let rows = rows.min(self.len());
        let head = batch.slice(0, rows);
        let tail = batch.slice(rows, self.len() - rows);
        Ok((Self::new(head), Self::new(tail)))
    }

    /// Makes a batch of the records at these indices, in the order given.
    pub fn take(&self, rows: impl IntoIterator<Item = usize>) -> Result<Self> {
        let indices = UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64));
        if indices.values().iter().any(|index| *index >= self.len() as u64) {
            return Err(RecordError::new(format!("a place is past the batch's {} records", self.len())));
        }
        arrow_select::take::take_record_batch(&self.decoded()?, &indices).map(Self::new).map_err(RecordError::new)
    }

    /// Joins batches, which must have the same columns, into one. Returns `None` if `batches` is empty.
    pub fn concat(batches: &[Self]) -> Result<Option<Self>> {
        let batches = batches.iter().map(Self::decoded).collect::<Result<Vec<_>>>()?;
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(None) };
        if batches.iter().any(|batch| batch.schema_ref().fields() != schema.fields()) {
            return Err(RecordError::new("batches with different columns cannot be put together"));
        }

        let joined = arrow_select::concat::concat_batches(&schema, &batches).map_err(RecordError::new)?;
        Ok(Some(Self::new(joined)))
    }

    /// Reads an Arrow IPC stream of one batch.
    pub fn from_ipc(bytes: &[u8]) -> Result<Self> {
        ipc::decode(&Bytes::copy_from_slice(bytes)).map(Self::new)
    }

    /// Encodes the batch as an Arrow IPC stream.
    pub fn to_ipc(&self) -> Result<Bytes> {
        match &self.0 {
            Representation::Encoded { bytes, .. } => Ok(bytes.clone()),
            Representation::Decoded(batch) => {
                let buffers = ipc::encode(batch)?;
                let slices: Vec<_> = buffers.iter().map(Buffer::as_slice).collect();
                Ok(slices.concat().into())
            }
        }
    }

    /// Like [`to_ipc`](Self::to_ipc), but returns the stream as a list of buffers, which avoids a copy.
    pub(crate) fn to_ipc_buffers(&self) -> Result<Vec<Buffer>> {
        match &self.0 {
            Representation::Encoded { bytes, .. } => Ok(vec![bytes.clone().into()]),
            Representation::Decoded(batch) => ipc::encode(batch),
        }
    }

    /// Encodes the batch now, so that sending it or asking for its size later does not encode it again.
    #[doc(hidden)]
    pub fn into_encoded(self) -> Result<Self> {
        Ok(Self::encoded(self.to_ipc()?, self.len()))
    }

    /// Wraps a record batch of Arrow 60, without a copy.
    #[cfg(feature = "arrow-60")]
    pub fn from_arrow_60(batch: RecordBatch) -> Result<Self> {
        Ok(Self::new(batch))
    }

    /// Converts the batch to a record batch of Arrow 60.
    #[cfg(feature = "arrow-60")]
    pub fn to_arrow_60(&self) -> Result<RecordBatch> {
        self.decoded()
    }

    /// Converts a record batch of Arrow 59, by encoding it as Arrow IPC.
    #[cfg(feature = "arrow-59")]
    pub fn from_arrow_59(batch: arrow_array_59::RecordBatch) -> Result<Self> {
        Ok(Self::encoded(ipc::v59::encode(&batch)?.into(), batch.num_rows()))
    }

    /// Converts the batch to a record batch of Arrow 59, through Arrow IPC.
    #[cfg(feature = "arrow-59")]
    pub fn to_arrow_59(&self) -> Result<arrow_array_59::RecordBatch> {
        // Decoding first validates bytes that came from a plugin, which `v59::decode` must not be given.
        ipc::v59::decode(&Self::new(self.decoded()?).to_ipc()?)
    }

    pub(crate) fn new(batch: RecordBatch) -> Self {
        Self(Representation::Decoded(batch))
    }

    pub(crate) fn encoded(bytes: Bytes, rows: usize) -> Self {
        Self(Representation::Encoded { bytes, rows })
    }

    /// Returns the batch as Arrow's arrays. An encoded batch is decoded again on each call.
    pub(crate) fn decoded(&self) -> Result<RecordBatch> {
        match &self.0 {
            Representation::Decoded(batch) => Ok(batch.clone()),
            Representation::Encoded { bytes, rows } => {
                let batch = ipc::decode(bytes)?;
                if batch.num_rows() != *rows {
                    return Err(RecordError::new(format!(
                        "a batch has {} records, and was said to have {rows}",
                        batch.num_rows()
                    )));
                }
                Ok(batch)
            }
        }
    }
}

/// Changes an unsigned 64-bit field to a signed one, and leaves any other field as it is.
fn to_signed(field: &FieldRef) -> FieldRef {
    match field.data_type() {
        DataType::UInt64 => Field::clone(field).with_data_type(DataType::Int64).into(),
        _ => field.clone(),
    }
}

#[cfg(all(test, feature = "arrow-59", feature = "arrow-60"))]
#[test]
fn a_batch_goes_from_one_release_of_arrow_to_another() {
    let column: arrow_array_59::ArrayRef = std::sync::Arc::new(arrow_array_59::Int32Array::from(vec![7]));
    let old = arrow_array_59::RecordBatch::try_from_iter([("n", column)]).unwrap();
    let new = Batch::from_arrow_59(old.clone()).unwrap().to_arrow_60().unwrap();
    assert_eq!(Batch::from_arrow_60(new).unwrap().to_arrow_59().unwrap(), old);
}
