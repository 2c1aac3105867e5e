//! Maps SQLite's declared column types to and from those of records.
//!
//! SQLite accepts any name as a type. From substrings of the name it derives the column's *affinity*,
//! which decides whether text that looks like a number is stored as one.

use bulkhead_sdk::components::{Type, Value};

/// The number of significant digits that survive when SQLite stores a decimal as a float.
const FLOAT_DIGITS: usize = 15;

/// Returns the type of a column that was declared as `declared`, or `None` if it holds values of any type.
///
/// This follows SQLite's rules for affinity, and also recognises the usual names of more specific types.
pub fn parse_declared_type(declared: &str) -> Option<Type> {
    let name = declared.to_lowercase().replace(' ', "");
    Some(match name.as_str() {
        "" | "any" => return None,
        "date" => Type::Date,
        "time" => Type::Time,
        "timestamptz" | "timestampwithtimezone" => Type::TimestampTz,
        "timestamp" | "datetime" => Type::Timestamp,
        _ if contains_any(&name, &["decimal", "numeric"]) => decimal_type(&name).unwrap_or(Type::Number),
        _ if name.contains("bool") => Type::Bool,
        _ if name.contains("int") => Type::Int,
        _ if name.contains("blob") => Type::Bytes,
        _ if contains_any(&name, &["real", "floa", "doub"]) => Type::Float,
        _ => Type::Text,
    })
}

/// Reads the precision and the scale from a name that ends in `(P,S)`.
fn decimal_type(name: &str) -> Option<Type> {
    let parameters = &name[name.find('(')?..];
    format!("decimal{parameters}").parse().ok()
}

fn contains_any(name: &str, substrings: &[&str]) -> bool {
    substrings.iter().any(|substring| name.contains(substring))
}

/// Returns the type with which to declare a new column.
pub fn type_name(kind: Type) -> String {
    match kind {
        // The `text` in these names gives the column text affinity, which keeps every digit.
        Type::Decimal(precision, scale) => format!("decimal_text({precision},{scale})"),
        Type::Number => "decimal_text".to_owned(),
        Type::Bool => "boolean".to_owned(),
        Type::Int => "integer".to_owned(),
        Type::Float => "real".to_owned(),
        Type::Bytes => "blob".to_owned(),
        kind => kind.to_string(),
    }
}

/// Whether a column that was declared as `declared` may store text that looks like a number as a number.
pub fn may_store_text_as_number(declared: &str, is_strict_table: bool) -> bool {
    let name = declared.to_lowercase();
    let has_text_affinity = !name.contains("int") && contains_any(&name, &["text", "char", "clob"]);
    let stores_values_as_given = name.is_empty() || (is_strict_table && name == "any");
    !has_text_affinity && !stores_values_as_given
}

/// Whether a cell of type `kind` would read back differently if it were stored as a number.
pub fn changes_as_number(value: &Value, kind: Type) -> bool {
    let Value::Text(text) = value else { return false };
    match kind {
        Type::Decimal(..) | Type::Number => {
            let significant_digits = text.replace(['-', '.'], "").trim_matches('0').len();
            significant_digits > FLOAT_DIGITS
        }
        Type::Text => {
            // Rust parses `inf` and `nan` as numbers, but SQLite does not.
            let has_digit = text.contains(|character: char| character.is_ascii_digit());
            has_digit && text.trim().parse::<f64>().is_ok_and(|number| number.to_string() != *text)
        }
        _ => false,
    }
}
