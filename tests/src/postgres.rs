//! A PostgreSQL server that one test owns, on loopback.

use crate::{Folder, Run, process, wait_until};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

pub struct Postgres {
    pub url: String,
    server: Child,
    _folder: Folder,
}

fn program(name: &str) -> PathBuf {
    let releases = std::fs::read_dir("/usr/lib/postgresql").expect("scripts/test installs PostgreSQL");
    releases.map(|release| release.unwrap().path().join("bin").join(name)).filter(|path| path.exists()).max().unwrap()
}

impl Postgres {
    pub fn start() -> Self {
        let folder = Folder::new();
        std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        let command = |name| {
            let mut command = Command::new(program(name));
            if rustix::process::geteuid().is_root() {
                command.uid(NOBODY).gid(NOBODY);
            }
            command.current_dir(folder.path("")).args(["-D", "data"]).stderr(Stdio::null());
            command
        };
        let password = folder.write("password", "hunter2");
        command("initdb")
            .args(["-U", "ada", "-A", "md5", "-E", "UTF8", "--no-locale", "--no-sync", "--pwfile", &password])
            .text();
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
        let options =
            ["-h", "127.0.0.1", "-p", &port, "-k", "", "-F", "-c", "timezone=Asia/Tokyo", "-c", "datestyle=German"];
        let server = command("postgres").args(options).spawn().unwrap();
        let postgres =
            Self { url: format!("postgresql://ada:hunter2@127.0.0.1:{port}/postgres"), server, _folder: folder };
        wait_until("PostgreSQL answers", || postgres.psql("select 1").output().unwrap().status.success());
        postgres
    }

    fn psql(&self, sql: &str) -> Command {
        let mut command = Command::new(program("psql"));
        command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", sql, &self.url]).env("PGCLIENTENCODING", "UTF8");
        command
    }

    /// The rows, as `psql` prints them.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        self.psql(sql).text().trim_end().to_owned()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        process::signal(self.server.id(), process::Signal::QUIT);
        let _ = self.server.wait();
    }
}
