//! Formats records as CSV text.
//!
//! The file may be opened in a spreadsheet. Cells are therefore quoted more often than CSV requires,
//! and text that a spreadsheet would run as a formula is escaped.

use bulkhead_sdk::Result;
use bulkhead_sdk::components::{Table, Type};

/// Accumulates lines of CSV.
pub struct Formatter {
    separator: char,
    escapes_formulas: bool,
    /// The lines so far.
    pub text: String,
    /// The number of cells that were escaped because they look like formulas.
    pub escaped_formulas: u64,
}

impl Formatter {
    pub fn new(separator: char, escapes_formulas: bool) -> Self {
        Self { separator, escapes_formulas, text: String::new(), escaped_formulas: 0 }
    }

    pub fn push_header(&mut self, names: &[String]) {
        for (index, name) in names.iter().enumerate() {
            self.push_cell(name, Type::Text);
            self.end_cell(index + 1 == names.len());
        }
    }

    /// Appends one row of `table`. `column_order` lists the indices of its columns in the order to write them.
    pub fn push_record(&mut self, table: &Table, row: usize, column_order: &[usize]) -> Result<()> {
        for (index, &column) in column_order.iter().enumerate() {
            let kind = table.columns()[column].kind;
            match table.get(row, column)?.text() {
                Some(text) => self.push_cell(&text, kind),
                // Null is written as nothing, except where that would leave a blank line, which readers skip.
                None if column_order.len() == 1 => self.push_cell("", kind),
                None => {}
            }
            self.end_cell(index + 1 == column_order.len());
        }
        Ok(())
    }

    fn push_cell(&mut self, cell: &str, kind: Type) {
        let is_quoted = self.needs_quotes(cell);
        if is_quoted {
            self.text.push('"');
        }

        if kind == Type::Text && self.escapes_formulas && is_formula(cell) {
            self.text.push('\'');
            self.escaped_formulas += 1;
        }

        if is_quoted {
            self.text.push_str(&cell.replace('"', "\"\""));
            self.text.push('"');
        } else {
            self.text.push_str(cell);
        }
    }

    fn end_cell(&mut self, is_last_in_row: bool) {
        self.text.push(if is_last_in_row { '\n' } else { self.separator });
    }

    /// Blank text is quoted to distinguish it from null. Text with any of the common separators is quoted
    /// too, because a spreadsheet that is set to that separator would otherwise start a new cell there.
    fn needs_quotes(&self, cell: &str) -> bool {
        let is_special =
            |character| character == self.separator || matches!(character, '"' | '\r' | '\n' | ',' | ';' | '\t' | '|');
        cell.trim_ascii().is_empty() || cell.contains(is_special)
    }
}

/// Whether a spreadsheet might run `text` as a formula. It does not run a signed number or a sign alone.
fn is_formula(text: &str) -> bool {
    let trimmed = text.trim_start();
    match trimmed.as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', after_sign @ ..] => {
            let is_digits_and_punctuation = after_sign.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','));
            let is_number = is_digits_and_punctuation || trimmed.parse::<f64>().is_ok_and(f64::is_finite);
            !is_number
        }
        _ => text.starts_with(['\t', '\r']),
    }
}
