//! The `Calls` service: a client's multiplexed calls.

use super::{Peer, Role};
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{Answer, Operations, Result};
use bulkhead_protocol::exchange::{Handler, Responder};
use bulkhead_protocol::http2::Spawner;
use bytes::Bytes;

impl Handler for Peer {
    fn call(&self, call: CallRequest, responder: Responder, connection: &Spawner) {
        let operations = match self.acting_as(Role::Caller) {
            Ok(operations) => operations.clone(),
            Err(refusal) => return responder.fail(refusal),
        };
        connection.spawn(async move {
            let outcome = tokio::select! {
                biased;
                outcome = relay(&operations, call, &responder) => outcome,
                () = responder.cancelled() => return,
            };
            match outcome {
                Ok(Some(reply)) => responder.reply(reply),
                Ok(None) => responder.end_stream(),
                Err(error) => responder.fail(error),
            }
        });
    }
}

/// The reply, or none after a stream's items.
async fn relay(operations: &Operations, call: CallRequest, responder: &Responder) -> Result<Option<Bytes>> {
    let (accept_stream, callbacks) = (responder.accepts_stream(), responder.callbacks().map(|line| line.clone() as _));
    let request = CallRequest { callbacks, ..call };
    if !accept_stream {
        return operations.backend().call(request).await.map(Some);
    }
    let mut items = match operations.backend().open(request).await? {
        Answer::Reply(reply) => return Ok(Some(reply)),
        Answer::Stream(items) => items,
    };
    responder.open_stream();
    while let Some(item) = items.next().await {
        responder
            .send_item(item?)
            .await
            .map_err(|_| bulkhead_api::ErrorKind::Cancelled.error("the call was cancelled"))?;
    }
    Ok(None)
}
