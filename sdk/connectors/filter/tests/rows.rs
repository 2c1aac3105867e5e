//! Tests each of the filter's conditions, and the migration of its configuration.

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
    let rows_where_kept_is =
        |is_kept| Vec::from_iter((0..4).filter(|row| kept.contains(row) == is_kept).map(|row| rows[row].clone()));

    let uri = format!("filter://rows?column=state&{options}");
    let output = plugin!().start().processor(uri).input(DEFAULT, &rows).run().unwrap();

    assert_eq!(output.rows::<Value>(DEFAULT).unwrap(), rows_where_kept_is(true));
    assert_eq!(output.rows::<Value>(REJECT).unwrap(), rows_where_kept_is(false));
}

#[test]
fn a_configuration_of_version_1_is_migrated() {
    let migrated = plugin!().start().migrate("filter://rows?__version=1&field=a&equals=b").unwrap();
    assert_eq!(migrated, flat_map(&json!({ "__version": 2, "column": "a", "value": "b" })).unwrap());
}
