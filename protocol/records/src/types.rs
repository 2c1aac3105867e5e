//! Columns and their types, with the mapping to and from Arrow's types.
//!
//! There are far fewer types here than in Arrow, so that a connector can support every one.

use crate::decimal::MAX_PRECISION;
use crate::error::{RecordError, Result};
use arrow_schema::{DataType, Field, TimeUnit};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

/// Arrow has no decimal type of unlimited length. A [`Type::Number`] column is therefore a text column
/// whose metadata has this key, with the value [`NUMBER_METADATA_VALUE`].
const TYPE_METADATA_KEY: &str = "bulkhead.type";
const NUMBER_METADATA_VALUE: &str = "number";

/// The number of digits in the largest `u64`.
const U64_DIGITS: u8 = 20;

/// The type of a column. Any cell may also be null.
///
/// A type is displayed, parsed and serialized as its name, such as `decimal(10,2)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Type {
    /// `text`. A column whose Arrow type matches no other variant is also reported as text.
    Text,
    /// `bool`.
    Bool,
    /// `int`, of 64 bits.
    Int,
    /// `float`, of 64 bits.
    Float,
    /// `decimal(P,S)`: P digits, at most 38, of which S come after the point.
    Decimal(u8, u8),
    /// `number`: a decimal of any length, stored as text.
    Number,
    /// `bytes`. As text they are `\x` and hexadecimal digits.
    Bytes,
    /// `date`, written `2031-12-24`.
    Date,
    /// `time` of day, to the microsecond.
    Time,
    /// `timestamp` with no zone, to the microsecond, written `2031-12-24 18:00:00`.
    Timestamp,
    /// `timestamptz`: an instant, written with a UTC offset and stored in UTC.
    TimestampTz,
}

/// The name of every type but `decimal(P,S)`, which has parameters.
const NAMES: [(Type, &str); 10] = [
    (Type::Text, "text"),
    (Type::Bool, "bool"),
    (Type::Int, "int"),
    (Type::Float, "float"),
    (Type::Number, "number"),
    (Type::Bytes, "bytes"),
    (Type::Date, "date"),
    (Type::Time, "time"),
    (Type::Timestamp, "timestamp"),
    (Type::TimestampTz, "timestamptz"),
];

/// A column of a batch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Column {
    /// The column's name.
    pub name: String,
    /// The type of the column's cells.
    #[serde(rename = "type")]
    pub kind: Type,
}

impl Column {
    /// Makes a column with this name and type.
    pub fn new(name: impl Into<String>, kind: Type) -> Self {
        Self { name: name.into(), kind }
    }

    pub(crate) fn from_field(field: &Field) -> Self {
        let is_number = field.metadata().get(TYPE_METADATA_KEY).is_some_and(|value| value == NUMBER_METADATA_VALUE);
        let kind = if is_number { Type::Number } else { Type::from_arrow(field.data_type()) };
        Self::new(field.name(), kind)
    }

    pub(crate) fn to_field(&self) -> Field {
        let mut metadata = HashMap::new();
        if self.kind == Type::Number {
            metadata.insert(TYPE_METADATA_KEY.to_owned(), NUMBER_METADATA_VALUE.to_owned());
        }
        let is_nullable = true;
        Field::new(&self.name, self.kind.to_arrow(), is_nullable).with_metadata(metadata)
    }
}

impl Type {
    /// Returns the decimal type with this precision and scale, or [`Number`](Self::Number) if they are out of range.
    pub fn decimal(precision: i64, scale: i64) -> Self {
        let is_in_range = (1..=i64::from(MAX_PRECISION)).contains(&precision) && (0..=precision).contains(&scale);
        if is_in_range { Self::Decimal(precision as u8, scale as u8) } else { Self::Number }
    }

    /// Parses `decimal(P,S)`, in lower case and without spaces.
    fn parse_decimal(name: &str) -> Option<Self> {
        let parameters = name.strip_prefix("decimal(")?.strip_suffix(')')?;
        let (precision, scale) = parameters.split_once(',')?;
        Some(Self::decimal(precision.parse().ok()?, scale.parse().ok()?))
    }

    pub(crate) fn to_arrow(self) -> DataType {
        match self {
            Self::Text | Self::Number => DataType::Utf8,
            Self::Bool => DataType::Boolean,
            Self::Int => DataType::Int64,
            Self::Float => DataType::Float64,
            Self::Decimal(precision, scale) => DataType::Decimal128(precision, scale as i8),
            Self::Bytes => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        }
    }

    fn from_arrow(arrow: &DataType) -> Self {
        use DataType::*;
        match arrow {
            Boolean => Self::Bool,
            // `Int` is signed, so it cannot hold every such value.
            UInt64 => Self::Decimal(U64_DIGITS, 0),
            _ if arrow.is_integer() => Self::Int,
            _ if arrow.is_floating() => Self::Float,
            Decimal128(precision, scale) => Self::decimal((*precision).into(), (*scale).into()),
            Decimal256(..) => Self::Number,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Bytes,
            Date32 => Self::Date,
            Time64(_) => Self::Time,
            Timestamp(_, None) => Self::Timestamp,
            Timestamp(_, Some(_)) => Self::TimestampTz,
            Dictionary(_, values) => Self::from_arrow(values),
            _ => Self::Text,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            _ => {
                let entry = NAMES.iter().find(|(kind, _)| kind == self);
                f.write_str(entry.map_or("", |(_, name)| name))
            }
        }
    }
}

impl FromStr for Type {
    type Err = RecordError;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.to_lowercase().replace(' ', "");
        if let Some((kind, _)) = NAMES.iter().find(|(_, known_name)| *known_name == name) {
            return Ok(*kind);
        }
        Self::parse_decimal(&name).ok_or_else(|| {
            let known_names = NAMES.map(|(_, name)| name).join(", ");
            RecordError::new(format!("`{text}` is no type; give {known_names} or decimal(P,S)"))
        })
    }
}

impl From<Type> for String {
    fn from(kind: Type) -> Self {
        kind.to_string()
    }
}

impl TryFrom<String> for Type {
    type Error = RecordError;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
