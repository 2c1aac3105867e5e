//! The HTTP client for remote repositories, with time limits, retries and the progress of downloads.
//!
//! Redirects are followed here rather than by `reqwest`, so that only the repository's own origin ever gets its
//! credentials.

use super::access::Access;
use super::clients::Clients;
use bulkhead_api::{Download, Error, ErrorKind, Result, text};
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use parking_lot::Mutex;
use reqwest::blocking::Response;
use reqwest::{StatusCode, Url, header};
use std::collections::BTreeMap;
use std::io::{Read, Seek, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

/// The delays before the second and the third attempt.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

/// The longest delay that a server can ask for with `Retry-After`.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

const MAX_REDIRECTS: usize = 10;

/// The longest that one download may take, even if data keeps arriving.
const MAX_DOWNLOAD_TIME: Duration = Duration::from_secs(3600);

const BUFFER_SIZE: usize = 64 << 10;

pub struct HttpClient {
    clients: Clients,
    /// The downloads in progress, by id.
    downloads: Mutex<BTreeMap<u64, Download>>,
    next_download_id: AtomicU64,
}

pub enum Fetched<T> {
    Found(T),
    Absent,
    /// The server answered 403. Amazon S3 does that for a file that it does not have.
    Forbidden(Error),
}

/// Why one attempt failed.
enum AttemptError {
    /// Another attempt may succeed. The text is the cause to report if none does.
    Transient(String),
    /// The same, and the server has said how long to wait.
    Busy(String, Duration),
    Permanent(Error),
}

impl AttemptError {
    fn permanent(kind: ErrorKind, message: String) -> Self {
        Self::Permanent(kind.error(message))
    }
}

impl HttpClient {
    /// `timeout` is how long a server may send nothing.
    pub fn new(timeout: Duration) -> Self {
        Self { clients: Clients::new(timeout), downloads: Mutex::default(), next_download_id: AtomicU64::new(0) }
    }

    pub fn downloads(&self) -> Vec<Download> {
        self.downloads.lock().values().cloned().collect()
    }

    /// Downloads a file into `body`, and returns its length.
    ///
    /// Each attempt writes from the start of `body`. Bytes of a failed attempt may remain after the returned length.
    pub fn get(
        &self,
        url: &Url,
        access: &Access,
        size_limit: u64,
        body: &mut (impl Write + Seek),
    ) -> Result<Fetched<u64>> {
        let download_id = self.next_download_id.fetch_add(1, Ordering::Relaxed);
        let mut delays = RETRY_DELAYS.into_iter();
        loop {
            let outcome = match self.request(url, access) {
                Ok(Fetched::Found(response)) => self.receive_body(url, response, size_limit, body, download_id),
                Ok(Fetched::Absent) => return Ok(Fetched::Absent),
                Ok(Fetched::Forbidden(denial)) => return Ok(Fetched::Forbidden(denial)),
                Err(error) => Err(error),
            };
            self.downloads.lock().remove(&download_id);

            let (cause, asked_delay) = match outcome {
                Ok(length) => return Ok(Fetched::Found(length)),
                Err(AttemptError::Permanent(error)) => return Err(error),
                Err(AttemptError::Transient(cause)) => (cause, Duration::ZERO),
                Err(AttemptError::Busy(cause, delay)) => (cause, delay),
            };
            let Some(delay) = delays.next() else {
                let message = format!("cannot download {url}, in {} attempts: {cause}", RETRY_DELAYS.len() + 1);
                return Err(ErrorKind::Unavailable.error(message));
            };
            std::thread::sleep(asked_delay.clamp(delay, MAX_RETRY_DELAY));
        }
    }

    /// Sends a request and checks the response's status.
    fn request(&self, url: &Url, access: &Access) -> Result<Fetched<Response>, AttemptError> {
        let response = self.send_following_redirects(url, access)?;
        let status = response.status();
        let rejected = |kind: ErrorKind, remedy| kind.error(format!("{url} answers {status}; {remedy}"));
        let is_transient =
            status.is_server_error() || [StatusCode::REQUEST_TIMEOUT, StatusCode::TOO_MANY_REQUESTS].contains(&status);

        let access_remedy = if access.has_secrets() {
            "check its server's credentials in settings.xml"
        } else {
            "if it needs credentials, give the repository as ID::URL, with the id of a server in settings.xml"
        };

        match status {
            StatusCode::OK => Ok(Fetched::Found(response)),
            StatusCode::NOT_FOUND | StatusCode::GONE => Ok(Fetched::Absent),
            StatusCode::FORBIDDEN => Ok(Fetched::Forbidden(rejected(ErrorKind::Denied, access_remedy))),
            StatusCode::UNAUTHORIZED => Err(AttemptError::Permanent(rejected(ErrorKind::Denied, access_remedy))),
            _ if is_transient => {
                Err(AttemptError::Busy(format!("it answers {status}"), retry_after(&response).unwrap_or_default()))
            }
            _ => Err(AttemptError::Permanent(rejected(
                ErrorKind::Unavailable,
                "check the repository's URL and the proxy",
            ))),
        }
    }

    fn send_following_redirects(&self, url: &Url, access: &Access) -> Result<Response, AttemptError> {
        let redirect_error = |problem| AttemptError::permanent(ErrorKind::Unavailable, format!("{url} {problem}"));

        let mut current = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let route = access.route_to(&current).map_err(AttemptError::Permanent)?;
            let client = self.clients.get(route, &current).map_err(AttemptError::Permanent)?;
            let mut request = client.get(current.clone());
            if current.origin() == url.origin() {
                request = access.authorize(request);
            }
            let response =
                request.send().map_err(|error| AttemptError::Transient(text::causes(&error.without_url())))?;

            let Some(target) = redirect_target(&response, &current) else { return Ok(response) };
            if current.scheme() == "https" && target.scheme() != "https" {
                return Err(redirect_error("redirects from HTTPS to HTTP"));
            }
            current = target;
        }
        Err(redirect_error("redirects more than ten times"))
    }

    /// Copies the response to `body` while publishing its progress, and returns its length.
    fn receive_body(
        &self,
        url: &Url,
        response: Response,
        size_limit: u64,
        body: &mut (impl Write + Seek),
        download_id: u64,
    ) -> Result<u64, AttemptError> {
        let save_error = |error| AttemptError::Permanent(Error::io(format_args!("save {url}"), &error));
        let (mut response, size) = decoded_body(response);
        let mut progress = Download::new(url.to_string(), size);
        let started = Instant::now();
        let mut buffer = vec![0; BUFFER_SIZE];
        body.rewind().map_err(save_error)?;

        loop {
            if progress.size.unwrap_or(0) > size_limit || progress.received > size_limit {
                let message = format!("{url} is over the limit of {}", text::size(size_limit));
                return Err(AttemptError::permanent(ErrorKind::TooLarge, message));
            }
            if started.elapsed() > MAX_DOWNLOAD_TIME {
                let message = format!("{url} took more than {}", text::duration(MAX_DOWNLOAD_TIME));
                return Err(AttemptError::permanent(ErrorKind::Timeout, message));
            }
            self.downloads.lock().insert(download_id, progress.clone());

            let length = response
                .read(&mut buffer)
                .map_err(|error| AttemptError::Transient(format!("it was cut: {}", text::causes(&error))))?;
            if length == 0 {
                return Ok(progress.received);
            }
            body.write_all(&buffer[..length]).map_err(save_error)?;
            progress.received += length as u64;
        }
    }
}

/// Where a response to a request for `url` redirects to, if it is a redirect with a valid location.
fn redirect_target(response: &Response, url: &Url) -> Option<Url> {
    if !response.status().is_redirection() {
        return None;
    }
    let location = response.headers().get(header::LOCATION)?.to_str().ok()?;
    url.join(location).ok()
}

/// How long the server asks the client to wait, in seconds or until a time.
fn retry_after(response: &Response) -> Option<Duration> {
    let value = response.headers().get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until)
}

/// The body, and its length if that is known. No encoding is asked for, but some servers send one all the same.
fn decoded_body(response: Response) -> (Box<dyn Read>, Option<u64>) {
    let encoding = response.headers().get(header::CONTENT_ENCODING).map(|name| name.as_bytes().to_ascii_lowercase());
    let length = response.content_length();
    match encoding.as_deref() {
        Some(b"gzip" | b"x-gzip") => (Box::new(MultiGzDecoder::new(response)), None),
        Some(b"deflate") => (Box::new(ZlibDecoder::new(response)), None),
        _ => (Box::new(response), length),
    }
}
