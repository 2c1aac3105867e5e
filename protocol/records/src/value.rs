//! The value of one cell, and its conversion to a column's type.
//!
//! A conversion is exact or it fails, except that a fraction becomes the nearest float. Most
//! conversions format the value as text and parse that, so each type needs only one parser.

use crate::error::{RecordError, Result};
use crate::types::Type;
use crate::{datetime, decimal};
use std::borrow::Cow;

/// The number of digits in the largest `i64`.
const I64_DIGITS: u8 = 19;

/// How many bytes of a value an error message quotes.
const MAX_QUOTED_BYTES: usize = 60;

/// One cell. Decimals, dates and times are [`Text`](Self::Text), in the form that [`Type`] describes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// An integer.
    Int(i64),
    /// A floating-point number.
    Float(f64),
    /// Text.
    Text(Cow<'a, str>),
    /// Bytes.
    Bytes(Cow<'a, [u8]>),
}

impl Value<'_> {
    /// Formats the value as text that converts back to the same value. Returns `None` for null.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null => return None,
            Self::Text(text) => Cow::Borrowed(text),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Int(number) => number.to_string().into(),
            Self::Float(f64::INFINITY) => "Infinity".into(),
            Self::Float(f64::NEG_INFINITY) => "-Infinity".into(),
            Self::Float(number) => format!("{number:?}").into(),
            Self::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)).into(),
        })
    }

    /// Converts the value to the form that a column of this type holds. Fails if that would change it.
    pub fn convert(self, kind: Type) -> Result<Self> {
        match (kind, &self) {
            (_, Self::Null)
            | (Type::Text, Self::Text(_))
            | (Type::Int, Self::Int(_))
            | (Type::Bool, Self::Bool(_))
            | (Type::Float, Self::Float(_))
            | (Type::Bytes, Self::Bytes(_)) => Ok(self),
            (Type::Int, Self::Bool(flag)) => Ok(Self::Int((*flag).into())),
            _ => {
                let text = self.text().unwrap_or_default();
                parse(&text, kind).ok_or_else(|| conversion_error(&text, kind))
            }
        }
    }
}

/// Parses `text` as a value of type `kind`. Every type but `text` ignores surrounding white space.
fn parse(text: &str, kind: Type) -> Option<Value<'static>> {
    let trimmed = text.trim();
    let value = match kind {
        Type::Text => Value::Text(text.to_owned().into()),
        Type::Bool => Value::Bool(parse_bool(trimmed)?),
        Type::Int => Value::Int(parse_int(trimmed)?),
        Type::Float => Value::Float(parse_float(trimmed)?),
        Type::Bytes => Value::Bytes(parse_bytes(trimmed)?.into()),
        Type::Number => {
            if !is_number(trimmed) {
                return None;
            }
            Value::Text(trimmed.to_owned().into())
        }
        Type::Decimal(precision, scale) => {
            let unscaled = decimal::parse_unscaled(trimmed, precision, scale)?;
            Value::Text(decimal::format_unscaled(&unscaled.to_string(), scale.into()).into())
        }
        Type::Date => Value::Text(datetime::parse_date(trimmed)?.to_string().into()),
        Type::Time => Value::Text(datetime::parse_time(trimmed)?.to_string().into()),
        Type::Timestamp => Value::Text(datetime::parse_timestamp(trimmed)?.to_string().into()),
        Type::TimestampTz => Value::Text(format!("{}+00:00", datetime::parse_timestamp_tz(trimmed)?).into()),
    };
    Some(value)
}

fn conversion_error(text: &str, kind: Type) -> RecordError {
    let quoted = &text[..text.floor_char_boundary(MAX_QUOTED_BYTES)];
    RecordError::new(format!("{quoted:?} does not fit the type {kind} exactly"))
}

fn parse_bool(text: &str) -> Option<bool> {
    let is_one_of = |spellings: [&str; 4]| spellings.iter().any(|spelling| spelling.eq_ignore_ascii_case(text));
    if is_one_of(["true", "t", "1", "yes"]) {
        Some(true)
    } else if is_one_of(["false", "f", "0", "no"]) {
        Some(false)
    } else {
        None
    }
}

/// Also accepts an integer that is written as a decimal, such as `3.0` or `1e3`.
fn parse_int(text: &str) -> Option<i64> {
    if let Ok(number) = text.parse() {
        return Some(number);
    }
    decimal::parse_unscaled(text, I64_DIGITS, 0)?.try_into().ok()
}

/// Rounds a fraction to the nearest float, as a user who chose that type expects. Rejects an integer
/// that would be rounded, and a number that is too large for a float.
fn parse_float(text: &str) -> Option<f64> {
    let number: f64 = text.parse().ok()?;
    let rounds_an_integer = text.parse::<i128>().is_ok_and(|integer| number as i128 != integer);
    let overflows = !number.is_finite() && decimal::is_decimal(text);
    if rounds_an_integer || overflows { None } else { Some(number) }
}

fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    let hex_digits = text.strip_prefix("\\x")?;
    hex::decode(hex_digits).ok()
}

/// Whether a column of [`Type::Number`] can hold `text`.
fn is_number(text: &str) -> bool {
    decimal::is_decimal(text) || ["NaN", "Infinity", "-Infinity"].contains(&text)
}
