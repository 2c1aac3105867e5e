//! Cuts text into records and cells.
//!
//! It tells a quoted empty cell from a bare one, and refuses a quote that is never closed, which
//! lenient parsers take to hold the rest of the file.

use crate::encoding::unreadable;
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead};

const MAX_RECORD: usize = 16 << 20;

/// A place between two records.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Place {
    pub offset: u64,
    pub line: u64,
}

pub struct Records<R> {
    input: R,
    separator: u8,
    /// Where the next record begins.
    pub next: Place,
    /// The line on which the present one begins.
    pub line: u64,
    text: Vec<u8>,
    /// Where each cell ends in `text`, and whether it was quoted.
    cells: Vec<(usize, bool)>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Bare,
    Quoted,
    /// Just after a quote in a quoted cell, which ends it unless another follows.
    Quote,
    Closed,
    /// The record has ended with a carriage return, which a line feed may follow.
    Return,
}

impl<R: BufRead> Records<R> {
    pub fn new(input: R, separator: u8, at: Place) -> Self {
        Self { input, separator, next: at, line: at.line, text: Vec::new(), cells: Vec::new() }
    }

    /// Goes to the next record. False at the end.
    pub fn advance(&mut self) -> io::Result<bool> {
        self.text.clear();
        self.cells.clear();
        self.line = self.next.line;
        let (began, mut state, mut cell_start) = (self.next.offset, State::Bare, 0);
        loop {
            let bytes = self.input.fill_buf()?;
            let (mut used, mut is_done) = (0, bytes.is_empty());
            for &byte in bytes {
                is_done = state == State::Return || (byte == b'\n' && state != State::Quoted);
                used += usize::from(state != State::Return || byte == b'\n');
                state = match (state, byte) {
                    (State::Return, _) => break,
                    (State::Quoted, b'"') => State::Quote,
                    (State::Quoted, _) | (State::Quote, b'"') => {
                        self.next.line += u64::from(byte == b'\n');
                        self.text.push(byte);
                        State::Quoted
                    }
                    (_, b'\n') => break,
                    _ if byte == self.separator || byte == b'\r' => {
                        self.cells.push((self.text.len(), state != State::Bare));
                        cell_start = self.text.len();
                        if byte == b'\r' { State::Return } else { State::Bare }
                    }
                    (State::Bare, b'"') if self.text[cell_start..].iter().all(|byte| *byte == b' ') => {
                        self.text.truncate(cell_start);
                        State::Quoted
                    }
                    (State::Bare, 0) => {
                        return Err(unreadable(format!(
                            "line {} has a NUL byte, so this is not text in that encoding",
                            self.next.line
                        )));
                    }
                    (State::Bare, _) => {
                        self.text.push(byte);
                        State::Bare
                    }
                    (_, b' ') => State::Closed,
                    _ => {
                        return Err(unreadable(format!(
                            "on line {}, text follows a closing quote; write a quote inside a cell as two",
                            self.next.line
                        )));
                    }
                };
            }
            self.input.consume(used);
            self.next.offset += used as u64;
            if (is_done && state == State::Quoted) || self.text.len() + self.cells.len() > MAX_RECORD {
                return Err(unreadable(format!(
                    "the record on line {} has a quote that is never closed, or is over the limit of 16MiB",
                    self.line
                )));
            }
            if is_done {
                self.cells.extend((state != State::Return).then_some((self.text.len(), state != State::Bare)));
                self.next.line += 1;
                // DOS ends a file with Ctrl-Z.
                let is_end_mark =
                    self.text == b"\x1a" && self.cells == [(1, false)] && self.input.fill_buf()?.is_empty();
                return Ok(self.next.offset > began && !is_end_mark);
            }
        }
    }

    /// None for a cell that is empty and was not quoted.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        self.cells.iter().enumerate().map(|(place, (end, is_quoted))| {
            let start = place.checked_sub(1).map_or(0, |before| self.cells[before].0);
            (*is_quoted || *end > start).then(|| &self.text[start..*end])
        })
    }

    /// Spreadsheets write an empty row as separators alone. A quoted cell is text, even if empty.
    pub fn is_empty(&self) -> bool {
        match self.cells[..] {
            [(_, is_quoted)] => !is_quoted && self.text.trim_ascii().is_empty(),
            _ => self.text.is_empty() && self.cells.iter().all(|(_, is_quoted)| !is_quoted),
        }
    }
}
