//! The trait that an author implements for a source, and the code that serves a job's requests with it.
//!
//! Unlike a processor, a source keeps nothing between requests. Each request opens a new instance, so any process can
//! serve it.

use super::configuration::{self, FlatMap};
use super::outputs::{Outputs, send_reply};
use crate::{Call, Error, Items, Result, panics};
use bulkhead_records::DEFAULT;
use bulkhead_records::wire::{Reply, Request};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A component that produces records. `S` is the plugin's state, which all its components share.
///
/// One instance is opened to split the data, and one more for each partition. Partitions are read in
/// parallel, possibly in other processes, so each must hold everything that is needed to read it.
pub trait Source<S = ()>: Sized + 'static {
    /// Its options.
    type Configuration: DeserializeOwned + JsonSchema;
    /// A part of the data. Use `()` if the data is never split.
    type Partition: Serialize + DeserializeOwned;
    /// A position in a partition. Use `()` if the source emits no cursors.
    type Cursor: DeserializeOwned;

    /// The version of its configuration.
    const VERSION: u32 = 1;
    /// Whether it never ends by itself. All its partitions, up to 256, are then read at once, in no order.
    const ENDLESS: bool = false;
    /// Whether reading leaves the data in place, so that a partition can be read again after a crash: from
    /// its last cursor, or from its start if it has produced no record yet.
    const RESUMABLE: bool = false;

    /// Upgrades a configuration of an older version to [`VERSION`](Self::VERSION).
    fn migrate(_from: u32, _configuration: &mut FlatMap) -> Result<()> {
        Ok(())
    }

    /// Creates the source from a validated configuration.
    fn open(call: &Call<S>, configuration: Self::Configuration) -> Result<Self>;

    /// About how many bytes there are to read, or 0 if that is not known.
    fn estimate_size(&mut self, _call: &Call<S>) -> Result<u64> {
        Ok(0)
    }

    /// Partitions of about `bundle_size` bytes each, in the order of their records.
    fn split(&mut self, call: &Call<S>, bundle_size: u64) -> Result<Vec<Self::Partition>>;

    /// Emits the records of one partition.
    fn read(
        &mut self,
        call: &Call<S>,
        reading: Reading<Self::Partition, Self::Cursor>,
        outputs: &mut Outputs,
    ) -> Result<()>;

    /// Called with the first partition once all have been read. An error fails the job, as it
    /// should if the data changed in a way that may have left a record out.
    fn verify(&mut self, _call: &Call<S>, _first: Self::Partition) -> Result<()> {
        Ok(())
    }

    /// Runs at the end, also after an error or a panic.
    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

/// What a source is to read.
#[non_exhaustive]
pub struct Reading<P, C> {
    /// The partition.
    pub partition: P,
    /// Where to resume, or `None` to read from the start.
    pub cursor: Option<C>,
    /// How many records a batch should have.
    pub batch_size: usize,
}

/// The bundle size is raised to give about this many partitions at most. Distributing more would cost more than
/// reading them in parallel saves.
const MAX_PARTITIONS: u64 = 10_000;

/// Serves one request of a job.
pub(super) fn serve<S, T: Source<S>>(call: &Call<S>, request: Request, items: &Items) -> Result<()> {
    match request {
        Request::Split { configuration, bundle_size } => with_open_source(call, configuration, |source: &mut T| {
            let size = source.estimate_size(call)?;
            let bundle_size = bundle_size.max(size / MAX_PARTITIONS).max(1);
            let partitions = source.split(call, bundle_size)?;
            let partitions = partitions.iter().map(serde_json::to_value).collect::<Result<_, _>>()?;
            send_reply(items, &Reply::Partitions { size, partitions })
        }),
        Request::Read { configuration, partition, cursor, batch_size } => {
            with_open_source(call, configuration, |source: &mut T| {
                let cursor = cursor.as_deref().map(serde_json::from_str).transpose()?;
                let partition = serde_json::from_value(partition)?;
                let reading = Reading { partition, cursor, batch_size: batch_size.max(1) };
                Outputs::scope(items, &[DEFAULT], |outputs| source.read(call, reading, outputs))
            })
        }
        Request::Verify { configuration, partition } => with_open_source(call, configuration, |source: &mut T| {
            let partition = serde_json::from_value(partition)?;
            source.verify(call, partition)
        }),
        _ => Err(Error::invalid("a source takes no records")),
    }
}

/// Opens a source, runs `work`, and closes the source even if `work` fails or panics. An error from `work` takes
/// precedence over one from closing.
fn with_open_source<S, T: Source<S>>(
    call: &Call<S>,
    configuration: serde_json::Value,
    work: impl FnOnce(&mut T) -> Result<()>,
) -> Result<()> {
    let mut source = T::open(call, configuration::deserialize(configuration)?)?;
    let outcome = panics::catch(|| work(&mut source));
    let closed = source.close();
    outcome.and(closed)
}
