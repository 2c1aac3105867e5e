//! Reads a request's body into memory, within limits on its size, its speed and the memory of all bodies.
//!
//! Memory is reserved as the bytes arrive, so a client cannot take the quota by merely declaring a length.

use crate::failure::{Failure, HttpResult};
use crate::fair_quota::{FairQuota, RequestClass, Reservation};
use crate::limits::CLIENT_TIMEOUT;
use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::StatusCode;
use bulkhead_api::{ErrorKind, Result, text};
use bytes::Bytes;
use futures_util::TryStreamExt;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// A body that keeps arriving more slowly than this eventually times out.
const MIN_BYTES_PER_SECOND: u32 = 16 << 10;

/// Reads the body of one request, and counts its bytes against the quota of the request's class.
#[derive(Clone)]
pub struct BodyReader {
    quota: Arc<FairQuota>,
    class: RequestClass,
}

/// A body's bytes, which count against the quota until the last [`Bytes`] that refers to them is dropped.
struct ReservedBuffer {
    bytes: Vec<u8>,
    reservation: Reservation,
}

impl AsRef<[u8]> for ReservedBuffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl BodyReader {
    pub fn new(quota: Arc<FairQuota>, class: RequestClass) -> Self {
        Self { quota, class }
    }

    /// `check_size` is given the declared size before anything is read, and then the size so far.
    pub async fn read(&self, body: Body, check_size: impl Fn(usize) -> Result<()>) -> HttpResult<Bytes> {
        let declared_size = body.size_hint().lower().try_into().unwrap_or(usize::MAX);
        check_size(declared_size)?;

        let mut chunks = body.into_data_stream();
        let mut deadline = Instant::now() + CLIENT_TIMEOUT;
        let reservation = self.quota.empty_reservation(self.class.clone());
        let mut buffer = ReservedBuffer { bytes: Vec::new(), reservation };
        while let Some(chunk) = next_chunk(&mut chunks, deadline).await? {
            check_size(buffer.bytes.len() + chunk.len())?;
            if !buffer.reservation.try_grow(chunk.len()) {
                let message = "the requests like this one that are under way hold too many bytes; try again later";
                return Err(ErrorKind::Unavailable.error(message).into());
            }
            buffer.bytes.extend_from_slice(&chunk);

            // Each chunk earns the time that it would take at the minimum speed, up to one full time-out.
            let time_earned = Duration::from_secs(chunk.len() as u64) / MIN_BYTES_PER_SECOND;
            deadline = (deadline + time_earned).min(Instant::now() + CLIENT_TIMEOUT);
        }
        Ok(Bytes::from_owner(buffer))
    }
}

async fn next_chunk(chunks: &mut BodyDataStream, deadline: Instant) -> HttpResult<Option<Bytes>> {
    match timeout_at(deadline, chunks.try_next()).await {
        Ok(Ok(chunk)) => Ok(chunk),
        Ok(Err(error)) => {
            let message = format!("the request's body is broken or cut short: {error}");
            Err(ErrorKind::Invalid.error(message).into())
        }
        Err(_elapsed) => Err(too_slow()),
    }
}

fn too_slow() -> Failure {
    let timeout = text::duration(CLIENT_TIMEOUT);
    let rate = text::size(MIN_BYTES_PER_SECOND.into());
    let message = format!("the request's body stalled for {timeout}, or came at less than {rate} a second");
    Failure::new(StatusCode::REQUEST_TIMEOUT, ErrorKind::Timeout.error(message))
}
