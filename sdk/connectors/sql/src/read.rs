//! `sql://read`. Partitions and cursors are keys, which the database itself writes as SQL literals.

use crate::Connection;
use bulkhead_sdk::components::{Column, Outputs, Reading, Source};
use bulkhead_sdk::{Call, Error, Result};
use bulkhead_sql_driver::{Database, Statement, TableName, quote};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Rows that are looked at to estimate the size of one.
const SAMPLE: u64 = 200;

/// Reads a table, or the rows of a query.
#[derive(Deserialize, JsonSchema)]
#[schemars(extend("x-layout" = [["url"], ["schema", "table"], ["query"], ["key", "snapshot"]]))]
pub struct Options {
    #[serde(flatten)]
    connection: Connection,
    /// The table's schema, if not the usual one.
    schema: Option<String>,
    /// A table or a view, by its exact name.
    #[schemars(extend("x-suggestions" = "tables"))]
    table: Option<String>,
    /// A statement that reads, in place of a table.
    query: Option<String>,
    /// A unique column with no nulls, to split and resume by. A table's own key serves by default.
    key: Option<String>,
    /// Read in one statement, which sees one moment of the data but cannot be resumed.
    #[serde(default)]
    snapshot: bool,
}

pub struct Read {
    database: Database,
    /// What follows `from`.
    rows: String,
    /// The statement that reads them all.
    whole: String,
    key: Vec<String>,
    is_key_the_users: bool,
    fingerprint: Option<String>,
    /// The number of rows and the bytes of one, once measured.
    size: Option<(u64, u64)>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Partition {
    after: Option<String>,
    through: Option<String>,
    fingerprint: Option<String>,
}

fn bulk(sql: String) -> Statement {
    Statement { sql, params: Vec::new(), is_bulk: true }
}

impl Read {
    pub fn new(options: Options) -> Result<Self> {
        let database = options.connection.open(false)?;
        let (rows, whole, mut key, mut fingerprint) = match (options.table, options.query) {
            (Some(table), None) => {
                let name = TableName { schema: options.schema, table };
                let missing = || {
                    Error::not_found(format!(
                        "there is no table {name}; there are: {}",
                        database.tables().unwrap_or_default().join(", ")
                    ))
                };
                let about = database.describe(&name)?.ok_or_else(missing)?;
                (name.to_string(), format!("select * from {name}"), about.key, about.fingerprint)
            }
            (None, Some(query)) => {
                let query = query.trim_end_matches(|c: char| c == ';' || c.is_whitespace());
                (format!("({query}\n) as given"), query.to_owned(), Vec::new(), None)
            }
            _ => return Err(Error::invalid("give either `table` or `query`")),
        };
        if options.key.is_some() || options.snapshot {
            (key, fingerprint) =
                (options.key.iter().filter(|_| !options.snapshot).map(|name| quote(name)).collect(), None);
        }
        Ok(Self { database, rows, whole, key, is_key_the_users: options.key.is_some(), fingerprint, size: None })
    }

    pub fn columns(&self) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        self.database.run(&bulk(format!("select * from {} limit 1", self.rows)), 1, |batch| {
            columns = batch.table()?.columns().to_vec();
            Ok(())
        })?;
        Ok(columns)
    }

    /// Every cell, as text.
    fn texts(&self, sql: String) -> Result<Vec<String>> {
        let mut texts = Vec::new();
        self.database.run(&bulk(sql), 1000, |batch| {
            let table = batch.table()?;
            for (row, column) in
                (0..batch.len()).flat_map(|row| (0..table.columns().len()).map(move |column| (row, column)))
            {
                texts.push(table.get(row, column)?.text().unwrap_or_default().into_owned());
            }
            Ok(())
        })?;
        Ok(texts)
    }

    fn measure(&mut self) -> Result<(u64, u64)> {
        if let Some(size) = self.size {
            return Ok(size);
        }
        let distinct = if self.is_key_the_users { format!("distinct {}", self.key[0]) } else { "*".to_owned() };
        let counts = self.texts(format!("select count(*), count({distinct}) from {}", self.rows))?;
        if counts.first() != counts.last() {
            return Err(Error::invalid(format!(
                "the `key` {} is null or repeated in some rows, which a split would lose",
                self.key[0]
            )));
        }
        let rows: u64 = counts.first().ok_or("the count is missing")?.parse()?;
        let sample: usize =
            self.texts(format!("select * from {} limit {SAMPLE}", self.rows))?.iter().map(|cell| cell.len() + 8).sum();
        Ok(*self.size.insert((rows, (sample as u64 / rows.clamp(1, SAMPLE)).max(1))))
    }

    /// An expression that gives these columns as a list of literals.
    fn literals(&self, columns: &[String]) -> Result<String> {
        let function = self.database.literal_function()?;
        Ok(columns.iter().map(|column| format!("{function}({column})")).collect::<Vec<_>>().join(" || ', ' || "))
    }

    fn take_fingerprint(&self) -> Result<Option<String>> {
        self.fingerprint
            .as_ref()
            .map(|aggregate| Ok(self.texts(format!("select {aggregate} from {}", self.rows))?.concat()))
            .transpose()
    }
}

impl Source for Read {
    type Configuration = Options;
    type Partition = Partition;
    type Cursor = String;

    const RESUMABLE: bool = true;

    fn open(_: &Call, options: Options) -> Result<Self> {
        Self::new(options)
    }

    fn estimate_size(&mut self, _: &Call) -> Result<u64> {
        if self.key.is_empty() { Ok(0) } else { self.measure().map(|(rows, width)| rows * width) }
    }

    /// Every so many rows in the key's order, so ranges are even whatever the keys are.
    fn split(&mut self, _: &Call, bundle_size: u64) -> Result<Vec<Partition>> {
        if self.key.is_empty() {
            return Ok(vec![Partition::default()]);
        }
        let (fingerprint, (rows, width)) = (self.take_fingerprint()?, self.measure()?);
        let (step, names) =
            (bundle_size.div_ceil(width), Vec::from_iter((0..self.key.len()).map(|place| format!("k{place}"))));
        let renamed: Vec<_> = self.key.iter().zip(&names).map(|(column, name)| format!("{column} as {name}")).collect();
        let numbered = format!(
            "select {}, row_number() over (order by {}) as n from {}",
            renamed.join(", "),
            self.key.join(", "),
            self.rows
        );
        let bounds = match rows > step {
            true => self.texts(format!(
                "select {} from ({numbered}) as numbered where n % {step} = 0 order by n",
                self.literals(&names)?
            ))?,
            false => Vec::new(),
        };
        let ends = || bounds.iter().cloned().map(Some);
        let ranges = [None].into_iter().chain(ends()).zip(ends().chain([None]));
        Ok(ranges.map(|(after, through)| Partition { after, through, fingerprint: fingerprint.clone() }).collect())
    }

    fn read(&mut self, _: &Call, reading: Reading<Partition, String>, outputs: &mut Outputs) -> Result<()> {
        if self.key.is_empty() {
            return self.database.run(&bulk(self.whole.clone()), reading.batch_size, |batch| outputs.emit(batch));
        }
        let (key, Partition { after, through, .. }) = (self.key.join(", "), reading.partition);
        let bounds = [(">", reading.cursor.or(after)), ("<=", through)].into_iter();
        let range: String =
            bounds.filter_map(|(side, bound)| Some(format!(" and ({key}) {side} ({})", bound?))).collect();
        let sql = format!(
            "select *, {} as bulkhead_cursor from {} where 1 = 1{range} order by {key}",
            self.literals(&self.key)?,
            self.rows
        );
        self.database.run(&bulk(sql), reading.batch_size, |batch| {
            let table = batch.table()?;
            let last = table.columns().len() - 1;
            match batch.len().checked_sub(1) {
                Some(row) => outputs.emit_with_cursor(
                    table.truncate(last)?,
                    &table.get(row, last)?.text().ok_or("a row's key is null")?,
                ),
                None => outputs.emit(table.truncate(last)?),
            }
        })
    }

    fn verify(&mut self, _: &Call, first: Partition) -> Result<()> {
        if self.take_fingerprint()? == first.fingerprint {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} has no lasting key and changed while it was read, so a row may be missing or doubled; give a `key`, or `snapshot=true`",
            self.rows
        )))
    }
}
