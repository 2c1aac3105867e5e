//! Safe wrappers for the part of SQLite's C interface that the driver needs.
//!
//! No library is named at link time. The symbols are bound when the container loads, to the SQLite
//! among its dependencies. That is what lets an operator replace SQLite without rebuilding the driver.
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
/// Tells SQLite to copy the text or the bytes that are being bound.
const TRANSIENT: isize = -1;

/// How long to wait for a lock on the file. Other nodes of a job share it, as does the old process during a swap.
const BUSY_TIMEOUT_MS: c_int = 20_000;

/// How many instructions SQLite's virtual machine runs between two calls of the progress handler.
const PROGRESS_INTERVAL: c_int = 10_000;

type ProgressHandler = unsafe extern "C" fn(*mut c_void) -> c_int;

unsafe extern "C" {
    fn sqlite3_open(path: *const c_char, db: *mut *mut c_void) -> c_int;
    fn sqlite3_close(db: *mut c_void) -> c_int;
    fn sqlite3_errmsg(db: *mut c_void) -> *const c_char;
    fn sqlite3_busy_timeout(db: *mut c_void, ms: c_int) -> c_int;
    fn sqlite3_progress_handler(db: *mut c_void, steps: c_int, handler: Option<ProgressHandler>, data: *mut c_void);
    fn sqlite3_prepare_v2(
        db: *mut c_void,
        sql: *const c_char,
        length: c_int,
        out: *mut *mut c_void,
        tail: *mut *const c_char,
    ) -> c_int;
    fn sqlite3_finalize(statement: *mut c_void) -> c_int;
    fn sqlite3_bind_parameter_count(statement: *mut c_void) -> c_int;
    fn sqlite3_bind_null(statement: *mut c_void, index: c_int) -> c_int;
    fn sqlite3_bind_int64(statement: *mut c_void, index: c_int, value: i64) -> c_int;
    fn sqlite3_bind_double(statement: *mut c_void, index: c_int, value: f64) -> c_int;
    fn sqlite3_bind_text(
        statement: *mut c_void,
        index: c_int,
        text: *const u8,
        length: c_int,
        destructor: isize,
    ) -> c_int;
    fn sqlite3_bind_blob(
        statement: *mut c_void,
        index: c_int,
        bytes: *const u8,
        length: c_int,
        destructor: isize,
    ) -> c_int;
    fn sqlite3_reset(statement: *mut c_void) -> c_int;
    fn sqlite3_stmt_readonly(statement: *mut c_void) -> c_int;
    fn sqlite3_column_decltype(statement: *mut c_void, index: c_int) -> *const c_char;
    fn sqlite3_step(statement: *mut c_void) -> c_int;
    fn sqlite3_column_count(statement: *mut c_void) -> c_int;
    fn sqlite3_column_name(statement: *mut c_void, index: c_int) -> *const c_char;
    fn sqlite3_column_type(statement: *mut c_void, index: c_int) -> c_int;
    fn sqlite3_column_int64(statement: *mut c_void, index: c_int) -> i64;
    fn sqlite3_column_double(statement: *mut c_void, index: c_int) -> f64;
    fn sqlite3_column_blob(statement: *mut c_void, index: c_int) -> *const u8;
    fn sqlite3_column_text(statement: *mut c_void, index: c_int) -> *const u8;
    fn sqlite3_column_bytes(statement: *mut c_void, index: c_int) -> c_int;
}

/// Copies a C string. Null gives an empty string.
///
/// # Safety
///
/// `text` must be null or end in a NUL.
unsafe fn copy_string(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: `text` is not null, and the caller guarantees that it ends in a NUL.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

/// An open connection.
pub struct Database {
    raw: *mut c_void,
}

// SAFETY: a connection may move between threads as long as only one uses it at a time.
unsafe impl Send for Database {}

/// Fails when the running statement should be interrupted.
type InterruptCheck<'a> = &'a dyn Fn() -> Result<()>;

impl Database {
    pub fn open(path: &str) -> Result<Self> {
        let mut database = Self { raw: null_mut() };
        let path = CString::new(path)?;
        // SAFETY: `path` is a C string. SQLite returns a connection even on failure, which `drop` closes.
        let code = unsafe { sqlite3_open(path.as_ptr(), &mut database.raw) };
        database.check_code(code)?;

        // SAFETY: the connection is open.
        let code = unsafe { sqlite3_busy_timeout(database.raw, BUSY_TIMEOUT_MS) };
        database.check_code(code)?;
        Ok(database)
    }

    /// Runs `work`, and interrupts its statements when `check` fails.
    pub fn run_interruptibly(&self, check: InterruptCheck, work: impl FnOnce() -> Result<()>) -> Result<()> {
        unsafe extern "C" fn should_interrupt(check: *mut c_void) -> c_int {
            // SAFETY: this is the pointer registered below, to a value that outlives the registration.
            let check = unsafe { *check.cast::<InterruptCheck>() };
            c_int::from(check().is_err())
        }

        let _guard = ProgressHandlerGuard { database: self };
        let check_pointer = (&raw const check).cast_mut().cast();
        // SAFETY: the connection is open, and the guard removes the handler before `check` goes out of scope.
        unsafe { sqlite3_progress_handler(self.raw, PROGRESS_INTERVAL, Some(should_interrupt), check_pointer) };

        let result = work();
        if result.is_err() {
            // SQLite reports only that it was interrupted, and the error from `check` says why.
            check()?;
        }
        result
    }

    /// Prepares `sql`, which must hold exactly one statement.
    pub fn prepare(&self, sql: &str) -> Result<PreparedStatement<'_>> {
        let sql = CString::new(sql).map_err(|_| Error::invalid("the SQL holds a NUL character"))?;
        let (statement, rest) = self.prepare_first(&sql)?;
        if !matches!(self.prepare_first(rest), Ok((None, _))) {
            return Err(Error::invalid("the SQL holds several statements; send them one at a time"));
        }
        statement.ok_or_else(|| Error::invalid("the SQL holds no statement"))
    }

    /// Returns the first statement, if there is one, and the text after it.
    fn prepare_first<'s>(&self, sql: &'s CStr) -> Result<(Option<PreparedStatement<'_>>, &'s CStr)> {
        let mut raw = null_mut();
        let mut rest = null();
        // SAFETY: the connection is open, and a length of -1 makes SQLite read `sql` up to its NUL.
        let code = unsafe { sqlite3_prepare_v2(self.raw, sql.as_ptr(), -1, &mut raw, &mut rest) };
        self.check_code(code)?;

        let statement = if raw.is_null() { None } else { Some(PreparedStatement { database: self, raw }) };
        // SAFETY: on success `rest` points into `sql`, or at its NUL.
        let rest = unsafe { CStr::from_ptr(rest) };
        Ok((statement, rest))
    }

    /// Turns a result code other than `OK` into an error with SQLite's message.
    fn check_code(&self, code: c_int) -> Result<()> {
        if code == OK {
            return Ok(());
        }
        // SAFETY: the message is a C string, which is valid until the next use of this connection.
        let message = unsafe { copy_string(sqlite3_errmsg(self.raw)) };
        Err(Error::new(message))
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // SAFETY: statements borrow the connection, so none is left.
        unsafe { sqlite3_close(self.raw) };
    }
}

/// Removes a connection's progress handler when it is dropped, which also happens on a panic.
struct ProgressHandlerGuard<'a> {
    database: &'a Database,
}

impl Drop for ProgressHandlerGuard<'_> {
    fn drop(&mut self) {
        // SAFETY: the connection is open.
        unsafe { sqlite3_progress_handler(self.database.raw, 0, None, null_mut()) };
    }
}

pub struct PreparedStatement<'a> {
    database: &'a Database,
    raw: *mut c_void,
}

/// A column of a statement's result.
pub struct ResultColumn {
    pub index: c_int,
    pub name: String,
    /// Empty for an expression, and for a column that was declared without a type.
    pub declared_type: String,
}

impl PreparedStatement<'_> {
    /// Resets the statement, so that it can run again, and binds its parameters.
    pub fn bind(&self, params: &[Value]) -> Result<()> {
        // SAFETY: the statement lives until `drop`.
        let expected = unsafe {
            sqlite3_reset(self.raw);
            sqlite3_bind_parameter_count(self.raw)
        };
        if expected as usize != params.len() {
            return Err(Error::invalid(format!("the statement takes {expected} `params`, not {}", params.len())));
        }

        for (index, param) in (1..).zip(params) {
            self.bind_one(index, param)?;
        }
        Ok(())
    }

    /// Binds the parameter at `index`, which counts from 1.
    fn bind_one(&self, index: c_int, param: &Value) -> Result<()> {
        // SAFETY: the statement lives until `drop`, and SQLite copies the text and the bytes.
        let code = unsafe {
            match param {
                Value::Bool(flag) => sqlite3_bind_int64(self.raw, index, i64::from(*flag)),
                Value::Int(number) => sqlite3_bind_int64(self.raw, index, *number),
                // NaN is bound as text, because SQLite would store a NaN float as null.
                Value::Float(number) if !number.is_nan() => sqlite3_bind_double(self.raw, index, *number),
                Value::Bytes(bytes) => {
                    sqlite3_bind_blob(self.raw, index, bytes.as_ptr(), bytes.len().try_into()?, TRANSIENT)
                }
                other => match other.text() {
                    Some(text) => sqlite3_bind_text(self.raw, index, text.as_ptr(), text.len().try_into()?, TRANSIENT),
                    None => sqlite3_bind_null(self.raw, index),
                },
            }
        };
        self.database.check_code(code)
    }

    pub fn is_read_only(&self) -> bool {
        // SAFETY: the statement lives until `drop`.
        unsafe { sqlite3_stmt_readonly(self.raw) != 0 }
    }

    /// Advances to the next row. Returns `false` if there is none.
    pub fn step(&self) -> Result<bool> {
        // SAFETY: the statement lives until `drop`.
        match unsafe { sqlite3_step(self.raw) } {
            ROW => Ok(true),
            DONE => Ok(false),
            code => self.database.check_code(code).map(|()| false),
        }
    }

    fn column_indices(&self) -> std::ops::Range<c_int> {
        // SAFETY: the statement lives until `drop`.
        0..unsafe { sqlite3_column_count(self.raw) }
    }

    pub fn columns(&self) -> impl Iterator<Item = ResultColumn> {
        // SAFETY: the statement lives until `drop`, and both functions return a C string or null.
        self.column_indices().map(|index| unsafe {
            ResultColumn {
                index,
                name: copy_string(sqlite3_column_name(self.raw, index)),
                declared_type: copy_string(sqlite3_column_decltype(self.raw, index)),
            }
        })
    }

    /// The cells of the current row.
    pub fn values(&self) -> impl Iterator<Item = Value<'static>> {
        self.column_indices().map(|index| self.value(index))
    }

    /// One cell of the current row. Text that is not valid UTF-8 is returned as bytes.
    pub fn value(&self, index: c_int) -> Value<'static> {
        // SAFETY: the statement lives until `drop`. The bytes are copied before the next step, and
        // their length is asked for after their address, as SQLite requires.
        unsafe {
            let copy_bytes = |start: *const u8| {
                if start.is_null() {
                    return Vec::new();
                }
                let length = sqlite3_column_bytes(self.raw, index) as usize;
                std::slice::from_raw_parts(start, length).to_vec()
            };
            match sqlite3_column_type(self.raw, index) {
                INTEGER => Value::Int(sqlite3_column_int64(self.raw, index)),
                FLOAT => Value::Float(sqlite3_column_double(self.raw, index)),
                // `sqlite3_column_blob` would return text in the file's encoding, which may be UTF-16.
                TEXT => match String::from_utf8(copy_bytes(sqlite3_column_text(self.raw, index))) {
                    Ok(text) => Value::Text(text.into()),
                    Err(error) => Value::Bytes(error.into_bytes().into()),
                },
                BLOB => Value::Bytes(copy_bytes(sqlite3_column_blob(self.raw, index)).into()),
                _ => Value::Null,
            }
        }
    }
}

impl Drop for PreparedStatement<'_> {
    fn drop(&mut self) {
        // SAFETY: this connection prepared the statement, and it is finalized only here.
        unsafe { sqlite3_finalize(self.raw) };
    }
}
