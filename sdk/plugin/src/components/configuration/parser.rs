//! Converts a flat map to JSON with the types that the schema gives, and collects every problem on the way.
//!
//! The parser walks the schema, and each `take_` method removes the keys that it reads. The keys that remain at the
//! end are therefore the unknown ones. A method returns `None` if its option is absent or cannot be read.

use super::constraints;
use super::keys::{FlatMap, VERSION_KEY, is_within, to_text};
use super::migration::Parts;
use super::schema::{Node, Shape};
use serde_json::{Map, Value};
use std::collections::BTreeSet;

/// The greatest length of a list or a map.
const MAX_ITEMS: usize = 100_000;

pub struct Parser<'a> {
    /// The keys that have not been read yet.
    flat: FlatMap,
    parts: &'a Parts,
    /// The paths of all the options that were looked for, to suggest one for an unknown key.
    known_paths: Vec<String>,
    problems: Vec<Problem>,
}

struct Problem {
    path: String,
    /// The words that follow the path in the message, such as "is required".
    description: String,
}

impl<'a> Parser<'a> {
    pub fn new(flat: FlatMap, parts: &'a Parts) -> Self {
        Self { flat, parts, known_paths: Vec::new(), problems: Vec::new() }
    }

    /// Reads an option such as `$maxRecords`, which is a positive integer and is not in the schema.
    pub fn take_job_option(&mut self, key: &str) -> Option<u64> {
        let text = self.flat.remove(key)?;
        match text.trim().parse() {
            Ok(number) if number > 0 => Some(number),
            _ => {
                self.report(key, "must be a whole number above 0");
                None
            }
        }
    }

    /// Reads the whole configuration.
    pub fn take_root(&mut self, node: Node) -> Value {
        self.flat.remove(VERSION_KEY);
        match node.shape() {
            Shape::Struct(properties) => self.take_struct("", node, properties),
            _ => Map::new().into(),
        }
    }

    /// Reports each key that was not read, with the most similar option in the schema or in `job_options`.
    pub fn report_unknown_keys(&mut self, job_options: &[&str]) {
        for key in std::mem::take(&mut self.flat).into_keys() {
            let looks_like_a_path = key.chars().all(|c| c.is_alphanumeric() || "_-.[]$".contains(c));
            if looks_like_a_path {
                let nearest = self.nearest_option(&key, job_options);
                self.report(&key, format!("is no option; the nearest is `{nearest}`"));
            } else {
                // Do not show the key. It may be the rest of a secret that has an `&` in it.
                self.report("…", "is no option's name; in a URI, write an & inside a value as %26");
            }
        }
    }

    /// One message for each problem that was found.
    pub fn into_messages(self) -> Vec<String> {
        self.problems.iter().map(|Problem { path, description }| format!("`{path}` {description}")).collect()
    }

    fn nearest_option(&self, key: &str, job_options: &[&str]) -> String {
        let key = key.to_lowercase();
        let options = self.known_paths.iter().map(String::as_str).chain(job_options.iter().copied());
        let nearest = options.min_by_key(|option| strsim::damerau_levenshtein(&option.to_lowercase(), &key));
        nearest.unwrap_or_default().to_owned()
    }

    fn report(&mut self, path: &str, description: impl Into<String>) {
        self.problems.push(Problem { path: path.to_owned(), description: description.into() });
    }

    /// The rest of each unread key that begins with `prefix`.
    fn suffixes<'s>(&'s self, prefix: &'s str) -> impl Iterator<Item = &'s str> {
        self.flat.range(prefix.to_owned()..).map_while(move |(key, _)| key.strip_prefix(prefix))
    }

    /// Whether there is an unread key at `path` or inside it.
    fn is_given(&self, path: &str) -> bool {
        self.suffixes(path).any(|suffix| is_within(suffix, ""))
    }

    fn take_value(&mut self, path: &str, node: Node) -> Option<Value> {
        self.known_paths.push(path.to_owned());
        match node.shape() {
            Shape::Struct(_) | Shape::Map(_) if !self.is_given(path) => None,
            Shape::Struct(properties) => Some(self.take_struct(&format!("{path}."), node, properties)),
            Shape::Map(value_node) => Some(self.take_map(path, value_node)),
            Shape::List(item_node) => self.take_list(path, node, item_node),
            Shape::Scalar(json_type) => self.take_scalar(path, node, json_type),
            Shape::Json => {
                let text = self.flat.remove(path)?;
                Some(serde_json::from_str(&text).unwrap_or(Value::String(text)))
            }
        }
    }

    fn take_scalar(&mut self, path: &str, node: Node, json_type: &str) -> Option<Value> {
        let text = self.flat.remove(path)?;
        // Empty text is a value for a string. For any other type it means that the option is not given.
        if text.is_empty() && json_type != "string" {
            return None;
        }
        match constraints::parse_scalar(text, json_type, node) {
            Ok(value) => {
                for problem in constraints::check_scalar(&value, node) {
                    self.report(path, problem);
                }
                Some(value)
            }
            Err(problem) => {
                self.report(path, problem);
                None
            }
        }
    }

    /// `prefix` is the struct's path with a dot after it, or empty for the whole configuration.
    fn take_struct(&mut self, prefix: &str, node: Node, properties: &Map<String, Value>) -> Value {
        if node.part_name().is_some_and(|name| self.parts.contains_key(name)) {
            self.flat.remove(&format!("{prefix}{VERSION_KEY}"));
        }
        let mut fields = Map::new();
        for (name, schema) in properties {
            let path = format!("{prefix}{name}");
            if let Some(value) = self.take_field(&path, Node::new(schema), node.requires(name)) {
                fields.insert(name.clone(), value);
            }
        }

        // An inactive option is dropped with its problems. This comes last, as a condition may name any other field.
        let inactive: Vec<_> =
            properties.keys().filter(|name| !is_active(name, properties, &fields, properties.len())).collect();
        for name in inactive {
            fields.remove(name);
            let path = format!("{prefix}{name}");
            self.problems.retain(|problem| !is_within(&problem.path, &path));
        }
        fields.into()
    }

    fn take_field(&mut self, path: &str, node: Node, is_required: bool) -> Option<Value> {
        let problems_before = self.problems.len();
        let value = self.take_value(path, node);
        if value.is_some() || !is_required {
            return value;
        }
        // An absent struct is read all the same. Its fields report what is missing, and they may all have defaults.
        if let Shape::Struct(properties) = node.shape() {
            return Some(self.take_struct(&format!("{path}."), node, properties));
        }
        // A value that was given but is invalid has been reported already.
        if self.problems.len() == problems_before {
            self.report(path, "is required");
        }
        None
    }

    fn take_list(&mut self, path: &str, node: Node, item_node: Node) -> Option<Value> {
        let items = self.take_items(path, None, |parser, path| parser.take_value(path, item_node))?;
        for problem in constraints::check_list(&items, node) {
            self.report(path, problem);
        }
        Some(items.into())
    }

    /// Reads `path[0]`, `path[1]` and so on with `take_item`.
    ///
    /// The length is `path[length]`, or else `expected_length`, or else one more than the highest index. Items beyond
    /// it are discarded. If there is none of the three, the list is absent.
    fn take_items(
        &mut self,
        path: &str,
        expected_length: Option<usize>,
        mut take_item: impl FnMut(&mut Self, &str) -> Option<Value>,
    ) -> Option<Vec<Value>> {
        let prefix = format!("{path}[");
        let indices: BTreeSet<_> = self.suffixes(&prefix).filter_map(leading_index).collect();

        let length_text = self.flat.remove(&format!("{path}[length]"));
        let Ok(stated_length) = length_text.map(|text| text.trim().parse::<usize>()).transpose() else {
            self.report(path, "must have a whole number as its `[length]`");
            return None;
        };
        let fixed_length = stated_length.or(expected_length);
        let implied_length = indices.last().map(|last| last.saturating_add(1));
        let length = fixed_length.or(implied_length)?;
        if length > MAX_ITEMS {
            self.report(path, format!("is over the limit of {MAX_ITEMS} items"));
            return None;
        }
        if fixed_length.is_some() {
            self.flat.retain(|key, _| {
                let index = key.strip_prefix(&prefix).and_then(leading_index);
                index.is_none_or(|index| index < length)
            });
        }
        if let Some(gap) = (0..length).find(|index| !indices.contains(index)) {
            self.report(&format!("{path}[{gap}]"), "is missing");
        }

        let mut items = Vec::new();
        for index in indices.range(..length) {
            if let Some(item) = take_item(self, &format!("{path}[{index}]")) {
                items.push(item);
            }
        }
        Some(items)
    }

    /// A map's entries can be given in two ways, which may be mixed.
    fn take_map(&mut self, path: &str, value_node: Node) -> Value {
        let mut map = self.take_indexed_entries(path, value_node);
        map.extend(self.take_named_entries(path, value_node));
        map.into()
    }

    /// Reads the entries that are given as `path.key[0]` with `path.value[0]`.
    fn take_indexed_entries(&mut self, path: &str, value_node: Node) -> Map<String, Value> {
        let take_key = |parser: &mut Self, path: &str| parser.flat.remove(path).map(Value::String);
        let keys = self.take_items(&format!("{path}.key"), None, take_key).unwrap_or_default();
        if keys.is_empty() {
            return Map::new();
        }
        let take_value = |parser: &mut Self, path: &str| parser.take_value(path, value_node);
        let values = self.take_items(&format!("{path}.value"), Some(keys.len()), take_value).unwrap_or_default();
        keys.iter().map(to_text).zip(values).collect()
    }

    /// Reads the entries that are given as `path.NAME`.
    fn take_named_entries(&mut self, path: &str, value_node: Node) -> Map<String, Value> {
        let prefix = format!("{path}.");
        let has_scalar_values = matches!(value_node.shape(), Shape::Scalar(_));
        let mut names = BTreeSet::new();
        for suffix in self.suffixes(&prefix).filter(|suffix| !suffix.starts_with("value[")) {
            // A scalar has no fields, so any dots or brackets are part of its name.
            let name = if has_scalar_values { suffix } else { suffix.split(['.', '[']).next().unwrap_or(suffix) };
            names.insert(name.to_owned());
        }

        let mut entries = Map::new();
        for name in names {
            if let Some(value) = self.take_value(&format!("{prefix}{name}"), value_node) {
                entries.insert(name, value);
            }
        }
        entries
    }
}

/// The index at the start of what follows a `[`: 3 for `3].name`.
fn leading_index(suffix: &str) -> Option<usize> {
    let (index, _) = suffix.split_once(']')?;
    index.parse().ok()
}

/// Whether the conditions in an option's `x-active-if` hold.
///
/// Each condition names another option of the same struct, and the value or values that it must have. That option
/// counts as null if it is inactive itself, or if it is absent and has no default. `max_depth` ends the recursion
/// when conditions refer to each other.
fn is_active(name: &str, properties: &Map<String, Value>, fields: &Map<String, Value>, max_depth: usize) -> bool {
    let keyword = properties.get(name).and_then(|schema| Node::new(schema).keyword("x-active-if"));
    let Some(Value::Object(conditions)) = keyword else { return true };
    conditions.iter().all(|(other, allowed)| {
        let other_is_active = max_depth > 0 && is_active(other, properties, fields, max_depth - 1);
        let default = properties.get(other).and_then(|schema| schema.get("default"));
        let value = match fields.get(other).or(default) {
            Some(value) if other_is_active => value,
            _ => &Value::Null,
        };
        match allowed {
            Value::Array(values) => values.contains(value),
            only => only == value,
        }
    })
}
