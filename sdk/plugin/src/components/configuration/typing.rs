//! Turns a flat map into JSON of the schema's types, and collects what is wrong with it.

use super::schema::{Node, Shape};
use super::{FlatMap, Parts, VERSION};
use serde_json::{Map, Value};
use std::collections::BTreeSet;

const MAX_ITEMS: usize = 100_000;

/// Keys are taken out as they are read, so those that are left are unknown.
pub struct Typing<'a> {
    flat: FlatMap,
    parts: &'a Parts,
    known: Vec<String>,
    mistakes: Vec<(String, String)>,
}

fn is_below(key: &str, path: &str) -> bool {
    key.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

impl<'a> Typing<'a> {
    pub fn new(flat: FlatMap, parts: &'a Parts) -> Self {
        Self { flat, parts, known: Vec::new(), mistakes: Vec::new() }
    }

    pub fn runtime(&mut self, key: &str) -> Option<u64> {
        let number = self.flat.remove(key)?.trim().parse().ok().filter(|number| *number > 0);
        number.or_else(|| self.wrong(key, "must be a whole number above 0"))
    }

    pub fn root(&mut self, node: Node) -> Value {
        self.flat.remove(VERSION);
        match node.shape() {
            Shape::Struct(properties) => self.fields("", node, properties),
            _ => Map::new().into(),
        }
    }

    /// With `also_known`, a key that nothing took is a mistake too.
    pub fn finish(mut self, also_known: Option<&[&str; 3]>) -> Vec<String> {
        for key in self.flat.keys().filter(|_| also_known.is_some()) {
            // It may be the rest of a secret that has an `&` in it.
            if !key.chars().all(|c| c.is_alphanumeric() || "_-.[]$".contains(c)) {
                self.mistakes.push((
                    "…".to_owned(),
                    "is no option's name; in a URI, write an & inside a value as %26".to_owned(),
                ));
                continue;
            }
            let known = self.known.iter().map(String::as_str).chain(also_known.into_iter().flatten().copied());
            let nearest =
                known.min_by_key(|known| strsim::damerau_levenshtein(&known.to_lowercase(), &key.to_lowercase()));
            self.mistakes
                .push((key.clone(), format!("is no option; the nearest is `{}`", nearest.unwrap_or_default())));
        }
        self.mistakes.iter().map(|(path, problem)| format!("`{path}` {problem}")).collect()
    }

    fn wrong<T>(&mut self, path: &str, problem: impl Into<String>) -> Option<T> {
        self.mistakes.push((path.to_owned(), problem.into()));
        None
    }

    /// The keys that begin with `prefix`, without it.
    fn after<'s>(&'s self, prefix: &'s str) -> impl Iterator<Item = &'s str> {
        self.flat.range(prefix.to_owned()..).map_while(move |(key, _)| key.strip_prefix(prefix))
    }

    fn has(&self, path: &str) -> bool {
        self.after(path).any(|rest| is_below(rest, ""))
    }

    fn value(&mut self, path: &str, node: Node) -> Option<Value> {
        self.known.push(path.to_owned());
        match node.shape() {
            Shape::Struct(properties) => self.has(path).then(|| self.fields(&format!("{path}."), node, properties)),
            Shape::List(item) => {
                let items = self.items(path, None, |typing, path| typing.value(path, item))?;
                self.bounds(path, node, ["minItems", "maxItems"], items.len() as f64, " items");
                let is_repeated = |place: usize| items[..place].contains(&items[place]);
                if node.get("uniqueItems") == Some(&Value::Bool(true)) && (0..items.len()).any(is_repeated) {
                    self.wrong::<()>(path, "must have no item twice");
                }
                Some(items.into())
            }
            Shape::Map(values) => self.has(path).then(|| self.map(path, values)),
            Shape::Scalar(kind) => {
                let text = self.flat.remove(path).filter(|text| kind == "string" || !text.is_empty())?;
                self.scalar(path, node, kind, text)
            }
            Shape::Free => {
                self.flat.remove(path).map(|text| serde_json::from_str(&text).unwrap_or(Value::String(text)))
            }
        }
    }

    fn fields(&mut self, prefix: &str, node: Node, properties: &Map<String, Value>) -> Value {
        if node.get("x-part").and_then(Value::as_str).is_some_and(|part| self.parts.contains_key(part)) {
            self.flat.remove(&format!("{prefix}{VERSION}"));
        }
        let mut fields = Map::new();
        for (name, schema) in properties {
            let (path, option, before) = (format!("{prefix}{name}"), Node::new(schema), self.mistakes.len());
            let is_required = node
                .get("required")
                .and_then(Value::as_array)
                .is_some_and(|names| names.iter().any(|known| known == name));
            let value = match (self.value(&path, option), option.shape()) {
                // Its own options say what is missing, and may all have defaults.
                (None, Shape::Struct(inner)) if is_required => Some(self.fields(&format!("{path}."), option, inner)),
                (None, _) if is_required && self.mistakes.len() == before => self.wrong(&path, "is required"),
                (value, _) => value,
            };
            fields.extend(value.map(|value| (name.clone(), value)));
        }
        let hidden: Vec<_> =
            properties.keys().filter(|name| !is_shown(name, properties, &fields, properties.len())).collect();
        for name in hidden {
            fields.remove(name);
            self.mistakes.retain(|(path, _)| !is_below(path, &format!("{prefix}{name}")));
        }
        fields.into()
    }

    /// None if the list is not given at all.
    fn items(
        &mut self,
        path: &str,
        known_length: Option<usize>,
        mut item: impl FnMut(&mut Self, &str) -> Option<Value>,
    ) -> Option<Vec<Value>> {
        let place = |rest: &str| rest.split_once(']')?.0.parse::<usize>().ok();
        let places: BTreeSet<_> = self.after(&format!("{path}[")).filter_map(place).collect();
        let stated = match self.flat.remove(&format!("{path}[length]")).map(|length| length.trim().parse()) {
            Some(Err(_)) => return self.wrong(path, "must have a whole number as its `[length]`"),
            stated => stated.and_then(Result::ok),
        };
        let length = stated.or(known_length).or(places.last().map(|last| last.saturating_add(1)))?;
        if length > MAX_ITEMS {
            return self.wrong(path, format!("is over the limit of {MAX_ITEMS} items"));
        }
        if stated.or(known_length).is_some() {
            let prefix = format!("{path}[");
            self.flat.retain(|key, _| key.strip_prefix(&prefix).and_then(place).is_none_or(|place| place < length));
        }
        if let Some(gap) = (0..length).find(|place| !places.contains(place)) {
            self.wrong::<()>(&format!("{path}[{gap}]"), "is missing");
        }
        Some(places.range(..length).filter_map(|place| item(self, &format!("{path}[{place}]"))).collect())
    }

    /// Given as `m.key[0]` with `m.value[0]`, or by name as `m.NAME`.
    fn map(&mut self, path: &str, values: Node) -> Value {
        let keys = self
            .items(&format!("{path}.key"), None, |typing, path| typing.flat.remove(path).map(Value::String))
            .unwrap_or_default();
        let length = Some(keys.len()).filter(|length| *length > 0);
        let listed = length
            .and_then(|_| self.items(&format!("{path}.value"), length, |typing, path| typing.value(path, values)));
        let mut map: Map<_, _> = keys.iter().map(plain).zip(listed.unwrap_or_default()).collect();
        let is_scalar = matches!(values.shape(), Shape::Scalar(_));
        let prefix = format!("{path}.");
        let name = |rest: &str| if is_scalar { rest } else { rest.split(['.', '[']).next().unwrap_or(rest) }.to_owned();
        for name in self.after(&prefix).filter(|rest| !rest.starts_with("value[")).map(name).collect::<BTreeSet<_>>() {
            map.extend(self.value(&format!("{prefix}{name}"), values).map(|value| (name, value)));
        }
        map.into()
    }

    /// No message shows the value, which may be a secret that was put in the wrong place.
    fn scalar(&mut self, path: &str, node: Node, kind: &str, text: String) -> Option<Value> {
        let (value, expected) = match kind {
            "integer" => (
                text.trim()
                    .parse::<i64>()
                    .map(Value::from)
                    .or_else(|_| text.trim().parse::<u64>().map(Value::from))
                    .ok(),
                "a whole number",
            ),
            "number" => {
                (text.trim().parse().ok().and_then(serde_json::Number::from_f64).map(Value::Number), "a number")
            }
            "boolean" => (text.trim().to_lowercase().parse().ok().map(Value::Bool), "true or false"),
            _ => (Some(Value::String(text)), ""),
        };
        let value = value.or_else(|| self.wrong(path, format!("must be {expected}")))?;
        if let Some(choices) = node.choices().filter(|choices| !choices.contains(&&value)) {
            return self.wrong(
                path,
                format!("must be one of {}", choices.into_iter().map(plain).collect::<Vec<_>>().join(", ")),
            );
        }
        if let Some(number) = value.as_f64() {
            self.bounds(path, node, ["minimum", "maximum"], number, "");
        }
        if let Some(text) = value.as_str() {
            self.bounds(path, node, ["minLength", "maxLength"], text.chars().count() as f64, " characters");
            let pattern = node.get("pattern").and_then(Value::as_str);
            if let Some(pattern) =
                pattern.filter(|pattern| !regex_lite::Regex::new(pattern).is_ok_and(|regex| regex.is_match(text)))
            {
                self.wrong::<()>(path, format!("must match {pattern}"));
            }
        }
        Some(value)
    }

    fn bounds(&mut self, path: &str, node: Node, [least, most]: [&str; 2], size: f64, unit: &str) {
        let verb = if unit.is_empty() { "be" } else { "have" };
        let bound = |keyword| node.get(keyword).and_then(Value::as_f64);
        let broken =
            [(bound(least).filter(|least| size < *least), "least"), (bound(most).filter(|most| size > *most), "most")];
        for (bound, side) in broken.into_iter().filter_map(|(bound, side)| Some((bound?, side))) {
            self.wrong::<()>(path, format!("must {verb} at {side} {bound}{unit}"));
        }
    }
}

/// `x-active-if` gives, for other options of the same struct, the values of which each must have
/// one. An option that is hidden itself, or not given and without a default, counts as null.
fn is_shown(name: &str, properties: &Map<String, Value>, fields: &Map<String, Value>, depth: usize) -> bool {
    let conditions = properties.get(name).and_then(|schema| Node::new(schema).get("x-active-if")?.as_object());
    conditions.into_iter().flatten().all(|(other, wanted)| {
        let is_there = depth > 0 && is_shown(other, properties, fields, depth - 1);
        let value = fields
            .get(other)
            .or_else(|| properties.get(other)?.get("default"))
            .filter(|_| is_there)
            .unwrap_or(&Value::Null);
        wanted.as_array().map_or(wanted == value, |wanted| wanted.contains(value))
    })
}
