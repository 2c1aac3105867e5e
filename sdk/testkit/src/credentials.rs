//! Reads a test's credentials from Maven's `settings.xml`.
//!
//! That file is outside the project and supports encrypted passwords, so no secret has to be in a test's source.

use bulkhead_api::{ErrorKind, Result};
use bulkhead_artifacts::MavenSettings;
use std::path::Path;

/// A server's user name and password. It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
#[non_exhaustive]
pub struct Credentials {
    /// The user's name.
    pub username: String,
    /// The password, decrypted.
    pub password: String,
}

/// The user name and password of a server in Maven's `settings.xml`, decrypted.
///
/// The file is the one that `BULKHEAD_TEST_SETTINGS` names, or else `~/.m2/settings.xml`.
pub fn credentials(server: &str) -> Result<Credentials> {
    let path = std::env::var_os("BULKHEAD_TEST_SETTINGS").filter(|path| !path.is_empty());
    read(path.as_deref().map(Path::new), server)
}

/// Like [`credentials`], but reads the given settings file.
pub fn credentials_from(settings: impl AsRef<Path>, server: &str) -> Result<Credentials> {
    read(Some(settings.as_ref()), server)
}

fn read(path: Option<&Path>, server: &str) -> Result<Credentials> {
    if let Some(settings) = MavenSettings::read(path)?
        && let Some(found) = settings.server(server)?
    {
        return Ok(Credentials { username: found.username, password: found.password });
    }
    let file = path.unwrap_or(Path::new("~/.m2/settings.xml")).display();
    Err(ErrorKind::NotFound.error(format!(
        "{file} has no credentials for `{server}`; add a <server> with that <id>, a <username> and a <password>"
    )))
}
