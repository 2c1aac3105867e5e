//! Checks one value against the keywords of its schema: its type, choices, bounds and pattern.
//!
//! Each problem is returned as the words that follow the option's path in a message. None of them quotes the value,
//! because it may be a secret that was given under the wrong key.

use super::keys::to_text;
use super::schema::Node;
use serde_json::{Number, Value};

/// Converts text to a value of the given JSON type, which must be one of the option's choices if it has any.
pub fn parse_scalar(text: String, json_type: &str, node: Node) -> Result<Value, String> {
    let value = match json_type {
        "integer" => parse_integer(text.trim()).ok_or("must be a whole number")?,
        "number" => parse_number(text.trim()).ok_or("must be a number")?,
        "boolean" => parse_boolean(text.trim()).ok_or("must be true or false")?,
        _ => Value::String(text),
    };
    if let Some(choices) = node.choices()
        && !choices.contains(&&value)
    {
        let names: Vec<_> = choices.into_iter().map(to_text).collect();
        return Err(format!("must be one of {}", names.join(", ")));
    }
    Ok(value)
}

fn parse_integer(text: &str) -> Option<Value> {
    match text.parse::<i64>() {
        Ok(signed) => Some(signed.into()),
        Err(_) => text.parse::<u64>().ok().map(Value::from),
    }
}

fn parse_number(text: &str) -> Option<Value> {
    let number = text.parse().ok()?;
    Number::from_f64(number).map(Value::Number)
}

fn parse_boolean(text: &str) -> Option<Value> {
    text.to_lowercase().parse().ok().map(Value::Bool)
}

/// The constraints that a number or a string violates.
pub fn check_scalar(value: &Value, node: Node) -> Vec<String> {
    if let Some(number) = value.as_f64() {
        return NUMBER_BOUNDS.check(number, node);
    }
    let Some(text) = value.as_str() else { return Vec::new() };
    let mut problems = STRING_BOUNDS.check(text.chars().count() as f64, node);
    if let Some(pattern) = node.keyword("pattern").and_then(Value::as_str) {
        let is_match = regex_lite::Regex::new(pattern).is_ok_and(|regex| regex.is_match(text));
        if !is_match {
            problems.push(format!("must match {pattern}"));
        }
    }
    problems
}

/// The constraints that a list violates.
pub fn check_list(items: &[Value], node: Node) -> Vec<String> {
    let mut problems = LIST_BOUNDS.check(items.len() as f64, node);
    if node.keyword("uniqueItems") == Some(&Value::Bool(true)) && has_duplicate(items) {
        problems.push("must have no item twice".to_owned());
    }
    problems
}

fn has_duplicate(items: &[Value]) -> bool {
    items.iter().enumerate().any(|(index, item)| items[..index].contains(item))
}

/// The keywords that bound one kind of value, and the words for reporting a violation.
struct Bounds {
    min_keyword: &'static str,
    max_keyword: &'static str,
    verb: &'static str,
    unit: &'static str,
}

const NUMBER_BOUNDS: Bounds = Bounds { min_keyword: "minimum", max_keyword: "maximum", verb: "be", unit: "" };
const STRING_BOUNDS: Bounds =
    Bounds { min_keyword: "minLength", max_keyword: "maxLength", verb: "have", unit: " characters" };
const LIST_BOUNDS: Bounds = Bounds { min_keyword: "minItems", max_keyword: "maxItems", verb: "have", unit: " items" };

impl Bounds {
    fn check(&self, size: f64, node: Node) -> Vec<String> {
        let Self { min_keyword, max_keyword, verb, unit } = self;
        let mut problems = Vec::new();
        if let Some(min) = node.keyword(min_keyword).and_then(Value::as_f64)
            && size < min
        {
            problems.push(format!("must {verb} at least {min}{unit}"));
        }
        if let Some(max) = node.keyword(max_keyword).and_then(Value::as_f64)
            && size > max
        {
            problems.push(format!("must {verb} at most {max}{unit}"));
        }
        problems
    }
}
