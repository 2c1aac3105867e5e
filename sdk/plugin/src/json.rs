//! Reads and writes JSON payloads.
//!
//! These wrap `serde_json` so that each failure gets the right status, and a message that says which payload it was.

use crate::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Reads an action's input. Empty input, `null` and `{}` all mean "no input", so each of them is accepted for `()`,
/// for an `Option`, and for a struct whose fields all have defaults.
pub fn read<T: DeserializeOwned>(input: &[u8]) -> Result<T> {
    let parsed = match input.trim_ascii() {
        b"" | b"null" => serde_json::from_str("null").or_else(|_| serde_json::from_str("{}")),
        // If both fail, keep the error for `{}`, which names the missing field.
        b"{}" => serde_json::from_str("{}").or_else(|error| serde_json::from_str("null").map_err(|_| error)),
        _ => serde_json::from_slice(input),
    };
    parsed.map_err(|error| {
        let problem = if !error.is_data() {
            "the input is not JSON"
        } else if input.is_empty() {
            "the action needs an input in JSON"
        } else {
            "the input is not what the action takes"
        };
        Error::invalid(format!("{problem}: {error}"))
    })
}

/// Reads the reply of a callback or a provider. An unreadable reply is not the fault of this plugin's caller, so the
/// error is `plugin_error` and not `invalid`.
pub fn read_reply<T: DeserializeOwned>(reply: &[u8], sender: &str) -> Result<T> {
    let reply = if reply.is_empty() { b"null" } else { reply };
    serde_json::from_slice(reply)
        .map_err(|error| Error::new(format!("the reply of `{sender}` is not the JSON expected: {error}")))
}

pub fn write(value: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| Error::new(format!("the output cannot be written as JSON: {error}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(serde::Deserialize, Debug, PartialEq)]
    struct Options {
        limit: Option<u32>,
    }

    #[test]
    fn every_way_to_say_nothing_suits_every_type_that_needs_nothing() {
        for nothing in ["", " \n", "null", "{}"] {
            read::<()>(nothing.as_bytes()).unwrap();
            assert_eq!(read::<Options>(nothing.as_bytes()).unwrap(), Options { limit: None });
            assert_eq!(read::<u32>(nothing.as_bytes()).unwrap_err().status, bulkhead_abi::status::INVALID);
        }
    }
}
