//! Tells the supervisor which artifacts a configuration needs: a driver, and for SQLite the library too.
//!
//! What the container already has is not asked for. A driver or a SQLite that the operator has added
//! therefore takes precedence over the defaults here.

use bulkhead_sdk::components::Secret;
use bulkhead_sdk::{Call, Result};
use bulkhead_sql_driver::INTERFACE;
use serde::Deserialize;

const SQLITE_DRIVER: &str = "dev.bulkhead:sql-sqlite:1.0.0";
const SQLITE_LIBRARY: &str = "org.sqlite:sqlite3:3.50.2";
const POSTGRESQL_DRIVER: &str = "dev.bulkhead:sql-postgresql:1.0.0";

/// The fields that determine the driver, in the input of any of the plugin's actions.
#[derive(Deserialize)]
pub struct AnyConfiguration {
    #[serde(alias = "configuration.url")]
    url: Option<Secret>,
    /// Only the input of `query` has this.
    sql: Option<serde::de::IgnoredAny>,
    /// A request to a component holds the configuration in this field.
    configuration: Option<Box<Self>>,
}

pub fn for_configuration(_: &Call, input: AnyConfiguration) -> Result<Vec<String>> {
    let configuration = if let Some(nested) = input.configuration { *nested } else { input };
    let has_sqlite_library = bulkhead_sdk::symbol("sqlite3_libversion").is_some();
    let scheme = match &configuration.url {
        Some(url) => url.expose().split(':').next().unwrap_or_default(),
        None if configuration.sql.is_some() || has_sqlite_library => "sqlite",
        None => "",
    };

    let has_driver = bulkhead_sdk::providers(INTERFACE).iter().any(|driver| driver.name() == scheme);
    if has_driver {
        return Ok(Vec::new());
    }

    let coordinates: &[&str] = match scheme {
        "sqlite" if has_sqlite_library => &[SQLITE_DRIVER],
        "sqlite" => &[SQLITE_DRIVER, SQLITE_LIBRARY],
        "postgresql" | "postgres" => &[POSTGRESQL_DRIVER],
        _ => &[],
    };
    Ok(coordinates.iter().map(|coordinate| coordinate.to_string()).collect())
}
