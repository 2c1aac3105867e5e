//! Rows that `csv://write` writes are read back unchanged by `csv://read`, even from many partitions.

use bulkhead_testkit::components::{DEFAULT, uri};
use bulkhead_testkit::{Value, json, plugin};

#[test]
fn rows_survive_a_file_in_each_environment() {
    let notes = [Some("Zoë"), Some(""), None, Some("two\nlines, \"quoted\"")];
    let rows = Vec::from_iter((0..200).map(|n| json!({ "a.n": n, "note": notes[n % 4] })));
    plugin!().each_environment(|plugin| {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a&b.csv");
        let sink = uri("csv://write", &json!({ "path": path })).unwrap();
        plugin.processor(sink).input(DEFAULT, &rows).run().unwrap();

        let source = uri("csv://read", &json!({ "path": path, "types": { "a.n": "int" } })).unwrap();
        let read = plugin.source(source).bundle_size(100).run().unwrap();
        assert_eq!(read.rows::<Value>(DEFAULT).unwrap(), rows);
        assert!(read.summary().nodes[0].partitions > 10);
    });
}
