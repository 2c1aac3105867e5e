//! Joins a node's inputs, by position or by key.
//!
//! Each input is first taken to its end, into a temporary file. So an input that is far ahead of
//! another, as in an uneven diamond, neither fills the memory nor stops their common source.

use crate::flow::Inlet;
use crate::groups::{Group, MAX_BYTES};
use crate::{bad_records, invalid};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_records::{Batch, RecordError};
use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::os::unix::fs::FileExt;
use tokio::sync::mpsc;

/// About how much of a join by key is in memory at once.
const BUCKET_BYTES: u64 = 32 << 20;

type Keys = BTreeMap<String, Vec<String>>;

/// Where each batch is in a spool's file.
type Places = Vec<(u64, usize)>;

pub async fn join(mut inlet: Inlet, keys: Keys, size: usize, groups: mpsc::Sender<Group>) -> Result<()> {
    let (mut spool, mut inputs) = (Spool::new()?, BTreeMap::<String, Places>::new());
    while let Some((input, batch)) = inlet.next().await {
        if !batch.is_empty() {
            inputs.entry(input).or_default().push(spool.push(&batch)?);
        }
    }
    let work = move || {
        let send = |group| groups.blocking_send(group).map_err(|_| ErrorKind::Cancelled.error("the job has ended"));
        if keys.is_empty() { by_position(&spool, inputs, size, send) } else { by_key(spool, inputs, &keys, size, send) }
    };
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| Err(ErrorKind::Internal.error(error.to_string())))
}

fn by_position(
    spool: &Spool,
    inputs: BTreeMap<String, Places>,
    size: usize,
    send: impl Fn(Group) -> Result<()>,
) -> Result<()> {
    let mut inputs: Vec<_> =
        inputs.into_iter().map(|(input, places)| (input, places.into_iter(), None::<Batch>)).collect();
    let (mut group, mut rows, mut bytes) = (Group::default(), 0, 0);
    loop {
        for (_, places, front) in inputs.iter_mut().filter(|(.., front)| front.as_ref().is_none_or(Batch::is_empty)) {
            *front = places.next().inspect(|(_, length)| bytes += length).map(|place| spool.get(place)).transpose()?;
        }
        let Some(step) = inputs.iter().filter_map(|(.., front)| front.as_ref().map(Batch::len)).min() else { break };
        let (step, mut counts) = (step.min(size - rows), BTreeMap::new());
        for (input, front) in inputs.iter_mut().filter_map(|(input, _, front)| Some((input, front.as_mut()?))) {
            let head;
            (head, *front) = front.split_at(step).map_err(bad_records)?;
            counts.insert(input.clone(), step);
            group.batches.push((input.clone(), head));
        }
        group.steps.push(counts);
        rows += step;
        if rows >= size || bytes >= MAX_BYTES {
            (rows, bytes) = (0, 0);
            send(std::mem::take(&mut group))?;
        }
    }
    if rows > 0 { send(group) } else { Ok(()) }
}

fn by_key(
    mut spool: Spool,
    inputs: BTreeMap<String, Places>,
    keys: &Keys,
    size: usize,
    send: impl Fn(Group) -> Result<()>,
) -> Result<()> {
    let count = spool.end.div_ceil(BUCKET_BYTES) as usize;
    let mut buckets = vec![BTreeMap::<String, Places>::new(); count];
    if count == 1 {
        buckets[0] = inputs;
    } else {
        let (hasher, mut keyless) = (RandomState::new(), 0..);
        for (input, place) in inputs.iter().flat_map(|(input, places)| places.iter().map(move |place| (input, *place)))
        {
            let (batch, mut rows) = (spool.get(place)?, BTreeMap::<usize, Vec<usize>>::new());
            for (row, key) in keys_of(&batch, input, keys)?.into_iter().enumerate() {
                let hash = key.map(|key| hasher.hash_one(key) as usize).or_else(|| keyless.next()).unwrap_or(0);
                rows.entry(hash % count).or_default().push(row);
            }
            for (bucket, rows) in rows {
                buckets[bucket]
                    .entry(input.clone())
                    .or_default()
                    .push(spool.push(&batch.take(rows).map_err(bad_records)?)?);
            }
        }
    }
    buckets.into_iter().try_for_each(|bucket| join_bucket(&spool, bucket, keys, size, &send))
}

/// Keys come in the order they first appear. A key's records are never cut apart.
fn join_bucket(
    spool: &Spool,
    bucket: BTreeMap<String, Places>,
    keys: &Keys,
    size: usize,
    send: impl Fn(Group) -> Result<()>,
) -> Result<()> {
    let (mut sides, mut sets, mut known) = (Vec::new(), Vec::<Vec<(usize, usize)>>::new(), HashMap::new());
    let mut widest = 1;
    for (input, places) in bucket {
        let batches = places.iter().map(|place| spool.get(*place)).collect::<Result<Vec<_>>>()?;
        let Some(whole) = Batch::concat(&batches).map_err(|error| about(&input, &error))? else { continue };
        widest = widest.max(places.iter().map(|(_, length)| length).sum::<usize>() / whole.len());
        for (row, key) in keys_of(&whole, &input, keys)?.into_iter().enumerate() {
            let set = key.map_or(sets.len(), |key| *known.entry(key).or_insert(sets.len()));
            sets.resize_with(sets.len().max(set + 1), Vec::new);
            sets[set].push((sides.len(), row));
        }
        sides.push((input, whole));
    }
    let (size, mut sets) = (size.min(MAX_BYTES / widest), sets.into_iter().peekable());
    while sets.peek().is_some() {
        let (mut group, mut rows, mut total) = (Group::default(), vec![Vec::new(); sides.len()], 0);
        while let Some(set) = sets.next_if(|set| total == 0 || total + set.len() <= size) {
            let mut counts = BTreeMap::new();
            for (side, row) in &set {
                *counts.entry(sides[*side].0.clone()).or_default() += 1;
                rows[*side].push(*row);
            }
            total += set.len();
            group.steps.push(counts);
        }
        for ((input, whole), rows) in sides.iter().zip(rows).filter(|(_, rows)| !rows.is_empty()) {
            group.batches.push((input.clone(), whole.take(rows).map_err(bad_records)?));
        }
        send(group)?;
    }
    Ok(())
}

/// Keys are compared as text. One with a null in it is none, and matches nothing.
fn keys_of(batch: &Batch, input: &str, keys: &Keys) -> Result<Vec<Option<Vec<String>>>> {
    let read = || {
        let table = batch.table()?;
        let columns =
            keys.get(input).into_iter().flatten().map(|name| table.place_of(name)).collect::<Result<Vec<_>, _>>()?;
        let key = |row| {
            columns
                .iter()
                .map(|column| Ok(table.get(row, *column)?.text().map(String::from)))
                .collect::<Result<Option<_>, _>>()
        };
        (0..batch.len()).map(key).collect::<Result<_, RecordError>>()
    };
    read().map_err(|error| about(input, &error))
}

fn about(input: &str, error: &RecordError) -> Error {
    invalid(format!("input `{input}` cannot be joined: {error}"))
}

/// A file with no name, so nothing is left of it however the job ends.
struct Spool {
    file: File,
    end: u64,
}

impl Spool {
    fn new() -> Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(unspooled)?, end: 0 })
    }

    fn push(&mut self, batch: &Batch) -> Result<(u64, usize)> {
        let bytes = batch.to_ipc().map_err(bad_records)?;
        self.file.write_all(&bytes).map_err(unspooled)?;
        self.end += bytes.len() as u64;
        Ok((self.end - bytes.len() as u64, bytes.len()))
    }

    fn get(&self, (offset, length): (u64, usize)) -> Result<Batch> {
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, offset).map_err(unspooled)?;
        Batch::from_ipc(&bytes).map_err(bad_records)
    }
}

fn unspooled(error: std::io::Error) -> Error {
    Error::io("keep a join's records in a temporary file (TMPDIR says where)", &error)
}
