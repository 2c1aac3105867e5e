//! The two ends of the `Calls` service.

mod callee;
mod caller;
mod responder;

pub use callee::{Debts, Handler, service};
pub use caller::{Caller, Failure, Items, Opened};
pub use responder::{Gone, Responder};

/// A payload over this many bytes does not go on the shared exchange, where it would hold up others.
const LARGE: usize = 64 << 10;
