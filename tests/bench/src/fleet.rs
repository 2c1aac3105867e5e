//! How costs grow with the number of containers, and with the number of dependencies.
//!
//! The supervisor is embedded, so its memory and processor time are those of this process.

use crate::Result;
use crate::built::{compile_libraries, plugin};
use crate::calls::{SMALL_INPUT, cold_start_ms, echo, warm_latencies};
use crate::figures::report;
use crate::process::{cpu_seconds, keeper_of, memory_mib};
use crate::supervisor::{Mode, RunningSupervisor};
use bulkhead_api::{ContainerSpec, Operations};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use std::time::{Duration, Instant};

/// Long enough for the threads that were spawned for the starts to have exited.
const SETTLING_TIME: Duration = Duration::from_secs(11);

/// Two whole periods of an idle process's heartbeat.
const IDLE_TIME: Duration = Duration::from_secs(20);

/// How many containers the memory for one number of dependencies is averaged over.
const CONTAINERS_PER_SAMPLE: u32 = 40;

fn supervisor_memory_kib() -> Result<f64> {
    Ok(memory_mib(std::process::id(), "Anonymous")? * 1024.0)
}

/// Grows one fleet to 100 and then to 1,000 containers, and reports the cost of each container at both sizes.
pub async fn measure_containers() -> Result {
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit)?;

    let supervisor = RunningSupervisor::start(Mode::Embedded).await?;
    let spec = plugin("echo")?;
    let first = supervisor.create(spec.clone()).await?;
    warm_latencies(&first, "echo").await?;

    let memory_before = supervisor_memory_kib()?;
    let mut created = 0;
    let mut start_time = Duration::ZERO;
    for size in [100, 1000] {
        let subject = format!("{size}-containers");
        let started = Instant::now();
        while created < size {
            created += 1;
            let container = supervisor.create(spec.clone().id(format!("c{created}"))).await?;
            echo(&container, "echo", &SMALL_INPUT).await?;
        }
        start_time += started.elapsed();

        report(&subject, "start_each", start_time.as_secs_f64() * 1e3 / f64::from(size), "ms");
        let memory_added = supervisor_memory_kib()? - memory_before;
        report(&subject, "supervisor_memory_each", memory_added / f64::from(size), "KiB");
        report(&subject, "call_64B_p50", warm_latencies(&first, "echo").await?.percentile(50), "us");
    }

    report("1000-containers", "idle_cpu", idle_cpu_percent(&supervisor).await?, "%");
    Ok(())
}

/// The share of one core that the supervisor, the keepers and the workers use together while no call is made.
async fn idle_cpu_percent(supervisor: &Operations) -> Result<f64> {
    let workers: Vec<_> = supervisor.list().await?.into_iter().flat_map(|status| status.pids).collect();
    let keepers = workers.iter().map(|pid| keeper_of(*pid)).collect::<Result<Vec<_>>>()?;
    let fleet_seconds = || workers.iter().chain(&keepers).map(|pid| cpu_seconds(*pid)).sum::<Result<f64>>();
    tokio::time::sleep(SETTLING_TIME).await;

    // The supervisor's readings are the inner ones, so that the work of reading the fleet's times is not counted.
    let fleet_before = fleet_seconds()?;
    let supervisor_before = cpu_seconds(std::process::id())?;
    tokio::time::sleep(IDLE_TIME).await;
    let supervisor_after = cpu_seconds(std::process::id())?;
    let fleet_after = fleet_seconds()?;

    let used = (supervisor_after + fleet_after) - (supervisor_before + fleet_before);
    Ok(used / IDLE_TIME.as_secs_f64() * 100.0)
}

/// Reports what each dependency adds to a container that has 10 of them, and to one that has 100.
///
/// The cost of a container with no dependency is subtracted, as it would hide what each one adds.
pub async fn measure_dependencies() -> Result {
    let folder = tempfile::tempdir()?;
    let libraries = compile_libraries(folder.path(), 100)?;
    let supervisor = RunningSupervisor::start(Mode::Embedded).await?;

    measure_dependency_starts(&supervisor, &libraries).await?;
    measure_dependency_memory_and_calls(&supervisor, &libraries).await
}

/// The `echo` plugin, with the first `count` libraries as its dependencies.
fn spec_with(libraries: &[String], count: u32) -> Result<ContainerSpec> {
    Ok(libraries[..count as usize].iter().fold(plugin("echo")?, ContainerSpec::dependency))
}

async fn measure_dependency_starts(supervisor: &Operations, libraries: &[String]) -> Result {
    let baseline_ms = cold_start_ms(supervisor, &spec_with(libraries, 0)?, "echo").await?;
    for count in [10, 100] {
        let start_ms = cold_start_ms(supervisor, &spec_with(libraries, count)?, "echo").await?;
        report(&format!("{count}-dependencies"), "start_each", (start_ms - baseline_ms) / f64::from(count), "ms");
    }
    Ok(())
}

async fn measure_dependency_memory_and_calls(supervisor: &Operations, libraries: &[String]) -> Result {
    let mut containers = Vec::new();
    let mut baseline_kib = 0.0;
    for count in [0, 10, 100] {
        let subject = format!("{count}-dependencies");
        let memory_before = supervisor_memory_kib()?;
        for _ in 0..CONTAINERS_PER_SAMPLE {
            let spec = spec_with(libraries, count)?.id(format!("c{}", containers.len()));
            containers.push(supervisor.create(spec).await?);
        }
        let kib_per_container = (supervisor_memory_kib()? - memory_before) / f64::from(CONTAINERS_PER_SAMPLE);
        if count == 0 {
            baseline_kib = kib_per_container;
            continue;
        }

        report(&subject, "supervisor_memory_each", (kib_per_container - baseline_kib) / f64::from(count), "KiB");
        let newest = &containers[containers.len() - 1];
        report(&subject, "call_64B_p50", warm_latencies(newest, "echo").await?.percentile(50), "us");
    }
    Ok(())
}
