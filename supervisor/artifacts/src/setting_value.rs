//! Reads the value of a setting from TOML.
//!
//! Settings are parsed from strings, but in TOML people write numbers, booleans and lists without quotes. These are
//! converted to the string that would be given on the command line.

use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};
use std::fmt;

/// A TOML string, whole number or boolean as a string, or a list of those joined with commas.
#[derive(Clone, Debug)]
pub struct SettingValue(pub String);

impl<'de> Deserialize<'de> for SettingValue {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(SettingValueVisitor).map(Self)
    }
}

struct SettingValueVisitor;

impl<'de> Visitor<'de> for SettingValueVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a whole number, true or false, or a list of those")
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<String, E> {
        Ok(value.to_owned())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<String, A::Error> {
        let mut items = Vec::new();
        while let Some(SettingValue(item)) = sequence.next_element()? {
            if item.contains(',') {
                return Err(de::Error::custom("an item of this list cannot hold a comma"));
            }
            items.push(item);
        }
        Ok(items.join(","))
    }
}
