//! The process that runs a plugin: it loads the libraries, then serves gRPC until it is stopped.

use crate::desk::{Desk, Pace, Post};
use crate::ledger::Ledger;
use crate::loader::{Libraries, Scope};
use crate::log::Output;
use crate::plugin::{Action, Call, Caller, Plugin, Slot};
use crate::running::{Deadline, Running};
use crate::turns::Turns;
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{ErrorKind, limits};
use bulkhead_protocol::exchange::{self, Handler, Responder};
use bulkhead_protocol::http2::{Services, Spawner};
use bulkhead_protocol::keeper::Launch;
use bulkhead_protocol::transport::Pong;
use bulkhead_protocol::v1::{self, plugin_server};
use futures_util::FutureExt;
use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use tokio::sync::watch;
use tonic::{Request, Response, Status};

/// What C code expects of a thread. Untouched pages cost nothing.
pub const HANDLER_STACK: usize = 8 << 20;

pub fn run(launch: Launch, grpc: OwnedFd, ledger: &'static Ledger) -> ExitCode {
    unbuffer_c_stdout();
    keep_freed_memory();
    crate::faults::watch(ledger);
    let slot = Slot::only();
    let plugin = Libraries::load(launch, Scope::Own)
        .and_then(|libraries| Plugin::start(libraries, &slot, Output::StandardError));
    if let Err(error) = serve(plugin, ledger, grpc, std::future::pending()) {
        eprintln!("bulkhead-host: cannot serve: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// On a pipe C buffers whole blocks, and a crash would lose the lines that explain it.
#[allow(unsafe_code)]
fn unbuffer_c_stdout() {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
    }
    // SAFETY: the C library set this stream up before `main`, and nothing has used it yet.
    unsafe { libc::setvbuf(stdout, std::ptr::null_mut(), libc::_IONBF, 0) };
}

/// By default the C library gives each large payload's pages back, and faults them in again for the next.
#[allow(unsafe_code)]
fn keep_freed_memory() {
    // SAFETY: these only set numbers that `malloc` reads, and there is no other thread yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}

/// Returns once it was told to stop and has run the stop hooks, or with an error when it is `abandoned`.
pub fn serve(
    plugin: Result<Plugin, String>,
    ledger: &'static Ledger,
    grpc: OwnedFd,
    abandoned: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // Handlers that wait for a callback keep their threads.
        .max_blocking_threads(limits::MAX_HANDLERS + limits::MAX_CALLS)
        .thread_stack_size(HANDLER_STACK)
        .thread_name("handler")
        .on_thread_start(crate::faults::give_stack)
        .build()?;
    let (plugin, turns) = (plugin.map(leak), leak(Turns::new(runtime.handle().clone())));
    let actions = plugin.iter().flat_map(|plugin| &plugin.actions);
    let worker = Arc::new(Worker {
        actions: actions.map(|(name, action)| (name.as_str(), (action, leak(Pace::new())))).collect(),
        plugin,
        ledger,
        running: leak(Running::default()),
        turns,
        desk: leak(Desk::new(turns)),
        max_payload: AtomicU64::new(limits::MAX_PAYLOAD),
        stop: watch::Sender::new(None),
    });
    let socket = std::os::unix::net::UnixStream::from(grpc);
    socket.set_nonblocking(true)?;
    let services = Services::default()
        .with(exchange::service(worker.clone()).0)
        .with(plugin_server::PluginServer::from_arc(worker.clone()));
    let stopped = runtime.spawn(worker.clone().stopped(abandoned));
    let serving = Box::pin(async move {
        let connection = services.serve(tokio::net::UnixStream::from_std(socket)?, std::future::pending());
        // If the connection breaks, the supervisor has this process killed and can say why.
        tokio::select! {
            biased;
            never = connection.then(|()| std::future::pending()) => never,
            stopped = stopped => stopped?,
        }
    });
    worker.desk.watch(Post { runtime, serving }).map(|()| worker.plugin.iter().for_each(|plugin| plugin.stop()))
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

struct Worker {
    /// The plugin, or why it could not start.
    plugin: Result<&'static Plugin, String>,
    actions: BTreeMap<&'static str, (&'static Action, &'static Pace)>,
    ledger: &'static Ledger,
    running: &'static Running,
    turns: &'static Turns,
    desk: &'static Desk,
    max_payload: AtomicU64,
    /// The time left to stop in, once a stop is asked for.
    stop: watch::Sender<Option<Duration>>,
}

impl Worker {
    async fn stopped(self: Arc<Self>, abandoned: impl Future<Output = ()>) -> io::Result<()> {
        let mut stop = self.stop.subscribe();
        let grace = tokio::select! {
            grace = stop.wait_for(Option::is_some) => grace.ok().and_then(|grace| *grace),
            () = abandoned => return Err(io::ErrorKind::Interrupted.into()),
        };
        // Cancelled handlers get half the time to notice; the stop hooks get the rest.
        let _ = tokio::time::timeout(grace.unwrap_or_default() / 2, self.running.none_left()).await;
        Ok(())
    }
}

impl Handler for Worker {
    fn call(&self, request: CallRequest, responder: Responder, _: &Spawner) {
        let (&Ok(plugin), Some(&(action, pace))) = (&self.plugin, self.actions.get(&*request.action)) else {
            return responder.fail(ErrorKind::NotFound.error("there is no such action"));
        };
        if action.is_streaming() && !responder.accepts_stream() {
            return responder.fail(ErrorKind::Invalid.error("the action answers with a stream"));
        }
        let deadline = Arc::new(Deadline::after(request.timeout.unwrap_or(limits::MAX_DURATION)));
        let (ledger, running, max_payload) = (self.ledger, self.running, self.max_payload.load(Ordering::Relaxed));
        let turns = (!action.runs_inline()).then_some(self.turns);
        let waits_for_the_caller = action.is_streaming() || responder.callbacks().is_some();
        let run = move || {
            let id = responder.id();
            let caller = Caller::Supervisor { responder, deadline: &deadline, max_payload, turns };
            let call = Call::new(caller, action.is_streaming());
            if call.begin() {
                ledger.begin(id);
                running.run(&action.name, &deadline, || pace.time(|| action.run(&call, &request.input)));
            }
            if let Err(refusal) = plugin.libraries.system.check_loaded() {
                call.fail(bulkhead_abi::status::PLUGIN_ERROR, &refusal);
            }
            call.finish();
        };
        match turns {
            Some(turns) if waits_for_the_caller => turns.run(Box::new(run)),
            Some(_) => self.desk.run(pace, Box::new(run)),
            None => self.desk.run_inline(run),
        }
    }

    fn pong(&self) -> Pong {
        let system_libraries = self.plugin.as_ref().map(|plugin| plugin.libraries.system.news()).unwrap_or_default();
        Pong { system_libraries, ..self.running.pong() }
    }
}

#[tonic::async_trait]
impl plugin_server::Plugin for Worker {
    async fn handshake(
        &self,
        request: Request<v1::HandshakeRequest>,
    ) -> Result<Response<v1::HandshakeResponse>, Status> {
        self.max_payload.store(request.get_ref().max_payload, Ordering::Relaxed);
        let mut response = v1::HandshakeResponse::default();
        match &self.plugin {
            Ok(plugin) => {
                response.actions = plugin.actions.values().map(Action::describe).collect();
                response.providers = plugin.providers.all();
                response.system_libraries = plugin.libraries.system.news();
            }
            Err(reason) => response.error = Some(ErrorKind::LoadFailed.error(reason).into()),
        }
        Ok(Response::new(response))
    }

    async fn stop(&self, request: Request<v1::StopRequest>) -> Result<Response<v1::StopResponse>, Status> {
        self.stop.send_replace(Some(Duration::from_micros(request.get_ref().grace_micros).min(limits::MAX_DURATION)));
        Ok(Response::new(v1::StopResponse {}))
    }
}
