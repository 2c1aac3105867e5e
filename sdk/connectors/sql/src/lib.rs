//! The SQL connector, with the source `sql://read`, the sink `sql://write` and the action `query`.
//!
//! It contains no driver. The driver for a URL is a dependency, which the supervisor fetches when
//! that URL is first used, and which the plugin then finds as a provider.

mod connection;
mod dependencies;
mod query;
mod read;
mod write;

use bulkhead_sdk::components::{Choice, Family, Part};
use bulkhead_sdk::{Action, Plugin, Result};
use connection::Connection;

const ICON: &str = r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="#2b6cb0" stroke-width="2"><ellipse cx="12" cy="6" rx="8" ry="3"/><path d="M4 6v12c0 4 16 4 16 0V6M4 12c0 4 16 4 16 0"/></svg>"##;

fn start() -> Result<Plugin> {
    let family = Family::new("sql")
        .category("Databases")
        .icon(ICON)
        .part("connection", Part::datastore())
        .source::<read::Read>("read")
        .processor::<write::Write>("write")
        .health_check("connection", |_, connection| check_health(connection))
        .suggestions("tables", |_, connection| suggest_tables(connection))
        .discover_schema("rows", |_, options| read::Read::new(options)?.columns());
    Ok(Plugin::new()
        .family(family)
        .dependencies(dependencies::for_configuration)
        .action(Action::new("query").configured(), query::query))
}

bulkhead_sdk::export!(start);

/// Lists the tables, because a driver connects only when it has a request to serve.
fn check_health(connection: Connection) -> Result<()> {
    connection.existing_database()?.tables()?;
    Ok(())
}

fn suggest_tables(connection: Connection) -> Result<Vec<Choice>> {
    let names = connection.existing_database()?.tables()?;
    Ok(names.iter().map(|name| Choice::new(name, name)).collect())
}
