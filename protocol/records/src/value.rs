//! A cell, and its conversions. A conversion is exact or it fails: nothing is rounded.

use crate::{RecordError, Result, Type};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use std::borrow::Cow;

/// One cell. Decimals, dates and times are [`Text`](Self::Text), in the form that [`Type`] gives.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// A floating-point number.
    Float(f64),
    /// Text.
    Text(Cow<'a, str>),
    /// Bytes.
    Bytes(Cow<'a, [u8]>),
}

impl Value<'_> {
    /// It as text that reads back as the same value. None for null.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null => return None,
            Self::Text(text) => Cow::Borrowed(text),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Int(number) => number.to_string().into(),
            Self::Float(number) if number.is_infinite() => if *number > 0.0 { "Infinity" } else { "-Infinity" }.into(),
            Self::Float(number) => format!("{number:?}").into(),
            Self::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)).into(),
        })
    }

    /// The same value as a column of this type holds it, if one can hold it exactly.
    pub fn convert(self, kind: Type) -> Result<Self> {
        match (kind, &self) {
            (_, Self::Null) | (Type::Text, Self::Text(_)) | (Type::Int, Self::Int(_)) | (Type::Bool, Self::Bool(_)) => {
                return Ok(self);
            }
            (Type::Float, Self::Float(_)) | (Type::Bytes, Self::Bytes(_)) => return Ok(self),
            (Type::Int, Self::Bool(flag)) => return Ok(Self::Int((*flag).into())),
            _ => {}
        }
        let whole = self.text().unwrap_or_default();
        let text = whole.trim();
        let converted = match kind {
            Type::Text => Some(Self::Text(whole.to_string().into())),
            Type::Bool => flag(text).map(Self::Bool),
            Type::Int => text.parse().ok().or_else(|| decimal(text, 19, 0)?.try_into().ok()).map(Self::Int),
            Type::Float => float(text).map(Self::Float),
            Type::Bytes => text
                .strip_prefix("\\x")
                .and_then(|digits| hex::decode(digits).ok())
                .map(|bytes| Self::Bytes(bytes.into())),
            Type::Number => (digits(text).is_some() || ["NaN", "Infinity", "-Infinity"].contains(&text))
                .then(|| Self::Text(text.to_owned().into())),
            Type::Decimal(precision, scale) => decimal(text, precision, scale)
                .map(|units| Self::Text(show_decimal(&units.to_string(), scale.into()).into())),
            Type::Date => date(text).map(|date| Self::Text(date.to_string().into())),
            Type::Time => time(text).map(|time| Self::Text(time.to_string().into())),
            Type::Timestamp => timestamp(text).map(|moment| Self::Text(moment.to_string().into())),
            Type::TimestampTz => moment(text).map(|moment| Self::Text(format!("{moment}+00:00").into())),
        };
        converted.ok_or_else(|| misfit(&whole, kind))
    }
}

fn misfit(text: &str, kind: Type) -> RecordError {
    RecordError::new(format!("{:?} does not fit the type {kind} exactly", &text[..text.floor_char_boundary(60)]))
}

fn flag(text: &str) -> Option<bool> {
    let is_one_of = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    [(["true", "t", "1", "yes"], true), (["false", "f", "0", "no"], false)]
        .into_iter()
        .find(|(words, _)| is_one_of(*words))
        .map(|(_, flag)| flag)
}

/// A fraction is taken as the nearest float, as whoever chose that type expects. A whole number
/// that would change, or one out of range, is not.
fn float(text: &str) -> Option<f64> {
    let number: f64 = text.parse().ok()?;
    let changes = text.parse::<i128>().is_ok_and(|whole| number as i128 != whole);
    (!changes && (number.is_finite() || digits(text).is_none())).then_some(number)
}

/// The sign, the digits, and the power of ten that they are multiplied by.
fn digits(text: &str) -> Option<(bool, String, i32)> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (all, exponent) =
        ([whole, fraction].concat(), exponent.parse::<i32>().ok()?.checked_sub(fraction.len().try_into().ok()?)?);
    (!all.is_empty() && all.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| (mantissa.starts_with('-'), all, exponent))
}

/// In units of the last place.
pub fn decimal(text: &str, precision: u8, scale: u8) -> Option<i128> {
    let (is_negative, all, exponent) = digits(text)?;
    let significant = all.trim_end_matches('0');
    if significant.is_empty() {
        return Some(0);
    }
    let shift = i64::from(exponent) + i64::from(scale) + (all.len() - significant.len()) as i64;
    let units = significant.parse::<i128>().ok()?.checked_mul(10i128.checked_pow(shift.try_into().ok()?)?)?;
    (units < 10i128.checked_pow(precision.into())?).then_some(if is_negative { -units } else { units })
}

pub fn show_decimal(units: &str, scale: i32) -> String {
    let (sign, digits) = units.strip_prefix('-').map_or(("", units), |digits| ("-", digits));
    let Ok(scale @ 1..) = usize::try_from(scale) else {
        return format!("{units}{}", "0".repeat(scale.unsigned_abs() as usize));
    };
    let digits = format!("{digits:0>width$}", width = scale + 1);
    format!("{sign}{}.{}", &digits[..digits.len() - scale], &digits[digits.len() - scale..])
}

/// Only a year of four digits comes first for certain: `01-02-03` could be anything.
pub fn date(text: &str) -> Option<NaiveDate> {
    Some(text).filter(|text| text.as_bytes().get(4) == Some(&b'-'))?.parse().ok()
}

pub fn time(text: &str) -> Option<NaiveTime> {
    let time: NaiveTime = text.parse().ok()?;
    // chrono drops digits past the ninth, and holds a leap second as a long fraction.
    let finer = text.split_once('.').map_or("", |(_, fraction)| fraction.get(6..).unwrap_or_default());
    (finer.bytes().all(|digit| digit == b'0') && time.nanosecond() < 1_000_000_000).then_some(time)
}

pub fn timestamp(text: &str) -> Option<NaiveDateTime> {
    let (day, clock) = text.split_once([' ', 'T']).unwrap_or((text, "00:00"));
    Some(date(day)?.and_time(time(clock)?))
}

/// In UTC. Without an offset a moment would be a guess.
pub fn moment(text: &str) -> Option<NaiveDateTime> {
    let (local, offset) = text.split_at(text.rfind(['+', '-', 'Z']).filter(|at| *at > 10)?);
    let offset =
        DateTime::parse_from_str(&format!("2000-01-01 00:00 {offset}"), "%F %R %#z").ok()?.offset().local_minus_utc();
    timestamp(local.trim_end())?.checked_sub_signed(chrono::TimeDelta::seconds(offset.into()))
}

#[test]
fn a_conversion_is_exact_or_fails() {
    for (kind, text, expected) in [
        ("decimal(5,2)", "-1.5", Some("-1.50")),
        ("decimal(5,2)", "1.230", Some("1.23")),
        ("decimal(5,2)", "5e-2", Some("0.05")),
        ("decimal(5,2)", "1.234", None),
        ("decimal(5,2)", "1000", None),
        ("decimal(5,2)", "1,5", None),
        ("int", " 007", Some("7")),
        ("int", "3.0", Some("3")),
        ("int", "3.5", None),
        ("int", "9223372036854775808", None),
        ("float", "0.1", Some("0.1")),
        ("float", "-Infinity", Some("-Infinity")),
        ("float", "9007199254740993", None),
        ("float", "1e999", None),
        ("number", "0.10000000000000000000000000000000000000001", Some("0.10000000000000000000000000000000000000001")),
        ("date", "2031-02-29", None),
        ("date", "01-02-03", None),
        ("time", "10:00:00.1234567", None),
        ("timestamp", "2031-12-24T18:00:00.000001", Some("2031-12-24 18:00:00.000001")),
        ("timestamp", "2031-12-24 18:00:00+01", None),
        ("timestamptz", "2031-12-24 18:00:00+01", Some("2031-12-24 17:00:00+00:00")),
        ("timestamptz", "2031-12-24T18:00:00Z", Some("2031-12-24 18:00:00+00:00")),
        ("timestamptz", "2031-12-24 18:00:00", None),
        ("bytes", "\\x00ff", Some("\\x00ff")),
        ("bytes", "00ff", None),
        ("bool", "T", Some("true")),
    ] {
        let kind: Type = kind.parse().unwrap();
        let converted = Value::Text(text.into()).convert(kind).ok();
        assert_eq!(converted.as_ref().and_then(Value::text).as_deref(), expected, "{text} as {kind}");
        let mut builder = crate::BatchBuilder::new(vec![crate::Column::new("c", kind)]);
        let carried = builder.push([Value::Text(text.into())]).map(|()| builder.finish().unwrap().table().unwrap());
        assert_eq!(carried.as_ref().ok().map(|table| table.get(0, 0).unwrap()), converted, "{text} through Arrow");
    }
}
