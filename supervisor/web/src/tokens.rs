//! The two bearer tokens, and their files.
//!
//! The tokens are kept in files across restarts, so that a client that was set up with one, such as
//! Prometheus, keeps working. If a file is deleted, the next start generates a new token.

use bulkhead_api::{Error, ErrorKind, Result};
use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use subtle::ConstantTimeEq;

/// The name of the file with the token that allows everything.
pub const TOKEN_FILE: &str = "http-token";
const READ_TOKEN_FILE: &str = "http-read-token";

const TOKEN_LENGTHS: RangeInclusive<usize> = 32..=1024;

/// No more of a file is read. This allows for white space around the longest token.
const MAX_FILE_BYTES: u64 = 2 * *TOKEN_LENGTHS.end() as u64;

const RANDOM_BYTES: usize = 32;
const BYTE_ORDER_MARK: char = '\u{feff}';
const GROUP_AND_OTHER_PERMISSIONS: u32 = 0o077;
const OWNER_ONLY_MODE: u32 = 0o600;

/// What a token allows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Only GET and HEAD requests.
    Reader,
    /// Every request.
    Operator,
}

pub struct Tokens {
    operator: String,
    reader: String,
}

impl Tokens {
    pub fn load_or_create(folder: &Path) -> Result<Self> {
        let operator = load_or_create_token(folder, TOKEN_FILE)?;
        let reader = load_or_create_token(folder, READ_TOKEN_FILE)?;
        if operator == reader {
            return Err(ErrorKind::Invalid.error(format!(
                "{TOKEN_FILE} and {READ_TOKEN_FILE} in {} hold the same token; delete one, and a new one is made",
                folder.display()
            )));
        }
        Ok(Self { operator, reader })
    }

    /// Always compares with both tokens, in constant time, so that the timing reveals nothing of their content.
    pub fn role_of(&self, presented: &str) -> Option<Role> {
        let matches = |token: &str| bool::from(token.as_bytes().ct_eq(presented.as_bytes()));
        let is_operator = matches(&self.operator);
        let is_reader = matches(&self.reader);
        if is_operator {
            Some(Role::Operator)
        } else if is_reader {
            Some(Role::Reader)
        } else {
            None
        }
    }
}

fn load_or_create_token(folder: &Path, file_name: &str) -> Result<String> {
    let path = folder.join(file_name);
    let content = match read_token_file(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => create_token_file(folder, &path),
        outcome => outcome,
    };
    let content = content.map_err(|error| Error::io(format_args!("use the token in {}", path.display()), &error))?;

    let text = String::from_utf8_lossy(&content);
    let token = text.trim_start_matches(BYTE_ORDER_MARK).trim();
    if TOKEN_LENGTHS.contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(token.to_owned());
    }
    Err(ErrorKind::Invalid.error(format!(
        "{} must hold one token of {} to {} ASCII characters with no spaces, as UTF-8; delete it, and a new one is made",
        path.display(),
        TOKEN_LENGTHS.start(),
        TOKEN_LENGTHS.end()
    )))
}

/// Also makes the file private, if others have access to it.
fn read_token_file(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.permissions().mode() & GROUP_AND_OTHER_PERMISSIONS != 0 {
        file.set_permissions(Permissions::from_mode(OWNER_ONLY_MODE))?;
    }

    let mut content = Vec::new();
    file.take(MAX_FILE_BYTES).read_to_end(&mut content)?;
    Ok(content)
}

/// Generates a token, saves it durably and returns it.
fn create_token_file(folder: &Path, path: &Path) -> io::Result<Vec<u8>> {
    let mut random = [0; RANDOM_BYTES];
    getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
    let token = hex::encode(random);

    // A temporary file has mode 0600 from the start, so nobody else can ever open it.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(token.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(folder)?.sync_all()?;
    Ok(token.into())
}
