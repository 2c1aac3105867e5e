//! A request with its response, and the rule for whether a recorded request matches a real one.
//!
//! A recorded request is a pattern: it constrains only what it lists. That keeps recordings short enough to write
//! by hand.

use hudsucker::hyper::StatusCode;
use reqwest::Url;
use serde_json::Value;
use std::collections::BTreeMap;

/// One entry of a recording.
pub struct Entry {
    pub request: Request,
    pub response: Response,
}

/// A request that was recorded, or that a plugin has made.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The method, such as `GET`.
    pub method: String,
    /// The whole URL. A recording may give only the path and the query.
    pub uri: String,
    /// The headers, by their names in lower case.
    pub headers: BTreeMap<String, String>,
    /// The body, or `None` if a recording lists none.
    pub payload: Option<Vec<u8>>,
}

#[derive(Clone)]
pub struct Response {
    pub status: StatusCode,
    pub headers: BTreeMap<String, String>,
    pub payload: Vec<u8>,
}

impl Request {
    /// Whether this recorded request matches one that was made. The URL and the method must agree, and so must
    /// the headers and the payload that it lists. Payloads that are equal as JSON agree.
    pub fn matches(&self, made: &Request) -> bool {
        self.method.eq_ignore_ascii_case(&made.method)
            && self.url_matches(made)
            && self.first_differing_header(made).is_none()
            && self.payload_matches(made)
    }

    fn url_matches(&self, made: &Request) -> bool {
        let Ok(made_url) = made.uri.parse::<Url>() else { return false };
        // A recorded path takes its scheme and host from the request that was made.
        made_url.join(&self.uri).is_ok_and(|recorded_url| recorded_url == made_url)
    }

    /// The name of the first header that this recorded request lists and `made` does not have with the same value.
    pub(super) fn first_differing_header(&self, made: &Request) -> Option<&str> {
        let (name, _) = self.headers.iter().find(|(name, value)| made.headers.get(*name) != Some(value))?;
        Some(name)
    }

    fn payload_matches(&self, made: &Request) -> bool {
        let Some(recorded) = self.payload.as_deref() else { return true };
        let sent = made.payload.as_deref().unwrap_or_default();
        recorded == sent || are_equal_as_json(recorded, sent)
    }
}

fn are_equal_as_json(left: &[u8], right: &[u8]) -> bool {
    let Ok(left) = serde_json::from_slice::<Value>(left) else { return false };
    let Ok(right) = serde_json::from_slice::<Value>(right) else { return false };
    left == right
}
