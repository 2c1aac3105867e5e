//! Runs seeded random sequences of events against the lifecycle, and checks after each event what
//! must always hold. This finds orderings that nobody would write a test for.

use super::tests::{TestPlan, plan, swap};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// How far a simulated process has come. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Seen {
    Spawned,
    Ready,
    ToldToDrain,
    ToldToStop,
    Killed,
}

struct Simulation {
    lifecycle: Lifecycle<TestPlan>,
    now: Instant,
    processes: BTreeMap<ProcessId, (TestPlan, Seen)>,
    /// The plans that were saved, the latest last.
    saved: Vec<TestPlan>,
    has_open_request: bool,
    is_closed: bool,
    disk_works: bool,
    faults: u64,
    last_plan: u32,
}

impl Simulation {
    fn new(settings: &str) -> Self {
        let now = Instant::now();
        let first = plan(0, settings);
        let mut simulation = Self {
            lifecycle: Lifecycle::restored(first.clone(), false, 1, now),
            now,
            processes: BTreeMap::new(),
            saved: vec![first],
            has_open_request: false,
            is_closed: false,
            disk_works: true,
            faults: 0,
            last_plan: 0,
        };
        simulation.send(Event::Tick);
        simulation
    }

    fn send(&mut self, event: Event<TestPlan>) {
        let mut next = None;
        for effect in self.lifecycle.handle(event, self.now) {
            match effect {
                Effect::Spawn(id, plan) => {
                    assert!(!self.is_closed, "started after the close");
                    assert!(self.processes.insert(id, (plan, Seen::Spawned)).is_none());
                }
                Effect::Command(id, Command::Drain) => self.advance(id, Seen::ToldToDrain),
                Effect::Command(id, Command::Stop) => self.advance(id, Seen::ToldToStop),
                Effect::Command(id, Command::Kill(_)) => self.advance(id, Seen::Killed),
                Effect::Save { plan, .. } => {
                    let has_started = self.processes.values().any(|known| *known == (plan.clone(), Seen::Ready));
                    assert!(has_started || self.saved.contains(&plan), "saved before it was seen to start");
                    self.saved.extend(self.disk_works.then_some(plan));
                    next = Some(Event::Saved(self.disk_works));
                }
                Effect::Done(outcome) => {
                    assert!(std::mem::take(&mut self.has_open_request), "answered twice");
                    if outcome == Outcome::Succeeded {
                        assert!(self.lifecycle.serving().all(|id| Some(&self.processes[&id].0) == self.saved.last()));
                    }
                }
            }
        }
        match next {
            Some(event) => self.send(event),
            None => self.check(),
        }
    }

    fn advance(&mut self, id: ProcessId, to: Seen) {
        let seen = &mut self.processes.get_mut(&id).expect("a command for a process that is gone").1;
        assert!(*seen < to, "{seen:?} and then {to:?}");
        *seen = to;
    }

    fn check(&self) {
        assert_eq!(self.lifecycle.plan(), self.saved.last(), "what is in force is not what is saved");
        for id in self.lifecycle.serving() {
            let (plan, seen) = &self.processes[&id];
            assert!(*seen == Seen::Ready && self.saved.contains(plan));
        }
        if self.processes.values().any(|(plan, _)| plan.1.exclusive) {
            assert_eq!(self.processes.len(), 1, "an exclusive process has company");
        }
        assert_eq!(self.lifecycle.state() == State::Ready, self.lifecycle.serving().next().is_some());
        assert!(self.lifecycle.restarts() <= self.faults, "something other than a fault was counted");
        // A start is timed by the process's task.
        let is_waited_for = |(_, seen): &(TestPlan, Seen)| !matches!(seen, Seen::Spawned | Seen::Ready | Seen::Killed);
        assert!(
            !self.processes.values().any(is_waited_for) || self.lifecycle.deadline().is_some(),
            "a wait has no deadline"
        );
    }

    fn request(&mut self, event: Event<TestPlan>) {
        if !std::mem::replace(&mut self.has_open_request, true) {
            self.send(event);
        }
    }

    /// Lets a process do what a healthy one does next.
    fn progress(&mut self, id: ProcessId) {
        match self.processes[&id].1 {
            Seen::Spawned => {
                self.advance(id, Seen::Ready);
                self.send(Event::Ready(id));
            }
            Seen::Ready => {}
            Seen::ToldToDrain => self.send(Event::Drained(id)),
            Seen::ToldToStop | Seen::Killed => self.exit(id, Exit::default()),
        }
    }

    fn exit(&mut self, id: ProcessId, exit: Exit) {
        self.processes.remove(&id);
        self.send(Event::Exited(id, exit));
    }

    fn pass_time(&mut self) {
        self.now = self.lifecycle.deadline().unwrap_or(self.now).max(self.now);
        self.send(Event::Tick);
    }

    /// Makes one random move. `kind` chooses the move, and `pick` its process and its details.
    fn play(&mut self, kind: u8, pick: usize, settings: &str) {
        let process = self.processes.iter().nth(pick % self.processes.len().max(1)).map(|(id, (_, seen))| (*id, *seen));
        match (kind, process) {
            (0..=1, _) => {
                self.last_plan += 1;
                self.request(swap(plan(self.last_plan, settings), pick.is_multiple_of(3)));
            }
            (2, _) => self.request(Event::Request(Request::Stop)),
            (3, _) => self.send(Event::Demand),
            (4, _) => self.pass_time(),
            (5, _) => self.disk_works = !pick.is_multiple_of(3),
            (6, Some((id, _))) => {
                self.faults += 1;
                self.exit(
                    id,
                    Exit {
                        clean: pick.is_multiple_of(2),
                        skips_backoff: pick.is_multiple_of(3),
                        permanent: false,
                        is_shortage: false,
                    },
                );
            }
            (7, Some((id, Seen::Spawned))) => {
                self.faults += 1;
                self.send(Event::StartTimedOut(id));
            }
            (7, Some((id, _))) => {
                self.faults += 1;
                self.send(if pick.is_multiple_of(2) { Event::Stuck(id) } else { Event::Frozen(id) });
            }
            (_, Some((id, _))) => self.progress(id),
            (_, None) => {}
        }
    }

    /// No more faults happen, and everything under way runs to its end.
    fn run_until_stable(&mut self) {
        for _ in 0..1000 {
            match self.processes.iter().find(|(_, (_, seen))| *seen != Seen::Ready) {
                Some((id, _)) => self.progress(*id),
                None if self.lifecycle.backoff.until().is_some() => self.pass_time(),
                None => return,
            }
        }
        panic!("never settles: {:#?}", self.lifecycle);
    }
}

fn settings() -> impl Strategy<Value = String> {
    "(replicas=3|replicas=2|exclusive=true||) (lazy=true||) (idle_timeout=9s||) \
     (restart=never|restart=on-failure|max_restarts=2||||) (drain_timeout=0s||) (stop_timeout=0s||)"
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_happens_every_request_is_answered_and_a_close_leaves_nothing(
        choices in prop::collection::vec(settings(), 1..4),
        moves in prop::collection::vec((0..16u8, 0..60usize), 0..80),
        stabilize_first: bool,
    ) {
        let mut simulation = Simulation::new(&choices[0]);
        for (kind, pick) in moves {
            simulation.play(kind, pick, &choices[pick % choices.len()]);
        }
        if stabilize_first {
            simulation.run_until_stable();
            prop_assert!(!simulation.has_open_request);
            let replicas = simulation.saved.last().unwrap().1.replicas - simulation.lifecycle.lost_replicas;
            let expected = if simulation.lifecycle.mode == Mode::Running { replicas as usize } else { 0 };
            prop_assert_eq!((simulation.lifecycle.serving().count(), simulation.processes.len()), (expected, expected));
        }
        simulation.is_closed = true;
        simulation.send(Event::Close);
        simulation.run_until_stable();
        prop_assert!(simulation.lifecycle.is_over() && simulation.processes.is_empty() && !simulation.has_open_request);
    }
}
