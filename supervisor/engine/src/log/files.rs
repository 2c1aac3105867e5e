//! A log on disk: numbered files of JSON lines, the oldest of which are deleted.
//!
//! A full disk must not stop a plugin. So lines that cannot be written are counted, and the log says
//! how many are missing as soon as it can. Everything here blocks.
//!
//! A tool such as logrotate may rename or empty the file that is being written. The log then goes on
//! under the same name, which is what the tool expects. Offsets go on counting, so that a position never
//! stands for two different lines. After any other change, the log goes on under the next number.

use bulkhead_api::{Level, LogLine};
use bulkhead_artifacts::disk::{Durability, PinnedFolder};
use nix::fcntl::OFlag;
use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// A new file is begun once the last has reached this size.
const FILE_SIZE: u64 = 8 << 20;

const KEPT_FILES: u64 = 4;

/// How much is read at a time in a search from the end of a file.
const SEARCH_CHUNK: u64 = 64 << 10;

pub struct LogFiles {
    home: PinnedFolder,
    folder: PathBuf,
    /// Read from the folder when it is first needed.
    end: Option<Position>,
    /// The offset at which each of the latest files before the last ended, by number.
    ends: BTreeMap<u64, u64>,
    /// The offset of a file's first byte, for those that have been rotated from outside.
    starts: BTreeMap<u64, u64>,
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
    pub fn new(home: PinnedFolder, folder: PathBuf) -> Self {
        Self { home, folder, end: None, ends: BTreeMap::new(), starts: BTreeMap::new(), lost_lines: 0 }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Moves the log's files to a new folder. One that cannot be moved is deleted.
    pub fn move_to(&mut self, folder: PathBuf) {
        let old_folder = std::mem::replace(&mut self.folder, folder);
        if self.home.check().is_err() {
            return;
        }
        for number in file_numbers(&old_folder) {
            let _ = Durability::Temporary.create_folder(&self.folder);
            let _ = fs::rename(file_path(&old_folder, number), self.path(number));
        }
        remove_log(&old_folder);
    }

    /// The offset at which a file before the last ended, unless an earlier supervisor wrote it.
    pub fn end_of(&self, number: u64) -> Option<u64> {
        self.ends.get(&number).copied()
    }

    /// The offset of a file's first byte.
    pub fn start_of(&self, number: u64) -> u64 {
        self.starts.get(&number).copied().unwrap_or(0)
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
        self.home.check()?;
        let path = self.path(number);
        match open_file(File::options().read(true), &path) {
            Ok(file) => Ok(file.metadata()?.is_file().then_some(file)),
            Err(error) if error.kind() == io::ErrorKind::NotFound || path.is_symlink() => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn write(&mut self, text: &[u8]) -> io::Result<()> {
        self.home.ensure_folder(&self.folder, Durability::Temporary)?;
        let mut end = self.end();
        let size = loop {
            match self.size_of_last_file(end) {
                Some(size) if size < FILE_SIZE => break size,
                _ => end = self.begin_file_after(end),
            }
        };
        // The file is not kept open, because a fleet's logs would take a descriptor each.
        let file = open_file(File::options().create(size == 0).write(true), &self.path(end.file))?;
        if let Err(error) = file.write_all_at(text, size) {
            // Half a line would damage the next one too.
            let _ = file.set_len(size);
            return Err(error);
        }
        end.offset += text.len() as u64;
        self.end = Some(end);
        Ok(())
    }

    /// Also notes if the file has been rotated. Returns `None` if it holds anything but what was written to it.
    pub fn size_of_last_file(&mut self, end: Position) -> Option<u64> {
        let expected = end.offset - self.start_of(end.file);
        let size = match self.path(end.file).symlink_metadata() {
            Ok(metadata) => metadata.is_file().then_some(metadata.len())?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => 0,
            // Opening it will fail too.
            Err(_) => expected,
        };
        if size == 0 && expected > 0 {
            self.starts.insert(end.file, end.offset);
        }
        (size == 0 || size == expected).then_some(size)
    }

    fn begin_file_after(&mut self, end: Position) -> Position {
        let next = Position::start_of(end.file + 1);
        self.end = Some(next);
        self.ends.insert(end.file, end.offset);
        if let Some(oldest) = next.file.checked_sub(KEPT_FILES) {
            let _ = fs::remove_file(self.path(oldest));
            self.ends.retain(|number, _| *number >= oldest);
            self.starts.retain(|number, _| *number >= oldest);
        }
        next
    }

    fn find_end(&self) -> Position {
        if self.home.check().is_err() {
            return Position::default();
        }
        let file = file_numbers(&self.folder).max().unwrap_or(0);
        let offset = truncate_to_whole_lines(&self.path(file)).unwrap_or(0);
        Position { file, offset }
    }

    fn path(&self, number: u64) -> PathBuf {
        file_path(&self.folder, number)
    }
}

/// Deletes a log's files, and its folder unless somebody has put other files there.
pub fn remove_log(folder: &Path) {
    for number in file_numbers(folder) {
        let _ = fs::remove_file(file_path(folder, number));
    }
    let _ = fs::remove_dir(folder);
}

fn file_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number}.log"))
}

fn file_numbers(folder: &Path) -> impl Iterator<Item = u64> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let number_of = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_suffix(".log")?.parse::<u32>().ok();
    entries.filter_map(number_of).map(u64::from)
}

/// Whatever has taken a file's name, this neither blocks on it nor follows it to another file.
fn open_file(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    options.custom_flags((OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK).bits()).open(path)
}

/// Reads up to `length` bytes. There are fewer if the file has just been emptied.
pub fn read_at(mut file: &File, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length as usize);
    file.seek(SeekFrom::Start(offset))?;
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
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
        let bytes = read_at(file, start, end - start)?;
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
    let file = open_file(File::options().read(true).write(true), path)?;
    let size = match find_tail(&file, file.metadata()?.len(), 0)? {
        Tail::BeginsAt(offset) => offset,
        Tail::WholeFile(_) => 0,
    };
    file.set_len(size)?;
    Ok(size)
}
