//! The `reqwest` clients, one for each way to reach a server.
//!
//! Each is created at its first request, because it starts a thread and reads the system's certificates.

use super::dns::SystemResolver;
use bulkhead_api::{ErrorKind, Result, text};
use parking_lot::Mutex;
use reqwest::blocking::Client;
use reqwest::{Proxy, Url};
use std::collections::HashMap;
use std::time::Duration;

/// `settings.xml` may be edited while the supervisor runs, and each edit of a proxy could add a client.
const MAX_CLIENTS: usize = 16;

/// How a server is reached. It has no `Debug`, because a proxy's URL may hold a password.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Route {
    /// As `http_proxy` and the like say.
    Environment,
    Direct,
    Proxy(Url),
}

pub struct Clients {
    /// How long a server may send nothing.
    timeout: Duration,
    /// By route, and by whether it is for HTTPS.
    clients: Mutex<HashMap<(Route, bool), Client>>,
}

impl Clients {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, clients: Mutex::default() }
    }

    /// A failure is not remembered, because its cause may pass.
    pub fn get(&self, route: Route, url: &Url) -> Result<Client> {
        let is_https = url.scheme() == "https";
        let key = (route, is_https);
        let mut clients = self.clients.lock();
        if let Some(client) = clients.get(&key) {
            return Ok(client.clone());
        }

        let mut built = self.build(&key.0, true);
        if built.is_err() && !is_https {
            // A system with no certificates can still use plain HTTP.
            built = self.build(&key.0, false);
        }
        let client = built.map_err(|error| {
            ErrorKind::Unavailable.error(format!("cannot set up for downloads: {}", text::causes(&error.without_url())))
        })?;
        if clients.len() == MAX_CLIENTS {
            clients.clear();
        }
        clients.insert(key, client.clone());
        Ok(client)
    }

    /// The certificates are the system's, or those of `SSL_CERT_FILE`.
    fn build(&self, route: &Route, with_certificates: bool) -> reqwest::Result<Client> {
        // This fails if the application has installed a cryptography provider already, and then that one is used.
        #[allow(deprecated, reason = "ring builds in seconds, and with nothing but a C compiler")]
        let _ = rustls::crypto::ring::default_provider().install_default();

        let mut builder = Client::builder()
            .user_agent(concat!("bulkhead/", env!("CARGO_PKG_VERSION")))
            .timeout(self.timeout)
            .dns_resolver(SystemResolver.into())
            .redirect(reqwest::redirect::Policy::none());
        if !with_certificates {
            builder = builder.tls_certs_only([]);
        }
        match route {
            Route::Environment if !is_every_host_exempt() => builder.build(),
            Route::Environment | Route::Direct => builder.no_proxy().build(),
            Route::Proxy(proxy) => builder.proxy(Proxy::all(proxy.clone())?).build(),
        }
    }
}

/// `reqwest` applies a `*` in `no_proxy` to names only, and not to addresses.
fn is_every_host_exempt() -> bool {
    let hosts = std::env::var("NO_PROXY").or_else(|_| std::env::var("no_proxy")).unwrap_or_default();
    hosts.split(',').any(|host| host.trim() == "*")
}
