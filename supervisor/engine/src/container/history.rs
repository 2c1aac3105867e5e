//! A container's latest generations and crashes, and the processor time of its ended processes.
//!
//! It is kept in memory only, and a container shares it with its offshoots.

use crate::plan::{Definition, Plan};
use bulkhead_api::{CrashReport, Generation, History};
use parking_lot::Mutex;
use std::time::{Duration, SystemTime};

/// How many generations are kept, and how many crashes.
const KEPT: usize = 16;

#[derive(Default)]
pub struct HistoryRecorder {
    history: Mutex<History>,
    cpu_of_ended_processes: Mutex<Duration>,
}

impl HistoryRecorder {
    pub fn snapshot(&self) -> History {
        self.history.lock().clone()
    }

    pub(super) fn cpu_of_ended_processes(&self) -> Duration {
        *self.cpu_of_ended_processes.lock()
    }

    /// Records the two generations that a state file holds. It does not say when they began.
    pub(super) fn record_restored(&self, plan: &Plan) {
        if let Some(previous) = &plan.previous {
            self.add_generation(plan.generation.saturating_sub(1), previous, None);
        }
        self.add_generation(plan.generation, &plan.definition, None);
    }

    /// Records a generation that has just come into force.
    pub(super) fn record_generation(&self, plan: &Plan) {
        self.add_generation(plan.generation, &plan.definition, Some(SystemTime::now()));
    }

    pub(super) fn record_crash(&self, report: CrashReport) {
        push_bounded(&mut self.history.lock().crashes, report);
    }

    pub(super) fn record_exit(&self, cpu: Duration) {
        *self.cpu_of_ended_processes.lock() += cpu;
    }

    fn add_generation(&self, number: u64, definition: &Definition, time: Option<SystemTime>) {
        let mut generation = Generation::default();
        generation.number = number;
        generation.time = time;
        generation.settings = definition.settings.clone();
        generation.module = definition.artifacts.module().info(false);
        generation.dependencies = definition.artifacts.dependencies();
        let generations = &mut self.history.lock().generations;
        // A deployment that is undone goes back to an earlier number.
        generations.retain(|earlier| earlier.number < number);
        push_bounded(generations, generation);
    }
}

fn push_bounded<T>(latest: &mut Vec<T>, item: T) {
    if latest.len() == KEPT {
        latest.remove(0);
    }
    latest.push(item);
}
