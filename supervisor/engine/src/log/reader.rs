//! Reads a log from its files.

use super::{FILES, Log, Place, file_path};
use crate::blocking;
use bulkhead_api::{Error, Level, LogLine, LogQuery, Result, Stream};
use futures_util::{TryStreamExt, stream};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

/// Longer than any line that a process can cause.
const CHUNK: u64 = 1 << 20;

#[derive(Clone)]
struct Cursor {
    log: Arc<Log>,
    at: Place,
    /// Where to stop, unless it follows.
    until: Option<Place>,
}

impl Log {
    pub async fn read(self: Arc<Self>, query: LogQuery) -> Result<Stream<LogLine>> {
        let pumps: Vec<_> = self.pumps.lock().iter().filter_map(|pump| pump.upgrade()).collect();
        for pump in pumps {
            pump.catch_up(false).await;
        }
        let cursor = blocking(move || Cursor::new(self, &query).map_err(unreadable)).await?;
        Ok(Stream::new(
            stream::try_unfold(cursor, Cursor::next)
                .map_ok(|lines| stream::iter(lines.into_iter().map(Ok)))
                .try_flatten(),
        ))
    }

    /// None if the file has been rotated away, or was never written.
    fn open(&self, number: u64) -> io::Result<Option<File>> {
        match File::open(file_path(&self.files.lock().folder, number)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => file.map(Some),
        }
    }
}

fn unreadable(error: io::Error) -> Error {
    Error::io("read the log", &error)
}

impl Cursor {
    fn new(log: Arc<Log>, query: &LogQuery) -> io::Result<Self> {
        let end = log.files.lock().end();
        let (mut at, mut wanted) = (end, query.tail);
        for number in (end.file.saturating_sub(FILES - 1)..=end.file).rev() {
            let Some(file) = log.open(number)? else { break };
            let size = if number == end.file { end.offset.min(file.metadata()?.len()) } else { file.metadata()?.len() };
            at = Place { file: number, offset: 0 };
            let Some(lines) = wanted else { continue };
            match last_lines(&file, size, lines)? {
                Ok(offset) => {
                    return Ok(Self { log, at: Place { offset, ..at }, until: (!query.follow).then_some(end) });
                }
                Err(found) => wanted = Some(lines - found),
            }
        }
        Ok(Self { log, at, until: (!query.follow).then_some(end) })
    }

    async fn next(mut self) -> Result<Option<(Vec<LogLine>, Self)>> {
        loop {
            let mut changes = self.log.ended.subscribe();
            let has_ended = *changes.borrow_and_update();
            let lines;
            (lines, self) = blocking(move || Ok((self.advance().map_err(unreadable)?, self))).await?;
            match lines {
                Some(lines) => return Ok(Some((lines, self))),
                None if has_ended || self.until.is_some() => return Ok(None),
                None => _ = changes.changed().await,
            }
        }
    }

    /// None at the end.
    fn advance(&mut self) -> io::Result<Option<Vec<LogLine>>> {
        let end = self.until.unwrap_or_else(|| self.log.files.lock().end());
        if self.at >= end {
            return Ok(None);
        }
        let next_file = if self.at.file < end.file { Place { file: self.at.file + 1, offset: 0 } } else { end };
        let Some(file) = self.log.open(self.at.file)? else {
            self.at = next_file.max(Place { file: end.file.saturating_sub(FILES - 1), offset: 0 });
            return Ok(Some(vec![note(
                "lines are missing here: they were rotated away before this reader got to them",
            )]));
        };
        let size = if self.at.file == end.file { end.offset } else { u64::MAX }.min(file.metadata()?.len());
        let mut bytes = vec![0; size.saturating_sub(self.at.offset).min(CHUNK) as usize];
        file.read_exact_at(&mut bytes, self.at.offset)?;
        let whole = bytes.iter().rposition(|byte| *byte == b'\n').map_or(bytes.len(), |last| last + 1);
        self.at = if bytes.is_empty() { next_file } else { Place { offset: self.at.offset + whole as u64, ..self.at } };
        let read = |line| serde_json::from_slice(line).unwrap_or_else(|_| note("a line of the log is damaged"));
        Ok(Some(bytes[..whole].split_inclusive(|byte| *byte == b'\n').map(read).collect()))
    }
}

fn note(message: &str) -> LogLine {
    LogLine::new(Level::Warn, None, message)
}

/// Where the last `lines` whole lines before `size` begin; or how many there are, if no more.
fn last_lines(file: &File, size: u64, lines: usize) -> io::Result<Result<u64, usize>> {
    let (mut end, mut line_ends) = (size, 0);
    while end > 0 {
        let start = end.saturating_sub(64 << 10);
        let mut bytes = vec![0; (end - start) as usize];
        file.read_exact_at(&mut bytes, start)?;
        for (at, _) in bytes.iter().enumerate().rev().filter(|(_, byte)| **byte == b'\n') {
            if line_ends == lines {
                return Ok(Ok(start + at as u64 + 1));
            }
            line_ends += 1;
        }
        end = start;
    }
    Ok(Err(line_ends))
}

/// Cuts off half a line that a killed supervisor left, and returns the file's size.
pub fn whole_lines(path: &Path) -> io::Result<u64> {
    let file = File::options().read(true).write(true).open(path)?;
    let size = last_lines(&file, file.metadata()?.len(), 0)?.unwrap_or(0);
    file.set_len(size)?;
    Ok(size)
}
