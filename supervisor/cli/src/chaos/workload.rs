//! Calls one action of a container over and over, and counts the outcomes.
//!
//! All callers are futures of one task, so they share their counts through cells instead of locks. No borrow of a cell
//! is held across an `await`.

use super::fault_kind::FaultKind;
use super::fault_windows::FaultWindows;
use bulkhead_api::{Bytes, Call, Container, ErrorKind, Result, Settings, limits, text};
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

/// The supervisor must answer a call by its deadline. This long after the deadline, the call counts as unanswered.
const DEADLINE_GRACE: Duration = Duration::from_secs(5);

/// How much of an answer is quoted in a report, in bytes.
const PREVIEW_BYTES: usize = 100;

/// The call that a workload repeats.
#[derive(Clone, Default)]
pub struct CallSpec {
    pub action: String,
    pub input: Bytes,
    pub timeout: Option<Duration>,
}

/// Enough of a reply, or of all the items of a stream, to compare it with another.
#[derive(PartialEq)]
struct Fingerprint {
    hash: u64,
    /// The beginning of the reply or of the first item.
    preview: String,
}

/// How often something happened, with a description of the first time.
#[derive(Default)]
pub struct Occurrences {
    pub count: u64,
    pub first_example: String,
}

impl Occurrences {
    fn record(&mut self, describe: impl FnOnce() -> String) {
        self.count += 1;
        if self.count == 1 {
            self.first_example = describe();
        }
    }
}

#[derive(Default)]
pub struct CallCounts {
    pub started: u64,
    /// Calls that were made as faults, and are not among the others.
    pub injected: u64,
    /// Calls that got a reply or an error.
    pub answered: u64,
    /// Replies that differ from the expected one.
    pub wrong: Occurrences,
    /// Calls that failed because of a fault, which is allowed.
    pub interrupted: BTreeMap<FaultKind, u64>,
    /// Calls that failed with no fault to explain it.
    pub unexplained: Occurrences,
}

/// A container, the call to repeat on it, and the outcomes so far.
pub struct Workload {
    pub container: Container,
    pub settings: Settings,
    pub fault_windows: FaultWindows,
    call_spec: CallSpec,
    /// The answer from before any fault, if answers are compared.
    expected: Option<Fingerprint>,
    /// The sequence numbers of the calls in flight. The first call is number 1.
    in_flight: RefCell<BTreeSet<u64>>,
    counts: RefCell<CallCounts>,
    is_stopped: Cell<bool>,
}

impl Workload {
    /// Makes one call, to check that the action works and to learn the expected answer.
    pub async fn new(container: Container, call_spec: CallSpec, compare_answers: bool) -> Result<Self> {
        let status = container.inspect().await?;
        let mut workload = Self {
            container,
            settings: Settings::parse(&status.settings)?,
            fault_windows: FaultWindows::default(),
            call_spec,
            expected: None,
            in_flight: RefCell::default(),
            counts: RefCell::default(),
            is_stopped: Cell::new(false),
        };

        let outcome = workload.send_call().await.unwrap_or_else(|| {
            Err(ErrorKind::Invalid.error("it did not end within its time-out; choose an action that does"))
        });
        let first_answer = outcome.map_err(|error| error.context("before any fault"))?;
        workload.expected = compare_answers.then_some(first_answer);
        Ok(workload)
    }

    pub fn call_timeout(&self) -> Duration {
        self.call_spec.timeout.unwrap_or(self.settings.call_timeout).min(limits::MAX_DURATION)
    }

    /// Runs one caller, until [`stop`](Self::stop) is called.
    pub async fn call_until_stopped(&self) {
        while !self.is_stopped.get() {
            if self.call_and_check().await.is_err() {
                // A container that is out of service refuses calls at once, so this loop would spin.
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
    }

    /// Makes each caller return once its current call has ended.
    pub fn stop(&self) {
        self.is_stopped.set(true);
    }

    /// Waits until every call that has started so far has ended.
    ///
    /// If one fault left a call hanging, the next fault would otherwise interrupt that call, and hide the hang.
    pub async fn wait_for_current_calls(&self) {
        let latest = self.counts.borrow().started;
        while self.in_flight.borrow().first().is_some_and(|oldest| *oldest <= latest) {
            tokio::time::sleep(Duration::ZERO).await;
        }
    }

    /// Makes one call, and counts it as wrong, interrupted or unexplained where that applies.
    pub async fn call_and_check(&self) -> Result<()> {
        let call_start = self.fault_windows.snapshot();
        let Some(outcome) = self.send_call().await else {
            return Err(ErrorKind::Timeout.error("a call got no answer at all"));
        };

        let mut counts = self.counts.borrow_mut();
        match outcome {
            Ok(answer) => {
                if let Some(expected) = &self.expected
                    && answer != *expected
                {
                    counts.wrong.record(|| format!("{} in place of {}", answer.preview, expected.preview));
                }
                Ok(())
            }
            Err(error) => {
                match self.fault_windows.explain(&call_start, error.kind(), self.call_timeout()) {
                    Some(kind) => *counts.interrupted.entry(kind).or_default() += 1,
                    None => counts.unexplained.record(|| error.to_string()),
                }
                Err(error)
            }
        }
    }

    pub fn calls_in_flight(&self) -> u64 {
        self.in_flight.borrow().len() as u64
    }

    /// Begins a call, and drops it when `leave` completes.
    pub async fn call_and_vanish(&self, leave: impl Future<Output = ()>) {
        tokio::select! {
            biased;
            _ = self.call_once(&self.call_spec) => {}
            () = leave => {}
        }
    }

    /// Makes a call whose outcome is not counted.
    pub async fn call_once(&self, spec: &CallSpec) -> Result<()> {
        self.counts.borrow_mut().injected += 1;
        let call = self.container.call_raw(&spec.action, spec.input.clone()).timeout(self.call_timeout());
        read_fingerprint(call).await.map(drop)
    }

    /// Sends one call and reads its whole answer. Returns `None` if it is not answered in time.
    async fn send_call(&self) -> Option<Result<Fingerprint>> {
        self.counts.borrow_mut().started += 1;
        let number = self.counts.borrow().started;
        self.in_flight.borrow_mut().insert(number);

        let timeout = self.call_timeout();
        let call = self.container.call_raw(&self.call_spec.action, self.call_spec.input.clone()).timeout(timeout);
        let outcome = tokio::time::timeout(timeout + DEADLINE_GRACE, read_fingerprint(call)).await.ok();

        self.in_flight.borrow_mut().remove(&number);
        if outcome.is_some() {
            self.counts.borrow_mut().answered += 1;
        }
        outcome
    }

    pub fn into_counts(self) -> CallCounts {
        self.counts.into_inner()
    }
}

async fn read_fingerprint(call: Call<'_>) -> Result<Fingerprint> {
    let mut items = call.stream().await?;
    let mut hasher = DefaultHasher::new();
    let mut first_preview = None;
    while let Some(item) = items.next().await.transpose()? {
        item.hash(&mut hasher);
        first_preview.get_or_insert_with(|| preview(&item));
    }
    Ok(Fingerprint { hash: hasher.finish(), preview: first_preview.unwrap_or_default() })
}

fn preview(item: &[u8]) -> String {
    // Decodes more than is kept, so that `cut` sees that there was more and ends on a whole character.
    let head = &item[..item.len().min(2 * PREVIEW_BYTES)];
    text::cut(&String::from_utf8_lossy(head), PREVIEW_BYTES)
}
