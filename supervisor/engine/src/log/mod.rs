//! A container's log: what its processes print, and what the supervisor notes about them.
//!
//! A [`pump`] for each process writes to the [`files`], and each [`reader`] follows the files on its
//! own. So a reader that stalls holds up nobody.

mod files;
mod lines;
mod pump;
mod reader;

pub use pump::Pump;

use crate::home::Home;
use bulkhead_api::{Error, Level, LogLine, Result};
use bulkhead_artifacts::disk::{Durability, PinnedFolder};
use bulkhead_threads::{blocking_urgent, in_background};
use files::{LogFiles, remove_log};
use parking_lot::Mutex;
use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use tokio::sync::watch;

/// The logs of one home.
pub struct Logs {
    home: PinnedFolder,
    folder: PathBuf,
    closed: Arc<AtomicBool>,
}

impl Logs {
    /// Deletes the logs of all but these containers.
    pub fn open<'a>(home: &Home, ids: impl Iterator<Item = &'a str>) -> Result<Self> {
        let folder = home.logs();
        let home = home.folder.clone();
        let ids: HashSet<_> = ids.collect();
        let entries = home.ensure_folder(&folder, Durability::Temporary).and_then(|()| fs::read_dir(&folder));
        let entries = entries.map_err(|error| Error::io(format_args!("use {}", folder.display()), &error))?;
        for entry in entries.flatten() {
            // A link may lead to somebody else's logs.
            let is_folder = entry.file_type().is_ok_and(|file_type| file_type.is_dir());
            if is_folder && !ids.contains(&*entry.file_name().to_string_lossy()) {
                remove_log(&entry.path());
            }
        }
        Ok(Self { home, folder, closed: Arc::default() })
    }

    /// The log of one container.
    pub fn of(&self, id: &str, instance: u64) -> Arc<Log> {
        Arc::new(Log {
            container: id.to_owned(),
            discarded_folder: self.folder.join(format!(".closed-{instance:x}")),
            files: Mutex::new(LogFiles::new(self.home.clone(), self.folder.join(id))),
            ended: watch::Sender::new(false),
            pumps: Mutex::default(),
            closed: self.closed.clone(),
        })
    }

    /// Ends all writing, before another supervisor may have the home.
    pub fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
    }
}

pub struct Log {
    container: String,
    /// Where the files wait for their last reader, once the id is free for another container.
    discarded_folder: PathBuf,
    files: Mutex<LogFiles>,
    /// Whether the log has ended. Every write also marks it as changed, which wakes the followers.
    ended: watch::Sender<bool>,
    pumps: Mutex<Vec<Weak<pump::Source>>>,
    closed: Arc<AtomicBool>,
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
        if files.folder() != self.discarded_folder {
            files.move_to(self.discarded_folder.clone());
        }
    }

    async fn append(self: &Arc<Self>, lines: Vec<LogLine>) {
        let log = self.clone();
        let _ = blocking_urgent(move || {
            if !log.closed.load(Ordering::SeqCst) {
                log.files.lock().append(&lines);
                log.ended.send_modify(|_| {});
                lines.iter().for_each(|line| log.trace(line));
            }
            Ok(())
        })
        .await;
    }

    /// Passes a line on to the application's `tracing` subscriber.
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
        if self.files.get_mut().folder() == self.discarded_folder {
            let folder = std::mem::take(&mut self.discarded_folder);
            in_background(move || remove_log(&folder));
        }
    }
}
