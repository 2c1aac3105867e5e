//! The plugin's side of the interface: typed methods over the actions of a driver.
//!
//! Connections are pooled in the driver, so a [`Database`] holds none and is cheap to make.

use crate::protocol::{self, INTERFACE, Request, Statement, TableInfo, TableName};
use bulkhead_sdk::components::Batch;
use bulkhead_sdk::{Error, Provider, Result};

/// The database at a URL, and the driver that serves it.
pub struct Database {
    driver: Provider,
    url: String,
    create: bool,
}

impl Database {
    /// Finds the driver for `url`, without connecting. If `create` is set, the driver may create a
    /// database that does not exist.
    pub fn new(url: &str, create: bool) -> Result<Self> {
        let scheme = url.split_once(':').map(|(scheme, _)| scheme);
        let drivers = bulkhead_sdk::providers(INTERFACE);
        let Some(driver) = drivers.into_iter().find(|driver| Some(driver.name()) == scheme) else {
            return Err(Error::invalid(
                "no driver serves this `url`; write it as sqlite:FILE or postgresql://USER@HOST/DATABASE, \
                 or add its driver as a dependency",
            ));
        };
        Ok(Self { driver, url: url.to_owned(), create })
    }

    fn request<T>(&self, arguments: T) -> Request<T> {
        Request { url: self.url.clone(), create: self.create, arguments }
    }

    /// Returns the name of the SQL function that formats a value as a literal.
    pub fn literal_function(&self) -> Result<String> {
        self.driver.call("literal", &())
    }

    /// Returns the names of the tables and views.
    pub fn tables(&self) -> Result<Vec<String>> {
        self.driver.call("tables", &self.request(()))
    }

    /// Describes a table or a view. Returns `None` if it does not exist.
    pub fn describe(&self, table: &TableName) -> Result<Option<TableInfo>> {
        self.driver.call("describe", &self.request(table))
    }

    /// Runs a statement, and passes its rows to `on_batch` in batches of at most `batch_size`. The last
    /// batch may be empty.
    pub fn run(
        &self,
        statement: &Statement,
        batch_size: usize,
        mut on_batch: impl FnMut(Batch) -> Result<()> + Send,
    ) -> Result<()> {
        let input = serde_json::to_vec(&self.request((statement, batch_size)))?;
        self.driver.stream_raw("run", &input, |bytes| on_batch(Batch::from_ipc(bytes)?))
    }

    /// Writes the batches in one transaction, and creates the table if it does not exist.
    pub fn write(&self, table: &TableName, batches: &[Batch]) -> Result<()> {
        let input = protocol::encode_write(self.request((table, batches)))?;
        self.driver.call_raw("write", &input)?;
        Ok(())
    }
}
