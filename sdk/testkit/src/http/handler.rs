//! Handles each request that reaches the proxy, by replaying or capturing it.
//!
//! The handler produces every response itself, so the proxy library never forwards a request on its own. Failures
//! are also saved for the test, because a plugin may not report the error response that it gets.

use super::authority::Authority;
use super::capture::Capture;
use super::entry::{Request, Response};
use super::headers::{self, HOP_BY_HOP};
use super::replay::Replay;
use http_body_util::BodyExt;
use hudsucker::hyper::header::HOST;
use hudsucker::hyper::{self, HeaderMap, Method, StatusCode};
use hudsucker::{Body, HttpContext, HttpHandler, RequestOrResponse};
use parking_lot::Mutex;
use std::net::SocketAddr;
use std::sync::Arc;

pub enum Mode {
    Replay(Replay),
    Capture(Capture),
}

#[derive(Clone)]
pub struct Handler(Arc<Inner>);

struct Inner {
    mode: Mode,
    proxy_address: SocketAddr,
    authority: Authority,
    failures: Mutex<Vec<String>>,
}

/// Why a request could not be served.
struct Rejection {
    status: StatusCode,
    /// The words that follow the method and the URL in the message.
    reason: String,
}

impl Rejection {
    fn bad_request(reason: String) -> Self {
        Self { status: StatusCode::BAD_REQUEST, reason }
    }

    fn bad_gateway(reason: String) -> Self {
        Self { status: StatusCode::BAD_GATEWAY, reason }
    }

    fn cannot_open_tunnel(error: impl std::fmt::Display) -> Self {
        Self::bad_request(format!("cannot be opened: {error}"))
    }
}

impl Handler {
    pub fn new(mode: Mode, proxy_address: SocketAddr, authority: Authority) -> Self {
        Self(Arc::new(Inner { mode, proxy_address, authority, failures: Mutex::default() }))
    }

    pub fn failures(&self) -> Vec<String> {
        self.0.failures.lock().clone()
    }

    /// Points a `CONNECT` at this proxy itself. The proxy library would otherwise pass a tunnel that carries no TLS
    /// straight to its target. This way, its contents come back here as plain requests.
    fn redirect_tunnel(&self, mut connect: hyper::Request<Body>) -> Result<RequestOrResponse, Rejection> {
        let host = connect.uri().host().unwrap_or_default();
        self.0.authority.add_host(host).map_err(Rejection::cannot_open_tunnel)?;
        let proxy_address = self.0.proxy_address.to_string();
        *connect.uri_mut() = proxy_address.parse().map_err(Rejection::cannot_open_tunnel)?;
        Ok(connect.into())
    }

    async fn respond(&self, incoming: hyper::Request<Body>, uri: String) -> Result<RequestOrResponse, Rejection> {
        let (head, body) = incoming.into_parts();
        let body = body.collect().await.map_err(|error| Rejection::bad_request(format!("was cut short: {error}")))?;
        let request = Request {
            method: head.method.to_string(),
            uri,
            headers: headers::to_text_map(&head.headers),
            payload: Some(body.to_bytes().to_vec()),
        };
        let (response, response_headers) = match &self.0.mode {
            Mode::Capture(capture) => capture.forward(request, head.headers).await.map_err(Rejection::bad_gateway)?,
            Mode::Replay(replay) => {
                let response = replay.find(&request).map_err(Rejection::bad_request)?;
                let response_headers = headers::from_text_map(&response.headers);
                (response, response_headers)
            }
        };
        Ok(to_http_response(response, response_headers, &head.method).into())
    }

    /// Saves a failure, and returns it as a response.
    fn reject(&self, status: StatusCode, message: String) -> RequestOrResponse {
        self.0.failures.lock().push(message.clone());
        let mut response = hyper::Response::new(Body::from(message));
        *response.status_mut() = status;
        response.into()
    }
}

impl HttpHandler for Handler {
    async fn handle_request(&mut self, _: &HttpContext, request: hyper::Request<Body>) -> RequestOrResponse {
        let method = request.method().clone();
        let uri = original_url(&request);
        let outcome = if method == Method::CONNECT {
            self.redirect_tunnel(request)
        } else {
            self.respond(request, uri.clone()).await
        };
        match outcome {
            Ok(handled) => handled,
            Err(Rejection { status, reason }) => self.reject(status, format!("{method} {uri} {reason}")),
        }
    }
}

fn to_http_response(response: Response, mut response_headers: HeaderMap, method: &Method) -> hyper::Response<Body> {
    for name in HOP_BY_HOP {
        if headers::is_hop_by_hop_in_response(name, method.as_str()) {
            response_headers.remove(name);
        }
    }
    let mut http_response = hyper::Response::new(Body::from(response.payload));
    *http_response.status_mut() = response.status;
    *http_response.headers_mut() = response_headers;
    http_response
}

/// The URL that the plugin asked for. The `Host` header is preferred, because inside a redirected tunnel the URI
/// names the proxy.
fn original_url(request: &hyper::Request<Body>) -> String {
    let uri = request.uri();
    let scheme = uri.scheme_str().unwrap_or("http");
    let host_header = request.headers().get(HOST).and_then(|host| host.to_str().ok());
    let uri_authority = uri.authority().map(|authority| authority.as_str());
    let host = host_header.or(uri_authority).unwrap_or_default();
    let path_and_query = uri.path_and_query().map_or("", |path| path.as_str());
    let url = format!("{scheme}://{host}{path_and_query}");
    // Parsing removes the port if it is the scheme's default.
    match url.parse::<reqwest::Url>() {
        Ok(normalized) => normalized.into(),
        Err(_) => url,
    }
}
