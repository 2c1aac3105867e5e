//! The CSV connector. Each test copies a file from its source to its sink, and compares the bytes.

use crate::support::daemon_with_plugins;
use bulkhead_tests::{Daemon, Run, assert_has};
use serde_json::json;
use std::process::Command;

/// Writes `in.csv`, and returns the command that copies it to `out.csv`.
fn copy(daemon: &Daemon, bytes: impl AsRef<[u8]>, read_options: &str, write_options: &str) -> Command {
    daemon.write("in.csv", bytes);
    let source = format!("csv://read?path=in.csv&{read_options}");
    let sink = format!("csv://write?path=out.csv&{write_options}");
    daemon.command(&["run", &source, &sink])
}

#[test]
fn files_as_spreadsheets_save_them_are_read_with_no_options() {
    let daemon = daemon_with_plugins(&["csv"]);
    let plain = "id,name,price\n00123,Zoë,\"1,5\"\n7,\"a \"\"b\"\"\nc\",\n";
    let semicolons = "id;name;price\r\n00123;Zoë;1,5\r\n7;\"a \"\"b\"\"\nc\";\r\n";
    let tabs = format!("\u{feff}{}", semicolons.replace(';', "\t"));

    for bytes in [
        plain.into(),
        format!("\u{feff}{}", plain.trim_end()).into(),
        format!("sep=;\r\n{semicolons}").into(),
        format!("Prices, in euros;;\r\n;;\r\n{semicolons};;\r\n\r\n").into(),
        format!("Prices\n{plain}").into(),
        semicolons.replace("\r\n", ";;\r").into(),
        semicolons.chars().map(|c| c as u8).collect(),
        tabs.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        tabs.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<u8>>(),
    ] {
        copy(&daemon, &bytes, "", "").text();
        assert_eq!(daemon.read("out.csv"), plain, "{}", String::from_utf8_lossy(&bytes));
    }
    copy(&daemon, b"name\n\xcf\xf0\xe8\xe2\xe5\xf2\n", "encoding=windows-1251", "").text();
    assert_eq!(daemon.read("out.csv"), "name\nПривет\n");

    for text in ["path\n\"a|b\"\n\"c|d\"\n", "a,b\n\"\",\"\"\n"] {
        copy(&daemon, text, "", "").text();
        assert_eq!(daemon.read("out.csv"), text);
    }
    copy(&daemon, "only,header\n", "", "").text();
    assert_eq!(daemon.read("out.csv"), "only,header\n");
}

#[test]
fn what_is_ambiguous_or_broken_is_named_with_its_line() {
    let daemon = daemon_with_plugins(&["csv"]);
    for (bytes, options, words) in [
        (&b"a,b;c\n1,2;3\n"[..], "", "both ',' and ';'"),
        (b"name\n\xcf\xf0\xe8\xe2\xe5\xf2\n", "", "line 2 is not UTF-8"),
        (b"a,b\n\xc3\xa9,\xe9\n", "", "name its `encoding`"),
        (b"a,b\n1,2\n3,4\n\"5,6\n7,8\n", "", "line 4 has a quote that is never closed"),
        (b"a,b\n1,2\n3\n", "", "line 3 has 1 cell and"),
        (b"a,b\n1,2\n3,4,5\n", "", "line 3 has 3 cells"),
        (b"a,a\n1,2\n", "", "two columns are named"),
        (b"", "", "no rows"),
        (b"amount\n1,5\n2,75\n", "", "line 2 has 2 cells"),
        (b"a,b\n1,2\n\x1a\n3,4\n", "", "line 3 has 1 cell and"),
        (b"a,b\n1,2\n3,1.234\n", "types.b=decimal(5,2)", "line 3, column `b`: \"1.234\" does not fit"),
        (b"a,b\n", "types.c=int", "`types` names \"c\""),
    ] {
        copy(&daemon, bytes, options, "").failure().is("invalid", &[words]);
        assert!(!daemon.has("out.csv"));
    }
    copy(&daemon, "a\nЖ\n", "", "encoding=windows-1252").failure().is("invalid", &["has no 'Ж'"]);

    let columns = daemon.json(&["call", "csv", "csv.discover_schema.file", r#"{"path":"in.csv","types":{"a":"int"}}"#]);
    assert_eq!(columns, json!([{ "name": "a", "type": "int" }]));
}

#[test]
fn formulas_are_escaped_and_counted_unless_raw_output_is_asked_for() {
    let daemon = daemon_with_plugins(&["csv"]);
    let text = "=h,b\n=1+1,-5\n@SUM(A1),+1.5e3\n-2+3,\"\"\n +cmd,-\n";
    assert_has(&copy(&daemon, text, "", "").text(), &["5 cells escaped"]);
    assert_eq!(daemon.read("out.csv"), "'=h,b\n'=1+1,-5\n'@SUM(A1),+1.5e3\n'-2+3,\"\"\n' +cmd,-\n");
    copy(&daemon, text, "", "raw").text();
    assert_eq!(daemon.read("out.csv"), text);
}

#[test]
fn a_large_file_is_split_between_records_and_keeps_its_order() {
    let daemon = daemon_with_plugins(&["csv"]);
    let looks_like_records = "1,\"\"x\"\"\n".repeat(500);
    let rows: String = (0..3000).map(|n| format!("{n},\"{looks_like_records}\"\n")).collect();
    let text = format!("n,text\n{rows}");
    assert_eq!(copy(&daemon, &text, "$maxBatchSize=70", "").json()["nodes"][0]["partitions"], 3);
    assert!(daemon.read("out.csv") == text);
}
