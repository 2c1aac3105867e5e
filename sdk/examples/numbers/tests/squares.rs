//! The source gives the same rows however it is split.

use bulkhead_testkit::components::DEFAULT;
use bulkhead_testkit::{json, plugin};

#[test]
fn every_split_gives_the_same_rows() {
    let plugin = plugin!().start();
    let expected = Vec::from_iter((0..10).map(|n| json!({ "number": n, "square": n * n })));
    for (bytes, partitions) in [(16, 10), (48, 4), (1000, 1)] {
        let out = plugin.source("numbers://squares?below=10").bundle_size(bytes).run().unwrap();
        assert_eq!((out.rows(DEFAULT), out.summary().nodes[0].partitions), (Ok(expected.clone()), partitions));
    }
}
