//! Maps PostgreSQL's column types to and from those of records.
//!
//! A type that records do not have is read as text, which PostgreSQL can produce for any value.

use bulkhead_sdk::components::{Column, Type};
use postgres::types::Type as PostgresType;

/// The type modifier of a `numeric` is `(precision << 16 | scale)` plus this, or -1 if it has no precision.
const MODIFIER_OFFSET: i64 = 4;

/// Within the modifier, the scale is a signed integer of 11 bits.
const SCALE_MASK: i64 = 0x7ff;
const SCALE_SIGN_BIT: i64 = 0x400;

pub fn to_record_column(column: &postgres::Column) -> Column {
    let kind = match *column.type_() {
        PostgresType::BOOL => Type::Bool,
        PostgresType::INT2 | PostgresType::INT4 | PostgresType::INT8 => Type::Int,
        PostgresType::FLOAT4 | PostgresType::FLOAT8 => Type::Float,
        PostgresType::NUMERIC => {
            // With no precision or with a negative scale, these are out of range, which gives `Type::Number`.
            let packed = packed_precision_and_scale(column);
            Type::decimal(packed >> 16, packed & 0xffff)
        }
        PostgresType::BYTEA => Type::Bytes,
        PostgresType::DATE => Type::Date,
        PostgresType::TIME => Type::Time,
        PostgresType::TIMESTAMP => Type::Timestamp,
        PostgresType::TIMESTAMPTZ => Type::TimestampTz,
        _ => Type::Text,
    };
    Column::new(column.name(), kind)
}

/// Returns the type with which to declare a new column.
pub fn type_name(kind: Type) -> String {
    match kind {
        Type::Int => "bigint".to_owned(),
        Type::Float => "double precision".to_owned(),
        Type::Number => "numeric".to_owned(),
        Type::Bytes => "bytea".to_owned(),
        kind => kind.to_string(),
    }
}

fn packed_precision_and_scale(column: &postgres::Column) -> i64 {
    i64::from(column.type_modifier()) - MODIFIER_OFFSET
}

/// Returns the scale of a `numeric` column that was declared with one. It may be negative.
pub fn declared_scale(column: &postgres::Column) -> Option<i64> {
    let packed = packed_precision_and_scale(column);
    if *column.type_() != PostgresType::NUMERIC || packed < 0 {
        return None;
    }
    let sign_extended = ((packed & SCALE_MASK) ^ SCALE_SIGN_BIT) - SCALE_SIGN_BIT;
    Some(sign_extended)
}

/// Whether PostgreSQL would round `number` to store it in a column of this scale.
pub fn would_round(number: &str, scale: i64) -> bool {
    required_scale(number).is_some_and(|required| required > scale)
}

/// Returns the smallest scale that holds `number` exactly, such as 1 for `1.50` and -2 for `100`. Returns
/// `None` if every scale does, as for zero.
fn required_scale(number: &str) -> Option<i64> {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let last_nonzero = digits.rfind(|character| matches!(character, '1'..='9'))? as i64;
    let point = digits.find('.').unwrap_or(digits.len()) as i64;

    let scale = if last_nonzero < point { last_nonzero + 1 - point } else { last_nonzero - point };
    Some(scale.saturating_sub(exponent.parse().ok()?))
}
