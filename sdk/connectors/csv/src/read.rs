//! The source `csv://read`.
//!
//! The file is parsed twice. `split` detects its format, checks the width of every record, and divides
//! it into ranges of bytes. `read` then turns one range into batches. It may run in another process,
//! so a partition carries everything that was detected.

use crate::dialect::{self, Dialect};
use crate::encoding::{self, decode_cell};
use crate::error::{file_error, invalid_data};
use crate::options::{default_header, parse_encoding, parse_separator};
use crate::parser::{Parser, Position};
use bulkhead_sdk::components::{BatchBuilder, Column, Outputs, Reading, Source, Type, Value};
use bulkhead_sdk::{Call, Error, Result};
use encoding_rs::Encoding;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io::{self, BufRead, Read as _};
use std::os::unix::fs::MetadataExt;

/// Reads a CSV file, as spreadsheets and programs save one.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["path"], ["separator", "encoding"], ["header", "skip_lines"], ["ragged", "keep_empty_rows"], ["types"]]))]
pub struct Read {
    /// The file.
    #[schemars(length(min = 1))]
    path: String,
    /// One character, or `tab`. By default it is detected among comma, semicolon, tab and bar.
    separator: Option<String>,
    /// By default it is detected among UTF-8, UTF-16 and Windows-1252.
    #[schemars(extend("x-suggestions" = "encodings"))]
    encoding: Option<String>,
    /// The first row names the columns.
    #[serde(default = "default_header")]
    header: bool,
    /// The number of lines above the table. By default a title is detected and skipped.
    skip_lines: Option<u64>,
    /// Fill rows that are too short with nulls, instead of failing.
    #[serde(default)]
    ragged: bool,
    /// Read empty rows as records of nulls, instead of skipping them.
    #[serde(default)]
    keep_empty_rows: bool,
    /// Types by column, such as int, decimal(10,2) or date. Other columns are text.
    #[serde(default)]
    types: BTreeMap<String, String>,
}

/// A range of the file's records, and the format in which to parse them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Partition {
    start: Position,
    /// The offset just past the last record.
    end: u64,
    encoding: String,
    /// The length of the file's byte-order mark.
    mark: u64,
    separator: u8,
    columns: Vec<Column>,
    /// The file's size and modification time when it was split, by which a later change is detected.
    stamp: String,
    /// What the job's summary should say about the detected format.
    notes: Vec<String>,
}

type FileParser = Parser<Box<dyn BufRead>>;

impl Source for Read {
    type Configuration = Self;
    type Partition = Partition;
    type Cursor = Position;

    const RESUMABLE: bool = true;

    fn open(_: &Call, configuration: Self) -> Result<Self> {
        Ok(configuration)
    }

    fn estimate_size(&mut self, _: &Call) -> Result<u64> {
        Ok(std::fs::metadata(&self.path).map_err(self.read_error())?.len())
    }

    /// Parses the whole file, because that is the only way to tell a line end within a quoted cell from
    /// one between records. A malformed file is therefore rejected before any record is emitted.
    fn split(&mut self, call: &Call, bundle_size: u64) -> Result<Vec<Partition>> {
        let (mut current, mut parser) = self.open_table()?;
        let can_split = encoding::is_seekable(parse_encoding(&current.encoding)?);

        let mut partitions = Vec::new();
        while parser.advance().map_err(self.read_error())? {
            self.check_width(&parser, &current).map_err(self.read_error())?;
            if can_split && parser.next.offset - current.start.offset >= bundle_size {
                call.check()?;
                partitions.push(Partition { end: parser.next.offset, ..current.clone() });
                current.start = parser.next;
            }
        }
        partitions.push(Partition { end: parser.next.offset, ..current });
        Ok(partitions)
    }

    fn read(&mut self, _: &Call, reading: Reading<Partition, Position>, outputs: &mut Outputs) -> Result<()> {
        let partition = reading.partition;
        self.check_unchanged(&partition)?;
        for note in &partition.notes {
            outputs.note(note)?;
        }

        let mut parser = self.open_parser(&partition, reading.cursor.unwrap_or(partition.start))?;
        let encoding = parse_encoding(&partition.encoding)?;
        let mut builder = BatchBuilder::new(partition.columns.clone());
        while parser.next.offset < partition.end {
            let has_record = parser.advance().map_err(self.read_error())?;
            if !has_record {
                break;
            }
            if parser.is_record_empty() && !self.keep_empty_rows {
                outputs.count("empty rows skipped", 1);
                continue;
            }

            let record = decode_record(&parser, &partition.columns, encoding).map_err(self.read_error())?;
            builder
                .push(record)
                .map_err(|error| Error::invalid(format!("{}, line {}, {error}", self.path, parser.line)))?;
            if builder.is_full(reading.batch_size) {
                outputs.emit_with_cursor(builder.finish()?, &parser.next)?;
            }
        }

        self.check_unchanged(&partition)?;
        outputs.emit_with_cursor(builder.finish()?, &parser.next)
    }
}

impl Read {
    /// Returns the file's columns, for schema discovery.
    pub fn columns(&self) -> Result<Vec<Column>> {
        let (partition, _) = self.open_table()?;
        Ok(partition.columns)
    }

    /// Returns a function for `map_err` that adds the file's path to an error.
    fn read_error(&self) -> impl Fn(io::Error) -> Error {
        |error| file_error("read", &self.path, &error)
    }

    fn invalid_file(&self, message: impl Into<String>) -> Error {
        file_error("read", &self.path, &invalid_data(message))
    }

    /// Detects the format and the columns. Returns a partition that starts at the first record of data
    /// and has no end yet, and a parser at that record.
    fn open_table(&self) -> Result<(Partition, FileParser)> {
        let stamp = self.file_stamp()?;
        let given_encoding = self.encoding.as_deref().map(parse_encoding).transpose()?;
        let (encoding, bom_length) = encoding::detect(&self.path, given_encoding).map_err(self.read_error())?;
        let Dialect { separator, start, title_rows } = self.detect_dialect(encoding, bom_length)?;

        let mut notes = Vec::new();
        if title_rows > 0 {
            notes.push(format!("line {} is taken as the header, and what is above it as a title", start.line));
        }
        if given_encoding.is_none() && encoding.is_single_byte() {
            notes.push("the file is not Unicode, and is read as Windows-1252".to_owned());
        }
        let mut partition = Partition {
            start,
            end: 0,
            encoding: encoding.name().to_owned(),
            mark: bom_length,
            separator,
            columns: Vec::new(),
            stamp,
            notes,
        };

        let mut first_row = self.open_parser(&partition, start)?;
        let has_record = first_row.advance().map_err(self.read_error())?;
        if !has_record || first_row.is_record_empty() {
            return Err(self.invalid_file("it has no rows, not even a header"));
        }
        let names = self.column_names(&first_row, encoding).map_err(self.read_error())?;
        partition.columns = self.typed_columns(names)?;
        if self.header {
            partition.start = first_row.next;
        }

        let parser = self.open_parser(&partition, partition.start)?;
        Ok((partition, parser))
    }

    fn detect_dialect(&self, encoding: &'static Encoding, bom_length: u64) -> Result<Dialect> {
        let input = encoding::open(&self.path, encoding, bom_length, 0).map_err(self.read_error())?;
        let mut sample = Vec::new();
        input.take(dialect::SAMPLE_BYTES).read_to_end(&mut sample).map_err(self.read_error())?;

        let separator = self.separator.as_deref().map(parse_separator).transpose()?;
        // A title is recognised by the header below it, so a file with no header is taken to have no title.
        let skip_lines = if self.header { self.skip_lines } else { Some(self.skip_lines.unwrap_or(0)) };
        dialect::detect(&sample, separator, skip_lines).map_err(self.read_error())
    }

    /// Returns a name for each column, given the first row of the table. It is empty if the column has none.
    fn column_names(&self, first_row: &FileParser, encoding: &'static Encoding) -> io::Result<Vec<String>> {
        if !self.header {
            return Ok(vec![String::new(); first_row.cells().len()]);
        }

        let mut names = Vec::new();
        for cell in first_row.cells() {
            let name = decode_cell(cell.unwrap_or_default(), encoding, first_row.line)?;
            names.push(name.trim().to_owned());
        }
        // A spreadsheet writes trailing separators for columns that were once used and are now empty.
        while names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        Ok(names)
    }

    /// Numbers the columns that have no name, and applies the option `types`.
    fn typed_columns(&self, names: Vec<String>) -> Result<Vec<Column>> {
        let mut columns = Vec::<Column>::new();
        for (number, name) in (1..).zip(names) {
            let name = if name.is_empty() { format!("column_{number}") } else { name };
            if columns.iter().any(|column| column.name == name) {
                return Err(
                    self.invalid_file(format!("two columns are named {name:?}; rename one, or give `header=false`"))
                );
            }
            let kind = match self.types.get(&name) {
                Some(type_name) => type_name.parse().map_err(Error::invalid)?,
                None => Type::Text,
            };
            columns.push(Column::new(name, kind));
        }

        let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
        if let Some(unknown) = self.types.keys().find(|name| !names.contains(&name.as_str())) {
            return Err(Error::invalid(format!(
                "`types` names {unknown:?}, and the columns of {} are {}",
                self.path,
                names.join(", ")
            )));
        }
        Ok(columns)
    }

    fn open_parser(&self, partition: &Partition, start: Position) -> Result<FileParser> {
        let encoding = parse_encoding(&partition.encoding)?;
        let input = encoding::open(&self.path, encoding, partition.mark, start.offset).map_err(self.read_error())?;
        Ok(Parser::new(input, partition.separator, start))
    }

    /// Rejects the parser's current record if it has too few cells, or extra cells that are not blank.
    fn check_width(&self, parser: &FileParser, partition: &Partition) -> io::Result<()> {
        let cells = parser.cells().len();
        let width = partition.columns.len();
        let remedy = if cells < width && !self.ragged && !parser.is_record_empty() {
            "`ragged=true` fills short rows with nulls"
        } else if cells > width && parser.cells().skip(width).flatten().any(|cell| !cell.trim_ascii().is_empty()) {
            "quote a cell that holds it, or give the right `separator` or `skip_lines`"
        } else {
            return Ok(());
        };

        let plural = if cells == 1 { "" } else { "s" };
        let separator = char::from(partition.separator);
        Err(invalid_data(format!(
            "line {} has {cells} cell{plural} and the table {width}, with the separator {separator:?}; {remedy}",
            parser.line
        )))
    }

    /// Returns the file's size and modification time, as text.
    fn file_stamp(&self) -> Result<String> {
        let metadata = std::fs::metadata(&self.path).map_err(self.read_error())?;
        if !metadata.is_file() {
            return Err(self.invalid_file("it is not a plain file, and a pipe cannot be read twice"));
        }
        Ok(format!("{} {}.{}", metadata.len(), metadata.mtime(), metadata.mtime_nsec()))
    }

    fn check_unchanged(&self, partition: &Partition) -> Result<()> {
        if self.file_stamp()? != partition.stamp {
            return Err(Error::new(format!("{} changed while it was being read", self.path)));
        }
        Ok(())
    }
}

/// Returns the parser's current record with one value for each column.
///
/// A cell that is missing is null. So is a blank cell, unless its column is of type text.
fn decode_record<'a>(
    parser: &'a FileParser,
    columns: &[Column],
    encoding: &'static Encoding,
) -> io::Result<Vec<Value<'a>>> {
    let padded_cells = parser.cells().chain(std::iter::repeat(None));
    let values = padded_cells.zip(columns).map(|(cell, column)| match cell {
        Some(bytes) if column.kind == Type::Text || !bytes.trim_ascii().is_empty() => {
            decode_cell(bytes, encoding, parser.line).map(Value::Text)
        }
        _ => Ok(Value::Null),
    });
    values.collect()
}
