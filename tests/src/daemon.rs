//! A `bulkhead serve` process that one test owns, and shorthands for the commands that the test sends it.
//!
//! Each daemon has a home in its own temporary folder, so no test sees another's containers.

use crate::built::plugin;
use crate::command::bulkhead;
use crate::failure::Failure;
use crate::folder::Folder;
use crate::process::{self, Signal};
use crate::run::Run;
use crate::wait::wait_for;
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

/// How much of the daemon's log a failing test prints.
const LOG_LINES_SHOWN: usize = 30;

/// A daemon and its home. It dereferences to the test's [`Folder`], which is also where its commands run.
///
/// Dropping it kills the daemon, and prints the end of its log if the test is failing.
pub struct Daemon {
    pub home: PathBuf,
    /// The JSON that the daemon printed when it began to listen.
    pub announcement: Value,
    child: Option<Child>,
    folder: Folder,
}

impl Daemon {
    /// Creates the folder, but does not start the daemon.
    pub fn prepare() -> Self {
        let folder = Folder::new();
        Self { home: folder.path("home").into(), announcement: Value::Null, child: None, folder }
    }

    /// Starts a daemon with the default options.
    pub fn start() -> Self {
        let mut daemon = Self::prepare();
        daemon.serve(&[]);
        daemon
    }

    /// Starts or restarts the daemon with these options, and waits until it listens.
    pub fn serve(&mut self, options: &[&str]) {
        self.serve_with(self.command(&["serve"]).args(options));
    }

    /// Like [`Self::serve`], with a `serve` command that the test has prepared.
    pub fn serve_with(&mut self, command: &mut Command) {
        assert!(self.child.is_none(), "the daemon is already running");
        let log = std::fs::File::options().create(true).append(true).open(self.path("daemon.log")).unwrap();
        // The daemon runs outside the test's folder, so that a test fails if the daemon resolves a client's relative
        // path against its own working directory.
        command.arg("--json").current_dir("/").stdout(Stdio::piped()).stderr(log);
        let child = self.child.insert(command.spawn().unwrap());

        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.contains("socket"), "the daemon did not start: {}", self.read("daemon.log"));
        self.announcement = serde_json::from_str(&line).unwrap();
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    /// Sends the daemon a signal, and waits for it to exit.
    pub fn stop_with(&mut self, signal: Signal) -> ExitStatus {
        process::signal(self.pid(), signal);
        self.wait()
    }

    /// Waits for the daemon to exit.
    pub fn wait(&mut self) -> ExitStatus {
        let status = wait_for("the daemon exits", || self.child.as_mut().unwrap().try_wait().unwrap());
        self.child = None;
        status
    }

    /// A `bulkhead` command that uses this daemon's home and runs in the test's folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = bulkhead();
        command.env("BULKHEAD_HOME", &self.home).current_dir(self.path("")).args(arguments);
        command
    }

    /// Runs a command that must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        self.command(arguments).text()
    }

    /// Runs a command that must succeed, and returns its output as JSON.
    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> Value {
        self.command(arguments).json()
    }

    /// Runs a command that must succeed and print one JSON value on each line.
    #[track_caller]
    pub fn json_lines(&self, arguments: &[&str]) -> Vec<Value> {
        let output = self.command(arguments).arg("--json").text();
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Runs a command that must fail, and returns its error.
    #[track_caller]
    pub fn fails(&self, arguments: &[&str]) -> Failure {
        self.command(arguments).failure()
    }

    /// Creates a container of one of the workspace's plugins, and returns its status.
    #[track_caller]
    pub fn create(&self, plugin_name: &str, id: &str, options: &[&str]) -> Value {
        self.command(&["create", &plugin(plugin_name), "--id", id]).args(options).json()
    }

    #[track_caller]
    pub fn inspect(&self, id: &str) -> Value {
        self.json(&["inspect", id])
    }

    /// Waits until a container is ready, and returns the id of its only worker process.
    #[track_caller]
    pub fn pid_of(&self, id: &str) -> u32 {
        let status = self.wait_for_state(id, "ready");
        let [pid] = &status["pids"].as_array().unwrap()[..] else { panic!("{status}") };
        pid.as_u64().unwrap() as u32
    }

    /// Waits until a container is in this state, and returns its status.
    #[track_caller]
    pub fn wait_for_state(&self, id: &str, state: &str) -> Value {
        self.wait_for_status(id, &format!("{id} is {state}"), |status| status["state"] == state)
    }

    /// Waits until a container's status meets a condition, and returns that status.
    #[track_caller]
    pub fn wait_for_status(&self, id: &str, description: &str, condition: impl Fn(&Value) -> bool) -> Value {
        wait_for(description, || Some(self.inspect(id)).filter(&condition))
    }

    /// Has a container of the `probe` plugin call the C function `name` of its libraries, and returns the string.
    #[track_caller]
    pub fn symbol(&self, id: &str, name: &str) -> String {
        let input = format!(r#"{{"name":"{name}"}}"#);
        serde_json::from_value(self.json(&["call", id, "symbol", &input])).unwrap()
    }
}

impl std::ops::Deref for Daemon {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill();
            let _ = child.wait();
        }

        if std::thread::panicking() {
            let log = self.read_or_empty("daemon.log");
            let lines: Vec<_> = log.lines().collect();
            let last_lines = &lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..];
            eprintln!("the end of the daemon's log:\n{}", last_lines.join("\n"));
        }
    }
}
