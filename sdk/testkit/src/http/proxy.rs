//! Runs the proxy on loopback, and points a plugin at it.
//!
//! A plugin's set-up shares ownership of the proxy, so the proxy cannot stop while a plugin still uses it.

use super::authority::Authority;
use super::handler::{Handler, Mode};
use crate::runtime::RUNTIME;
use crate::{Environment, Setup};
use bulkhead_api::{Error, ErrorKind, Result};
use hudsucker::hyper_util::client::legacy::connect::HttpConnector;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use tempfile::NamedTempFile;
use tokio::net::TcpListener;
use tokio::sync::oneshot;

/// The environment variables from which common HTTP clients take a proxy, and certificates to trust.
const PROXY_VARIABLES: [&str; 4] = ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"];
const CERTIFICATE_VARIABLES: [&str; 4] =
    ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"];

/// A proxy. It runs until it has been dropped, along with every plugin that was pointed at it.
#[must_use]
pub struct Proxy(Arc<Server>);

struct Server {
    address: SocketAddr,
    certificate: NamedTempFile,
    handler: Handler,
    /// Dropping this stops the server's task.
    _shutdown: oneshot::Sender<()>,
}

impl Proxy {
    pub(super) fn start(mode: Mode) -> Result<Self> {
        let _context = RUNTIME.enter();
        let authority = Authority::new()
            .map_err(|error| ErrorKind::Internal.error(format!("cannot make a certificate: {error}")))?;
        let start_error = |error| Error::io("start a proxy", &error);
        let certificate = write_certificate(&authority).map_err(start_error)?;
        let listener = listen_on_loopback().map_err(start_error)?;
        let address = listener.local_addr().map_err(start_error)?;

        let handler = Handler::new(mode, address, authority.clone());
        let (shutdown_sender, shutdown_receiver) = oneshot::channel();
        let proxy = hudsucker::Proxy::builder()
            .with_listener(listener)
            .with_ca(authority)
            .with_http_connector(HttpConnector::new())
            .with_http_handler(handler.clone())
            .with_graceful_shutdown(async {
                let _ = shutdown_receiver.await;
            })
            .build()
            .map_err(|error| ErrorKind::Internal.error(format!("cannot start a proxy: {error}")))?;
        tokio::spawn(proxy.start());
        Ok(Self(Arc::new(Server { address, certificate, handler, _shutdown: shutdown_sender })))
    }

    /// Its address, for a client that does not read the proxy from its environment.
    pub fn url(&self) -> String {
        format!("http://{}", self.0.address)
    }

    /// The PEM file of its certificate authority, for a client that does not read one from its environment.
    pub fn certificate(&self) -> &Path {
        self.0.certificate.path()
    }

    /// One message for each request that it rejected or could not forward.
    pub fn failures(&self) -> Vec<String> {
        self.0.handler.failures()
    }
}

fn write_certificate(authority: &Authority) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().prefix("bulkhead-proxy-").suffix(".pem").tempfile()?;
    file.write_all(authority.pem().as_bytes())?;
    Ok(file)
}

fn listen_on_loopback() -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

impl Drop for Server {
    fn drop(&mut self) {
        for failure in self.handler.failures() {
            eprintln!("proxy: {failure}");
        }
    }
}

impl std::fmt::Debug for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.url())
    }
}

impl Setup {
    /// Points the plugin at a proxy and its certificate, with the environment variables that most clients read.
    /// This leaves [`Environment::InProcess`] out, where a plugin cannot have variables of its own.
    pub fn proxy(mut self, proxy: &Proxy) -> Self {
        self.keep_alive.push(proxy.0.clone());
        for name in PROXY_VARIABLES {
            self = self.env(name, proxy.url());
        }
        for name in CERTIFICATE_VARIABLES {
            self = self.env(name, proxy.certificate().to_string_lossy());
        }
        self.env("NODE_USE_ENV_PROXY", "1").without(Environment::InProcess)
    }
}
