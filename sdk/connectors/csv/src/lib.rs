//! The CSV connector, with the source `csv://read` and the sink `csv://write`.
//!
//! It is meant for files that spreadsheets save, whose encoding, separator and title rows vary. These
//! are detected where possible. A file that is ambiguous or malformed is rejected, with an error that
//! names the option to set.

mod atomic_file;
mod dialect;
mod encoding;
mod error;
mod formatter;
mod options;
mod parser;
mod read;
mod write;

use bulkhead_sdk::components::{Choice, Family};
use bulkhead_sdk::{Plugin, Result};

const ICON: &str = r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="#2f855a" stroke-width="2"><path d="M3 4h18v16H3zM3 10h18M3 15h18M10 4v16"/></svg>"##;

/// The encodings that a form suggests. The option accepts others too.
const SUGGESTED_ENCODINGS: [&str; 9] =
    ["utf-8", "utf-16le", "utf-16be", "windows-1252", "windows-1250", "windows-1251", "shift_jis", "gbk", "euc-kr"];

fn start() -> Result<Plugin> {
    let family = Family::new("csv")
        .category("Files")
        .icon(ICON)
        .source::<read::Read>("read")
        .processor::<write::Write>("write")
        .dynamic_values("encodings", |_| Ok(SUGGESTED_ENCODINGS.map(|name| Choice::new(name, name)).into()))
        .discover_schema("file", |_, source: read::Read| source.columns());
    Ok(Plugin::new().family(family))
}

bulkhead_sdk::export!(start);
