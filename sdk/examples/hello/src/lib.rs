//! The smallest plugin.

use bulkhead_sdk::{Call, Plugin, Result};

#[derive(serde::Deserialize)]
struct Person {
    name: String,
}

fn greet(_: &Call, person: Person) -> Result<String> {
    Ok(format!("Hello, {}!", person.name))
}

fn start() -> Result<Plugin> {
    Ok(Plugin::new().action("greet", greet))
}

bulkhead_sdk::export!(start);
