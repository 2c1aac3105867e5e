//! A small HTTP server on loopback, whose responses a test decides.
//!
//! The test's handler writes raw bytes, so it can also send a response that is truncated, slow or never comes.

use crate::folder::Folder;
use crate::run::Run;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::{Arc, Mutex};

/// The parts of a request that tests look at.
#[derive(Clone, Debug)]
pub struct Request {
    /// The path, or the whole URL in a request to a proxy.
    pub target: String,
    pub authorization: Option<String>,
    /// The lines of its head. The names of headers are in lower case.
    pub head: Vec<String>,
}

type Handler = dyn Fn(&Request, &mut dyn Write) + Send + Sync;

/// A server with a thread for each connection. It listens until the test process ends.
pub struct WebServer {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl WebServer {
    pub fn start(handler: impl Fn(&Request, &mut dyn Write) + Send + Sync + 'static) -> Self {
        Self::listen(None, Arc::new(handler))
    }

    /// Starts an HTTPS server, with a self-signed certificate that it writes to `certificate.pem` in the folder.
    pub fn start_https(folder: &Folder, handler: impl Fn(&Request, &mut dyn Write) + Send + Sync + 'static) -> Self {
        Self::listen(Some(Arc::new(self_signed_config(folder))), Arc::new(handler))
    }

    fn listen(tls: Option<Arc<rustls::ServerConfig>>, handler: Arc<Handler>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<Request>>>::default();
        let server = Self { url, requests: requests.clone() };

        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let tls = tls.clone();
                let handler = handler.clone();
                let requests = requests.clone();
                std::thread::spawn(move || match tls {
                    Some(config) => {
                        let connection = rustls::ServerConnection::new(config).unwrap();
                        serve(rustls::StreamOwned::new(connection, socket), &*handler, &requests);
                    }
                    None => serve(socket, &*handler, &requests),
                });
            }
        });
        server
    }

    /// Returns the requests that have arrived since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn self_signed_config(folder: &Folder) -> rustls::ServerConfig {
    let certificate_path = folder.path("certificate.pem");
    let key_path = folder.path("key.pem");
    let options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    Command::new("openssl").args(options.split(' ')).args(["-out", &certificate_path, "-keyout", &key_path]).text();

    let certificate = CertificateDer::from_pem_file(certificate_path).unwrap();
    let key = PrivateKeyDer::from_pem_file(key_path).unwrap();
    #[allow(deprecated, reason = "it is the provider that the product is built with")]
    let provider = rustls::crypto::ring::default_provider();
    rustls::ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate], key)
        .unwrap()
}

/// Reads the head of one request, adds it to `requests`, and lets the handler respond.
fn serve(mut stream: impl Read + Write, handler: &Handler, requests: &Mutex<Vec<Request>>) {
    let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(target) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let authorization = head.iter().find_map(|line| line.strip_prefix("authorization: ")).map(str::to_owned);
    let request = Request { target: target.to_owned(), authorization, head: head.clone() };

    requests.lock().unwrap().push(request.clone());
    handler(&request, &mut stream);
    let _ = stream.flush();
}

/// Writes a whole response. `head` is the status, followed by any further header lines.
///
/// Write errors are ignored, as a client may hang up at any time.
pub fn respond(out: &mut dyn Write, head: &str, body: &[u8]) {
    let _ = write!(out, "HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len())
        .and_then(|()| out.write_all(body));
}

/// Responds with the file at `path` under the folder `root`, or with 404.
pub fn respond_with_file(out: &mut dyn Write, root: &str, path: &str) {
    match std::fs::read(format!("{root}{path}")) {
        Ok(body) => respond(out, "200 OK", &body),
        Err(_) => respond(out, "404 Not Found", b""),
    }
}
