//! Splits CSV text into records and cells.
//!
//! The connector has a parser of its own for two reasons. It must distinguish a quoted empty cell,
//! which is empty text, from an unquoted one, which is null. It must also reject a quote that is
//! never closed, where a lenient parser would read the rest of the file as one cell.

use crate::error::invalid_data;
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead};

const MAX_RECORD_BYTES: usize = 16 << 20;

/// Ctrl-Z, with which DOS programs end a text file.
const DOS_END_OF_FILE: &[u8] = b"\x1a";

/// A position between two records. It is also the cursor of `csv://read`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Position {
    /// The number of bytes before it, counted as [`crate::encoding::open`] counts them.
    pub offset: u64,
    /// The number of the line that begins here, counting from 1.
    pub line: u64,
}

/// Reads one record at a time, and reuses its buffers from one record to the next.
pub struct Parser<R> {
    input: R,
    separator: u8,
    /// Where the next record begins.
    pub next: Position,
    /// The line on which the current record begins.
    pub line: u64,
    /// The contents of the current record's cells, end to end, with the quoting removed.
    text: Vec<u8>,
    cells: Vec<Cell>,
}

#[derive(Clone, Copy)]
struct Cell {
    /// Where the cell ends in `Parser::text`. It starts where the previous cell ends.
    end: usize,
    is_quoted: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// At the start of a cell, or within one that is not quoted.
    Unquoted,
    /// Within a quoted cell.
    Quoted,
    /// Just after a quote in a quoted cell. The quote closes the cell unless another follows.
    AfterQuote,
    /// In the spaces between a closing quote and the end of the cell.
    TrailingSpaces,
    /// A carriage return has ended the record and its last cell. A line feed may follow.
    AfterCarriageReturn,
}

/// How far [`Parser::scan_buffer`] got.
struct Progress {
    state: State,
    is_record_complete: bool,
}

impl<R: BufRead> Parser<R> {
    /// `input` must already be at the position `start`.
    pub fn new(input: R, separator: u8, start: Position) -> Self {
        Self { input, separator, next: start, line: start.line, text: Vec::new(), cells: Vec::new() }
    }

    /// Reads the next record. Returns `false` at the end of the input.
    pub fn advance(&mut self) -> io::Result<bool> {
        self.text.clear();
        self.cells.clear();
        self.line = self.next.line;
        let start_offset = self.next.offset;

        let mut progress = Progress { state: State::Unquoted, is_record_complete: false };
        while !progress.is_record_complete {
            progress = self.scan_buffer(progress.state)?;

            let is_unclosed = progress.is_record_complete && progress.state == State::Quoted;
            let is_too_large = self.text.len() + self.cells.len() > MAX_RECORD_BYTES;
            if is_unclosed || is_too_large {
                return Err(invalid_data(format!(
                    "the record on line {} has a quote that is never closed, or is over the limit of 16MiB",
                    self.line
                )));
            }
        }

        if progress.state != State::AfterCarriageReturn {
            self.cells.push(Cell { end: self.text.len(), is_quoted: progress.state != State::Unquoted });
        }
        self.next.line += 1;

        if self.is_dos_end_of_file()? {
            return Ok(false);
        }
        Ok(self.next.offset > start_offset)
    }

    /// Consumes input up to the end of the record or of the input's buffer, whichever comes first.
    fn scan_buffer(&mut self, mut state: State) -> io::Result<Progress> {
        let buffer = self.input.fill_buf()?;
        let mut consumed = buffer.len();
        let mut is_record_complete = buffer.is_empty();

        for (index, &byte) in buffer.iter().enumerate() {
            if state == State::AfterCarriageReturn || (byte == b'\n' && state != State::Quoted) {
                // After a carriage return, any byte but a line feed belongs to the next record.
                consumed = if byte == b'\n' { index + 1 } else { index };
                is_record_complete = true;
                break;
            }

            state = match (state, byte) {
                (State::Quoted, b'"') => State::AfterQuote,
                (State::Quoted, _) | (State::AfterQuote, b'"') => {
                    self.next.line += u64::from(byte == b'\n');
                    self.text.push(byte);
                    State::Quoted
                }
                _ if byte == self.separator || byte == b'\r' => {
                    self.cells.push(Cell { end: self.text.len(), is_quoted: state != State::Unquoted });
                    if byte == b'\r' { State::AfterCarriageReturn } else { State::Unquoted }
                }
                (State::Unquoted, b'"') => {
                    // A quote opens a quoted cell if only spaces precede it, and is an ordinary character otherwise.
                    let cell_start = self.cells.last().map_or(0, |previous| previous.end);
                    if self.text[cell_start..].iter().all(|byte| *byte == b' ') {
                        self.text.truncate(cell_start);
                        State::Quoted
                    } else {
                        self.text.push(byte);
                        State::Unquoted
                    }
                }
                (State::Unquoted, 0) => {
                    return Err(invalid_data(format!(
                        "line {} has a NUL byte, so this is not text in that encoding",
                        self.next.line
                    )));
                }
                (State::Unquoted, _) => {
                    self.text.push(byte);
                    State::Unquoted
                }
                (_, b' ') => State::TrailingSpaces,
                _ => {
                    return Err(invalid_data(format!(
                        "on line {}, text follows a closing quote; write a quote inside a cell as two",
                        self.next.line
                    )));
                }
            };
        }

        self.input.consume(consumed);
        self.next.offset += consumed as u64;
        Ok(Progress { state, is_record_complete })
    }

    /// Whether the current record is only a DOS end-of-file marker, with nothing after it.
    fn is_dos_end_of_file(&mut self) -> io::Result<bool> {
        let is_one_unquoted_cell = matches!(self.cells[..], [Cell { is_quoted: false, .. }]);
        if !is_one_unquoted_cell || self.text != DOS_END_OF_FILE {
            return Ok(false);
        }
        Ok(self.input.fill_buf()?.is_empty())
    }

    /// The cells of the current record. A cell that is empty and was not quoted is `None`.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        self.cells.iter().enumerate().map(|(index, cell)| {
            let start = if index == 0 { 0 } else { self.cells[index - 1].end };
            let text = &self.text[start..cell.end];
            if cell.is_quoted || !text.is_empty() { Some(text) } else { None }
        })
    }

    /// Whether the current record is a blank line, or only separators, which is how spreadsheets write
    /// an empty row. A quoted cell counts as text even if it is empty.
    pub fn is_record_empty(&self) -> bool {
        match self.cells[..] {
            [only] => !only.is_quoted && self.text.trim_ascii().is_empty(),
            _ => self.text.is_empty() && self.cells.iter().all(|cell| !cell.is_quoted),
        }
    }
}
