//! Converts between Bulkhead's errors and gRPC statuses.
//!
//! A status alone has only a code and a short message, which is what a stock client expects. Our own
//! clients ask for the whole error, crash report included, and get it in binary metadata.

use crate::v1;
use bulkhead_api::{Error, ErrorKind, text};
use prost::Message;
use tonic::metadata::MetadataValue;
use tonic::{Code, Request, Status};

const WANTS_FULL_KEY: &str = "bulkhead-errors";
const FULL_ERROR_KEY: &str = "bulkhead-error-bin";

/// Percent-encoding can triple this, and stock clients refuse metadata over 8 KiB.
const SHORT_MESSAGE: usize = 1500;
const LONG_MESSAGE: usize = 256 << 10;

/// How many bytes of a peer's status message are quoted.
const QUOTED_MESSAGE: usize = 500;

/// Each kind of error, with its name on the wire and its gRPC code.
pub(crate) const KINDS: [(ErrorKind, v1::ErrorKind, Code); 12] = [
    (ErrorKind::NotFound, v1::ErrorKind::NotFound, Code::NotFound),
    (ErrorKind::AlreadyExists, v1::ErrorKind::AlreadyExists, Code::AlreadyExists),
    (ErrorKind::Invalid, v1::ErrorKind::Invalid, Code::InvalidArgument),
    (ErrorKind::LoadFailed, v1::ErrorKind::LoadFailed, Code::FailedPrecondition),
    (ErrorKind::PluginError, v1::ErrorKind::PluginError, Code::Unknown),
    (ErrorKind::Crashed, v1::ErrorKind::Crashed, Code::Aborted),
    (ErrorKind::Timeout, v1::ErrorKind::Timeout, Code::DeadlineExceeded),
    (ErrorKind::Cancelled, v1::ErrorKind::Cancelled, Code::Cancelled),
    (ErrorKind::Unavailable, v1::ErrorKind::Unavailable, Code::Unavailable),
    (ErrorKind::TooLarge, v1::ErrorKind::TooLarge, Code::ResourceExhausted),
    (ErrorKind::Denied, v1::ErrorKind::Denied, Code::PermissionDenied),
    (ErrorKind::Internal, v1::ErrorKind::Internal, Code::Internal),
];

/// A request that asks for errors in full.
pub fn request<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(WANTS_FULL_KEY, MetadataValue::from_static("full"));
    request
}

/// Whether a request asks for errors in full.
pub fn wants_full<T>(request: &Request<T>) -> bool {
    request.metadata().get(WANTS_FULL_KEY).is_some_and(|value| value == "full")
}

/// The status for an error.
pub fn from_error(error: Error, full: bool) -> Status {
    let code = KINDS.iter().find(|(kind, ..)| *kind == error.kind()).map_or(Code::Internal, |(.., code)| *code);
    let mut status = Status::new(code, text::cut(error.message(), SHORT_MESSAGE));
    if full {
        let mut error = v1::Error::from(error);
        error.message = text::cut(&error.message, LONG_MESSAGE);
        status.metadata_mut().insert_bin(FULL_ERROR_KEY, MetadataValue::from_bytes(&error.encode_to_vec()));
    }
    status
}

/// The error that the other side put in a status. None if the transport made the status.
pub fn to_error(status: &Status) -> Option<Error> {
    let bytes = status.metadata().get_bin(FULL_ERROR_KEY)?.to_bytes().ok()?;
    Some(v1::Error::decode(bytes).ok()?.into())
}

/// Describes a status with which the peer ended a request that must not fail. `None` if the status
/// only says that the connection has ended.
pub fn violation(status: &Status) -> Option<String> {
    // A status that was made on this side has the connection's error as its source.
    if std::error::Error::source(status).is_some() {
        return None;
    }
    Some(format!("gRPC status {:?}: {}", status.code(), text::cut(status.message(), QUOTED_MESSAGE)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;

    #[test]
    fn every_kind_has_a_code_of_its_own_and_survives_the_trip() {
        let mut codes = HashSet::new();
        for kind in ErrorKind::ALL {
            let error = kind.error("é".repeat(2000)).in_container("probe");
            let status = from_error(error.clone(), true);
            assert!(codes.insert(status.code() as i32), "{kind}");
            assert!(status.message().len() <= SHORT_MESSAGE + "…".len());
            assert_eq!(to_error(&status), Some(error));
        }
    }
}
