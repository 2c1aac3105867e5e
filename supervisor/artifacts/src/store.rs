//! The content-addressed store: copies of artifacts, named by their SHA-256.
//!
//! | Path | Contents |
//! |---|---|
//! | `sha256/DIGEST` | A *blob*. It is a copy and never a link, so no change to the original reaches a process. |
//! | `checked/DIGEST` | The blob's fingerprint when it was last hashed. While that matches, it is not hashed again. |
//! | `scratch/` | Unfinished files, unpacked archives and the layouts of running processes. Emptied at every start. |
//!
//! Blobs are reference-counted in memory. Each [`Blob`] value *holds* its file, and [`Store::sweep`] deletes the files
//! that nothing holds.
//!
//! A folder that something outside has deleted is made again when it is needed.

use crate::disk::{Durability, PinnedFolder};
use crate::scratch::{ScratchFolder, remove_tree};
use crate::unpacked::UnpackedFolder;
use crate::{archive, digest};
use bulkhead_api::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use std::collections::{HashMap, VecDeque};
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tempfile::NamedTempFile;

const BLOBS_FOLDER: &str = "sha256";
const FINGERPRINTS_FOLDER: &str = "checked";
const SCRATCH_FOLDER: &str = "scratch";

/// A blob is read-only, and executable because it may be a program.
const BLOB_MODE: u32 = 0o500;

/// The number of hexadecimal digits in a SHA-256.
const DIGEST_LENGTH: usize = 64;

/// An upper bound on the resolution of a file system's timestamps. A file that changed more recently than this could
/// change again without its timestamps showing it.
const TIMESTAMP_RESOLUTION: Duration = Duration::from_secs(2);

/// How many bytes of recently imported libraries a temporary store keeps, even when no container needs them.
const RECENT_BUDGET: u64 = 32 << 20;

/// The least that one file counts against [`RECENT_BUDGET`], which bounds the number of files.
const RECENT_MIN_COST: u64 = 64 << 10;

/// The store of one supervisor. Any number of threads may use it.
pub struct Store {
    home: PinnedFolder,
    root: PathBuf,
    durability: Durability,
    index: Mutex<Index>,
}

/// A reference count for one blob. The index has one clone, so a count of 1 means that nothing needs the blob.
type Hold = Arc<()>;

#[derive(Default)]
struct Index {
    /// Every blob, by digest.
    blobs: HashMap<String, Hold>,
    /// The digests of originals by their fingerprints, so that an unchanged original is not copied again.
    originals: HashMap<String, String>,
    /// The folders of unpacked archives, by digest. Each has a lock of its own, which is held while it is unpacked, so
    /// that only the threads that want the same archive wait.
    unpacked: HashMap<String, Arc<Mutex<Option<UnpackedFolder>>>>,
    /// The blobs that [`Store::keep_as_recent`] holds, the newest first.
    recent: VecDeque<RecentBlob>,
    closed: bool,
}

struct RecentBlob {
    blob: Blob,
    /// What it counts against [`RECENT_BUDGET`].
    cost: u64,
}

/// A file in the store, which stays there while this value or a clone of it lives. It is serialised as its digest.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Blob {
    digest: String,
    /// This is `None` after the blob is read from saved state, until [`Store::hold`] is called.
    hold: Option<Hold>,
}

/// A guard that holds every file that a store had when [`Store::hold_all`] was called.
pub struct HoldAllGuard(#[expect(dead_code, reason = "held, not read")] Vec<Hold>);

impl Store {
    /// Opens or creates a store, as the folder `name` in `home`. No other process may have it open.
    pub fn open(home: PinnedFolder, name: &str, durability: Durability) -> Result<Self> {
        let root = home.path().join(name);
        let open_error = |error| Error::io(format_args!("open the store in {}", root.display()), &error);
        home.ensure_folder(&root.join(BLOBS_FOLDER), durability).map_err(open_error)?;
        home.ensure_folder(&root.join(FINGERPRINTS_FOLDER), durability).map_err(open_error)?;
        // What remains only takes space, and is no reason to keep the supervisor from starting.
        let _ = remove_tree(&root.join(SCRATCH_FOLDER));
        home.ensure_folder(&root.join(SCRATCH_FOLDER), Durability::Temporary).map_err(open_error)?;

        let mut index = Index::default();
        for entry in fs::read_dir(root.join(BLOBS_FOLDER)).map_err(open_error)? {
            let name = entry.map_err(open_error)?.file_name().to_string_lossy().into_owned();
            // A file with any other name is not the store's to sweep.
            if let Ok(blob) = Blob::try_from(name) {
                index.blobs.insert(blob.digest, Hold::default());
            }
        }
        Ok(Self { home, root, durability, index: Mutex::new(index) })
    }

    /// Deletes the files that nothing holds, and the folders in which they were unpacked.
    pub fn sweep(&self) {
        let mut index = self.index.lock();
        if index.closed || self.home.check().is_err() {
            return;
        }
        let Index { blobs, originals, unpacked, .. } = &mut *index;

        let count_before = blobs.len();
        for (digest, _) in blobs.extract_if(|_, hold| Arc::strong_count(hold) == 1) {
            // A blob that cannot be deleted now is found again at the next start.
            let _ = fs::remove_file(self.blob_path(&digest));
            let _ = fs::remove_file(self.fingerprint_path(&digest));
        }
        if blobs.len() < count_before {
            originals.retain(|_, digest| blobs.contains_key(digest));
        }
        unpacked.retain(|digest, _| blobs.contains_key(digest));
    }

    /// Disables sweeping. A supervisor that shuts down calls this before its containers release their files, which
    /// their saved state still needs.
    pub fn close(&self) {
        self.index.lock().closed = true;
    }

    /// Holds every file in the store. This is for saved state that cannot be read, and so may need any of them.
    pub fn hold_all(&self) -> HoldAllGuard {
        HoldAllGuard(self.index.lock().blobs.values().cloned().collect())
    }

    /// The store's folder. Every library that a container loads from its dependency set is below it.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The folder for files that need not outlast this supervisor.
    pub fn scratch(&self) -> io::Result<PathBuf> {
        let scratch = self.root.join(SCRATCH_FOLDER);
        self.home.ensure_folder(&scratch, Durability::Temporary)?;
        Ok(scratch)
    }

    /// Creates an empty folder in [`scratch`](Self::scratch).
    pub fn new_scratch_folder(&self) -> io::Result<ScratchFolder> {
        ScratchFolder::new_in(&self.scratch()?)
    }

    pub(crate) fn path(&self, blob: &Blob) -> PathBuf {
        self.blob_path(&blob.digest)
    }

    /// Opens a blob for reading. Here and below, `name` is what error messages call the artifact.
    pub(crate) fn open_blob(&self, blob: &Blob, name: &str) -> Result<File> {
        File::open(self.path(blob)).map_err(|error| Error::io(format_args!("read the store's copy of {name}"), &error))
    }

    /// Unpacks an archive unless that was done before, and returns its folder, which stays while the blob is held.
    /// Files that have been deleted or changed there are unpacked again.
    pub(crate) fn unpack(&self, blob: &Blob, name: &str) -> Result<PathBuf> {
        let slot = self.index.lock().unpacked.entry(blob.digest.clone()).or_default().clone();
        let mut slot = slot.lock();
        if let Some(folder) = slot.as_ref().filter(|folder| folder.is_intact()) {
            return Ok(folder.path().to_owned());
        }

        self.verify(blob, name)?;
        let unpack_error = |error| Error::io(format_args!("unpack {name}"), &error);
        let fresh = self.new_scratch_folder().map_err(unpack_error)?;
        archive::unpack(self.open_blob(blob, name)?, name, fresh.path())?;

        let folder = match &mut *slot {
            Some(damaged) => {
                damaged.mend_from(fresh.path()).map_err(unpack_error)?;
                damaged
            }
            empty => empty.insert(UnpackedFolder::new(fresh).map_err(unpack_error)?),
        };
        Ok(folder.path().to_owned())
    }

    /// Makes `blob` protect its file from sweeps. The file need not exist yet.
    pub(crate) fn hold(&self, blob: &mut Blob) {
        let hold = self.index.lock().blobs.entry(blob.digest.clone()).or_default().clone();
        blob.hold = Some(hold);
    }

    /// Holds a blob until newer ones push it out of [`RECENT_BUDGET`]. That saves copying and hashing it again when a
    /// container is closed and another is made from the same file.
    ///
    /// Only a temporary store does this. A durable one outlasts its supervisor, and so keeps only what is needed.
    pub(crate) fn keep_as_recent(&self, blob: &Blob, size: u64) {
        if self.durability != Durability::Temporary || size > RECENT_BUDGET {
            return;
        }
        let mut index = self.index.lock();
        let recent = &mut index.recent;
        recent.retain(|other| other.blob != *blob);
        recent.push_front(RecentBlob { blob: blob.clone(), cost: size.max(RECENT_MIN_COST) });

        let mut total_cost: u64 = recent.iter().map(|entry| entry.cost).sum();
        while total_cost > RECENT_BUDGET {
            let Some(oldest) = recent.pop_back() else { break };
            total_cost -= oldest.cost;
        }
    }

    /// Copies a file into the store, unless it is unchanged since it was last copied.
    pub(crate) fn put_file(&self, mut file: &File) -> io::Result<Blob> {
        let before = file.metadata()?;
        if let Some(blob) = self.find_copy_of(&before) {
            return Ok(blob);
        }

        let changed_at = SystemTime::UNIX_EPOCH + Duration::from_secs(before.ctime().max(0) as u64);
        let is_fingerprint_reliable = changed_at.elapsed().is_ok_and(|age| age > TIMESTAMP_RESOLUTION);
        let blob = self.put(&mut file)?;

        // The ctime is not compared, since renaming or linking the file changes that too, and does no harm.
        let after = file.metadata()?;
        if after.modified()? != before.modified()? || after.len() != before.len() {
            return Err(io::Error::new(io::ErrorKind::WouldBlock, "it changed while it was being read; try again"));
        }

        if is_fingerprint_reliable {
            self.index.lock().originals.insert(fingerprint(&before), blob.digest.clone());
        }
        Ok(blob)
    }

    /// Copies a stream into the store. An existing blob of the same digest is replaced only if it is damaged.
    pub(crate) fn put(&self, source: &mut impl Read) -> io::Result<Blob> {
        let mut copy = NamedTempFile::new_in(self.scratch()?)?;
        let digest = digest::copy_and_hash::<Sha256>(source, &mut copy)?;

        // The blob is held before its file is checked or published, so that no sweep can delete it in between.
        let blob = self.new_held_blob(digest);
        if !self.is_intact(&blob).unwrap_or(false) {
            let path = self.path(&blob);
            copy.as_file().set_permissions(Permissions::from_mode(BLOB_MODE))?;
            self.home.ensure_folder(&self.root.join(BLOBS_FOLDER), self.durability)?;
            self.durability.publish(copy, &path)?;
            self.save_fingerprint(&blob, &fs::metadata(&path)?);
        }
        Ok(blob)
    }

    /// Fails unless the file still has the bytes that it was stored with. The error is `load_failed` only if
    /// the copy is damaged, and so another try is of no use.
    pub(crate) fn verify(&self, blob: &Blob, name: &str) -> Result<()> {
        use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
        let unavailable =
            |error| ErrorKind::Unavailable.error(format!("cannot read the store's copy of {name}: {error}"));
        self.home.check().map_err(unavailable)?;
        let problem = match self.is_intact(blob) {
            Ok(true) => return Ok(()),
            Ok(false) => format!("fails its checksum (SHA-256 {})", blob.digest),
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => "is missing".to_owned(),
            Err(error) if error.kind() == PermissionDenied => format!("cannot be read ({error})"),
            Err(error) => return Err(unavailable(error)),
        };
        let message = format!("the store's copy of {name} {problem}; `bulkhead reload` copies the original again");
        Err(ErrorKind::LoadFailed.error(message))
    }

    fn blob_path(&self, digest: &str) -> PathBuf {
        self.root.join(BLOBS_FOLDER).join(digest)
    }

    fn fingerprint_path(&self, digest: &str) -> PathBuf {
        self.root.join(FINGERPRINTS_FOLDER).join(digest)
    }

    fn new_held_blob(&self, digest: String) -> Blob {
        let mut blob = Blob { digest, hold: None };
        self.hold(&mut blob);
        blob
    }

    /// Returns the intact copy of an original that has this metadata, if the store has one.
    fn find_copy_of(&self, original: &Metadata) -> Option<Blob> {
        let digest = self.index.lock().originals.get(&fingerprint(original)).cloned()?;
        let blob = self.new_held_blob(digest);
        if self.is_intact(&blob).unwrap_or(false) { Some(blob) } else { None }
    }

    /// Whether a blob's file matches its digest. The file is hashed only if it changed since it was last hashed.
    fn is_intact(&self, blob: &Blob) -> io::Result<bool> {
        // Opening a named pipe would block.
        if !self.path(blob).metadata()?.is_file() {
            return Ok(false);
        }
        let file = File::open(self.path(blob))?;
        let metadata = file.metadata()?;
        let fingerprint_path = self.fingerprint_path(&blob.digest);
        if fingerprint_path.is_file()
            && fs::read(fingerprint_path).is_ok_and(|saved| saved == fingerprint(&metadata).as_bytes())
        {
            return Ok(true);
        }

        let is_intact = digest::hash::<Sha256>(&file)? == blob.digest;
        if is_intact {
            self.save_fingerprint(blob, &metadata);
        }
        Ok(is_intact)
    }

    /// A failure is ignored, since it only means that the file is hashed again.
    fn save_fingerprint(&self, blob: &Blob, metadata: &Metadata) {
        let path = self.fingerprint_path(&blob.digest);
        let _ = self.home.ensure_folder(&self.root.join(FINGERPRINTS_FOLDER), Durability::Temporary);
        // Removed first, so that the write follows no link.
        let _ = fs::remove_file(&path);
        let _ = File::create_new(path).and_then(|mut file| file.write_all(fingerprint(metadata).as_bytes()));
    }
}

/// Summarises a file's metadata in a string that changes whenever the file is written to. It includes the ctime
/// because that, unlike the mtime, cannot be set back.
fn fingerprint(metadata: &Metadata) -> String {
    let modified = (metadata.mtime(), metadata.mtime_nsec());
    let changed = (metadata.ctime(), metadata.ctime_nsec());
    format!("{} {} {} {modified:?} {changed:?}", metadata.dev(), metadata.ino(), metadata.len())
}

impl Blob {
    /// The SHA-256 of the file, in hexadecimal.
    pub fn digest(&self) -> &str {
        &self.digest
    }
}

impl PartialEq for Blob {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl From<Blob> for String {
    fn from(blob: Blob) -> Self {
        blob.digest
    }
}

impl TryFrom<String> for Blob {
    type Error = &'static str;

    /// The digest is checked because it becomes a file name.
    fn try_from(digest: String) -> Result<Self, &'static str> {
        if digest.len() != DIGEST_LENGTH || !digest.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("a checksum is not 64 hexadecimal digits");
        }
        Ok(Self { digest, hold: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn temporary_store() -> (tempfile::TempDir, Store) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(PinnedFolder::new(folder.path()).unwrap(), "store", Durability::Temporary).unwrap();
        (folder, store)
    }

    #[test]
    fn a_sweep_deletes_only_what_nothing_holds_and_nothing_once_closed() {
        let (_folder, store) = temporary_store();
        let kept = store.put(&mut &b"kept"[..]).unwrap();
        let dropped = store.put(&mut &b"dropped"[..]).unwrap();
        let kept_path = store.path(&kept);
        let dropped_path = store.path(&dropped);
        drop(dropped);

        store.sweep();
        assert_eq!((kept_path.exists(), dropped_path.exists()), (true, false));

        store.close();
        drop(kept);
        store.sweep();
        assert!(kept_path.exists());
    }

    #[test]
    fn the_most_recent_files_that_fit_the_budget_outlast_a_sweep() {
        let (_folder, store) = temporary_store();
        let half = RECENT_BUDGET / 2;
        let mut paths = Vec::new();
        for (byte, size) in [(1, half), (2, half), (1, half), (3, 1), (4, RECENT_BUDGET + 1)] {
            let blob = store.put(&mut &[byte][..]).unwrap();
            store.keep_as_recent(&blob, size);
            paths.push(store.path(&blob));
        }

        store.sweep();
        let exists: Vec<_> = paths.iter().map(|path| path.exists()).collect();
        assert_eq!(exists, [true, false, true, true, false]);
    }

    #[test]
    fn a_damaged_copy_is_detected_and_repaired_by_storing_it_again() {
        let (_folder, store) = temporary_store();
        let blob = store.put(&mut &b"sound"[..]).unwrap();
        fs::remove_file(store.path(&blob)).unwrap();
        assert!(store.verify(&blob, "x").unwrap_err().message().contains("is missing"));
        fs::write(store.path(&blob), "rotten").unwrap();
        assert!(store.verify(&blob, "x").unwrap_err().message().contains("fails its checksum"));
        store.put(&mut &b"sound"[..]).unwrap();
        store.verify(&blob, "x").unwrap();
    }

    #[test]
    fn a_file_is_there_while_it_is_held_whatever_other_threads_put_and_sweep() {
        let (_folder, store) = temporary_store();
        std::thread::scope(|threads| {
            for _ in 0..8 {
                threads.spawn(|| {
                    for round in 0..100u8 {
                        let blob = store.put(&mut &[round % 3][..]).unwrap();
                        store.sweep();
                        assert_eq!(fs::read(store.path(&blob)).unwrap(), [round % 3]);
                    }
                });
            }
        });
        store.sweep();
        assert_eq!(fs::read_dir(store.root.join("sha256")).unwrap().count(), 0);
    }
}
