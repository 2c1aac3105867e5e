//! Parses dependency lists in Maven's forms.
//!
//! A list may be written by hand, with one coordinate on each line, or be the output of `mvn dependency:list` or
//! `mvn dependency:tree`, even a whole coloured log. In a log, lines that do not look like coordinates are skipped.
//! Anywhere else they are errors, so that a typing mistake does not silently drop a dependency.

use super::strip_colours;
use crate::coordinate::Coordinate;
use crate::text_file::TextFile;
use bulkhead_api::{Result, text};

const LOG_LEVELS: [&str; 5] = ["[INFO]", "[WARNING]", "[WARN]", "[ERROR]", "[DEBUG]"];

/// How the heading above the output of `mvn dependency:list` begins.
const LIST_HEADING: &str = "The following files";

/// The characters with which trees and bullets are drawn in front of a coordinate.
const DRAWING_CHARACTERS: &str = "+-\\|*├└│─";

/// The drawings that mark a line as a child in a tree.
const TREE_BRANCHES: [&str; 4] = ["+-", "\\-", "├", "└"];

const ZERO_WIDTH_SPACE: char = '\u{200b}';

/// A line that holds a coordinate.
struct Entry {
    coordinate: Coordinate,
    /// Whether the module needs it to run. It does not need a test dependency, a POM or the root of a tree.
    is_needed: bool,
    is_tree_child: bool,
}

pub fn parse(file: &TextFile) -> Result<Vec<Coordinate>> {
    let is_log = file.lines().any(|(_, line)| has_log_level(line));
    let is_from_maven = is_log || file.text().contains(LIST_HEADING);
    let mut entries = Vec::<Entry>::new();
    let mut in_tree_goal = false;

    for (number, line) in file.lines() {
        let line = strip_colours(line);
        let (level, line) = split_log_level(strip_comment(&line));
        if let Some(level) = level {
            if level == "[ERROR]" || line.trim() == "BUILD FAILURE" {
                return Err(file.error_at(number, "the Maven run that wrote this failed, so the list may not be whole"));
            }
            if level != "[INFO]" {
                continue;
            }
            // Maven announces each goal like `--- dependency:3.5.0:tree (default-cli) @ app ---`.
            if line.trim_start().starts_with("--- ") {
                in_tree_goal = line.contains(":tree ");
                continue;
            }
        }

        let parsed = parse_line(line, is_log, is_from_maven).map_err(|problem| file.error_at(number, problem))?;
        let Some(mut entry) = parsed else { continue };

        // A tree's root is the project itself. It is known by the goal in a log, or else by the child that follows it.
        if in_tree_goal && !entry.is_tree_child {
            entry.is_needed = false;
        }
        if entry.is_tree_child
            && let Some(previous) = entries.last_mut()
            && !previous.is_tree_child
        {
            previous.is_needed = false;
        }
        entries.push(entry);
    }

    if is_log && entries.is_empty() && !file.text().contains(LIST_HEADING) {
        let problem = "this is a log, but not of `mvn dependency:list` or `dependency:tree` without `-q`";
        return Err(file.error_at(1, problem));
    }
    Ok(entries.into_iter().filter(|entry| entry.is_needed).map(|entry| entry.coordinate).collect())
}

/// Parses a line that has no colours, comment or log level. Returns `None` if it is not meant as a coordinate.
fn parse_line(line: &str, is_log: bool, is_from_maven: bool) -> Result<Option<Entry>, String> {
    let (drawing, content) = split_drawing(line);
    let is_heading = content.starts_with(LIST_HEADING) && content.ends_with(':');
    let is_omitted = content.starts_with('(') && content.contains("omitted for ");
    if content.is_empty() || content == "none" || is_heading || is_omitted {
        return Ok(None);
    }

    let (first_field, trailing) = split_first_field(content);
    // Maven appends remarks such as `(optional)` and `-- module a`.
    let has_extra_text = !(trailing.is_empty() || trailing.starts_with('(') || trailing.starts_with("-- "));
    if is_log && (has_extra_text || !looks_like_coordinate(first_field)) {
        return Ok(None);
    }
    if has_extra_text {
        // The parser's error is preferred, since it says what is wrong and shows the accepted forms.
        return Err(match Coordinate::parse_with_scope(content) {
            Err(error) => error.to_string(),
            Ok(_) => format!("`{}` is more than a coordinate; write one a line", text::brief(content)),
        });
    }

    let is_tree_child = TREE_BRANCHES.iter().any(|branch| drawing.contains(branch));
    // Maven prints whatever scope a POM gives. In a list that a person typed, an unknown one is a mistake.
    let (text, printed_scope) = match split_printed_scope(first_field).filter(|_| is_from_maven || is_tree_child) {
        Some((text, scope)) => (text, Some(scope)),
        None => (first_field, None),
    };
    let (coordinate, scope) = Coordinate::parse_with_scope(text).map_err(|error| error.to_string())?;
    let is_in_runtime_scope = matches!(printed_scope.or(scope), None | Some("compile" | "runtime"));
    Ok(Some(Entry { is_needed: is_in_runtime_scope && coordinate.kind() != Some("pom"), coordinate, is_tree_child }))
}

/// Splits `group:artifact:type[:classifier]:version:scope` at its last colon, if a word follows that and a version
/// comes before it.
fn split_printed_scope(field: &str) -> Option<(&str, &str)> {
    let (coordinate, scope) = field.rsplit_once(':')?;
    let version = coordinate.splitn(4, ':').nth(3)?.rsplit(':').next()?;
    let is_word = !scope.is_empty() && scope.chars().all(|c| c.is_alphabetic() || "-_+".contains(c));
    let is_version = version.trim_start_matches(char::is_alphabetic).starts_with(|c: char| c.is_ascii_digit());
    (is_word && is_version).then_some((coordinate, scope))
}

/// Splits a line into its indentation, with any tree or bullet in it, and its trimmed content.
fn split_drawing(line: &str) -> (&str, &str) {
    let is_blank = |c: char| c.is_whitespace() || c == ZERO_WIDTH_SPACE;
    let content = line.trim_start_matches(|c| is_blank(c) || DRAWING_CHARACTERS.contains(c));
    let drawing = &line[..line.len() - content.len()];
    (drawing, content.trim_end_matches(is_blank))
}

/// Splits a line's content into what may be a coordinate, and the text after that.
///
/// An appended file path may contain spaces, so it is dropped together with the remainder of the line.
fn split_first_field(content: &str) -> (&str, &str) {
    if let Some(colon) = find_colon_before_path(content) {
        return (&content[..colon], "");
    }
    match content.split_once(char::is_whitespace) {
        Some((first_field, trailing)) => (first_field, trailing.trim_start()),
        None => (content, ""),
    }
}

/// Finds where Maven appended an absolute Unix or Windows path, as in `g:a:jar:1:compile:/srv/a-1.jar`.
fn find_colon_before_path(content: &str) -> Option<usize> {
    /// A path comes after `group:artifact:type:version` at the earliest.
    const COLONS_IN_COORDINATE: usize = 3;

    let is_absolute_path =
        |text: &[u8]| matches!(text, [b'/' | b'\\', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]);
    let field_end = content.find(char::is_whitespace).unwrap_or(content.len());
    let colons = content[..field_end].match_indices(':').map(|(offset, _)| offset);
    colons.skip(COLONS_IN_COORDINATE).find(|colon| is_absolute_path(&content.as_bytes()[colon + 1..]))
}

/// Tells a coordinate, even a malformed one, from other things in a log, such as a URL or a label like `Downloading:`.
fn looks_like_coordinate(field: &str) -> bool {
    let has_inner_colon = field.trim_end_matches(':').contains(':');
    has_inner_colon && !field.contains("://") && !field.starts_with(['<', '['])
}

fn has_log_level(line: &str) -> bool {
    let line = strip_colours(line);
    let (level, _) = split_log_level(strip_comment(&line));
    level.is_some()
}

/// Returns a line's log level, if any, and the text after it. A time or a module's name before the level is dropped.
fn split_log_level(line: &str) -> (Option<&'static str>, &str) {
    let occurrences = LOG_LEVELS.into_iter().filter_map(|level| Some((line.find(level)?, level)));
    match occurrences.min() {
        Some((offset, level)) => (Some(level), &line[offset + level.len()..]),
        None => (None, line),
    }
}

/// Removes a comment, which begins with a `#` at the start of the line or after whitespace.
fn strip_comment(line: &str) -> &str {
    for (offset, _) in line.match_indices('#') {
        let before = &line[..offset];
        if before.is_empty() || before.ends_with(char::is_whitespace) {
            return before;
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use crate::list::tests::names;
    use bulkhead_api::ErrorKind;
    use proptest::prelude::*;

    #[test]
    fn every_form_that_maven_and_people_write_yields_the_same() {
        for text in [
            "g:a:jar:1\ng:b:so:arm:2\n",
            "# mine\n\n- g:a:1:jar   # pinned [INFO]\n\tg:b:so:arm:2:runtime\ng:parent:pom:1\ng:a:jar:0.9",
            "\nThe following files have been resolved:\n   g:a:jar:1:compile\x1b[36m -- module a\x1b[0;1m [auto]\x1b[m\n   \
             g:b:so:arm:2:runtime (optional) -- module b (auto)\n   g:t:jar:1:test\n   g:p:jar:1:provided\n",
            "   g:a:jar:1:compile:/srv/my repo/a-1.jar -- module a\r\n   g:b:so:arm:2:compile:D:\\My Files\\b.so (optional)\r\n",
            "me:app:jar:7\n+- g:a:jar:1:compile\n|  +- (g:b:so:arm:9:compile - omitted for conflict with 2)\n|  \\- g:b:so:arm:2:runtime\n\\- g:t:jar:1:test\n",
            "me:app:jar:7\n+- g:a:jar:1:compile\n|  \\- g:gen:jar:4.0:annotationProcessor\n\\- g:b:so:arm:2:runtime\n",
            "The following files have been resolved:\n g:a:jar:1:compile\n g:x:jar:arm:v2:optional\n g:b:so:arm:2:compile\n",
            "me:app:jar:7\n├─ g:a:jar:1:compile\n│  └─ g:b:so:arm:2:compile (version managed from 1)\n",
            "Picked up JAVA_TOOL_OPTIONS: -Dx=a:b:c\n[\x1b[1;34mINFO\x1b[m] ---------< me:app >---------\n[INFO] Building app 7\n\
             Downloading from corp: https://repo.example:8443/a.pom\nProgress (1): 2 kB\r[INFO] --- dependency:3.5.0:list (default-cli) @ app ---\n\
             [DEBUG]    org.apache.maven:core:jar:3:compile\n[WARNING] The POM for g:z:jar:1 is missing\n10:00:01 [INFO]    g:a:jar:1:compile\n\
             [INFO]    g:b:so:arm:2:compile\n[INFO] me:app ........ SUCCESS [ 0.1 s]\n[INFO] Finished at: 2020-01-01T00:00:00Z\n",
            "[INFO] --- dependency:3.5.0:tree (default-cli) @ bare ---\n[INFO] me:bare:jar:7\n\
             [INFO] --- dependency:3.5.0:tree (default-cli) @ app ---\n[INFO] me:app:jar:7\n[INFO] +- g:a:jar:1:compile\n[INFO] \\- g:b:so:arm:2:compile\n",
        ] {
            assert_eq!(names(text.as_bytes()).unwrap(), ["g:a:jar:1", "g:b:so:arm:2"], "{text}");
        }
        assert_eq!(names(b"\nThe following files have been resolved:\n   none\n").unwrap(), [""; 0]);
    }

    #[test]
    fn a_mistake_is_invalid_with_its_file_and_line() {
        for line in [
            "g:a",
            "g::1",
            "g: a: 1",
            "guava",
            "g:a:1 g:b:2",
            "\"g:a:1\",",
            "g:a:${version}",
            "<dependency>",
            "g:../a:1",
            "[INFO] g:a",
            "[INFO] BUILD FAILURE",
            "[ERROR] Failed to execute goal",
            "g:a:jar:1.0:tset",
            "g:a:1.0:runtim",
        ] {
            let error = names(format!("g:fine:1\n{line}\n").as_bytes()).unwrap_err();
            assert!(
                error.kind() == ErrorKind::Invalid && error.message().starts_with("list.txt:2: "),
                "{line}: {error}"
            );
        }
        assert_eq!(names(b"PK\x03\x04\x14\0\0\0").unwrap_err().kind(), ErrorKind::Invalid);
    }

    proptest! {
        #![proptest_config(crate::test_support::seeded(500))]

        #[test]
        fn decoration_and_encoding_change_nothing(
            lines in prop::collection::vec(("(\\[INFO\\]|)[ \t]{0,3}", "[1-9]\\.[0-9](-jre|)", "(:compile|:runtime|)( \\(optional\\)| -- module m| # é|)"), 0..8),
            end in "\n|\r\n|\r",
            encoding in 0..4,
        ) {
            let mut wanted = Vec::new();
            let mut text = String::new();
            for (index, (before, version, after)) in lines.iter().enumerate() {
                let name = format!("g:a{index}:jar:{version}");
                text += &format!("{before}{name}{after}{end}");
                wanted.push(name);
            }
            let marked = format!("\u{feff}{text}");
            let bytes = match encoding {
                0 => text.into_bytes(),
                1 => marked.into_bytes(),
                2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            };
            prop_assert_eq!(names(&bytes).unwrap(), wanted);
        }

        #[test]
        fn no_text_panics(text in "([a:/\\\\ #(é\n+-]|\\[INFO\\]|\x1b\\[){0,40}") {
            if let Err(error) = names(text.as_bytes()) {
                prop_assert_eq!(error.kind(), ErrorKind::Invalid);
            }
        }
    }
}
