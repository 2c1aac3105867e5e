//! `sql://read`, `sql://write`, and the action `query`.
//!
//! It contains no driver. Each URL's driver is a dependency that the supervisor fetches when that
//! URL is first used, and that the plugin then finds as a provider.

mod query;
mod read;
mod write;

use bulkhead_sdk::components::{Choice, Family, Part, Secret};
use bulkhead_sdk::{Action, Call, Plugin, Result};
use bulkhead_sql_driver::{Database, INTERFACE};
use schemars::JsonSchema;
use serde::Deserialize;

const ICON: &str = r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="#2b6cb0" stroke-width="2"><ellipse cx="12" cy="6" rx="8" ry="3"/><path d="M4 6v12c0 4 16 4 16 0V6M4 12c0 4 16 4 16 0"/></svg>"##;

const SQLITE_DRIVER: &str = "dev.bulkhead:sql-sqlite:1.0.0";
const SQLITE: &str = "org.sqlite:sqlite3:3.50.2";
const POSTGRESQL_DRIVER: &str = "dev.bulkhead:sql-postgresql:1.0.0";

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-part" = "connection"))]
struct Connection {
    /// `sqlite:FILE`, or `postgresql://USER:PASSWORD@HOST:PORT/DATABASE`.
    #[schemars(extend("x-health-check" = "connection"))]
    url: Secret,
}

impl Connection {
    fn open(&self, create: bool) -> Result<Database> {
        Database::new(self.url.expose(), create)
    }
}

#[derive(Deserialize)]
struct AnyConfiguration {
    #[serde(alias = "configuration.url")]
    url: Option<Secret>,
    /// Only a `query` has this.
    sql: Option<serde::de::IgnoredAny>,
    configuration: Option<Box<Self>>,
}

/// A driver or a SQLite that the operator has given the container is the one that serves.
fn dependencies(_: &Call, given: AnyConfiguration) -> Result<Vec<String>> {
    let given = if let Some(inner) = given.configuration { *inner } else { given };
    let has_sqlite = bulkhead_sdk::symbol("sqlite3_libversion").is_some();
    let scheme = match &given.url {
        Some(url) => url.expose().split(':').next().unwrap_or_default(),
        None if given.sql.is_some() || has_sqlite => "sqlite",
        None => "",
    };
    let needs: &[&str] = match scheme {
        _ if bulkhead_sdk::providers(INTERFACE).iter().any(|driver| driver.name() == scheme) => &[],
        "sqlite" if has_sqlite => &[SQLITE_DRIVER],
        "sqlite" => &[SQLITE_DRIVER, SQLITE],
        "postgresql" | "postgres" => &[POSTGRESQL_DRIVER],
        _ => &[],
    };
    Ok(needs.iter().map(|need| need.to_string()).collect())
}

fn start() -> Result<Plugin> {
    let family = Family::new("sql")
        .category("Databases")
        .icon(ICON)
        .part("connection", Part::datastore())
        .source::<read::Read>("read")
        .processor::<write::Write>("write")
        .health_check("connection", |_, connection: Connection| connection.open(false)?.tables().map(drop))
        .suggestions("tables", |_, connection: Connection| {
            Ok(connection.open(false)?.tables()?.iter().map(|name| Choice::new(name, name)).collect())
        })
        .discover_schema("rows", |_, options| read::Read::new(options)?.columns());
    Ok(Plugin::new().family(family).dependencies(dependencies).action(Action::new("query").configured(), query::query))
}

bulkhead_sdk::export!(start);
