//! `csv://read`.

use crate::encoding::{self, unreadable};
use crate::records::{Place, Records};
use crate::{dialect, io_error};
use bulkhead_sdk::components::{BatchBuilder, Column, Outputs, Reading, Source, Type, Value};
use bulkhead_sdk::{Call, Error, Result};
use encoding_rs::{Encoding, UTF_8};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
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
    /// One character, or `tab`. By default it is found among comma, semicolon, tab and bar.
    separator: Option<String>,
    /// By default UTF-8, UTF-16 or Windows-1252, as the file shows.
    #[schemars(extend("x-suggestions" = "encodings"))]
    encoding: Option<String>,
    /// The first row names the columns.
    #[serde(default = "yes")]
    header: bool,
    /// Lines above the table. By default a title is recognised.
    skip_lines: Option<u64>,
    /// Fill rows that are too short with nulls, instead of failing.
    #[serde(default)]
    ragged: bool,
    /// Give empty rows as records of nulls, instead of skipping them.
    #[serde(default)]
    keep_empty_rows: bool,
    /// Types by column, such as int, decimal(10,2) or date. Other columns are text.
    #[serde(default)]
    types: BTreeMap<String, String>,
}

pub fn yes() -> bool {
    true
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Partition {
    start: Place,
    end: u64,
    encoding: String,
    mark: u64,
    separator: u8,
    columns: Vec<Column>,
    /// How the file stood when it was split.
    stamp: String,
    notes: Vec<String>,
}

type Rows = Records<Box<dyn BufRead>>;

impl Source for Read {
    type Configuration = Self;
    type Partition = Partition;
    type Cursor = Place;

    const RESUMABLE: bool = true;

    fn open(_: &Call, configuration: Self) -> Result<Self> {
        Ok(configuration)
    }

    fn estimate_size(&mut self, _: &Call) -> Result<u64> {
        Ok(std::fs::metadata(&self.path).map_err(self.failed())?.len())
    }

    /// Only parsing from the start tells a line end in a quoted cell from one between records. That
    /// also finds a malformed file before any record is given.
    fn split(&mut self, call: &Call, bundle_size: u64) -> Result<Vec<Partition>> {
        let (mut part, mut rows) = self.begin()?;
        let (mut partitions, can_split) = (Vec::new(), encoding::is_seekable(encoding_of(&part.encoding)?));
        while rows.advance().map_err(self.failed())? {
            self.check_width(&rows, &part).map_err(self.failed())?;
            if can_split && rows.next.offset - part.start.offset >= bundle_size {
                call.check()?;
                partitions.push(Partition { end: rows.next.offset, ..part.clone() });
                part.start = rows.next;
            }
        }
        partitions.push(Partition { end: rows.next.offset, ..part });
        Ok(partitions)
    }

    fn read(&mut self, _: &Call, reading: Reading<Partition, Place>, outputs: &mut Outputs) -> Result<()> {
        let part = reading.partition;
        self.check_stamp(&part)?;
        part.notes.iter().try_for_each(|note| outputs.note(note))?;
        let mut rows = self.rows(&part, reading.cursor.unwrap_or(part.start))?;
        let (encoding, mut batch) = (encoding_of(&part.encoding)?, BatchBuilder::new(part.columns.clone()));
        while rows.next.offset < part.end && rows.advance().map_err(self.failed())? {
            if rows.is_empty() && !self.keep_empty_rows {
                outputs.count("empty rows skipped", 1);
                continue;
            }
            let cells =
                rows.cells().chain(std::iter::repeat(None)).zip(&part.columns).map(|(cell, column)| match cell {
                    Some(bytes) if column.kind == Type::Text || !bytes.trim_ascii().is_empty() => {
                        text(bytes, encoding, rows.line).map(Value::Text)
                    }
                    _ => Ok(Value::Null),
                });
            let pushed = batch.push(cells.collect::<io::Result<Vec<_>>>().map_err(self.failed())?);
            pushed.map_err(|error| Error::invalid(format!("{}, line {}, {error}", self.path, rows.line)))?;
            if batch.is_full(reading.batch_size) {
                outputs.emit_with_cursor(batch.finish()?, &rows.next)?;
            }
        }
        self.check_stamp(&part)?;
        outputs.emit_with_cursor(batch.finish()?, &rows.next)
    }
}

impl Read {
    pub fn columns(&self, _: &Call) -> Result<Vec<Column>> {
        Ok(self.begin()?.0.columns)
    }

    fn failed(&self) -> impl Fn(io::Error) -> Error {
        |error| io_error("read", &self.path, &error)
    }

    /// A partition from the first record on, and the rows from there.
    fn begin(&self) -> Result<(Partition, Rows)> {
        let (stamp, given) = (self.stamp()?, self.encoding.as_deref().map(encoding_of).transpose()?);
        let (encoding, mark) = encoding::detect(&self.path, given).map_err(self.failed())?;
        let mut sample = Vec::new();
        encoding::open(&self.path, encoding, mark, 0)
            .and_then(|input| input.take(dialect::SAMPLE).read_to_end(&mut sample))
            .map_err(self.failed())?;
        let separator = self.separator.as_deref().map(crate::separator).transpose()?;
        let skip_lines = self.skip_lines.or((!self.header).then_some(0));
        let dialect::Dialect { separator, start, title_rows } =
            dialect::detect(&sample, separator, skip_lines).map_err(self.failed())?;
        let notes = [
            (title_rows > 0)
                .then(|| format!("line {} is taken as the header, and what is above it as a title", start.line)),
            (given.is_none() && encoding.is_single_byte())
                .then(|| "the file is not Unicode, and is read as Windows-1252".to_owned()),
        ];
        let (encoding_name, notes) = (encoding.name().to_owned(), notes.into_iter().flatten().collect());
        let mut part =
            Partition { start, end: 0, encoding: encoding_name, mark, separator, columns: Vec::new(), stamp, notes };
        let mut rows = self.rows(&part, start)?;
        if !rows.advance().map_err(self.failed())? || rows.is_empty() {
            return Err(self.failed()(unreadable("it has no rows, not even a header")));
        }
        let names = rows.cells().map(|cell| {
            Ok(text(cell.filter(|_| self.header).unwrap_or_default(), encoding, rows.line)?.trim().to_owned())
        });
        part.columns = self.name_columns(names.collect::<io::Result<_>>().map_err(self.failed())?)?;
        part.start = if self.header { rows.next } else { start };
        Ok((part.clone(), self.rows(&part, part.start)?))
    }

    fn name_columns(&self, mut names: Vec<String>) -> Result<Vec<Column>> {
        // A spreadsheet writes separators for columns that were once used.
        while self.header && names.pop_if(|name| name.is_empty()).is_some() {}
        let mut columns = Vec::<Column>::new();
        for (place, name) in (1..).zip(names) {
            let name = if name.is_empty() { format!("column_{place}") } else { name };
            if columns.iter().any(|column| column.name == name) {
                return Err(self.failed()(unreadable(format!(
                    "two columns are named {name:?}; rename one, or give `header=false`"
                ))));
            }
            let kind = self.types.get(&name).map_or(Ok(Type::Text), |kind| kind.parse()).map_err(Error::invalid)?;
            columns.push(Column::new(name, kind));
        }
        let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
        match self.types.keys().find(|name| !names.contains(&name.as_str())) {
            Some(name) => Err(Error::invalid(format!(
                "`types` names {name:?}, and the columns of {} are {}",
                self.path,
                names.join(", ")
            ))),
            None => Ok(columns),
        }
    }

    fn rows(&self, part: &Partition, at: Place) -> Result<Rows> {
        let input =
            encoding::open(&self.path, encoding_of(&part.encoding)?, part.mark, at.offset).map_err(self.failed())?;
        Ok(Records::new(input, part.separator, at))
    }

    fn check_width(&self, rows: &Rows, part: &Partition) -> io::Result<()> {
        let (cells, width) = (rows.cells().len(), part.columns.len());
        let plural = if cells == 1 { "" } else { "s" };
        let remedy = if cells < width && !self.ragged && !rows.is_empty() {
            "`ragged=true` fills short rows with nulls"
        } else if cells > width && rows.cells().skip(width).flatten().any(|cell| !cell.trim_ascii().is_empty()) {
            "quote a cell that holds it, or give the right `separator` or `skip_lines`"
        } else {
            return Ok(());
        };
        let separator = char::from(part.separator);
        Err(unreadable(format!(
            "line {} has {cells} cell{plural} and the table {width}, with the separator {separator:?}; {remedy}",
            rows.line
        )))
    }

    fn stamp(&self) -> Result<String> {
        let file = std::fs::metadata(&self.path).map_err(self.failed())?;
        if !file.is_file() {
            return Err(self.failed()(unreadable("it is not a plain file, and a pipe cannot be read twice")));
        }
        Ok(format!("{} {}.{}", file.len(), file.mtime(), file.mtime_nsec()))
    }

    fn check_stamp(&self, part: &Partition) -> Result<()> {
        if self.stamp()? == part.stamp {
            Ok(())
        } else {
            Err(Error::new(format!("{} changed while it was being read", self.path)))
        }
    }
}

pub fn encoding_of(label: &str) -> Result<&'static Encoding> {
    let unknown =
        || Error::invalid(format!("{label:?} is no `encoding`; give one such as utf-8, windows-1251 or shift_jis"));
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
}

fn text<'a>(bytes: &'a [u8], encoding: &'static Encoding, line: u64) -> io::Result<Cow<'a, str>> {
    let encoding = if encoding::is_seekable(encoding) { encoding } else { UTF_8 };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.ok_or_else(|| unreadable(format!("line {line} is not {}; name the file's true `encoding`", encoding.name())))
}
