//! The one error type of the API.
//!
//! An error is plain data with no source chain, so it is the same whether it comes from an embedded supervisor or
//! has crossed a daemon's socket.

use crate::CrashReport;
use crate::named_enum::named_enum;
use serde::Serialize;
use std::fmt;

/// The result of every operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

named_enum! {
    /// What went wrong, for a program to act on. Each kind has one gRPC status code.
    ErrorKind {
        /// No such container, action, artifact or file.
        NotFound = "not_found",
        /// The id is taken, or the home folder is in use.
        AlreadyExists = "already_exists",
        /// The request is wrong, and would be wrong again.
        Invalid = "invalid",
        /// The plugin or one of its libraries could not be loaded or started.
        LoadFailed = "load_failed",
        /// The plugin returned an error or panicked. Its process keeps running.
        PluginError = "plugin_error",
        /// The process died during the call, which may or may not have had its effect.
        Crashed = "crashed",
        /// A deadline passed.
        Timeout = "timeout",
        /// The work was cancelled.
        Cancelled = "cancelled",
        /// The container or the daemon cannot serve now.
        Unavailable = "unavailable",
        /// Something is over a limit.
        TooLarge = "too_large",
        /// The operation is not allowed.
        Denied = "denied",
        /// Bulkhead or the system under it failed.
        Internal = "internal",
    }
}

impl ErrorKind {
    /// An error of this kind.
    pub fn error(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), container: None, crash: None }
    }
}

/// A failure: its kind, and a message that names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Error {
    kind: ErrorKind,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    container: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    crash: Option<Box<CrashReport>>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The text for people. It may have several lines.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The id of the container concerned.
    pub fn container(&self) -> Option<&str> {
        self.container.as_deref()
    }

    /// How the process died, if that is the cause.
    pub fn crash(&self) -> Option<&CrashReport> {
        self.crash.as_deref()
    }

    #[doc(hidden)]
    pub fn in_container(self, id: impl Into<String>) -> Self {
        Self { container: Some(id.into()), ..self }
    }

    #[doc(hidden)]
    pub fn with_crash(self, crash: CrashReport) -> Self {
        Self { crash: Some(Box::new(crash)), ..self }
    }

    /// Prefixes the message with what was being done.
    #[doc(hidden)]
    pub fn context(self, context: impl fmt::Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    /// Appends text to the message, with no separator.
    #[doc(hidden)]
    pub fn remark(self, remark: impl fmt::Display) -> Self {
        Self { message: format!("{}{remark}", self.message), ..self }
    }

    /// Converts an I/O error, and chooses the kind from its error number. `attempted` completes the
    /// phrase "cannot …".
    #[doc(hidden)]
    pub fn io(attempted: impl fmt::Display, error: &std::io::Error) -> Self {
        use std::io::ErrorKind as Io;
        let kind = match error.kind() {
            Io::NotFound => ErrorKind::NotFound,
            Io::PermissionDenied | Io::ReadOnlyFilesystem => ErrorKind::Denied,
            Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge | Io::WouldBlock => ErrorKind::Unavailable,
            Io::InvalidInput | Io::InvalidData | Io::InvalidFilename => ErrorKind::Invalid,
            Io::IsADirectory | Io::NotADirectory | Io::AlreadyExists => ErrorKind::Invalid,
            _ => ErrorKind::Internal,
        };
        kind.error(format!("cannot {attempted}: {error}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
