//! `numbers://squares`: the squares of the numbers below a limit.

use bulkhead_sdk::components::{Batch, Family, Outputs, Reading, Source};
use bulkhead_sdk::{Call, Plugin, Result};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Gives each number below a limit, with its square.
#[derive(Deserialize, schemars::JsonSchema)]
struct Squares {
    /// The first number that is left out.
    #[schemars(range(max = 1_000_000_000))]
    below: u64,
}

#[derive(Serialize, Deserialize)]
struct Row {
    number: u64,
    square: u64,
}

const ROW_BYTES: u64 = 16;

impl Source for Squares {
    type Configuration = Self;
    type Partition = Range<u64>;
    /// The next number to give.
    type Cursor = u64;

    const RESUMABLE: bool = true;

    fn open(_: &Call, configuration: Self) -> Result<Self> {
        Ok(configuration)
    }

    fn estimate_size(&mut self, _: &Call) -> Result<u64> {
        Ok(self.below * ROW_BYTES)
    }

    fn split(&mut self, _: &Call, bundle_size: u64) -> Result<Vec<Range<u64>>> {
        let rows = bundle_size.div_ceil(ROW_BYTES);
        Ok((0..self.below).step_by(rows as usize).map(|start| start..self.below.min(start + rows)).collect())
    }

    fn read(&mut self, _: &Call, reading: Reading<Range<u64>, u64>, outputs: &mut Outputs) -> Result<()> {
        let mut left = reading.cursor.unwrap_or(reading.partition.start)..reading.partition.end;
        while !left.is_empty() {
            let numbers = left.by_ref().take(reading.batch_size);
            let rows: Vec<_> = numbers.map(|number| Row { number, square: number * number }).collect();
            outputs.emit_with_cursor(Batch::from_rows(&rows)?, &left.start)?;
        }
        Ok(())
    }
}

fn start() -> Result<Plugin> {
    Ok(Plugin::new().family(Family::new("numbers").source::<Squares>("squares")))
}

bulkhead_sdk::export!(start);
