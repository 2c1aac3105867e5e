//! Conversions for errors and crash reports.
//!
//! A kind or a cause that only a newer release knows becomes a general one, and its message is kept.

use super::{time_from_micros, time_to_micros};
use crate::status::KINDS;
use crate::v1;
use bulkhead_api::{CrashCause, CrashReport, Error, ErrorKind};

impl From<Error> for v1::Error {
    fn from(error: Error) -> Self {
        let kind = KINDS.iter().find(|(kind, ..)| *kind == error.kind());
        Self {
            kind: kind.map_or(v1::ErrorKind::Internal, |(_, kind, _)| *kind).into(),
            message: error.message().to_owned(),
            container: error.container().map(str::to_owned),
            crash: error.crash().cloned().map(|crash| Box::new(crash.into())),
        }
    }
}

impl From<v1::Error> for Error {
    fn from(wire: v1::Error) -> Self {
        let kind = KINDS.iter().find(|(_, kind, _)| *kind == wire.kind());
        let mut error = kind.map_or(ErrorKind::Internal, |(kind, ..)| *kind).error(wire.message);
        if let Some(container) = wire.container {
            error = error.in_container(container);
        }
        if let Some(crash) = wire.crash {
            error = error.with_crash((*crash).into());
        }
        error
    }
}

impl From<CrashReport> for v1::CrashReport {
    fn from(report: CrashReport) -> Self {
        Self {
            time_micros: time_to_micros(report.time),
            pid: report.pid,
            generation: report.generation,
            cause: report.cause.to_string(),
            summary: report.summary,
            signal: report.signal,
            exit_code: report.exit_code,
            library: report.library,
            symbol: report.symbol,
            calls: report.calls,
            log: report.log,
        }
    }
}

impl From<v1::CrashReport> for CrashReport {
    fn from(wire: v1::CrashReport) -> Self {
        let mut report = Self::default();
        report.time = time_from_micros(wire.time_micros);
        report.pid = wire.pid;
        report.generation = wire.generation;
        report.cause = CrashCause::from_name(&wire.cause).unwrap_or(CrashCause::Other);
        report.summary = wire.summary;
        report.signal = wire.signal;
        report.exit_code = wire.exit_code;
        report.library = wire.library;
        report.symbol = wire.symbol;
        report.calls = wire.calls;
        report.log = wire.log;
        report
    }
}
