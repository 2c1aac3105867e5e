//! What Bulkhead's processes say to each other: the generated messages of `bulkhead.v1`, their
//! conversions, and both ends of a call.
//!
//! The same protocol serves both hops of a call: from a client to the daemon, and from the
//! supervisor to a plugin's process. Callers see only the [`transport::Transport`] trait, and
//! [`exchange`] implements it on gRPC.
//!
//! The `.proto` files are the reference and the promise. This crate is how Bulkhead's own crates
//! speak it, and its Rust items may change with any release.
//!
//! ```
//! use bulkhead_api::{Error, ErrorKind};
//!
//! let status = bulkhead_protocol::status::from_error(ErrorKind::Crashed.error("it died"), true);
//! assert_eq!(status.code(), tonic::Code::Aborted);
//! assert_eq!(bulkhead_protocol::status::to_error(&status), Some(ErrorKind::Crashed.error("it died")));
//! ```

mod convert;
pub mod exchange;
pub mod http2;
pub mod keeper;
pub mod plugin;
pub mod status;
mod task_group;
pub mod transport;

/// The generated code of `bulkhead.v1`.
#[allow(missing_docs, clippy::all)]
pub mod v1 {
    tonic::include_proto!("bulkhead.v1");

    /// The `.proto` files, compiled, for reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}

pub use convert::{convert_all, micros};
