//! Makes one call for `bulkhead call` or `exec`: reads its input, and writes its answer to standard output.
//!
//! Payloads may be binary, so they are passed through without being parsed or escaped.

use super::progress::with_download_bar;
use crate::arguments::CallArgs;
use crate::output::{self, CommandResult};
use bulkhead_api::limits::{MAX_PAYLOAD, check_payload};
use bulkhead_api::{Answer, Container, Error, Operations, Result, Stream};
use bytes::Bytes;
use futures_util::StreamExt;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// The most items of a stream that share one write.
const MAX_ITEMS_PER_WRITE: usize = 64;

/// The call's input: the contents of `--input`, or else the argument, or else nothing.
pub fn read_input(arguments: &CallArgs) -> Result<Bytes> {
    match (&arguments.input, &arguments.text) {
        (Some(path), _) => read_input_file(path),
        (None, Some(text)) => Ok(Bytes::copy_from_slice(text.as_bytes())),
        (None, None) => Ok(Bytes::new()),
    }
}

/// Reads a file, or standard input if the path is `-`.
fn read_input_file(path: &Path) -> Result<Bytes> {
    let read_error = |error| Error::io(format_args!("read the input from {}", path.display()), &error);
    let source: Box<dyn Read> = if path.as_os_str() == "-" {
        Box::new(io::stdin())
    } else {
        let file = File::open(path).map_err(read_error)?;
        let size = file.metadata().map_err(read_error)?.len();
        check_payload("input", size as usize, MAX_PAYLOAD)?;
        Box::new(file)
    };

    // A pipe or a device has no size to check beforehand. One byte past the limit shows that it is too large.
    let mut input = Vec::new();
    source.take(MAX_PAYLOAD + 1).read_to_end(&mut input).map_err(read_error)?;
    check_payload("input", input.len(), MAX_PAYLOAD)?;
    Ok(input.into())
}

pub async fn send_and_print(
    supervisor: &Operations,
    container: &Container,
    arguments: &CallArgs,
    input: Bytes,
) -> CommandResult {
    let mut call = container.call_raw(&arguments.action, input);
    if let Some(timeout) = arguments.timeout {
        call = call.timeout(timeout);
    }
    match with_download_bar(supervisor, call.answer()).await? {
        Answer::Reply(reply) => print_reply(reply).await,
        Answer::Stream(items) => print_stream(items).await,
    }
}

/// Prints a reply unchanged. On a terminal it also ends the last line, so that the prompt starts on a new one.
async fn print_reply(reply: Bytes) -> CommandResult {
    let ends_mid_line = reply.last().is_some_and(|byte| *byte != b'\n');
    let mut parts = vec![reply];
    if ends_mid_line && io::stdout().is_terminal() {
        parts.push(Bytes::from_static(b"\n"));
    }
    write_off_thread(parts).await
}

/// Prints each item on a line. If the stream fails, the items before the failure are printed first.
async fn print_stream(items: Stream<Bytes>) -> CommandResult {
    let mut batches = items.ready_chunks(MAX_ITEMS_PER_WRITE);
    while let Some(batch) = batches.next().await {
        let mut parts = Vec::new();
        let mut failure = None;
        for item in batch {
            match item {
                Ok(item) => parts.extend([item, Bytes::from_static(b"\n")]),
                Err(error) => failure = failure.or(Some(error)),
            }
        }

        write_off_thread(parts).await?;
        if let Some(error) = failure {
            return Err(error.into());
        }
    }
    Ok(())
}

/// Writes to standard output on a blocking thread. The runtime's only thread must keep serving its connections while a
/// slow reader blocks the write.
async fn write_off_thread(parts: Vec<Bytes>) -> CommandResult {
    bulkhead_threads::blocking_slow(move || Ok(output::write_stdout(&[&parts.concat()]))).await?
}
