//! Parses Java's properties files, by the rules of `java.util.Properties.load`.
//!
//! The `java-properties` crate drops a last line that ends in a backslash, and refuses escaped surrogate pairs.

/// What Java takes for white space here.
const BLANKS: [char; 3] = [' ', '\t', '\x0c'];

/// The number of the line on which a property begins, its key and its value.
pub type Property = (usize, String, String);

/// The lines of `text` must end in `\n`. The error is the number of a line with a wrong `\u` escape.
pub fn parse(text: &str) -> Result<Vec<Property>, usize> {
    let mut properties = Vec::new();
    let mut lines = (1..).zip(text.lines().map(|line| line.trim_start_matches(BLANKS)));
    while let Some((number, first)) = lines.next() {
        if first.starts_with(['#', '!']) {
            continue;
        }
        let mut line = String::new();
        let mut part = first;
        while is_continued(part) {
            line += &part[..part.len() - 1];
            part = lines.next().map_or("", |(_, next)| next);
        }
        line += part;
        if !line.is_empty() {
            let (key, value) = split(&line);
            properties.push((number, unescape(key).ok_or(number)?, unescape(value).ok_or(number)?));
        }
    }
    Ok(properties)
}

fn is_continued(line: &str) -> bool {
    line.chars().rev().take_while(|c| *c == '\\').count() % 2 == 1
}

/// A key ends at the first `=`, `:` or blank that is not escaped.
fn split(line: &str) -> (&str, &str) {
    let mut is_escaped = false;
    let ends_key = |c: char| {
        let is_end = !is_escaped && (c == '=' || c == ':' || BLANKS.contains(&c));
        is_escaped = !is_escaped && c == '\\';
        is_end
    };
    let (key, rest) = line.split_at(line.find(ends_key).unwrap_or(line.len()));
    let rest = rest.trim_start_matches(BLANKS);
    (key, rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_start_matches(BLANKS))
}

fn unescape(text: &str) -> Option<String> {
    // UTF-16, because one character may be written as two escapes.
    let mut units = Vec::new();
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        let unescaped = match (c == '\\').then(|| chars.next()).flatten() {
            None => c,
            Some('u') => {
                let digits = chars.as_str().get(..4).filter(|digits| digits.chars().all(|c| c.is_ascii_hexdigit()))?;
                units.push(u16::from_str_radix(digits, 16).ok()?);
                chars.nth(3);
                continue;
            }
            Some('t') => '\t',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\x0c',
            Some(other) => other,
        };
        units.extend_from_slice(unescaped.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16(&units).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_escapes_and_continued_lines_are_read_as_java_reads_them() {
        let text = "# a comment \\\nplain=1\n\n  spaced  :  = 2\nblank 3\nbare\nk\\=e\\ y\\\\=\\u00e9\\t\\uD83D\\uDE00\n\
                    long=a\\\n   # b\\\\\n! another\nlast=z\\";
        let expected = [
            (2, "plain", "1"),
            (4, "spaced", "= 2"),
            (5, "blank", "3"),
            (6, "bare", ""),
            (7, "k=e y\\", "é\t😀"),
            (8, "long", "a# b\\"),
            (11, "last", "z"),
        ];
        assert_eq!(parse(text).unwrap(), expected.map(|(line, key, value)| (line, key.to_owned(), value.to_owned())));
    }

    #[test]
    fn a_wrong_escape_gives_its_line() {
        for escape in ["\\u12", "\\u+123", "\\u00é", "\\uD83D"] {
            assert_eq!(parse(&format!("a=1\nb={escape}")), Err(2), "{escape}");
        }
    }
}
