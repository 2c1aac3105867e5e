//! The task that feeds a container's lifecycle with events, and carries out its effects.
//!
//! Only this task changes the container's processes, its state file and its view, so none of them
//! needs a lock. [`Driver::apply`] is the heart of it.

use super::handle::{Message, Reply};
use super::view::{Ending, Stage, View};
use super::{ContainerState, Origin, Request};
use crate::lifecycle::{Command, Effect, Event, Failure, Lifecycle, Outcome, ProcessId};
use crate::plan::Plan;
use crate::process::{self, Capabilities, Notice, ProcessExit, ProcessSpec, ReadyProcess};
use crate::state_files::Saved;
use bulkhead_api::{ContainerStats, CrashReport, Error, ErrorKind, EventKind, Result, State};
use bulkhead_artifacts::HoldAllGuard;
use bulkhead_threads::{blocking, catch_panic};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, mpsc, oneshot, watch};

/// Keeps a panic that repeats from taking a whole processor.
const PAUSE_AFTER_PANIC: Duration = Duration::from_millis(100);

pub struct Driver {
    container: Arc<ContainerState>,
    lifecycle: Lifecycle<Arc<Plan>>,
    view: watch::Sender<View>,
    stage: Stage,
    children: HashMap<ProcessId, Child>,
    pending: Option<PendingRequest>,
    capabilities: Option<Arc<Capabilities>>,
    error: Option<Error>,
    last_crash: Option<Arc<CrashReport>>,
    /// Keeps the whole store from being swept, if the container's state file is damaged.
    _held_store: Option<HoldAllGuard>,
}

/// A process that has not exited yet.
struct Child {
    commands: mpsc::UnboundedSender<Command>,
    plan: Arc<Plan>,
    pid: Option<u32>,
    ready: Option<Arc<ReadyProcess>>,
    stuck_action: Option<String>,
    /// Whether the container ever relied on it. The failure of a swap's candidate is not a crash.
    was_relied_on: bool,
}

/// The request under way, and the errors that its outcome may refer to.
struct PendingRequest {
    reply: Reply,
    exit_errors: HashMap<ProcessId, Error>,
    save_error: Option<Error>,
    generation_before: u64,
    state_before: State,
}

impl Driver {
    pub fn new(container: Arc<ContainerState>, origin: Origin, view: watch::Sender<View>) -> Self {
        let seed = fastrand::u64(..);
        let now = container.services.clock.now();
        let mut driver = Self {
            container,
            lifecycle: Lifecycle::new(seed, now),
            view,
            stage: Stage::Open,
            children: HashMap::new(),
            pending: None,
            capabilities: None,
            error: None,
            last_crash: None,
            _held_store: None,
        };
        match origin {
            Origin::New | Origin::Offshoot(_) => driver.stage = Stage::Creating,
            Origin::Saved(saved) => {
                driver.container.history.record_restored(&saved.plan);
                driver.lifecycle = Lifecycle::restored(saved.plan, saved.stopped, seed, now);
            }
            Origin::Placeholder(error) => driver.error = Some(error),
            Origin::Damaged(error, files) => {
                driver.error = Some(error);
                driver._held_store = Some(files);
            }
        }
        driver.publish_view();
        driver
    }

    /// Runs until the container is closed. The router notifies `demand` when a call finds it idle.
    pub async fn run(mut self, mut messages: mpsc::UnboundedReceiver<Message>, demand: Arc<Notify>) {
        while let Err(error) = catch_panic(self.serve(&mut messages, &demand)).await {
            self.recover_from_panic(&error);
            // The cause may be the application's logger, which would then panic again.
            let _ = catch_panic(async { self.publish_event(EventKind::Failed, error.message()) }).await;
            tokio::time::sleep(PAUSE_AFTER_PANIC).await;
        }
        self.container.offshoots.wait_until_gone().await;
    }

    async fn serve(&mut self, messages: &mut mpsc::UnboundedReceiver<Message>, demand: &Notify) {
        let clock = self.container.services.clock.clone();
        self.apply(Event::Tick).await;
        while !self.lifecycle.is_over() {
            let deadline = self.lifecycle.deadline();
            let timer = clock.sleep_until(deadline.unwrap_or(clock.epoch));
            tokio::select! {
                // What has happened counts before a deadline that has passed meanwhile.
                biased;
                Some(message) = messages.recv() => self.on_message(message).await,
                () = demand.notified() => self.apply(Event::Demand).await,
                () = timer, if deadline.is_some() => self.apply(Event::Tick).await,
            }
        }
    }

    /// A panic may have left effects undone. So every process is killed, and the container says why.
    fn recover_from_panic(&mut self, error: &Error) {
        self.children.clear();
        self.lifecycle.abandon();
        if self.stage.ending().is_some() {
            self.lifecycle.handle(Event::Close, self.container.services.clock.now());
            self.container.offshoots.close();
        }
        self.error = Some(error.clone());
        self.view.send_replace(self.build_view());
        if let Some(pending) = self.pending.take() {
            let _ = pending.reply.send(Err(error.clone()));
        }
    }

    /// Gives the lifecycle an event, publishes the result and carries out the effects. An effect
    /// that has an answer adds a further event.
    async fn apply(&mut self, event: Event<Arc<Plan>>) {
        let mut events = VecDeque::from([event]);
        while let Some(event) = events.pop_front() {
            let now = self.container.services.clock.now();
            let is_switch = matches!(event, Event::Saved(true));
            let unused_for = self.container.metrics.last_used(Instant::now()).elapsed();
            self.lifecycle.mark_used(now.checked_sub(unused_for).unwrap_or(now));
            let effects = self.lifecycle.handle(event, now);
            for failure in self.lifecycle.failures().to_vec() {
                self.record_failure(failure);
            }
            // Before the effects, so that no call can reach a process that has been told to drain.
            self.publish_view();
            if is_switch {
                self.container.offshoots.retire(self.lifecycle.is_stopped());
            }
            for effect in effects {
                events.extend(self.carry_out(effect).await);
            }
        }
    }

    async fn carry_out(&mut self, effect: Effect<Arc<Plan>>) -> Option<Event<Arc<Plan>>> {
        match effect {
            Effect::Spawn(id, plan) => self.spawn(id, plan),
            Effect::Command(id, command) => {
                // If its task has ended, the notice of its exit is on the way.
                let _ = self.children.get(&id)?.commands.send(command);
            }
            Effect::Save { plan, stopped } => {
                // A container that is being created is saved later, once the listeners have accepted it.
                let saved = if self.stage == Stage::Creating { Ok(()) } else { self.save(plan, stopped).await };
                let is_saved = saved.is_ok();
                if is_saved {
                    self.error = None;
                }
                self.pending.as_mut()?.save_error = saved.err();
                return Some(Event::Saved(is_saved));
            }
            Effect::Done(outcome) => self.finish_request(outcome),
        }
        None
    }

    async fn on_message(&mut self, message: Message) {
        let is_closing = self.stage.ending().is_some();
        match message {
            Message::Request(_, reply)
            | Message::Save(reply)
            | Message::Close(_, reply)
            | Message::AbandonCreation(_, reply)
                if is_closing =>
            {
                let _ = reply.send(Err(self.view.borrow().refusal(&self.container.id)));
            }
            Message::Request(request, reply) => self.begin_request(request, reply).await,
            Message::Save(reply) => _ = reply.send(self.save_current().await),
            Message::Close(ending, reply) => _ = reply.send(self.close(ending).await),
            Message::AbandonCreation(cause, reply) => {
                self.error = Some(cause);
                let _ = reply.send(self.close(Ending::NotCreated).await);
            }
            Message::Notice(id, notice) => self.on_notice(id, notice).await,
        }
    }

    async fn begin_request(&mut self, request: Request, reply: Reply) {
        self.pending = Some(PendingRequest {
            reply,
            exit_errors: HashMap::new(),
            save_error: None,
            generation_before: self.generation(),
            state_before: self.lifecycle.state(),
        });
        self.apply(Event::Request(request)).await;
    }

    fn finish_request(&mut self, outcome: Outcome) {
        // Taken only at the end, so that the caller is still answered after a panic.
        let Some(pending) = &self.pending else { return };
        let error = match outcome {
            Outcome::Succeeded => None,
            Outcome::StartFailed(id) => pending.exit_errors.get(&id).cloned(),
            Outcome::SaveFailed => pending.save_error.clone(),
            Outcome::Closed if self.stage == Stage::Closing(Ending::ShutDown) => Some(crate::shut_down()),
            Outcome::Closed => Some(ErrorKind::Cancelled.error("it was closed meanwhile")),
        };
        if error.is_none() && self.stage == Stage::Open {
            self.record_success(pending);
        }
        if let Some(pending) = self.pending.take() {
            let _ = pending.reply.send(error.map_or(Ok(()), Err));
        }
    }

    fn record_success(&self, request: &PendingRequest) {
        let Some(plan) = self.lifecycle.plan() else { return };
        if plan.generation != request.generation_before {
            self.container.metrics.record_swap();
            self.container.history.record_generation(plan);
            let message = format!("from generation {} to {}", request.generation_before, plan.generation);
            self.publish_event(EventKind::Swapped, message);
        } else if request.state_before == State::Ready && self.lifecycle.state() == State::Ready {
            self.publish_event(EventKind::Restarted, "on request");
        }
    }

    async fn save_current(&mut self) -> Result<()> {
        let plan = self.container.plan()?;
        self.save(plan.clone(), self.lifecycle.is_stopped()).await?;
        if self.stage == Stage::Creating {
            self.stage = Stage::Open;
            self.container.owes_close_notice.store(true, Ordering::SeqCst);
            self.container.history.record_generation(&plan);
            self.publish_event(EventKind::Created, format!("of {}", plan.definition.artifacts.module().name()));
            self.publish_view();
        }
        Ok(())
    }

    async fn save(&self, plan: Arc<Plan>, stopped: bool) -> Result<()> {
        let container = self.container.clone();
        let saved = Saved { instance: container.instance, plan, stopped, declared: container.declared() };
        blocking(move || container.services.state_files.save(&container.id, saved)).await
    }

    async fn close(&mut self, ending: Ending) -> Result<()> {
        if ending == Ending::Closed && self.stage == Stage::Open {
            let container = self.container.clone();
            blocking(move || container.services.state_files.remove(&container.id)).await?;
        }
        self.stage = Stage::Closing(ending);
        self.apply(Event::Close).await;
        self.container.offshoots.close();
        Ok(())
    }

    fn spawn(&mut self, id: ProcessId, plan: Arc<Plan>) {
        let container = &self.container;
        let spec = ProcessSpec {
            container: container.id.clone(),
            plan: plan.clone(),
            log: container.log.clone(),
            clock: container.services.clock.clone(),
        };
        let commands = process::start(container.services.launcher.clone(), spec, container.driver.notifier(id));
        let was_relied_on = self.lifecycle.active().any(|active| active == id);
        self.children.insert(id, Child { commands, plan, pid: None, ready: None, stuck_action: None, was_relied_on });
    }

    async fn on_notice(&mut self, id: ProcessId, notice: Notice) {
        let Some(child) = self.children.get_mut(&id) else { return };
        let event = match notice {
            Notice::Started(pid) => {
                child.pid = Some(pid);
                // The lifecycle has no use for the pid, but the view must show it.
                Event::Tick
            }
            Notice::Ready(process) => {
                child.ready = Some(process);
                self.container.suspects.record_ready();
                Event::Ready(id)
            }
            Notice::StartTimedOut => Event::StartTimedOut(id),
            Notice::Drained => Event::Drained(id),
            Notice::Frozen => Event::Frozen(id),
            Notice::Stuck(action) => {
                child.stuck_action = Some(action);
                Event::Stuck(id)
            }
            Notice::Exited { exit, published } => return self.on_exit(id, &exit, published).await,
        };
        self.apply(event).await;
    }

    async fn on_exit(&mut self, id: ProcessId, exit: &ProcessExit, published: oneshot::Sender<()>) {
        let Some(Child { plan, was_relied_on, .. }) = self.children.remove(&id) else { return };
        self.container.history.record_exit(exit.cpu());
        if !exit.was_expected {
            if exit.was_stopping {
                self.publish_event(EventKind::StopFailed, exit.error.message());
            } else if was_relied_on {
                self.record_crash(&exit.error);
                if let Some((harm, since)) = exit.harm.zip(exit.abandoned_since) {
                    self.container.suspects.blame_abandoned(since, &exit.error, harm);
                }
            }
        }
        if let Some(pending) = &mut self.pending {
            pending.exit_errors.insert(id, exit.error.clone());
        }
        self.apply(Event::Exited(id, exit.status)).await;
        drop(published);

        if !self.is_in_force(&plan) {
            // This may have been the last user of the plan's files.
            drop(plan);
            tokio::spawn(self.container.services.clone().sweep_store());
        }
    }

    fn record_crash(&mut self, error: &Error) {
        self.publish_event(EventKind::Crashed, error.message());
        self.error = Some(error.clone());
        if let Some(crash) = error.crash() {
            self.container.history.record_crash(crash.clone());
            self.last_crash = Some(Arc::new(crash.clone()));
        }
    }

    /// The failure of a process that has not exited can already take the container out of service.
    /// The view that shows this must also show the cause, so that cannot wait for the exit.
    fn record_failure(&mut self, failure: Failure) {
        if let Some(reason) = failure.kill_reason
            && let Some(child) = self.children.get(&failure.process)
        {
            let stuck_action = child.stuck_action.as_deref();
            self.error = Some(process::error_before_exit(&child.plan, child.pid, reason, stuck_action));
        }
        if failure.is_restarted {
            let crash = self.error.as_ref().and_then(Error::crash);
            let cause = crash.map_or(ContainerStats::NO_START, |crash| crash.cause.as_str());
            self.container.metrics.record_restart(cause);
        }
    }

    fn generation(&self) -> u64 {
        self.lifecycle.plan().map_or(0, |plan| plan.generation)
    }

    fn is_in_force(&self, plan: &Arc<Plan>) -> bool {
        self.lifecycle.plan().is_some_and(|current| Arc::ptr_eq(current, plan))
    }

    fn publish_event(&self, kind: EventKind, message: impl AsRef<str>) {
        let ContainerState { id, is_offshoot, services, .. } = &*self.container;
        if *is_offshoot {
            services.events.publish(id, kind, format!("in an offshoot, {}", message.as_ref()));
        } else if self.stage != Stage::Creating {
            // A creation may still be undone, so nothing is heard of it yet.
            services.events.publish(id, kind, message);
        }
    }

    fn publish_view(&mut self) {
        self.catch_up_with_lifecycle();
        let view = self.build_view();
        if self.stage == Stage::Open
            && let Some((kind, message)) = view.event_since(self.view.borrow().state)
        {
            self.publish_event(kind, message);
        }
        self.view.send_replace(view);
    }

    /// Updates what the driver remembers for longer than the lifecycle does.
    fn catch_up_with_lifecycle(&mut self) {
        for id in self.lifecycle.active() {
            self.children.entry(id).and_modify(|child| child.was_relied_on = true);
        }
        let current_children = self.children.values().filter(|child| self.is_in_force(&child.plan));
        if let Some(process) = current_children.filter_map(|child| child.ready.clone()).next() {
            self.capabilities = Some(process.capabilities.clone());
        }
        let serving = self.lifecycle.serving().count();
        if self.lifecycle.plan().is_some_and(|plan| serving >= plan.settings.replicas as usize) {
            self.error = None;
        }
    }

    fn build_view(&self) -> View {
        let plan = self.lifecycle.plan().cloned();
        let awaits_first_plan = self.stage == Stage::Creating && plan.is_none();
        let pid = |id| self.children.get(&id)?.pid;
        View {
            stage: self.stage,
            state: if awaits_first_plan { State::Starting } else { self.lifecycle.state() },
            plan,
            serving: self.lifecycle.serving().filter_map(|id| self.children.get(&id)?.ready.clone()).collect(),
            pids: self.lifecycle.active().filter_map(pid).collect(),
            draining: self.lifecycle.leaving().filter_map(pid).collect(),
            restarts: self.lifecycle.restarts(),
            capabilities: self.capabilities.clone(),
            error: self.error.clone(),
            last_crash: self.last_crash.clone(),
        }
    }
}

/// Publishes the last view. This also runs if the Tokio runtime is dropped first, so nobody is left waiting.
impl Drop for Driver {
    fn drop(&mut self) {
        if !self.container.is_offshoot {
            self.container.log.end();
        }
        let ending = self.stage.ending().unwrap_or(Ending::ShutDown);
        self.view.send_modify(|view| {
            view.stage = Stage::Gone(ending);
            view.state = State::Stopped;
            view.serving.clear();
            view.pids.clear();
            view.draining.clear();
        });
    }
}
