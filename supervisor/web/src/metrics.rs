//! Serves the supervisor's statistics in Prometheus's text format.
//!
//! The gateway keeps no metrics itself: each scrape encodes a fresh snapshot. A container has the same
//! series from its creation to its close, so no caller can add one.

use crate::failure::HttpResult;
use crate::state::Routes;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use bulkhead_api::{ContainerStats, CrashCause, ErrorKind, Operations, State as ContainerState};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::registry::Registry;
use std::collections::BTreeMap;
use std::fmt;
use utoipa_axum::routes;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(metrics))
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "Monitoring", responses((status = 200, description = "Each container's", body = str)))]
async fn metrics(State(supervisor): State<Operations>) -> HttpResult<impl IntoResponse> {
    let mut registry = Registry::with_prefix("bulkhead");
    registry.register_collector(Box::new(Snapshot(supervisor.stats().await?)));

    let encoding = bulkhead_threads::blocking(move || {
        let mut text = String::new();
        let encoded = prometheus_text::encode(&mut text, &registry);
        encoded.map_err(|_| ErrorKind::Internal.error("cannot write the metrics"))?;
        Ok(text)
    });
    let text = encoding.await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// The statistics of all containers at one moment.
#[derive(Debug)]
struct Snapshot(Vec<ContainerStats>);

/// Encodes one container's series of a metric.
type EncodeSeries = fn(&ContainerStats, &mut MetricEncoder) -> fmt::Result;

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let containers = &self.0;
        encoder
            .encode_descriptor("containers", "How many containers there are", None, Gauge)?
            .encode_gauge(&(containers.len() as u64))?;

        let mut metric = |name, kind: MetricType, help, encode_series: EncodeSeries| {
            let mut encoder = encoder.encode_descriptor(name, help, None, kind)?;
            containers.iter().try_for_each(|stats| encode_series(stats, &mut encoder))
        };
        metric("state", Gauge, "1 for the state that a container is in, and 0 for the others", encode_state)?;
        metric("calls", Counter, "Calls that have ended, by outcome: ok, or the kind of error", encode_calls)?;
        metric("call_duration_seconds", Histogram, "How long calls took, streams aside", encode_call_durations)?;
        metric("calls_in_flight", Gauge, "Calls that are running or waiting", |stats, encoder| {
            encoder.encode_family(&container_label(stats))?.encode_gauge(&stats.calls_in_flight)
        })?;
        metric("restarts", Counter, "Restarts after a crash, by its cause", encode_restarts)?;
        metric("swaps", Counter, "Changes of generation", |stats, encoder| {
            ConstCounter::new(stats.swaps).encode(encoder.encode_family(&container_label(stats))?)
        })?;
        metric("memory_bytes", Gauge, "The resident memory of a container's processes", |stats, encoder| {
            encoder.encode_family(&container_label(stats))?.encode_gauge(&stats.memory_bytes)
        })?;
        metric("cpu_seconds", Counter, "The processor time of all the processes that it has had", |stats, encoder| {
            ConstCounter::new(stats.cpu_seconds).encode(encoder.encode_family(&container_label(stats))?)
        })
    }
}

fn container_label(stats: &ContainerStats) -> [(&str, &str); 1] {
    [("container", &stats.id)]
}

fn encode_state(stats: &ContainerStats, encoder: &mut MetricEncoder) -> fmt::Result {
    for state in ContainerState::ALL {
        let labels = [("container", &*stats.id), ("state", state.as_str())];
        encoder.encode_family(&labels)?.encode_gauge(&u64::from(*state == stats.state))?;
    }
    Ok(())
}

fn encode_calls(stats: &ContainerStats, encoder: &mut MetricEncoder) -> fmt::Result {
    let outcomes = ["ok"].into_iter().chain(ErrorKind::ALL.iter().map(|kind| kind.as_str()));
    encode_counters(stats, "outcome", outcomes, &stats.calls, encoder)
}

fn encode_call_durations(stats: &ContainerStats, encoder: &mut MetricEncoder) -> fmt::Result {
    let latency = &stats.latency;
    let upper_bounds = latency.bounds.iter().copied().chain([f64::INFINITY]);
    let buckets: Vec<_> = upper_bounds.zip(latency.counts.iter().copied()).collect();
    let count = latency.counts.iter().sum();
    encoder.encode_family(&container_label(stats))?.encode_histogram::<NoLabelSet>(latency.sum, count, &buckets, None)
}

fn encode_restarts(stats: &ContainerStats, encoder: &mut MetricEncoder) -> fmt::Result {
    let known_causes = CrashCause::ALL.iter().filter(|cause| **cause != CrashCause::Other);
    let causes = known_causes.map(|cause| cause.as_str()).chain([ContainerStats::NO_START]);
    encode_counters(stats, "cause", causes, &stats.restarts_by_cause, encoder)
}

/// Encodes a counter for each value of a label. Zeroes are included, because Prometheus's `rate` misses
/// the first increase of a series that begins above 0.
fn encode_counters<'a>(
    stats: &ContainerStats,
    label: &str,
    label_values: impl Iterator<Item = &'a str>,
    counts: &BTreeMap<String, u64>,
    encoder: &mut MetricEncoder,
) -> fmt::Result {
    for value in label_values {
        let labels = [("container", &*stats.id), (label, value)];
        let counter = ConstCounter::new(counts.get(value).copied().unwrap_or_default());
        counter.encode(encoder.encode_family(&labels)?)?;
    }
    Ok(())
}
