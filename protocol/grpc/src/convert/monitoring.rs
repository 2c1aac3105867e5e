//! Conversions for what operators watch: events, statistics and a container's history.

use super::{convert_all, time_from_micros, time_to_micros};
use crate::v1;
use bulkhead_api::{ContainerStats, Event, EventKind, Generation, History, State};

impl From<Event> for v1::Event {
    fn from(event: Event) -> Self {
        Self {
            time_micros: time_to_micros(event.time),
            container: event.container,
            kind: event.kind.to_string(),
            message: event.message,
        }
    }
}

impl From<v1::Event> for Event {
    fn from(wire: v1::Event) -> Self {
        let mut event =
            Self::new(wire.container, EventKind::from_name(&wire.kind).unwrap_or(EventKind::Other), wire.message);
        event.time = time_from_micros(wire.time_micros);
        event
    }
}

impl From<ContainerStats> for v1::ContainerStats {
    fn from(stats: ContainerStats) -> Self {
        Self {
            id: stats.id,
            state: stats.state.to_string(),
            memory_bytes: stats.memory_bytes,
            cpu_seconds: stats.cpu_seconds,
            calls_in_flight: stats.calls_in_flight,
            calls: stats.calls,
            latency: Some(v1::Histogram {
                bounds: stats.latency.bounds,
                counts: stats.latency.counts,
                sum: stats.latency.sum,
            }),
            restarts_by_cause: stats.restarts_by_cause,
            swaps: stats.swaps,
            last_crash: stats.last_crash.map(Into::into),
        }
    }
}

impl From<v1::ContainerStats> for ContainerStats {
    fn from(wire: v1::ContainerStats) -> Self {
        let mut stats = Self::default();
        let latency = wire.latency.unwrap_or_default();
        stats.id = wire.id;
        stats.state = State::from_name(&wire.state).unwrap_or_default();
        stats.memory_bytes = wire.memory_bytes;
        stats.cpu_seconds = wire.cpu_seconds;
        stats.calls_in_flight = wire.calls_in_flight;
        stats.calls = wire.calls;
        stats.latency.bounds = latency.bounds;
        stats.latency.counts = latency.counts;
        stats.latency.sum = latency.sum;
        stats.restarts_by_cause = wire.restarts_by_cause;
        stats.swaps = wire.swaps;
        stats.last_crash = wire.last_crash.map(Into::into);
        stats
    }
}

impl From<History> for v1::HistoryResponse {
    fn from(history: History) -> Self {
        Self { generations: convert_all(history.generations), crashes: convert_all(history.crashes) }
    }
}

impl From<v1::HistoryResponse> for History {
    fn from(wire: v1::HistoryResponse) -> Self {
        let mut history = Self::default();
        history.generations = convert_all(wire.generations);
        history.crashes = convert_all(wire.crashes);
        history
    }
}

impl From<Generation> for v1::Generation {
    fn from(generation: Generation) -> Self {
        Self {
            number: generation.number,
            time_micros: generation.time.map(time_to_micros),
            module: Some(generation.module.into()),
            dependencies: convert_all(generation.dependencies),
            settings: generation.settings,
        }
    }
}

impl From<v1::Generation> for Generation {
    fn from(wire: v1::Generation) -> Self {
        let mut generation = Self::default();
        generation.number = wire.number;
        generation.time = wire.time_micros.map(time_from_micros);
        generation.module = wire.module.unwrap_or_default().into();
        generation.dependencies = convert_all(wire.dependencies);
        generation.settings = wire.settings;
        generation
    }
}
