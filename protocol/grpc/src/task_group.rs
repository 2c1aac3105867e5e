//! Runs all the futures of one connection as one Tokio task.
//!
//! HTTP/2 passes each message between a future for its stream and a future for the socket. As
//! separate tasks they would wake each other through the runtime's queues, which also wakes the
//! runtime's other threads for nothing. That costs more than a small call does.

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::task::AtomicWaker;
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

/// After this many passes over its futures in a row, the group yields to the runtime's other tasks.
const MAX_PASSES: usize = 32;

/// Bits of `Shared::state`: the group is being polled; one of its futures was woken since the pass began.
const POLLED: u8 = 1;
const WOKEN: u8 = 2;

/// Adds futures to a connection's task. Once that has gone, they are dropped.
#[derive(Clone)]
pub struct Spawner(Arc<Shared>);

struct Shared {
    /// The futures that the group has yet to take in. `None` once the group has been dropped.
    added: Mutex<Option<Vec<BoxFuture<'static, ()>>>>,
    state: AtomicU8,
    task: AtomicWaker,
}

/// A future that polls a changing set of futures, and is done when all of them are.
pub struct TaskGroup {
    shared: Arc<Shared>,
    waker: Waker,
    futures: FuturesUnordered<BoxFuture<'static, ()>>,
}

impl TaskGroup {
    /// An empty group, and the means to add futures to it.
    pub fn new() -> (Self, Spawner) {
        let shared =
            Arc::new(Shared { added: Mutex::new(Some(Vec::new())), state: AtomicU8::new(0), task: AtomicWaker::new() });
        let group = Self { shared: shared.clone(), waker: shared.clone().into(), futures: FuturesUnordered::new() };
        (group, Spawner(shared))
    }
}

impl Spawner {
    /// As with a task, a panic ends only this future.
    pub fn spawn(&self, future: impl Future + Send + 'static) {
        let future = AssertUnwindSafe(future).catch_unwind().map(drop).boxed();
        if let Some(added) = &mut *self.0.added.lock() {
            added.push(future);
        }
        self.0.wake_by_ref();
    }
}

impl<F: Future + Send + 'static> hyper::rt::Executor<F> for Spawner {
    fn execute(&self, future: F) {
        self.spawn(future);
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    /// While the group is being polled, setting the bit is enough: the group then makes another pass.
    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.fetch_or(WOKEN, SeqCst) == 0 {
            self.task.wake();
        }
    }
}

impl Future for TaskGroup {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { shared, waker, futures } = self.get_mut();
        shared.task.register(cx.waker());
        for _ in 0..MAX_PASSES {
            shared.state.store(POLLED, SeqCst);
            if let Some(added) = shared.added.lock().as_mut() {
                futures.extend(std::mem::take(added));
            }
            while let Poll::Ready(Some(())) = futures.poll_next_unpin(&mut Context::from_waker(waker)) {}
            let was_woken = shared.state.compare_exchange(POLLED, 0, SeqCst, SeqCst).is_err();
            if !was_woken {
                return if futures.is_empty() { Poll::Ready(()) } else { Poll::Pending };
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl Drop for TaskGroup {
    fn drop(&mut self) {
        // Dropped outside the lock, as a future may spawn another when it is dropped.
        let added = self.shared.added.lock().take();
        drop(added);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tokio::sync::{mpsc, oneshot};

    #[tokio::test(flavor = "multi_thread")]
    async fn no_wake_up_is_lost_within_a_group_or_from_other_threads() {
        let (group, spawner) = TaskGroup::new();
        let (done, mut finished) = mpsc::unbounded_channel();
        for is_in_group in [true, false, true, false] {
            let (requests, mut received) = mpsc::channel::<oneshot::Sender<()>>(1);
            let server = async move {
                while let Some(reply) = received.recv().await {
                    reply.send(()).unwrap();
                }
            };
            if is_in_group {
                spawner.spawn(server);
            } else {
                tokio::spawn(server);
            }
            let done = done.clone();
            spawner.spawn(async move {
                for _ in 0..5000 {
                    let (reply, answer) = oneshot::channel();
                    requests.send(reply).await.unwrap();
                    answer.await.unwrap();
                }
                done.send(()).unwrap();
            });
        }
        spawner.spawn(async { std::panic::resume_unwind(Box::new(())) });
        tokio::spawn(group).await.unwrap();
        assert_eq!(finished.recv_many(&mut Vec::new(), 9).await, 4);
    }
}
