//! Gives each container in a process a table of host functions of its own.
//!
//! Some functions of the ABI, such as `log`, take no pointer that identifies the container, because
//! a process normally has only one. When workers are threads it has several. So a table is compiled
//! for each of a fixed number of *slots*, and its functions know their slot's number.

use super::context::{self, Context, SLOT_COUNT};
use super::host_table;
use bulkhead_abi as abi;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::LazyLock;

/// The slot that has been free the longest comes first, so that a slot is reused as late as possible.
static FREE_SLOTS: LazyLock<Mutex<VecDeque<usize>>> = LazyLock::new(|| Mutex::new((0..SLOT_COUNT).collect()));

/// Expands the 16 hexadecimal digits to 16 rows of 16 tables. A loop cannot supply a const parameter.
macro_rules! tables {
    ($($digit:literal)+) => { tables!(@rows [$($digit)+] $($digit)+) };
    (@rows $low:tt $($high:literal)+) => { [$(tables!(@row $high $low)),+] };
    (@row $high:literal [$($low:literal)+]) => { [$(host_table::for_slot::<{ $high * 16 + $low }>()),+] };
}

/// The use of one slot, which becomes free again on drop.
pub struct Slot {
    number: usize,
    table: &'static abi::Host,
}

impl Slot {
    /// The slot of a process that has one container. A program that uses only this does not link the other tables.
    pub fn sole() -> Self {
        static TABLE: abi::Host = host_table::for_slot::<0>();
        Self { number: 0, table: &TABLE }
    }

    /// A free slot in a process that has several containers.
    pub fn acquire() -> Result<Self, String> {
        static TABLES: [[abi::Host; 16]; SLOT_COUNT / 16] = tables!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        let Some(number) = FREE_SLOTS.lock().pop_front() else {
            return Err(format!("{SLOT_COUNT} plugins run in this process already"));
        };
        Ok(Self { number, table: &TABLES.as_flattened()[number] })
    }

    /// Returns the table whose functions use `context`.
    pub(super) fn install(&self, context: Context) -> &'static abi::Host {
        context::set(self.number, context);
        self.table
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        FREE_SLOTS.lock().push_back(self.number);
    }
}
