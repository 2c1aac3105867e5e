//! The driver for `postgresql://USER:PASSWORD@HOST:PORT/DATABASE`.
//!
//! Every value crosses as PostgreSQL's own text for it, which loses no digit.

mod copy;

use bulkhead_sdk::components::{Column, Type, Value};
use bulkhead_sdk::{Error, Result};
use bulkhead_sql_driver::{Connection, Insertion, Rows, Statement, TableInfo, TableName, quote};
use postgres::config::SslMode;
use postgres::types::Type as Own;
use postgres::{Client, Config, NoTls, SimpleQueryMessage};
use std::io::{BufRead, Write};
use std::time::Duration;
use tokio_postgres_rustls::MakeRustlsConnect;

/// So that text means the same whatever the server's defaults are.
const SESSION: &str = "set time zone 'UTC'; set datestyle = 'ISO'; set extra_float_digits = 3; \
                       set intervalstyle = 'postgres'; set bytea_output = 'hex'; set standard_conforming_strings = on";

struct Postgres(Client);

bulkhead_sdk::export_providers!(|| Ok(bulkhead_sql_driver::offer::<Postgres>(&["postgresql", "postgres"])));

fn column(column: &postgres::Column) -> Column {
    let kind = match *column.type_() {
        Own::BOOL => Type::Bool,
        Own::INT2 | Own::INT4 | Own::INT8 => Type::Int,
        Own::FLOAT4 | Own::FLOAT8 => Type::Float,
        // The modifier is 4 more than the precision, shifted, and the scale; or -1 for any number.
        Own::NUMERIC => Type::decimal(
            (i64::from(column.type_modifier()) - 4) >> 16,
            (i64::from(column.type_modifier()) - 4) & 0xffff,
        ),
        Own::BYTEA => Type::Bytes,
        Own::DATE => Type::Date,
        Own::TIME => Type::Time,
        Own::TIMESTAMP => Type::Timestamp,
        Own::TIMESTAMPTZ => Type::TimestampTz,
        _ => Type::Text,
    };
    Column::new(column.name(), kind)
}

/// Of a `numeric` that has one. It takes the modifier's low 11 bits, and may be negative.
fn scale(column: &postgres::Column) -> Option<i64> {
    let modifier = i64::from(column.type_modifier()) - 4;
    (*column.type_() == Own::NUMERIC && modifier >= 0).then_some(((modifier & 0x7ff) ^ 1024) - 1024)
}

/// The least scale that holds a number exactly. None if any does.
fn places(number: &str) -> Option<i64> {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (last, point) =
        (digits.rfind(|c| matches!(c, '1'..='9'))? as i64, digits.find('.').unwrap_or(digits.len()) as i64);
    Some((last - point + i64::from(last < point)).saturating_sub(exponent.parse().ok()?))
}

impl Postgres {
    fn columns(&mut self, sql: &str) -> Result<Vec<Column>> {
        Ok(self.0.prepare(sql)?.columns().iter().map(column).collect())
    }

    fn names(&mut self, sql: &str, params: &[&(dyn postgres::types::ToSql + Sync)]) -> Result<Vec<String>> {
        Ok(self.0.query(sql, params)?.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }
}

impl Connection for Postgres {
    const LITERAL: &str = "quote_literal";

    fn open(url: &str, _: bool) -> Result<Self> {
        let url = url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
        let mut config: Config = url.parse().map_err(|_| {
            Error::invalid(
                "the `url` is not of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE, or has an unknown \
                 parameter; in place of `sslrootcert`, set SSL_CERT_FILE",
            )
        })?;
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(10));
        }
        let mut client = if config.get_ssl_mode() == SslMode::Require {
            #[allow(deprecated, reason = "it builds in seconds, and with nothing but a C compiler")]
            let _ = rustls::crypto::ring::default_provider().install_default();
            config.connect(
                MakeRustlsConnect::with_native_certs()
                    .map_err(|_| "the system has no certificates; set SSL_CERT_FILE")?
                    .0,
            )?
        } else {
            config.connect(NoTls)?
        };
        client.batch_execute(SESSION)?;
        Ok(Self(client))
    }

    fn type_name(kind: Type) -> String {
        match kind {
            Type::Int => "bigint".to_owned(),
            Type::Float => "double precision".to_owned(),
            Type::Number => "numeric".to_owned(),
            Type::Bytes => "bytea".to_owned(),
            kind => kind.to_string(),
        }
    }

    fn run(
        &mut self,
        Statement { sql, params, is_bulk }: &Statement,
        rows: &mut Rows,
        _: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        // Preparing also refuses a text of several statements.
        rows.begin(self.columns(sql)?);
        if *is_bulk {
            self.execute("begin read only")?;
            for line in self.0.copy_out(&format!("copy ({sql}\n) to stdout"))?.split(b'\n') {
                rows.push(copy::cells(&String::from_utf8(line?)?))?;
            }
            return self.execute("commit");
        }
        let literals: Vec<_> = params
            .iter()
            .map(|param| match param.as_str().map_or_else(|| param.to_string(), str::to_owned) {
                _ if param.is_null() => "null".to_owned(),
                text => format!("'{}'", text.replace('\'', "''")),
            })
            .collect();
        let with_params = format!("prepare given as {sql}\n; execute given({}); deallocate given", literals.join(", "));
        for message in self.0.simple_query(if params.is_empty() { sql } else { &with_params })? {
            if let SimpleQueryMessage::Row(row) = message {
                rows.push(
                    (0..row.len()).map(|place| row.get(place).map_or(Value::Null, |text| Value::Text(text.into()))),
                )?;
            }
        }
        Ok(())
    }

    fn describe(&mut self, table: &TableName) -> Result<Option<TableInfo>> {
        let name = table.to_string();
        let about = "select case when relhassubclass and relkind = 'r' then 'inherited' else relkind::text end from pg_class where oid = to_regclass($1)";
        let Some(kind) = self.names(about, &[&name])?.pop() else { return Ok(None) };
        let primary = "select attname::text from pg_index join pg_attribute on attrelid = indrelid and attnum = any(indkey[0:indnkeyatts - 1]) \
                       where indrelid = to_regclass($1) and indisprimary order by array_position(indkey::int2[], attnum)";
        let primary: Vec<_> = self.names(primary, &[&name])?.iter().map(|name| quote(name)).collect();
        let (key, fingerprint) = match kind.as_str() {
            // Child tables can repeat their parent's key.
            "inherited" => (Vec::new(), None),
            // A row's place on disk changes with an update or a full vacuum.
            "r" | "m" if primary.is_empty() => {
                let file = format!("pg_relation_filenode('{}')", name.replace('\'', "''"));
                (vec!["ctid".to_owned()], Some(format!("concat_ws(' ', count(*), sum(xmin::text::bigint), {file})")))
            }
            _ => (primary, None),
        };
        Ok(Some(TableInfo {
            columns: self.columns(&format!("select * from {table}"))?,
            untyped: Vec::new(),
            key,
            fingerprint,
        }))
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.names("select table_name::text from information_schema.tables where table_schema = any(current_schemas(false)) order by 1", &[])
    }

    fn execute(&mut self, sql: &str) -> Result<()> {
        Ok(self.0.batch_execute(sql)?)
    }

    /// An advisory lock leaves the catalogue's cache stale, which locking a table then mends.
    fn take_turn_to_create(&mut self) -> Result<()> {
        self.execute("select pg_advisory_xact_lock(hashtext('dev.bulkhead.sql')); select from pg_catalog.pg_am")
    }

    fn insert(&mut self, table: &TableName, columns: &[Column], rows: Insertion) -> Result<()> {
        let names: Vec<_> = columns.iter().map(|column| quote(&column.name)).collect();
        let mut scales = Vec::new();
        if columns.iter().any(|column| column.kind == Type::Number) {
            scales.extend(
                self.0.prepare(&format!("select {} from {table}", names.join(", ")))?.columns().iter().map(scale),
            );
        }
        let mut text = String::new();
        for row in rows {
            let row = row?;
            for ((value, scale), name) in row.iter().zip(&scales).zip(&names) {
                if scale.is_some_and(|scale| value.text().as_deref().and_then(places) > Some(scale)) {
                    return Err(Error::invalid(format!("column {name} would round a value; give it a larger scale")));
                }
            }
            copy::write(&row, &mut text);
        }
        let mut writer = self.0.copy_in(&format!("copy {table} ({}) from stdin", names.join(", ")))?;
        writer.write_all(text.as_bytes())?;
        Ok(writer.finish().map(drop)?)
    }
}
