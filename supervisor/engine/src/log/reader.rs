//! Reads a log from its files, a chunk at a time.
//!
//! A reader holds only a position, and no file stays open between chunks. If its file is rotated
//! away before it has read it all, the reader is told that lines are missing.

use super::Log;
use super::files::{LogFiles, Position, Tail, find_tail, read_at};
use bulkhead_api::{Error, Level, LogLine, LogQuery, Result, Stream};
use bulkhead_threads::blocking;
use futures_util::{TryStreamExt, stream};
use std::io;
use std::sync::Arc;

/// Longer than any line that a process can cause.
const CHUNK: u64 = 1 << 20;

struct Cursor {
    log: Arc<Log>,
    position: Position,
    /// Where to stop. `None` for a follower.
    until: Option<Position>,
}

impl Log {
    pub async fn read(self: Arc<Self>, query: LogQuery) -> Result<Stream<LogLine>> {
        let pumps: Vec<_> = self.pumps.lock().iter().filter_map(|pump| pump.upgrade()).collect();
        for pump in pumps {
            pump.catch_up(false).await;
        }
        let cursor = blocking(move || Cursor::new(self, &query).map_err(unreadable)).await?;
        let chunks = stream::try_unfold(cursor, Cursor::next);
        let lines = chunks.map_ok(|lines| stream::iter(lines.into_iter().map(Ok))).try_flatten();
        Ok(Stream::new(lines))
    }
}

fn unreadable(error: io::Error) -> Error {
    Error::io("read the log", &error)
}

impl Cursor {
    fn new(log: Arc<Log>, query: &LogQuery) -> io::Result<Self> {
        let mut files = log.files.lock();
        let end = files.end();
        let position = first_position(&mut files, end, query.tail)?;
        drop(files);
        let until = (!query.follow).then_some(end);
        Ok(Self { log, position, until })
    }

    /// The next lines. A follower waits for some.
    async fn next(mut self) -> Result<Option<(Vec<LogLine>, Self)>> {
        loop {
            // Subscribed before the read, so that no write is missed in between.
            let mut changes = self.log.ended.subscribe();
            let has_ended = *changes.borrow_and_update();
            let lines;
            (lines, self) = blocking(move || Ok((self.read_chunk().map_err(unreadable)?, self))).await?;
            match lines {
                Some(lines) => return Ok(Some((lines, self))),
                None if has_ended || self.until.is_some() => return Ok(None),
                None => _ = changes.changed().await,
            }
        }
    }

    /// Returns `None` at the end. Blocks.
    fn read_chunk(&mut self) -> io::Result<Option<Vec<LogLine>>> {
        // Held until the read is done, so that the file cannot be rotated and written again meanwhile.
        let mut files = self.log.files.lock();
        let end = self.until.unwrap_or_else(|| files.end());
        if self.position >= end {
            return Ok(None);
        }
        let gap =
            || Some(vec![warning("lines are missing here: they were rotated away before this reader got to them")]);
        let Position { file: number, offset } = self.position;
        let Some(offset_in_file) = offset.checked_sub(files.start_of(number)) else {
            self.position.offset = files.start_of(number);
            return Ok(gap());
        };

        let file_end = if number == end.file { Some(end.offset) } else { files.end_of(number) };
        let length = file_end.map_or(CHUNK, |file_end| file_end.saturating_sub(offset).min(CHUNK));
        let file = files.open(number)?;
        let mut bytes = match &file {
            Some(file) => read_at(file, offset_in_file, length)?,
            None => Vec::new(),
        };
        drop(files);

        if bytes.is_empty() {
            self.position = Position::start_of(number + 1).min(end);
            if file_end.map_or(file.is_some(), |file_end| offset >= file_end) {
                return Ok(Some(Vec::new()));
            }
            self.position = self.position.max(Position::start_of(end.oldest_kept_file()));
            return Ok(gap());
        }
        if let Some(last_line_end) = bytes.iter().rposition(|byte| *byte == b'\n') {
            bytes.truncate(last_line_end + 1);
        }
        self.position.offset += bytes.len() as u64;
        let parse = |line| serde_json::from_slice(line).unwrap_or_else(|_| warning("a line of the log is damaged"));
        Ok(Some(bytes.split_inclusive(|byte| *byte == b'\n').map(parse).collect()))
    }
}

/// Where the last `tail` lines before `end` begin, or else the oldest line that is kept.
fn first_position(files: &mut LogFiles, end: Position, mut tail: Option<usize>) -> io::Result<Position> {
    // What was rotated away before a reader came is not missing for it.
    files.size_of_last_file(end);
    let mut first = end;
    for number in (end.oldest_kept_file()..=end.file).rev() {
        let Some(file) = files.open(number)? else {
            // The last file may have been rotated away, and not written again yet.
            if number == end.file { continue } else { break }
        };
        let size = file.metadata()?.len();
        if size == 0 {
            continue;
        }
        let start = files.start_of(number);
        first = Position { file: number, offset: start };
        let Some(wanted) = tail else { continue };
        match find_tail(&file, size, wanted)? {
            Tail::BeginsAt(offset) => return Ok(Position { file: number, offset: start + offset }.min(end)),
            Tail::WholeFile(found) => tail = Some(wanted - found),
        }
    }
    Ok(first)
}

fn warning(message: &str) -> LogLine {
    LogLine::new(Level::Warn, None, message)
}
