//! What goes into a lifecycle and what comes out of it.

use bulkhead_api::Settings;

/// Numbers a container's processes. It is not a pid, and is never reused.
pub type ProcessId = u64;

/// A plan, as far as the lifecycle looks into one. Tests supply plans that have no files behind them.
pub trait HasSettings: Clone {
    fn settings(&self) -> &Settings;
}

/// What an operator can ask of a container. One request runs at a time, and each is answered by
/// exactly one [`Effect::Done`].
#[derive(Clone, Debug)]
pub enum Request<P> {
    /// Replace the processes with ones that run this plan, which may be the current one.
    Swap {
        plan: P,
        /// Keep the container running afterwards, even if it was idle or stopped.
        start: bool,
    },
    Stop,
}

/// Something that has happened to a container.
#[derive(Clone, Debug)]
pub enum Event<P> {
    Request(Request<P>),
    /// The container is closing. This ends the request under way, and every process.
    Close,
    /// Whether an [`Effect::Save`] succeeded.
    Saved(bool),
    /// A call is waiting for a process.
    Demand,
    /// The process has completed its handshake.
    Ready(ProcessId),
    /// The process has used up its `start_timeout`. Only its task knows when that is, as the time
    /// for which a start waits for its turn or for a processor does not count.
    StartTimedOut(ProcessId),
    /// The process has no calls left, after a [`Command::Drain`].
    Drained(ProcessId),
    /// The process does not answer heartbeats.
    Frozen(ProcessId),
    /// The process answers heartbeats, but one of its handlers does not return.
    Stuck(ProcessId),
    /// Comes exactly once for each [`Effect::Spawn`], even if no process could be started.
    Exited(ProcessId, Exit),
    /// Time has passed.
    Tick,
}

/// What the restart policy needs to know about an exit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exit {
    /// The process exited with code 0.
    pub clean: bool,
    /// The process answered a call, died in one, hung, or was harmed on purpose. So it is able to start.
    pub skips_backoff: bool,
    /// Another attempt would fail in the same way.
    pub permanent: bool,
    /// The supervisor lacked something to start it with, such as a descriptor. That is not the plugin's fault.
    pub is_shortage: bool,
}

/// Something for the driver to do.
#[derive(Clone, Debug, PartialEq)]
pub enum Effect<P> {
    Spawn(ProcessId, P),
    Command(ProcessId, Command),
    /// Write the container's state file, and answer with [`Event::Saved`].
    Save {
        plan: P,
        stopped: bool,
    },
    /// Answer the request under way.
    Done(Outcome),
}

/// What a process can be told to do. A process gets them in this order, though it may not get all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Report when no call is left. The process already gets no new calls.
    Drain,
    /// Fail the calls that are left, and ask the process to exit.
    Stop,
    Kill(KillReason),
}

/// Why the lifecycle has a process killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KillReason {
    StartTimeout,
    StopTimeout,
    Frozen,
    Stuck,
    /// It was still starting when it stopped being needed.
    Unwanted,
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Succeeded,
    /// This process of the new plan did not become ready.
    StartFailed(ProcessId),
    SaveFailed,
    Closed,
}

/// The loss of a process that the container relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub process: ProcessId,
    /// Set if the process has not exited yet, and will be killed for this reason.
    pub kill_reason: Option<KillReason>,
    /// Whether the restart policy replaces it.
    pub is_restarted: bool,
}
