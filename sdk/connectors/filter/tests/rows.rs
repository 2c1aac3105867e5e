//! Each test of the filter, and its migration.

use bulkhead_testkit::components::{DEFAULT, REJECT, flat_map};
use bulkhead_testkit::{Value, json, plugin};
use rstest::rstest;

#[rstest]
#[case("value=paid", &[0])]
#[case("test=contains&value=paid", &[0, 1])]
#[case("test=is_empty", &[2, 3])]
#[case("value=paid&negate", &[1, 2, 3])]
fn each_row_goes_to_one_output(#[case] options: &str, #[case] kept: &[usize]) {
    let rows = [Some("paid"), Some("unpaid"), Some(""), None].map(|state| json!({ "state": state }));
    let those =
        |is_kept| Vec::from_iter((0..4).filter(|row| kept.contains(row) == is_kept).map(|row| rows[row].clone()));
    let out = plugin!()
        .start()
        .processor(format!("filter://rows?column=state&{options}"))
        .input(DEFAULT, &rows)
        .run()
        .unwrap();
    assert_eq!([DEFAULT, REJECT].map(|output| out.rows::<Value>(output).unwrap()), [those(true), those(false)]);
}

#[test]
fn a_configuration_of_version_1_is_migrated() {
    let migrated = plugin!().start().migrate("filter://rows?__version=1&field=a&equals=b").unwrap();
    assert_eq!(migrated, flat_map(&json!({ "__version": 2, "column": "a", "value": "b" })).unwrap());
}
