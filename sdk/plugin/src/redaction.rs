//! Keeps secrets out of what leaves the plugin as an error or a log event.

use std::borrow::Cow;
use std::sync::{PoisonError, RwLock};

pub const BLANK: &str = "[secret]";

/// The latest last.
static SECRETS: RwLock<Vec<String>> = RwLock::new(Vec::new());

/// Also hides the text as `{:?}` would write it, and the password if it is a URL.
#[cfg(feature = "components")]
pub fn hide(text: &str) {
    const KEPT: usize = 4096;
    let in_url = text.split_once("://").and_then(|(_, rest)| Some(rest.rsplit_once('@')?.0.split_once(':')?.1));
    let in_query = text.split_once("password=").and_then(|(_, rest)| rest.split(['&', ' ']).next());
    let mut secrets = SECRETS.write().unwrap_or_else(PoisonError::into_inner);
    for secret in in_url.into_iter().chain(in_query).chain([text]).filter(|secret| !secret.is_empty()) {
        for form in [secret.to_owned(), secret.escape_debug().to_string()] {
            secrets.retain(|known| *known != form);
            secrets.push(form);
        }
    }
    let excess = secrets.len().saturating_sub(KEPT);
    secrets.drain(..excess);
}

pub fn redact(text: &str) -> Cow<'_, str> {
    let secrets = SECRETS.read().unwrap_or_else(PoisonError::into_inner);
    let mut present: Vec<_> = secrets.iter().filter(|secret| text.contains(*secret)).collect();
    // The longest first, as one may hold another.
    present.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    present.into_iter().fold(text.into(), |text, secret| text.replace(secret, BLANK).into())
}
