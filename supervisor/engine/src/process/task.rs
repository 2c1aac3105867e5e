//! The task that owns one process.

use super::end::{Evidence, Verdict};
use super::endpoint::Endpoint;
use super::fault::Pids;
use super::handshake::handshake;
use super::heartbeat::{self, Finding};
use super::keeper::Keeper;
use super::launcher::Launched;
use super::{End, Job, Launcher, Notice, Order, Process};
use crate::log::Pump;
use bulkhead_api::{ErrorKind, Level, Result};
use bulkhead_artifacts::Layout;
use bulkhead_protocol::keeper::{Ended, Launch, report};
use bulkhead_protocol::plugin::PluginConnection;
use futures_util::FutureExt;
use rustix::process::{Pid, Signal};
use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::net::unix::pipe::Receiver;
use tokio::sync::{SetOnce, mpsc};

/// A dying process loses its connection a moment before its keeper reports. One that is still
/// there after this long is not dying.
const DYING: Duration = Duration::from_secs(2);

/// Starts a process. It is killed if the returned sender is dropped.
pub fn start(job: Job) -> mpsc::UnboundedSender<Order> {
    let (orders, inbox) = mpsc::unbounded_channel();
    tokio::spawn(run(Arc::new(job), inbox));
    orders
}

async fn run(job: Arc<Job>, orders: mpsc::UnboundedReceiver<Order>) {
    let end = match Launcher::launch(&job).await {
        Ok(launched) => Task::supervise(&job, launched, orders).await,
        Err(error) => {
            let hopeless = error.kind() == ErrorKind::LoadFailed;
            Arc::new(End::unstarted(error, hopeless))
        }
    };
    // Before the notice, so that the log has it ahead of the successor's lines.
    let level = if end.was_asked_for { Level::Info } else { Level::Error };
    job.log.note(level, end.error.message().split("\nIts last output").next().unwrap_or_default().to_owned()).await;
    let notify = job.notify.clone();
    // The driver sweeps the store on this notice, and the job's plan would keep its files there.
    drop(job);
    notify(Notice::Exited(end));
}

struct Task<'a> {
    job: &'a Job,
    keeper: &'a Keeper,
    layout: &'a Arc<Layout>,
    verdict: OnceLock<Verdict>,
    stuck_action: OnceLock<String>,
    connected: OnceLock<()>,
    process: OnceLock<Arc<Process>>,
    drain: SetOnce<()>,
}

impl Task<'_> {
    async fn supervise(job: &Job, launched: Launched, orders: mpsc::UnboundedReceiver<Order>) -> Arc<End> {
        let Launched { keeper, layout, launch, endpoint, output } = launched;
        let (verdict, stuck_action, connected, process) = Default::default();
        let task = Task {
            job,
            keeper: &keeper,
            layout: &layout,
            verdict,
            stuck_action,
            connected,
            process,
            drain: SetOnce::new(),
        };
        let end = Arc::new(tokio::select! {
            end = task.live(launch, endpoint, output) => end,
            never = task.obey(orders) => match never {},
            never = keeper.enforce() => match never {},
        });
        if let Some(process) = task.process.get() {
            let _ = process.end.set(end.clone());
        }
        end
    }

    async fn live(&self, launch: Launch, endpoint: Endpoint, output: Receiver) -> End {
        self.keeper.send(&launch).await;
        drop(launch);
        let pid = match self.keeper.report().await {
            Some(report::Kind::Started(pid)) => pid,
            other => return self.unusable_host(other, output).await,
        };
        (self.job.notify)(Notice::Started(pid));
        let pump = Pump::start(output, Some(pid), &self.job.log);
        let ended = tokio::select! {
            ended = self.ended(pid) => ended,
            never = self.serve(endpoint, pid) => match never {},
        };
        self.keeper.kill();
        self.keeper.exited().await;
        let process = self.process.get();
        if let Some(process) = process {
            // Replies that it wrote before it died still count.
            let _ = tokio::time::timeout(DYING, process.caller.closed()).await;
        }
        let (frames, layout) =
            (ended.as_ref().map(|ended| ended.frames.clone()).unwrap_or_default(), self.layout.clone());
        let site = match frames.is_empty() {
            true => None,
            false => crate::blocking(move || Ok(super::site::locate(&frames, &layout))).await.ok().flatten(),
        };
        End::of(Evidence {
            site,
            plan: &self.job.plan,
            pid,
            ended,
            verdict: self.verdict.get(),
            has_listened: self.layout.executable.is_none() || self.connected.get().is_some(),
            was_ready: process.is_some(),
            was_told_to_stop: process.is_some_and(|process| process.cut.initialized()),
            was_struck: process.is_some_and(|process| process.is_struck.load(Ordering::SeqCst)),
            served: process.is_some_and(|process| process.has_served()),
            stuck_action: self.stuck_action.get().map(String::as_str),
            calls: process.map(|process| process.calls()).unwrap_or_default(),
            log: pump.finish().await,
        })
    }

    async fn unusable_host(&self, report: Option<report::Kind>, output: Receiver) -> End {
        self.keeper.kill();
        self.keeper.exited().await;
        let output = Pump::start(output, None, &self.job.log).finish().await;
        let reason = match report {
            Some(report::Kind::Refused(reason)) => reason,
            _ => {
                let output = output.last().map(|line| format!(" (its last output: {line})")).unwrap_or_default();
                format!("it did not answer as a bulkhead-host does{output}; install the one of this release")
            }
        };
        let host = self.job.facilities.launcher.host().display();
        let mut end =
            End::unstarted(ErrorKind::LoadFailed.error(format!("{host} cannot run plugins: {reason}")), false);
        if let Some(Verdict::Ordered(crate::lifecycle::Why::Unwanted)) = self.verdict.get() {
            (end.was_asked_for, end.error) = (true, ErrorKind::Cancelled.error("a start was called off"));
        }
        end
    }

    async fn ended(&self, pid: u32) -> Option<Ended> {
        while let Some(report) = self.keeper.report().await {
            match (report, self.process.get()) {
                (report::Kind::Ended(ended), _) => return Some(ended),
                // An idle process would not be asked for a sign of life for some time.
                (report::Kind::Paused(_), Some(process)) => process.got_busy.notify_one(),
                _ => {}
            }
        }
        // The keeper was killed, and the kernel kills its child. Helpers are left to us.
        if let Some(group) = Pid::from_raw(pid as i32) {
            let _ = rustix::process::kill_process_group(group, Signal::KILL);
        }
        None
    }

    async fn obey(&self, mut orders: mpsc::UnboundedReceiver<Order>) -> Infallible {
        while let Some(order) = orders.recv().await {
            match order {
                Order::Drain => _ = self.drain.set(()),
                Order::Stop => _ = self.process.get().map(|process| process.cut.set(())),
                Order::Kill(why) => self.kill(Verdict::Ordered(why)),
            }
        }
        self.keeper.kill();
        std::future::pending().await
    }

    fn kill(&self, verdict: Verdict) {
        let _ = self.verdict.set(verdict);
        self.keeper.kill();
    }

    /// None if the connection fails.
    async fn greet(&self, endpoint: Endpoint, pid: u32) -> Option<Result<(Process, PluginConnection)>> {
        let socket = endpoint.connect().await.ok()?;
        let _ = self.connected.set(());
        handshake(self.job, self.layout, socket, Pids { worker: pid, keeper: self.keeper.pid }).await
    }

    async fn serve(&self, endpoint: Endpoint, pid: u32) -> Infallible {
        match self.greet(endpoint, pid).await {
            Some(Ok((process, client))) => {
                let process = self.process.get_or_init(|| Arc::new(process));
                (self.job.notify)(Notice::Ready(process.clone()));
                let ready = format!("its process (pid {pid}) is ready, in generation {}", self.job.plan.generation);
                self.job.log.note(Level::Info, ready).await;
                tokio::select! {
                    complaint = process.caller.closed() => drop(process.broke.set(complaint)),
                    _ = process.broke.wait() => {}
                    never = self.watch_health(process) => match never {},
                    never = self.leave(process, client) => match never {},
                }
            }
            Some(Err(refusal)) => self.kill(Verdict::Refused(refusal)),
            None => {}
        }
        tokio::time::sleep(DYING).await;
        // One that is stopping closes its connection first, and has `stop_timeout` for the rest.
        match self.process.get() {
            Some(process) if process.cut.initialized() => {}
            Some(process) => {
                let complaint =
                    process.broke.get().cloned().flatten().or_else(|| process.caller.closed().now_or_never()?);
                self.kill(Verdict::Disconnected(complaint));
            }
            None => self.kill(Verdict::Disconnected(None)),
        }
        std::future::pending().await
    }

    async fn watch_health(&self, process: &Process) -> Infallible {
        let stuck_after = self.job.plan.settings.stuck_after;
        let watch = async {
            while let Finding::Stuck(action) =
                heartbeat::watch(process, stuck_after, self.stuck_action.get().is_none()).await
            {
                let _ = self.stuck_action.set(action);
                (self.job.notify)(Notice::Stuck);
            }
            (self.job.notify)(Notice::Frozen);
        };
        // Stop hooks may keep it from answering, and have a limit of their own.
        tokio::select! {
            () = watch => {}
            _ = process.cut.wait() => {}
        }
        std::future::pending().await
    }

    async fn leave(&self, process: &Process, client: PluginConnection) -> Infallible {
        self.drain.wait().await;
        tokio::select! {
            () = process.drained() => (self.job.notify)(Notice::Drained),
            _ = process.cut.wait() => {}
        }
        process.cut.wait().await;
        // It may exit before it answers.
        client.stop(self.job.plan.settings.stop_timeout).await;
        std::future::pending().await
    }
}
