//! The route that calls an action. Input and reply pass through unchanged, so it serves any plugin.

use super::streams;
use crate::body_reader::BodyReader;
use crate::extractors::{ContainerPath, Path, Query, TargetContainer};
use crate::failure::HttpResult;
use crate::state::Routes;
use axum::Extension;
use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::sse::Event;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use bulkhead_api::{Answer, Container, ErrorKind, Result, Settings, Stream, limits, text};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde::de::IgnoredAny;
use std::time::Duration;
use utoipa::IntoParams;
use utoipa_axum::routes;

/// A larger reply is checked for JSON on a blocking thread, so that it does not hold up the runtime.
const MAX_INLINE_CHECK_BYTES: usize = 64 << 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(call))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct ActionPath {
    /// The action's name. Write a `/` in it as `%2F`.
    action: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct CallOptions {
    /// Replaces the container's `call_timeout`, such as `5s`. For a stream it bounds the wait for each item.
    #[param(nullable = false)]
    timeout: Option<String>,
}

/// Call an action
///
/// The request's body is the action's input and the response's is its reply, both byte for byte. Closing the
/// connection cancels the call.
///
/// A stream has one item per line. If it fails midway, its last line is the error and the transfer is
/// left unfinished. With `Accept: text/event-stream` each item is an event instead, named `base64` if
/// it had to be encoded and `empty` if it has no bytes. The last event is named `end` or `error`.
#[utoipa::path(post, path = "/containers/{id}/actions/{action}", tag = "Calls", params(ContainerPath, ActionPath, CallOptions),
    request_body(description = "Any bytes, up to the container's `max_payload`", content(
        (Option<serde_json::Value> = "application/json", example = json!({ "name": "Ada" })),
        ("application/octet-stream"))),
    responses((status = 200, description = "The reply, typed as JSON if it is that", content(
        (serde_json::Value = "application/json"), ("application/octet-stream"), ("text/event-stream")))))]
async fn call(
    TargetContainer(container): TargetContainer,
    Path(ActionPath { action }): Path<ActionPath>,
    Query(options): Query<CallOptions>,
    Extension(body_reader): Extension<BodyReader>,
    headers: HeaderMap,
    body: Body,
) -> HttpResult<Response> {
    let timeout = options.timeout.as_deref().map(parse_timeout).transpose()?;
    let limit = max_payload(&container).await?;
    let check_size =
        |bytes| limits::check_payload("input", bytes, limit).map_err(|error| error.in_container(container.id()));
    let input = body_reader.read(body, check_size).await?;

    let mut call = container.call_raw(&action, input);
    if let Some(timeout) = timeout {
        call = call.timeout(timeout);
    }
    match call.answer().await? {
        Answer::Reply(reply) => Ok(([(header::CONTENT_TYPE, content_type(&reply).await)], reply).into_response()),
        Answer::Stream(items) => stream_response(items, &headers).await,
    }
}

async fn stream_response(mut items: Stream<Bytes>, request_headers: &HeaderMap) -> HttpResult<Response> {
    // Waiting for the first item lets a stream that fails at once get the status of its error.
    let first = items.next().await.transpose()?;
    let items = stream::iter(first.map(Ok)).chain(items);

    let accept = request_headers.get(header::ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    if accept.contains("text/event-stream") {
        Ok(streams::event_response(items.map_ok(item_event)))
    } else {
        Ok(streams::line_response(items))
    }
}

fn parse_timeout(value: &str) -> Result<Duration> {
    humantime::parse_duration(value).map_err(|_| {
        let value = text::brief(value);
        ErrorKind::Invalid.error(format!("`timeout` must be a duration such as 500ms or 2m, not `{value}`"))
    })
}

async fn max_payload(container: &Container) -> Result<u64> {
    let settings = container.inspect().await?.settings;
    Ok(Settings::parse(settings.get_key_value("max_payload"))?.max_payload)
}

/// Chooses a reply's media type. It is never one that a browser would render as a page.
async fn content_type(reply: &Bytes) -> &'static str {
    let reply_is_json = if reply.len() <= MAX_INLINE_CHECK_BYTES {
        is_json(reply)
    } else {
        let reply = reply.clone();
        bulkhead_threads::blocking(move || Ok(is_json(&reply))).await.unwrap_or(false)
    };
    if reply_is_json { "application/json" } else { "application/octet-stream" }
}

fn is_json(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
}

/// An event's data must be UTF-8, not empty, and free of carriage returns. Other items get a named event.
fn item_event(item: Bytes) -> Event {
    match str::from_utf8(&item) {
        Ok("") => Event::default().event("empty").data("{}"),
        Ok(text) if !text.contains('\r') => Event::default().data(text),
        _ => Event::default().event("base64").data(BASE64_STANDARD.encode(&item)),
    }
}
