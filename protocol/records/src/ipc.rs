//! Arrow IPC, which every release of Arrow reads alike, and so is the bridge between them.

/// Defines `encode` and `decode` for one release.
macro_rules! codec {
    ($array:ident, $ipc:ident) => {
        use crate::{RecordError, Result};
        use $array::RecordBatch;

        pub fn encode(batch: &RecordBatch) -> Result<Vec<u8>> {
            let mut writer =
                $ipc::writer::StreamWriter::try_new(Vec::new(), batch.schema_ref()).map_err(RecordError::new)?;
            writer.write(batch).and_then(|()| writer.into_inner()).map_err(RecordError::new)
        }

        /// The bytes may be a faulty plugin's, and Arrow's reader panics on some.
        pub fn decode(bytes: &[u8]) -> Result<RecordBatch> {
            let read = || $ipc::reader::StreamReader::try_new(bytes, None)?.collect::<std::result::Result<Vec<_>, _>>();
            let batches = std::panic::catch_unwind(read).map_err(|_| RecordError::new("a batch is not Arrow IPC"))?;
            let [batch] = <[_; 1]>::try_from(batches.map_err(RecordError::new)?)
                .map_err(|all| RecordError::new(format!("an IPC stream has {} batches, not one", all.len())))?;
            Ok(batch)
        }
    };
}

codec!(arrow_array, arrow_ipc);

#[cfg(feature = "arrow-59")]
pub mod v59 {
    codec!(arrow_array_59, arrow_ipc_59);
}
