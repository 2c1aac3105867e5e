//! How everyone else talks to a container's driver.
//!
//! A change reads the current plan, works out the next one and asks for a swap. Two changes at once
//! would overwrite each other, so only the holder of the [`ChangeGuard`] can send a request. That
//! also bounds the driver's queue: one request, and a few notices for each process.
//!
//! Working out a plan can mean a long download. A stop, a start or a restart keeps the plan, and must not
//! wait for that. So there are two locks: one for the plan, and one for the driver's attention.

use super::Request;
use super::view::{Ending, Stage, View};
use crate::lifecycle::ProcessId;
use crate::process::Notice;
use bulkhead_api::{Error, ErrorKind, Result};
use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit, mpsc, oneshot, watch};

/// How many changes may wait for one container.
const MAX_WAITING_CHANGES: usize = 1024;

pub(super) type Reply = oneshot::Sender<Result<()>>;

/// What a driver is sent.
pub(super) enum Message {
    Request(Request, Reply),
    /// Write the state file as things stand.
    Save(Reply),
    Close(Ending, Reply),
    /// Close, because the creation failed with this error.
    AbandonCreation(Error, Reply),
    Notice(ProcessId, Notice),
}

pub struct DriverHandle {
    id: String,
    messages: mpsc::UnboundedSender<Message>,
    view: watch::Receiver<View>,
    plan_lock: Mutex<()>,
    driver_lock: Mutex<()>,
    waiting_changes: Semaphore,
}

/// The right to change a container, which one change has at a time.
pub struct ChangeGuard<'a> {
    driver: &'a DriverHandle,
    /// `None` for a change that keeps the plan.
    _plan_lock: Option<MutexGuard<'a, ()>>,
    driver_lock: parking_lot::Mutex<Option<MutexGuard<'a, ()>>>,
}

impl DriverHandle {
    pub(super) fn new(id: String, messages: mpsc::UnboundedSender<Message>, view: watch::Receiver<View>) -> Self {
        Self {
            id,
            messages,
            view,
            plan_lock: Mutex::new(()),
            driver_lock: Mutex::new(()),
            waiting_changes: Semaphore::new(MAX_WAITING_CHANGES),
        }
    }

    /// The latest view. The driver cannot publish the next while this is held.
    pub(super) fn view(&self) -> watch::Ref<'_, View> {
        self.view.borrow()
    }

    /// Waits for the changes that came earlier. Fails if the container is closing by then.
    pub async fn lock(&self) -> Result<ChangeGuard<'_>> {
        let _place = self.join_queue()?;
        let plan_lock = self.plan_lock.lock().await;
        self.check_open()?;
        Ok(ChangeGuard { driver: self, _plan_lock: Some(plan_lock), driver_lock: Default::default() })
    }

    /// As [`lock`](Self::lock), for a change that keeps the plan. It goes ahead of changes that are
    /// still working out theirs.
    pub async fn lock_keeping_plan(&self) -> Result<ChangeGuard<'_>> {
        if self.view().stage == Stage::Creating {
            return self.lock().await;
        }
        let _place = self.join_queue()?;
        let guard = ChangeGuard { driver: self, _plan_lock: None, driver_lock: Default::default() };
        guard.claim_driver().await;
        self.check_open()?;
        Ok(guard)
    }

    fn join_queue(&self) -> Result<SemaphorePermit<'_>> {
        self.waiting_changes.try_acquire().map_err(|_| {
            let id = &self.id;
            let message = format!("{MAX_WAITING_CHANGES} changes to container `{id}` are waiting; try again later");
            ErrorKind::Unavailable.error(message).in_container(id)
        })
    }

    fn check_open(&self) -> Result<()> {
        let view = self.view();
        if view.stage.ending().is_some() {
            return Err(view.refusal(&self.id));
        }
        Ok(())
    }

    /// Begins to close the container, ahead of any change. Fails if it is closing already.
    pub async fn close(&self, ending: Ending) -> Result<()> {
        self.ask(|reply| Message::Close(ending, reply)).await
    }

    /// Begins to close a container that was never saved. Calls that wait for it are told the cause.
    pub async fn abandon_creation(&self, cause: Error) {
        let _ = self.ask(|reply| Message::AbandonCreation(cause, reply)).await;
    }

    pub(super) fn close_in_background(&self, ending: Ending) {
        let (reply, _) = oneshot::channel();
        let _ = self.messages.send(Message::Close(ending, reply));
    }

    pub(super) fn is_closing(&self) -> bool {
        self.view().stage.ending().is_some()
    }

    /// Runs work that may wait for a download, and gives up on it if the container is closed meanwhile.
    pub async fn unless_closed<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            outcome = work => outcome,
            () = self.wait_for(|view| view.stage.ending().is_some()) => Err(self.view().refusal(&self.id)),
        }
    }

    pub fn was_closed_on_request(&self) -> bool {
        self.view().stage.ending() == Some(Ending::Closed)
    }

    /// Waits until the container's creation has succeeded or failed.
    pub async fn wait_until_created(&self) {
        self.wait_for(|view| view.stage != Stage::Creating).await;
    }

    /// Waits until the container is closed and its last process has exited.
    pub async fn wait_until_gone(&self) {
        self.wait_for(|view| matches!(view.stage, Stage::Gone(_))).await;
    }

    pub(super) async fn wait_for(&self, condition: impl FnMut(&View) -> bool) {
        let _ = self.view.clone().wait_for(condition).await;
    }

    /// A function through which one process sends its notices to the driver.
    pub(super) fn notifier(&self, process: ProcessId) -> impl Fn(Notice) + use<> {
        let messages = self.messages.clone();
        move |notice| _ = messages.send(Message::Notice(process, notice))
    }

    async fn ask(&self, message: impl FnOnce(Reply) -> Message) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        let _ = self.messages.send(message(reply));
        // No answer comes if the driver has ended.
        answer.await.unwrap_or_else(|_| Err(self.view().refusal(&self.id)))
    }
}

impl ChangeGuard<'_> {
    /// From now until this guard releases the driver or is dropped, no other change reaches the driver.
    pub async fn claim_driver(&self) {
        if self.driver_lock.lock().is_none() {
            let claim = self.driver.driver_lock.lock().await;
            *self.driver_lock.lock() = Some(claim);
        }
    }

    /// Lets a stop, a start or a restart go ahead.
    pub fn release_driver(&self) {
        self.driver_lock.lock().take();
    }

    /// Carries out a swap or a stop, and returns when it has succeeded or failed.
    pub async fn request(&self, request: Request) -> Result<()> {
        self.claim_driver().await;
        self.driver.ask(|reply| Message::Request(request, reply)).await
    }

    /// Saves the container as it is. That completes a creation.
    pub async fn save(&self) -> Result<()> {
        self.claim_driver().await;
        self.driver.ask(Message::Save).await
    }
}
