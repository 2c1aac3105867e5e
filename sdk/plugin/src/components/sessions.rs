//! Serves a job's requests to a processor.
//!
//! A processor keeps its state from one group of records to the next, but each group arrives as a separate call.
//! So `Open` stores the processor under a session id, and later requests name that id.

use super::configuration;
use super::outputs::{Outputs, send_reply};
use super::processor::{Inputs, Processor};
use crate::{Call, Error, Items, Result, panics};
use bulkhead_records::Batch;
use bulkhead_records::wire::{Branches, Reply, Request};
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Holds one processor, or `None` once it has been closed.
type Slot<P> = Arc<Mutex<Option<P>>>;

/// The open processors of one component, by session id.
pub(super) struct Sessions<P> {
    slots: Mutex<HashMap<u64, Slot<P>>>,
}

/// When to close a processor after a request.
#[derive(PartialEq)]
enum Close {
    OnError,
    Always,
}

impl<P> Sessions<P> {
    pub fn new() -> Self {
        Self { slots: Mutex::default() }
    }

    pub fn serve<S>(&self, call: &Call<S>, request: Request, batches: Branches, items: &Items) -> Result<()>
    where
        P: Processor<S>,
    {
        match request {
            Request::Open { configuration } => {
                let processor = P::open(call, configuration::deserialize(configuration)?)?;
                let session = new_session_id();
                lock(&self.slots).insert(session, Arc::new(Mutex::new(Some(processor))));
                send_reply(items, &Reply::Opened { session })
            }
            Request::Group { session, steps } => self.run(session, Close::OnError, items, |processor, outputs| {
                processor.before_group(call)?;
                for_each_step(steps, batches, |inputs| processor.process(call, inputs, outputs))?;
                processor.after_group(call, outputs)
            }),
            Request::Finish { session } => {
                self.run(session, Close::Always, items, |processor, outputs| processor.finish(call, outputs))
            }
            _ => Err(Error::invalid("only a source can be split and read")),
        }
    }

    /// Runs `work` on a session's processor. An error from `work` takes precedence over one from closing.
    fn run<S>(
        &self,
        session: u64,
        close: Close,
        items: &Items,
        work: impl FnOnce(&mut P, &mut Outputs) -> Result<()>,
    ) -> Result<()>
    where
        P: Processor<S>,
    {
        // An unknown session gets an empty slot, so it fails in the same way as a closed one.
        let slot = lock(&self.slots).get(&session).cloned().unwrap_or_default();
        let mut slot = lock(&slot);
        let Some(processor) = slot.as_mut() else {
            return Err(Error::not_found("this process has no such open processor"));
        };
        let outcome = panics::catch(|| Outputs::scope(items, P::OUTPUTS, |outputs| work(processor, outputs)));

        let should_close = close == Close::Always || outcome.is_err();
        let Some(mut processor) = slot.take_if(|_| should_close) else { return outcome };
        lock(&self.slots).remove(&session);
        let closed = processor.close();
        outcome.and(closed)
    }

    /// Closes the processors that a job left open by ending early. One whose handler is still running is skipped.
    pub fn close_all<S>(&self)
    where
        P: Processor<S>,
    {
        let slots: Vec<_> = lock(&self.slots).drain().collect();
        for (_, slot) in &slots {
            let idle_processor = slot.try_lock().ok().and_then(|mut slot| slot.take());
            let Some(mut processor) = idle_processor else { continue };
            if let Err(error) = panics::catch(|| processor.close()) {
                tracing::error!("a processor failed to close: {error}");
            }
        }
    }
}

/// Ids are random, so that a process that replaces a crashed one does not mistake an old id for one of its own.
/// They have 53 bits, which a JSON reader that uses doubles can hold exactly.
fn new_session_id() -> u64 {
    RandomState::new().hash_one(()) >> 11
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Calls `process` once for each step of a group. A step says how many records to take from each input.
fn for_each_step(
    steps: Vec<BTreeMap<String, usize>>,
    mut batches: Branches,
    mut process: impl FnMut(&Inputs) -> Result<()>,
) -> Result<()> {
    for step in steps {
        let mut inputs = BTreeMap::new();
        for (input, rows) in step {
            let batch = take_rows(&mut batches, &input, rows)?;
            inputs.insert(input, batch);
        }
        process(&Inputs(inputs))?;
    }
    if batches.iter().any(|(_, batch)| !batch.is_empty()) {
        return Err(Error::invalid("a group has records that no step takes"));
    }
    Ok(())
}

/// Removes `rows` records from the front of the first batch of `input` that has that many.
fn take_rows(batches: &mut Branches, input: &str, rows: usize) -> Result<Batch> {
    let Some(index) = batches.iter().position(|(branch, batch)| branch == input && batch.len() >= rows) else {
        return Err(Error::invalid("a step takes records that the group does not have"));
    };
    let (_, batch) = &mut batches[index];
    let (taken, rest) = batch.split_at(rows)?;
    if rest.is_empty() {
        batches.remove(index);
    } else {
        *batch = rest;
    }
    Ok(taken)
}
