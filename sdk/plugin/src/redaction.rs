//! Removes secrets from the errors and log events that leave the plugin.
//!
//! A library that the plugin uses may quote a password or a URL in its own messages. So each secret is registered
//! when it is read, and outgoing text is searched for it.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::sync::{PoisonError, RwLock};

/// The text that replaces a secret.
pub const PLACEHOLDER: &str = "[secret]";

/// The registered secrets, with the most recently registered last.
static SECRETS: RwLock<Vec<String>> = RwLock::new(Vec::new());

/// Registers a secret. If it is a URL or a connection string, the password in it is also registered separately.
/// Each is registered both as it is and as `{:?}` would escape it.
#[cfg(feature = "components")]
pub fn register(text: &str) {
    /// The oldest secrets are forgotten beyond this number, to bound memory.
    const MAX_SECRETS: usize = 4096;

    let candidates = [password_in_url(text), password_in_parameters(text), Some(text)];
    let mut secrets = SECRETS.write().unwrap_or_else(PoisonError::into_inner);
    for secret in candidates.into_iter().flatten().filter(|secret| !secret.is_empty()) {
        for spelling in [secret.to_owned(), secret.escape_debug().to_string()] {
            secrets.retain(|known| *known != spelling);
            secrets.push(spelling);
        }
    }
    let excess = secrets.len().saturating_sub(MAX_SECRETS);
    secrets.drain(..excess);
}

/// The password in `scheme://user:password@host`.
#[cfg(feature = "components")]
fn password_in_url(text: &str) -> Option<&str> {
    let (_scheme, rest) = text.split_once("://")?;
    let (user_info, _host) = rest.rsplit_once('@')?;
    let (_user, password) = user_info.split_once(':')?;
    Some(password)
}

/// The value of `password=`, up to the next `&` or space.
#[cfg(feature = "components")]
fn password_in_parameters(text: &str) -> Option<&str> {
    let (_, rest) = text.split_once("password=")?;
    rest.split(['&', ' ']).next()
}

/// Replaces every registered secret in `text` with [`PLACEHOLDER`].
pub fn redact(text: &str) -> Cow<'_, str> {
    let secrets = SECRETS.read().unwrap_or_else(PoisonError::into_inner);
    let mut present: Vec<_> = secrets.iter().filter(|secret| text.contains(*secret)).collect();
    // Replace the longest first, because one secret may contain another.
    present.sort_by_key(|secret| Reverse(secret.len()));
    let mut redacted = Cow::Borrowed(text);
    for secret in present {
        redacted = Cow::Owned(redacted.replace(secret, PLACEHOLDER));
    }
    redacted
}
