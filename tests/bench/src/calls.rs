//! The cost of a start and of a call, and the memory of an idle plugin.
//!
//! The cases that `go-plugin.go` has too are run with the same counts and in the same order, so that the figures
//! can be compared.

use crate::Result;
use crate::built::{built, plugin};
use crate::figures::{Samples, report};
use crate::process::{keeper_of, memory_mib};
use crate::supervisor::{Mode, RunningSupervisor};
use bulkhead_api::{Bytes, Container, ContainerSpec, Operations};
use std::time::Instant;
use tokio::task::JoinSet;

pub const SMALL_INPUT: Bytes = Bytes::from_static(&[0; 64]);

const WARM_UP_CALLS: usize = 2000;
const SMALL_CALLS: usize = 20_000;
const LARGE_CALLS: usize = 301;
const STARTS: u8 = 41;
const CONCURRENT_CALLERS: u32 = 64;
const CALLS_PER_CALLER: u32 = 1000;

/// Makes one call, and checks that the reply is as long as the input.
pub async fn echo(container: &Container, action: &str, input: &Bytes) -> Result {
    let reply = container.call_raw(action, input.clone()).await?;
    if reply.len() == input.len() { Ok(()) } else { Err("the echo differs in length".into()) }
}

pub async fn latencies(container: &Container, action: &str, input: &Bytes, calls: usize) -> Result<Samples> {
    let mut samples = Samples::default();
    for _ in 0..calls {
        let started = Instant::now();
        echo(container, action, input).await?;
        samples.add(started.elapsed());
    }
    Ok(samples)
}

/// The latencies of small calls, after a warm-up.
pub async fn warm_latencies(container: &Container, action: &str) -> Result<Samples> {
    latencies(container, action, &SMALL_INPUT, WARM_UP_CALLS).await?;
    latencies(container, action, &SMALL_INPUT, SMALL_CALLS).await
}

/// The median time from creating a container to its first reply.
pub async fn cold_start_ms(supervisor: &Operations, spec: &ContainerSpec, action: &str) -> Result<f64> {
    median_start_ms(supervisor, action, |_| Ok(spec.clone())).await
}

/// Like [`cold_start_ms`], with a library that the store has never seen, and so must copy and hash.
async fn first_start_ms(supervisor: &Operations, action: &str) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let library = std::fs::read(built("libecho.so")?)?;
    let unique_spec = |number| {
        let path = folder.path().join(format!("libecho{number}.so"));
        std::fs::write(&path, [&library[..], &[number]].concat())?;
        Ok(ContainerSpec::new(path.to_string_lossy()))
    };
    median_start_ms(supervisor, action, unique_spec).await
}

/// Times starts one after another. Each container is closed before the next is created.
async fn median_start_ms(
    supervisor: &Operations,
    action: &str,
    spec: impl Fn(u8) -> Result<ContainerSpec>,
) -> Result<f64> {
    let mut samples = Samples::default();
    for number in 0..STARTS {
        let spec = spec(number)?;
        let started = Instant::now();
        let container = supervisor.create(spec).await?;
        echo(&container, action, &SMALL_INPUT).await?;
        samples.add(started.elapsed());
        container.close().await?;
    }
    Ok(samples.percentile(50) / 1e3)
}

async fn concurrent_calls_per_second(container: &Container, action: &'static str) -> Result<f64> {
    let started = Instant::now();
    let mut callers = JoinSet::new();
    for _ in 0..CONCURRENT_CALLERS {
        let container = container.clone();
        callers.spawn(async move {
            for _ in 0..CALLS_PER_CALLER {
                echo(&container, action, &SMALL_INPUT).await?;
            }
            Ok(())
        });
    }
    callers.join_all().await.into_iter().collect::<Result>()?;
    Ok(f64::from(CONCURRENT_CALLERS * CALLS_PER_CALLER) / started.elapsed().as_secs_f64())
}

/// Runs every case on this action of the `echo` plugin, and reports the figures under `subject`.
pub async fn measure(subject: &str, mode: Mode, action: &'static str) -> Result {
    let supervisor = RunningSupervisor::start(mode).await?;
    let spec = plugin("echo")?;
    report(subject, "start_to_first_reply_p50", cold_start_ms(&supervisor, &spec, action).await?, "ms");

    let container = supervisor.create(spec).await?;
    echo(&container, action, &SMALL_INPUT).await?;
    let pid = container.inspect().await?.pids[0];
    for (case, field) in [("idle_rss", "Rss"), ("idle_private_dirty", "Private_Dirty")] {
        report(subject, case, memory_mib(pid, field)?, "MiB");
        report(subject, &format!("keeper_{case}"), memory_mib(keeper_of(pid)?, field)?, "MiB");
    }

    let calls = warm_latencies(&container, action).await?;
    report(subject, "call_64B_p50", calls.percentile(50), "us");
    report(subject, "call_64B_p99", calls.percentile(99), "us");

    report(subject, "calls_64_callers", concurrent_calls_per_second(&container, action).await?, "1/s");

    let large = latencies(&container, action, &vec![0; 1 << 20].into(), LARGE_CALLS).await?;
    report(subject, "call_1MiB_p50", large.percentile(50), "us");
    report(subject, "first_start_to_reply_p50", first_start_ms(&supervisor, action).await?, "ms");
    Ok(())
}
