//! Checksums of streams, in hexadecimal.
//!
//! The size limit of an artifact is enforced here too, since a file can grow after its size was checked.

use crate::limits::MAX_ARTIFACT_SIZE;
use bulkhead_api::text;
use sha2::Digest;
use std::io::{self, Read, Write};

const BUFFER_SIZE: usize = 128 << 10;

/// Reads `source` to its end and returns its checksum.
pub fn hash<D: Digest>(source: impl Read) -> io::Result<String> {
    copy_and_hash::<D>(source, io::sink())
}

/// Copies `source` to `destination`, and returns the checksum of the bytes that were copied.
pub fn copy_and_hash<D: Digest>(mut source: impl Read, mut destination: impl Write) -> io::Result<String> {
    let mut hasher = D::new();
    let mut buffer = vec![0; BUFFER_SIZE];
    let mut total_size = 0;
    loop {
        let chunk = match source.read(&mut buffer) {
            Ok(0) => return Ok(hex::encode(hasher.finalize())),
            Ok(length) => &buffer[..length],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };

        total_size += chunk.len() as u64;
        if total_size > MAX_ARTIFACT_SIZE {
            let message = format!("it is over the limit of {}", text::size(MAX_ARTIFACT_SIZE));
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }

        hasher.update(chunk);
        destination.write_all(chunk)?;
    }
}
