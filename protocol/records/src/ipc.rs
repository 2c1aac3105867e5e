//! Encodes and decodes one batch as an Arrow IPC stream.
//!
//! Batches cross processes in this format. Every release of Arrow reads it the same way, so it is
//! also how a batch is converted from one release to another.

use crate::error::{RecordError, Result};
use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamEncoder;
use arrow_schema::ArrowError;
use bytes::Bytes;

/// A stream whose address is a multiple of this is decoded in place. Any other is copied first.
pub const ALIGNMENT: usize = 16;

/// Returns the stream as a list of buffers, most of which share the batch's memory.
pub fn encode(batch: &RecordBatch) -> Result<Vec<Buffer>> {
    let mut encoder = StreamEncoder::try_new(batch.schema_ref()).map_err(RecordError::new)?;
    let mut buffers = encoder.encode(batch).map_err(RecordError::new)?;
    buffers.extend(encoder.finish().map_err(RecordError::new)?);
    Ok(buffers)
}

/// Decodes a stream that must hold exactly one batch.
///
/// The bytes may come from a buggy plugin, and Arrow's reader panics on some malformed input. Such a
/// panic is returned as an error.
pub fn decode(bytes: &Bytes) -> Result<RecordBatch> {
    let Ok(decoded) = std::panic::catch_unwind(|| decode_all(bytes)) else {
        return Err(RecordError::new("a batch is not Arrow IPC"));
    };
    exactly_one(decoded.map_err(RecordError::new)?)
}

fn decode_all(bytes: &Bytes) -> std::result::Result<Vec<RecordBatch>, ArrowError> {
    let is_aligned = bytes.as_ptr().addr().is_multiple_of(ALIGNMENT);
    let mut unread = if is_aligned { Buffer::from(bytes.clone()) } else { Buffer::from_slice_ref(bytes) };

    let mut decoder = StreamDecoder::new();
    let mut batches = Vec::new();
    while let Some(batch) = decoder.decode(&mut unread)? {
        batches.push(batch);
    }
    decoder.finish()?;
    Ok(batches)
}

fn exactly_one<T>(batches: Vec<T>) -> Result<T> {
    let [batch] = <[_; 1]>::try_from(batches)
        .map_err(|batches| RecordError::new(format!("an IPC stream has {} batches, not one", batches.len())))?;
    Ok(batch)
}

/// Encoding and decoding for the `RecordBatch` of Arrow 59.
#[cfg(feature = "arrow-59")]
pub mod v59 {
    use crate::error::{RecordError, Result};
    use arrow_array_59::RecordBatch;
    use arrow_ipc_59::reader::StreamReader;
    use arrow_ipc_59::writer::StreamWriter;

    pub fn encode(batch: &RecordBatch) -> Result<Vec<u8>> {
        let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref()).map_err(RecordError::new)?;
        writer.write(batch).and_then(|()| writer.into_inner()).map_err(RecordError::new)
    }

    /// This does not catch panics, so it must be given only a stream that this crate has encoded.
    pub fn decode(bytes: &[u8]) -> Result<RecordBatch> {
        super::exactly_one(StreamReader::try_new(bytes, None).and_then(Iterator::collect).map_err(RecordError::new)?)
    }
}
