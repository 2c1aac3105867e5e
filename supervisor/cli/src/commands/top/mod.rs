//! `bulkhead top`: shows each container's memory, CPU, calls, latency and crashes.
//!
//! On a terminal it redraws the table until `q` is pressed. Anywhere else it prints the table once.

mod sampler;
mod screen;

use super::interrupts::Interrupts;
use crate::output::{CommandResult, Output};
use crate::views::format::{NONE, table};
use bulkhead_api::{CrashReport, Operations, text};
use sampler::{Row, Sampler};
use screen::Screen;
use std::io::{IsTerminal, Read, stdin, stdout};
use std::time::{Duration, SystemTime};

const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// The first interval on a terminal is short, so that the screen is not blank for a second.
const FIRST_SAMPLE_INTERVAL: Duration = Duration::from_millis(100);

const BYTES_PER_MIB: f64 = 1024.0 * 1024.0;

pub async fn run(supervisor: &Operations, output: Output) -> CommandResult {
    let mut sampler = Sampler::start(supervisor).await?;
    if output.json || !stdout().is_terminal() {
        let rows = sampler.sample_after(SAMPLE_INTERVAL).await?;
        return output.show(rows.as_slice(), view);
    }

    let mut interrupts = Interrupts::catch()?;
    let screen = Screen::enter();
    let quit_key = bulkhead_threads::blocking_slow(|| Ok(wait_for_quit_key()));
    tokio::select! {
        failure = keep_drawing(&screen, &mut sampler) => failure,
        Ok(true) = quit_key => Ok(()),
        () = interrupts.next() => Ok(()),
    }
}

/// Returns only if sampling or drawing fails.
async fn keep_drawing(screen: &Screen, sampler: &mut Sampler<'_>) -> CommandResult {
    let mut interval = FIRST_SAMPLE_INTERVAL;
    loop {
        let rows = sampler.sample_after(interval).await?;
        screen.draw(&view(&rows))?;
        interval = SAMPLE_INTERVAL;
    }
}

/// Blocks until `q` is read. Returns false if standard input ends first.
fn wait_for_quit_key() -> bool {
    stdin().lock().bytes().map_while(Result::ok).any(|key| key == b'q')
}

fn view(rows: &[Row]) -> String {
    let header = ["ID", "STATE", "MEMORY", "CPU", "CALLS/S", "ERRORS/S", "MEAN", "P99", "RESTARTS", "LAST CRASH"];
    table(header, rows.iter().map(cells))
}

fn cells(row: &Row) -> [String; 10] {
    [
        row.id.clone(),
        row.state.to_string(),
        format!("{:.1} MiB", row.memory_bytes as f64 / BYTES_PER_MIB),
        format!("{:.0}%", row.cpu_percent),
        format!("{:.0}", row.calls_per_second),
        format!("{:.0}", row.errors_per_second),
        latency_cell("", row.latency_mean_seconds),
        latency_cell("≤", row.latency_p99_seconds),
        row.restarts.to_string(),
        row.last_crash.as_ref().map_or_else(|| NONE.to_owned(), crash_cell),
    ]
}

fn latency_cell(prefix: &str, seconds: Option<f64>) -> String {
    match seconds {
        Some(seconds) => format!("{prefix}{:.1?}", Duration::from_secs_f64(seconds)),
        None => NONE.to_owned(),
    }
}

fn crash_cell(crash: &CrashReport) -> String {
    let age = SystemTime::now().duration_since(crash.time).unwrap_or_default();
    let whole_seconds = Duration::from_secs(age.as_secs());
    format!("{} ago: {}", text::duration(whole_seconds), crash.summary.trim_start_matches("was "))
}
