//! Computes rates from the supervisor's statistics.
//!
//! The supervisor keeps only running totals, so each rate is the difference between two samples. A total can fall, as
//! when another container takes over an id, so no difference is allowed to go below zero.

use bulkhead_api::{ContainerStats, CrashReport, Histogram, Operations, Result, State};
use serde::Serialize;
use std::time::{Duration, Instant};

/// One container's figures for one interval. The field names are those of the `--json` output.
#[derive(Serialize)]
pub struct Row {
    pub id: String,
    pub state: State,
    pub memory_bytes: u64,
    pub cpu_percent: f64,
    pub calls_per_second: f64,
    pub errors_per_second: f64,
    pub calls_in_flight: u64,
    pub latency_mean_seconds: Option<f64>,
    /// The upper bound of the bucket that contains the 99th percentile.
    pub latency_p99_seconds: Option<f64>,
    pub restarts: u64,
    pub last_crash: Option<CrashReport>,
}

struct Sample {
    time: Instant,
    /// Ordered by id.
    containers: Vec<ContainerStats>,
}

impl Sample {
    async fn take(supervisor: &Operations) -> Result<Self> {
        let time = Instant::now();
        let containers = supervisor.stats().await?;
        Ok(Self { time, containers })
    }

    fn find(&self, id: &str) -> Option<&ContainerStats> {
        let index = self.containers.binary_search_by(|stats| stats.id.as_str().cmp(id)).ok()?;
        Some(&self.containers[index])
    }
}

pub struct Sampler<'a> {
    supervisor: &'a Operations,
    previous: Sample,
}

impl<'a> Sampler<'a> {
    /// Takes the first sample.
    pub async fn start(supervisor: &'a Operations) -> Result<Self> {
        let previous = Sample::take(supervisor).await?;
        Ok(Self { supervisor, previous })
    }

    /// Waits for `interval`, takes a sample, and returns the figures for the time since the previous one.
    pub async fn sample_after(&mut self, interval: Duration) -> Result<Vec<Row>> {
        tokio::time::sleep(interval).await;
        let current = Sample::take(self.supervisor).await?;
        let seconds = (current.time - self.previous.time).as_secs_f64();

        let mut rows = Vec::new();
        for now in &current.containers {
            // A new container is compared with itself, which makes its rates zero.
            let before = self.previous.find(&now.id).unwrap_or(now);
            rows.push(compute_row(before, now, seconds));
        }
        self.previous = current;
        Ok(rows)
    }
}

fn compute_row(before: &ContainerStats, now: &ContainerStats, seconds: f64) -> Row {
    let cpu_seconds = (now.cpu_seconds - before.cpu_seconds).max(0.0);
    let calls = total_calls(now).saturating_sub(total_calls(before));
    let errors = failed_calls(now).saturating_sub(failed_calls(before));

    let bucket_counts = bucket_increases(&before.latency, &now.latency);
    let timed_calls: u64 = bucket_counts.iter().sum();
    let latency_sum = (now.latency.sum - before.latency.sum).max(0.0);

    Row {
        id: now.id.clone(),
        state: now.state,
        memory_bytes: now.memory_bytes,
        cpu_percent: cpu_seconds / seconds * 100.0,
        calls_per_second: calls as f64 / seconds,
        errors_per_second: errors as f64 / seconds,
        calls_in_flight: now.calls_in_flight,
        latency_mean_seconds: (timed_calls > 0).then(|| latency_sum / timed_calls as f64),
        latency_p99_seconds: p99_upper_bound(&bucket_counts, &now.latency.bounds),
        restarts: now.restarts_by_cause.values().sum(),
        last_crash: now.last_crash.clone(),
    }
}

fn total_calls(stats: &ContainerStats) -> u64 {
    stats.calls.values().sum()
}

fn failed_calls(stats: &ContainerStats) -> u64 {
    stats.calls.iter().filter(|(outcome, _)| *outcome != "ok").map(|(_, count)| count).sum()
}

/// How many calls each bucket gained between two samples.
fn bucket_increases(before: &Histogram, now: &Histogram) -> Vec<u64> {
    now.counts.iter().zip(&before.counts).map(|(now, before)| now.saturating_sub(*before)).collect()
}

/// Returns `None` if there were no calls, or if the percentile is in the last bucket, which has no bound.
fn p99_upper_bound(bucket_counts: &[u64], bounds: &[f64]) -> Option<f64> {
    let total: u64 = bucket_counts.iter().sum();
    let mut cumulative = 0;
    for (bucket, count) in bucket_counts.iter().enumerate() {
        cumulative += count;
        if cumulative > 0 && cumulative * 100 >= total * 99 {
            return bounds.get(bucket).copied();
        }
    }
    None
}
