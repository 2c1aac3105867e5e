//! Replay and capture of a plugin's requests to web APIs, HTTPS included.
//!
//! The plugin keeps its real URLs. Its container is pointed at a proxy on loopback, and at the
//! certificate of an authority that exists only for that proxy.
//!
//! ```no_run
//! use bulkhead_testkit::http::Recording;
//! use bulkhead_testkit::{Result, plugin};
//!
//! # fn example() -> Result<()> {
//! let proxy = Recording::at("tests/weather.json").replay()?;
//! let degrees: f64 = plugin!().proxy(&proxy).start().call("temperature", "Lyon")?;
//! # Ok(())
//! # }
//! ```

mod authority;
mod capture;
mod entry;
mod file;
mod handler;
mod headers;
mod proxy;
mod replay;

pub use entry::Request;
pub use proxy::Proxy;

use bulkhead_api::Result;
use capture::Capture;
use handler::Mode;
use replay::{Matcher, Replay};
use std::path::PathBuf;

/// A file of requests and their responses.
#[must_use]
pub struct Recording {
    path: PathBuf,
    matcher: Matcher,
    root_certificates: Vec<Vec<u8>>,
    omitted_headers: Vec<String>,
}

impl Recording {
    /// The recording at this path. Under `cargo test`, a relative path starts from the package's folder.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            matcher: Box::new(Request::matches),
            root_certificates: Vec::new(),
            omitted_headers: Vec::new(),
        }
    }

    /// Replaces [`Request::matches`]. Its arguments are a recorded request, and then the one that was made.
    pub fn matcher(self, matcher: impl Fn(&Request, &Request) -> bool + Send + Sync + 'static) -> Self {
        Self { matcher: Box::new(matcher), ..self }
    }

    /// In a capture, trusts this certificate, in PEM, in addition to the system's.
    pub fn trust(mut self, certificate: impl Into<Vec<u8>>) -> Self {
        self.root_certificates.push(certificate.into());
        self
    }

    /// In a capture, leaves this header out too: one that is secret, or that differs from run to run.
    pub fn omit_header(mut self, name: &str) -> Self {
        self.omitted_headers.push(name.to_lowercase());
        self
    }

    /// Answers each request with the first entry that matches, or else with 400. Nothing reaches
    /// the network. With `BULKHEAD_TEST_CAPTURE=1` it captures instead.
    pub fn replay(self) -> Result<Proxy> {
        let capture_variable = std::env::var("BULKHEAD_TEST_CAPTURE").unwrap_or_default();
        if matches!(capture_variable.as_str(), "1" | "true") {
            return self.capture();
        }
        let replay = Replay::load(self.path, self.matcher)?;
        Proxy::start(Mode::Replay(replay))
    }

    /// Forwards each request to its real server and records it. The first request replaces the file's contents.
    /// Headers whose names suggest a credential are left out. URLs and payloads are written unchanged.
    pub fn capture(self) -> Result<Proxy> {
        let capture = Capture::new(self.path, &self.root_certificates, self.omitted_headers)?;
        Proxy::start(Mode::Capture(capture))
    }
}
