//! The sink `csv://write`.
//!
//! Records go to a temporary file, which replaces the target only when the job has succeeded. A job
//! that fails therefore leaves the target as it was.

use crate::atomic_file::AtomicFile;
use crate::error::file_error;
use crate::formatter::Formatter;
use crate::options::{default_header, parse_encoding, parse_separator};
use bulkhead_sdk::components::{Commit, Inputs, Outputs, Processor, Table};
use bulkhead_sdk::{Call, Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use schemars::JsonSchema;
use serde::Deserialize;
use std::borrow::Cow;
use std::io::Write as _;

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Writes a CSV file, which appears whole when the job has succeeded.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["path"], ["separator", "encoding"], ["header", "bom", "raw"]]))]
pub struct Options {
    /// The file. An existing file is replaced.
    #[schemars(length(min = 1))]
    path: String,
    /// One character, or `tab`. By default a comma.
    separator: Option<String>,
    /// By default UTF-8.
    #[schemars(extend("x-suggestions" = "encodings"))]
    encoding: Option<String>,
    /// Begin with the columns' names.
    #[serde(default = "default_header")]
    header: bool,
    /// Begin UTF-8 with a byte-order mark, by which Excel recognises it.
    #[serde(default)]
    bom: bool,
    /// Leave text as it is even if a spreadsheet would run it as a formula.
    #[serde(default)]
    raw: bool,
}

pub struct Write {
    options: Options,
    separator: char,
    encoding: &'static Encoding,
    output: AtomicFile,
    /// The names of the first batch's columns. Later batches may have the same columns in another order.
    columns: Option<Vec<String>>,
}

impl Processor for Write {
    type Configuration = Options;

    const OUTPUTS: &[&str] = &[];
    const COMMIT: Commit = Commit::AtFinish;

    fn open(_: &Call, options: Options) -> Result<Self> {
        let separator = options.separator.as_deref().map_or(Ok(b','), parse_separator)?.into();
        let encoding = options.encoding.as_deref().map_or(Ok(UTF_8), parse_encoding)?;
        let output = AtomicFile::create(&options.path).map_err(|error| file_error("write", &options.path, &error))?;

        let needs_bom = [UTF_16LE, UTF_16BE].contains(&encoding) || (options.bom && encoding == UTF_8);
        let mut sink = Self { options, separator, encoding, output, columns: None };
        if needs_bom {
            sink.write(BYTE_ORDER_MARK)?;
        }
        Ok(sink)
    }

    fn process(&mut self, _: &Call, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
        let batch = inputs.batch()?;
        let table = batch.table()?;
        let names: Vec<_> = table.columns().iter().map(|column| column.name.clone()).collect();

        let mut formatter = Formatter::new(self.separator, !self.options.raw);
        if self.columns.is_none() && self.options.header {
            formatter.push_header(&names);
        }

        let file_columns = self.columns.get_or_insert_with(|| names.clone());
        let Some(column_order) = column_order(&table, &names, file_columns) else {
            return Err(Error::invalid(format!(
                "records with the columns {names:?} came after some with {file_columns:?}"
            )));
        };
        for row in 0..batch.len() {
            formatter.push_record(&table, row, &column_order)?;
        }

        outputs.count("cells escaped so that no spreadsheet runs them", formatter.escaped_formulas);
        self.write(&formatter.text)
    }

    fn finish(&mut self, _: &Call, _: &mut Outputs) -> Result<()> {
        self.output.commit().map_err(|error| file_error("write", &self.options.path, &error))
    }
}

impl Write {
    fn write(&mut self, text: &str) -> Result<()> {
        let bytes = encode(text, self.encoding)?;
        self.output.file.write_all(&bytes).map_err(|error| file_error("write", &self.options.path, &error))
    }
}

/// For each of the file's columns, returns its index in `table`, whose columns are named `table_columns`.
/// Returns `None` if the table has different columns.
fn column_order(table: &Table, table_columns: &[String], file_columns: &[String]) -> Option<Vec<usize>> {
    // Matching by position comes first, because it also works when two columns have the same name.
    if table_columns == file_columns {
        return Some(Vec::from_iter(0..table_columns.len()));
    }
    if table_columns.len() != file_columns.len() {
        return None;
    }
    file_columns.iter().map(|name| table.place_of(name).ok()).collect()
}

/// Encodes `text`, and fails if it has a character that the encoding cannot represent.
fn encode<'a>(text: &'a str, encoding: &'static Encoding) -> Result<Cow<'a, [u8]>> {
    // encoding_rs decodes UTF-16, but does not encode it.
    if encoding == UTF_16LE {
        return Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
    }
    if encoding == UTF_16BE {
        return Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }

    let (bytes, _, is_lossy) = encoding.encode(text);
    if is_lossy && let Some(character) = text.chars().find(|character| !can_encode(*character, encoding)) {
        return Err(Error::invalid(format!("{} has no {character:?}; write the file in utf-8", encoding.name())));
    }
    Ok(bytes)
}

fn can_encode(character: char, encoding: &'static Encoding) -> bool {
    let mut utf8 = [0; 4];
    let (_, _, is_lossy) = encoding.encode(character.encode_utf8(&mut utf8));
    !is_lossy
}
