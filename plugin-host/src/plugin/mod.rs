//! The host's side of the C ABI.
#![allow(unsafe_code)]

mod call;
mod table;

pub use call::Call;

use crate::loader::{Libraries, Loaded};
use bulkhead_abi::{self as abi, flags};
use bulkhead_api::{limits, text};
use bulkhead_protocol::v1;
use std::collections::BTreeMap;
use std::ffi::c_void;

/// A plugin that has started.
#[derive(Default)]
pub struct Plugin {
    pub actions: BTreeMap<String, Action>,
    stop_hooks: Vec<(unsafe extern "C" fn(*mut c_void), Data)>,
}

pub struct Action {
    pub name: String,
    flags: u32,
    handler: abi::Handler,
    data: Data,
}

/// A pointer of the plugin's, which the host only hands back.
#[derive(Clone, Copy)]
struct Data(*mut c_void);

// SAFETY: the host never follows the pointer, and the ABI tells plugins that any thread may get it.
unsafe impl Send for Data {}
// SAFETY: as for `Send`.
unsafe impl Sync for Data {}

/// What `abi::Setup` points to.
#[derive(Default)]
struct Setup {
    plugin: Plugin,
    refusal: Option<String>,
}

impl Plugin {
    pub fn start(libraries: &'static Libraries) -> Result<Self, String> {
        let module = libraries.each().first().ok_or("the module holds no library")?;
        let start = entry(module, abi::PLUGIN_ENTRY)?.ok_or_else(|| {
            format!("{} is a library but no plugin: it does not export `{}`", module.about.name, abi::PLUGIN_ENTRY)
        })?;
        let host = table::install(libraries);
        let mut setup = Setup::default();
        // SAFETY: the table is static, and `setup` outlives the call, as the ABI promises.
        let status = unsafe { start(host, (&raw mut setup).cast()) };
        match setup.refusal {
            Some(reason) => Err(format!("{} refused to start: {reason}", module.about.name)),
            None if status != abi::status::OK => {
                Err(format!("{} refused to start, with status {status}", module.about.name))
            }
            None => Ok(setup.plugin),
        }
    }

    /// Runs the stop hooks, the last registered first.
    pub fn stop(&self) {
        for (hook, data) in self.stop_hooks.iter().rev() {
            // SAFETY: the plugin registered this pair, and its library is still loaded.
            unsafe { hook(data.0) };
        }
    }
}

/// The start function behind an entry point, if the library exports that.
fn entry(library: &Loaded, symbol: &str) -> Result<Option<abi::Start>, String> {
    let name = &library.about.name;
    let Some(address) = library.symbol(symbol) else { return Ok(None) };
    // SAFETY: exporting this name is a library's claim to have this signature.
    let description = unsafe { std::mem::transmute::<*mut c_void, abi::Entry>(address.as_ptr())() };
    if description.is_null() {
        return Err(format!("`{symbol}` in {name} returned null"));
    }
    // SAFETY: these two fields come first in every version, and nothing else is read yet.
    let (size, version) = unsafe { ((*description).size, (*description).abi_version) };
    if !(1..=abi::ABI_VERSION).contains(&version) {
        return Err(format!(
            "{name} was built for plugin ABI {version}, and this bulkhead-host knows ABI versions up to {}; \
             upgrade Bulkhead, or build the plugin with this release's SDK",
            abi::ABI_VERSION
        ));
    }
    // SAFETY: the field is read only if the size shows that the struct has it.
    let start = (size as usize >= size_of::<abi::Plugin>()).then(|| unsafe { (*description).start }).flatten();
    start.map(Some).ok_or_else(|| format!("`{symbol}` in {name} gives no start function, or a wrong size"))
}

impl Action {
    /// # Safety
    ///
    /// `action` must be null or point to as many bytes as its first field says.
    unsafe fn read(action: *const abi::Action) -> Result<Self, String> {
        // SAFETY: the whole struct is borrowed only once its size has been seen to cover it.
        let action =
            unsafe { (!action.is_null() && (*action).size as usize >= size_of::<abi::Action>()).then(|| &*action) };
        let action = action.ok_or("it added an action that is null, or has a wrong size")?;
        // SAFETY: a slice is valid until the function it was passed to returns.
        let name = std::str::from_utf8(unsafe { action.name.bytes() }).map_err(|_| "an action's name is not UTF-8")?;
        if name.is_empty() || name.len() > limits::MAX_NAME || name.contains(char::is_control) {
            let (name, most) = (text::brief(name), limits::MAX_NAME);
            return Err(format!(
                "{name:?} is no name for an action: give 1 to {most} bytes with no control characters"
            ));
        }
        let handler = action.handler.ok_or_else(|| format!("the action `{name}` has no handler"))?;
        Ok(Self { name: name.to_owned(), flags: action.flags, handler, data: Data(action.data) })
    }

    pub fn is_streaming(&self) -> bool {
        self.flags & flags::STREAMING != 0
    }

    /// A stream waits for its reader, whatever its author declared.
    pub fn runs_inline(&self) -> bool {
        self.flags & flags::NON_BLOCKING != 0 && !self.is_streaming()
    }

    pub fn describe(&self) -> v1::Action {
        v1::Action {
            name: self.name.clone(),
            streaming: self.is_streaming(),
            idempotent: self.flags & flags::IDEMPOTENT != 0,
        }
    }

    pub fn run(&self, call: &Call, input: &[u8]) {
        // SAFETY: the plugin registered the handler with this data. The call and the input outlive
        // it, and the table's functions only ever make a shared reference of the call.
        unsafe { (self.handler)(self.data.0, std::ptr::from_ref(call).cast_mut().cast(), abi::Slice::new(input)) };
    }
}
