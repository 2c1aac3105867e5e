//! The names that scripts and dashboards depend on are all still there.
//!
//! The present names are collected from the running product, and must include each line of the frozen `names.txt`.

use bulkhead_tests::{Gateway, Run, SendRequest, bulkhead};
use std::collections::BTreeSet;

/// Adds a command, its flags and its subcommands to `names`, as its help shows them.
fn add_commands_and_flags(words: &[&str], names: &mut BTreeSet<String>) {
    let help = bulkhead().args(words).arg("-h").text();
    let command = [&["bulkhead"], words].concat().join(" ");
    let section =
        |title| help.lines().skip_while(move |line| *line != title).skip(1).take_while(|line| !line.is_empty());

    for line in help.lines().filter(|line| line.trim_start().starts_with('-')) {
        let flags = line.split_whitespace().take_while(|word| word.starts_with('-'));
        names.extend(flags.map(|flag| format!("{command} {}", flag.trim_end_matches([',', '.']))));
    }

    for subcommand in section("Commands:").filter_map(|line| line.strip_prefix("  ")?.split(' ').next()) {
        if !["", "help"].contains(&subcommand) {
            add_commands_and_flags(&[words, &[subcommand]].concat(), names);
        }
    }

    names.insert(command);
}

#[test]
fn every_command_flag_setting_route_and_metric_of_the_first_release_is_there() {
    let gateway = Gateway::start(&[]);
    let mut names = BTreeSet::new();
    add_commands_and_flags(&[], &mut names);
    names.extend(bulkhead_client::Settings::NAMES.iter().map(|name| format!("setting {name}")));

    for (path, methods) in gateway.request("GET /openapi.json").expect_json()["paths"].as_object().unwrap() {
        names.extend(methods.as_object().unwrap().keys().map(|method| format!("{} {path}", method.to_uppercase())));
    }
    gateway.daemon.create("probe", "probe", &[]);
    let metrics = gateway.request("GET /metrics").expect_status(200).text().unwrap();
    names.extend(metrics.lines().filter_map(|line| Some(format!("metric {}", line.strip_prefix("# TYPE ")?))));

    let first = std::fs::read_to_string(super::frozen("names.txt")).unwrap();
    assert!(first.lines().count() > 150);
    let missing: Vec<_> = first.lines().filter(|name| !names.contains(*name)).collect();
    assert_eq!(missing, [""; 0]);
}
