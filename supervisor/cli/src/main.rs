//! The `bulkhead` command.
//!
//! `arguments` defines the command line, `commands` carries it out, `views` formats results for people, and `output`
//! prints them. Commands return their errors to `main`, so that every failure is printed the same way, as text or as
//! JSON.

mod arguments;
mod chaos;
mod commands;
mod job_file;
mod output;
mod views;

use arguments::Arguments;
use bulkhead_api::ErrorKind;
use clap::Parser;
use output::{CommandError, Output};
use std::process::ExitCode;

/// The exit code for an invalid command line.
const USAGE_ERROR: u8 = 2;

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => return report_parse_error(&error),
    };
    let output = Output { json: arguments.json };
    match commands::run(arguments, output) {
        Ok(()) | Err(CommandError::StdoutClosed) => ExitCode::SUCCESS,
        Err(CommandError::Failed(error)) => {
            output.show_error(&error);
            ExitCode::FAILURE
        }
    }
}

/// Prints a usage error. Clap also returns `--help` and `--version` as errors, and those exit successfully.
fn report_parse_error(error: &clap::Error) -> ExitCode {
    let _ = error.print();
    if !error.use_stderr() {
        return ExitCode::SUCCESS;
    }

    if has_json_flag() {
        let text = error.to_string();
        let first_paragraph = text.split("\n\n").next().unwrap_or_default();
        let message = first_paragraph.trim_start_matches("error: ");
        Output { json: true }.show_error(&ErrorKind::Invalid.error(message));
    }
    ExitCode::from(USAGE_ERROR)
}

/// Looks for `--json` in the raw arguments, because clap returns none of them when parsing fails.
fn has_json_flag() -> bool {
    std::env::args_os().take_while(|argument| argument != "--").any(|argument| argument == "--json")
}
