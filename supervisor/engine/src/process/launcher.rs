//! Finds `bulkhead-host`, and starts it as the keeper of each process.

use super::endpoint::Endpoint;
use super::keeper::{Keeper, Reports};
use super::launch_message::launch_message;
use super::live_keepers::{KeeperGuard, LiveKeepers};
use super::start_timer::StartQueue;
use super::{ProcessSpec, environment};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::{Catalog, Layout, ScratchFolder, Store};
use bulkhead_protocol::keeper::{self, InProcessStreams, Launch};
use bulkhead_threads::blocking;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{AccessFlags, access};
use parking_lot::RwLock;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use tokio::net::unix::pipe;

const HOST: &str = "bulkhead-host";

/// The host that was given, or else the one that `BULKHEAD_HOST` names, or else the first that is
/// beside this program or on `PATH`.
pub fn find_host(given: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(path) = given {
        return named_host(&path, "the supervisor's settings");
    }
    if let Some(path) = std::env::var_os("BULKHEAD_HOST").filter(|path| !path.is_empty()) {
        return named_host(Path::new(&path), "BULKHEAD_HOST");
    }
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(HOST));
    let search = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&search).filter(|folder| folder.is_absolute()).map(|folder| folder.join(HOST));
    beside.into_iter().chain(on_path).find_map(|path| executable_file(&path)).ok_or_else(|| {
        ErrorKind::NotFound.error(format!(
            "cannot find {HOST}, the executable that runs plugins; install it beside this program or on PATH, \
             or set BULKHEAD_HOST to its path"
        ))
    })
}

fn named_host(path: &Path, named_by: &str) -> Result<PathBuf> {
    executable_file(path).ok_or_else(|| {
        let message = format!("{}, named as {HOST} by {named_by}, is not an executable file", path.display());
        ErrorKind::NotFound.error(message)
    })
}

fn executable_file(path: &Path) -> Option<PathBuf> {
    let path = path.canonicalize().ok()?;
    (path.is_file() && access(&path, AccessFlags::X_OK).is_ok()).then_some(path)
}

/// A container whose plugin runs as threads of this process, so that a debugger can reach it.
pub struct InProcess {
    pub container: String,
    /// Starts those threads, in place of `bulkhead-host`.
    pub run: fn(InProcessStreams) -> io::Result<()>,
}

pub struct Launcher {
    host: PathBuf,
    /// Keeps the host within reach if an upgrade removes its folder.
    open_host: Option<OwnedFd>,
    in_process: Option<InProcess>,
    catalog: Arc<Catalog>,
    pub(super) starts: StartQueue,
    /// Read-locked while a keeper is started, so that `kill_all` misses none.
    closed: RwLock<bool>,
    keepers: Arc<LiveKeepers>,
}

/// A keeper that is waiting for its launch message.
pub(super) struct Launched {
    pub keeper: KeeperGuard,
    pub reports: Reports,
    pub layout: Arc<Layout>,
    pub message: Launch,
    pub endpoint: Endpoint,
    pub output: pipe::Receiver,
    /// A sandboxed process's `TMPDIR`.
    pub temporary_folder: Option<ScratchFolder>,
}

/// The supervisor's ends of a new keeper's streams.
struct Spawned {
    keeper: KeeperGuard,
    reports: Reports,
    grpc: UnixStream,
    output: pipe::Receiver,
}

impl Launcher {
    pub fn new(host: PathBuf, in_process: Option<InProcess>, catalog: Arc<Catalog>) -> Self {
        Self {
            open_host: open(&host, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()).ok(),
            host,
            in_process,
            catalog,
            starts: StartQueue::new(),
            closed: RwLock::new(false),
            keepers: Arc::default(),
        }
    }

    pub(super) fn host(&self) -> &Path {
        &self.host
    }

    pub(super) fn store(&self) -> &Store {
        self.catalog.store()
    }

    /// Fails with `load_failed` only if the store's copies are damaged.
    pub(super) async fn launch(self: &Arc<Self>, spec: ProcessSpec) -> Result<Launched> {
        let launcher = self.clone();
        blocking(move || launcher.launch_blocking(&spec)).await
    }

    fn launch_blocking(&self, spec: &ProcessSpec) -> Result<Launched> {
        let closed = self.closed.read();
        if *closed {
            return Err(crate::shut_down());
        }
        let failed = |error| self.start_error(spec, &error);
        let is_sandboxed = spec.plan.settings.sandbox;
        let temporary_folder = is_sandboxed.then(|| self.store().new_scratch_folder()).transpose().map_err(failed)?;
        let temporary_path = temporary_folder.as_ref().map(ScratchFolder::path);
        // The keeper is spawned first, so that it starts up while the files are laid out.
        let Spawned { keeper, reports, grpc, output } = self.spawn(spec, temporary_path).map_err(failed)?;
        let (layout, endpoint) = self.lay_out(spec, grpc).inspect_err(|_| {
            keeper.kill_worker();
            keeper.wait_blocking();
        })?;
        let message = launch_message(&spec.plan, &layout, self.store(), &endpoint, temporary_path);
        Ok(Launched { keeper, reports, layout, message, endpoint, output, temporary_folder })
    }

    fn lay_out(&self, spec: &ProcessSpec, grpc: UnixStream) -> Result<(Arc<Layout>, Endpoint)> {
        let layout = spec.plan.layout(self.store())?;
        if layout.executable.is_none() {
            return Ok((layout, Endpoint::Paired(grpc)));
        }
        let socket_folder = self.store().new_scratch_folder();
        Ok((layout, Endpoint::Named(socket_folder.map_err(|error| self.start_error(spec, &error))?)))
    }

    fn start_error(&self, spec: &ProcessSpec, error: &io::Error) -> Error {
        let mut attempt = format!("start {}", self.host.display());
        if let Some(folder) = &spec.plan.offshoot_folder {
            attempt += &format!(" in {}", folder.display());
        }
        ErrorKind::Unavailable.error(Error::io(attempt, error).message())
    }

    fn spawn(&self, spec: &ProcessSpec, temporary_folder: Option<&Path>) -> io::Result<Spawned> {
        let (control, their_control) = UnixStream::pair()?;
        let (grpc, their_grpc) = UnixStream::pair()?;
        let (output, their_output) = io::pipe()?;
        let output = pipe::Receiver::from_owned_fd(output.into())?;
        let (keeper, reports) = match &self.in_process {
            Some(InProcess { container, run }) if *container == spec.container => {
                let (alive, their_alive) = io::pipe()?;
                run(InProcessStreams {
                    control: their_control,
                    grpc: their_grpc,
                    output: their_output,
                    alive: their_alive,
                })?;
                Keeper::in_process(control, alive)?
            }
            _ => {
                let mut host = self.command(spec, temporary_folder);
                host.stdin(OwnedFd::from(their_control));
                host.stdout(OwnedFd::from(their_grpc));
                host.stderr(their_output);
                Keeper::adopt(host.spawn()?, control)?
            }
        };
        Ok(Spawned { keeper: self.keepers.add(keeper), reports, grpc, output })
    }

    fn command(&self, spec: &ProcessSpec, temporary_folder: Option<&Path>) -> Command {
        let mut host = match &self.open_host {
            Some(file) if !self.host.exists() => Command::new(format!("/proc/self/fd/{}", file.as_raw_fd())),
            _ => Command::new(&self.host),
        };
        host.arg0(&self.host);
        host.args([keeper::ARGUMENT, &spec.container]);
        host.current_dir(working_folder(spec));
        host.env_clear();
        host.envs(environment::variables(&spec.container, temporary_folder, &spec.plan.definition.env));
        host
    }

    pub fn keeper_pids(&self) -> Vec<u32> {
        self.keepers.pids()
    }

    /// Kills every process, and blocks until they are gone. None can be started afterwards.
    pub fn kill_all(&self) {
        *self.closed.write() = true;
        self.keepers.kill_all();
    }
}

/// A saved container must still start after its folder has been deleted, so that falls back to `/`.
fn working_folder(spec: &ProcessSpec) -> &Path {
    if let Some(folder) = &spec.plan.offshoot_folder {
        return folder;
    }
    let folder = &spec.plan.definition.folder;
    let can_enter = folder.is_dir() && access(folder, AccessFlags::X_OK).is_ok();
    if can_enter { folder } else { Path::new("/") }
}
