//! Tests the connector with its SQLite driver, on the system's SQLite.

use bulkhead_testkit::components::{DEFAULT, uri};
use bulkhead_testkit::{Value, built, json, plugin};

fn system_sqlite() -> String {
    let found = std::process::Command::new("cc").arg("-print-file-name=libsqlite3.so.0").output().unwrap();
    String::from_utf8(found.stdout).unwrap().trim().to_owned()
}

#[test]
fn rows_survive_a_table_in_each_environment() {
    let rows = Vec::from_iter((0..100).map(|n| json!({ "id": n, "name": format!("O'Brien {n}") })));
    let setup = plugin!()
        .provide("dev.bulkhead:sql-sqlite:1.0.0", built("bulkhead-sql-sqlite"))
        .provide("org.sqlite:sqlite3:3.50.2", system_sqlite());

    setup.each_environment(|plugin| {
        let folder = tempfile::tempdir().unwrap();
        let table = json!({ "url": format!("sqlite:{}/test.db", folder.path().display()), "table": "people" });
        plugin.processor(uri("sql://write", &table).unwrap()).input(DEFAULT, &rows).run().unwrap();

        let read = plugin.source(uri("sql://read", &table).unwrap()).bundle_size(200).run().unwrap();
        assert_eq!(read.rows::<Value>(DEFAULT).unwrap(), rows);
        assert!(read.summary().nodes[0].partitions > 5);

        let count = json!({ "url": table["url"], "sql": "select count(*) from people" });
        assert_eq!(plugin.call::<Value>("query", count).unwrap()["rows"], json!([[100]]));
    });
}
