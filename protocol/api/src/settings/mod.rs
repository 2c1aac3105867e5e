//! A container's settings: their names, types, defaults and validation.
//!
//! Settings travel and are saved as text, by name. One table defines the typed struct, its defaults and its
//! conversion to and from that text, so that they cannot disagree. To add a setting, add a row to the table.

mod policies;
mod syntax;

pub use policies::{ConflictPolicy, RestartPolicy};

use crate::{ErrorKind, Names, Result, text};
use std::collections::BTreeMap;
use std::time::Duration;

/// Why a value could not be assigned to a setting.
enum AssignError {
    UnknownName,
    /// The value is invalid. The text describes the values that are accepted.
    Expected(String),
}

/// Defines `Settings` from a table. A row is `name: Type = default, SYNTAX;`, where `SYNTAX` is a constant of the
/// `syntax` module. An optional row has no default, and its field is an `Option`.
macro_rules! settings {
    (
        with_default { $($(#[$doc:meta])* $name:ident: $type:ty = $default:expr, $syntax:ident;)+ }
        optional { $($(#[$optional_doc:meta])* $optional:ident: $inner:ty, $optional_syntax:ident;)+ }
    ) => {
        /// A container's settings, checked and with their defaults.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct Settings {
            $($(#[$doc])* pub $name: $type,)+
            $($(#[$optional_doc])* pub $optional: Option<$inner>,)+
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)+ $($optional: None,)+ }
            }
        }

        impl Settings {
            #[doc(hidden)]
            pub const NAMES: &[&str] = &[$(stringify!($name),)+ $(stringify!($optional),)+];

            /// Parses `value` into the setting called `name`.
            fn assign(&mut self, name: &str, value: &str) -> Result<(), AssignError> {
                match name {
                    $(stringify!($name) => {
                        self.$name = (syntax::$syntax.parse)(value).map_err(AssignError::Expected)?;
                    })+
                    $(stringify!($optional) => {
                        let parsed = (syntax::$optional_syntax.parse)(value).map_err(AssignError::Expected)?;
                        self.$optional = Some(parsed);
                    })+
                    _ => return Err(AssignError::UnknownName),
                }
                Ok(())
            }

            /// Every setting that has a value, in the form that [`parse`](Self::parse) accepts.
            pub fn to_map(&self) -> BTreeMap<String, String> {
                let mut map = BTreeMap::new();
                $(map.insert(stringify!($name).to_owned(), (syntax::$syntax.format)(&self.$name));)+
                $(if let Some(value) = &self.$optional {
                    map.insert(stringify!($optional).to_owned(), (syntax::$optional_syntax.format)(value));
                })+
                map
            }
        }
    };
}

settings! {
    with_default {
        /// How long a process has to become ready.
        start_timeout: Duration = Duration::from_secs(30), NONZERO_DURATION;
        /// How long a call may take, waiting included. For a stream, the wait for each item.
        call_timeout: Duration = Duration::from_secs(30), NONZERO_DURATION;
        /// How long a heartbeat may go unanswered, or a handler run past its deadline, before the
        /// process is replaced.
        stuck_after: Duration = Duration::from_secs(5), NONZERO_DURATION;
        /// How long calls in flight have to finish once their process is being replaced or stopped.
        drain_timeout: Duration = Duration::from_secs(30), DURATION;
        /// How long a process has to exit before it is killed.
        stop_timeout: Duration = Duration::from_secs(5), DURATION;
        /// When a process that ended by itself is started again.
        restart: RestartPolicy = RestartPolicy::Always, RESTART_POLICY;
        /// How many processes serve the container.
        replicas: u32 = 1, REPLICA_COUNT;
        /// If true, no process runs until the first call.
        lazy: bool = false, BOOLEAN;
        /// Whether the old process must be gone before a new one starts.
        exclusive: bool = false, BOOLEAN;
        /// The largest input, reply or stream item, in bytes.
        max_payload: u64 = 64 * bytesize::MIB, PAYLOAD_SIZE;
        /// What happens when the container is given two versions of one dependency.
        conflicts: ConflictPolicy = ConflictPolicy::Replace, CONFLICT_POLICY;
        /// Whether the kernel confines the plugin. Giving `sandbox_network`, `sandbox_read` or
        /// `sandbox_write` turns it on, unless this is explicitly set to `false`.
        sandbox: bool = false, BOOLEAN;
        /// Whether a sandboxed plugin may use TCP and UDP.
        sandbox_network: bool = false, BOOLEAN;
        /// Whether each action of a provider can be called, as `INTERFACE/PROVIDER/ACTION`. The module
        /// may then be a library of providers alone.
        expose_providers: bool = false, BOOLEAN;
    }
    optional {
        /// How many crash restarts are made before the container is left `failed`.
        max_restarts: u64, COUNT;
        /// How long the container may go without a call before its processes are stopped.
        idle_timeout: Duration, NONZERO_DURATION;
        /// The SHA-256 that the module must have, in hexadecimal.
        sha256: String, SHA256;
        /// The entry of the module that lists its static dependencies, if it has none of the usual names.
        dependency_list: String, ARCHIVE_ENTRY;
        /// The only libraries that may come from the system, besides the C library.
        system_libraries: Names, NAME_LIST;
        /// The only actions and components that are offered.
        include: Names, NAME_LIST;
        /// Actions and components that are not offered, even if included.
        exclude: Names, NAME_LIST;
        /// The resident memory, in bytes, past which a process and its helpers are killed.
        memory_limit: u64, MEMORY_SIZE;
        /// The files and folders that a sandboxed plugin may read and run.
        sandbox_read: Names, NAME_LIST;
        /// The files and folders that a sandboxed plugin may also write.
        sandbox_write: Names, NAME_LIST;
    }
}

impl Settings {
    /// Parses pairs of name and value. If a name appears twice, the later value wins.
    pub fn parse<'a>(values: impl IntoIterator<Item = (&'a String, &'a String)>) -> Result<Self> {
        let mut settings = Self::default();
        let mut has_sandbox_grant = false;
        let mut has_explicit_sandbox = false;
        for (name, value) in values {
            settings.set(name, value)?;
            has_sandbox_grant |= name.starts_with("sandbox_");
            has_explicit_sandbox |= name == "sandbox";
        }

        // An operator who grants some access expects all other access to be denied.
        if has_sandbox_grant && !has_explicit_sandbox {
            settings.sandbox = true;
        }

        if settings.exclusive && settings.replicas > 1 {
            let message = "an `exclusive` container has one process at a time, so `replicas` must be 1";
            return Err(ErrorKind::Invalid.error(message));
        }
        Ok(settings)
    }

    /// Validates a default that a module declares. A module may not set its own checksum or sandbox.
    #[doc(hidden)]
    pub fn check_default(name: &str, value: &str) -> Result<()> {
        if name == "sha256" || name.starts_with("sandbox") {
            return Err(ErrorKind::Invalid.error(format!("`{name}` is for the operator to set, not for a module")));
        }
        Self::default().set(name, value)
    }

    /// Sets one setting, without checking that it is consistent with the others.
    #[doc(hidden)]
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let message = match self.assign(name, value.trim()) {
            Ok(()) => return Ok(()),
            Err(AssignError::Expected(expected)) => {
                format!("`{}` is no value for `{name}`: give {expected}", text::brief(value))
            }
            Err(AssignError::UnknownName) => {
                let hint = text::suggest(name, "settings", Self::NAMES.iter().copied());
                format!("there is no setting `{}`; {hint}", text::brief(name))
            }
        };
        Err(ErrorKind::Invalid.error(message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(pairs: &[(&str, &str)]) -> Result<Settings> {
        let values: BTreeMap<_, _> = pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        Settings::parse(&values)
    }

    #[test]
    fn what_is_shown_reads_back_the_same() {
        let settings = parse(&[("call_timeout", "1m 500ms"), ("max_payload", "1000"), ("max_restarts", "0")]).unwrap();
        assert_eq!(settings.call_timeout, Duration::from_millis(60_500));
        assert_eq!((settings.max_payload, settings.max_restarts), (1000, Some(0)));
        assert_eq!(Settings::parse(&settings.to_map()).unwrap(), settings);
    }

    #[test]
    fn a_mistake_names_the_setting_and_the_remedy() {
        for (pairs, expected) in [
            (&[("call-timeout", "1s")][..], "there is no setting `call-timeout`; did you mean `call_timeout`?"),
            (&[("call_timeout", "5")], "`5` is no value for `call_timeout`: give a duration with its unit"),
            (&[("call_timeout", "0s")], "above zero"),
            (&[("start_timeout", "999999years")], "up to 3650 days"),
            (&[("max_payload", "2GiB")], "from 1B to 1GiB"),
            (&[("replicas", "0")], "from 1 to 256"),
            (&[("restart", "yes")], "always, on-failure or never"),
            (&[("exclusive", "true"), ("replicas", "2")], "`replicas` must be 1"),
        ] {
            let error = parse(pairs).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Invalid);
            assert!(error.message().contains(expected), "{error}");
        }
    }
}
