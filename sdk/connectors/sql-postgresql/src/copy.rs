//! Reads and writes rows in the text format of `COPY`, with which the driver moves rows in bulk.
//!
//! A row is one line, with tabs between its cells. Special characters are escaped with a backslash.

use bulkhead_sdk::components::Value;

const NULL: &str = "\\N";

/// Splits a line, given without its line feed, into cells.
pub fn parse_row(line: &str) -> impl Iterator<Item = Value<'_>> {
    line.split('\t').map(|cell| match cell {
        NULL => Value::Null,
        _ if cell.contains('\\') => Value::Text(unescape(cell).into()),
        _ => Value::Text(cell.into()),
    })
}

fn unescape(cell: &str) -> String {
    let mut text = String::new();
    let mut characters = cell.chars();
    while let Some(character) = characters.next() {
        if character != '\\' {
            text.push(character);
            continue;
        }

        let Some(escaped) = characters.next() else { break };
        text.push(match escaped {
            'b' => '\x08',
            'f' => '\x0c',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0b',
            other => other,
        });
    }
    text
}

/// Appends a row and its line feed to `output`.
pub fn write_row(row: &[Value], output: &mut String) {
    for (index, cell) in row.iter().enumerate() {
        match cell.text() {
            None => output.push_str(NULL),
            Some(text) => write_escaped(&text, output),
        }
        let is_last = index + 1 == row.len();
        output.push(if is_last { '\n' } else { '\t' });
    }
}

fn write_escaped(text: &str, output: &mut String) {
    for character in text.chars() {
        match character {
            '\\' | '\n' | '\r' | '\t' => output.extend(character.escape_default()),
            _ => output.push(character),
        }
    }
}
