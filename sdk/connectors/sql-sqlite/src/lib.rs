//! The driver for `sqlite:FILE`. It runs on whichever SQLite its container has, and contains none.

mod ffi;

use bulkhead_sdk::components::{Column, Type, Value};
use bulkhead_sdk::{Error, Result};
use bulkhead_sql_driver::{Connection, Insertion, Rows, Statement, TableInfo, TableName, quote};

/// A column that is not declared as text keeps only this many digits of a decimal.
const FLOAT_DIGITS: usize = 15;

struct Sqlite(ffi::Database);

bulkhead_sdk::export_providers!(|| Ok(bulkhead_sql_driver::offer::<Sqlite>(&["sqlite"])));

fn path_of(url: &str) -> &str {
    let path = url.trim_start_matches("sqlite:");
    path.strip_prefix("//").unwrap_or(path)
}

fn params_of(table: &TableName) -> [Value<'_>; 2] {
    [&table.table, table.schema.as_deref().unwrap_or("main")].map(|name| Value::Text(name.into()))
}

/// By SQLite's own rules for a column's affinity, refined by the usual names. None if any value goes.
fn type_of(declared: &str) -> Option<Type> {
    let name = declared.to_lowercase().replace(' ', "");
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    Some(match name.as_str() {
        "" | "any" => return None,
        "date" => Type::Date,
        "time" => Type::Time,
        "timestamptz" | "timestampwithtimezone" => Type::TimestampTz,
        "timestamp" | "datetime" => Type::Timestamp,
        _ if has(&["decimal", "numeric"]) => {
            name.find('(').and_then(|at| format!("decimal{}", &name[at..]).parse().ok()).unwrap_or(Type::Number)
        }
        _ if has(&["bool"]) => Type::Bool,
        _ if has(&["int"]) => Type::Int,
        _ if has(&["blob"]) => Type::Bytes,
        _ if has(&["real", "floa", "doub"]) => Type::Float,
        _ => Type::Text,
    })
}

impl Sqlite {
    /// Each row's cells as text.
    fn texts(&self, sql: &str, params: &[Value]) -> Result<Vec<Vec<String>>> {
        let (statement, mut rows) = (self.0.prepare_one(sql)?, Vec::new());
        statement.bind(params)?;
        while statement.step()? {
            rows.push(statement.values().map(|value| value.text().unwrap_or_default().into_owned()).collect());
        }
        Ok(rows)
    }

    /// Name, declared type, and place in the primary key.
    fn declared(&self, table: &TableName) -> Result<Vec<Vec<String>>> {
        self.texts("select name, type, pk from pragma_table_xinfo(?, ?) where hidden != 1", &params_of(table))
    }
}

impl Connection for Sqlite {
    const LITERAL: &str = "quote";

    fn open(url: &str, create: bool) -> Result<Self> {
        match path_of(url) {
            "" => Err(Error::invalid("the `url` names no file; write it as sqlite:FILE")),
            path if !create && !Self::is_sole(url) && !std::path::Path::new(path).exists() => {
                Err(Error::not_found(format!("there is no database {path}")))
            }
            path => {
                ffi::Database::open(path).map(Self).map_err(|error| Error::new(format!("cannot open {path}: {error}")))
            }
        }
    }

    fn is_sole(url: &str) -> bool {
        path_of(url) == ":memory:"
    }

    /// A type with `text` in its name keeps a decimal's digits as they are.
    fn type_name(kind: Type) -> String {
        match kind {
            Type::Decimal(precision, scale) => format!("decimal_text({precision},{scale})"),
            Type::Number => "decimal_text".to_owned(),
            Type::Bool => "boolean".to_owned(),
            Type::Int => "integer".to_owned(),
            Type::Float => "real".to_owned(),
            Type::Bytes => "blob".to_owned(),
            kind => kind.to_string(),
        }
    }

    fn run(
        &mut self,
        Statement { sql, params, is_bulk }: &Statement,
        rows: &mut Rows,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let statement = self.0.prepare_one(sql)?;
        if *is_bulk && !statement.only_reads() {
            return Err(Error::invalid("the `query` must only read"));
        }
        let params = (1..).zip(params).map(|(place, param)| {
            match (param.as_i64(), param.as_f64(), param.as_str(), param.as_bool()) {
                _ if param.is_null() => Ok(Value::Null),
                (Some(number), ..) => Ok(Value::Int(number)),
                (_, Some(number), ..) if param.is_f64() => Ok(Value::Float(number)),
                (.., Some(text), _) => Ok(Value::Text(text.to_owned().into())),
                (.., Some(flag)) => Ok(Value::Bool(flag)),
                _ => Err(Error::invalid(format!("parameter {place} is not a value that SQLite can hold"))),
            }
        });
        statement.bind(&params.collect::<Result<Vec<_>>>()?)?;
        self.0.watched(check, || {
            let mut has_row = statement.step()?;
            // An expression has no declared type, and is taken to be like its first value.
            let like = |place| match has_row.then(|| statement.value(place)) {
                Some(Value::Int(_)) => Type::Int,
                Some(Value::Float(_)) => Type::Float,
                Some(Value::Bytes(_)) => Type::Bytes,
                _ => Type::Text,
            };
            let kinds: Vec<_> = statement
                .columns()
                .map(|(place, _, declared)| {
                    type_of(&declared).map_or_else(|| (like(place), true), |kind| (kind, false))
                })
                .collect();
            rows.begin(
                statement.columns().zip(&kinds).map(|((_, name, _), (kind, _))| Column::new(name, *kind)).collect(),
            );
            while has_row {
                let values: Vec<_> = statement.values().collect();
                // Converting would turn '007' into 7, or bytes into digits.
                let changes = |((kind, is_guessed), value): (&(Type, bool), &Value)| match value {
                    Value::Text(_) => *is_guessed && *kind != Type::Text,
                    Value::Bytes(_) => *kind != Type::Bytes,
                    _ => false,
                };
                if let Some(place) = kinds.iter().zip(&values).position(changes) {
                    return Err(Error::invalid(format!(
                        "column {} holds values of several types; read it with a `query` that casts it",
                        place + 1
                    )));
                }
                rows.push(values)?;
                has_row = statement.step()?;
            }
            Ok(())
        })
    }

    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>> {
        let mut declared = self.declared(table)?;
        let columns: Vec<_> =
            declared.iter().map(|column| Column::new(&column[0], type_of(&column[1]).unwrap_or(Type::Text))).collect();
        let is_free = |alias: &&str| !columns.iter().any(|column| column.name.eq_ignore_ascii_case(alias));
        let is_table = !self
            .texts(
                "select 1 from sqlite_master where type = 'table' and name = ? collate nocase",
                &[Value::Text((&table.table).into())],
            )?
            .is_empty();
        let untyped = declared.iter().filter(|column| type_of(&column[1]).is_none());
        let untyped = untyped.map(|column| column[0].clone()).collect();
        let primary = Vec::from_iter(declared.iter().filter(|column| column[2] != "0"));
        let has_lasting_ids = matches!(primary[..], [only] if only[1].eq_ignore_ascii_case("integer"))
            || !self.texts("select 1 from pragma_index_list(?, ?)", &params_of(table))?.is_empty();
        let mut fingerprint = None;
        // A primary key may hold nulls unless the table has no row ids.
        let key = match ["_rowid_", "rowid", "oid"].into_iter().find(is_free).filter(|_| is_table) {
            Some(alias) if self.0.prepare_one(&format!("select {alias} from {table}")).is_ok() => {
                // `VACUUM` numbers the rows anew, unless a column or an index holds their ids.
                fingerprint = (!has_lasting_ids).then(|| format!("count(*) || ' ' || ifnull(max({alias}), 0)"));
                vec![alias.to_owned()]
            }
            Some(_) => {
                declared.sort_by_key(|column| column[2].parse::<u32>().ok());
                declared.iter().filter(|column| column[2] != "0").map(|column| quote(&column[0])).collect()
            }
            None => Vec::new(),
        };
        Ok((!columns.is_empty()).then_some(TableInfo { columns, untyped, key, fingerprint }))
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        Ok(self.texts("select name from sqlite_master where type in ('table', 'view') and name not glob 'sqlite_*' order by 1", &[])?.concat())
    }

    fn execute(&mut self, sql: &str) -> Result<()> {
        // A transaction that began by reading could not wait for another writer.
        self.texts(if sql == "begin" { "begin immediate" } else { sql }, &[]).map(drop)
    }

    fn insert(&mut self, table: &TableName, columns: &[Column], rows: Insertion) -> Result<()> {
        let declared = self.declared(table)?;
        // A SQLite too old for this query has no strict tables.
        let strict = self.texts("select 1 from pragma_table_list(?) where schema = ? and strict", &params_of(table));
        let is_strict = strict.is_ok_and(|rows| !rows.is_empty());
        // A column of any other declared type turns text that looks like a number into one.
        let makes_numbers = |column: &Column| {
            let name = declared
                .iter()
                .find(|known| known[0] == column.name)
                .map(|known| known[1].to_lowercase())
                .unwrap_or_default();
            let is_text = !name.contains("int") && ["text", "char", "clob"].iter().any(|word| name.contains(word));
            !(is_text || name.is_empty() || (is_strict && name == "any"))
        };
        let lossy: Vec<_> = (0..columns.len()).filter(|place| makes_numbers(&columns[*place])).collect();
        let names: Vec<_> = columns.iter().map(|column| quote(&column.name)).collect();
        let statement = self.0.prepare_one(&format!(
            "insert into {table} ({}) values ({})",
            names.join(", "),
            vec!["?"; names.len()].join(", ")
        ))?;
        for row in rows {
            let row = row?;
            let would_change = |place: &&usize| match (&row[**place], columns[**place].kind) {
                (Value::Text(text), Type::Decimal(..) | Type::Number) => {
                    text.replace(['-', '.'], "").trim_matches('0').len() > FLOAT_DIGITS
                }
                (Value::Text(text), Type::Text) => {
                    // Only Rust takes `inf` and `nan` for numbers.
                    text.contains(|c: char| c.is_ascii_digit())
                        && text.trim().parse::<f64>().is_ok_and(|number| number.to_string() != *text)
                }
                _ => false,
            };
            if let Some(place) = lossy.iter().find(would_change) {
                return Err(Error::invalid(format!(
                    "column {} would change a value by storing it as a number; declare it as text",
                    names[*place]
                )));
            }
            statement.bind(&row)?;
            statement.step()?;
        }
        Ok(())
    }
}
