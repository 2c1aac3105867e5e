//! The builder that an author's start function returns.
//!
//! It only collects closures, and `export` registers them with the host afterwards. So a plugin can be built with no
//! host present, and the same builder can describe a provider.

use crate::host::RawCall;
use crate::{Action, Call, Items, Result, json};
use bulkhead_abi::flags::STREAMING;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::sync::Arc;

pub(crate) type Handler = Box<dyn Fn(RawCall<'_>, &[u8]) -> Result<()> + Send + Sync>;
pub(crate) type StopHook = Box<dyn FnOnce() + Send>;

/// A plugin: its state, its actions and what it does when stopped.
///
/// The function that builds it is the start hook. It runs once in each process, before any call,
/// and an error from it fails the start. State lasts as long as the process, so a swap or a crash
/// resets it.
///
/// ```
/// use bulkhead_sdk::{Plugin, Result, tracing};
/// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
///
/// fn start() -> Result<Plugin<AtomicU64>> {
///     Ok(Plugin::with_state(AtomicU64::new(0))
///         .action("add", |call, n: u64| Ok(call.state().fetch_add(n, Relaxed) + n))
///         .stream("count", |_, to: u64, items| (1..=to).try_for_each(|n| items.send(&n)))
///         .on_stop(|total| tracing::info!(?total, "stopping")))
/// }
/// # bulkhead_sdk::export!(start);
/// ```
#[must_use]
pub struct Plugin<S = ()> {
    state: Arc<S>,
    pub(crate) registrations: Registrations,
    /// The descriptions of the families added so far, shared with the action that lists them.
    #[cfg(feature = "components")]
    pub(crate) families: Arc<std::sync::Mutex<Vec<bulkhead_records::FamilyInfo>>>,
}

/// The handlers and hooks to register with the host. They have captured the state, so its type does not appear.
#[derive(Default)]
pub(crate) struct Registrations {
    pub actions: Vec<(Action, Handler)>,
    pub stop_hooks: Vec<StopHook>,
}

impl Plugin {
    /// A plugin without state.
    pub fn new() -> Self {
        Self::with_state(())
    }
}

impl Default for Plugin {
    fn default() -> Self {
        Self::new()
    }
}

impl<S: Send + Sync + 'static> Plugin<S> {
    /// A plugin whose handlers share `state`.
    pub fn with_state(state: S) -> Self {
        Self {
            state: Arc::new(state),
            registrations: Registrations::default(),
            #[cfg(feature = "components")]
            families: Arc::default(),
        }
    }

    /// Adds an action with JSON both ways. One that needs no input takes `()`.
    pub fn action<I: DeserializeOwned, O: Serialize>(
        self,
        action: impl Into<Action>,
        handler: impl Fn(&Call<S>, I) -> Result<O> + Send + Sync + 'static,
    ) -> Self {
        self.raw_action(action, move |call, input| {
            let input = json::read(input)?;
            let output = handler(call, input)?;
            json::write(&output)
        })
    }

    /// Adds an action with bytes both ways.
    pub fn raw_action(
        self,
        action: impl Into<Action>,
        handler: impl Fn(&Call<S>, &[u8]) -> Result<Vec<u8>> + Send + Sync + 'static,
    ) -> Self {
        self.add_handler(action.into(), move |call, input| {
            let output = handler(call, input)?;
            call.raw.reply(&output);
            Ok(())
        })
    }

    /// Adds an action that takes JSON and answers with a stream.
    pub fn stream<I: DeserializeOwned>(
        self,
        action: impl Into<Action>,
        handler: impl Fn(&Call<S>, I, &Items) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.raw_stream(action, move |call, input, items| handler(call, json::read(input)?, items))
    }

    /// Adds an action that takes bytes and answers with a stream.
    pub fn raw_stream(
        self,
        action: impl Into<Action>,
        handler: impl Fn(&Call<S>, &[u8], &Items) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let action = action.into().with_flag(STREAMING);
        self.add_handler(action, move |call, input| handler(call, input, &Items(call.raw)))
    }

    /// Declares which dependencies a configuration needs, as coordinates.
    ///
    /// The supervisor calls `function` when the container is created, with the configuration given then
    /// if there is one, and adds the result to the container's dependencies. It calls it again with the
    /// input of each call of a [`configured`](Action::configured) action. Any dependencies that the
    /// container lacks are then fetched, and the call runs in a separate process that has them. Equal
    /// inputs must give equal results.
    ///
    /// ```
    /// # use bulkhead_sdk::{Action, Plugin};
    /// #[derive(serde::Deserialize)]
    /// struct Image {
    ///     format: String,
    /// }
    ///
    /// Plugin::new()
    ///     .dependencies(|_, image: Image| Ok(vec![format!("org.example:{}-codec:1.0", image.format)]))
    ///     .action(Action::new("codecs").configured(), |_, _: Image| Ok(bulkhead_sdk::providers("Codec").len()));
    /// ```
    pub fn dependencies<C: DeserializeOwned>(
        self,
        function: impl Fn(&Call<S>, C) -> Result<Vec<String>> + Send + Sync + 'static,
    ) -> Self {
        self.action(Action::new("$dependencies").idempotent(), function)
    }

    /// Adds a hook that runs when the process is stopped gracefully, within `stop_timeout`.
    /// The state is never dropped, so this is the place to flush it. The last hook added runs first.
    pub fn on_stop(mut self, hook: impl FnOnce(&S) + Send + 'static) -> Self {
        let state = self.state.clone();
        self.registrations.stop_hooks.push(Box::new(move || hook(&state)));
        self
    }

    fn add_handler(
        mut self,
        action: Action,
        handler: impl Fn(&Call<S>, &[u8]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let state = self.state.clone();
        let handler: Handler = Box::new(move |raw, input| handler(&Call { raw, state: &state }, input));
        self.registrations.actions.push((action, handler));
        self
    }
}
