//! Each test feeds a lifecycle a sequence of events, and checks the exact effects.

use super::Effect::{Done, Spawn};
use super::Outcome::{Closed, SaveFailed, StartFailed, Succeeded};
use super::*;
use bulkhead_api::Settings;
use std::rc::Rc;

/// A plan that is only a number, to tell it from others, and settings.
#[derive(Clone, Debug, PartialEq)]
pub struct TestPlan(pub u32, pub Rc<Settings>);

impl HasSettings for TestPlan {
    fn settings(&self) -> &Settings {
        &self.1
    }
}

pub fn plan(name: u32, settings: &str) -> TestPlan {
    let pairs = settings.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let pairs: BTreeMap<String, String> = pairs.map(|(name, value)| (name.into(), value.into())).collect();
    TestPlan(name, Rc::new(Settings::parse(&pairs).unwrap()))
}

pub fn swap(plan: TestPlan, start: bool) -> Event<TestPlan> {
    Event::Request(Request::Swap { plan, start })
}

fn drain(id: ProcessId) -> Effect<TestPlan> {
    Effect::Command(id, Command::Drain)
}

fn stop(id: ProcessId) -> Effect<TestPlan> {
    Effect::Command(id, Command::Stop)
}

fn kill(id: ProcessId, reason: KillReason) -> Effect<TestPlan> {
    Effect::Command(id, Command::Kill(reason))
}

const CRASH: Exit = Exit { clean: false, skips_backoff: false, permanent: false, is_shortage: false };
const SERVED: Exit = Exit { skips_backoff: true, ..CRASH };
const CLEAN: Exit = Exit { clean: true, ..SERVED };
const SECOND: Duration = Duration::from_secs(1);

struct Harness {
    lifecycle: Lifecycle<TestPlan>,
    now: Instant,
}

impl Harness {
    /// A restored container whose processes are all ready.
    fn with(settings: &str) -> Self {
        let now = Instant::now();
        let mut harness = Self { lifecycle: Lifecycle::restored(plan(1, settings), false, 7, now), now };
        for id in spawned(&harness.send(Event::Tick)) {
            harness.send(Event::Ready(id));
        }
        harness
    }

    fn send(&mut self, event: Event<TestPlan>) -> Vec<Effect<TestPlan>> {
        self.lifecycle.handle(event, self.now)
    }

    /// Moves the clock to the next deadline. Returns how far that was, and the effects.
    fn advance(&mut self) -> (Duration, Vec<Effect<TestPlan>>) {
        let waited = self.lifecycle.deadline().unwrap() - self.now;
        self.now += waited;
        (waited, self.send(Event::Tick))
    }

    fn serving(&self) -> Vec<ProcessId> {
        self.lifecycle.serving().collect()
    }

    fn request_swap(&mut self, settings: &str) -> Vec<Effect<TestPlan>> {
        self.send(swap(plan(2, settings), false))
    }

    fn ready_and_saved(&mut self, candidate: ProcessId) -> Vec<Effect<TestPlan>> {
        assert!(matches!(self.send(Event::Ready(candidate))[..], [Effect::Save { .. }]));
        self.send(Event::Saved(true))
    }
}

fn spawned(effects: &[Effect<TestPlan>]) -> Vec<ProcessId> {
    effects.iter().filter_map(|effect| if let Spawn(id, _) = effect { Some(*id) } else { None }).collect()
}

#[test]
fn a_swap_starts_a_candidate_then_saves_then_switches_then_drains_then_stops() {
    let mut harness = Harness::with("");
    assert_eq!(harness.request_swap(""), [Spawn(3, plan(2, ""))]);
    assert_eq!(harness.send(Event::Ready(3)), [Effect::Save { plan: plan(2, ""), stopped: false }]);
    assert_eq!(harness.serving(), [1]);
    assert_eq!(harness.send(Event::Saved(true)), [drain(1), Done(Succeeded)]);
    assert_eq!(harness.serving(), [3]);
    assert_eq!(harness.send(Event::Drained(1)), [stop(1)]);
    assert_eq!(harness.send(Event::Exited(1, CLEAN)), []);
    assert_eq!((harness.lifecycle.restarts(), harness.lifecycle.deadline()), (0, None));
}

#[test]
fn a_swap_that_fails_at_any_step_leaves_the_old_process_serving() {
    type Scenario = fn(&mut Harness) -> Vec<Effect<TestPlan>>;
    let cases: [(Scenario, Vec<Effect<TestPlan>>); 3] = [
        (|harness| harness.send(Event::Exited(3, CRASH)), vec![Done(StartFailed(3))]),
        (
            |harness| {
                [Event::StartTimedOut(3), Event::Ready(3), Event::Exited(3, CRASH)]
                    .map(|event| harness.send(event))
                    .concat()
            },
            vec![kill(3, KillReason::StartTimeout), Done(StartFailed(3))],
        ),
        (
            |harness| {
                harness.send(Event::Ready(3));
                harness.send(Event::Saved(false))
            },
            vec![Done(SaveFailed), drain(3)],
        ),
    ];
    for (fail, expected) in cases {
        let mut harness = Harness::with("");
        harness.request_swap("");
        assert_eq!(fail(&mut harness), expected);
        assert_eq!(
            (harness.serving(), harness.lifecycle.plan().unwrap().0, harness.lifecycle.restarts()),
            (vec![1], 1, 0)
        );
    }
}

#[test]
fn a_process_that_will_not_leave_is_stopped_and_then_killed() {
    let mut harness = Harness::with("drain_timeout=7s stop_timeout=2s");
    assert_eq!(harness.send(Event::Close), [drain(1)]);
    assert_eq!(harness.advance(), (7 * SECOND, vec![stop(1)]));
    assert_eq!(harness.advance(), (2 * SECOND, vec![kill(1, KillReason::StopTimeout)]));
    assert!(!harness.lifecycle.is_over());
    harness.send(Event::Exited(1, CRASH));
    assert!(harness.lifecycle.is_over());
}

#[test]
fn every_policy_meets_every_kind_of_exit() {
    for (settings, exit, state, restarts) in [
        ("restart=always", CRASH, State::Starting, 1),
        ("restart=always", CLEAN, State::Starting, 1),
        ("restart=on-failure", CRASH, State::Starting, 1),
        ("restart=on-failure", CLEAN, State::Stopped, 0),
        ("restart=never", CRASH, State::Failed, 0),
        ("restart=never", CLEAN, State::Stopped, 0),
        ("max_restarts=0", CLEAN, State::Failed, 0),
        ("restart=always", Exit { permanent: true, ..CRASH }, State::Failed, 0),
        ("restart=never replicas=2", CRASH, State::Ready, 0),
    ] {
        let mut harness = Harness::with(settings);
        let started = spawned(&harness.send(Event::Exited(1, exit))).len() as u64;
        assert_eq!(
            (harness.lifecycle.state(), harness.lifecycle.restarts(), started),
            (state, restarts, restarts),
            "{settings} {exit:?}"
        );
    }
}

#[test]
fn delays_double_from_100_ms_to_30_s_after_a_first_restart_without_any() {
    let mut harness = Harness::with("");
    let mut process = spawned(&harness.send(Event::Exited(1, CRASH)))[0];
    for least in [100, 200, 400, 800, 1600, 3200, 6400, 12_800, 24_000, 24_000].map(Duration::from_millis) {
        assert_eq!(harness.send(Event::Exited(process, CRASH)), []);
        assert_eq!(harness.lifecycle.state(), State::Backoff);
        let (delay, effects) = harness.advance();
        assert!(least < delay && delay <= least * 5 / 4, "{delay:?} for {least:?}");
        process = spawned(&effects)[0];
    }
    assert_eq!(harness.lifecycle.restarts(), 11);
}

#[test]
fn a_process_that_answered_or_lived_ten_seconds_is_restarted_at_once() {
    for (exit, lived, at_once) in [(SERVED, 0, true), (CRASH, 10, true), (CRASH, 9, false)] {
        let mut harness = Harness::with("");
        let process = spawned(&harness.send(Event::Exited(1, CRASH)))[0];
        harness.send(Event::Ready(process));
        harness.now += lived * SECOND;
        assert_eq!(
            spawned(&harness.send(Event::Exited(process, exit))).len(),
            usize::from(at_once),
            "{exit:?} {lived}"
        );
    }
}

#[test]
fn an_operator_waits_out_no_delay_and_renews_the_restarts() {
    let mut harness = Harness::with("max_restarts=2");
    harness.send(Event::Exited(1, CRASH));
    harness.send(Event::Exited(2, CRASH));
    assert_eq!(harness.lifecycle.state(), State::Backoff);
    let candidate = spawned(&harness.send(swap(plan(1, "max_restarts=2"), true)))[0];
    assert_eq!(harness.ready_and_saved(candidate), [Done(Succeeded)]);
    assert_eq!(spawned(&harness.send(Event::Exited(candidate, CRASH))).len(), 1);
    assert_eq!(harness.lifecycle.restarts(), 3);
}

#[test]
fn replicas_are_replaced_one_at_a_time() {
    let mut harness = Harness::with("replicas=3");
    let new = plan(2, "replicas=3");
    assert_eq!(harness.request_swap("replicas=3"), [Spawn(5, new.clone())]);
    assert_eq!(harness.ready_and_saved(5), [drain(1), Spawn(6, new.clone())]);
    assert_eq!(harness.send(Event::Ready(6)), [drain(2), Spawn(7, new)]);
    assert_eq!(harness.serving(), [3, 5, 6]);
    assert_eq!(harness.send(Event::Ready(7)), [drain(3), Done(Succeeded)]);
}

#[test]
fn an_exclusive_container_stops_first_and_comes_back_on_failure() {
    let mut harness = Harness::with("exclusive=true");
    assert_eq!(harness.request_swap("exclusive=true"), [drain(1)]);
    assert_eq!((harness.send(Event::Drained(1)), harness.lifecycle.state()), (vec![stop(1)], State::Starting));
    assert_eq!(harness.send(Event::Exited(1, CLEAN)), [Spawn(3, plan(2, "exclusive=true"))]);
    assert_eq!(harness.send(Event::Exited(3, CRASH)), [Spawn(4, plan(1, "exclusive=true"))]);
    assert_eq!(harness.send(Event::Ready(4)), [Done(StartFailed(3))]);
    assert_eq!((harness.serving(), harness.lifecycle.restarts()), (vec![4], 0));
}

#[test]
fn an_idle_container_starts_once_to_test_a_change_and_is_idle_again() {
    let mut harness = Harness::with("lazy=true");
    let candidate = spawned(&harness.request_swap("lazy=true"))[0];
    assert_eq!(harness.ready_and_saved(candidate), [drain(candidate)]);
    assert_eq!(harness.send(Event::Exited(candidate, CLEAN)), [Done(Succeeded)]);
    assert_eq!(harness.lifecycle.state(), State::Idle);
    assert_eq!(harness.send(Event::Demand), [Spawn(3, plan(2, "lazy=true"))]);
}

#[test]
fn a_container_goes_idle_once_it_has_had_no_call_for_its_idle_timeout() {
    let mut harness = Harness::with("idle_timeout=5s");
    harness.now += 3 * SECOND;
    harness.lifecycle.mark_used(harness.now);
    assert_eq!(harness.advance(), (5 * SECOND, vec![drain(1)]));
    assert_eq!(harness.lifecycle.state(), State::Idle);
}

#[test]
fn a_stuck_process_is_drained_beside_its_successor_and_a_frozen_one_is_killed() {
    let mut harness = Harness::with("");
    assert_eq!(harness.send(Event::Stuck(1)), [drain(1), Spawn(2, plan(1, ""))]);
    assert_eq!(harness.send(Event::Drained(1)), [kill(1, KillReason::Stuck)]);
    harness.send(Event::Exited(1, CRASH));
    harness.send(Event::Ready(2));
    assert_eq!(harness.send(Event::Frozen(2))[0], kill(2, KillReason::Frozen));
    harness.send(Event::Exited(2, CRASH));
    assert_eq!(harness.lifecycle.restarts(), 2);
}

#[test]
fn a_failure_is_reported_by_the_event_that_fails_the_container_and_not_again_at_the_exit() {
    for (event, reason) in [(Event::Frozen(1), KillReason::Frozen), (Event::Stuck(1), KillReason::Stuck)] {
        let mut harness = Harness::with("restart=never");
        harness.send(event);
        assert_eq!(harness.lifecycle.state(), State::Failed);
        let failure = Failure { process: 1, kill_reason: Some(reason), is_restarted: false };
        assert_eq!(harness.lifecycle.failures(), [failure]);
        harness.send(Event::Exited(1, CRASH));
        assert_eq!(harness.lifecycle.failures(), []);
    }
}

#[test]
fn a_restart_that_is_not_ready_in_time_is_a_failure_before_it_exits() {
    let mut harness = Harness::with("max_restarts=1");
    harness.send(Event::Exited(1, CRASH));
    assert_eq!(harness.lifecycle.failures(), [Failure { process: 1, kill_reason: None, is_restarted: true }]);
    assert_eq!(harness.send(Event::StartTimedOut(2)), [kill(2, KillReason::StartTimeout)]);
    assert_eq!(harness.lifecycle.state(), State::Failed);
    let failure = Failure { process: 2, kill_reason: Some(KillReason::StartTimeout), is_restarted: false };
    assert_eq!(harness.lifecycle.failures(), [failure]);
}

#[test]
fn closing_ends_a_swap_and_both_its_processes() {
    let mut harness = Harness::with("");
    harness.request_swap("");
    assert_eq!(harness.send(Event::Close), [Done(Closed), kill(3, KillReason::Unwanted), drain(1)]);
    assert_eq!(harness.request_swap(""), [Done(Closed)]);
}

#[test]
fn a_rolling_swap_is_undone_if_a_later_replica_cannot_start() {
    let mut harness = Harness::with("replicas=3");
    let first = spawned(&harness.request_swap("replicas=3"))[0];
    let second = spawned(&harness.ready_and_saved(first))[0];
    assert_eq!(harness.serving(), [2, 3, first]);
    assert_eq!(
        harness.send(Event::Exited(second, CRASH)),
        [Effect::Save { plan: plan(1, "replicas=3"), stopped: false }]
    );
    let refill = spawned(&harness.send(Event::Saved(true)))[0];
    assert_eq!(harness.send(Event::Ready(refill)), [drain(first), Done(StartFailed(second))]);
    assert_eq!(
        (harness.serving(), harness.lifecycle.plan().unwrap().0, harness.lifecycle.restarts()),
        (vec![2, 3, refill], 1, 0)
    );
}
