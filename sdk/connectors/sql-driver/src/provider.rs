//! A driver's side: its connections as a provider.

use crate::pool::Pool;
use crate::{Connection, Request, Statement, TableInfo, TableName, quote};
use bulkhead_sdk::components::{Batch, BatchBuilder, Column, Value};
use bulkhead_sdk::{Error, Items, Plugin, Providers, Result};

/// Where a statement's rows go.
pub struct Rows<'a> {
    items: &'a Items<'a>,
    batch: Option<BatchBuilder>,
    size: usize,
}

impl Rows<'_> {
    /// To be called once, before any row.
    pub fn begin(&mut self, columns: Vec<Column>) {
        self.batch = Some(BatchBuilder::new(columns));
    }

    /// Adds a row, and waits while the reader is behind.
    pub fn push<'v>(&mut self, row: impl IntoIterator<Item = Value<'v>>) -> Result<()> {
        let batch = self.batch.as_mut().ok_or("a row came before its columns")?;
        batch
            .push(row)
            .map_err(|error| Error::invalid(format!("{error}; read it with a `query` that casts it to text")))?;
        if batch.is_full(self.size) { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.batch.iter_mut().try_for_each(|batch| self.items.send_raw(&batch.finish()?.to_ipc()?))
    }
}

/// The providers of a driver, one for each of these schemes.
pub fn offer<C: Connection>(schemes: &[&str]) -> Providers {
    schemes
        .iter()
        .fold(Providers::new(), |providers, scheme| providers.with(crate::INTERFACE, *scheme, provider::<C>()))
}

fn provider<C: Connection>() -> Plugin<Pool<C>> {
    Plugin::with_state(Pool::<C>::new())
        .action("literal", |_, (): ()| Ok(C::LITERAL))
        .action("tables", |call, it: Request<()>| call.state().with(&it.url, it.create, C::tables))
        .action("describe", |call, it: Request<TableName>| {
            call.state().with(&it.url, it.create, |connection| connection.describe(&it.about))
        })
        .stream("run", |call, it: Request<(Statement, usize)>, items| {
            let mut rows = Rows { items, batch: None, size: it.about.1 };
            call.state()
                .with(&it.url, it.create, |connection| connection.run(&it.about.0, &mut rows, &|| call.check()))?;
            rows.flush()
        })
        .raw_action("write", |call, input| {
            let (head, mut rest) = input.split_at(input.iter().position(|byte| *byte == 0).unwrap_or(input.len()));
            let it: Request<(TableName, Vec<usize>)> = serde_json::from_slice(head)?;
            rest = rest.get(1..).unwrap_or_default();
            let batches = it
                .about
                .1
                .iter()
                .map(|length| Ok(Batch::from_ipc(rest.split_off(..*length).ok_or("a batch is cut short")?)?));
            let batches = batches.collect::<Result<Vec<_>>>()?;
            call.state().with(&it.url, it.create, |connection| {
                connection.execute("begin")?;
                let written = batches
                    .iter()
                    .try_for_each(|batch| write(connection, &it.about.0, batch))
                    .and_then(|()| call.check());
                // A lost connection fails the rollback too, and the first error says more.
                let ended = connection.execute(if written.is_ok() { "commit" } else { "rollback" });
                match (written, ended) {
                    // As `invalid`, it tells the job that the group was certainly not committed.
                    (Err(refusal), Ok(())) => Err(Error::invalid(refusal)),
                    (written, ended) => written.and(ended).map(|()| Vec::new()),
                }
            })
        })
}

/// Each cell is first converted to its column's type, as a database would round it and say nothing.
fn write<C: Connection>(connection: &mut C, name: &TableName, batch: &Batch) -> Result<()> {
    let table = batch.table()?;
    let mut found = connection.describe(name)?;
    if found.is_none() {
        connection.take_turn_to_create()?;
        found = connection.describe(name)?;
    }
    let TableInfo { columns: known, untyped, .. } = match found {
        Some(known) => known,
        None => {
            let columns: Vec<_> = table
                .columns()
                .iter()
                .map(|column| format!("{} {}", quote(&column.name), C::type_name(column.kind)))
                .collect();
            connection.execute(&format!("create table {name} ({})", columns.join(", ")))?;
            connection.describe(name)?.ok_or("the new table cannot be found")?
        }
    };
    let find = |wanted: &Column| {
        let found = known
            .iter()
            .find(|column| column.name == wanted.name)
            .or_else(|| known.iter().find(|column| column.name.eq_ignore_ascii_case(&wanted.name)));
        let names = || known.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ");
        let typed = |column: &Column| {
            Column::new(&column.name, if untyped.contains(&column.name) { wanted.kind } else { column.kind })
        };
        found.map(typed).ok_or_else(|| {
            Error::invalid(format!("the table {name} has no column {:?}; it has {}", wanted.name, names()))
        })
    };
    let columns = table.columns().iter().map(find).collect::<Result<Vec<_>>>()?;
    if let Some(twice) = columns
        .iter()
        .enumerate()
        .find(|(place, column)| columns[..*place].iter().any(|other| other.name == column.name))
    {
        return Err(Error::invalid(format!("two columns of the records would go to the column {:?}", twice.1.name)));
    }
    let cell = |row, (place, column): (usize, &Column)| {
        table
            .get(row, place)?
            .convert(column.kind)
            .map_err(|error| Error::invalid(format!("column `{}` of {name}: {error}", column.name)))
    };
    connection.insert(
        name,
        &columns,
        &mut (0..batch.len()).map(|row| columns.iter().enumerate().map(|column| cell(row, column)).collect()),
    )
}
