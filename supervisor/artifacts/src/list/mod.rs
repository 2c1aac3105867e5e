//! Reads dependency lists, as Maven, Gradle or people write them.

mod gradle;
mod maven;

use crate::conflicts::{self, Winner};
use crate::coordinate::Coordinate;
use crate::limits::check_dependency_count;
use crate::text_file::TextFile;
use bulkhead_api::{ConflictPolicy, Result};
use std::borrow::Cow;

/// The beginning of a terminal's escape sequence, which ends with the next letter.
const ESCAPE_START: &str = "\x1b[";

/// A dependency that a list names.
#[derive(Clone, Debug, PartialEq)]
pub struct Listed {
    /// The highest version of it in the lists.
    pub coordinate: Coordinate,
    /// The other versions of it in the lists.
    pub displaced: Vec<String>,
}

/// Returns the dependencies in these lists, in order, with one version of each.
pub fn read(files: &[TextFile], policy: ConflictPolicy) -> Result<Vec<Listed>> {
    let mut coordinates = Vec::new();
    for file in files {
        coordinates.extend(gradle::parse(file).unwrap_or_else(|| maven::parse(file))?);
    }

    let winners = conflicts::keep_highest(coordinates, policy)?;
    check_dependency_count(winners.len())?;
    Ok(winners.into_iter().map(|Winner { candidate, displaced }| Listed { coordinate: candidate, displaced }).collect())
}

fn strip_colours(line: &str) -> Cow<'_, str> {
    let Some((before_first_escape, remainder)) = line.split_once(ESCAPE_START) else { return line.into() };
    let mut stripped = before_first_escape.to_owned();
    for part in remainder.split(ESCAPE_START) {
        if let Some((_parameters, text)) = part.split_once(|c: char| c.is_ascii_alphabetic()) {
            stripped += text;
        }
    }
    stripped.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    pub fn names(bytes: &[u8]) -> Result<Vec<String>> {
        let listed = read(&[TextFile::decode("list.txt".into(), bytes)?], ConflictPolicy::Replace)?;
        Ok(listed.iter().map(|entry| entry.coordinate.to_string()).collect())
    }
}
