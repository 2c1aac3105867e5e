//! The kinds of fault that a chaos run injects.
//!
//! They include reloads and swaps, which are ordinary operations and so are not in the API's `Fault`.

use serde::Serialize;

/// The order of the variants is the order of the report's rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultKind {
    Kill,
    Segfault,
    Freeze,
    Reload,
    Swap,
    KillInSwap,
}

impl FaultKind {
    /// The schedule shuffles this list, so reordering it changes which faults a seed gives.
    pub const ALL: [Self; 6] = [Self::Kill, Self::Segfault, Self::Freeze, Self::Reload, Self::Swap, Self::KillInSwap];

    /// Whether calls in flight may fail. A reload or a swap must fail none.
    pub fn may_interrupt_calls(self) -> bool {
        !matches!(self, Self::Reload | Self::Swap)
    }

    /// The name for people.
    pub fn name(self) -> &'static str {
        match self {
            Self::Kill => "kill",
            Self::Segfault => "segfault",
            Self::Freeze => "freeze",
            Self::Reload => "reload",
            Self::Swap => "swap",
            Self::KillInSwap => "kill in a swap",
        }
    }
}
