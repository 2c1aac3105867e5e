//! The setting in which the examples on the crates' front pages run as doctests.
//!
//! The examples are written for a user who has installed a release. This module imitates that installation, so
//! they need no set-up code of their own.

use crate::built::{built, plugin, sqlite};
use crate::daemon::Daemon;
use crate::folder::Folder;
use bulkhead_client::{Client, Operations};
use std::os::unix::fs::symlink;
use std::path::Path;

/// Runs an example as if a release were installed and a daemon running, in a folder that has
/// `orders.csv` and two releases of SQLite.
///
/// It changes the working directory and the environment, so it must be all that its process does.
pub fn stage(example: impl AsyncFnOnce(&Operations) -> Result<(), Box<dyn std::error::Error>>) {
    let mut daemon = Daemon::prepare();
    install_files(&daemon);
    daemon.serve(&["--repository", &daemon.path("repository")]);

    std::env::set_current_dir(daemon.path("")).unwrap();
    #[allow(unsafe_code)]
    // SAFETY: the process has no other thread yet.
    unsafe {
        std::env::set_var("BULKHEAD_HOST", daemon.path("bin/bulkhead-host"));
        std::env::set_var("BULKHEAD_HOME", &daemon.home);
    }

    let run = async { example(&Client::connect(&daemon.home).await.unwrap()).await };
    tokio::runtime::Runtime::new().unwrap().block_on(run).unwrap();
}

/// Puts the plugins, the SQLite libraries, the host and the input file where the examples expect them.
fn install_files(folder: &Folder) {
    let link = |target: &str, name: &str| {
        let path = folder.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        symlink(target, path).unwrap();
    };
    for name in ["csv", "filter", "hello", "sql", "sql-sqlite"] {
        link(&plugin(&name.replace('-', "_")), &format!("repository/dev/bulkhead/{name}/1.0.0/{name}-1.0.0.so"));
    }
    for version in ["3.45.0", "3.50.2"] {
        link(&sqlite(version), &format!("sqlite-{version}/libsqlite3.so.0"));
    }

    // The host is copied, because the bundled repository is looked for beside the real file and not beside a link.
    std::fs::create_dir(folder.path("bin")).unwrap();
    std::fs::copy(built("bulkhead-host"), folder.path("bin/bulkhead-host")).unwrap();

    folder.write("orders.csv", "id,state\n1,paid\n2,open\n3,paid\n");
}
