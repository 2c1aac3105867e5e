//! What a handler uses while it runs: its [`Call`] and, in a streaming action, its [`Items`].
//!
//! Both are borrowed, because the host's call is valid only until the handler returns.

use crate::host::RawCall;
use crate::{Error, Result, host, json};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::time::Duration;

/// One call of an action, in a plugin whose state is `S`.
pub struct Call<'a, S = ()> {
    pub(crate) raw: RawCall<'a>,
    pub(crate) state: &'a S,
}

impl<'a, S> Call<'a, S> {
    /// The plugin's state, which all calls in this process share.
    pub fn state(&self) -> &'a S {
        self.state
    }

    /// Fails if the call was cancelled or its deadline has passed. Long work should call this regularly,
    /// with `?`. If a handler runs for `stuck_after` past its deadline, its process is replaced.
    pub fn check(&self) -> Result<()> {
        Error::check_status(self.raw.check())
    }

    /// The time until the deadline. Each item that a stream sends extends its deadline.
    pub fn remaining(&self) -> Duration {
        self.raw.remaining()
    }

    /// Runs a function of the application that made this call, with JSON both ways, and waits for it
    /// within the call's deadline. The function may call this plugin again, so hold no lock that
    /// another action needs.
    pub fn callback<T: DeserializeOwned>(&self, name: &str, input: &(impl Serialize + ?Sized)) -> Result<T> {
        let input = json::write(input)?;
        let reply = self.callback_raw(name, &input)?;
        json::read_reply(&reply, name)
    }

    /// Like [`callback`](Self::callback), with bytes both ways.
    pub fn callback_raw(&self, name: &str, input: &[u8]) -> Result<Vec<u8>> {
        host::concatenate(|on_result| self.raw.callback(name, input, on_result))
    }
}

/// Where a streaming action sends its items.
pub struct Items<'a>(pub(crate) RawCall<'a>);

impl Items<'_> {
    /// Sends an item as JSON. Waits while the reader is behind, and fails if the reader has gone away.
    pub fn send(&self, item: &(impl Serialize + ?Sized)) -> Result<()> {
        self.send_raw(&json::write(item)?)
    }

    /// Sends an item as bytes.
    pub fn send_raw(&self, item: &[u8]) -> Result<()> {
        Error::check_status(self.0.emit(item))
    }
}
