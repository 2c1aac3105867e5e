//! The test kit's support for components: feeding rows to a processor or a job, and collecting what comes out.

use crate::support::assert_error;
use bulkhead_sdk::components::Secret;
use bulkhead_testkit::components::{DEFAULT, Edge, Job, Node, REJECT, flat_map, uri};
use bulkhead_testkit::{Environment, ErrorKind, Setup, Value, built, json};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Row {
    k: Option<String>,
    v: String,
}

fn rows(pairs: &[(&str, &str)]) -> Vec<Row> {
    pairs.iter().map(|(k, v)| Row { k: Some(k.to_string()), v: v.to_string() }).collect()
}

fn tracer() -> Setup {
    Setup::new(built("bulkhead-tracer"))
}

#[test]
fn a_source_is_collected_and_a_processor_is_fed_by_branch_in_each_environment() {
    tracer().each_environment(|plugin| {
        assert_eq!(
            plugin.collect::<Row>("t://count?rows=2").unwrap(),
            rows(&[("0", "a"), ("1", "a"), ("0", "b"), ("1", "b")])
        );
        let join = || plugin.processor("t://join?pairs").input("left", &rows(&[("1", "a"), ("2", "b")]));
        let joined = join().input("right", &rows(&[("1", "x")])).run().unwrap();
        assert_eq!(joined.rows::<Row>(DEFAULT).unwrap(), rows(&[("1", "a+x"), ("2", "b+")]));
        assert_eq!(join().run().unwrap().rows::<Row>(DEFAULT).unwrap(), rows(&[("1", "a+"), ("2", "b+")]));
        assert_error(joined.rows::<Row>(REJECT), ErrorKind::NotFound, &["REJECT", DEFAULT]);
        assert_error(join().input("rigth", &rows(&[])).run(), ErrorKind::Invalid, &["no input `rigth`", "right"]);
        assert_error(plugin.collect::<Row>("t://count?fail=read error"), ErrorKind::PluginError, &["cannot sign in"]);
    });
}

#[test]
fn a_job_has_emitters_and_collectors_beside_real_components() {
    let plugin = tracer().beside(built("bulkhead-filter")).environment(Environment::Daemon).start();
    let node = |uri: &str| uri.parse::<Node>().unwrap();
    let chain =
        Job::chain(["test://emitter", "filter://rows?column=v&value=a", "t://hold", "test://collector"].map(node));
    let job = chain.node("rest", node("test://collector?name=rest")).edge(Edge::new("2", "rest").output(REJECT));
    let given = rows(&[("1", "a"), ("2", "b")]);
    let out = plugin.job(job.clone()).input(DEFAULT, &given).run().unwrap();
    assert_eq!(out.rows::<Value>(DEFAULT).unwrap(), [json!({ "k": "1", "v": "a" }), json!({ "k": null, "v": "end" })]);
    assert_eq!(out.rows::<Row>("rest").unwrap(), given[1..]);
    assert_error(plugin.job(job.clone()).run(), ErrorKind::NotFound, &["gave no `input`"]);
    assert_error(
        plugin.job(job).input(DEFAULT, &given).input("spare", &given).run(),
        ErrorKind::Invalid,
        &["`spare` went nowhere"],
    );
}

#[test]
fn a_configuration_becomes_a_flat_map_or_a_uri() {
    #[derive(Serialize)]
    struct Options {
        password: Secret,
        absent: Option<u32>,
        rest: Value,
    }

    let rest = json!({ "rows": [{ "n": 1 }, { "n": 2.5 }], "none": [], "empty": {}, "map": { "a.b": true } });
    let options = Options { password: "a&b=%".to_owned().into(), absent: None, rest };
    let flat = json!({
        "password": "a&b=%", "rest.rows[0].n": "1", "rest.rows[1].n": "2.5", "rest.none[length]": "0", "rest.empty.key[length]": "0",
        "rest.map.key[0]": "a.b", "rest.map.value[0]": "true",
    });
    assert_eq!(json!(flat_map(&options).unwrap()), flat);
    assert_eq!(json!(uri("t://count", &options).unwrap().parse::<Node>().unwrap().configuration()), flat);
    assert_error(flat_map(&json!({ "list": [null] })), ErrorKind::Invalid, &["list[0] is null"]);
    assert_error(flat_map(&[1]), ErrorKind::Invalid, &["struct or a map"]);
}

#[test]
fn the_postgresql_driver_is_tested_as_a_dependency_of_its_connector() {
    let postgres = bulkhead_tests::postgres::Postgres::start();
    let given = rows(&[("1", "a"), ("2", "it's")]);
    Setup::new(built("bulkhead-sql")).dependency(built("bulkhead-sql-postgresql")).each_environment(|plugin| {
        let table = json!({ "url": postgres.url, "table": plugin.environment().to_string() });
        plugin.processor(uri("sql://write", &table).unwrap()).input(DEFAULT, &given).run().unwrap();
        assert_eq!(plugin.collect::<Row>(uri("sql://read", &table).unwrap()).unwrap(), given);
    });
}
