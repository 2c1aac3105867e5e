//! The source `sql://read`.
//!
//! A table is split into ranges of its key, and a cursor is the key of the last row that was read. The
//! database itself formats keys as SQL literals, so they can have any type and are compared exactly.
//! Rows that have no key are read as one partition, with no cursor.

use crate::connection::Connection;
use bulkhead_sdk::components::{Batch, Column, Outputs, Reading, Source};
use bulkhead_sdk::{Call, Error, Result};
use bulkhead_sql_driver::{Database, Statement, TableInfo, TableName, quote};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How many rows are read to estimate the size of one.
const SAMPLE_ROWS: u64 = 200;

/// What a cell is estimated to take, in addition to its text.
const CELL_OVERHEAD_BYTES: usize = 8;

/// The batch size of the queries that the source makes for its own use.
const INTERNAL_BATCH_SIZE: usize = 1000;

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
    /// The table or the subquery to read, as it is written after `from`.
    relation: String,
    /// The statement that reads every row.
    select_all: String,
    /// The SQL expressions that identify and order the rows. Empty if the rows are read in one statement.
    key: Vec<String>,
    /// The key comes from the option `key`, so nothing guarantees that it is unique and never null.
    is_key_from_options: bool,
    /// See [`TableInfo::fingerprint`].
    fingerprint_expression: Option<String>,
    /// The result of [`Read::measure`], which scans the table and so is computed only once.
    size: Option<Size>,
}

#[derive(Clone, Copy)]
struct Size {
    rows: u64,
    /// An estimate, which is at least 1.
    bytes_per_row: u64,
}

/// A range of keys. Each bound is a list of SQL literals, or `None` if the range is open at that end.
#[derive(Default, Serialize, Deserialize)]
pub struct Partition {
    /// The exclusive lower bound.
    after: Option<String>,
    /// The inclusive upper bound.
    through: Option<String>,
    /// The table's fingerprint when it was split, which `verify` compares with the current one.
    fingerprint: Option<String>,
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
        if self.key.is_empty() {
            return Ok(0);
        }
        let size = self.measure()?;
        Ok(size.rows * size.bytes_per_row)
    }

    /// Splits by counting rows in the key's order, so partitions are even however the keys are distributed.
    fn split(&mut self, _: &Call, bundle_size: u64) -> Result<Vec<Partition>> {
        if self.key.is_empty() {
            return Ok(vec![Partition::default()]);
        }
        let fingerprint = self.current_fingerprint()?;
        let size = self.measure()?;
        let rows_per_partition = bundle_size.div_ceil(size.bytes_per_row);
        let bounds = if size.rows > rows_per_partition { self.every_nth_key(rows_per_partition)? } else { Vec::new() };

        let mut partitions = Vec::new();
        let mut after = None;
        for bound in bounds {
            partitions.push(Partition { after, through: Some(bound.clone()), fingerprint: fingerprint.clone() });
            after = Some(bound);
        }
        partitions.push(Partition { after, through: None, fingerprint });
        Ok(partitions)
    }

    fn read(&mut self, _: &Call, reading: Reading<Partition, String>, outputs: &mut Outputs) -> Result<()> {
        if self.key.is_empty() {
            let statement = bulk_statement(self.select_all.clone());
            return self.database.run(&statement, reading.batch_size, |batch| outputs.emit(batch));
        }

        let after = reading.cursor.or(reading.partition.after);
        let statement = self.select_range(after, reading.partition.through)?;
        self.database.run(&statement, reading.batch_size, |batch| emit_with_last_key(&batch, outputs))
    }

    fn verify(&mut self, _: &Call, first: Partition) -> Result<()> {
        if self.current_fingerprint()? == first.fingerprint {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} has no lasting key and changed while it was read, so a row may be missing or doubled; \
             give a `key`, or `snapshot=true`",
            self.relation
        )))
    }
}

impl Read {
    pub fn new(options: Options) -> Result<Self> {
        let database = options.connection.existing_database()?;
        let mut source = match (options.table, options.query) {
            (Some(table), None) => Self::from_table(database, &TableName { schema: options.schema, table })?,
            (None, Some(query)) => Self::from_query(database, &query),
            _ => return Err(Error::invalid("give either `table` or `query`")),
        };

        if options.snapshot {
            source.key = Vec::new();
            source.fingerprint_expression = None;
        } else if let Some(column) = &options.key {
            source.key = vec![quote(column)];
            source.is_key_from_options = true;
            source.fingerprint_expression = None;
        }
        Ok(source)
    }

    fn from_table(database: Database, table: &TableName) -> Result<Self> {
        let Some(TableInfo { key, fingerprint, .. }) = database.describe(table)? else {
            let existing = database.tables().unwrap_or_default();
            return Err(Error::not_found(format!("there is no table {table}; there are: {}", existing.join(", "))));
        };
        Ok(Self {
            database,
            relation: table.to_string(),
            select_all: format!("select * from {table}"),
            key,
            is_key_from_options: false,
            fingerprint_expression: fingerprint,
            size: None,
        })
    }

    fn from_query(database: Database, query: &str) -> Self {
        let query = query.trim_end_matches(|character: char| character == ';' || character.is_whitespace());
        Self {
            database,
            // The line feed ends a `--` comment at the end of the query.
            relation: format!("({query}\n) as given"),
            select_all: query.to_owned(),
            key: Vec::new(),
            is_key_from_options: false,
            fingerprint_expression: None,
            size: None,
        }
    }

    /// Returns the columns, for schema discovery.
    pub fn columns(&self) -> Result<Vec<Column>> {
        let statement = bulk_statement(format!("select * from {} limit 1", self.relation));
        let mut columns = Vec::new();
        self.database.run(&statement, 1, |batch| {
            columns = batch.table()?.columns().to_vec();
            Ok(())
        })?;
        Ok(columns)
    }

    /// Runs a query, and returns all its cells as text, row after row. Null becomes empty text.
    fn query_cells(&self, sql: String) -> Result<Vec<String>> {
        let mut cells = Vec::new();
        self.database.run(&bulk_statement(sql), INTERNAL_BATCH_SIZE, |batch| {
            let table = batch.table()?;
            for row in 0..batch.len() {
                for column in 0..table.columns().len() {
                    let cell = table.get(row, column)?;
                    cells.push(cell.text().unwrap_or_default().into_owned());
                }
            }
            Ok(())
        })?;
        Ok(cells)
    }

    fn measure(&mut self) -> Result<Size> {
        if let Some(size) = self.size {
            return Ok(size);
        }
        let rows = self.count_rows()?;

        let sample = self.query_cells(format!("select * from {} limit {SAMPLE_ROWS}", self.relation))?;
        let sample_bytes: usize = sample.iter().map(|cell| cell.len() + CELL_OVERHEAD_BYTES).sum();
        let sampled_rows = rows.clamp(1, SAMPLE_ROWS);

        let size = Size { rows, bytes_per_row: (sample_bytes as u64 / sampled_rows).max(1) };
        self.size = Some(size);
        Ok(size)
    }

    /// Counts the rows. The same query checks that a key from the options is unique and never null.
    fn count_rows(&self) -> Result<u64> {
        let counted_keys = if self.is_key_from_options { format!("distinct {}", self.key[0]) } else { "*".to_owned() };
        let counts = self.query_cells(format!("select count(*), count({counted_keys}) from {}", self.relation))?;
        let row_count = counts.first();
        let key_count = counts.last();
        if row_count != key_count {
            return Err(Error::invalid(format!(
                "the `key` {} is null or repeated in some rows, which a split would lose",
                self.key[0]
            )));
        }
        Ok(row_count.ok_or("the count is missing")?.parse()?)
    }

    /// Returns the key of every `n`th row in the key's order, each as a list of literals.
    fn every_nth_key(&self, n: u64) -> Result<Vec<String>> {
        let aliases: Vec<_> = (0..self.key.len()).map(|index| format!("k{index}")).collect();
        let aliased_key: Vec<_> =
            self.key.iter().zip(&aliases).map(|(column, alias)| format!("{column} as {alias}")).collect();
        let numbered = format!(
            "select {}, row_number() over (order by {}) as n from {}",
            aliased_key.join(", "),
            self.key.join(", "),
            self.relation
        );
        let literals = self.literal_list_expression(&aliases)?;
        self.query_cells(format!("select {literals} from ({numbered}) as numbered where n % {n} = 0 order by n"))
    }

    /// Returns the statement that reads a range of keys in order. It adds a last column with each row's key.
    fn select_range(&self, after: Option<String>, through: Option<String>) -> Result<Statement> {
        let key = self.key.join(", ");
        let mut conditions = vec!["1 = 1".to_owned()];
        if let Some(after) = after {
            conditions.push(format!("({key}) > ({after})"));
        }
        if let Some(through) = through {
            conditions.push(format!("({key}) <= ({through})"));
        }

        let cursor = self.literal_list_expression(&self.key)?;
        Ok(bulk_statement(format!(
            "select *, {cursor} as bulkhead_cursor from {} where {} order by {key}",
            self.relation,
            conditions.join(" and ")
        )))
    }

    /// Returns an SQL expression that formats the values of these columns as a list of literals.
    fn literal_list_expression(&self, columns: &[String]) -> Result<String> {
        let function = self.database.literal_function()?;
        let literals: Vec<_> = columns.iter().map(|column| format!("{function}({column})")).collect();
        Ok(literals.join(" || ', ' || "))
    }

    /// Returns `None` if the key is stable, and so needs no fingerprint.
    fn current_fingerprint(&self) -> Result<Option<String>> {
        let Some(expression) = &self.fingerprint_expression else { return Ok(None) };
        let cells = self.query_cells(format!("select {expression} from {}", self.relation))?;
        Ok(Some(cells.concat()))
    }
}

fn bulk_statement(sql: String) -> Statement {
    Statement { sql, params: Vec::new(), is_bulk: true }
}

/// Emits a batch from [`Read::select_range`] without its added column, whose last cell becomes the cursor.
fn emit_with_last_key(batch: &Batch, outputs: &mut Outputs) -> Result<()> {
    let table = batch.table()?;
    let cursor_column = table.columns().len() - 1;
    let records = table.truncate(cursor_column)?;
    if batch.is_empty() {
        return outputs.emit(records);
    }

    let last_key = table.get(batch.len() - 1, cursor_column)?;
    let cursor = last_key.text().ok_or("a row's key is null")?;
    outputs.emit_with_cursor(records, &cursor)
}
