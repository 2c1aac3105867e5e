//! Sends streams as HTTP responses, either as server-sent events or as lines.
//!
//! The status is sent before a stream can fail, so each form has a way to tell a complete stream from a
//! failed one.

use crate::failure::Failure;
use crate::limits::CLIENT_TIMEOUT;
use axum::body::Body;
use axum::http::header;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use bulkhead_api::Result;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use std::convert::Infallible;

/// Without this header, nginx holds a stream back until its buffer is full.
const NO_PROXY_BUFFERING: (&str, &str) = ("x-accel-buffering", "no");

/// Sends server-sent events, followed by a last one that is named `end` or `error`.
pub fn event_response(items: impl Stream<Item = Result<Event>> + Send + 'static) -> Response {
    // The state is the remaining stream, or `None` after the last event.
    let events = stream::unfold(Some(Box::pin(items)), async |items| {
        let mut items = items?;
        Some(match items.next().await {
            Some(Ok(event)) => (event, Some(items)),
            Some(Err(error)) => (Event::default().event("error").data(Failure::from(error).to_json()), None),
            None => (Event::default().event("end").data("{}"), None),
        })
    });
    let body = Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::new().interval(CLIENT_TIMEOUT));
    ([NO_PROXY_BUFFERING], body).into_response()
}

pub fn json_event(item: &impl serde::Serialize) -> Event {
    Event::default().data(serde_json::json!(item).to_string())
}

/// Sends each item as a line. An error becomes the last line, and the transfer is then aborted.
pub fn line_response(items: impl Stream<Item = Result<Bytes>> + Send + 'static) -> Response {
    let chunks = items.flat_map(|item| match item {
        Ok(item) => stream::iter([Ok(line(&item))]).left_stream(),
        Err(error) => {
            let last_line = line(Failure::from(error).to_json().as_bytes());
            stream::iter([Ok(last_line)]).chain(stream::once(abort_transfer())).right_stream()
        }
    });
    let headers = [(header::CONTENT_TYPE.as_str(), "application/octet-stream"), NO_PROXY_BUFFERING];
    (headers, Body::from_stream(chunks)).into_response()
}

fn line(content: &[u8]) -> Bytes {
    [content, b"\n"].concat().into()
}

/// Gives the body an error, which makes hyper close the connection without ending the body.
async fn abort_transfer() -> std::io::Result<Bytes> {
    // hyper flushes its buffer only while it waits for more, so yield to get the last line sent.
    tokio::task::yield_now().await;
    Err(std::io::Error::other("the stream failed"))
}
