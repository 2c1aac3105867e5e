//! A container's log: numbered files of JSON lines, the oldest of which are deleted.
//!
//! Readers follow the files and not the writer, so a stalled one holds up nobody.

mod lines;
mod pump;
mod reader;

pub use pump::Pump;

use crate::blocking;
use bulkhead_api::{Error, Level, LogLine, Result};
use bulkhead_artifacts::disk::Durability;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use tokio::sync::watch;

const FILE_SIZE: u64 = 8 << 20;
const FILES: u64 = 4;

/// The logs of one home.
pub struct Logs {
    folder: PathBuf,
    closed: Arc<AtomicBool>,
}

impl Logs {
    /// Deletes the logs of all but these containers.
    pub fn open<'a>(folder: PathBuf, ids: impl Iterator<Item = &'a str>) -> Result<Self> {
        let ids: HashSet<_> = ids.collect();
        let entries = Durability::Temporary.create_folder(&folder).and_then(|()| fs::read_dir(&folder));
        for entry in entries.map_err(|error| Error::io(format_args!("use {}", folder.display()), &error))?.flatten() {
            if !ids.contains(&*entry.file_name().to_string_lossy()) {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        Ok(Self { folder, closed: Arc::default() })
    }

    pub fn of(&self, id: &str, instance: u64) -> Arc<Log> {
        Arc::new(Log {
            container: id.to_owned(),
            grave: self.folder.join(format!(".closed-{instance:x}")),
            files: Mutex::new(Files { folder: self.folder.join(id), end: None, lost: 0 }),
            ended: watch::Sender::new(false),
            pumps: Mutex::default(),
            closed: self.closed.clone(),
        })
    }

    /// Ends all writing, before the home may become another's.
    pub fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
    }
}

pub struct Log {
    container: String,
    /// Where the files wait for their last reader, once the id is free for another container.
    grave: PathBuf,
    files: Mutex<Files>,
    /// Also marked as changed by every write.
    ended: watch::Sender<bool>,
    pumps: Mutex<Vec<Weak<pump::Shared>>>,
    closed: Arc<AtomicBool>,
}

struct Files {
    folder: PathBuf,
    /// Read from the folder when it is first needed.
    end: Option<Place>,
    /// Lines that could not be written, and that the log has yet to mention.
    lost: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    file: u64,
    offset: u64,
}

impl Log {
    /// Adds a line of the supervisor's own.
    pub async fn note(self: &Arc<Self>, level: Level, message: String) {
        self.append(vec![LogLine::new(level, None, message)]).await;
    }

    /// No more will be written, so followers can finish.
    pub fn end(&self) {
        self.ended.send_replace(true);
    }

    /// Frees the id. The files are deleted when the last reader has gone. Blocks.
    pub fn discard(&self) {
        let mut files = self.files.lock();
        if files.folder != self.grave {
            let _ = fs::rename(std::mem::replace(&mut files.folder, self.grave.clone()), &self.grave);
        }
    }

    async fn append(self: &Arc<Self>, lines: Vec<LogLine>) {
        let log = self.clone();
        let _ = blocking(move || {
            if !log.closed.load(Ordering::SeqCst) {
                log.files.lock().append(&lines);
                log.ended.send_modify(|_| {});
                lines.iter().for_each(|line| log.trace(line));
            }
            Ok(())
        })
        .await;
    }

    fn trace(&self, LogLine { level, pid, message, .. }: &LogLine) {
        macro_rules! event {
            ($level:ident) => {
                match pid {
                    Some(pid) => tracing::$level!(target: "bulkhead::plugin", container = self.container, pid, "{message}"),
                    None => tracing::$level!(target: "bulkhead_supervisor", container = self.container, "{message}"),
                }
            };
        }
        match level {
            Level::Error => event!(error),
            Level::Warn => event!(warn),
            Level::Debug => event!(debug),
            Level::Trace => event!(trace),
            _ => event!(info),
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        if self.files.get_mut().folder == self.grave {
            let _ = fs::remove_dir_all(&self.grave);
        }
    }
}

impl Files {
    fn append(&mut self, lines: &[LogLine]) {
        let gap = format!("{} lines are missing here: the log could not be written", self.lost);
        let gap = (self.lost > 0).then(|| LogLine::new(Level::Warn, None, gap));
        let mut text = Vec::new();
        for line in gap.iter().chain(lines) {
            // Nothing in a line can make this fail.
            let _ = serde_json::to_writer(&mut text, line);
            text.push(b'\n');
        }
        self.lost = if self.write(&text).is_ok() { 0 } else { self.lost + lines.len() };
    }

    fn write(&mut self, text: &[u8]) -> io::Result<()> {
        let mut end = self.end();
        if end.offset >= FILE_SIZE {
            end = Place { file: end.file + 1, offset: 0 };
            if let Some(oldest) = end.file.checked_sub(FILES) {
                let _ = fs::remove_file(file_path(&self.folder, oldest));
            }
        }
        // Not kept open, as a fleet's logs would take a descriptor each.
        let open = || File::options().create(true).write(true).truncate(false).open(file_path(&self.folder, end.file));
        let file = open().or_else(|_| fs::create_dir(&self.folder).and_then(|()| open()))?;
        // Somebody may have emptied the file.
        end.offset = end.offset.min(file.metadata()?.len());
        file.write_all_at(text, end.offset).inspect_err(|_| _ = file.set_len(end.offset))?;
        self.end = Some(Place { offset: end.offset + text.len() as u64, ..end });
        Ok(())
    }

    fn end(&mut self) -> Place {
        *self.end.get_or_insert_with(|| {
            let names = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
            let file = names.filter_map(|name| name.to_str()?.strip_suffix(".log")?.parse().ok()).max().unwrap_or(0);
            Place { file, offset: reader::whole_lines(&file_path(&self.folder, file)).unwrap_or(0) }
        })
    }
}

fn file_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number}.log"))
}
