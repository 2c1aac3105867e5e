//! Dependency lists: what `mvn dependency:list` and `dependency:tree` write, and what people type.

use crate::conflicts::{self, Identity, Rival};
use crate::typed::TextFile;
use crate::{Coordinate, set};
use bulkhead_api::{ConflictPolicy, Result, text};
use std::borrow::Cow;

const LEVELS: [&str; 5] = ["[INFO]", "[WARNING]", "[WARN]", "[ERROR]", "[DEBUG]"];
const BRANCHES: [&str; 4] = ["+-", "\\-", "├", "└"];

/// A dependency that a list yields.
#[derive(Clone, Debug, PartialEq)]
pub struct Listed {
    /// What it is.
    pub coordinate: Coordinate,
    /// Lower versions of it in the list.
    pub displaced: Vec<String>,
}

/// The dependencies of these lists, in order, with one version of each.
pub fn read(files: &[TextFile], policy: ConflictPolicy) -> Result<Vec<Listed>> {
    let all = files.iter().map(coordinates).collect::<Result<Vec<_>>>()?.concat();
    let winners = conflicts::highest(all, policy)?;
    set::check_count(winners.len())?;
    Ok(winners.into_iter().map(|(coordinate, displaced)| Listed { coordinate, displaced }).collect())
}

struct Entry {
    coordinate: Coordinate,
    is_wanted: bool,
    /// It hangs on a branch of a tree.
    is_drawn: bool,
}

fn coordinates(file: &TextFile) -> Result<Vec<Coordinate>> {
    let is_log = file.lines().any(|(_, line)| split_level(uncommented(&uncoloured(line))).0.is_some());
    let (mut entries, mut in_tree_goal) = (Vec::<Entry>::new(), false);
    for (number, line) in file.lines() {
        let line = uncoloured(line);
        let (level, line) = split_level(uncommented(&line));
        if level == Some("[ERROR]") || (level.is_some() && line.trim() == "BUILD FAILURE") {
            return Err(file.mistake(number, "the Maven run that wrote this failed, so the list may not be whole"));
        }
        if level.is_some_and(|level| level != "[INFO]") {
            continue;
        }
        if level.is_some() && line.trim_start().starts_with("--- ") {
            in_tree_goal = line.contains(":tree ");
            continue;
        }
        let Some(mut entry) = entry(line, is_log).map_err(|problem| file.mistake(number, problem))? else { continue };
        // A tree's root is the project itself.
        entry.is_wanted &= entry.is_drawn || !in_tree_goal;
        if let Some(root) = entries.last_mut().filter(|before| entry.is_drawn && !before.is_drawn) {
            root.is_wanted = false;
        }
        entries.push(entry);
    }
    if is_log && entries.is_empty() && !file.text().contains("The following files") {
        return Err(
            file.mistake(1, "this is a log, but not of `mvn dependency:list` or `dependency:tree` without `-q`")
        );
    }
    Ok(entries.into_iter().filter(|entry| entry.is_wanted).map(|entry| entry.coordinate).collect())
}

/// None for a line that is not meant as a coordinate.
fn entry(line: &str, is_log: bool) -> Result<Option<Entry>, String> {
    let is_drawing = |c: char| c.is_whitespace() || "+-\\|*├└│─\u{200b}".contains(c);
    let content = line.trim_start_matches(is_drawing).trim_end_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
    let is_drawn =
        BRANCHES.iter().any(|branch| line[..line.len() - line.trim_start_matches(is_drawing).len()].contains(branch));
    let is_header = content.starts_with("The following files") && content.ends_with(':');
    let is_omitted = content.starts_with('(') && content.contains("omitted for ");
    if content.is_empty() || content == "none" || is_header || is_omitted {
        return Ok(None);
    }
    let (word, remarks) = match path_start(content) {
        Some(at) => (&content[..at], ""),
        None => content.split_once(char::is_whitespace).map_or((content, ""), |(word, rest)| (word, rest.trim_start())),
    };
    let has_only_remarks = remarks.is_empty() || remarks.starts_with('(') || remarks.starts_with("-- ");
    let colons = word.trim_end_matches(':').matches(':').count();
    let is_meant =
        !word.contains("://") && !word.starts_with(['<', '[']) && (colons > 1 || (colons == 1 && has_only_remarks));
    if is_log && !(is_meant && has_only_remarks) {
        return Ok(None);
    }
    let (coordinate, scope) =
        Coordinate::with_scope(if has_only_remarks { word } else { content }).map_err(|error| error.to_string())?;
    if !has_only_remarks {
        return Err(format!("`{}` is more than a coordinate; write one a line", text::brief(content)));
    }
    let is_wanted = matches!(scope, None | Some("compile" | "runtime")) && coordinate.kind() != Some("pom");
    Ok(Some(Entry { coordinate, is_wanted, is_drawn }))
}

/// Where the colon before an appended path is.
fn path_start(line: &str) -> Option<usize> {
    let word_end = line.find(char::is_whitespace).unwrap_or(line.len());
    let is_path =
        |rest: &[u8]| matches!(rest, [b'/' | b'\\', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]);
    line[..word_end].match_indices(':').map(|(at, _)| at).skip(3).find(|at| is_path(&line.as_bytes()[at + 1..]))
}

/// A time or a module's name may stand before the level.
fn split_level(line: &str) -> (Option<&'static str>, &str) {
    let first = LEVELS.into_iter().filter_map(|level| Some((line.find(level)?, level))).min();
    first.map_or((None, line), |(at, level)| (Some(level), &line[at + level.len()..]))
}

fn uncommented(line: &str) -> &str {
    let begins_word = |at: &usize| line[..*at].chars().next_back().is_none_or(char::is_whitespace);
    line.match_indices('#').map(|(at, _)| at).find(begins_word).map_or(line, |at| &line[..at])
}

fn uncoloured(line: &str) -> Cow<'_, str> {
    let Some((plain, coloured)) = line.split_once("\x1b[") else { return line.into() };
    let rest = coloured
        .split("\x1b[")
        .map(|part| part.split_once(|c: char| c.is_ascii_alphabetic()).map_or("", |(_, text)| text));
    std::iter::once(plain).chain(rest).collect::<String>().into()
}

impl Rival for Coordinate {
    fn identity(&self) -> Identity {
        Identity::of_coordinate(self)
    }

    fn name(&self) -> String {
        self.to_string()
    }

    fn version(&self) -> Option<&str> {
        Some(self.version())
    }

    fn repeats(&self, other: &Self) -> bool {
        self.version() == other.version() && self.file_names().iter().any(|name| other.file_names().contains(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bulkhead_api::ErrorKind;
    use proptest::prelude::*;

    fn names(bytes: &[u8]) -> Result<Vec<String>> {
        let listed = read(&[TextFile::decode("list.txt".into(), bytes)?], ConflictPolicy::Replace)?;
        Ok(listed.iter().map(|entry| entry.coordinate.to_string()).collect())
    }

    #[test]
    fn every_form_that_maven_and_people_write_yields_the_same() {
        for text in [
            "g:a:jar:1\ng:b:so:arm:2\n",
            "# mine\n\n- g:a:1:jar   # pinned [INFO]\n\tg:b:so:arm:2:runtime\ng:parent:pom:1\ng:a:jar:0.9",
            "\nThe following files have been resolved:\n   g:a:jar:1:compile\x1b[36m -- module a\x1b[0;1m [auto]\x1b[m\n   \
             g:b:so:arm:2:runtime (optional) -- module b (auto)\n   g:t:jar:1:test\n   g:p:jar:1:provided\n",
            "   g:a:jar:1:compile:/srv/my repo/a-1.jar -- module a\r\n   g:b:so:arm:2:compile:D:\\My Files\\b.so (optional)\r\n",
            "me:app:jar:7\n+- g:a:jar:1:compile\n|  +- (g:b:so:arm:9:compile - omitted for conflict with 2)\n|  \\- g:b:so:arm:2:runtime\n\\- g:t:jar:1:test\n",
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
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn decoration_and_encoding_change_nothing(
            lines in prop::collection::vec(("(\\[INFO\\]|)[ \t]{0,3}", "[1-9]\\.[0-9](-jre|)", "(:compile|:runtime|)( \\(optional\\)| -- module m| # é|)"), 0..8),
            end in "\n|\r\n|\r",
            encoding in 0..4,
        ) {
            let wanted: Vec<_> = lines.iter().enumerate().map(|(n, (_, version, _))| format!("g:a{n}:jar:{version}")).collect();
            let text: String = lines.iter().zip(&wanted).map(|((before, _, after), name)| format!("{before}{name}{after}{end}")).collect();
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
