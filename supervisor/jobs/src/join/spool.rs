//! The temporary file that holds a join's batches. It has no name, so nothing is left behind however
//! the job ends.

use crate::errors::bad_records;
use bulkhead_api::{Error, Result};
use bulkhead_records::Batch;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

/// Where one batch is in a spool, in bytes.
#[derive(Clone, Copy)]
pub struct Extent {
    offset: u64,
    pub length: usize,
}

/// The batches of each input, by the input's name.
pub type SpooledInputs = BTreeMap<String, Vec<Extent>>;

pub struct Spool {
    file: File,
    size: u64,
}

impl Spool {
    pub fn new() -> Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(io_error)?, size: 0 })
    }

    /// Returns how many bytes have been written.
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn append(&mut self, batch: &Batch) -> Result<Extent> {
        let bytes = batch.to_ipc().map_err(bad_records)?;
        self.file.write_all(&bytes).map_err(io_error)?;
        let extent = Extent { offset: self.size, length: bytes.len() };
        self.size += bytes.len() as u64;
        Ok(extent)
    }

    pub fn read(&self, extent: Extent) -> Result<Batch> {
        let mut bytes = vec![0; extent.length];
        self.file.read_exact_at(&mut bytes, extent.offset).map_err(io_error)?;
        Batch::from_ipc(&bytes).map_err(bad_records)
    }
}

fn io_error(error: std::io::Error) -> Error {
    Error::io("keep a join's records in a temporary file (TMPDIR says where)", &error)
}
