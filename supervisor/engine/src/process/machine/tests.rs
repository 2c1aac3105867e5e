//! Each test feeds the machine a sequence of events on a simulated clock, and checks the exact effects.

use super::Effect::*;
use super::*;
use bulkhead_api::ErrorKind;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const SECOND: Duration = Duration::from_secs(1);
const STUCK_AFTER: Duration = Duration::from_secs(8);

struct Harness {
    machine: Machine,
    now: Instant,
}

impl Harness {
    fn spawning() -> Self {
        let now = Instant::now();
        Self { machine: Machine::new(STUCK_AFTER, now), now }
    }

    fn handshaking() -> Self {
        let mut harness = Self::spawning();
        assert_eq!(harness.send(Event::Started), [Connect]);
        assert_eq!(harness.send(Event::Connected), [Handshake]);
        harness
    }

    fn serving() -> Self {
        let mut harness = Self::handshaking();
        assert_eq!(harness.send(Event::Ready), [ReportReady]);
        harness
    }

    fn send(&mut self, event: Event) -> Vec<Effect> {
        self.machine.handle(event, self.now)
    }

    fn command(&mut self, command: Command) -> Vec<Effect> {
        self.send(Event::Command(command))
    }

    /// Moves the clock from deadline to deadline until one has an effect. Returns how far that was.
    fn advance(&mut self) -> (Duration, Vec<Effect>) {
        let start = self.now;
        loop {
            self.now = self.machine.deadline().expect("nothing more is due");
            let effects = self.send(Event::Tick);
            if !effects.is_empty() {
                return (self.now - start, effects);
            }
        }
    }

    fn kill_cause(&self) -> Option<&KillCause> {
        self.machine.observations().kill_cause.as_ref()
    }
}

fn pong(running: u32, overdue: Duration) -> Event {
    let pong = Pong { running, overdue, overdue_action: "spin".to_owned(), ..Pong::default() };
    Event::Pong { pong, has_calls: false }
}

#[test]
fn a_process_drains_then_stops_and_is_over_when_its_keeper_has_exited() {
    let mut harness = Harness::serving();
    assert_eq!(harness.command(Command::Drain), [AwaitCalls]);
    assert_eq!(harness.send(Event::CallsEnded { any_abandoned: false }), [ReportDrained]);
    assert_eq!(harness.command(Command::Stop), [CutCalls, RequestStop]);
    assert_eq!(harness.send(Event::Ended), [KillWorker]);
    assert!(!harness.machine.is_over());
    assert_eq!(harness.send(Event::KeeperExited), [CloseControlSocket]);
    assert!(harness.machine.is_over());
    assert!(harness.machine.observations().was_told_to_stop);
    assert_eq!(harness.kill_cause(), None);
}

#[test]
fn a_stopping_process_is_neither_pinged_nor_killed_for_closing_its_connection() {
    let mut harness = Harness::serving();
    harness.command(Command::Drain);
    harness.command(Command::Stop);
    assert_eq!(harness.send(Event::CallsEnded { any_abandoned: false }), []);
    assert_eq!(harness.send(Event::Disconnected(None)), []);
    assert_eq!(harness.machine.deadline(), None);
}

#[test]
fn a_process_that_exits_soon_after_losing_its_connection_was_not_killed() {
    let mut harness = Harness::serving();
    assert_eq!(harness.send(Event::Disconnected(None)), []);
    harness.now += SECOND;
    assert_eq!(harness.send(Event::Ended), [KillWorker]);
    assert_eq!(harness.kill_cause(), None);
}

#[test]
fn a_process_that_outlives_its_connection_is_killed_for_the_violation_that_was_found_later() {
    let mut harness = Harness::serving();
    harness.send(Event::Disconnected(None));
    harness.now += SECOND;
    harness.send(Event::Disconnected(Some("a bad frame".to_owned())));
    harness.send(Event::Disconnected(None));
    assert_eq!(harness.advance(), (SECOND, vec![KillWorker]));
    assert_eq!(harness.kill_cause(), Some(&KillCause::Disconnected(Some("a bad frame".to_owned()))));
}

#[test]
fn a_disconnected_process_that_is_told_to_stop_is_left_to_the_stop_timeout() {
    let mut harness = Harness::serving();
    harness.command(Command::Drain);
    harness.send(Event::Disconnected(None));
    assert_eq!(harness.command(Command::Stop), [CutCalls]);
    assert_eq!(harness.machine.deadline(), None);
}

#[test]
fn a_refused_handshake_kills_the_process_and_stays_the_cause() {
    let refusal = ErrorKind::LoadFailed.error("no such symbol");
    let mut harness = Harness::handshaking();
    assert_eq!(harness.send(Event::Refused(refusal.clone())), [KillWorker]);
    assert_eq!(harness.command(Command::Kill(KillReason::StartTimeout)), []);
    assert_eq!(harness.kill_cause(), Some(&KillCause::Refused(refusal)));
}

#[test]
fn a_process_that_is_killed_while_it_starts_never_becomes_ready() {
    for mut harness in [Harness::spawning(), Harness::handshaking()] {
        assert_eq!(harness.command(Command::Kill(KillReason::Unwanted)), [KillWorker]);
        for late in [Event::Started, Event::Connected, Event::Ready] {
            assert_eq!(harness.send(late), []);
        }
        assert!(!harness.machine.observations().was_ready);
    }
}

#[test]
fn an_idle_process_is_pinged_rarely_and_a_busy_one_twice_a_second() {
    let mut harness = Harness::serving();
    assert_eq!(harness.advance(), (2 * STUCK_AFTER, vec![Ping]));
    harness.send(pong(0, Duration::ZERO));
    assert!(harness.machine.awaits_activity());

    harness.send(Event::Activity);
    assert!(!harness.machine.awaits_activity());
    assert_eq!(harness.advance(), (SECOND / 2, vec![Ping]));
    harness.send(pong(1, Duration::ZERO));
    assert_eq!(harness.advance(), (SECOND / 2, vec![Ping]));
    harness.send(Event::Pong { pong: Pong::default(), has_calls: true });
    assert_eq!(harness.advance(), (SECOND / 2, vec![Ping]));
}

#[test]
fn idle_processes_that_start_at_different_times_are_pinged_together() {
    let epoch = Instant::now();
    let deadlines = [1, 2, 3].map(|seconds| Heartbeat::new(STUCK_AFTER, epoch, epoch + seconds * SECOND).deadline());
    assert_eq!(deadlines, [Some(epoch + 2 * STUCK_AFTER); 3]);
}

#[test]
fn a_process_that_answers_no_ping_is_reported_frozen_once() {
    let mut harness = Harness::serving();
    harness.advance();
    assert_eq!(harness.advance(), (STUCK_AFTER, vec![ReportFrozen]));
    harness.send(pong(0, Duration::ZERO));
    assert_eq!(harness.machine.deadline(), None);
}

#[test]
fn a_process_is_not_blamed_for_time_in_which_the_supervisor_was_suspended() {
    let mut harness = Harness::serving();
    harness.advance();
    harness.now += 100 * STUCK_AFTER;
    assert_eq!(harness.send(Event::Tick), []);
    assert_eq!(harness.advance(), (STUCK_AFTER * 3 / 4, vec![ReportFrozen]));
}

#[test]
fn a_stuck_handler_is_reported_once_and_heartbeats_go_on_while_the_process_drains() {
    let mut harness = Harness::serving();
    harness.advance();
    assert_eq!(harness.send(pong(1, STUCK_AFTER - SECOND)), []);
    harness.advance();
    assert_eq!(harness.send(pong(1, STUCK_AFTER)), [ReportStuck("spin".to_owned())]);
    harness.command(Command::Drain);
    assert_eq!(harness.advance().1, [Ping]);
    assert_eq!(harness.send(pong(1, 2 * STUCK_AFTER)), []);
    assert_eq!(harness.advance().1, [Ping]);
    assert_eq!(harness.advance().1, [ReportFrozen]);
}

#[test]
fn a_keeper_that_does_not_exit_is_killed_and_so_is_the_process_group() {
    let mut harness = Harness::serving();
    assert_eq!(harness.command(Command::Kill(KillReason::Frozen)), [KillWorker]);
    assert_eq!(harness.advance(), (KEEPER_GRACE, vec![KillKeeper, CloseControlSocket]));
    assert_eq!(harness.send(Event::KeeperLost), [KillProcessGroup]);
    harness.send(Event::KeeperExited);
    assert!(harness.machine.is_over());
}

#[test]
fn the_last_report_is_still_awaited_when_the_keeper_has_exited() {
    let mut harness = Harness::serving();
    assert_eq!(harness.send(Event::KeeperExited), [CloseControlSocket]);
    assert!(!harness.machine.is_over());
    assert_eq!(harness.send(Event::Ended), []);
    assert!(harness.machine.is_over());
}

#[test]
fn a_process_is_killed_when_its_driver_has_gone() {
    let mut harness = Harness::serving();
    assert_eq!(harness.send(Event::Abandoned), [KillWorker]);
    assert_eq!(harness.kill_cause(), None);
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_came_before_nothing_is_reported_twice_and_a_kill_reaches_the_keeper(
        start in 0..3usize,
        moves in prop::collection::vec(0..14u8, 0..30),
    ) {
        let mut harness = [Harness::spawning, Harness::handshaking, Harness::serving][start]();
        let mut effects = Vec::new();
        for kind in moves {
            let event = match kind {
                0 => Event::Started,
                1 => Event::Connected,
                2 => Event::Ready,
                3 => Event::Refused(ErrorKind::LoadFailed.error("no")),
                4 => Event::Disconnected(None),
                5 => Event::Activity,
                6 => pong(1, STUCK_AFTER),
                7 => Event::Command(Command::Drain),
                8 => Event::Command(Command::Stop),
                9 => Event::Ended,
                _ => {
                    harness.now = harness.machine.deadline().unwrap_or(harness.now);
                    Event::Tick
                }
            };
            effects.extend(harness.send(event));
            prop_assert!(harness.machine.deadline().is_none_or(|deadline| deadline >= harness.now));
        }
        effects.extend(harness.command(Command::Kill(KillReason::StopTimeout)));
        while harness.machine.deadline().is_some() {
            effects.extend(harness.advance().1);
        }

        let count = |wanted: Effect| effects.iter().filter(|effect| **effect == wanted).count();
        for once in [Connect, Handshake, ReportReady, ReportFrozen, ReportStuck("spin".to_owned()), RequestStop] {
            prop_assert!(count(once) <= 1);
        }
        prop_assert_eq!(count(KillWorker), 1);
        prop_assert_eq!(count(KillKeeper), 1);
    }
}

#[test]
fn a_drain_waits_for_a_handler_whose_caller_has_gone() {
    let mut harness = Harness::serving();
    assert_eq!(harness.command(Command::Drain), [AwaitCalls]);
    assert_eq!(harness.send(Event::CallsEnded { any_abandoned: true }), [AwaitHandlers]);
    assert_eq!(harness.send(Event::HandlersReturned), [ReportDrained]);
}

#[test]
fn a_drain_stops_waiting_for_a_handler_that_turns_out_to_be_stuck() {
    let mut harness = Harness::serving();
    harness.command(Command::Drain);
    harness.send(Event::CallsEnded { any_abandoned: true });
    assert_eq!(harness.advance().1, [Ping]);
    assert_eq!(harness.send(pong(1, Duration::MAX)), [ReportStuck("spin".to_owned()), ReportDrained]);
    assert_eq!(harness.send(Event::HandlersReturned), []);
}
