//! A PostgreSQL server that one test owns, on loopback.
//!
//! Its time zone and date style are unusual on purpose, so that a connector that depends on the
//! server's defaults fails its tests.

use crate::folder::Folder;
use crate::process::{self, Signal};
use crate::run::Run;
use crate::wait::wait_for;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

/// The user and group that the server runs as when the tests run as root, which PostgreSQL refuses to be.
const NOBODY: u32 = 65_534;

/// How many ports are tried before the server is taken to be broken.
const PORT_ATTEMPTS: usize = 5;

/// A running server. Dropping it stops the server and deletes its data.
pub struct Postgres {
    pub url: String,
    server: Child,
    _folder: Folder,
}

impl Postgres {
    /// Creates a database cluster, starts a server on it, and waits until that accepts connections.
    pub fn start() -> Self {
        let folder = Folder::new();
        std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o777)).unwrap();

        let password_file = folder.write("password", "hunter2");
        cluster_command(&folder, "initdb")
            .args(["-U", "ada", "-A", "md5", "-E", "UTF8", "--no-locale", "--no-sync", "--pwfile", &password_file])
            .text();

        // The server cannot choose a port itself, and another test may take a free one before the server binds it.
        for _ in 0..PORT_ATTEMPTS {
            let port = free_port();
            if let Some(server) = start_server(&folder, port) {
                let url = format!("postgresql://ada:hunter2@127.0.0.1:{port}/postgres");
                return Self { url, server, _folder: folder };
            }
        }
        panic!("PostgreSQL did not start on any of {PORT_ATTEMPTS} ports");
    }

    /// Runs SQL that must succeed, and returns the rows as `psql` prints them.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        let mut psql = Command::new(program("psql"));
        psql.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", sql, &self.url]).env("PGCLIENTENCODING", "UTF8");
        psql.text().trim_end().to_owned()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        process::signal(self.server.id(), Signal::SIGQUIT);
        let _ = self.server.wait();
    }
}

/// The path of one of PostgreSQL's programs, which Debian keeps in a folder for each release.
fn program(name: &str) -> PathBuf {
    let releases = std::fs::read_dir("/usr/lib/postgresql").expect("scripts/test installs PostgreSQL");
    let candidates = releases.map(|release| release.unwrap().path().join("bin").join(name));
    candidates.filter(|path| path.exists()).max().unwrap()
}

/// A command that works on the cluster in the subfolder `data`.
fn cluster_command(folder: &Folder, name: &str) -> Command {
    let mut command = Command::new(program(name));
    if nix::unistd::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir(folder.path("")).args(["-D", "data"]).stderr(Stdio::null());
    command
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Returns the server once it is ready, or `None` if it exits first.
fn start_server(folder: &Folder, port: u16) -> Option<Child> {
    let mut server = cluster_command(folder, "postgres")
        .args(["-h", "127.0.0.1", "-p", &port.to_string(), "-k", "", "-F"])
        .args(["-c", "timezone=Asia/Tokyo", "-c", "datestyle=German"])
        .spawn()
        .unwrap();

    let has_exited = wait_for("PostgreSQL is ready or has exited", || {
        let has_exited = server.try_wait().unwrap().is_some();
        (has_exited || is_ready(folder)).then_some(has_exited)
    });
    if has_exited { None } else { Some(server) }
}

/// Reads the state from the server's pid file. A trial connection could reach whoever else has taken the port.
fn is_ready(folder: &Folder) -> bool {
    let pid_file = folder.read_or_empty("data/postmaster.pid");
    pid_file.lines().any(|line| line.trim_end() == "ready")
}
