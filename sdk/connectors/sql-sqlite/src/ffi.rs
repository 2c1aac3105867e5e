//! The little of SQLite's C interface that the driver needs.
//!
//! No library is named at link time. The symbols are bound when the container loads, to the SQLite
//! among its dependencies.
#![allow(unsafe_code)]

use bulkhead_sdk::components::Value;
use bulkhead_sdk::{Error, Result};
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
    fn sqlite3_bind_blob(statement: *mut c_void, at: c_int, bytes: *const u8, n: c_int, free: isize) -> c_int;
    fn sqlite3_reset(statement: *mut c_void) -> c_int;
    fn sqlite3_stmt_readonly(statement: *mut c_void) -> c_int;
    fn sqlite3_column_decltype(statement: *mut c_void, at: c_int) -> *const c_char;
    fn sqlite3_step(statement: *mut c_void) -> c_int;
    fn sqlite3_column_count(statement: *mut c_void) -> c_int;
    fn sqlite3_column_name(statement: *mut c_void, at: c_int) -> *const c_char;
    fn sqlite3_column_type(statement: *mut c_void, at: c_int) -> c_int;
    fn sqlite3_column_int64(statement: *mut c_void, at: c_int) -> i64;
    fn sqlite3_column_double(statement: *mut c_void, at: c_int) -> f64;
    fn sqlite3_column_blob(statement: *mut c_void, at: c_int) -> *const u8;
    fn sqlite3_column_text(statement: *mut c_void, at: c_int) -> *const u8;
    fn sqlite3_column_bytes(statement: *mut c_void, at: c_int) -> c_int;
}

/// # Safety
///
/// `text` must be null or end in a NUL.
unsafe fn owned(text: *const c_char) -> String {
    // SAFETY: not null, and the caller vouches for the NUL.
    if text.is_null() { String::new() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned() }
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
            // Other nodes of a job, and the old process during a swap, share the file.
            database.check(sqlite3_busy_timeout(database.0, 20_000))?;
        }
        Ok(database)
    }

    /// Runs `work`, whose statements give up when `check` fails.
    pub fn watched(&self, check: Check, work: impl FnOnce() -> Result<()>) -> Result<()> {
        unsafe extern "C" fn give_up(check: *mut c_void) -> c_int {
            // SAFETY: set below to a `Check` that outlives its registration.
            c_int::from(unsafe { *check.cast::<Check>() }().is_err())
        }
        struct Unset<'a>(&'a Database);
        impl Drop for Unset<'_> {
            fn drop(&mut self) {
                // SAFETY: the connection is open.
                unsafe { sqlite3_progress_handler(self.0.0, 0, None, null_mut()) };
            }
        }
        let _unset = Unset(self);
        // SAFETY: the connection is open, and the handler is removed before `check` goes.
        unsafe { sqlite3_progress_handler(self.0, 10_000, Some(give_up), (&raw const check).cast_mut().cast()) };
        work().or_else(|error| check().and(Err(error)))
    }

    pub fn prepare_one(&self, sql: &str) -> Result<Statement<'_>> {
        let sql = CString::new(sql).map_err(|_| Error::invalid("the SQL holds a NUL character"))?;
        let (statement, rest) = self.prepare(&sql)?;
        if !matches!(self.prepare(rest), Ok((None, _))) {
            return Err(Error::invalid("the SQL holds several statements; send them one at a time"));
        }
        statement.ok_or_else(|| Error::invalid("the SQL holds no statement"))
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

pub struct Statement<'a> {
    database: &'a Database,
    raw: *mut c_void,
}

impl Statement<'_> {
    /// Also rewinds it.
    pub fn bind(&self, params: &[Value]) -> Result<()> {
        // SAFETY: the statement lives until `drop`.
        let wanted = unsafe {
            sqlite3_reset(self.raw);
            sqlite3_bind_parameter_count(self.raw)
        };
        if wanted as usize != params.len() {
            return Err(Error::invalid(format!("the statement takes {wanted} `params`, not {}", params.len())));
        }
        for (at, param) in (1..).zip(params) {
            // SAFETY: the statement lives until `drop`, and SQLite copies the text and the bytes.
            self.database.check(unsafe {
                match param {
                    Value::Bool(flag) => sqlite3_bind_int64(self.raw, at, i64::from(*flag)),
                    Value::Int(number) => sqlite3_bind_int64(self.raw, at, *number),
                    // As a float, NaN would become null.
                    Value::Float(number) if !number.is_nan() => sqlite3_bind_double(self.raw, at, *number),
                    Value::Bytes(bytes) => {
                        sqlite3_bind_blob(self.raw, at, bytes.as_ptr(), bytes.len().try_into()?, TRANSIENT)
                    }
                    other => match other.text() {
                        Some(text) => sqlite3_bind_text(self.raw, at, text.as_ptr(), text.len().try_into()?, TRANSIENT),
                        None => sqlite3_bind_null(self.raw, at),
                    },
                }
            })?;
        }
        Ok(())
    }

    pub fn only_reads(&self) -> bool {
        // SAFETY: the statement lives until `drop`.
        unsafe { sqlite3_stmt_readonly(self.raw) != 0 }
    }

    /// False when there is no further row.
    pub fn step(&self) -> Result<bool> {
        // SAFETY: the statement lives until `drop`.
        match unsafe { sqlite3_step(self.raw) } {
            code @ (ROW | DONE) => Ok(code == ROW),
            code => self.database.check(code).map(|()| false),
        }
    }

    fn places(&self) -> std::ops::Range<c_int> {
        // SAFETY: the statement lives until `drop`.
        0..unsafe { sqlite3_column_count(self.raw) }
    }

    /// The place, the name and the declared type of each.
    pub fn columns(&self) -> impl Iterator<Item = (c_int, String, String)> {
        // SAFETY: the statement lives until `drop`, and gives C strings or null.
        self.places().map(|at| unsafe {
            (at, owned(sqlite3_column_name(self.raw, at)), owned(sqlite3_column_decltype(self.raw, at)))
        })
    }

    pub fn values(&self) -> impl Iterator<Item = Value<'static>> {
        self.places().map(|at| self.value(at))
    }

    pub fn value(&self, at: c_int) -> Value<'static> {
        // SAFETY: the statement lives until `drop`. The bytes are copied before the next step, and
        // their length is asked for after their address, as SQLite requires.
        unsafe {
            let bytes = |start: *const u8| match start {
                start if start.is_null() => Vec::new(),
                start => std::slice::from_raw_parts(start, sqlite3_column_bytes(self.raw, at) as usize).to_vec(),
            };
            match sqlite3_column_type(self.raw, at) {
                INTEGER => Value::Int(sqlite3_column_int64(self.raw, at)),
                FLOAT => Value::Float(sqlite3_column_double(self.raw, at)),
                // As a blob, text would come in the file's encoding, which may be UTF-16.
                TEXT => String::from_utf8(bytes(sqlite3_column_text(self.raw, at)))
                    .map_or_else(|error| Value::Bytes(error.into_bytes().into()), |text| Value::Text(text.into())),
                BLOB => Value::Bytes(bytes(sqlite3_column_blob(self.raw, at)).into()),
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
