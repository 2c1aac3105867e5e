//! The interface between the SQL plugin and its drivers.
//!
//! A driver is a library of its own, so that a container loads only the drivers that it uses. It
//! implements [`Connection`] and exports the result of [`providers`]. The plugin selects a driver by a
//! URL's scheme, and calls it through a [`Database`].

mod connection;
mod database;
mod pool;
mod protocol;
mod provider;
mod row_sender;
mod write;

pub use connection::{Connection, RowsToInsert};
pub use database::Database;
pub use protocol::{INTERFACE, Statement, TableInfo, TableName, quote};
pub use provider::providers;
pub use row_sender::RowSender;
