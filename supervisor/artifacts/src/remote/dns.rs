//! Looks up host names for the HTTP client.
//!
//! The client's own resolver uses Tokio's blocking pool, which panics when the system has no thread to give.

use bulkhead_api::Error;
use bulkhead_threads::ThreadLimit;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use std::net::ToSocketAddrs;

static LOOKUPS: ThreadLimit = ThreadLimit::new(64);

pub struct SystemResolver;

impl Resolve for SystemResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let look_up = move || {
            // The client fills in the port.
            let addresses = (name.as_str(), 0).to_socket_addrs();
            addresses.map_err(|error| Error::io(format_args!("look up {}", name.as_str()), &error))
        };
        Box::pin(async move { Ok(Box::new(LOOKUPS.run(look_up).await?) as Addrs) })
    }
}
