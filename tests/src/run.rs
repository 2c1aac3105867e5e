//! Running a command to its end and checking its exit status, so that a test needs one line for each command.

use crate::failure::Failure;
use serde_json::Value;
use std::process::{Command, Output};

/// Ways to run a [`Command`]. Each fails the test if the exit status is not the expected one.
pub trait Run {
    /// Runs a command that must succeed, and returns its standard output.
    fn text(&mut self) -> String;

    /// Adds `--json` to a command that must succeed, and parses its standard output.
    fn json(&mut self) -> Value;

    /// Adds `--json` to a command that must exit with 1, and parses the last line of its standard error.
    fn failure(&mut self) -> Failure;
}

impl Run for Command {
    #[track_caller]
    fn text(&mut self) -> String {
        let Output { status, stdout, stderr } = self.output().unwrap();
        assert!(status.success(), "{self:?} failed: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    #[track_caller]
    fn json(&mut self) -> Value {
        serde_json::from_str(&self.arg("--json").text()).unwrap()
    }

    #[track_caller]
    fn failure(&mut self) -> Failure {
        let Output { status, stderr, .. } = self.arg("--json").output().unwrap();
        let stderr = String::from_utf8_lossy(&stderr);
        assert_eq!(status.code(), Some(1), "{self:?}: {stderr}");
        Failure::parse(stderr.lines().last().unwrap())
    }
}
