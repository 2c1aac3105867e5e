//! The latest events of all containers, for any number of readers.
//!
//! They are kept in a ring, and each reader has only a position in it. So a reader that stalls holds up
//! nobody and uses no memory. If it falls off the ring, it is told how many events it missed.

use bulkhead_api::{Event, EventKind, Stream, text};
use futures_util::stream;
use std::collections::VecDeque;
use tokio::sync::watch;

const KEPT: usize = 4096;
const MAX_MESSAGE: usize = 1000;

#[derive(Default)]
pub struct Events(watch::Sender<Ring>);

#[derive(Default)]
struct Ring {
    events: VecDeque<Event>,
    /// The number of the oldest event that is kept.
    first: u64,
    is_closed: bool,
}

impl Events {
    /// Only a message's first line is kept. The rest is in the container's log.
    pub fn publish(&self, container: &str, kind: EventKind, message: impl AsRef<str>) {
        let message = text::cut(message.as_ref().lines().next().unwrap_or_default(), MAX_MESSAGE);
        self.0.send_modify(|ring| {
            if ring.events.len() == KEPT {
                ring.events.pop_front();
                ring.first += 1;
            }
            ring.events.push_back(Event::new(container, kind, message.clone()));
        });
        // Last, because the application's subscriber may panic.
        match kind {
            // The container's log has these too, and passes them on to `tracing` itself.
            EventKind::Crashed | EventKind::StopFailed | EventKind::Ready => {}
            EventKind::Refused | EventKind::Failed | EventKind::Backoff => {
                tracing::warn!(container, "{kind}: {message}")
            }
            _ => tracing::info!(container, "{kind}: {message}"),
        }
    }

    /// Lets followers finish.
    pub fn close(&self) {
        self.0.send_modify(|ring| ring.is_closed = true);
    }

    /// The events that are kept, and with `follow` those that come later.
    pub fn read(&self, follow: bool) -> Stream<Event> {
        let ring = self.0.borrow();
        if !follow {
            return Stream::new(stream::iter(ring.events.clone().into_iter().map(Ok)));
        }
        let follower = Follower { ring: self.0.subscribe(), next: ring.first };
        Stream::new(stream::unfold(follower, |mut follower| async move {
            let event = follower.next_event().await?;
            Some((Ok(event), follower))
        }))
    }
}

struct Follower {
    ring: watch::Receiver<Ring>,
    /// The number of the next event to give.
    next: u64,
}

impl Follower {
    /// Returns `None` once the ring is closed and has been read to its end.
    async fn next_event(&mut self) -> Option<Event> {
        let has_more = |ring: &Ring| self.next < ring.first + ring.events.len() as u64;
        let ring = self.ring.wait_for(|ring| ring.is_closed || has_more(ring)).await.ok()?;
        if self.next < ring.first {
            let message = format!("{} events are missing here", ring.first - self.next);
            self.next = ring.first;
            return Some(Event::new("", EventKind::Missed, message));
        }
        let event = ring.events.get((self.next - ring.first) as usize)?.clone();
        self.next += 1;
        Some(event)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_reader_that_falls_behind_is_told_how_much_it_missed() {
        let events = Events::default();
        let reader = events.read(true);
        for number in 0..KEPT + 3 {
            events.publish("probe", EventKind::Ready, number.to_string());
        }
        events.close();
        let read = reader.into_vec().await.unwrap();
        assert_eq!(read.len(), KEPT + 1);
        assert_eq!(read[0].message, "3 events are missing here");
        assert_eq!(read[1].message, "3");
    }
}
