//! Classifies HTTP headers by name: those that belong to one connection, those that may be secret, and those that
//! change from run to run.
//!
//! Recordings are meant to be committed, so the rules for secrets match broadly. All names are in lower case.

use hudsucker::hyper::HeaderMap;
use hudsucker::hyper::header::HeaderName;
use std::collections::BTreeMap;

/// Headers that describe one connection. They are neither forwarded nor recorded.
pub const HOP_BY_HOP: [&str; 9] = [
    "host",
    "connection",
    "keep-alive",
    "content-length",
    "transfer-encoding",
    "expect",
    "upgrade",
    "proxy-connection",
    "proxy-authorization",
];

/// A header may be secret if its name contains one of these substrings, or has one of these whole words.
const SECRET_SUBSTRINGS: [&str; 7] = ["authorization", "cookie", "token", "secret", "password", "signature", "apikey"];
const SECRET_WORDS: [&str; 4] = ["auth", "key", "session", "credentials"];

/// A request header whose name has one of these words differs from run to run.
const VOLATILE_WORDS: [&str; 7] = ["agent", "date", "timestamp", "nonce", "traceparent", "request", "invocation"];

/// Whether a response header only describes the connection. In a response to `HEAD`, the length is real information.
pub fn is_hop_by_hop_in_response(name: &str, method: &str) -> bool {
    let is_length_of_head = name == "content-length" && method == "HEAD";
    HOP_BY_HOP.contains(&name) && !is_length_of_head
}

pub fn may_be_secret(name: &str) -> bool {
    SECRET_SUBSTRINGS.iter().any(|substring| name.contains(substring)) || has_word(name, &SECRET_WORDS)
}

pub fn is_volatile(name: &str) -> bool {
    has_word(name, &VOLATILE_WORDS)
}

fn has_word(name: &str, words: &[&str]) -> bool {
    name.split(['-', '_']).any(|word| words.contains(&word))
}

/// Headers as text by name. The values of a repeated header are joined with commas.
pub fn to_text_map(headers: &HeaderMap) -> BTreeMap<String, String> {
    let mut map = BTreeMap::new();
    for name in headers.keys() {
        let values = headers.get_all(name).iter();
        let texts: Vec<_> = values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        map.insert(name.to_string(), texts.join(", "));
    }
    map
}

/// The reverse of [`to_text_map`]. It skips any header that HTTP does not allow.
pub fn from_text_map(map: &BTreeMap<String, String>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in map {
        if let Ok(name) = name.parse::<HeaderName>()
            && let Ok(value) = value.try_into()
        {
            headers.append(name, value);
        }
    }
    headers
}
