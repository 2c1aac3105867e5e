//! The result of a call that may be either a single reply or a stream.

use crate::Stream;
use bytes::Bytes;

/// What an action returned, for a caller that does not know beforehand whether the action streams.
#[derive(Debug)]
pub enum Answer {
    /// The action replies once.
    Reply(Bytes),
    /// The action streams.
    Stream(Stream<Bytes>),
}

impl Answer {
    /// The stream, or the reply as a stream of one item.
    pub fn into_stream(self) -> Stream<Bytes> {
        match self {
            Self::Reply(reply) => Stream::new(futures_util::stream::iter([Ok(reply)])),
            Self::Stream(items) => items,
        }
    }
}
