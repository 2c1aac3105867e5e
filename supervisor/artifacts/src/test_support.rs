//! What the unit tests of several modules share.

use proptest::test_runner::{Config, RngSeed};

/// Configures a property test to try the same cases on every run, and to write no regression files.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
