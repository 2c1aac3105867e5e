//! A driver's side of the interface: the actions that [`Database`](crate::Database) calls.
//!
//! They are generic over [`Connection`], so a driver contains no code for the protocol.

use crate::connection::Connection;
use crate::pool::Pool;
use crate::protocol::{self, INTERFACE, Request, Statement, TableInfo, TableName};
use crate::row_sender::RowSender;
use crate::write::write_in_transaction;
use bulkhead_sdk::{Call, Items, Plugin, Providers, Result};

/// Returns the providers that a driver exports, one for each of these URL schemes.
pub fn providers<C: Connection>(schemes: &[&str]) -> Providers {
    let mut providers = Providers::new();
    for scheme in schemes {
        providers = providers.with(INTERFACE, *scheme, provider::<C>());
    }
    providers
}

fn provider<C: Connection>() -> Plugin<Pool<C>> {
    Plugin::with_state(Pool::<C>::new())
        .action("literal", |_, (): ()| Ok(C::LITERAL_FUNCTION))
        .action("tables", tables)
        .action("describe", describe)
        .stream("run", run)
        .raw_action("write", write)
}

fn tables<C: Connection>(call: &Call<Pool<C>>, request: Request<()>) -> Result<Vec<String>> {
    call.state().with_connection(&request.url, request.create, C::tables)
}

fn describe<C: Connection>(call: &Call<Pool<C>>, request: Request<TableName>) -> Result<Option<TableInfo>> {
    let Request { url, create, arguments: table } = request;
    call.state().with_connection(&url, create, |connection| connection.describe(&table))
}

fn run<C: Connection>(call: &Call<Pool<C>>, request: Request<(Statement, usize)>, items: &Items) -> Result<()> {
    let Request { url, create, arguments: (statement, batch_size) } = request;
    let mut rows = RowSender::new(items, batch_size);
    let check_call = || call.check();
    call.state().with_connection(&url, create, |connection| connection.run(&statement, &mut rows, &check_call))?;
    rows.flush()
}

fn write<C: Connection>(call: &Call<Pool<C>>, input: &[u8]) -> Result<Vec<u8>> {
    let Request { url, create, arguments: (table, batches) } = protocol::decode_write(input)?;
    let check_call = || call.check();
    call.state()
        .with_connection(&url, create, |connection| write_in_transaction(connection, &table, &batches, &check_call))?;
    Ok(Vec::new())
}
