//! The thread that serves the socket, and runs quick handlers itself.
//!
//! Handing a call to another thread and its answer back takes two wake-ups, which is most of what a
//! small call costs. So the *serving thread* releases the [`Connection`], runs the handlers, and
//! takes the connection back. If a handler blocks after all, the connection stays released. The
//! *watchdog* notices that, and spawns a new serving thread that takes the connection over. The old
//! thread ends when its handler returns.

use super::busy_poll::BusyPoll;
use super::handler_pool::{HANDLER_STACK_SIZE, HandlerPool, Job};
use crate::crash_handler;
use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

/// A connection that stays released for one whole interval is taken over.
const WATCHDOG_INTERVAL: Duration = Duration::from_millis(1);

/// Estimates whether an action's handlers have recently taken less time than a hand-off to another thread.
pub struct HandlerTiming {
    /// Each call adds what a hand-off would have cost, and subtracts what the handler took.
    credit_micros: AtomicI64,
}

impl HandlerTiming {
    const HAND_OFF_MICROS: i64 = 10;
    const MAX_CREDIT: i64 = 500;
    /// An action that has been slow counts as quick again after about a thousand quick calls.
    const MIN_CREDIT: i64 = -1000 * Self::HAND_OFF_MICROS;

    pub fn new() -> Self {
        Self { credit_micros: AtomicI64::new(Self::MAX_CREDIT) }
    }

    pub fn measure(&self, handler: impl FnOnce()) {
        let start = Instant::now();
        handler();
        self.record(start.elapsed());
    }

    fn is_quick(&self) -> bool {
        self.credit_micros.load(Relaxed) > 0
    }

    /// Two threads may overwrite each other's updates, which does no harm to an estimate.
    fn record(&self, elapsed: Duration) {
        // No handler holds up the socket for longer than this, as the watchdog then steps in.
        let cost = elapsed.min(2 * WATCHDOG_INTERVAL).as_micros() as i64;
        let credit = self.credit_micros.load(Relaxed) + Self::HAND_OFF_MICROS - cost;
        self.credit_micros.store(credit.clamp(Self::MIN_CREDIT, Self::MAX_CREDIT), Relaxed);
    }
}

/// Everything that a thread needs to serve the socket. One thread holds it at a time.
pub struct Connection {
    pub tokio: tokio::runtime::Runtime,
    /// Serves the socket. It must spawn no task that yields, because Tokio forgets to resume such a
    /// task when the thread leaves `block_on`.
    pub future: BoxFuture<'static, io::Result<()>>,
}

pub struct InlineExecutor {
    pool: &'static HandlerPool,
    state: Mutex<State>,
    wake_watchdog: Condvar,
    wake_up: Arc<WakeUp>,
    /// A non-blocking handler has run, and [`BusyPoll`] has not been told yet.
    has_run_non_blocking: AtomicBool,
}

#[derive(Default)]
struct State {
    /// The connection, while no thread holds it.
    released: Option<Connection>,
    /// Incremented whenever the connection is released or taken over. The watchdog sees progress by
    /// it, and a serving thread sees by it that it has been replaced.
    epoch: u64,
    /// The jobs to run when the connection is next released.
    jobs: VecDeque<(&'static HandlerTiming, Box<dyn Job>)>,
    /// The timing of the job that the serving thread started last.
    current_timing: Option<&'static HandlerTiming>,
    /// The watchdog waits with no time-out, and must be woken when the connection is released.
    is_watchdog_asleep: bool,
    /// What the connection's future ended with.
    result: Option<io::Result<()>>,
}

/// The waker of the connection's future, which passes a wake-up on to whichever thread is serving.
///
/// While the connection is released it wakes nobody, because the future is polled anyway when a
/// thread takes the connection.
#[derive(Default)]
struct WakeUp {
    is_pending: AtomicBool,
    serving_thread: AtomicWaker,
}

impl Wake for WakeUp {
    fn wake(self: Arc<Self>) {
        self.is_pending.store(true, SeqCst);
        self.serving_thread.wake();
    }
}

/// Why a thread has stopped polling the connection.
enum Polled {
    HasJobs,
    Finished(io::Result<()>),
}

impl InlineExecutor {
    pub fn new(pool: &'static HandlerPool) -> Self {
        Self {
            pool,
            state: Mutex::default(),
            wake_watchdog: Condvar::new(),
            wake_up: Arc::default(),
            has_run_non_blocking: AtomicBool::new(false),
        }
    }

    /// Queues the job for the serving thread if its action is quick, and otherwise for the pool.
    ///
    /// Only the connection's future may call this, because it wakes nobody.
    pub fn submit(&self, timing: &'static HandlerTiming, job: Box<dyn Job>) {
        if timing.is_quick() {
            self.state.lock().jobs.push_back((timing, job));
        } else {
            self.pool.submit(job);
        }
    }

    /// Runs the job at once. The connection is not released, so no thread can take over if the job blocks.
    ///
    /// Only the connection's future may call this.
    pub fn run_non_blocking(&self, job: impl FnOnce()) {
        job();
        self.has_run_non_blocking.store(true, Relaxed);
    }

    /// Serves the connection on other threads until its future ends. The calling thread is the watchdog.
    pub fn run(&'static self, connection: Connection) -> io::Result<()> {
        let mut state = self.state.lock();
        state.released = Some(connection);
        self.spawn_serving_thread()?;
        let mut previous_epoch = None;
        loop {
            if let Some(result) = state.result.take() {
                return result;
            }
            let is_same_epoch = previous_epoch == Some(state.epoch);
            previous_epoch = Some(state.epoch);
            if is_same_epoch && state.released.is_none() {
                // No job has run for a whole interval. Sleep until one does, so that an idle worker
                // has no timer.
                state.is_watchdog_asleep = true;
                self.wake_watchdog.wait(&mut state);
                continue;
            }
            if is_same_epoch {
                // If no thread can be spawned now, this is tried again after the next interval.
                let _ = self.spawn_serving_thread();
            }
            self.wake_watchdog.wait_for(&mut state, WATCHDOG_INTERVAL);
        }
    }

    fn spawn_serving_thread(&'static self) -> io::Result<()> {
        let builder = std::thread::Builder::new().name("server".to_owned()).stack_size(HANDLER_STACK_SIZE);
        builder.spawn(|| self.serve())?;
        Ok(())
    }

    /// The body of a serving thread. Returns when the connection has finished, or another thread has it.
    fn serve(&'static self) {
        crash_handler::install_signal_stack();
        let mut held = self.take_over();
        let mut busy_poll = BusyPoll::default();
        while let Some(mut connection) = held {
            if let Polled::Finished(result) = self.poll_connection(&mut connection, &mut busy_poll) {
                return self.finish(connection, result);
            }
            held = self.run_jobs(connection);
            busy_poll.record_call(Instant::now());
        }
    }

    /// Takes the released connection, unless the previous thread has taken it back in the meantime.
    fn take_over(&self) -> Option<Connection> {
        let mut state = self.state.lock();
        let connection = state.released.take()?;
        state.epoch += 1;
        // The handler that blocked may never return, so it is recorded as slow now.
        if let Some(timing) = state.current_timing.take() {
            timing.record(Duration::MAX);
        }
        for (_, job) in std::mem::take(&mut state.jobs) {
            self.pool.submit(job);
        }
        Some(connection)
    }

    /// Drives the connection's future until it ends or has queued jobs.
    fn poll_connection(&self, connection: &mut Connection, busy_poll: &mut BusyPoll) -> Polled {
        let waker = Waker::from(self.wake_up.clone());
        let mut is_first_poll = true;
        let poll = std::future::poll_fn(|thread| {
            // Register before reading the flag, so that a wake-up is either seen here or wakes the thread.
            self.wake_up.serving_thread.register(thread.waker());
            let was_woken = self.wake_up.is_pending.swap(false, SeqCst);
            if was_woken || is_first_poll {
                is_first_poll = false;
                if let Poll::Ready(result) = connection.future.as_mut().poll(&mut Context::from_waker(&waker)) {
                    return Poll::Ready(Polled::Finished(result));
                }
            }
            if !self.state.lock().jobs.is_empty() {
                return Poll::Ready(Polled::HasJobs);
            }
            if self.has_run_non_blocking.swap(false, Relaxed) {
                busy_poll.record_call(Instant::now());
            }
            if busy_poll.should_poll(Instant::now()) {
                // Another thread may need this core to produce the next call.
                std::thread::yield_now();
                thread.waker().wake_by_ref();
            }
            Poll::Pending
        });
        // Unconstrained, because Tokio's cooperative budget would make the future yield.
        let polled = connection.tokio.block_on(tokio::task::coop::unconstrained(poll));
        self.wake_up.serving_thread.take();
        polled
    }

    /// Releases the connection and runs the queued jobs. Returns the connection, unless another thread
    /// has taken it over.
    fn run_jobs(&self, connection: Connection) -> Option<Connection> {
        let mut state = self.state.lock();
        state.released = Some(connection);
        state.epoch += 1;
        if state.is_watchdog_asleep {
            state.is_watchdog_asleep = false;
            self.wake_watchdog.notify_one();
        }
        let own_epoch = state.epoch;
        let permit = self.pool.try_acquire();
        while state.epoch == own_epoch {
            let Some((timing, job)) = state.jobs.pop_front() else {
                return state.released.take();
            };
            // An earlier job may have shown that the action is no longer quick.
            if permit.is_some() && timing.is_quick() {
                state.current_timing = Some(timing);
                MutexGuard::unlocked(&mut state, || job.run());
            } else {
                self.pool.submit(job);
            }
        }
        None
    }

    fn finish(&self, connection: Connection, result: io::Result<()>) {
        drop(connection.future);
        // Dropping Tokio would wait for handlers, which may never return.
        connection.tokio.shutdown_background();
        self.state.lock().result = Some(result);
        self.wake_watchdog.notify_one();
    }
}

#[test]
fn an_action_is_quick_while_it_takes_less_than_a_hand_off_on_average() {
    let timing = HandlerTiming::new();
    let calls_until = |is_quick, elapsed| {
        for calls in 1..10_000 {
            timing.record(elapsed);
            if timing.is_quick() == is_quick {
                return Some(calls);
            }
        }
        None
    };
    assert_eq!(calls_until(false, Duration::from_micros(10)), None);
    assert_eq!(calls_until(false, Duration::from_micros(60)), Some(10));
    assert_eq!(calls_until(true, Duration::from_secs(9)), None);
    assert_eq!(calls_until(true, Duration::ZERO), Some(1001));
}
