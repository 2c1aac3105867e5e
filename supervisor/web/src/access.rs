//! Decides who may make which request.
//!
//! A token is accepted only in the `Authorization` header. A browser never adds that header by itself,
//! and no response allows CORS, so another site's page cannot add it either. The checks of origin and
//! host are a second line of defence.

use crate::failure::{Failure, HttpResult};
use crate::tokens::{Role, TOKEN_FILE, Tokens};
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use bulkhead_api::{ErrorKind, text};
use std::net::IpAddr;
use std::sync::Arc;

/// Who can reach a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// Only this machine, by a loopback address or the name `localhost`.
    Loopback,
    /// Any address and any host name. There is no TLS, so a proxy must add it.
    Public,
}

/// Middleware against DNS rebinding, in which another site points one of its names at this machine.
pub async fn check_host(State(reach): State<Reach>, request: Request, next: Next) -> HttpResult<Response> {
    if reach == Reach::Loopback
        && let Some(host) = header_text(request.headers(), "host")
        && !is_loopback(host)
    {
        let message = format!(
            "this gateway answers only as `localhost` or a loopback address, not as `{}`; behind a proxy, start \
             the daemon with `--http-public`",
            text::brief(host)
        );
        return Err(ErrorKind::Denied.error(message).into());
    }
    Ok(next.run(request).await)
}

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

/// Middleware that checks a request's token and origin, and adds its [`Role`] as an extension.
pub async fn authorize(State(tokens): State<Arc<Tokens>>, mut request: Request, next: Next) -> HttpResult<Response> {
    let token = bearer_token(request.headers()).ok_or_else(|| unauthorized("a token is needed"))?;
    let role = tokens.role_of(token).ok_or_else(|| unauthorized("this is not the daemon's token"))?;
    if is_from_another_site(request.headers()) {
        return Err(ErrorKind::Denied.error("a page of another site may not use this gateway").into());
    }
    if role == Role::Reader && ![Method::GET, Method::HEAD].contains(request.method()) {
        return Err(ErrorKind::Denied.error(format!("this token may only read; use the one in `{TOKEN_FILE}`")).into());
    }

    request.extensions_mut().insert(role);
    Ok(next.run(request).await)
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

fn unauthorized(problem: &str) -> Failure {
    let message = format!("{problem}; send `Authorization: Bearer TOKEN`, with the file `{TOKEN_FILE}` of its home");
    Failure::new(StatusCode::UNAUTHORIZED, ErrorKind::Denied.error(message))
}

/// `Sec-Fetch-Site` is preferred to comparing `Origin` with `Host`, because a proxy may have changed `Host`.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    if let Some(site) = header_text(headers, "sec-fetch-site") {
        return !matches!(site, "same-origin" | "none");
    }
    let Some(origin) = header_text(headers, "origin") else { return false };
    let origin_host = origin.split_once("://").map(|(_scheme, host)| host);
    origin_host != header_text(headers, "host")
}

/// A value that is not visible ASCII reads as empty rather than as absent, so that it does not skip a check.
fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}
