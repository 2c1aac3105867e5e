//! Remote repositories, which have Maven's layout and are reached over HTTP or HTTPS.
//!
//! A download goes into a cache, and is imported from there like a local file. The cache is separate from the store,
//! so a release is downloaded only once even if no container holds it in between, and it can be used offline.

mod access;
mod clients;
mod dns;
mod downloader;
mod http;
mod maven_settings;
mod password;
mod repository;
mod snapshot;
mod xml;

pub use maven_settings::{Credentials, MavenSettings};
pub use repository::{Misses, Network, RemoteRepository};
