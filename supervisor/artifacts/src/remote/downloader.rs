//! Downloads one file and verifies it.
//!
//! A cached release is never downloaded again, so a file enters the cache only after it has passed every check.

use super::access::Access;
use super::http::{Fetched, HttpClient};
use crate::digest;
use crate::disk::Durability;
use crate::file_kind::{ArtifactFile, Role};
use crate::limits::MAX_ARTIFACT_SIZE;
use bulkhead_api::{Error, ErrorKind, Result};
use reqwest::Url;
use std::fs::File;
use std::io::{self, Cursor};
use std::path::Path;
use tempfile::NamedTempFile;

/// The size of the largest checksum or metadata file.
const MAX_TEXT_SIZE: u64 = 4 << 20;

type HashFunction = fn(File) -> io::Result<String>;

/// The extensions of checksum files, the strongest first.
const CHECKSUMS: [(&str, HashFunction); 4] = [
    ("sha512", digest::hash::<sha2::Sha512>),
    ("sha256", digest::hash::<sha2::Sha256>),
    ("sha1", digest::hash::<sha1::Sha1>),
    ("md5", digest::hash::<md5::Md5>),
];

/// Downloads from one repository, for the duration of one search.
pub struct Downloader<'a> {
    pub http: &'a HttpClient,
    pub access: Access,
    /// The folder for files that are not yet verified.
    pub scratch: &'a Path,
}

impl Downloader<'_> {
    /// Fetches a checksum or metadata file. Returns `None` if the server has no such file, or refuses it.
    pub fn fetch_text(&self, url: &Url) -> Result<Option<String>> {
        let mut body = Cursor::new(Vec::new());
        let Fetched::Found(length) = self.http.get(url, &self.access, MAX_TEXT_SIZE, &mut body)? else {
            return Ok(None);
        };
        Ok(Some(String::from_utf8_lossy(&body.get_ref()[..length as usize]).into_owned()))
    }

    /// Downloads an artifact to `path`.
    pub fn download(&self, url: &Url, path: &Path) -> Result<Fetched<u64>> {
        let save_error = |error| Error::io(format_args!("save {url} as {}", path.display()), &error);
        let mut file = NamedTempFile::new_in(self.scratch).map_err(save_error)?;
        let fetched = self.http.get(url, &self.access, MAX_ARTIFACT_SIZE, &mut file)?;
        let Fetched::Found(length) = fetched else { return Ok(fetched) };
        // An earlier attempt may have written more.
        file.as_file().set_len(length).map_err(save_error)?;

        self.verify_checksum(url, file.path())?;
        // Some servers answer every path with a web page, which must not be cached as the artifact.
        ArtifactFile::open(file.path())?.kind(url.as_str(), Role::Module)?;

        copy_into_cache(&file, path).map_err(save_error)?;
        Ok(fetched)
    }

    /// Compares a download with the strongest checksum file that the server has for it.
    fn verify_checksum(&self, url: &Url, file: &Path) -> Result<()> {
        for (extension, hash) in CHECKSUMS {
            let mut checksum_url = url.clone();
            checksum_url.set_path(&format!("{}.{extension}", url.path()));
            let Some(published) = self.fetch_text(&checksum_url)? else { continue };
            let actual = File::open(file).and_then(hash).map_err(|error| Error::io("read a download", &error))?;

            // Some checksum files have the artifact's name before or after the digits.
            let mut words = published.split(|c: char| !c.is_ascii_alphanumeric());
            if words.any(|word| word.eq_ignore_ascii_case(&actual)) {
                return Ok(());
            }
            let message =
                format!("{url} fails its checksum: it has the {extension} {actual}, and {checksum_url} says otherwise");
            return Err(ErrorKind::Invalid.error(message));
        }
        tracing::warn!("{url} has no checksum file, and is taken unverified");
        Ok(())
    }
}

/// The file is copied rather than renamed, since the cache may be on another file system than the scratch folder.
fn copy_into_cache(file: &NamedTempFile, path: &Path) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    Durability::Temporary.create_folder(folder)?;
    let mut copy = NamedTempFile::new_in(folder)?;
    io::copy(&mut file.reopen()?, copy.as_file_mut())?;
    Durability::Synced.publish(copy, path)
}
