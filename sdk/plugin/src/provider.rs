//! Providers: named implementations of an interface, which a library offers and the plugin calls.
//!
//! Calls go through the host as bytes, so the two sides need not share Rust types or a compiler version.

use crate::plugin::Registrations;
use crate::{Plugin, Result, host, json};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// What a library offers to the plugin of its container. [`export_providers!`](crate::export_providers!)
/// exports it.
///
/// ```
/// use bulkhead_sdk::{Plugin, Providers, Result};
///
/// fn offer() -> Result<Providers> {
///     let upper = Plugin::new().action("apply", |_, text: String| Ok(text.to_uppercase()));
///     Ok(Providers::new().with("org.example.Case", "upper", upper))
/// }
///
/// bulkhead_sdk::export_providers!(offer);
/// ```
#[derive(Default)]
#[must_use]
pub struct Providers {
    pub(crate) definitions: Vec<ProviderDefinition>,
}

/// One provider to register with the host.
pub(crate) struct ProviderDefinition {
    pub interface: String,
    pub name: String,
    pub registrations: Registrations,
}

impl Providers {
    /// An empty set of providers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a provider of an interface. It has state, actions and stop hooks, as a plugin does.
    pub fn with<S>(mut self, interface: impl Into<String>, name: impl Into<String>, provider: Plugin<S>) -> Self {
        self.definitions.push(ProviderDefinition {
            interface: interface.into(),
            name: name.into(),
            registrations: provider.registrations,
        });
        self
    }
}

/// The providers of an interface, in order: those of the module, of the static dependencies, then of the dynamic ones.
///
/// ```no_run
/// # fn example() -> bulkhead_sdk::Result<()> {
/// for case in bulkhead_sdk::providers("org.example.Case") {
///     let text: String = case.call("apply", "Ada")?;
///     println!("{}: {text}", case.name());
/// }
/// # Ok(())
/// # }
/// ```
pub fn providers(interface: &str) -> Vec<Provider> {
    let mut found = Vec::new();
    // This fails only if the closure does, and the closure always succeeds.
    let _ = host::providers(interface, &mut |name| {
        let name = String::from_utf8_lossy(name).into_owned();
        found.push(Provider { interface: interface.to_owned(), name });
        Ok(())
    });
    found
}

/// A provider that can be called. It runs on the calling thread, and shares the deadline of the
/// call that this thread is handling.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Provider {
    interface: String,
    name: String,
}

impl Provider {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Calls an action with JSON both ways.
    pub fn call<O: DeserializeOwned>(&self, action: &str, input: &(impl Serialize + ?Sized)) -> Result<O> {
        let input = json::write(input)?;
        let reply = self.call_raw(action, &input)?;
        json::read_reply(&reply, &self.name)
    }

    /// Calls an action with bytes both ways.
    pub fn call_raw(&self, action: &str, input: &[u8]) -> Result<Vec<u8>> {
        host::concatenate(|on_result| self.stream_raw(action, input, on_result))
    }

    /// Calls a streaming action, and passes each item to `each`. An error from `each` ends the call.
    pub fn stream_raw(
        &self,
        action: &str,
        input: &[u8],
        mut each: impl FnMut(&[u8]) -> Result<()> + Send,
    ) -> Result<()> {
        host::call_provider(&self.interface, &self.name, action, input, &mut each)
    }
}
