//! The daemon's `Calls` service, on which a client's calls are multiplexed.
//!
//! Each call is a task of its connection. When the client cancels, the task's future is dropped, which
//! cancels the call to the plugin in turn.

use super::access::{Peer, Role};
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{Answer, ErrorKind, Operations, Result};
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

/// Returns the reply, or `None` once it has sent all the items of a stream.
async fn relay(operations: &Operations, call: CallRequest, responder: &Responder) -> Result<Option<Bytes>> {
    let callbacks = responder.callbacks().map(|channel| channel.clone() as _);
    let request = CallRequest { callbacks, ..call };
    if !responder.accepts_stream() {
        return operations.backend().call(request).await.map(Some);
    }
    let mut items = match operations.backend().open(request).await? {
        Answer::Reply(reply) => return Ok(Some(reply)),
        Answer::Stream(items) => items,
    };
    responder.open_stream();
    while let Some(item) = items.next().await {
        responder.send_item(item?).await.map_err(|_| ErrorKind::Cancelled.error("the call was cancelled"))?;
    }
    Ok(None)
}
