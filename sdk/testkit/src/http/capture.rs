//! Forwards requests to their real servers, and records them.
//!
//! The file is rewritten after every request, so it is complete however the test ends.

use super::authority::crypto_provider;
use super::entry::{Entry, Request, Response};
use super::file;
use super::headers::{self, HOP_BY_HOP};
use bulkhead_api::{ErrorKind, Result, text};
use hudsucker::hyper::HeaderMap;
use parking_lot::Mutex;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

/// How long to wait for a server to accept a connection, or to send more of a response.
const TIMEOUT: Duration = Duration::from_secs(60);

/// This header is not forwarded. The server then does not compress its payload, which keeps the file readable.
const ACCEPT_ENCODING: &str = "accept-encoding";

pub struct Capture {
    path: PathBuf,
    client: reqwest::Client,
    /// Headers that the test asked to leave out of the file.
    omitted_headers: Vec<String>,
    entries: Mutex<Vec<Entry>>,
}

impl Capture {
    /// `root_certificates` are in PEM, and are trusted in addition to the system's.
    pub fn new(path: PathBuf, root_certificates: &[Vec<u8>], omitted_headers: Vec<String>) -> Result<Self> {
        // This fails only if a provider is installed already, and any provider will do.
        let _ = crypto_provider().install_default();
        let client = build_client(root_certificates).map_err(|error| {
            ErrorKind::Invalid.error(format!("cannot prepare to capture: {}", text::causes(&error)))
        })?;
        Ok(Self { path, client, omitted_headers, entries: Mutex::default() })
    }

    /// Sends a request to its server and records the exchange. Returns the response as it was recorded, and the
    /// server's unfiltered headers. The plugin must get those, because they include cookies.
    pub async fn forward(&self, request: Request, raw_headers: HeaderMap) -> Result<(Response, HeaderMap), String> {
        let sent = self.send(&request, raw_headers).await;
        let (mut response, server_headers) =
            sent.map_err(|error| format!("cannot be passed on: {}", text::causes(&error)))?;
        response.headers.retain(|name, _| self.should_record_response_header(name, &request.method));
        let entry = Entry { request: self.strip_for_recording(request), response: response.clone() };
        self.record(entry).map_err(|error| format!("cannot be recorded: {error}"))?;
        Ok((response, server_headers))
    }

    async fn send(&self, request: &Request, mut raw_headers: HeaderMap) -> reqwest::Result<(Response, HeaderMap)> {
        for name in HOP_BY_HOP {
            raw_headers.remove(name);
        }
        raw_headers.remove(ACCEPT_ENCODING);
        let method = request.method.parse().unwrap_or_default();
        let body = request.payload.clone().unwrap_or_default();
        let received = self.client.request(method, &request.uri).headers(raw_headers).body(body).send().await?;

        let status = received.status();
        let server_headers = received.headers().clone();
        let payload = received.bytes().await?.to_vec();
        let response = Response { status, headers: headers::to_text_map(&server_headers), payload };
        Ok((response, server_headers))
    }

    fn strip_for_recording(&self, mut request: Request) -> Request {
        request.headers.retain(|name, _| self.should_record_request_header(name));
        let has_empty_payload = request.payload.as_ref().is_some_and(Vec::is_empty);
        if has_empty_payload && matches!(request.method.as_str(), "GET" | "HEAD") {
            request.payload = None;
        }
        request
    }

    /// Every recorded request header must match in a replay, so one that may differ in the next run is left out.
    fn should_record_request_header(&self, name: &str) -> bool {
        let may_differ = HOP_BY_HOP.contains(&name) || name == ACCEPT_ENCODING || headers::is_volatile(name);
        !may_differ && !self.is_secret_or_omitted(name)
    }

    fn should_record_response_header(&self, name: &str, method: &str) -> bool {
        !headers::is_hop_by_hop_in_response(name, method) && !self.is_secret_or_omitted(name)
    }

    fn is_secret_or_omitted(&self, name: &str) -> bool {
        headers::may_be_secret(name) || self.omitted_headers.iter().any(|omitted| omitted == name)
    }

    /// Adds an entry, unless its request has been recorded already, and rewrites the file.
    fn record(&self, entry: Entry) -> Result<()> {
        let mut entries = self.entries.lock();
        if let Some(first) = entries.iter().find(|known| known.request == entry.request) {
            warn_if_responses_differ(first, &entry);
        } else {
            // A replay uses the first match, so this goes before any less specific entry that would also match it.
            let first_match = entries.iter().position(|known| known.request.matches(&entry.request));
            let index = first_match.unwrap_or(entries.len());
            entries.insert(index, entry);
        }
        file::write(&self.path, &entries)
    }
}

fn build_client(root_certificates: &[Vec<u8>]) -> reqwest::Result<reqwest::Client> {
    let mut roots = Vec::new();
    for pem in root_certificates {
        roots.push(reqwest::Certificate::from_pem(pem)?);
    }
    reqwest::Client::builder()
        // The plugin decides whether to follow a redirect.
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(TIMEOUT)
        .read_timeout(TIMEOUT)
        .tls_certs_merge(roots)
        .build()
}

fn warn_if_responses_differ(first: &Entry, repeated: &Entry) {
    if first.response.status == repeated.response.status && first.response.payload == repeated.response.payload {
        return;
    }
    let Request { method, uri, .. } = &repeated.request;
    let warning = "got another response than the first time, and a replay always gives the first";
    // The test harness would capture `eprintln!`, and hide the warning if the test passes.
    let _ = writeln!(std::io::stderr(), "warning: {method} {uri} {warning}");
}
