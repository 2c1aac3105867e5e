//! Plays a seeded world against the lifecycle, and checks what must hold after every event.

use super::tests::{Named, plan};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Seen {
    Spawned,
    Ready,
    ToldToDrain,
    ToldToStop,
    Killed,
}

struct World {
    life: Lifecycle<Named>,
    now: Instant,
    processes: BTreeMap<ProcessId, (Named, Seen)>,
    /// The plans that were saved, the latest last.
    saved: Vec<Named>,
    is_asking: bool,
    is_closed: bool,
    disk_works: bool,
    faults: u64,
    last_plan: u32,
}

impl World {
    fn new(settings: &str) -> Self {
        let (now, first) = (Instant::now(), plan(0, settings));
        let mut world = Self {
            life: Lifecycle::restored(first.clone(), false, 1, now),
            now,
            processes: BTreeMap::new(),
            saved: vec![first],
            is_asking: false,
            is_closed: false,
            disk_works: true,
            faults: 0,
            last_plan: 0,
        };
        world.send(Event::Tick);
        world
    }

    fn send(&mut self, event: Event<Named>) {
        let mut next = None;
        for effect in self.life.handle(event, self.now) {
            match effect {
                Effect::Spawn(id, plan) => {
                    assert!(!self.is_closed, "started after the close");
                    assert!(self.processes.insert(id, (plan, Seen::Spawned)).is_none());
                }
                Effect::Drain(id) => self.advance(id, Seen::ToldToDrain),
                Effect::Stop(id) => self.advance(id, Seen::ToldToStop),
                Effect::Kill(id, _) => self.advance(id, Seen::Killed),
                Effect::Save { plan, .. } => {
                    let is_proven = self.processes.values().any(|known| *known == (plan.clone(), Seen::Ready));
                    assert!(is_proven || self.saved.contains(&plan), "saved without proof");
                    self.saved.extend(self.disk_works.then_some(plan));
                    next = Some(Event::Saved(self.disk_works));
                }
                Effect::Done(outcome) => {
                    assert!(std::mem::take(&mut self.is_asking), "answered twice");
                    if outcome == Outcome::Succeeded {
                        assert!(self.life.serving().all(|id| Some(&self.processes[&id].0) == self.saved.last()));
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
        let seen = &mut self.processes.get_mut(&id).expect("an order for a process that is gone").1;
        assert!(*seen < to, "{seen:?} and then {to:?}");
        *seen = to;
    }

    fn check(&self) {
        assert_eq!(self.life.plan(), self.saved.last(), "what is in force is not what is saved");
        for id in self.life.serving() {
            let (plan, seen) = &self.processes[&id];
            assert!(*seen == Seen::Ready && self.saved.contains(plan));
        }
        if self.processes.values().any(|(plan, _)| plan.1.exclusive) {
            assert_eq!(self.processes.len(), 1, "an exclusive process has company");
        }
        assert_eq!(self.life.state() == State::Ready, self.life.serving().next().is_some());
        assert!(self.life.restarts() <= self.faults, "something other than a fault was counted");
        let is_waited_for = |(_, seen): &(Named, Seen)| !matches!(seen, Seen::Ready | Seen::Killed);
        assert!(
            !self.processes.values().any(is_waited_for) || self.life.deadline().is_some(),
            "a wait has no deadline"
        );
    }

    fn ask(&mut self, event: Event<Named>) {
        if !std::mem::replace(&mut self.is_asking, true) {
            self.send(event);
        }
    }

    /// Lets a process do what a sound one does next.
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
        self.now = self.life.deadline().unwrap_or(self.now).max(self.now);
        self.faults += self.processes.values().filter(|(_, seen)| *seen == Seen::Spawned).count() as u64;
        self.send(Event::Tick);
    }

    fn play(&mut self, kind: u8, pick: usize, settings: &str) {
        let process = self.processes.iter().nth(pick % self.processes.len().max(1)).map(|(id, (_, seen))| (*id, *seen));
        match (kind, process) {
            (0..=1, _) => {
                self.last_plan += 1;
                self.ask(Event::Replace { plan: plan(self.last_plan, settings), run: pick.is_multiple_of(3) });
            }
            (2, _) => self.ask(Event::Stop),
            (3, _) => self.send(Event::Demand),
            (4, _) => self.pass_time(),
            (5, _) => self.disk_works = !pick.is_multiple_of(3),
            (6, Some((id, _))) => {
                self.faults += 1;
                self.exit(id, Exit { clean: pick.is_multiple_of(2), served: pick.is_multiple_of(3), hopeless: false });
            }
            (7, Some((id, seen))) if seen != Seen::Spawned => {
                self.faults += 1;
                self.send(if pick.is_multiple_of(2) { Event::Stuck(id) } else { Event::Frozen(id) });
            }
            (_, Some((id, _))) => self.progress(id),
            (_, None) => {}
        }
    }

    /// No more faults happen, and everything under way runs to its end.
    fn calm_down(&mut self) {
        for _ in 0..1000 {
            match self.processes.iter().find(|(_, (_, seen))| *seen != Seen::Ready) {
                Some((id, _)) => self.progress(*id),
                None if self.life.backoff.until().is_some() => self.pass_time(),
                None => return,
            }
        }
        panic!("never settles: {:#?}", self.life);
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
        calm_first: bool,
    ) {
        let mut world = World::new(&choices[0]);
        for (kind, pick) in moves {
            world.play(kind, pick, &choices[pick % choices.len()]);
        }
        if calm_first {
            world.calm_down();
            prop_assert!(!world.is_asking);
            let replicas = world.saved.last().unwrap().1.replicas - world.life.lost;
            let expected = if world.life.mode == Mode::Running { replicas as usize } else { 0 };
            prop_assert_eq!((world.life.serving().count(), world.processes.len()), (expected, expected));
        }
        world.is_closed = true;
        world.send(Event::Close);
        world.calm_down();
        prop_assert!(world.life.is_over() && world.processes.is_empty() && !world.is_asking);
    }
}
