//! `csv://write`.

use crate::io_error;
use crate::read::{encoding_of, yes};
use crate::whole_file::WholeFile;
use bulkhead_sdk::components::{Commit, Inputs, Outputs, Processor, Type};
use bulkhead_sdk::{Call, Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use schemars::JsonSchema;
use serde::Deserialize;
use std::io::Write as _;

/// Writes a CSV file, which appears whole when the job has succeeded.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["path"], ["separator", "encoding"], ["header", "bom", "raw"]]))]
pub struct Options {
    /// The file. One that is there is replaced.
    #[schemars(length(min = 1))]
    path: String,
    /// One character, or `tab`. By default a comma.
    separator: Option<String>,
    /// By default UTF-8.
    #[schemars(extend("x-suggestions" = "encodings"))]
    encoding: Option<String>,
    /// Begin with the columns' names.
    #[serde(default = "yes")]
    header: bool,
    /// Begin UTF-8 with a byte-order mark, by which Excel knows it.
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
    out: WholeFile,
    /// Those of the first batch. Later ones may have them in another order.
    columns: Option<Vec<String>>,
}

impl Processor for Write {
    type Configuration = Options;

    const OUTPUTS: &[&str] = &[];
    const COMMIT: Commit = Commit::AtFinish;

    fn open(_: &Call, options: Options) -> Result<Self> {
        let separator = options.separator.as_deref().map_or(Ok(b','), crate::separator)?.into();
        let encoding = options.encoding.as_deref().map_or(Ok(UTF_8), encoding_of)?;
        let out = WholeFile::create(&options.path).map_err(|error| io_error("write", &options.path, &error))?;
        let mut this = Self { options, separator, encoding, out, columns: None };
        if [UTF_16LE, UTF_16BE].contains(&encoding) || (this.options.bom && encoding == UTF_8) {
            this.write("\u{feff}")?;
        }
        Ok(this)
    }

    fn process(&mut self, _: &Call, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
        let (batch, mut text, mut escaped) = (inputs.batch()?, String::new(), 0);
        let table = batch.table()?;
        let names: Vec<_> = table.columns().iter().map(|column| column.name.clone()).collect();
        if self.columns.is_none() && self.options.header {
            for (place, name) in names.iter().enumerate() {
                escaped += self.cell(&mut text, Some(name), true, place + 1 == names.len());
            }
        }
        let columns = self.columns.get_or_insert_with(|| names.clone());
        let places = match *columns == names {
            true => Some(Vec::from_iter(0..names.len())),
            false => columns
                .iter()
                .map(|name| table.place_of(name).ok())
                .collect::<Option<Vec<_>>>()
                .filter(|places| places.len() == names.len()),
        };
        let places = places.ok_or_else(|| {
            Error::invalid(format!("records with the columns {names:?} came after some with {columns:?}"))
        })?;
        for row in 0..batch.len() {
            for (place, column) in places.iter().enumerate() {
                let cell = table.get(row, *column)?;
                // A line with nothing on it would be no record to any reader.
                let cell = cell.text().or_else(|| (places.len() == 1).then(|| "".into()));
                escaped += self.cell(
                    &mut text,
                    cell.as_deref(),
                    table.columns()[*column].kind == Type::Text,
                    place + 1 == places.len(),
                );
            }
        }
        outputs.count("cells escaped so that no spreadsheet runs them", escaped);
        self.write(&text)
    }

    fn finish(&mut self, _: &Call, _: &mut Outputs) -> Result<()> {
        self.out.publish().map_err(|error| io_error("write", &self.options.path, &error))
    }
}

impl Write {
    /// Null is nothing, and empty text two quotes. Returns 1 if it escaped a formula.
    fn cell(&self, line: &mut String, cell: Option<&str>, is_text: bool, is_last: bool) -> u64 {
        let escapes = is_text && !self.options.raw && cell.is_some_and(is_formula);
        if let Some(cell) = cell {
            // With any of the usual separators unquoted, a spreadsheet set to that one would begin a cell there.
            let is_special = |c| c == self.separator || matches!(c, '"' | '\r' | '\n' | ',' | ';' | '\t' | '|');
            let quote = if cell.trim_ascii().is_empty() || cell.contains(is_special) { "\"" } else { "" };
            line.extend([quote, if escapes { "'" } else { "" }]);
            if quote.is_empty() {
                line.push_str(cell)
            } else {
                line.push_str(&cell.replace('"', "\"\""))
            }
            line.push_str(quote);
        }
        line.push(if is_last { '\n' } else { self.separator });
        escapes.into()
    }

    fn write(&mut self, text: &str) -> Result<()> {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>().into();
        let (bytes, _, is_lossy) = match self.encoding {
            encoding if encoding == UTF_16LE => (utf16(u16::to_le_bytes), encoding, false),
            encoding if encoding == UTF_16BE => (utf16(u16::to_be_bytes), encoding, false),
            encoding => encoding.encode(text),
        };
        if let Some(lost) =
            text.chars().filter(|_| is_lossy).find(|c| self.encoding.encode(c.encode_utf8(&mut [0; 4])).2)
        {
            return Err(Error::invalid(format!("{} has no {lost:?}; write the file in utf-8", self.encoding.name())));
        }
        self.out.file.write_all(&bytes).map_err(|error| io_error("write", &self.options.path, &error))
    }
}

/// A signed number, or a sign alone, is left as it is: no spreadsheet runs that.
fn is_formula(text: &str) -> bool {
    match text.trim_start().as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', rest @ ..] => {
            let is_plain = rest.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','));
            !is_plain && !text.trim_start().parse::<f64>().is_ok_and(f64::is_finite)
        }
        _ => text.starts_with(['\t', '\r']),
    }
}
