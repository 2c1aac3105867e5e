//! A log on disk: numbered files of JSON lines, the oldest of which are deleted.
//!
//! A full disk must not stop a plugin. So lines that cannot be written are counted, and the log says
//! how many are missing as soon as it can. Everything here blocks.

use bulkhead_api::{Level, LogLine};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// A new file is begun once the last has reached this size.
const FILE_SIZE: u64 = 8 << 20;

const KEPT_FILES: u64 = 4;

/// How much is read at a time in a search from the end of a file.
const SEARCH_CHUNK: u64 = 64 << 10;

pub struct LogFiles {
    pub folder: PathBuf,
    /// Read from the folder when it is first needed.
    end: Option<Position>,
    /// Lines that could not be written, and that the log has yet to mention.
    lost_lines: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub file: u64,
    pub offset: u64,
}

impl Position {
    pub fn start_of(file: u64) -> Self {
        Self { file, offset: 0 }
    }

    /// The number of the oldest file that is kept while this position is the end of the log.
    pub fn oldest_kept_file(self) -> u64 {
        self.file.saturating_sub(KEPT_FILES - 1)
    }
}

impl LogFiles {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, end: None, lost_lines: 0 }
    }

    pub fn append(&mut self, lines: &[LogLine]) {
        let mut gap = None;
        if self.lost_lines > 0 {
            let message = format!("{} lines are missing here: the log could not be written", self.lost_lines);
            gap = Some(LogLine::new(Level::Warn, None, message));
        }
        let mut text = Vec::new();
        for line in gap.iter().chain(lines) {
            // Nothing in a line can make this fail.
            let _ = serde_json::to_writer(&mut text, line);
            text.push(b'\n');
        }
        match self.write(&text) {
            Ok(()) => self.lost_lines = 0,
            Err(_) => self.lost_lines += lines.len(),
        }
    }

    /// Where the next line will be written.
    pub fn end(&mut self) -> Position {
        let end = self.end.unwrap_or_else(|| self.find_end());
        self.end = Some(end);
        end
    }

    /// Returns `None` if the file has been rotated away, or was never written.
    pub fn open(&self, number: u64) -> io::Result<Option<File>> {
        match File::open(self.path(number)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => file.map(Some),
        }
    }

    fn write(&mut self, text: &[u8]) -> io::Result<()> {
        let mut end = self.end();
        if end.offset >= FILE_SIZE {
            end = Position::start_of(end.file + 1);
            if let Some(oldest) = end.file.checked_sub(KEPT_FILES) {
                let _ = fs::remove_file(self.path(oldest));
            }
        }
        // The file is not kept open, because a fleet's logs would take a descriptor each.
        let open = || File::options().create(true).write(true).truncate(false).open(self.path(end.file));
        let file = open().or_else(|_| {
            fs::create_dir(&self.folder)?;
            open()
        })?;
        // Somebody may have emptied the file.
        end.offset = end.offset.min(file.metadata()?.len());
        if let Err(error) = file.write_all_at(text, end.offset) {
            // Half a line would damage the next one too.
            let _ = file.set_len(end.offset);
            return Err(error);
        }
        end.offset += text.len() as u64;
        self.end = Some(end);
        Ok(())
    }

    fn find_end(&self) -> Position {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let numbers = entries.filter_map(|entry| entry.file_name().to_str()?.strip_suffix(".log")?.parse().ok());
        let file = numbers.max().unwrap_or(0);
        let offset = truncate_to_whole_lines(&self.path(file)).unwrap_or(0);
        Position { file, offset }
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{number}.log"))
    }
}

/// The result of a search for a file's last lines.
pub enum Tail {
    /// They begin at this offset.
    BeginsAt(u64),
    /// They take the whole file, which has this many lines.
    WholeFile(usize),
}

/// Finds the last `lines` whole lines among the first `size` bytes of a file.
pub fn find_tail(file: &File, size: u64, lines: usize) -> io::Result<Tail> {
    let mut end = size;
    let mut line_ends = 0;
    while end > 0 {
        let start = end.saturating_sub(SEARCH_CHUNK);
        let mut bytes = vec![0; (end - start) as usize];
        file.read_exact_at(&mut bytes, start)?;
        for (index, _) in bytes.iter().enumerate().rev().filter(|(_, byte)| **byte == b'\n') {
            if line_ends == lines {
                return Ok(Tail::BeginsAt(start + index as u64 + 1));
            }
            line_ends += 1;
        }
        end = start;
    }
    Ok(Tail::WholeFile(line_ends))
}

/// Cuts off half a line that a killed supervisor left, and returns the file's size.
fn truncate_to_whole_lines(path: &Path) -> io::Result<u64> {
    let file = File::options().read(true).write(true).open(path)?;
    let size = match find_tail(&file, file.metadata()?.len(), 0)? {
        Tail::BeginsAt(offset) => offset,
        Tail::WholeFile(_) => 0,
    };
    file.set_len(size)?;
    Ok(size)
}
