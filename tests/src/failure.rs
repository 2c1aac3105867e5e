//! Assertions on errors and other text. They look for parts of a message, so that a test depends on
//! only the words that it is about.

use serde_json::Value;

/// An error in JSON, from a command that was run with `--json` or from the HTTP gateway.
#[derive(Debug)]
pub struct Failure {
    pub kind: String,
    pub message: String,
    /// The whole `error` object.
    pub json: Value,
}

impl Failure {
    /// Parses a document of the form `{"error": {...}}`.
    #[track_caller]
    pub fn parse(document: &str) -> Self {
        let json = serde_json::from_str::<Value>(document).unwrap()["error"].take();
        let kind = json["kind"].as_str().unwrap().to_owned();
        let message = json["message"].as_str().unwrap().to_owned();
        Self { kind, message, json }
    }

    /// Asserts that the error has this kind, and that its message contains each of `parts`.
    #[track_caller]
    pub fn is(self, kind: &str, parts: &[&str]) -> Self {
        assert_eq!(self.kind, kind, "{}", self.message);
        assert_has(&self.message, parts);
        self
    }
}

/// Asserts that `text` contains each of `parts`.
#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
