//! `bulkhead serve`: runs the daemon, which is an embedded supervisor with a socket and optionally an HTTP gateway.
//!
//! The configuration file, the owner and the HTTP address are checked first, so that a mistake in one of them starts no
//! container. The socket appears last, so that a client that connects finds every container listed.

use super::apply::apply_declarations;
use super::interrupts::Interrupts;
use super::{inherited, service_manager};
use crate::arguments::ServeArgs;
use crate::output::{self, CommandResult, Output};
use bulkhead_api::backend::Target;
use bulkhead_artifacts::Declarations;
use bulkhead_supervisor::{ErrorKind, Operations, Result, Supervisor};
use bulkhead_web::{Gateway, Port, Reach, TOKEN_FILE};
use futures_util::future::OptionFuture;
// nix has no `pidfd_open`.
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::net::unix::pipe::Receiver;
use tokio::task::JoinHandle;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// How long the daemon waits for the containers of `--config` before it says that it is ready. They keep starting after
/// that, and calls to them wait. So one that hangs does not make the others unavailable.
const CONFIG_WAIT: Duration = Duration::from_secs(3);

/// How many log lines may wait to be written to standard error. Further lines are dropped.
const MAX_BUFFERED_LOG_LINES: usize = 4096;

/// Without a `home`, the daemon uses a temporary one.
pub async fn run(home: Option<PathBuf>, arguments: ServeArgs, output: Output) -> CommandResult {
    let declarations = arguments.config.as_deref().map(Declarations::read).transpose()?;
    let owner = arguments.owner.map(watch_owner).transpose()?;
    let reach = if arguments.http_public { Reach::Public } else { Reach::Loopback };
    let http_port = arguments.http.as_ref().map(|address| Port::bind(address, reach)).transpose()?;

    let _log_guard = log_to_stderr();
    let mut interrupts = Interrupts::catch()?;
    inherited::prepare_daemon();

    let supervisor = start_supervisor(home, arguments).await?;
    let applying = OptionFuture::from(declarations.map(|declarations| begin_config(&supervisor, declarations))).await;

    // The gateway starts first, so that a client that finds the socket also finds the tokens.
    let gateway = http_port.map(|port| port.serve(&supervisor, supervisor.home())).transpose()?;
    let socket = supervisor.listen()?;
    let become_ready = async {
        let _ = tokio::time::timeout(CONFIG_WAIT, OptionFuture::from(applying)).await;
        announce_ready(&socket, supervisor.home(), gateway.as_ref(), output);
        std::future::pending().await
    };

    let owner_exit = OptionFuture::from(owner.as_ref().map(Receiver::readable));
    tokio::select! {
        biased;
        never = become_ready => never,
        () = interrupts.next() => {}
        Some(_) = owner_exit => {}
    }

    service_manager::notify("STOPPING=1");
    tracing::info!("stopping: calls under way may end; a second signal kills them");
    interrupts.run_until_interrupted(shut_down(supervisor, gateway)).await
}

/// Opens a pidfd for the owner, which becomes readable when that process exits.
///
/// A pidfd is not a pipe, but `Receiver` can wait on any descriptor. Creating an `AsyncFd` would need `unsafe`.
fn watch_owner(owner: i32) -> Result<Receiver> {
    let open = || {
        let pid = Pid::from_raw(owner).ok_or(io::ErrorKind::InvalidInput)?;
        let pidfd = pidfd_open(pid, PidfdFlags::empty())?;
        Receiver::from_owned_fd_unchecked(pidfd)
    };
    open().map_err(|error| ErrorKind::NotFound.error(format!("cannot watch the owner, process {owner}: {error}")))
}

async fn start_supervisor(home: Option<PathBuf>, arguments: ServeArgs) -> Result<Supervisor> {
    let mut builder = match home {
        Some(home) => Supervisor::builder().search(arguments.search.into_search()).home(home),
        None => Supervisor::builder().search(arguments.search.into_search_with_user_cache()),
    };
    if let Some(group) = arguments.allow_group {
        builder = builder.allow_group(group);
    }
    builder.allow_faults(arguments.allow_faults).start().await
}

/// Returns the task that applies the file, once its containers are listed.
async fn begin_config(supervisor: &Operations, declarations: Declarations) -> JoinHandle<()> {
    let ids: Vec<_> = declarations.deployment.containers.iter().filter_map(|spec| spec.id.clone()).collect();
    let task = tokio::spawn(apply_config(supervisor.clone(), declarations));
    for id in ids {
        while !task.is_finished() && supervisor.backend().inspect(&Target::any(&id)).await.is_err() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }
    task
}

/// Applies the file of `--config`. Failures are only logged, so that one broken container does not stop the daemon.
async fn apply_config(supervisor: Operations, mut declarations: Declarations) {
    declarations.deployment.keep_going = true;
    let errors = match apply_declarations(&supervisor, &declarations).await {
        Ok(results) => results.into_iter().filter_map(|applied| applied.error).collect(),
        Err(error) => vec![error],
    };
    for error in errors {
        tracing::error!("{error}");
    }
}

/// Says that the daemon is ready: in the log, to systemd, and with `--json` on standard output.
fn announce_ready(socket: &Path, home: &Path, gateway: Option<&Gateway>, output: Output) {
    tracing::info!("listening on {}", socket.display());
    let url = gateway.map(|gateway| format!("http://{}", gateway.address()));
    if let Some(url) = &url {
        tracing::info!("the console is at {url}, and its token in {}", home.join(TOKEN_FILE).display());
    }

    service_manager::notify("READY=1");
    if output.json {
        let addresses =
            serde_json::json!({ "socket": socket.to_string_lossy(), "pid": std::process::id(), "http": url });
        // The daemon serves whether or not anybody reads this.
        let _ = output::write_json(&addresses);
    }
}

async fn shut_down(supervisor: Supervisor, gateway: Option<Gateway>) -> CommandResult {
    match gateway {
        Some(gateway) => gateway.close_after(supervisor.close()).await,
        None => supervisor.close().await,
    }
    Ok(())
}

/// Sends the daemon's log to standard error. Dropping the guard flushes it.
///
/// If the reader stalls, lines are dropped so that no container is blocked. The containers' logs in the home still
/// have them all.
fn log_to_stderr() -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(MAX_BUFFERED_LOG_LINES).finish(io::stderr());
    let format = tracing_subscriber::fmt::layer().with_target(false).with_writer(writer);
    tracing_subscriber::registry().with(format).with(log_filter()).init();
    guard
}

/// The filter in `BULKHEAD_LOG` if it is valid. Otherwise one that leaves out the lines that plugins write.
fn log_filter() -> Targets {
    if let Ok(text) = std::env::var("BULKHEAD_LOG")
        && let Ok(filter) = text.parse()
    {
        return filter;
    }
    Targets::new()
        .with_default(Level::WARN)
        .with_target("bulkhead::commands", Level::INFO)
        .with_target("bulkhead_supervisor", Level::INFO)
        .with_target("bulkhead::plugin", None::<Level>)
}
