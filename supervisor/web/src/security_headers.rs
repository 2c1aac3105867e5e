//! Restricts what a browser may do with a response. Responses can hold bytes from a plugin, so by
//! default none is cached, framed, sniffed for its type or allowed to run a script.

use axum::http::HeaderValue;
use axum::response::Response;

const DEFAULTS: [(&str, &str); 6] = [
    ("cache-control", "no-store"),
    ("content-security-policy", "default-src 'none'; frame-ancestors 'none'; sandbox"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

/// Adds each header that the response has not set. A page that needs more, such as the console, sets its own.
pub async fn add_defaults(mut response: Response) -> Response {
    for (name, value) in DEFAULTS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
