use super::outputs::reply;
use super::{DEFAULT, FlatMap, Outputs, configuration};
use crate::{Call, Error, Items, Result, logging};
use bulkhead_records::wire::{Reply, Request};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A component that gives records. `S` is the plugin's state, which all its components share.
///
/// One is opened to split, and one for each partition. Those are read side by side, perhaps in
/// other processes, so a partition must say all that is needed to read it.
pub trait Source<S = ()>: Sized + 'static {
    /// Its options.
    type Configuration: DeserializeOwned + JsonSchema;
    /// A part of the data. `()` if there is only the whole.
    type Partition: Serialize + DeserializeOwned;
    /// A place in a partition. `()` if it gives none.
    type Cursor: DeserializeOwned;

    /// The version of its configuration.
    const VERSION: u32 = 1;
    /// It never ends by itself. All its partitions, up to 256, are then read at once, in no order.
    const ENDLESS: bool = false;
    /// Reading takes nothing away, so after a crash a partition can be read again: from its last
    /// cursor, or from its start if it has given no record yet.
    const RESUMABLE: bool = false;

    /// Brings a configuration of an older version up to [`VERSION`](Self::VERSION).
    fn migrate(_from: u32, _configuration: &mut FlatMap) -> Result<()> {
        Ok(())
    }

    /// Makes one from a configuration that has been checked.
    fn open(call: &Call<S>, configuration: Self::Configuration) -> Result<Self>;

    /// About how many bytes there are to read, or 0 if that is not known.
    fn estimate_size(&mut self, _call: &Call<S>) -> Result<u64> {
        Ok(0)
    }

    /// Partitions of about `bundle_size` bytes each, in the order of their records.
    fn split(&mut self, call: &Call<S>, bundle_size: u64) -> Result<Vec<Self::Partition>>;

    /// Gives the records of one partition.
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
    /// Where to go on, if not at its start.
    pub cursor: Option<C>,
    /// How many records a batch should have.
    pub batch_size: usize,
}

/// More would cost more to hand out than reading them side by side gains.
const MAX_PARTITIONS: u64 = 10_000;

pub(super) fn serve<S, T: Source<S>>(call: &Call<S>, request: Request, items: &Items) -> Result<()> {
    match request {
        Request::Split { configuration, bundle_size } => opened(call, configuration, |source: &mut T| {
            let size = source.estimate_size(call)?;
            let partitions = source.split(call, bundle_size.max(size / MAX_PARTITIONS).max(1))?;
            reply(
                items,
                &Reply::Partitions {
                    size,
                    partitions: partitions.iter().map(serde_json::to_value).collect::<Result<_, _>>()?,
                },
            )
        }),
        Request::Read { configuration, partition, cursor, batch_size } => {
            opened(call, configuration, |source: &mut T| {
                let cursor = cursor.as_deref().map(serde_json::from_str).transpose()?;
                let reading =
                    Reading { partition: serde_json::from_value(partition)?, cursor, batch_size: batch_size.max(1) };
                Outputs::during(items, &[DEFAULT], |outputs| source.read(call, reading, outputs))
            })
        }
        Request::Verify { configuration, partition } => {
            opened(call, configuration, |source: &mut T| source.verify(call, serde_json::from_value(partition)?))
        }
        _ => Err(Error::invalid("a source takes no records")),
    }
}

fn opened<S, T: Source<S>>(
    call: &Call<S>,
    configuration: serde_json::Value,
    work: impl FnOnce(&mut T) -> Result<()>,
) -> Result<()> {
    let mut source = T::open(call, configuration::deserialize(configuration)?)?;
    let outcome = logging::catch(|| work(&mut source));
    outcome.and(source.close())
}
