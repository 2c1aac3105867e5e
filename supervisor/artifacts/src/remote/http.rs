//! The HTTP client for remote repositories, with time limits, retries and the progress of downloads.
//!
//! Redirects are followed here rather than by `reqwest`, so that only the repository's own origin ever gets its
//! credentials.

use super::dns::SystemResolver;
use super::maven_settings::Credentials;
use bulkhead_api::{Download, Error, ErrorKind, Result, text};
use parking_lot::Mutex;
use reqwest::blocking::{Client, Response};
use reqwest::{StatusCode, Url};
use std::collections::BTreeMap;
use std::io::{Read, Seek, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// The delays before the second and the third attempt.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

const MAX_REDIRECTS: usize = 10;

/// The longest that one download may take, even if data keeps arriving.
const MAX_DOWNLOAD_TIME: Duration = Duration::from_secs(3600);

const BUFFER_SIZE: usize = 64 << 10;

pub struct HttpClient {
    /// How long a server may send nothing.
    timeout: Duration,
    /// It is created at the first request, because it starts a thread and reads the system's certificates.
    client: Mutex<Option<Client>>,
    /// The downloads in progress, by id.
    downloads: Mutex<BTreeMap<u64, Download>>,
    next_download_id: AtomicU64,
}

/// Why one attempt failed.
enum AttemptError {
    /// Another attempt may succeed. The text is the cause to report if none does.
    Transient(String),
    Permanent(Error),
}

impl AttemptError {
    fn permanent(kind: ErrorKind, message: String) -> Self {
        Self::Permanent(kind.error(message))
    }
}

impl HttpClient {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, client: Mutex::new(None), downloads: Mutex::default(), next_download_id: AtomicU64::new(0) }
    }

    pub fn downloads(&self) -> Vec<Download> {
        self.downloads.lock().values().cloned().collect()
    }

    /// Downloads a file into `body`, and returns its length, or `None` if the server has no such file.
    ///
    /// Each attempt writes from the start of `body`. Bytes of a failed attempt may remain after the returned length.
    pub fn get(
        &self,
        url: &Url,
        credentials: Option<&Credentials>,
        size_limit: u64,
        body: &mut (impl Write + Seek),
    ) -> Result<Option<u64>> {
        let download_id = self.next_download_id.fetch_add(1, Ordering::Relaxed);
        let mut delays = RETRY_DELAYS.into_iter();
        loop {
            let outcome = match self.request(url, credentials) {
                Ok(Some(response)) => self.receive_body(url, response, size_limit, body, download_id),
                Ok(None) => return Ok(None),
                Err(error) => Err(error),
            };
            self.downloads.lock().remove(&download_id);

            let cause = match outcome {
                Ok(length) => return Ok(Some(length)),
                Err(AttemptError::Permanent(error)) => return Err(error),
                Err(AttemptError::Transient(cause)) => cause,
            };
            let Some(delay) = delays.next() else {
                let message = format!("cannot download {url}, in {} attempts: {cause}", RETRY_DELAYS.len() + 1);
                return Err(ErrorKind::Unavailable.error(message));
            };
            std::thread::sleep(delay);
        }
    }

    /// Sends a request and checks the response's status. Returns `None` if the server has no such file.
    fn request(&self, url: &Url, credentials: Option<&Credentials>) -> Result<Option<Response>, AttemptError> {
        let response = self.send_following_redirects(url, credentials)?;
        let status = response.status();
        let rejected = |kind, remedy| AttemptError::permanent(kind, format!("{url} answers {status}; {remedy}"));
        let is_transient =
            status.is_server_error() || [StatusCode::REQUEST_TIMEOUT, StatusCode::TOO_MANY_REQUESTS].contains(&status);

        match status {
            StatusCode::OK => Ok(Some(response)),
            StatusCode::NOT_FOUND | StatusCode::GONE => Ok(None),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                let remedy = match credentials {
                    Some(_) => "check its server's credentials in settings.xml",
                    None => "give the repository as ID::URL, with the id of a server in settings.xml",
                };
                Err(rejected(ErrorKind::Denied, remedy))
            }
            _ if is_transient => Err(AttemptError::Transient(format!("it answers {status}"))),
            _ => Err(rejected(ErrorKind::Unavailable, "check the repository's URL and the proxy")),
        }
    }

    fn send_following_redirects(&self, url: &Url, credentials: Option<&Credentials>) -> Result<Response, AttemptError> {
        let client = self.client().map_err(AttemptError::Permanent)?;
        let redirect_error = |problem| AttemptError::permanent(ErrorKind::Unavailable, format!("{url} {problem}"));

        let mut current = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let mut request = client.get(current.clone());
            if let Some(Credentials { username, password }) = credentials
                && current.origin() == url.origin()
            {
                request = request.basic_auth(username, Some(password));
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

    /// A failure is not remembered, because its cause may pass.
    fn client(&self) -> Result<Client> {
        match &mut *self.client.lock() {
            Some(client) => Ok(client.clone()),
            empty => Ok(empty.insert(build_client(self.timeout)?).clone()),
        }
    }

    /// Copies the response to `body` while publishing its progress, and returns its length.
    fn receive_body(
        &self,
        url: &Url,
        mut response: Response,
        size_limit: u64,
        body: &mut (impl Write + Seek),
        download_id: u64,
    ) -> Result<u64, AttemptError> {
        let save_error = |error| AttemptError::Permanent(Error::io(format_args!("save {url}"), &error));
        let mut progress = Download::new(url.to_string(), response.content_length());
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
    let location = response.headers().get(reqwest::header::LOCATION)?.to_str().ok()?;
    url.join(location).ok()
}

/// The client obeys the proxy environment variables, and trusts the system's certificates or those of `SSL_CERT_FILE`.
fn build_client(timeout: Duration) -> Result<Client> {
    // This fails if the application has installed a cryptography provider already, and then that one is used.
    #[allow(deprecated, reason = "ring builds in seconds, and with nothing but a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let builder = Client::builder()
        .user_agent(concat!("bulkhead/", env!("CARGO_PKG_VERSION")))
        .timeout(timeout)
        .dns_resolver(SystemResolver.into())
        .redirect(reqwest::redirect::Policy::none());
    builder
        .build()
        .map_err(|error| ErrorKind::Unavailable.error(format!("cannot set up for downloads: {}", text::causes(&error))))
}
