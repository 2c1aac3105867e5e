//! What a request to one repository needs from `settings.xml`: credentials, headers and proxies.

use super::clients::Route;
use super::maven_settings::{Credentials, Proxy};
use bulkhead_api::Result;
use reqwest::Url;
use reqwest::blocking::RequestBuilder;
use reqwest::header::HeaderMap;
use wildmatch::WildMatch;

#[derive(Default)]
pub struct Access {
    pub credentials: Option<Credentials>,
    /// Often a token, so these are as secret as the credentials.
    pub headers: HeaderMap,
    pub proxies: Vec<Proxy>,
}

impl Access {
    pub fn has_secrets(&self) -> bool {
        self.credentials.is_some() || !self.headers.is_empty()
    }

    /// Only for a request to the repository's own origin.
    pub fn authorize(&self, mut request: RequestBuilder) -> RequestBuilder {
        if let Some(Credentials { username, password }) = &self.credentials {
            request = request.basic_auth(username, Some(password));
        }
        request.headers(self.headers.clone())
    }

    /// As in Maven, a proxy for HTTP also serves HTTPS if that has none of its own.
    pub fn route_to(&self, url: &Url) -> Result<Route> {
        let for_protocol =
            |protocol| self.proxies.iter().filter(move |proxy| proxy.protocol.eq_ignore_ascii_case(protocol));
        let mut proxies = for_protocol(url.scheme()).chain(for_protocol("http")).peekable();
        if proxies.peek().is_none() {
            return Ok(Route::Environment);
        }
        let host = url.host_str().unwrap_or_default();
        let matches_host = |pattern: &str| WildMatch::new_case_insensitive(pattern.trim()).matches(host);
        match proxies.find(|proxy| !proxy.non_proxy_hosts.split('|').any(matches_host)) {
            Some(proxy) => proxy.url.clone().map(Route::Proxy),
            None => Ok(Route::Direct),
        }
    }
}
