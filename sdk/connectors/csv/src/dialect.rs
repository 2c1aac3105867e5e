//! Detects the separator and the first row of the table from a sample of the file.
//!
//! The sample is parsed once with each candidate separator, and the candidate that gives the most
//! regular table wins. A tie is an error, since a wrong guess would silently give wrong columns.

use crate::error::invalid_data;
use crate::parser::{Parser, Position};
use std::io::{self, BufRead};

/// The size of the sample that [`detect`] expects.
pub const SAMPLE_BYTES: u64 = 1 << 20;

/// How many rows of the sample are examined.
const SAMPLE_ROWS: usize = 200;

const CANDIDATE_SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

const MAX_TITLE_ROWS: usize = 10;

/// How a file is laid out.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    /// Where the first row of the table begins.
    pub start: Position,
    /// The number of rows above the table that hold text, and are taken to be its title.
    pub title_rows: usize,
}

/// What detection needs to know about one row that is not empty.
struct RowShape {
    start: Position,
    cells: usize,
    /// The number of cells that hold more than white space.
    filled_cells: usize,
    is_first_cell_filled: bool,
    /// The row begins with a number, or has two cells of which one is a number, so it is not a header.
    is_data: bool,
    follows_empty_row: bool,
}

/// The rows of the sample, as one separator splits them.
struct SampledRows {
    rows: Vec<RowShape>,
    /// Parsing stopped at an error, after `rows`.
    is_malformed: bool,
}

/// The result of parsing the sample with one separator.
struct Candidate {
    dialect: Dialect,
    /// The most common number of cells in a row.
    width: usize,
    /// The number of rows with another width, plus a penalty if the sample could not be parsed.
    irregular_rows: usize,
}

/// Detects the dialect from `sample`, which is the first [`SAMPLE_BYTES`] of the file, or all of a
/// shorter file. If `skip_lines` is given, the table begins after those lines and no title is looked for.
pub fn detect(sample: &[u8], mut separator: Option<u8>, skip_lines: Option<u64>) -> io::Result<Dialect> {
    let mut start = Position { offset: 0, line: 1 };
    let lines_to_skip = skip_lines.unwrap_or(0);

    if lines_to_skip == 0
        && let Some(hinted) = excel_separator_hint(sample)
    {
        separator = separator.or(Some(hinted));
        start = next_line(sample, start);
    }
    // A line has at least one byte, so the sample has no more lines than this.
    for _ in 0..lines_to_skip.min(SAMPLE_BYTES) {
        start = next_line(sample, start);
    }
    if skip_lines.is_some() && start.offset >= SAMPLE_BYTES {
        return Err(invalid_data("`skip_lines` can skip no more than 1MiB"));
    }

    let separators = separator.map_or(CANDIDATE_SEPARATORS.to_vec(), |given| vec![given]);
    let may_have_title = skip_lines.is_none();
    let mut candidates: Vec<_> =
        separators.iter().map(|separator| Candidate::evaluate(sample, *separator, start, may_have_title)).collect();
    candidates.sort_by_key(Candidate::rank);

    match &candidates[..] {
        [best, second, ..] if best.width > 1 && best.rank() == second.rank() => Err(invalid_data(format!(
            "both {:?} and {:?} could separate its columns; name the `separator`",
            char::from(best.dialect.separator),
            char::from(second.dialect.separator)
        ))),
        _ => Ok(candidates[0].dialect),
    }
}

/// Excel lets a file name its separator in a first line such as `sep=;`.
fn excel_separator_hint(sample: &[u8]) -> Option<u8> {
    match sample.strip_prefix(b"sep=")? {
        [separator, b'\r' | b'\n', ..] => Some(*separator),
        _ => None,
    }
}

/// Returns the position after the line that begins at `start`, without regard to quotes.
fn next_line(sample: &[u8], start: Position) -> Position {
    let remaining = &sample[start.offset as usize..];
    let line = remaining.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
    Position { offset: start.offset + line.len() as u64, line: start.line + 1 }
}

impl Candidate {
    fn evaluate(sample: &[u8], separator: u8, start: Position, may_have_title: bool) -> Self {
        let SampledRows { rows, is_malformed } = parse_sample(sample, separator, start);
        let width = most_common_width(&rows);
        let title_rows = if may_have_title && width > 1 { count_title_rows(&rows, width) } else { 0 };

        let penalty = if is_malformed { SAMPLE_ROWS } else { 0 };
        let irregular_rows = penalty + rows[title_rows..].iter().filter(|row| row.cells != width).count();

        let table_start = rows.get(title_rows).map_or(start, |row| row.start);
        Self { dialect: Dialect { separator, start: table_start, title_rows }, width, irregular_rows }
    }

    /// Lower is better. A separator that never occurs gives a perfectly regular table of one column, so
    /// having several columns counts before regularity.
    fn rank(&self) -> (bool, usize, usize) {
        let has_one_column = self.width < 2;
        (has_one_column, self.irregular_rows, self.dialect.title_rows)
    }
}

fn parse_sample(sample: &[u8], separator: u8, start: Position) -> SampledRows {
    let is_truncated = sample.len() as u64 >= SAMPLE_BYTES;
    let mut parser = Parser::new(&sample[start.offset as usize..], separator, start);
    let mut rows = Vec::new();
    let mut follows_empty_row = false;

    while rows.len() < SAMPLE_ROWS {
        let row_start = parser.next;
        let advanced = parser.advance();

        // The last row of a truncated sample may be incomplete, so it is used only if it is the only one.
        if is_truncated && parser.next.offset >= SAMPLE_BYTES && !rows.is_empty() {
            break;
        }
        match advanced {
            Ok(true) if parser.is_record_empty() => follows_empty_row = true,
            Ok(true) => {
                rows.push(RowShape::new(&parser, row_start, follows_empty_row));
                follows_empty_row = false;
            }
            Ok(false) => break,
            Err(_) => return SampledRows { rows, is_malformed: true },
        }
    }
    SampledRows { rows, is_malformed: false }
}

impl RowShape {
    /// Describes the parser's current record.
    fn new(parser: &Parser<impl BufRead>, start: Position, follows_empty_row: bool) -> Self {
        let cells = parser.cells().len();
        let cells_to_test = if cells == 2 { 2 } else { 1 };
        Self {
            start,
            cells,
            filled_cells: parser.cells().filter(|cell| is_filled(*cell)).count(),
            is_first_cell_filled: parser.cells().next().is_some_and(is_filled),
            is_data: parser.cells().take(cells_to_test).any(is_number),
            follows_empty_row,
        }
    }
}

fn is_filled(cell: Option<&[u8]>) -> bool {
    cell.is_some_and(|bytes| !bytes.trim_ascii().is_empty())
}

fn is_number(cell: Option<&[u8]>) -> bool {
    let text = cell.and_then(|bytes| str::from_utf8(bytes).ok());
    text.is_some_and(|text| text.trim().parse::<f64>().is_ok())
}

/// Of widths that are equally common, returns the greatest.
fn most_common_width(rows: &[RowShape]) -> usize {
    let frequency = |width| rows.iter().filter(|row| row.cells == width).count();
    rows.iter().map(|row| row.cells).max_by_key(|width| (frequency(*width), *width)).unwrap_or(1)
}

/// Returns the length of the longest title that the rows can begin with, or 0.
fn count_title_rows(rows: &[RowShape], width: usize) -> usize {
    let longest = MAX_TITLE_ROWS.min(rows.len().saturating_sub(1));
    (1..=longest).rev().find(|&count| is_title(&rows[..count], &rows[count], width)).unwrap_or(0)
}

/// Whether the rows `title` are a title above the row `header`, in a table of `width` columns.
///
/// A title is either rows with text in their first cell only, or rows with fewer filled cells than
/// the header and an empty row below them.
fn is_title(title: &[RowShape], header: &RowShape, width: usize) -> bool {
    let is_plausible_header = header.cells == width && header.filled_cells * 2 > width && !header.is_data;
    if !is_plausible_header {
        return false;
    }

    // A spreadsheet pads a title with separators to the table's width. In a table of two columns, such a
    // row could also be a header with one name, so there it counts only by the second rule.
    let is_single_cell =
        |row: &RowShape| row.filled_cells == 1 && row.is_first_cell_filled && (row.cells < width || width > 2);
    let is_narrow = |row: &RowShape| row.filled_cells < width && row.filled_cells < header.filled_cells;
    title.iter().all(is_single_cell) || (header.follows_empty_row && title.iter().all(is_narrow))
}
