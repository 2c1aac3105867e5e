use crate::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// No input, `null` and `{}` all say "nothing", so each suits `()`, an `Option` or a struct of
/// defaults alike.
pub fn read<T: DeserializeOwned>(input: &[u8]) -> Result<T> {
    let parsed = match input.trim_ascii() {
        b"" | b"null" => serde_json::from_str("null").or_else(|_| serde_json::from_str("{}")),
        b"{}" => serde_json::from_str("{}").or_else(|error| serde_json::from_str("null").map_err(|_| error)),
        _ => serde_json::from_slice(input),
    };
    parsed.map_err(|error| match error.is_data() {
        true if input.is_empty() => Error::invalid(format!("the action needs an input in JSON: {error}")),
        true => Error::invalid(format!("the input is not what the action takes: {error}")),
        false => Error::invalid(format!("the input is not JSON: {error}")),
    })
}

/// A reply that cannot be read is not the fault of this plugin's caller, so it is not `invalid`.
pub fn read_reply<T: DeserializeOwned>(reply: &[u8], from: &str) -> Result<T> {
    serde_json::from_slice(if reply.is_empty() { b"null" } else { reply })
        .map_err(|error| Error::new(format!("the reply of `{from}` is not the JSON expected: {error}")))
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
