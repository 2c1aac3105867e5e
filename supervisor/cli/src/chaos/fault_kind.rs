//! The kinds of fault that a chaos run injects.
//!
//! They include ordinary operations and things that callers do, which are not in the API's `Fault`.

use clap::ValueEnum;
use serde::Serialize;

/// The order of the variants is the order of the report's rows. The schedule shuffles the kinds from this order, so
/// changing it changes which faults a seed gives.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[value(rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum FaultKind {
    Kill,
    Segfault,
    Freeze,
    Reload,
    Swap,
    KillInSwap,
    Pause,
    VanishingCallers,
    Poison,
}

impl FaultKind {
    /// Whether calls in flight may fail with `crashed`.
    pub fn ends_a_process(self) -> bool {
        matches!(self, Self::Kill | Self::Segfault | Self::Freeze | Self::KillInSwap | Self::Poison)
    }

    /// Whether calls may have to wait, and so may time out.
    pub fn interrupts_service(self) -> bool {
        self.ends_a_process() || self == Self::Pause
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
            Self::Pause => "pause",
            Self::VanishingCallers => "vanishing callers",
            Self::Poison => "poison",
        }
    }
}
