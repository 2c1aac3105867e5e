use super::Effect::{Done, Drain, Kill, Spawn};
use super::Outcome::{Closed, Succeeded, Unproven, Unsaved};
use super::*;
use std::rc::Rc;

/// A plan with a name.
#[derive(Clone, Debug, PartialEq)]
pub struct Named(pub u32, pub Rc<Settings>);

impl Plan for Named {
    fn settings(&self) -> &Settings {
        &self.1
    }
}

pub fn plan(name: u32, settings: &str) -> Named {
    let pairs = settings.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let pairs: BTreeMap<String, String> = pairs.map(|(name, value)| (name.into(), value.into())).collect();
    Named(name, Rc::new(Settings::parse(&pairs).unwrap()))
}

const CRASH: Exit = Exit { clean: false, served: false, hopeless: false };
const SERVED: Exit = Exit { served: true, ..CRASH };
const CLEAN: Exit = Exit { clean: true, ..SERVED };
const SECOND: Duration = Duration::from_secs(1);

struct Bench {
    life: Lifecycle<Named>,
    now: Instant,
}

impl Bench {
    /// A restored container whose processes are all ready.
    fn with(settings: &str) -> Self {
        let now = Instant::now();
        let mut bench = Self { life: Lifecycle::restored(plan(1, settings), false, 7, now), now };
        for id in spawned(&bench.send(Event::Tick)) {
            bench.send(Event::Ready(id));
        }
        bench
    }

    fn send(&mut self, event: Event<Named>) -> Vec<Effect<Named>> {
        self.life.handle(event, self.now)
    }

    /// Goes to the next deadline, and says how far that was.
    fn wait(&mut self) -> (Duration, Vec<Effect<Named>>) {
        let waited = self.life.deadline().unwrap() - self.now;
        self.now += waited;
        (waited, self.send(Event::Tick))
    }

    fn serving(&self) -> Vec<ProcessId> {
        self.life.serving().collect()
    }

    fn propose(&mut self, settings: &str) -> Vec<Effect<Named>> {
        self.send(Event::Replace { plan: plan(2, settings), run: false })
    }

    fn prove(&mut self, candidate: ProcessId) -> Vec<Effect<Named>> {
        assert!(matches!(self.send(Event::Ready(candidate))[..], [Effect::Save { .. }]));
        self.send(Event::Saved(true))
    }
}

fn spawned(effects: &[Effect<Named>]) -> Vec<ProcessId> {
    effects.iter().filter_map(|effect| if let Spawn(id, _) = effect { Some(*id) } else { None }).collect()
}

#[test]
fn a_swap_proves_then_saves_then_switches_then_drains_then_stops() {
    let mut bench = Bench::with("");
    assert_eq!(bench.propose(""), [Spawn(3, plan(2, ""))]);
    assert_eq!(bench.send(Event::Ready(3)), [Effect::Save { plan: plan(2, ""), stopped: false }]);
    assert_eq!(bench.serving(), [1]);
    assert_eq!(bench.send(Event::Saved(true)), [Drain(1), Done(Succeeded)]);
    assert_eq!(bench.serving(), [3]);
    assert_eq!(bench.send(Event::Drained(1)), [Effect::Stop(1)]);
    assert_eq!(bench.send(Event::Exited(1, CLEAN)), []);
    assert_eq!((bench.life.restarts(), bench.life.deadline()), (0, None));
}

#[test]
fn a_swap_that_fails_at_any_step_leaves_the_old_process_serving() {
    type Failure = fn(&mut Bench) -> Vec<Effect<Named>>;
    let cases: [(Failure, Vec<Effect<Named>>); 3] = [
        (|bench| bench.send(Event::Exited(3, CRASH)), vec![Done(Unproven(3))]),
        (
            |bench| [bench.wait().1, bench.send(Event::Ready(3)), bench.send(Event::Exited(3, CRASH))].concat(),
            vec![Kill(3, Why::StartTimeout), Done(Unproven(3))],
        ),
        (
            |bench| {
                bench.send(Event::Ready(3));
                bench.send(Event::Saved(false))
            },
            vec![Done(Unsaved), Drain(3)],
        ),
    ];
    for (fail, expected) in cases {
        let mut bench = Bench::with("");
        bench.propose("");
        assert_eq!(fail(&mut bench), expected);
        assert_eq!((bench.serving(), bench.life.plan().unwrap().0, bench.life.restarts()), (vec![1], 1, 0));
    }
}

#[test]
fn a_process_that_will_not_leave_is_stopped_and_then_killed() {
    let mut bench = Bench::with("drain_timeout=7s stop_timeout=2s");
    assert_eq!(bench.send(Event::Close), [Drain(1)]);
    assert_eq!(bench.wait(), (7 * SECOND, vec![Effect::Stop(1)]));
    assert_eq!(bench.wait(), (2 * SECOND, vec![Kill(1, Why::StopTimeout)]));
    assert!(!bench.life.is_over());
    bench.send(Event::Exited(1, CRASH));
    assert!(bench.life.is_over());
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
        ("restart=always", Exit { hopeless: true, ..CRASH }, State::Failed, 0),
        ("restart=never replicas=2", CRASH, State::Ready, 0),
    ] {
        let mut bench = Bench::with(settings);
        let started = spawned(&bench.send(Event::Exited(1, exit))).len() as u64;
        assert_eq!(
            (bench.life.state(), bench.life.restarts(), started),
            (state, restarts, restarts),
            "{settings} {exit:?}"
        );
    }
}

#[test]
fn delays_double_from_100_ms_to_30_s_after_a_first_restart_without_any() {
    let mut bench = Bench::with("");
    let mut process = spawned(&bench.send(Event::Exited(1, CRASH)))[0];
    for least in [100, 200, 400, 800, 1600, 3200, 6400, 12_800, 24_000, 24_000].map(Duration::from_millis) {
        assert_eq!(bench.send(Event::Exited(process, CRASH)), []);
        assert_eq!(bench.life.state(), State::Backoff);
        let (delay, effects) = bench.wait();
        assert!(least < delay && delay <= least * 5 / 4, "{delay:?} for {least:?}");
        process = spawned(&effects)[0];
    }
    assert_eq!(bench.life.restarts(), 11);
}

#[test]
fn a_process_that_answered_or_lived_ten_seconds_is_restarted_at_once() {
    for (exit, lived, at_once) in [(SERVED, 0, true), (CRASH, 10, true), (CRASH, 9, false)] {
        let mut bench = Bench::with("");
        let process = spawned(&bench.send(Event::Exited(1, CRASH)))[0];
        bench.send(Event::Ready(process));
        bench.now += lived * SECOND;
        assert_eq!(spawned(&bench.send(Event::Exited(process, exit))).len(), usize::from(at_once), "{exit:?} {lived}");
    }
}

#[test]
fn an_operator_waits_out_no_delay_and_renews_the_restarts() {
    let mut bench = Bench::with("max_restarts=2");
    bench.send(Event::Exited(1, CRASH));
    bench.send(Event::Exited(2, CRASH));
    assert_eq!(bench.life.state(), State::Backoff);
    let candidate = spawned(&bench.send(Event::Replace { plan: plan(1, "max_restarts=2"), run: true }))[0];
    assert_eq!(bench.prove(candidate), [Done(Succeeded)]);
    assert_eq!(spawned(&bench.send(Event::Exited(candidate, CRASH))).len(), 1);
    assert_eq!(bench.life.restarts(), 3);
}

#[test]
fn replicas_are_replaced_one_at_a_time() {
    let mut bench = Bench::with("replicas=3");
    let new = plan(2, "replicas=3");
    assert_eq!(bench.propose("replicas=3"), [Spawn(5, new.clone())]);
    assert_eq!(bench.prove(5), [Drain(1), Spawn(6, new.clone())]);
    assert_eq!(bench.send(Event::Ready(6)), [Drain(2), Spawn(7, new)]);
    assert_eq!(bench.serving(), [3, 5, 6]);
    assert_eq!(bench.send(Event::Ready(7)), [Drain(3), Done(Succeeded)]);
}

#[test]
fn an_exclusive_container_stops_first_and_comes_back_on_failure() {
    let mut bench = Bench::with("exclusive=true");
    assert_eq!(bench.propose("exclusive=true"), [Drain(1)]);
    assert_eq!((bench.send(Event::Drained(1)), bench.life.state()), (vec![Effect::Stop(1)], State::Starting));
    assert_eq!(bench.send(Event::Exited(1, CLEAN)), [Spawn(3, plan(2, "exclusive=true"))]);
    assert_eq!(bench.send(Event::Exited(3, CRASH)), [Spawn(4, plan(1, "exclusive=true"))]);
    assert_eq!(bench.send(Event::Ready(4)), [Done(Unproven(3))]);
    assert_eq!((bench.serving(), bench.life.restarts()), (vec![4], 0));
}

#[test]
fn a_container_at_rest_proves_a_change_and_goes_back_to_rest() {
    let mut bench = Bench::with("lazy=true");
    let candidate = spawned(&bench.propose("lazy=true"))[0];
    assert_eq!(bench.prove(candidate), [Drain(candidate)]);
    assert_eq!(bench.send(Event::Exited(candidate, CLEAN)), [Done(Succeeded)]);
    assert_eq!(bench.life.state(), State::Idle);
    assert_eq!(bench.send(Event::Demand), [Spawn(3, plan(2, "lazy=true"))]);
}

#[test]
fn a_container_rests_once_it_has_had_no_call_for_its_idle_timeout() {
    let mut bench = Bench::with("idle_timeout=5s");
    bench.now += 3 * SECOND;
    bench.life.used(bench.now);
    assert_eq!(bench.wait(), (5 * SECOND, vec![Drain(1)]));
    assert_eq!(bench.life.state(), State::Idle);
}

#[test]
fn a_stuck_process_is_drained_beside_its_successor_and_a_frozen_one_is_killed() {
    let mut bench = Bench::with("");
    assert_eq!(bench.send(Event::Stuck(1)), [Drain(1), Spawn(2, plan(1, ""))]);
    assert_eq!(bench.send(Event::Drained(1)), [Kill(1, Why::Stuck)]);
    bench.send(Event::Exited(1, CRASH));
    bench.send(Event::Ready(2));
    assert_eq!(bench.send(Event::Frozen(2))[0], Kill(2, Why::Frozen));
    bench.send(Event::Exited(2, CRASH));
    assert_eq!(bench.life.restarts(), 2);
}

#[test]
fn closing_ends_a_swap_and_both_its_processes() {
    let mut bench = Bench::with("");
    bench.propose("");
    assert_eq!(bench.send(Event::Close), [Done(Closed), Kill(3, Why::Unwanted), Drain(1)]);
    assert_eq!(bench.propose(""), [Done(Closed)]);
}

#[test]
fn a_rolling_swap_is_undone_if_a_later_replica_cannot_start() {
    let mut bench = Bench::with("replicas=3");
    let first = spawned(&bench.propose("replicas=3"))[0];
    let second = spawned(&bench.prove(first))[0];
    assert_eq!(bench.serving(), [2, 3, first]);
    assert_eq!(
        bench.send(Event::Exited(second, CRASH)),
        [Effect::Save { plan: plan(1, "replicas=3"), stopped: false }]
    );
    let refill = spawned(&bench.send(Event::Saved(true)))[0];
    assert_eq!(bench.send(Event::Ready(refill)), [Drain(first), Done(Unproven(second))]);
    assert_eq!((bench.serving(), bench.life.plan().unwrap().0, bench.life.restarts()), (vec![2, 3, refill], 1, 0));
}
