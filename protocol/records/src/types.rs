use crate::{RecordError, Result};
use arrow_schema::{DataType, Field, TimeUnit};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;

/// Marks a column of text as [`Type::Number`].
const NUMBER_MARK: (&str, &str) = ("bulkhead.type", "number");

/// What a column holds. Any cell may also be null. Its name, such as `decimal(10,2)`, is its text form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Type {
    /// `text`. A column of an Arrow type that is none of these shows as text too.
    Text,
    /// `bool`.
    Bool,
    /// `int`, of 64 bits.
    Int,
    /// `float`, of 64 bits.
    Float,
    /// `decimal(P,S)`: up to 38 digits, of which so many come after the point.
    Decimal(u8, u8),
    /// `number`: a decimal of any length, carried as its digits.
    Number,
    /// `bytes`. As text they are `\x` and hexadecimal digits.
    Bytes,
    /// `date`, written `2031-12-24`.
    Date,
    /// `time` of day, to the microsecond.
    Time,
    /// `timestamp` with no zone, to the microsecond, written `2031-12-24 18:00:00`.
    Timestamp,
    /// `timestamptz`: a moment, written with an offset and carried in UTC.
    TimestampTz,
}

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
    /// Its name.
    pub name: String,
    /// What it holds.
    #[serde(rename = "type")]
    pub kind: Type,
}

impl Column {
    /// A column of this name and type.
    pub fn new(name: impl Into<String>, kind: Type) -> Self {
        Self { name: name.into(), kind }
    }

    pub(crate) fn of(field: &Field) -> Self {
        let is_number = field.metadata().get(NUMBER_MARK.0).is_some_and(|mark| mark == NUMBER_MARK.1);
        Self::new(field.name(), if is_number { Type::Number } else { Type::of(field.data_type()) })
    }

    pub(crate) fn field(&self) -> Field {
        let kind = match self.kind {
            Type::Text | Type::Number => DataType::Utf8,
            Type::Bool => DataType::Boolean,
            Type::Int => DataType::Int64,
            Type::Float => DataType::Float64,
            Type::Decimal(precision, scale) => DataType::Decimal128(precision, scale as i8),
            Type::Bytes => DataType::Binary,
            Type::Date => DataType::Date32,
            Type::Time => DataType::Time64(TimeUnit::Microsecond),
            Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Type::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        };
        let mark = (self.kind == Type::Number).then(|| (NUMBER_MARK.0.to_owned(), NUMBER_MARK.1.to_owned()));
        Field::new(&self.name, kind, true).with_metadata(std::collections::HashMap::from_iter(mark))
    }
}

impl Type {
    /// A decimal of this precision and scale if there is such a type, and else [`Number`](Self::Number).
    pub fn decimal(precision: i64, scale: i64) -> Self {
        let fits = (1..=38).contains(&precision) && (0..=precision).contains(&scale);
        if fits { Self::Decimal(precision as u8, scale as u8) } else { Self::Number }
    }

    fn of(arrow: &DataType) -> Self {
        use DataType::*;
        match arrow {
            Boolean => Self::Bool,
            UInt64 => Self::Decimal(20, 0),
            _ if arrow.is_integer() => Self::Int,
            _ if arrow.is_floating() => Self::Float,
            Decimal128(precision, scale) => Self::decimal((*precision).into(), (*scale).into()),
            Decimal256(..) => Self::Number,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Bytes,
            Date32 => Self::Date,
            Time64(_) => Self::Time,
            Timestamp(_, None) => Self::Timestamp,
            Timestamp(_, Some(_)) => Self::TimestampTz,
            Dictionary(_, values) => Self::of(values),
            _ => Self::Text,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            _ => f.write_str(NAMES.iter().find(|(kind, _)| kind == self).map_or("", |(_, name)| name)),
        }
    }
}

impl FromStr for Type {
    type Err = RecordError;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.to_lowercase().replace(' ', "");
        let decimal = || {
            let (precision, scale) = name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
            Some(Self::decimal(precision.parse().ok()?, scale.parse().ok()?))
        };
        NAMES.iter().find(|(_, known)| *known == name).map(|(kind, _)| *kind).or_else(decimal).ok_or_else(|| {
            RecordError::new(format!(
                "`{text}` is no type; give {} or decimal(P,S)",
                NAMES.map(|(_, name)| name).join(", ")
            ))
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
