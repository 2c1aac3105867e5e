use super::outputs::reply;
use super::{Batch, Commit, DEFAULT, FlatMap, Outputs, configuration};
use crate::{Call, Error, Items, Result, logging};
use bulkhead_records::wire::{Branches, Reply, Request};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A component that takes records. One with no [`OUTPUTS`](Self::OUTPUTS) is a sink. `S` is the
/// plugin's state, which all its components share.
///
/// A job opens one for each node, and gives it its records in groups of up to `$maxBatchSize`.
pub trait Processor<S = ()>: Sized + Send + 'static {
    /// Its options.
    type Configuration: DeserializeOwned + JsonSchema;

    /// The version of its configuration.
    const VERSION: u32 = 1;
    /// The branches that it takes records on. Several are joined, by key or by position.
    const INPUTS: &[&str] = &[DEFAULT];
    /// The branches that it gives records on.
    const OUTPUTS: &[&str] = &[DEFAULT];
    /// When a sink commits. A job that fails reports by this what was committed. An error made with
    /// [`Error::invalid`] says that the failed step committed nothing; after any other, that is in doubt.
    const COMMIT: Commit = Commit::EachGroup;

    /// Brings a configuration of an older version up to [`VERSION`](Self::VERSION).
    fn migrate(_from: u32, _configuration: &mut FlatMap) -> Result<()> {
        Ok(())
    }

    /// Makes one from a configuration that has been checked.
    fn open(call: &Call<S>, configuration: Self::Configuration) -> Result<Self>;

    /// Runs before each group.
    fn before_group(&mut self, _call: &Call<S>) -> Result<()> {
        Ok(())
    }

    /// Takes some of a group's records. If none comes at all, a processor with one input gets one
    /// empty batch, which tells their columns.
    fn process(&mut self, call: &Call<S>, inputs: &Inputs, outputs: &mut Outputs) -> Result<()>;

    /// Runs after each group, the last one too.
    fn after_group(&mut self, _call: &Call<S>, _outputs: &mut Outputs) -> Result<()> {
        Ok(())
    }

    /// Runs after the last group. A sink's runs only if nothing in the job has failed.
    fn finish(&mut self, _call: &Call<S>, _outputs: &mut Outputs) -> Result<()> {
        Ok(())
    }

    /// Runs at the end, also after an error, a panic or a cancellation.
    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Records that belong together.
///
/// In a join by key, they are all the records of one key. In a join by position, the records at
/// the same place in each batch go together, and an input that has run out is shorter or absent.
pub struct Inputs(BTreeMap<String, Batch>);

impl Inputs {
    /// The records of the default input.
    pub fn batch(&self) -> Result<&Batch> {
        self.get(DEFAULT)
            .ok_or_else(|| Error::new("there are no records on the default input; ask for an input by its name"))
    }

    /// The records of a named input, if it has any here.
    pub fn get(&self, input: &str) -> Option<&Batch> {
        self.0.get(input)
    }
}

/// The processors of one component that are open. A slot is empty once its processor is closed.
pub(super) struct Sessions<P>(Mutex<HashMap<u64, Arc<Mutex<Option<P>>>>>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<P> Sessions<P> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn serve<S>(&self, call: &Call<S>, request: Request, batches: Branches, items: &Items) -> Result<()>
    where
        P: Processor<S>,
    {
        match request {
            Request::Open { configuration } => {
                let processor = P::open(call, configuration::deserialize(configuration)?)?;
                // Random, so that a process that has taken a dead one's place cannot know it.
                let session = std::hash::RandomState::new().hash_one(()) >> 11;
                lock(&self.0).insert(session, Arc::new(Mutex::new(Some(processor))));
                reply(items, &Reply::Opened { session })
            }
            Request::Group { session, steps } => self.run(session, false, items, |processor, outputs| {
                processor.before_group(call)?;
                each_step(steps, batches, |inputs| processor.process(call, inputs, outputs))?;
                processor.after_group(call, outputs)
            }),
            Request::Finish { session } => {
                self.run(session, true, items, |processor, outputs| processor.finish(call, outputs))
            }
            _ => Err(Error::invalid("only a source can be split and read")),
        }
    }

    /// A processor is closed after its last work, or its first failure.
    fn run<S>(
        &self,
        session: u64,
        is_last: bool,
        items: &Items,
        work: impl FnOnce(&mut P, &mut Outputs) -> Result<()>,
    ) -> Result<()>
    where
        P: Processor<S>,
    {
        let slot = lock(&self.0).get(&session).cloned().unwrap_or_default();
        let mut slot = lock(&slot);
        let processor = slot.as_mut().ok_or_else(|| Error::not_found("this process has no such open processor"))?;
        let outcome = logging::catch(|| Outputs::during(items, P::OUTPUTS, |outputs| work(processor, outputs)));
        match slot.take_if(|_| is_last || outcome.is_err()) {
            Some(mut processor) => {
                lock(&self.0).remove(&session);
                outcome.and(processor.close())
            }
            None => outcome,
        }
    }

    /// For when a job ends early. One whose handler is still running cannot be reached.
    pub fn close_all<S>(&self)
    where
        P: Processor<S>,
    {
        let slots: Vec<_> = lock(&self.0).drain().collect();
        for mut processor in slots.iter().filter_map(|(_, slot)| slot.try_lock().ok()?.take()) {
            if let Err(error) = logging::catch(|| processor.close()) {
                tracing::error!("a processor failed to close: {error}");
            }
        }
    }
}

fn each_step(
    steps: Vec<BTreeMap<String, usize>>,
    mut batches: Branches,
    mut process: impl FnMut(&Inputs) -> Result<()>,
) -> Result<()> {
    for step in steps {
        let mut inputs = BTreeMap::new();
        for (input, rows) in step {
            let place = batches.iter().position(|(branch, batch)| *branch == input && batch.len() >= rows);
            let place = place.ok_or_else(|| Error::invalid("a step takes records that the group does not have"))?;
            let (taken, rest) = batches[place].1.split_at(rows)?;
            if rest.is_empty() {
                drop(batches.remove(place))
            } else {
                batches[place].1 = rest
            }
            inputs.insert(input, taken);
        }
        process(&Inputs(inputs))?;
    }
    if batches.iter().any(|(_, batch)| !batch.is_empty()) {
        Err(Error::invalid("a group has records that no step takes"))
    } else {
        Ok(())
    }
}
