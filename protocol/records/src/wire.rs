//! The messages between a job and a component. `docs/components.md` describes them.
//!
//! A frame is one line of JSON followed by the Arrow IPC bytes of its batches. Keeping the batches
//! out of the JSON lets a job forward them without decoding them.
#![allow(missing_docs)]

use crate::batch::Batch;
use crate::error::{RecordError, Result};
use crate::ipc;
use arrow_buffer::Buffer;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

/// The name of the action that describes a plugin's families.
pub const FAMILIES: &str = "$families";

/// Returns the name of the streaming action that serves a component.
pub fn action(family: &str, component: &str) -> String {
    format!("{family}.{component}")
}

/// The input of a call to a component's action.
#[derive(Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Request {
    /// Upgrades a configuration to the current version.
    Migrate { configuration: Value },
    /// Migrates and validates a configuration.
    Check { configuration: Value },
    /// Divides a source's data into partitions of about `bundle_size` bytes.
    Split { configuration: Value, bundle_size: u64 },
    /// Reads one partition of a source, from `cursor` or else from its start.
    Read { configuration: Value, partition: Value, cursor: Option<String>, batch_size: usize },
    /// Asks a source, after all partitions have been read, whether its data changed meanwhile.
    Verify { configuration: Value, partition: Value },
    /// Starts a session of a processor or a sink.
    Open { configuration: Value },
    /// Processes one group of records. Each step maps an input's name to the number of records to take
    /// from the front of that input's batches.
    Group { session: u64, steps: Vec<BTreeMap<String, usize>> },
    /// Ends a session after its last group.
    Finish { session: u64 },
}

/// An item of the stream that a component's action returns.
#[derive(Serialize, Deserialize)]
#[serde(tag = "is", rename_all = "snake_case")]
pub enum Reply {
    Migrated {
        configuration: BTreeMap<String, String>,
    },
    Checked(Checked),
    Partitions {
        size: u64,
        partitions: Vec<Value>,
    },
    Opened {
        session: u64,
    },
    /// Accompanies a component's output. `counts` are added to those in the job's summary. The cursor is
    /// JSON within a string, so that no reader of the message rounds a number in it.
    Records {
        cursor: Option<String>,
        counts: BTreeMap<String, u64>,
    },
    /// A remark for the job's summary.
    Note {
        text: String,
    },
}

/// A valid configuration, and the limits that were given with it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Checked {
    /// The configuration after migration, with each value converted to the type in its schema.
    pub configuration: Value,
    pub max_batch_size: usize,
    pub max_records: Option<u64>,
    pub max_duration_ms: Option<u64>,
}

impl Checked {
    /// Whether the number of records or the duration is limited.
    pub fn has_limit(&self) -> bool {
        self.max_records.is_some() || self.max_duration_ms.is_some()
    }
}

/// Batches, each with the name of its branch, which is the input or output that it belongs to.
pub type Branches = Vec<(String, Batch)>;

/// The line of JSON that begins a frame.
#[derive(Serialize, Deserialize)]
struct Header<M> {
    message: M,
    #[serde(default)]
    batches: Vec<BatchHeader>,
}

/// Describes one of the batches that follow the header.
#[derive(Serialize, Deserialize)]
struct BatchHeader {
    branch: String,
    rows: usize,
    bytes: usize,
}

/// Encodes a message and its batches as one frame.
pub fn encode(message: &impl Serialize, batches: &[(String, Batch)]) -> Result<Vec<u8>> {
    let bodies = batches.iter().map(|(_, batch)| batch.to_ipc_buffers()).collect::<Result<Vec<_>>>()?;
    let batch_headers = batches.iter().zip(&bodies).map(|((branch, batch), body)| BatchHeader {
        branch: branch.clone(),
        rows: batch.len(),
        bytes: body.iter().map(Buffer::len).sum(),
    });
    let header = Header { message, batches: batch_headers.collect() };
    let mut frame = serde_json::to_vec(&header).map_err(RecordError::new)?;

    // The line is padded so that the first batch starts at an aligned offset, and can be decoded in place.
    let line_length = (frame.len() + 1).next_multiple_of(ipc::ALIGNMENT);
    frame.resize(line_length - 1, b' ');
    frame.push(b'\n');

    frame.reserve_exact(bodies.iter().flatten().map(Buffer::len).sum());
    for buffer in bodies.iter().flatten() {
        frame.extend_from_slice(buffer);
    }
    Ok(frame)
}

/// Splits a frame into its message and its batches, which stay encoded.
///
/// The error does not quote the message, which may hold a secret.
pub fn decode<M: DeserializeOwned>(mut frame: Bytes) -> Result<(M, Branches)> {
    let malformed = || RecordError::new("this is not a message of the component protocol");

    let newline = frame.iter().position(|byte| *byte == b'\n');
    let line = frame.split_to(newline.map_or(frame.len(), |index| index + 1));
    let header: Header<M> = serde_json::from_slice(&line).map_err(|_| malformed())?;

    let mut batches = Vec::new();
    for BatchHeader { branch, rows, bytes } in header.batches {
        if bytes > frame.len() {
            return Err(malformed());
        }
        let body = frame.split_to(bytes);
        batches.push((branch, Batch::encoded(body, rows)));
    }
    if !frame.is_empty() {
        return Err(malformed());
    }
    Ok((header.message, batches))
}
