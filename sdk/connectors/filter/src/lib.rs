//! `filter://rows`: passes on the rows that meet a condition, and sends the others to `REJECT`.
//!
//! It is also the example of a processor with two outputs, a form, and a migration.

use bulkhead_sdk::components::{DEFAULT, Family, FlatMap, Inputs, Outputs, Processor, REJECT};
use bulkhead_sdk::{Call, Plugin, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Keeps the rows whose cell in one column meets a condition, and rejects the rest.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["column", "test", "value"], ["negate"]]))]
struct Rows {
    /// The column to test.
    #[schemars(length(min = 1))]
    column: String,
    /// The condition that its cell must meet.
    #[serde(default)]
    test: Test,
    /// The text that the cell is compared with.
    #[schemars(required, extend("x-active-if" = { "test": ["equals", "contains"] }))]
    value: Option<String>,
    /// Keep the rows that fail the test instead.
    #[serde(default)]
    negate: bool,
}

#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Test {
    #[default]
    Equals,
    Contains,
    IsEmpty,
}

impl Processor for Rows {
    type Configuration = Self;

    const VERSION: u32 = 2;
    const OUTPUTS: &[&str] = &[DEFAULT, REJECT];

    /// Version 1 could only test for equality, and had the options `field` and `equals`.
    fn migrate(_from: u32, options: &mut FlatMap) -> Result<()> {
        for (old, new) in [("field", "column"), ("equals", "value")] {
            if let Some(value) = options.remove(old) {
                options.insert(new.to_owned(), value);
            }
        }
        Ok(())
    }

    fn open(_: &Call, configuration: Self) -> Result<Self> {
        Ok(configuration)
    }

    fn process(&mut self, _: &Call, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
        let batch = inputs.batch()?;
        let table = batch.table()?;
        let column = table.place_of(&self.column)?;
        let value = self.value.as_deref().unwrap_or_default();

        let mut kept = Vec::new();
        let mut rejected = Vec::new();
        for row in 0..batch.len() {
            let cell = table.get(row, column)?;
            let passes = match self.test {
                Test::Equals => cell.text().is_some_and(|text| text == value),
                Test::Contains => cell.text().is_some_and(|text| text.contains(value)),
                Test::IsEmpty => cell.text().is_none_or(|text| text.is_empty()),
            };
            if passes != self.negate { kept.push(row) } else { rejected.push(row) }
        }

        outputs.emit(batch.take(kept)?)?;
        outputs.emit_to(REJECT, batch.take(rejected)?)
    }
}

fn start() -> Result<Plugin> {
    let family = Family::new("filter").category("Processing").processor::<Rows>("rows");
    Ok(Plugin::new().family(family))
}

bulkhead_sdk::export!(start);
