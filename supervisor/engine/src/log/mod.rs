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
use bulkhead_api::{Error, ErrorKind, Level, LogLine, Result};
use bulkhead_artifacts::disk::{Durability, PinnedFolder};
use bulkhead_threads::{blocking, in_background};
use files::{LogFiles, remove_log};
use parking_lot::Mutex;
use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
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
            if !ids.contains(&*entry.file_name().to_string_lossy()) {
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
            lost_lines: AtomicUsize::new(0),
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
    /// Lines that never reached the files, for want of a thread.
    lost_lines: AtomicUsize,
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
        let count = lines.len();
        let written = blocking(move || {
            if !log.closed.load(Ordering::SeqCst) {
                log.files.lock().append(&lines, log.lost_lines.swap(0, Ordering::SeqCst));
                log.ended.send_modify(|_| {});
                lines.iter().for_each(|line| log.trace(line));
            }
            Ok(())
        });
        // Any other error is a panic of the subscriber, which comes after the write.
        if written.await.is_err_and(|error| error.kind() == ErrorKind::Unavailable) {
            self.lost_lines.fetch_add(count, Ordering::SeqCst);
        }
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
