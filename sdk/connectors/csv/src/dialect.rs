//! Finds the separator and the header from the beginning of a file, or says that it cannot.

use crate::encoding::unreadable;
use crate::records::{Place, Records};
use std::io;

pub const SAMPLE: u64 = 1 << 20;
const SAMPLE_RECORDS: usize = 200;
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The most rows that a title may have.
const MAX_TITLE: usize = 10;

/// The separator, and where the first row of the table is.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    pub start: Place,
    /// Rows above it that have text.
    pub title_rows: usize,
}

struct Row {
    place: Place,
    cells: usize,
    filled: usize,
    is_first_filled: bool,
    /// It begins with a number, or is a pair with a number in it, as no header is.
    is_data: bool,
    follows_a_gap: bool,
}

/// How well one separator explains the sample.
struct Fit {
    dialect: Dialect,
    width: usize,
    misfits: usize,
}

/// `sample` is whole, or ends anywhere. With `skip_lines` nothing is taken for a title.
pub fn detect(sample: &[u8], mut separator: Option<u8>, skip_lines: Option<u64>) -> io::Result<Dialect> {
    let mut start = Place { offset: 0, line: 1 };
    let skip_line = |start: &mut Place| {
        let line = sample[start.offset as usize..].split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
        *start = Place { offset: start.offset + line.len() as u64, line: start.line + 1 };
    };
    // Excel's own hint.
    if let ([b's', b'e', b'p', b'=', hinted, b'\r' | b'\n', ..], None | Some(0)) = (sample, skip_lines) {
        separator = separator.or(Some(*hinted));
        skip_line(&mut start);
    }
    (0..skip_lines.unwrap_or(0).min(SAMPLE)).for_each(|_| skip_line(&mut start));
    if skip_lines.is_some() && start.offset >= SAMPLE {
        return Err(unreadable("`skip_lines` can skip no more than 1MiB"));
    }
    let candidates = separator.map_or(SEPARATORS.to_vec(), |given| vec![given]);
    let mut fits: Vec<_> =
        candidates.iter().map(|separator| fit(sample, *separator, start, skip_lines.is_none())).collect();
    let rank = |fit: &Fit| (fit.width < 2, fit.misfits, fit.dialect.title_rows);
    fits.sort_by_key(rank);
    match &fits[..] {
        [best, rival, ..] if best.width > 1 && rank(best) == rank(rival) => {
            let (a, b) = (char::from(best.dialect.separator), char::from(rival.dialect.separator));
            Err(unreadable(format!("both {a:?} and {b:?} could separate its columns; name the `separator`")))
        }
        _ => Ok(fits[0].dialect),
    }
}

fn fit(sample: &[u8], separator: u8, start: Place, may_have_title: bool) -> Fit {
    let (mut records, mut rows, mut follows_a_gap, mut misfits) =
        (Records::new(&sample[start.offset as usize..], separator, start), Vec::new(), false, 0);
    let is_cut = sample.len() as u64 >= SAMPLE;
    while rows.len() < SAMPLE_RECORDS {
        let place = records.next;
        match records.advance() {
            _ if is_cut && records.next.offset >= SAMPLE && !rows.is_empty() => break,
            Ok(true) if records.is_empty() => follows_a_gap = true,
            Ok(true) => {
                let filled: Vec<_> =
                    records.cells().map(|cell| cell.is_some_and(|text| !text.trim_ascii().is_empty())).collect();
                let is_number = |cell: Option<&[u8]>| {
                    cell.and_then(|text| str::from_utf8(text).ok())
                        .is_some_and(|text| text.trim().parse::<f64>().is_ok())
                };
                let is_data = records.cells().take(if filled.len() == 2 { 2 } else { 1 }).any(is_number);
                let count = filled.iter().filter(|is_filled| **is_filled).count();
                rows.push(Row {
                    place,
                    cells: filled.len(),
                    filled: count,
                    is_first_filled: filled[0],
                    is_data,
                    follows_a_gap: std::mem::take(&mut follows_a_gap),
                });
            }
            Ok(false) => break,
            Err(_) => {
                misfits = SAMPLE_RECORDS;
                break;
            }
        }
    }
    let count = |cells| rows.iter().filter(|row| row.cells == cells).count();
    let width = rows.iter().map(|row| row.cells).max_by_key(|cells| (count(*cells), *cells)).unwrap_or(1);
    let title_rows = if may_have_title && width > 1 { title_rows(&rows, width) } else { 0 };
    misfits += rows[title_rows..].iter().filter(|row| row.cells != width).count();
    Fit {
        dialect: Dialect { separator, start: rows.get(title_rows).map_or(start, |row| row.place), title_rows },
        width,
        misfits,
    }
}

/// A title is lone cells, or rows narrower than the table with a gap below them. A spreadsheet pads
/// it with separators; in a table of two columns that could be a header with one name, and so
/// counts only before a gap.
fn title_rows(rows: &[Row], width: usize) -> usize {
    let is_lone = |row: &Row| row.filled == 1 && row.is_first_filled && (row.cells < width || width > 2);
    let is_header = |row: &Row| row.cells == width && row.filled * 2 > width && !row.is_data;
    let is_title = |count: &usize| {
        let Some((next, title)) = rows.get(..=*count).and_then(<[Row]>::split_last) else { return false };
        let is_narrow = |row: &Row| row.filled < width && row.filled < next.filled;
        is_header(next) && (title.iter().all(is_lone) || (next.follows_a_gap && title.iter().all(is_narrow)))
    };
    (1..=MAX_TITLE).rev().find(is_title).unwrap_or(0)
}
