//! How each type of setting is parsed from text and formatted as text.
//!
//! The two directions are defined side by side because whatever is formatted must parse back to the same value.

use super::policies::{ConflictPolicy, RestartPolicy};
use crate::limits::{MAX_DURATION, MAX_PAYLOAD, MAX_REPLICAS};
use crate::{Names, entries, text};
use bytesize::ByteSize;
use std::time::Duration;

const MIN_MEMORY_LIMIT: u64 = bytesize::MIB;
const SHA256_HEX_DIGITS: usize = 64;

/// The text form of one type of value.
pub struct Syntax<T> {
    /// On failure, returns a description of the values that are accepted.
    pub parse: fn(&str) -> Result<T, String>,
    pub format: fn(&T) -> String,
}

pub const DURATION: Syntax<Duration> = Syntax {
    parse: |value| match humantime::parse_duration(value) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        _ => Err("a duration with its unit, such as 500ms, 30s or 2m, up to 3650 days".to_owned()),
    },
    format: |duration| text::duration(*duration),
};

pub const NONZERO_DURATION: Syntax<Duration> = Syntax {
    parse: |value| match (DURATION.parse)(value)? {
        Duration::ZERO => Err("a duration above zero, such as 30s".to_owned()),
        duration => Ok(duration),
    },
    format: DURATION.format,
};

pub const PAYLOAD_SIZE: Syntax<u64> = Syntax {
    parse: |value| match value.parse() {
        Ok(ByteSize(bytes)) if (1..=MAX_PAYLOAD).contains(&bytes) => Ok(bytes),
        _ => Err(format!("a size such as 64MiB, from 1B to {}", text::size(MAX_PAYLOAD))),
    },
    format: |bytes| text::size(*bytes),
};

pub const MEMORY_SIZE: Syntax<u64> = Syntax {
    parse: |value| match value.parse() {
        Ok(ByteSize(bytes)) if bytes >= MIN_MEMORY_LIMIT => Ok(bytes),
        _ => Err("a size with its unit, such as 256MiB, of at least 1MiB".to_owned()),
    },
    format: PAYLOAD_SIZE.format,
};

pub const RESTART_POLICY: Syntax<RestartPolicy> = Syntax {
    parse: |value| RestartPolicy::from_name(value).ok_or_else(|| "always, on-failure or never".to_owned()),
    format: ToString::to_string,
};

pub const CONFLICT_POLICY: Syntax<ConflictPolicy> = Syntax {
    parse: |value| ConflictPolicy::from_name(value).ok_or_else(|| "replace or fail".to_owned()),
    format: ToString::to_string,
};

pub const SHA256: Syntax<String> = Syntax {
    parse: |value| {
        if value.len() == SHA256_HEX_DIGITS && value.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            Ok(value.to_lowercase())
        } else {
            Err("64 hexadecimal digits, as `sha256sum` prints".to_owned())
        }
    },
    format: String::clone,
};

pub const ARCHIVE_ENTRY: Syntax<String> = Syntax {
    parse: |value| match entries::inner_path(value) {
        Some(_) => Ok(value.to_owned()),
        None => Err("a path inside the module".to_owned()),
    },
    format: String::clone,
};

pub const NAME_LIST: Syntax<Names> = Syntax { parse: |value| Ok(Names::parse(value)), format: ToString::to_string };

pub const BOOLEAN: Syntax<bool> = Syntax {
    parse: |value| value.to_lowercase().parse().map_err(|_| "true or false".to_owned()),
    format: ToString::to_string,
};

pub const COUNT: Syntax<u64> = Syntax {
    parse: |value| value.parse().map_err(|_| "a whole number, 0 or more".to_owned()),
    format: ToString::to_string,
};

pub const REPLICA_COUNT: Syntax<u32> = Syntax {
    parse: |value| match value.parse() {
        Ok(count) if (1..=MAX_REPLICAS).contains(&count) => Ok(count),
        _ => Err(format!("a whole number from 1 to {MAX_REPLICAS}")),
    },
    format: ToString::to_string,
};
