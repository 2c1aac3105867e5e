//! The launch protocol: what a supervisor and the keeper of one process say on their control socket.
//!
//! The supervisor sends one [`Launch`], and the keeper sends [`Report`]s. Each is a protobuf message
//! behind its length. This is not gRPC, because the keeper has no threads and no async runtime: it
//! forks, and must stay small.

pub use generated::*;

use bytes::BytesMut;
use prost::Message;
use std::io::{self, Read};
use tokio_util::codec::{Decoder, LengthDelimitedCodec};

#[allow(missing_docs, clippy::all)]
mod generated {
    tonic::include_proto!("bulkhead.keeper.v1");
}

/// The version of the launch protocol. A supervisor and its host must have the same.
pub const VERSION: u32 = 2;

/// The argument that tells `bulkhead-host` that a supervisor started it.
pub const ARGUMENT: &str = "--supervised";

/// The length of [`Ended::ledger`].
pub const LEDGER_SLOTS: usize = 1024;

/// The longest message that either side reads.
const MAX_MESSAGE: usize = 64 << 20;

/// Begins a line of a process's output that is a [`LogEvent`] in JSON, not plain text.
pub const LOG_EVENT_MARK: u8 = 0x1e;

/// A log event with a level.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct LogEvent<'a> {
    /// How much it matters.
    pub level: bulkhead_api::Level,
    /// Its text.
    #[serde(borrow)]
    pub message: std::borrow::Cow<'a, str>,
}

/// The longest text of one log line. Longer text continues on the next line.
pub const MAX_LOG_LINE: usize = 16 << 10;

/// What a keeper that is a thread of the supervisor's process gets in place of standard streams.
pub struct InProcessStreams {
    /// For [`Launch`] and [`Report`].
    pub control: std::os::unix::net::UnixStream,
    /// For the plugin protocol.
    pub grpc: std::os::unix::net::UnixStream,
    /// For the log.
    pub output: std::io::PipeWriter,
    /// The thread closes this last. That stands in for the exit of a process.
    pub alive: std::io::PipeWriter,
}

/// Splits what is read from a control socket into messages.
pub fn codec() -> LengthDelimitedCodec {
    LengthDelimitedCodec::builder().little_endian().max_frame_length(MAX_MESSAGE).new_codec()
}

/// Encodes a message behind its length. One that is too long is refused by its reader, who can say why.
pub fn encode(message: &impl Message) -> Vec<u8> {
    let body = message.encode_to_vec();
    let length = (body.len() as u32).to_le_bytes();
    [&length[..], &body].concat()
}

/// Reads the [`Launch`], which is the only message that a keeper gets. Blocks.
pub fn read_launch(mut socket: impl Read) -> io::Result<Launch> {
    let mut codec = codec();
    let mut received = BytesMut::new();
    let mut chunk = [0; 4096];
    loop {
        let body =
            codec.decode(&mut received).map_err(|_| io::Error::other("the container's description is too long"))?;
        if let Some(body) = body {
            return Ok(Launch::decode(body.freeze())?);
        }
        match socket.read(&mut chunk) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => received.extend_from_slice(&chunk[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

impl Ended {
    /// False only if the call's handler certainly never began. Calls share slots, so a later call
    /// can make an earlier one look begun, which errs on the side of not running it twice.
    pub fn may_have_begun(&self, call: u64) -> bool {
        self.ledger.get(call as usize % LEDGER_SLOTS).is_none_or(|highest| *highest >= call)
    }
}
