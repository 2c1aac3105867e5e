//! The messages between the plugin and a driver.
//!
//! The two are separate artifacts and may come from different releases, so the serialized form of
//! these types must stay compatible. Messages are JSON, and records are Arrow IPC.

use bulkhead_sdk::Result;
use bulkhead_sdk::components::{Batch, Column};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The interface that drivers provide. The name of each provider is the URL scheme that it serves.
pub const INTERFACE: &str = "dev.bulkhead.sql.Driver";

/// Ends the JSON header of a write request. JSON text cannot contain this byte.
const HEADER_TERMINATOR: u8 = 0;

/// One SQL statement.
#[derive(Default, Serialize, Deserialize)]
pub struct Statement {
    /// The statement's text.
    pub sql: String,
    /// The values of its parameters.
    pub params: Vec<serde_json::Value>,
    /// Whether it must only read, and may return more rows than fit in memory.
    pub is_bulk: bool,
}

/// A driver's description of a table or a view.
#[derive(Serialize, Deserialize)]
pub struct TableInfo {
    /// The columns, in order.
    pub columns: Vec<Column>,
    /// The names of the columns that store a value of any type without converting it.
    #[serde(default)]
    pub untyped: Vec<String>,
    /// SQL expressions that together identify and order the rows. Empty if the table has no such key.
    pub key: Vec<String>,
    /// Present if the database may change a row's key by itself. It is an aggregate expression over the
    /// table, whose value changes when a key does.
    pub fingerprint: Option<String>,
}

/// The name of a table. It is displayed quoted, ready for use in SQL.
#[derive(Clone, Serialize, Deserialize)]
pub struct TableName {
    /// The schema, or `None` for the default one.
    pub schema: Option<String>,
    /// The table's name within the schema.
    pub table: String,
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(schema) = &self.schema {
            write!(f, "{}.", quote(schema))?;
        }
        f.write_str(&quote(&self.table))
    }
}

/// Quotes an identifier, so that no character in it can be read as SQL.
pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The input of a driver's action. Each one names its database, because a driver serves many.
#[derive(Serialize, Deserialize)]
pub struct Request<T> {
    pub url: String,
    /// Whether the database may be created if it does not exist.
    pub create: bool,
    #[serde(rename = "about")]
    pub arguments: T,
}

/// Encodes the input of the action `write`: a JSON header with the table and the length of each batch,
/// then [`HEADER_TERMINATOR`], then the batches.
pub fn encode_write(request: Request<(&TableName, &[Batch])>) -> Result<Vec<u8>> {
    let Request { url, create, arguments: (table, batches) } = request;
    let bodies = batches.iter().map(Batch::to_ipc).collect::<Result<Vec<_>, _>>()?;
    let lengths: Vec<_> = bodies.iter().map(|body| body.len()).collect();

    let mut input = serde_json::to_vec(&Request { url, create, arguments: (table, lengths) })?;
    input.push(HEADER_TERMINATOR);
    for body in &bodies {
        input.extend_from_slice(body);
    }
    Ok(input)
}

/// Decodes the output of [`encode_write`].
pub fn decode_write(input: &[u8]) -> Result<Request<(TableName, Vec<Batch>)>> {
    let header_length = input.iter().position(|byte| *byte == HEADER_TERMINATOR).unwrap_or(input.len());
    let header: Request<(TableName, Vec<usize>)> = serde_json::from_slice(&input[..header_length])?;
    let Request { url, create, arguments: (table, lengths) } = header;

    let mut unread = input.get(header_length + 1..).unwrap_or_default();
    let mut batches = Vec::new();
    for length in lengths {
        let body = unread.split_off(..length).ok_or("a batch is cut short")?;
        batches.push(Batch::from_ipc(body)?);
    }
    Ok(Request { url, create, arguments: (table, batches) })
}
