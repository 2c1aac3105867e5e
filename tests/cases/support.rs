//! Helpers that several modules of tests use, kept here so that those modules do not import each other.
//!
//! They know the fixture plugins and the Rust client. The more general helpers are in the library, `bulkhead_tests`.

use bulkhead_client::{Bytes, Client, Container, Error, ErrorKind};
use bulkhead_tests::{Daemon, Folder, Gateway, assert_has, plugin, sqlite, wait_for};
use futures_util::future::try_join_all;
use serde_json::Value;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use tokio::task::JoinHandle;

pub async fn connect(daemon: &Daemon) -> Client {
    Client::connect(&daemon.home).await.unwrap()
}

/// A handle on one of the daemon's containers, over a new connection.
pub async fn find_container(daemon: &Daemon, id: &str) -> Container {
    connect(daemon).await.find(id).await.unwrap()
}

/// Makes a call in a task of its own, so that the test can act while the call is in flight.
pub fn spawn_call(
    container: &Container,
    action: &'static str,
    input: &'static str,
) -> JoinHandle<Result<Bytes, Error>> {
    let container = container.clone();
    tokio::spawn(async move { container.call_raw(action, input).await })
}

/// Asserts that `outcome` is an error of this kind whose message contains each of `parts`, and returns the error.
#[track_caller]
pub fn assert_error<T: std::fmt::Debug>(outcome: Result<T, Error>, kind: ErrorKind, parts: &[&str]) -> Error {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert_has(error.message(), parts);
    error
}

#[track_caller]
pub fn bytes_of(path: &str) -> Vec<u8> {
    std::fs::read(path).unwrap()
}

/// One field of each object in a JSON array.
#[track_caller]
pub fn field_of_each(array: &Value, field: &str) -> Vec<Value> {
    array.as_array().unwrap().iter().map(|object| object[field].clone()).collect()
}

/// A daemon with a container of each of these plugins, and the SQL drivers in its repository.
pub fn daemon_with_plugins(names: &[&str]) -> Daemon {
    let mut daemon = Daemon::prepare();
    std::fs::create_dir(daemon.path("repository")).unwrap();
    for (file, name) in [
        (plugin("sql_sqlite"), "sql-sqlite-1.0.0"),
        (plugin("sql_postgresql"), "sql-postgresql-1.0.0"),
        (sqlite("3.50.2"), "sqlite3-3.50.2"),
    ] {
        std::os::unix::fs::symlink(file, daemon.path(&format!("repository/{name}.so"))).unwrap();
    }

    daemon.serve(&["--repository", &daemon.path("repository")]);
    for name in names {
        daemon.create(name, name, &[]);
    }
    daemon
}

/// A gateway with one container, whose id is the name of its plugin.
pub fn gateway_with_plugin(name: &str) -> Gateway {
    let gateway = Gateway::start(&[]);
    gateway.create(name, name, &[]);
    gateway
}

/// Waits until a job's node runs in this container, which must have no other, and returns its process id.
pub fn node_pid(daemon: &Daemon, container: &str) -> u32 {
    let pid = wait_for("the node runs", || daemon.inspect(container)["offshoots"][0]["pids"][0].as_u64());
    pid as u32
}

/// The processes of the job node that reads from `source_uri`, or none if it has finished. The container's id
/// must be the URI's scheme.
pub async fn source_pids(client: &Client, source_uri: &str) -> Vec<u32> {
    let (id, _) = source_uri.split_once("://").unwrap();
    let status = client.find(id).await.unwrap().inspect().await.unwrap();
    let source = status.offshoots.into_iter().find(|offshoot| offshoot.purpose.as_ref().unwrap().contains("://read"));
    source.map(|offshoot| offshoot.pids).unwrap_or_default()
}

/// Tasks that call a probe's action `pid` again and again. One failed call fails the test.
pub struct Load {
    stop: Arc<AtomicBool>,
    callers: Vec<JoinHandle<BTreeSet<u32>>>,
}

impl Load {
    pub fn start(probe: &Container, caller_count: usize) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let spawn_caller = |_| tokio::spawn(call_until_stopped(probe.clone(), stop.clone()));
        let callers = (0..caller_count).map(spawn_caller).collect();
        Self { stop, callers }
    }

    /// Stops the callers, and returns the ids of the processes that answered them.
    pub async fn finish(self) -> BTreeSet<u32> {
        self.stop.store(true, SeqCst);
        let pids_by_caller = try_join_all(self.callers).await.unwrap();
        pids_by_caller.into_iter().flatten().collect()
    }
}

async fn call_until_stopped(probe: Container, stop: Arc<AtomicBool>) -> BTreeSet<u32> {
    let mut pids = BTreeSet::new();
    loop {
        // The flag is read first, so that the last call begins after everything that the test did.
        let is_last = stop.load(SeqCst);
        pids.insert(probe.call_raw("pid", "").json().await.unwrap());
        if is_last {
            return pids;
        }
    }
}

/// Builds a plugin from C or, with the flags for it, C++. Each action is a name and the statements of its handler,
/// which replies with `true` after them. The plugin's stop hook creates the file `hook-ran`.
pub fn c_plugin(folder: &Folder, name: &str, prelude: &str, actions: &[(&str, &str)], flags: &[&str]) -> String {
    let mut handlers = String::new();
    let mut registrations = String::new();
    for (action, statements) in actions {
        handlers += &format!(
            r#"static void run_{action}(void *data, bulkhead_call *call, bulkhead_slice input) {{
                {statements}
                host->reply(call, bulkhead_text("true"));
            }}"#
        );
        registrations += &format!(
            r#"bulkhead_action {action}_ = {{sizeof(bulkhead_action), 0, bulkhead_text("{action}"), run_{action}, NULL}};
            host->add_action(setup, &{action}_);"#
        );
    }
    let source = format!(
        r#"{prelude}
        static const bulkhead_host *host;
        static void touch(const char *path) {{ fclose(fopen(path, "w")); }}
        static void hook(void *data) {{ touch("hook-ran"); }}
        {handlers}
        static uint32_t start(const bulkhead_host *table, bulkhead_setup *setup) {{
            host = table;
            host->on_stop(setup, hook, NULL);
            {registrations}
            return BULKHEAD_OK;
        }}
        BULKHEAD_PLUGIN(start)"#
    );
    folder.library(name, &source, flags)
}

/// The messages of the daemon's events of one kind.
pub fn events_of_kind(daemon: &Daemon, kind: &str) -> Vec<String> {
    let events = daemon.json_lines(&["events"]).into_iter().filter(|event| event["kind"] == kind);
    events.map(|event| event["message"].as_str().unwrap().to_owned()).collect()
}
