//! Finds `bulkhead-host` and starts it.

use super::endpoint::Endpoint;
use super::keeper::Keeper;
use super::launch::describe;
use super::{Job, environment};
use crate::blocking;
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::Layout;
use bulkhead_protocol::keeper::{self, InProcessStreams, Launch};
use parking_lot::{Mutex, RwLock};
use rustix::fs::Access;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Weak};
use tokio::net::unix::pipe::Receiver;
use tokio::sync::Semaphore;

const HOST: &str = "bulkhead-host";

/// Each takes a thread for a moment. A fleet that starts at once would otherwise take hundreds.
const CONCURRENT_LAUNCHES: usize = 16;

pub fn find_host(given: Option<PathBuf>) -> Result<PathBuf> {
    let usable = |path: &Path| {
        let path = path.canonicalize().ok()?;
        (path.is_file() && rustix::fs::access(&path, Access::EXEC_OK).is_ok()).then_some(path)
    };
    let from_env = || std::env::var_os("BULKHEAD_HOST").filter(|path| !path.is_empty());
    let named =
        given.map(|path| (path, "the supervisor's settings")).or_else(|| Some((from_env()?.into(), "BULKHEAD_HOST")));
    if let Some((path, source)) = named {
        let message = format!("{}, named as {HOST} by {source}, is not an executable file", path.display());
        return usable(&path).ok_or_else(|| ErrorKind::NotFound.error(message));
    }
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(HOST));
    let search = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&search).filter(|folder| folder.is_absolute()).map(|folder| folder.join(HOST));
    beside.into_iter().chain(on_path).find_map(|path| usable(&path)).ok_or_else(|| {
        ErrorKind::NotFound.error(format!(
            "cannot find {HOST}, the executable that runs plugins; install it beside this program or on PATH, \
             or set BULKHEAD_HOST to its path"
        ))
    })
}

/// A container that is to run in this process, and what runs it.
pub type InProcess = (String, fn(InProcessStreams) -> io::Result<()>);

pub struct Launcher {
    host: PathBuf,
    in_process: Option<InProcess>,
    launches: Semaphore,
    /// Held while a keeper is started, so that `kill_all` misses none.
    closed: RwLock<bool>,
    keepers: Mutex<Vec<Weak<Keeper>>>,
}

/// A keeper that waits for its [`Launch`].
pub struct Launched {
    pub keeper: Arc<Keeper>,
    pub layout: Arc<Layout>,
    pub launch: Launch,
    pub endpoint: Endpoint,
    pub output: Receiver,
}

impl Launcher {
    pub fn new(host: PathBuf, in_process: Option<InProcess>) -> Self {
        Self {
            host,
            in_process,
            launches: Semaphore::new(CONCURRENT_LAUNCHES),
            closed: RwLock::new(false),
            keepers: Mutex::default(),
        }
    }

    pub fn host(&self) -> &Path {
        &self.host
    }

    /// Fails with `load_failed` only if the store's copies are damaged.
    pub async fn launch(job: &Arc<Job>) -> Result<Launched> {
        let _turn = job.facilities.launcher.launches.acquire().await;
        let job = job.clone();
        blocking(move || {
            let launcher = &job.facilities.launcher;
            let closed = launcher.closed.read();
            if *closed {
                return Err(crate::shut_down());
            }
            let place =
                job.plan.other_folder.as_ref().map(|folder| format!(" in {}", folder.display())).unwrap_or_default();
            let failed = |error| {
                let doing = format_args!("start {}{place}", launcher.host.display());
                ErrorKind::Unavailable.error(Error::io(doing, &error).message())
            };
            // The keeper gets itself ready while the files are laid out.
            let (keeper, socket, output) = launcher.spawn(&job).map_err(failed)?;
            let store = job.facilities.catalog.store();
            let layout = job.plan.layout(store)?;
            let endpoint = match layout.executable {
                Some(_) => Endpoint::Listener(tempfile::tempdir_in(store.scratch()).map_err(failed)?),
                None => Endpoint::Paired(socket),
            };
            Ok(Launched { keeper, launch: describe(&job, &layout, &endpoint), layout, endpoint, output })
        })
        .await
    }

    fn spawn(&self, job: &Job) -> io::Result<(Arc<Keeper>, UnixStream, Receiver)> {
        let (control, their_control) = UnixStream::pair()?;
        let (socket, their_socket) = UnixStream::pair()?;
        let (output, their_output) = io::pipe()?;
        let output = Receiver::from_owned_fd(output.into())?;
        let keeper = Arc::new(match self.in_process.as_ref().filter(|(id, _)| *id == job.container) {
            Some((_, run)) => {
                let (alive, their_alive) = io::pipe()?;
                run(InProcessStreams {
                    control: their_control,
                    grpc: their_socket,
                    output: their_output,
                    alive: their_alive,
                })?;
                Keeper::in_process(control, alive)?
            }
            None => {
                let mut host = self.command(job);
                host.stdin(OwnedFd::from(their_control)).stdout(OwnedFd::from(their_socket)).stderr(their_output);
                Keeper::adopt(host.spawn()?, control)?
            }
        });
        let mut keepers = self.keepers.lock();
        // Only when the vector would grow, which keeps the cost of each launch constant.
        if keepers.len() == keepers.capacity() {
            keepers.retain(|keeper| keeper.strong_count() > 0);
        }
        keepers.push(Arc::downgrade(&keeper));
        Ok((keeper, socket, output))
    }

    fn command(&self, job: &Job) -> Command {
        let definition = &job.plan.definition;
        let can_enter = definition.folder.is_dir() && rustix::fs::access(&definition.folder, Access::EXEC_OK).is_ok();
        let usual = if can_enter { &definition.folder } else { Path::new("/") };
        let mut host = Command::new(&self.host);
        host.args([keeper::ARGUMENT, &job.container]).current_dir(job.plan.other_folder.as_deref().unwrap_or(usual));
        host.env_clear().envs(environment::variables(&job.container, &definition.env));
        host
    }

    pub fn keeper_pids(&self) -> Vec<u32> {
        let keepers = self.keepers.lock().clone();
        keepers.iter().filter_map(|keeper| Some(keeper.upgrade()?.pid)).collect()
    }

    /// Kills every process, and blocks until they are gone. None can be started afterwards.
    pub fn kill_all(&self) {
        *self.closed.write() = true;
        let keepers: Vec<_> = self.keepers.lock().drain(..).filter_map(|keeper| keeper.upgrade()).collect();
        keepers.iter().for_each(|keeper| keeper.kill());
        keepers.iter().for_each(|keeper| keeper.wait_blocking());
    }
}
