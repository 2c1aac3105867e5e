//! The little of SQLite's C interface that the plugin needs.
//!
//! No library is named at link time. The symbols are bound when the container loads, to the SQLite
//! among its dependencies.
#![allow(unsafe_code)]

use bulkhead_sdk::{Error, Result};
use serde::Serialize;
use serde_json::Value;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

const OK: c_int = 0;
const ROW: c_int = 100;
const DONE: c_int = 101;
const INTEGER: c_int = 1;
const FLOAT: c_int = 2;
const TEXT: c_int = 3;
const BLOB: c_int = 4;
/// Has SQLite copy what it is given.
const TRANSIENT: isize = -1;

type Progress = unsafe extern "C" fn(*mut c_void) -> c_int;

unsafe extern "C" {
    safe fn sqlite3_libversion() -> *const c_char;
    fn sqlite3_open(path: *const c_char, db: *mut *mut c_void) -> c_int;
    fn sqlite3_close(db: *mut c_void) -> c_int;
    fn sqlite3_errmsg(db: *mut c_void) -> *const c_char;
    fn sqlite3_busy_timeout(db: *mut c_void, ms: c_int) -> c_int;
    fn sqlite3_progress_handler(db: *mut c_void, steps: c_int, handler: Option<Progress>, data: *mut c_void);
    fn sqlite3_prepare_v2(
        db: *mut c_void,
        sql: *const c_char,
        n: c_int,
        out: *mut *mut c_void,
        tail: *mut *const c_char,
    ) -> c_int;
    fn sqlite3_finalize(statement: *mut c_void) -> c_int;
    fn sqlite3_bind_parameter_count(statement: *mut c_void) -> c_int;
    fn sqlite3_bind_null(statement: *mut c_void, at: c_int) -> c_int;
    fn sqlite3_bind_int64(statement: *mut c_void, at: c_int, value: i64) -> c_int;
    fn sqlite3_bind_double(statement: *mut c_void, at: c_int, value: f64) -> c_int;
    fn sqlite3_bind_text(statement: *mut c_void, at: c_int, text: *const u8, n: c_int, free: isize) -> c_int;
    fn sqlite3_step(statement: *mut c_void) -> c_int;
    fn sqlite3_column_count(statement: *mut c_void) -> c_int;
    fn sqlite3_column_name(statement: *mut c_void, at: c_int) -> *const c_char;
    fn sqlite3_column_type(statement: *mut c_void, at: c_int) -> c_int;
    fn sqlite3_column_int64(statement: *mut c_void, at: c_int) -> i64;
    fn sqlite3_column_double(statement: *mut c_void, at: c_int) -> f64;
    fn sqlite3_column_blob(statement: *mut c_void, at: c_int) -> *const u8;
    fn sqlite3_column_bytes(statement: *mut c_void, at: c_int) -> c_int;
}

/// # Safety
///
/// `text` must be null or end in a NUL.
unsafe fn owned(text: *const c_char) -> String {
    // SAFETY: not null, and the caller vouches for the NUL.
    if text.is_null() { String::new() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned() }
}

pub fn version() -> String {
    // SAFETY: SQLite returns a static C string.
    unsafe { owned(sqlite3_libversion()) }
}

/// A blob is an array of its bytes.
#[derive(Serialize)]
pub struct Rows {
    columns: Vec<String>,
    rows: Vec<Vec<Value>>,
}

pub struct Database(*mut c_void);

// SAFETY: a connection may move between threads as long as only one uses it at a time.
unsafe impl Send for Database {}

/// Says whether to go on.
type Check<'a> = &'a dyn Fn() -> Result<()>;

impl Database {
    pub fn open(path: &str) -> Result<Self> {
        let mut database = Self(null_mut());
        // SAFETY: SQLite hands back a connection even on failure, which `drop` closes.
        unsafe {
            let opened = sqlite3_open(CString::new(path)?.as_ptr(), &mut database.0);
            database.check(opened)?;
            // During a swap, the old process and the new one share the file.
            database.check(sqlite3_busy_timeout(database.0, 5000))?;
        }
        Ok(database)
    }

    /// Runs one statement, and gives up when `check` fails.
    pub fn query(&mut self, sql: &str, params: &[Value], check: Check) -> Result<Rows> {
        unsafe extern "C" fn give_up(check: *mut c_void) -> c_int {
            // SAFETY: set below to a `Check` that outlives its registration.
            c_int::from(unsafe { *check.cast::<Check>() }().is_err())
        }
        check()?;
        let sql = CString::new(sql).map_err(|_| Error::invalid("the SQL holds a NUL character"))?;
        let (statement, rest) = self.prepare(&sql)?;
        let statement = statement.ok_or_else(|| Error::invalid("the SQL holds no statement"))?;
        if !matches!(self.prepare(rest), Ok((None, _))) {
            return Err(Error::invalid("the SQL holds several statements; send them one at a time"));
        }
        statement.bind(params)?;
        // SAFETY: the connection is open, and the handler is removed before `check` goes.
        unsafe { sqlite3_progress_handler(self.0, 10_000, Some(give_up), (&raw const check).cast_mut().cast()) };
        let rows = statement.rows();
        // SAFETY: the connection is open.
        unsafe { sqlite3_progress_handler(self.0, 0, None, null_mut()) };
        rows.or_else(|error| check().and(Err(error)))
    }

    /// The first statement, if there is one, and the text after it.
    fn prepare<'s>(&self, sql: &'s CStr) -> Result<(Option<Statement<'_>>, &'s CStr)> {
        let (mut raw, mut rest) = (null_mut(), null());
        // SAFETY: the connection is open. On success `rest` points into `sql`, or at its NUL.
        unsafe {
            self.check(sqlite3_prepare_v2(self.0, sql.as_ptr(), -1, &mut raw, &mut rest))?;
            Ok(((!raw.is_null()).then(|| Statement { database: self, raw }), CStr::from_ptr(rest)))
        }
    }

    fn check(&self, code: c_int) -> Result<()> {
        // SAFETY: the message is a C string, good until the next use of this connection.
        if code == OK { Ok(()) } else { Err(Error::new(unsafe { owned(sqlite3_errmsg(self.0)) })) }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // SAFETY: statements borrow the connection, so none is left.
        unsafe { sqlite3_close(self.0) };
    }
}

struct Statement<'a> {
    database: &'a Database,
    raw: *mut c_void,
}

impl Statement<'_> {
    fn bind(&self, params: &[Value]) -> Result<()> {
        // SAFETY: the statement lives until `drop`.
        let wanted = unsafe { sqlite3_bind_parameter_count(self.raw) };
        if wanted as usize != params.len() {
            return Err(Error::invalid(format!("the statement takes {wanted} `params`, not {}", params.len())));
        }
        for (at, param) in (1..).zip(params) {
            // SAFETY: the statement lives until `drop`, and SQLite copies the text.
            self.database.check(unsafe {
                match (param, param.as_i64(), param.as_f64()) {
                    (Value::Null, ..) => sqlite3_bind_null(self.raw, at),
                    (Value::Bool(flag), ..) => sqlite3_bind_int64(self.raw, at, i64::from(*flag)),
                    (Value::String(text), ..) => {
                        sqlite3_bind_text(self.raw, at, text.as_ptr(), text.len().try_into()?, TRANSIENT)
                    }
                    (_, Some(integer), _) => sqlite3_bind_int64(self.raw, at, integer),
                    (_, _, Some(float)) if param.is_f64() => sqlite3_bind_double(self.raw, at, float),
                    _ => return Err(Error::invalid(format!("parameter {at} is not a value that SQLite can hold"))),
                }
            })?;
        }
        Ok(())
    }

    fn rows(&self) -> Result<Rows> {
        // SAFETY: the statement lives until `drop`, and the columns are within its count.
        unsafe {
            let columns = 0..sqlite3_column_count(self.raw);
            let mut rows = Vec::new();
            loop {
                match sqlite3_step(self.raw) {
                    ROW => rows.push(columns.clone().map(|at| self.value(at)).collect()),
                    DONE => break,
                    code => self.database.check(code)?,
                }
            }
            Ok(Rows { columns: columns.map(|at| owned(sqlite3_column_name(self.raw, at))).collect(), rows })
        }
    }

    fn value(&self, at: c_int) -> Value {
        // SAFETY: the statement lives until `drop`. The bytes are copied before the next step, and
        // their length is asked for after their address, as SQLite requires.
        unsafe {
            let bytes = || match sqlite3_column_blob(self.raw, at) {
                start if start.is_null() => Vec::new(),
                start => std::slice::from_raw_parts(start, sqlite3_column_bytes(self.raw, at) as usize).to_vec(),
            };
            match sqlite3_column_type(self.raw, at) {
                INTEGER => sqlite3_column_int64(self.raw, at).into(),
                // JSON has no infinity, and null would hide it.
                FLOAT => match sqlite3_column_double(self.raw, at) {
                    float if float.is_finite() => float.into(),
                    float => float.to_string().into(),
                },
                TEXT => String::from_utf8(bytes()).map_or_else(|error| error.into_bytes().into(), Value::String),
                BLOB => bytes().into(),
                _ => Value::Null,
            }
        }
    }
}

impl Drop for Statement<'_> {
    fn drop(&mut self) {
        // SAFETY: prepared by this connection, and finalized only here.
        unsafe { sqlite3_finalize(self.raw) };
    }
}
