//! The task that owns one process, and does the I/O of its state machine.
//!
//! It waits in one place for whatever can happen, gives that to the [`Machine`] as an event, and
//! carries out the effects. An effect that takes time becomes an *operation*: a future that the
//! task polls, and whose result is a later event.

use super::ProcessSpec;
use super::crash_site;
use super::endpoint::Endpoint;
use super::exit::{Evidence, ProcessExit};
use super::handshake::{HandshakeFailure, handshake};
use super::keeper::{Reports, signal_process_group};
use super::launcher::{Launched, Launcher};
use super::live_keepers::KeeperGuard;
use super::machine::{DISCONNECT_GRACE, Effect, Event, KillCause, Machine};
use super::ready::{Pids, ReadyProcess};
use super::start_timer::StartTimer;
use crate::lifecycle::{Command, KillReason};
use crate::log::Pump;
use bulkhead_api::{Level, Result};
use bulkhead_artifacts::{Layout, ScratchFolder};
use bulkhead_protocol::keeper::report;
use bulkhead_threads::{blocking_urgent, catch_panic};
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use nix::sys::signal::Signal;
use std::sync::{Arc, OnceLock};
use tokio::net::UnixStream;
use tokio::net::unix::pipe;
use tokio::sync::{mpsc, oneshot};

/// What a process tells its driver. Each comes at most once, and `Exited` always comes, last.
pub enum Notice {
    /// With the worker's pid.
    Started(u32),
    Ready(Arc<ReadyProcess>),
    StartTimedOut,
    Drained,
    Frozen,
    /// With the action of the handler that does not return.
    Stuck(String),
    Exited {
        exit: Arc<ProcessExit>,
        /// The driver drops this once the container's status shows the exit. Only then are the
        /// interrupted calls failed, so that their callers find the crash in the status.
        published: oneshot::Sender<()>,
    },
}

/// Starts a process, and returns where to send its commands. Dropping that kills the process.
pub fn start(
    launcher: Arc<Launcher>,
    spec: ProcessSpec,
    notify: impl Fn(Notice) + Send + Sync + 'static,
) -> mpsc::UnboundedSender<Command> {
    let (sender, commands) = mpsc::unbounded_channel();
    tokio::spawn(run(launcher, spec, commands, Arc::new(notify)));
    sender
}

type Notify = Arc<dyn Fn(Notice) + Send + Sync>;

async fn run(launcher: Arc<Launcher>, spec: ProcessSpec, commands: mpsc::UnboundedReceiver<Command>, notify: Notify) {
    let log = spec.log.clone();
    // Kept outside the task, because the process's calls wait for its exit even if the task panics.
    let ready = Arc::new(OnceLock::new());
    // This drops the plan. The driver sweeps the store when it hears of the exit, and a plan keeps
    // its files there.
    let outcome = catch_panic(launch_and_supervise(launcher, spec, commands, notify.clone(), ready.clone())).await;
    let exit = outcome.flatten().unwrap_or_else(ProcessExit::supervisor_failed);
    // Written before the notice, so that it precedes the lines of the next process.
    let level = if exit.was_expected { Level::Info } else { Level::Error };
    let _ = catch_panic(log.note(level, exit.summary().to_owned())).await;

    let exit = Arc::new(exit);
    let (published, is_published) = oneshot::channel();
    notify(Notice::Exited { exit: exit.clone(), published });
    let _ = is_published.await;
    if let Some(process) = ready.get() {
        process.mark_disconnected(None);
        process.set_exit(exit);
    }
}

async fn launch_and_supervise(
    launcher: Arc<Launcher>,
    spec: ProcessSpec,
    mut commands: mpsc::UnboundedReceiver<Command>,
    notify: Notify,
    ready: Arc<OnceLock<Arc<ReadyProcess>>>,
) -> Result<ProcessExit> {
    let turn = tokio::select! {
        biased;
        // The only command for a process that is not ready is to kill it.
        _ = commands.recv() => return Ok(ProcessExit::start_cancelled()),
        turn = launcher.starts.wait_for_turn() => turn,
    };
    let on_timeout = {
        let notify = notify.clone();
        move || notify(Notice::StartTimedOut)
    };
    let timer = StartTimer::new(turn, spec.plan.settings.start_timeout, spec.clock.clone(), on_timeout);
    let launched = launcher.launch(spec.clone()).await?;
    Ok(Task::new(launcher, spec, launched, timer, commands, notify, ready).run().await)
}

struct Task {
    machine: Machine,
    launcher: Arc<Launcher>,
    spec: ProcessSpec,
    layout: Arc<Layout>,
    notify: Notify,
    /// `None` once the driver has gone.
    commands: Option<mpsc::UnboundedReceiver<Command>>,
    keeper: KeeperGuard,
    _temporary_folder: Option<ScratchFolder>,
    reports: Reports,
    last_report: Option<report::Kind>,
    operations: FuturesUnordered<BoxFuture<'static, Completion>>,
    /// The worker's standard output and error, until there is a pid to label its lines with.
    output: Option<pipe::Receiver>,
    /// Copies that output to the log from then on.
    pump: Option<Pump>,
    /// Known once the keeper has started the worker.
    pid: Option<u32>,
    connection: Connection,
    /// Until the process is ready or has ended.
    start_timer: Option<StartTimer>,
    /// Set when the driver is told that the process is ready.
    ready: Arc<OnceLock<Arc<ReadyProcess>>>,
}

/// What the task holds of the connection to the worker, which the next effect takes over.
enum Connection {
    Unopened(Endpoint),
    /// An operation has it.
    InUse,
    Open(Endpoint, UnixStream),
    Established(Arc<ReadyProcess>),
}

/// The result of an operation.
enum Completion {
    Event(Event),
    /// The event, and the connection as the operation left it.
    Connection(Event, Connection),
    Nothing,
}

impl Task {
    fn new(
        launcher: Arc<Launcher>,
        spec: ProcessSpec,
        launched: Launched,
        start_timer: StartTimer,
        commands: mpsc::UnboundedReceiver<Command>,
        notify: Notify,
        ready: Arc<OnceLock<Arc<ReadyProcess>>>,
    ) -> Self {
        let Launched { keeper, reports, layout, message, endpoint, output, temporary_folder } = launched;
        let recipient = Arc::clone(&keeper);
        let mut task = Self {
            machine: Machine::new(spec.plan.settings.stuck_after, spec.clock.epoch),
            launcher,
            spec,
            layout,
            notify,
            commands: Some(commands),
            keeper,
            _temporary_folder: temporary_folder,
            reports,
            last_report: None,
            operations: FuturesUnordered::new(),
            output: Some(output),
            pump: None,
            pid: None,
            connection: Connection::Unopened(endpoint),
            start_timer: Some(start_timer),
            ready,
        };
        task.begin(async move {
            recipient.send(&message).await;
            Completion::Nothing
        });
        task
    }

    /// Runs until the worker and its keeper are gone.
    async fn run(mut self) -> ProcessExit {
        while !self.machine.is_over() {
            let Some(event) = self.next_event().await else { continue };
            for effect in self.machine.handle(event, self.spec.clock.now()) {
                self.carry_out(effect);
            }
        }
        self.operations.clear();
        self.start_timer = None;
        let process = self.ready.get().cloned();
        if let Some(process) = &process {
            // Replies that the worker wrote before it died are still delivered.
            let _ = tokio::time::timeout(DISCONNECT_GRACE, process.connection_closed()).await;
            process.mark_disconnected(None);
        }
        self.explain_exit(process.as_deref()).await
    }

    /// Waits for something to happen. Returns `None` if that is of no interest to the machine.
    async fn next_event(&mut self) -> Option<Event> {
        let deadline = self.machine.deadline();
        let clock = self.spec.clock.clone();
        let idle_process = self.ready_process().filter(|_| self.machine.awaits_activity());
        tokio::select! {
            // What has happened counts before a deadline that has passed meanwhile.
            biased;
            Some(completion) = self.operations.next() => self.on_completion(completion),
            Some(command) = async { Some(self.commands.as_mut()?.recv().await) } => Some(self.on_command(command)),
            report = self.reports.next(), if !self.machine.has_ended() => self.on_report(report),
            () = self.keeper.wait(), if !self.machine.has_keeper_exited() => Some(Event::KeeperExited),
            Some(()) = async { idle_process?.activity().map(Some).await } => Some(Event::Activity),
            Some(()) = async { clock.sleep_until(deadline?).map(Some).await } => Some(Event::Tick),
        }
    }

    fn on_completion(&mut self, completion: Completion) -> Option<Event> {
        match completion {
            Completion::Event(event) => Some(event),
            Completion::Connection(event, connection) => {
                self.connection = connection;
                Some(event)
            }
            Completion::Nothing => None,
        }
    }

    fn on_command(&mut self, command: Option<Command>) -> Event {
        match command {
            Some(command) => Event::Command(command),
            None => {
                self.commands = None;
                Event::Abandoned
            }
        }
    }

    fn on_report(&mut self, report: Option<report::Kind>) -> Option<Event> {
        let has_started = self.pid.is_some();
        match report {
            Some(report::Kind::Started(pid)) if !has_started => {
                self.pid = Some(pid);
                if let Some(timer) = &self.start_timer {
                    timer.set_worker(pid);
                }
                (self.notify)(Notice::Started(pid));
                self.start_pump();
                Some(Event::Started)
            }
            Some(report::Kind::Paused(_)) if has_started => {
                // An idle process would not be pinged for some time. This takes the same way as a
                // new call does, so that it is remembered if a ping is under way.
                self.ready_process()?.signal_activity();
                None
            }
            Some(report::Kind::Started(_) | report::Kind::Refused(_)) if has_started => None,
            None if has_started => Some(Event::KeeperLost),
            last => {
                self.last_report = last;
                Some(Event::Ended)
            }
        }
    }

    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Connect => self.connect(),
            Effect::Handshake => self.handshake(),
            Effect::ReportReady => self.report_ready(),
            Effect::Ping => self.ping(),
            Effect::ReportFrozen => (self.notify)(Notice::Frozen),
            Effect::ReportStuck(action) => (self.notify)(Notice::Stuck(action)),
            Effect::AwaitCalls => self.begin_on_process(|process| async move {
                process.drained().await;
                Completion::Event(Event::CallsEnded { any_abandoned: process.abandoned_since().is_some() })
            }),
            Effect::AwaitHandlers => self.begin_on_process(|process| async move {
                process.handlers_returned().await;
                Completion::Event(Event::HandlersReturned)
            }),
            Effect::ReportDrained => (self.notify)(Notice::Drained),
            Effect::CutCalls => {
                if let Some(process) = self.ready_process() {
                    process.cut_calls();
                }
            }
            Effect::RequestStop => {
                let grace = self.spec.plan.settings.stop_timeout;
                self.begin_on_process(|process| async move {
                    process.request_stop(grace).await;
                    Completion::Nothing
                });
            }
            Effect::KillWorker => self.keeper.kill_worker(),
            Effect::KillProcessGroup => signal_process_group(self.pid.unwrap_or(0), Signal::SIGKILL),
            Effect::KillKeeper => self.keeper.kill(),
            Effect::CloseControlSocket => self.keeper.close_control_socket(),
        }
    }

    fn connect(&mut self) {
        let Connection::Unopened(endpoint) = std::mem::replace(&mut self.connection, Connection::InUse) else { return };
        self.begin(async move {
            match endpoint.connect().await {
                Ok(socket) => Completion::Connection(Event::Connected, Connection::Open(endpoint, socket)),
                Err(_) => Completion::Event(Event::Disconnected(None)),
            }
        });
    }

    fn handshake(&mut self) {
        let Connection::Open(endpoint, socket) = std::mem::replace(&mut self.connection, Connection::InUse) else {
            return;
        };
        let spec = self.spec.clone();
        let layout = self.layout.clone();
        let launcher = self.launcher.clone();
        let pids = Pids { worker: self.pid.unwrap_or(0), keeper: self.keeper.pid };
        self.begin(async move {
            let outcome = handshake(&spec, &layout, launcher.store(), socket, pids).await;
            // This removes an executable's socket, so that nobody else can connect to it.
            drop(endpoint);
            match outcome {
                Ok(process) => Completion::Connection(Event::Ready, Connection::Established(Arc::new(process))),
                Err(HandshakeFailure::Refused(error)) => Completion::Event(Event::Refused(error)),
                Err(HandshakeFailure::Disconnected) => Completion::Event(Event::Disconnected(None)),
            }
        });
    }

    fn ping(&mut self) {
        let clock = self.spec.clock.clone();
        self.begin_on_process(|process| async move {
            let mut pong = process.ping().await;
            // The worker's clock ran on during any pause since the overdue handler began.
            let paused = clock.paused_within(process.greatest_handler_age(pong.overdue));
            pong.overdue = pong.overdue.saturating_sub(paused);
            Completion::Event(Event::Pong { pong, has_calls: process.load() > 0 })
        });
    }

    fn report_ready(&mut self) {
        let Some(process) = self.ready_process() else { return };
        self.start_timer = None;
        let _ = self.ready.set(process.clone());
        let note =
            format!("its process (pid {}) is ready, in generation {}", process.pids.worker, self.spec.plan.generation);
        (self.notify)(Notice::Ready(process));

        let log = self.spec.log.clone();
        self.begin(async move {
            log.note(Level::Info, note).await;
            Completion::Nothing
        });
        // Either the transport or a call may be the first to notice that the connection is unusable.
        self.begin_on_process(|process| async move {
            let violation = process.connection_closed().await;
            process.mark_disconnected(violation.clone());
            Completion::Event(Event::Disconnected(violation))
        });
        self.begin_on_process(|process| async move {
            let violation = process.marked_disconnected().await;
            Completion::Event(Event::Disconnected(violation))
        });
    }

    fn begin(&mut self, operation: impl Future<Output = Completion> + Send + 'static) {
        self.operations.push(Box::pin(operation));
    }

    /// Begins an operation on the ready process. The machine asks for none before there is one.
    fn begin_on_process<F>(&mut self, operation: impl FnOnce(Arc<ReadyProcess>) -> F)
    where
        F: Future<Output = Completion> + Send + 'static,
    {
        if let Some(process) = self.ready_process() {
            self.begin(operation(process));
        }
    }

    fn ready_process(&self) -> Option<Arc<ReadyProcess>> {
        match &self.connection {
            Connection::Established(process) => Some(process.clone()),
            _ => None,
        }
    }

    fn start_pump(&mut self) {
        if let Some(output) = self.output.take() {
            self.pump = Some(Pump::start(output, self.pid, &self.spec.log));
        }
    }

    /// Gathers what is known about the exit.
    async fn explain_exit(mut self, process: Option<&ReadyProcess>) -> ProcessExit {
        self.start_pump();
        let output = match self.pump {
            Some(pump) => pump.finish().await,
            None => Vec::new(),
        };
        let observations = self.machine.observations();
        let Some(pid) = self.pid else {
            if observations.kill_cause == Some(KillCause::Commanded(KillReason::Unwanted)) {
                return ProcessExit::start_cancelled();
            }
            return ProcessExit::unusable_host(self.launcher.host(), self.last_report, &output);
        };
        let ended = match self.last_report {
            Some(report::Kind::Ended(ended)) => Some(ended),
            _ => None,
        };
        let mut site = None;
        if let Some(ended) = ended.as_ref().filter(|ended| !ended.frames.is_empty()) {
            let frames = ended.frames.clone();
            let layout = self.layout.clone();
            site = blocking_urgent(move || Ok(crash_site::locate(&frames, &layout))).await.unwrap_or_default();
        }
        ProcessExit::from_evidence(Evidence {
            plan: &self.spec.plan,
            pid,
            ended,
            observations,
            never_listened: self.layout.executable.is_some() && !observations.was_connected,
            had_fault_injected: process.is_some_and(ReadyProcess::had_fault_injected),
            abandoned_since: process.and_then(ReadyProcess::abandoned_since),
            served: process.is_some_and(ReadyProcess::has_served),
            site,
            calls: process.map(ReadyProcess::actions_in_flight).unwrap_or_default(),
            output,
        })
    }
}
