//! `csv://read` and `csv://write`.

mod dialect;
mod encoding;
mod read;
mod records;
mod whole_file;
mod write;

use bulkhead_sdk::components::{Choice, Family};
use bulkhead_sdk::{Error, Plugin, Result};

const ICON: &str = r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="#2f855a" stroke-width="2"><path d="M3 4h18v16H3zM3 10h18M3 15h18M10 4v16"/></svg>"##;

fn start() -> Result<Plugin> {
    let encodings =
        ["utf-8", "utf-16le", "utf-16be", "windows-1252", "windows-1250", "windows-1251", "shift_jis", "gbk", "euc-kr"];
    let family = Family::new("csv")
        .category("Files")
        .icon(ICON)
        .source::<read::Read>("read")
        .processor::<write::Write>("write")
        .dynamic_values("encodings", move |_| Ok(encodings.map(|name| Choice::new(name, name)).into()))
        .discover_schema("file", |call, read: read::Read| read.columns(call));
    Ok(Plugin::new().family(family))
}

bulkhead_sdk::export!(start);

fn separator(option: &str) -> Result<u8> {
    match option.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err(Error::invalid("`separator` must be one ASCII character, or `tab`")),
    }
}

fn io_error(doing: &str, path: &str, error: &std::io::Error) -> Error {
    let message = format!("cannot {doing} {path}: {error}");
    match error.kind() {
        std::io::ErrorKind::NotFound => Error::not_found(message),
        std::io::ErrorKind::InvalidData => Error::invalid(message),
        _ => Error::new(message),
    }
}
