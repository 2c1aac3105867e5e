//! A daemon with `--http`, and requests to it.
//!
//! Most tests use a stock HTTP client. Those about slow or malformed requests write to a socket themselves.

use crate::daemon::Daemon;
use crate::failure::Failure;
use crate::wait::WAIT_LIMIT;
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

/// A daemon that serves HTTP on a free loopback port. It dereferences to the [`Daemon`].
pub struct Gateway {
    pub daemon: Daemon,
    client: Client,
}

impl Gateway {
    pub fn start(options: &[&str]) -> Self {
        #[allow(deprecated, reason = "it is the provider that the product is built with")]
        let _ = rustls::crypto::ring::default_provider().install_default();

        let mut daemon = Daemon::prepare();
        daemon.serve(&[&["--http", "127.0.0.1:0"], options].concat());
        let client = Client::builder().no_proxy().timeout(WAIT_LIMIT).build().unwrap();
        Self { daemon, client }
    }

    pub fn url(&self) -> &str {
        self.daemon.announcement["http"].as_str().unwrap()
    }

    /// Reads one of the token files in the daemon's home.
    pub fn token(&self, file: &str) -> String {
        std::fs::read_to_string(self.daemon.home.join(file)).unwrap()
    }

    /// A request such as `GET /metrics`, with no token.
    pub fn anonymous(&self, request: &str) -> RequestBuilder {
        let (method, path) = request.split_once(' ').unwrap();
        self.client.request(method.parse().unwrap(), format!("{}{path}", self.url()))
    }

    /// A request with the token that allows everything. A relative path starts from `/api/v1/`.
    pub fn request(&self, request: &str) -> RequestBuilder {
        let request = if request.contains(" /") { request.to_owned() } else { request.replacen(' ', " /api/v1/", 1) };
        self.anonymous(&request).bearer_auth(self.token("http-token"))
    }

    /// Connects and sends `text`, with the token in place of `TOKEN`. Returns the open connection.
    pub fn send_raw(&self, text: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.url().trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
        socket.write_all(text.replace("TOKEN", &self.token("http-token")).as_bytes()).unwrap();
        socket
    }
}

impl std::ops::Deref for Gateway {
    type Target = Daemon;

    fn deref(&self) -> &Daemon {
        &self.daemon
    }
}

/// Ways to send a request. Each fails the test if the response's status is not the expected one.
pub trait SendRequest {
    /// Returns the response, which must have this status.
    fn expect_status(self, status: u16) -> Response;

    /// Returns the JSON body of a response with status 200.
    fn expect_json(self) -> Value;

    /// Returns the error in the body of a response with this status.
    fn expect_error(self, status: u16) -> Failure;

    /// Asks for server-sent events, and yields the name and the data of each as it arrives.
    fn events(self) -> impl Iterator<Item = (String, String)>;
}

impl SendRequest for RequestBuilder {
    #[track_caller]
    fn expect_status(self, status: u16) -> Response {
        let response = self.send().unwrap();
        assert_eq!(response.status(), status, "{}: {}", response.url().clone(), response.text().unwrap());
        response
    }

    #[track_caller]
    fn expect_json(self) -> Value {
        serde_json::from_reader(self.expect_status(200)).unwrap()
    }

    #[track_caller]
    fn expect_error(self, status: u16) -> Failure {
        Failure::parse(&self.expect_status(status).text().unwrap())
    }

    fn events(self) -> impl Iterator<Item = (String, String)> {
        let response = self.header("accept", "text/event-stream").expect_status(200);
        assert_eq!(response.headers()["content-type"], "text/event-stream");

        // An empty line ends each block. A block that begins with a colon is a comment.
        let mut lines = BufReader::new(response).lines().map(Result::unwrap).peekable();
        let blocks = std::iter::from_fn(move || {
            lines.peek()?;
            Some(lines.by_ref().take_while(|line| !line.is_empty()).collect::<Vec<_>>())
        });
        blocks.filter(|block| !block[0].starts_with(':')).map(|block| {
            let field = |name| block.iter().filter_map(|line| line.strip_prefix(name)).collect::<Vec<_>>().join("\n");
            (field("event: "), field("data: "))
        })
    }
}
