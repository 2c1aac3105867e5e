//! Checks that keep the docs in step with the code: the tests that they cite exist, and their lists are complete.

use bulkhead_tests::checkout;

fn page(name: &str) -> String {
    std::fs::read_to_string(checkout().join("docs").join(name)).unwrap()
}

#[test]
fn every_guarantee_names_a_test_that_exists() {
    let page = page("guarantees.md");
    let code_spans = page.split('`').skip(1).step_by(2);
    let tests: Vec<_> = code_spans.filter_map(|code| code.split_once("::")).collect();
    assert!(tests.len() > 30);

    for (module, name) in tests {
        let source = std::fs::read_to_string(checkout().join(format!("tests/cases/{module}.rs"))).unwrap();
        assert!(source.contains(&format!("fn {name}")), "{module}::{name}");
    }
}

#[test]
fn every_path_in_the_guides_to_the_code_exists() {
    let contributing = std::fs::read_to_string(checkout().join("CONTRIBUTING.md")).unwrap();
    let guides = contributing + &page("architecture.md");
    let code_spans = guides.split('`').skip(1).step_by(2);
    let paths: Vec<_> = code_spans.filter(|code| code.contains('/') && !code.contains(char::is_whitespace)).collect();
    assert!(paths.len() > 80);

    // The tables of modules give paths from these folders.
    let bases = ["", "supervisor/engine/src", "plugin-host/src"].map(|base| checkout().join(base));
    for path in paths {
        assert!(bases.iter().any(|base| base.join(path).exists()), "{path}");
    }
}

#[test]
fn every_setting_and_kind_of_error_is_in_the_manual() {
    let page = page("commands.md");
    let kinds = bulkhead_client::ErrorKind::ALL.iter().map(|kind| kind.as_str());
    for name in bulkhead_client::Settings::NAMES.iter().copied().chain(kinds) {
        assert!(page.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn the_guide_to_testing_shows_a_test_that_runs() {
    let test = std::fs::read_to_string(checkout().join("sdk/examples/hello/tests/greet.rs")).unwrap();
    let (_header, body) = test.split_once("\n\n").unwrap();
    assert!(page("testing.md").contains(body));
}
