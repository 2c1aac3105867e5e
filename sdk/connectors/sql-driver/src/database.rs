//! The plugin's side: a database, through whichever driver the container has for it.

use crate::{INTERFACE, Request, Statement, TableInfo, TableName};
use bulkhead_sdk::components::Batch;
use bulkhead_sdk::{Error, Provider, Result};

/// The database at a URL.
pub struct Database {
    driver: Provider,
    url: String,
    create: bool,
}

impl Database {
    /// Finds the driver. With `create`, a database that is not there may be made.
    pub fn new(url: &str, create: bool) -> Result<Self> {
        let scheme = url.split_once(':').map(|(scheme, _)| scheme);
        let driver = bulkhead_sdk::providers(INTERFACE).into_iter().find(|driver| Some(driver.name()) == scheme);
        let unknown = "no driver serves this `url`; write it as sqlite:FILE or postgresql://USER@HOST/DATABASE, or add its driver as a dependency";
        Ok(Self { driver: driver.ok_or_else(|| Error::invalid(unknown))?, url: url.to_owned(), create })
    }

    fn request<T>(&self, about: T) -> Request<T> {
        Request { url: self.url.clone(), create: self.create, about }
    }

    /// The SQL function that writes a value as a literal.
    pub fn literal_function(&self) -> Result<String> {
        self.driver.call("literal", &())
    }

    /// The names of the tables and views.
    pub fn tables(&self) -> Result<Vec<String>> {
        self.driver.call("tables", &self.request(()))
    }

    /// None if there is no such table.
    pub fn describe(&self, table: &TableName) -> Result<Option<TableInfo>> {
        self.driver.call("describe", &self.request(table))
    }

    /// Gives the rows in batches of `size`. The last may be empty.
    pub fn run(
        &self,
        statement: &Statement,
        size: usize,
        mut each: impl FnMut(Batch) -> Result<()> + Send,
    ) -> Result<()> {
        self.driver.stream_raw("run", &serde_json::to_vec(&self.request((statement, size)))?, |bytes| {
            each(Batch::from_ipc(bytes)?)
        })
    }

    /// Writes the batches in one transaction, and creates the table if need be.
    pub fn write(&self, table: &TableName, batches: &[Batch]) -> Result<()> {
        let bodies = batches.iter().map(Batch::to_ipc).collect::<Result<Vec<_>, _>>()?;
        let mut input =
            serde_json::to_vec(&self.request((table, bodies.iter().map(|body| body.len()).collect::<Vec<_>>())))?;
        input.push(0);
        bodies.iter().for_each(|body| input.extend_from_slice(body));
        self.driver.call_raw("write", &input).map(drop)
    }
}
