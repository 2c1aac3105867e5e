//! Tests the steps together, on a configuration that has nested parts, a secret, a list and a map.

use super::*;
use crate::components::Secret;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use std::collections::BTreeMap;

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-part" = "store"))]
#[allow(dead_code)]
struct Store {
    #[schemars(pattern("^https://"))]
    url: String,
    #[serde(default)]
    login: Login,
    #[schemars(required, length(min = 8), extend("x-active-if" = { "login": ["password"] }))]
    password: Option<Secret>,
}

#[derive(Default, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Login {
    /// Anybody may come in.
    #[default]
    None,
    Password,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-part" = "set"))]
#[allow(dead_code)]
struct Set {
    store: Store,
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Row {
    name: String,
}

#[derive(Deserialize, JsonSchema)]
#[allow(dead_code)]
struct Whole {
    set: Set,
    #[schemars(range(min = 1, max = 9))]
    tries: Option<u8>,
    #[serde(default)]
    rows: Vec<Row>,
    #[serde(default)]
    limits: BTreeMap<String, u32>,
}

/// Each migration appends a suffix to the URL, so the result shows which ones ran and in what order.
fn validator() -> Validator {
    fn rename(keys: &mut FlatMap, from: &str, to: &str, suffix: &str) -> Result<()> {
        let value = keys.remove(from).ok_or_else(|| format!("no {from} in {keys:?}"))?;
        keys.insert(to.to_owned(), value + suffix);
        Ok(())
    }
    let store = Part::datastore().version(3, |from, keys| rename(keys, "address", "url", &format!("/store{from}")));
    let set = Part::dataset().version(2, |_, keys| rename(keys, "store.url", "store.url", "/set"));
    let parts = Parts::from([("store".to_owned(), store), ("set".to_owned(), set)]);
    let migration =
        Migration { version: 2, migrate: |_, keys| rename(keys, "set.store.url", "set.store.url", "/whole") };
    Validator::new(&mut schema_of::<Whole>(), &parts, Some(migration))
}

fn error_message(given: Value) -> String {
    validator().check(&given).err().unwrap().message
}

#[test]
fn json_and_a_flat_map_give_the_same() {
    let nested = json!({
        "set": { "store": { "url": "https://a" } }, "tries": 2,
        "rows": [{ "name": "007" }],
        "limits": { "a.b": 1, "key": 2 },
    });
    let flat = json!({
        "configuration.set.store.url": "https://a", "tries": "2",
        "rows[0].name": "007", "rows[1].name": "cut", "rows[length]": "1",
        "limits.a.b": "1", "limits.key[0]": "key", "limits.value[0]": "2", "$maxRecords": "5",
    });
    for given in [&nested, &json!({ "configuration": nested }), &flat] {
        let checked = validator().check(given).unwrap();
        assert_eq!(checked.configuration, nested);
        assert_eq!(checked.max_batch_size, 1000);
        deserialize::<Whole>(checked.configuration).unwrap();
    }
    assert_eq!(validator().check(&flat).unwrap().max_records, Some(5));
}

#[test]
fn all_mistakes_are_reported_together_by_path_and_show_no_value() {
    let message = error_message(json!({
        "set.store.login": "password", "set.store.password": "hunter2", "tries": "10", "tires": "1",
        "rows[1].name": "x", "limits.a": "many", "$maxBatchSize": "0", "rows[99].nam": "x",
    }));
    for expected in [
        "`set.store.url` is required",
        "`set.store.password` must have at least 8 characters",
        "`tries` must be at most 9",
        "`tires` is no option; the nearest is `tries`",
        "`rows[0]` is missing",
        "`limits.a` must be a whole number",
        "`$maxBatchSize` must be a whole number above 0",
        "the nearest is `rows[99].name`",
    ] {
        assert!(message.contains(expected), "{expected} is not in {message}");
    }
    assert_eq!(crate::redaction::redact("it is hunter2"), "it is [secret]");
    assert!(error_message(json!({ "rows[4000000000].name": "x" })).contains("over the limit"));
}

#[test]
fn an_option_that_its_condition_hides_is_not_validated() {
    let checked = validator().check(&json!({ "set.store.url": "https://a", "set.store.password": "§" })).unwrap();
    assert_eq!(checked.configuration, json!({ "set": { "store": { "url": "https://a" } } }));
    assert!(
        error_message(json!({ "set.store.url": "https://a", "set.store.login": "password" }))
            .ends_with("`set.store.password` is required")
    );
}

#[test]
fn parts_migrate_deepest_first_each_only_if_older_and_then_the_whole() {
    let url = |given: Value| validator().check(&given).unwrap().configuration["set"]["store"]["url"].take();
    let old =
        json!({ "__version": 1, "set.__version": "1", "set.store.__version": "2", "set.store.address": "https://a" });
    assert_eq!(url(old.clone()), "https://a/store2/set/whole");
    assert_eq!(url(json!(validator().migrate(&old).unwrap())), "https://a/store2/set/whole");
    assert_eq!(url(json!({ "set": { "__version": 1, "store": { "url": "https://a" } } })), "https://a/set");
    assert!(
        error_message(json!({ "set.store.__version": "4" }))
            .contains("`set.store.__version` is 4, and this plugin knows versions up to 3")
    );
}
