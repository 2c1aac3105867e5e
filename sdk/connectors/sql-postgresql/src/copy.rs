//! The text format of `COPY`.

use bulkhead_sdk::components::Value;

const NULL: &str = "\\N";

pub fn cells(line: &str) -> impl Iterator<Item = Value<'_>> {
    line.split('\t').map(|cell| match cell {
        NULL => Value::Null,
        _ if !cell.contains('\\') => Value::Text(cell.into()),
        _ => Value::Text(unescape(cell).into()),
    })
}

fn unescape(cell: &str) -> String {
    let mut characters = cell.chars();
    let next = || {
        Some(match characters.next()? {
            '\\' => match characters.next()? {
                'b' => '\x08',
                'f' => '\x0c',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'v' => '\x0b',
                itself => itself,
            },
            plain => plain,
        })
    };
    std::iter::from_fn(next).collect()
}

pub fn write(row: &[Value], out: &mut String) {
    for (place, cell) in row.iter().enumerate() {
        match cell.text() {
            None => out.push_str(NULL),
            Some(text) => text.chars().for_each(|c| match c {
                '\\' | '\n' | '\r' | '\t' => out.extend(c.escape_default()),
                _ => out.push(c),
            }),
        }
        out.push(if place + 1 == row.len() { '\n' } else { '\t' });
    }
}
