//! How long recovery from SIGKILL takes, and how much swaps slow calls down.
//!
//! Each is reported beside the figure that it is judged against: a cold start, and calls with no swap.

use crate::Result;
use crate::built::{compile_libraries, plugin};
use crate::calls::{SMALL_INPUT, cold_start_ms, echo};
use crate::figures::{Samples, report};
use crate::supervisor::{Mode, RunningSupervisor};
use bulkhead_api::{Container, ErrorKind};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

const LOAD_TIME: Duration = Duration::from_secs(3);
const SWAP_INTERVAL: Duration = Duration::from_millis(100);
const CALLERS: usize = 4;
const KILLS: usize = 41;

pub async fn measure() -> Result {
    let folder = tempfile::tempdir()?;
    let library = compile_libraries(folder.path(), 1)?.remove(0);
    for (subject, mode) in [("bulkhead-embedded", Mode::Embedded), ("bulkhead-daemon", Mode::Daemon)] {
        let supervisor = RunningSupervisor::start(mode).await?;
        let spec = plugin("echo")?;
        report(subject, "cold_start_p50", cold_start_ms(&supervisor, &spec, "echo").await?, "ms");
        let container = supervisor.create(spec).await?;
        report(subject, "kill_to_reply_p50", median_recovery_us(&container).await? / 1e3, "ms");

        container.add_dependency(&library).await?;
        report(subject, "steady_call_p99", latencies_under_load(&container).await?.percentile(99), "us");

        let swapping = tokio::spawn(swap_repeatedly(container.clone()));
        let calls = latencies_under_load(&container).await?;
        report(subject, "swapping_call_p99", calls.percentile(99), "us");
        report(subject, "swaps", swapping.await??, "1/s");
    }
    Ok(())
}

/// The median time from SIGKILL to the first reply of the replacement process.
async fn median_recovery_us(container: &Container) -> Result<f64> {
    let mut samples = Samples::default();
    for _ in 0..KILLS {
        echo(container, "echo", &SMALL_INPUT).await?;
        let before = container.inspect().await?;
        let started = Instant::now();
        kill(Pid::from_raw(before.pids[0] as i32), Signal::SIGKILL)?;

        // The dying process may still answer a call, or make one fail. Only a reply after the restart counts.
        loop {
            match container.call_raw("echo", SMALL_INPUT).await {
                Ok(_) => {
                    let elapsed = started.elapsed();
                    if container.inspect().await?.restarts > before.restarts {
                        samples.add(elapsed);
                        break;
                    }
                }
                Err(error) if error.kind() == ErrorKind::Crashed => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    Ok(samples.percentile(50))
}

/// The latencies of concurrent callers during [`LOAD_TIME`]. One failed call fails the trial.
async fn latencies_under_load(container: &Container) -> Result<Samples> {
    let deadline = Instant::now() + LOAD_TIME;
    let mut callers = JoinSet::new();
    for _ in 0..CALLERS {
        callers.spawn(call_until(container.clone(), deadline));
    }

    let mut all = Samples::default();
    for samples in callers.join_all().await {
        all.0.extend(samples?.0);
    }
    Ok(all)
}

async fn call_until(container: Container, deadline: Instant) -> Result<Samples> {
    let mut samples = Samples::default();
    loop {
        let started = Instant::now();
        if started >= deadline {
            return Ok(samples);
        }
        echo(&container, "echo", &SMALL_INPUT).await?;
        samples.add(started.elapsed());
    }
}

/// Swaps during [`LOAD_TIME`], and returns the swaps per second that it reached.
/// Each rollback removes the dependency or brings it back.
async fn swap_repeatedly(container: Container) -> Result<f64> {
    let started = Instant::now();
    let mut ticks = tokio::time::interval(SWAP_INTERVAL);
    let mut swaps = 0.0;
    loop {
        ticks.tick().await;
        if started.elapsed() >= LOAD_TIME {
            return Ok(swaps / started.elapsed().as_secs_f64());
        }
        container.rollback().await?;
        swaps += 1.0;
    }
}
