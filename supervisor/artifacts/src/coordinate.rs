//! Parses Maven coordinates, and maps them to paths in a repository.
//!
//! Maven's tools write a coordinate in several forms, which are told apart by the number of segments and by the known
//! types and scopes. Every accepted coordinate prints in a form that parses back to itself, since that is how it is
//! saved, and none can name a path outside a repository.

use bulkhead_api::{Error, ErrorKind, Result, text};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

const FORMS_HINT: &str = "write group:artifact:version, group:artifact:type:version or \
                          group:artifact:type:classifier:version, with an optional :scope at the end";

/// The segments of `group:artifact:version`.
const MIN_SEGMENTS: usize = 3;
/// The segments of `group:artifact:type:classifier:version:scope`.
const MAX_SEGMENTS: usize = 6;
const MAX_SEGMENT_LENGTH: usize = 200;

const SCOPES: [&str; 5] = ["compile", "runtime", "provided", "test", "system"];

/// The types that are tried in turn when a coordinate names none.
const DEFAULT_TYPES: [&str; 3] = ["so", "jar", "zip"];
/// The types whose files have the extension `jar`. For every other type, the extension is the type itself.
const JAR_TYPES: [&str; 5] = ["bundle", "ejb", "maven-plugin", "test-jar", "eclipse-plugin"];
/// Further types that are recognised, so that they are not mistaken for a version.
const OTHER_TYPES: [&str; 8] = ["whl", "exe", "pom", "war", "ear", "aar", "nar", "rar"];

/// Names an artifact in a Maven repository, such as `org.example:resize:2.1`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Coordinate {
    group: String,
    artifact: String,
    kind: Option<String>,
    classifier: Option<String>,
    version: String,
}

impl Coordinate {
    /// The group, such as `org.example`.
    pub fn group(&self) -> &str {
        &self.group
    }

    /// The artifact's name within its group.
    pub fn artifact(&self) -> &str {
        &self.artifact
    }

    /// The version, including any qualifier such as `-SNAPSHOT`.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// What Maven calls the type, such as `so` or `jar`, if one was given.
    pub fn kind(&self) -> Option<&str> {
        self.kind.as_deref()
    }

    /// The classifier, such as `linux-x86_64`, if one was given.
    pub fn classifier(&self) -> Option<&str> {
        self.classifier.as_deref()
    }

    /// Parses a coordinate, and also returns the scope at its end, if it has one.
    pub(crate) fn parse_with_scope(text: &str) -> Result<(Self, Option<&str>)> {
        parse(text).map_err(|problem| {
            ErrorKind::Invalid.error(format!("`{}` is not a coordinate ({problem}); {FORMS_HINT}", text::brief(text)))
        })
    }

    pub(crate) fn is_snapshot(&self) -> bool {
        self.version.ends_with("SNAPSHOT")
    }

    /// The version that names its folder in a repository. One build of a snapshot, such as `1.0-20240101.120000-3`, is
    /// in the snapshot's folder, `1.0-SNAPSHOT`.
    pub(crate) fn base_version(&self) -> String {
        match SnapshotBuild::split(&self.version) {
            Some((prefix, _)) => format!("{prefix}SNAPSHOT"),
            None => self.version.clone(),
        }
    }

    /// The names that its file may have, in the order in which they are tried.
    pub(crate) fn file_names(&self) -> Vec<String> {
        let extensions = match self.kind() {
            None => DEFAULT_TYPES.to_vec(),
            Some(kind) if JAR_TYPES.contains(&kind) => vec!["jar"],
            Some(kind) => vec![kind],
        };
        let classifier_suffix = match (self.classifier(), self.kind()) {
            (Some(classifier), _) => format!("-{classifier}"),
            (None, Some("test-jar")) => "-tests".to_owned(),
            (None, _) => String::new(),
        };
        let stem = format!("{}-{}{classifier_suffix}", self.artifact, self.version);
        extensions.iter().map(|extension| format!("{stem}.{extension}")).collect()
    }

    /// Its folder in a repository that has Maven's layout, relative to the repository's root.
    pub(crate) fn folder(&self) -> PathBuf {
        self.group.split('.').chain([self.artifact(), &self.base_version()]).collect()
    }
}

/// Parses a coordinate and its scope. An error says what is wrong with the text.
fn parse(text: &str) -> Result<(Coordinate, Option<&str>), &'static str> {
    // One segment more than the maximum is enough to tell that there are too many.
    let mut segments: Vec<&str> = text.splitn(MAX_SEGMENTS + 1, ':').collect();
    for segment in &segments {
        check_segment(segment)?;
    }
    let scope = if segments.len() > MIN_SEGMENTS { segments.pop_if(|last| SCOPES.contains(last)) } else { None };

    let (group, artifact, kind, classifier, version) = match segments[..] {
        [_, _, kind] if scope.is_some() && is_known_type(kind) => return Err("it has no version"),
        [group, artifact, version] => (group, artifact, None, None, version),
        [group, artifact, version, kind] if is_known_type(kind) && !is_known_type(version) => {
            (group, artifact, Some(kind), None, version)
        }
        [group, artifact, kind, version] => (group, artifact, Some(kind), None, version),
        [group, artifact, kind, classifier, version] => (group, artifact, Some(kind), Some(classifier), version),
        [_] | [_, _] => return Err("it has too few parts"),
        _ => return Err("it has too many parts, or an unknown scope"),
    };

    // A misspelt scope, as in `g:a:1.0:runtim` or `g:a:jar:1.0:tset`, shifts the version into the type or classifier.
    let is_version_in_type = kind.is_some_and(looks_like_version);
    let is_version_in_classifier =
        classifier.is_some_and(looks_like_version) && version.chars().all(char::is_alphabetic);
    if is_version_in_type || is_version_in_classifier {
        return Err("its last part is no known scope or type");
    }
    if group.split('.').any(str::is_empty) {
        return Err("its group has an empty part");
    }
    // Once printed, such a version would be parsed as a scope or a type.
    if SCOPES.contains(&version) || (kind.is_some() && is_known_type(version)) {
        return Err("it has no version");
    }

    let coordinate = Coordinate {
        group: group.to_owned(),
        artifact: artifact.to_owned(),
        kind: kind.map(str::to_owned),
        classifier: classifier.map(str::to_owned),
        version: version.to_owned(),
    };
    Ok((coordinate, scope))
}

fn is_known_type(segment: &str) -> bool {
    DEFAULT_TYPES.iter().chain(&JAR_TYPES).chain(&OTHER_TYPES).any(|known| *known == segment)
}

/// Whether a segment is a number up to its first dot.
fn looks_like_version(segment: &str) -> bool {
    let major = segment.split('.').next().unwrap_or_default();
    major.starts_with(|c: char| c.is_ascii_digit()) && major.parse::<u64>().is_ok()
}

/// One build of a snapshot. A later build is the greater.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SnapshotBuild {
    /// `YYYYMMDD.HHMMSS`
    timestamp: String,
    number: u64,
}

impl SnapshotBuild {
    /// If a version ends with `YYYYMMDD.HHMMSS-NUMBER`, returns what comes before that, and the build.
    pub fn split(version: &str) -> Option<(&str, Self)> {
        let (before_number, number) = version.rsplit_once('-')?;
        let timestamp_start = before_number.rfind('-').map_or(0, |hyphen| hyphen + 1);
        let (prefix, timestamp) = before_number.split_at(timestamp_start);
        let (date, time) = timestamp.split_once('.')?;

        let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let has_timestamp_lengths = date.len() == "YYYYMMDD".len() && time.len() == "HHMMSS".len();
        let is_build = has_timestamp_lengths && [date, time, number].into_iter().all(is_number);
        is_build.then_some((prefix, Self { timestamp: timestamp.to_owned(), number: number.parse().ok()? }))
    }
}

/// Segments become parts of a path, so they must not lead out of a repository. The other checks catch text that was
/// pasted from a build file.
fn check_segment(segment: &str) -> Result<(), &'static str> {
    match segment {
        "" => Err("a part is empty"),
        "." | ".." => Err("a part is only dots"),
        _ if segment.len() > MAX_SEGMENT_LENGTH => Err("a part is over 200 bytes long"),
        _ if segment.contains(['/', '\\']) => Err("a part holds a slash"),
        _ if segment.contains(|c: char| c.is_whitespace() || c.is_control()) => {
            Err("a part holds a space or a control character")
        }
        _ if segment.contains(['$', '[', '(']) => Err("a part holds a variable or a range; write its value"),
        _ if segment.contains(|c: char| "\"'`,;<>|*?={}])“”‘’".contains(c)) => {
            Err("a part holds a quote or other punctuation")
        }
        _ => Ok(()),
    }
}

impl FromStr for Coordinate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (coordinate, _scope) = Self::parse_with_scope(text)?;
        Ok(coordinate)
    }
}

impl fmt::Display for Coordinate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.group, self.artifact)?;
        if let Some(kind) = &self.kind {
            write!(f, ":{kind}")?;
        }
        if let Some(classifier) = &self.classifier {
            write!(f, ":{classifier}")?;
        }
        write!(f, ":{}", self.version)
    }
}

impl From<Coordinate> for String {
    fn from(coordinate: Coordinate) -> Self {
        coordinate.to_string()
    }
}

impl TryFrom<String> for Coordinate {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::path::Component;

    #[test]
    fn every_form_leads_to_its_file() {
        for (text, files, scope) in [
            ("g.h:a:1.0", &["a-1.0.so", "a-1.0.jar", "a-1.0.zip"][..], None),
            ("g.h:a:1.0:test", &["a-1.0.so", "a-1.0.jar", "a-1.0.zip"], Some("test")),
            ("g.h:a:jar:1.0", &["a-1.0.jar"], None),
            ("g.h:a:1.0:jar", &["a-1.0.jar"], None),
            ("g.h:a:bundle:1.0", &["a-1.0.jar"], None),
            ("g.h:a:jar:1.0:runtime", &["a-1.0.jar"], Some("runtime")),
            ("g.h:a:so:linux-x86_64:1.0", &["a-1.0-linux-x86_64.so"], None),
            ("g.h:a:jar:linux-x86_64:1.0:compile", &["a-1.0-linux-x86_64.jar"], Some("compile")),
        ] {
            let (coordinate, found_scope) = Coordinate::parse_with_scope(text).unwrap();
            assert_eq!((coordinate.folder(), found_scope), ("g/h/a/1.0".into(), scope), "{text}");
            assert_eq!(coordinate.file_names(), files, "{text}");
        }
    }

    #[test]
    fn a_wrong_form_is_invalid_and_shows_the_right_ones() {
        for text in
            ["g:a", "g::1", "g:a:", "g/h:a:1", "g:..:1", "..:a:1", ".g:a:1", "g:a:jar:test", "g:a:b:c:d:e", "g:a: 1"]
        {
            let error = text.parse::<Coordinate>().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Invalid, "{text}");
            assert!(error.message().ends_with(FORMS_HINT), "{error}");
        }
    }

    proptest! {
        #![proptest_config(crate::test_support::seeded(2000))]

        #[test]
        fn what_is_accepted_reads_back_the_same_and_stays_in_its_repository(
            parts in prop::collection::vec("(jar|so|test|compile|1\\.0|g|\\.\\.|[a./\\\\-]{0,3})", 1..8),
        ) {
            if let Ok(coordinate) = parts.join(":").parse::<Coordinate>() {
                prop_assert_eq!(&coordinate.to_string().parse::<Coordinate>().unwrap(), &coordinate);
                for file in coordinate.file_names() {
                    let path = coordinate.folder().join(file);
                    prop_assert!(path.components().all(|part| matches!(part, Component::Normal(_))));
                }
            }
        }
    }

    #[test]
    fn one_build_of_a_snapshot_is_in_the_snapshots_folder() {
        let path = |text: &str| {
            let coordinate: Coordinate = text.parse().unwrap();
            coordinate.folder().join(&coordinate.file_names()[0])
        };
        assert_eq!(path("g:a:so:1.0-20240101.120000-3").to_str(), Some("g/a/1.0-SNAPSHOT/a-1.0-20240101.120000-3.so"));
        assert_eq!(path("g:a:so:1.0-20240101.12-3").to_str(), Some("g/a/1.0-20240101.12-3/a-1.0-20240101.12-3.so"));
    }
}
