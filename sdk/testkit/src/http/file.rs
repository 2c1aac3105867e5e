//! Reads and writes a recording: a JSON array of requests with their responses.
//!
//! People edit these files and other tools produce them, so most fields are optional, and a header or a payload may be
//! any JSON value. The `Stored` types mirror the file, and are validated as they are converted to an [`Entry`].

use super::entry::{Entry, Request, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::text_file::TextFile;
use hudsucker::hyper::StatusCode;
use hudsucker::hyper::header::{HeaderName, HeaderValue};
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredEntry {
    request: StoredRequest,
    response: StoredResponse,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredRequest {
    uri: String,
    method: Option<String>,
    headers: Option<BTreeMap<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload_base64: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredResponse {
    status: Option<u16>,
    headers: Option<BTreeMap<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload_base64: Option<String>,
}

pub fn read(path: &Path) -> Result<Vec<Entry>> {
    let file = TextFile::read(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound => error.remark("; write it, or run the test once with BULKHEAD_TEST_CAPTURE=1"),
        _ => error,
    })?;
    let stored_entries: Vec<StoredEntry> = serde_json::from_str(file.certain_text()?).map_err(|error| {
        file.error_at(error.line(), format_args!(r#"{error}; a recording is an array of {{"request", "response"}}"#))
    })?;
    let mut entries = Vec::new();
    for (number, stored) in (1usize..).zip(stored_entries) {
        let entry = stored
            .into_entry()
            .map_err(|problem| ErrorKind::Invalid.error(format!("{}: entry {number} {problem}", file.name())))?;
        entries.push(entry);
    }
    Ok(entries)
}

/// Replaces the file atomically.
pub fn write(path: &Path, entries: &[Entry]) -> Result<()> {
    let write_error = |error| Error::io(format_args!("write {}", path.display()), &error);
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).map_err(write_error)?;
    }
    let stored_entries: Vec<_> = entries.iter().map(StoredEntry::new).collect();
    let text = serde_json::to_string_pretty(&stored_entries).map_err(|error| write_error(error.into()))?;
    bulkhead_artifacts::disk::write_atomically(path, |mut file| writeln!(file, "{text}").map_err(write_error))
}

impl StoredEntry {
    fn new(Entry { request, response }: &Entry) -> Self {
        let (payload, payload_base64) = encode_payload(request.payload.as_deref());
        let request = StoredRequest {
            uri: request.uri.clone(),
            method: Some(request.method.clone()),
            headers: Some(encode_headers(&request.headers)),
            payload,
            payload_base64,
        };
        let (payload, payload_base64) = encode_payload(Some(&response.payload));
        let response = StoredResponse {
            status: Some(response.status.as_u16()),
            headers: Some(encode_headers(&response.headers)),
            payload,
            payload_base64,
        };
        Self { request, response }
    }

    /// The error is the words that follow "entry N" in a message.
    fn into_entry(self) -> Result<Entry, String> {
        let Self { request, response } = self;
        if !request.uri.starts_with('/') && request.uri.parse::<Url>().is_err() {
            return Err(format!("has the `uri` {:?}; give a whole URL, or a path from its first slash", request.uri));
        }
        let mut response_headers = decode_headers(response.headers)?;
        // Other tools record a payload after decompressing it, but keep the header.
        if response.payload_base64.is_none() {
            response_headers.remove("content-encoding");
        }
        let request = Request {
            method: request.method.unwrap_or_else(|| "GET".to_owned()),
            uri: request.uri,
            headers: decode_headers(request.headers)?,
            payload: decode_payload(request.payload, request.payload_base64)?,
        };
        let code = response.status.unwrap_or(200);
        let response = Response {
            status: StatusCode::from_u16(code).map_err(|_| format!("has the `status` {code}, which is none"))?,
            headers: response_headers,
            payload: decode_payload(response.payload, response.payload_base64)?.unwrap_or_default(),
        };
        Ok(Entry { request, response })
    }
}

/// A string without its quotes, or any other value as JSON.
fn into_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

fn encode_headers(headers: &BTreeMap<String, String>) -> BTreeMap<String, Value> {
    headers.iter().map(|(name, value)| (name.clone(), value.as_str().into())).collect()
}

/// Puts names in lower case, and joins an array of values with commas.
fn decode_headers(stored: Option<BTreeMap<String, Value>>) -> Result<BTreeMap<String, String>, String> {
    let mut headers = BTreeMap::new();
    for (name, value) in stored.unwrap_or_default() {
        let value = match value {
            Value::Array(values) => values.into_iter().map(into_text).collect::<Vec<_>>().join(", "),
            single => into_text(single),
        };
        if let Ok(lower_case_name) = HeaderName::try_from(&name)
            && HeaderValue::try_from(&value).is_ok()
        {
            headers.insert(lower_case_name.to_string(), value);
        } else {
            return Err(format!("has the header {name:?}, whose name or value HTTP does not allow"));
        }
    }
    Ok(headers)
}

/// Returns the fields `payload` and `payload_base64`. The second is used only for bytes that are not UTF-8.
fn encode_payload(payload: Option<&[u8]>) -> (Option<Value>, Option<String>) {
    let Some(bytes) = payload else { return (None, None) };
    match std::str::from_utf8(bytes) {
        Ok(text) => (Some(text.into()), None),
        Err(_) => (None, Some(BASE64_STANDARD.encode(bytes))),
    }
}

fn decode_payload(plain: Option<Value>, base64: Option<String>) -> Result<Option<Vec<u8>>, String> {
    match (plain, base64) {
        (None, None) => Ok(None),
        (Some(plain), None) => Ok(Some(into_text(plain).into_bytes())),
        (None, Some(base64)) => match BASE64_STANDARD.decode(base64) {
            Ok(bytes) => Ok(Some(bytes)),
            Err(error) => Err(format!("has a wrong `payload_base64`: {error}")),
        },
        (Some(_), Some(_)) => Err("has both `payload` and `payload_base64`; keep one".to_owned()),
    }
}
